"""Which parts of the expressions become terms, and their envelopes."""

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache

import numpy as np

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.envelopes import prove_envelope
from ddcbc_verify.checker.intervals import Interval
from ddcbc_verify.checker.pieces.scope import KINKS, Scope
from ddcbc_verify.checker.rejection import Rejected, fraction, rational
from ddcbc_verify.core.derivations import Linearise
from ddcbc_verify.core.expressions import (
    Apply,
    Expression,
    Node,
    Number,
    Variable,
    is_polynomial_step,
    substitute,
    variables_of,
)
from ddcbc_verify.core.numbers import Vector, rounded
from ddcbc_verify.core.witness import Box, Envelope
from ddcbc_verify.numerics.envelopes import fit_envelope
from ddcbc_verify.numerics.rounding import floats, vector_within, within

_SLACKS = (0.04, 0.2, 1.0)
"""How much wider than its fit an envelope is made, so that bisection can prove it. A grid can miss a narrow peak."""
_WIDE_SLACKS = (0.6, 1.0)
"""For a band in three variables or more, where more cells cost less than a finer bisection."""
_TIP = 1e-4
"""Of the fitted width at a sector's centre, only this share is kept: it decides how small a target can be reached."""


def terms_of(trees: Iterable[Node], *, multiplied_out: bool) -> list[Node]:
    """The largest nonlinear parts; or if polynomials are `multiplied_out`, only the functions. Kinks are opened."""

    def parts(node: Node) -> Iterator[Node]:
        if not isinstance(node, Apply):
            return
        factors = tuple(part for part in node.args if not isinstance(part, Number))
        linear = node.op == "+" or (node.op == "*" and len(factors) <= 1)
        if linear or node.op in KINKS or (multiplied_out and is_polynomial_step(node)):
            yield from (term for part in node.args for term in parts(part))
            yield from [node] * (node.op in KINKS)
        else:
            yield Apply("*", factors) if node.op == "*" else node

    return list(dict.fromkeys(term for tree in trees for term in parts(tree)))


def is_kink(term: Node) -> bool:
    return isinstance(term, Apply) and term.op in KINKS


def names_in(scope: Scope, term: int) -> list[str]:
    return [scope.names[index] for index in variables_of(scope.terms[term])]


def envelope_for(scope: Scope, term: int, anchor: Mapping[str, Fraction] | None, *, proved: bool) -> Linearise | None:
    """On the present spans: a sector around `anchor` if that lies within them, and else a band.

    Unless it is `proved`, it is the first that would be tried.
    """
    tree, names, box, spans = scope.terms[term], names_in(scope, term), [], []
    for name in names:
        ends = scope.span(name)
        if ends[0] is None or ends[1] is None:
            return None
        spans.append((fraction(ends[0]), fraction(ends[1])))
        low, high = float(min(spans[-1])), float(spans[-1][1])
        step = (high - low) / 200 or 1e-9 * abs(high) or 1e-30
        box.append((within(low - 1e-14 * abs(low), step, -1), within(high + 1e-14 * abs(high), step, +1)))
        if box[-1][0] == box[-1][1]:
            box[-1] = (box[-1][0], within(high + step, step, +1))
    center = tuple(anchor[name] for name in names) if anchor and all(name in anchor for name in names) else None
    if center is not None and not all(low < at < high for at, (low, high) in zip(center, box, strict=True)):
        center = None
    # In its own variables, so that like terms of a network share one fit.
    local = substitute(tree, {index: Variable(k) for k, index in enumerate(variables_of(tree))})
    found = _envelope(local, tuple(box), center, proved)
    if found is None:  # rounding the box outwards may have left the term's domain
        box = spans
        found = _envelope(local, tuple(box), center, proved) if all(a < b for a, b in box) else None
    return found and Linearise(term, tuple(box), *found)


@lru_cache(maxsize=4096)
def _envelope(tree: Node, box: Box, anchor: Vector | None, proved: bool) -> tuple[Vector, Envelope] | None:
    term, (low, high) = Expression("a term", tree), floats(box).reshape(-1, 2).T
    center = anchor or vector_within((low + high) / 2, (high - low) / 10)
    fit = fit_envelope(term, floats(center), low, high, "sector" if anchor else "band", fine=True)
    if fit is None:
        return None
    ranges = {i: Interval(rational(a), rational(b)) for i, (a, b) in enumerate(box)}
    reach, pointed = np.maximum(high - floats(center), floats(center) - low), bool(fit.sector.any())
    for slack in _SLACKS if pointed or len(box) <= 2 else _WIDE_SLACKS:
        radius = (1 + slack) * fit.radius * (_TIP if pointed and slack < 1 else 1) + 1e-14 * abs(fit.offset) + 1e-30
        gains = fit.sector if pointed else radius / max(len(box), 1) / reach
        envelope = Envelope(
            within(fit.offset, slack / 10 * radius),
            vector_within(fit.slopes, slack / 10 * gains),
            rounded(radius, 3, +1),
            tuple(rounded((1 + slack) * gain, 3, +1) for gain in fit.sector),
        )
        try:
            if proved:
                prove_envelope(term, envelope, ranges, [*map(rational, center)], Budget(100_000))
        except Rejected:
            continue
        return center, envelope
    return None
