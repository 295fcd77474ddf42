"""Guesses at the ends of a variable's range, for a lemma to prove."""

import math
from fractions import Fraction

import numpy as np

from ddcbc_verify.checker.scope import variable
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.pieces import CLOCK
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.prover.pieces.ellipsoids import ellipsoid_of
from ddcbc_verify.prover.pieces.linear import LinearSystem
from ddcbc_verify.prover.pieces.systems import System

_WORTHWHILE = 0.02
"""A range that is known already is narrowed only by more than this share."""
_SAMPLES = 40_000


def guessed_ends(system: System, name: str) -> dict[int, list[Fraction]]:
    """For each sign that is worth a lemma, bounds on the variable to try, the tightest first."""
    known = dict(zip((-1, 1), np.array(system.span(name)) * (-1, 1), strict=True))
    tops, widenings = _by_ellipsoids(system, name), (0.002, 0.03, 0.3)
    if name in system.variables and any(fact.form.degree == 1 for fact in system.facts.values()):
        flat = LinearSystem(system)
        for sign in tops:
            if (top := flat.highest(name, sign)) is not None:
                tops[sign] = min(tops[sign], top)
    if name in system.variables and not np.isfinite([min(tops[sign], known[sign]) for sign in tops]).all():
        if system.degree(system.facts) > 1:
            tops, widenings = _by_samples(system, name), (0.05, 0.3, 1.0, 5.0)
    ends = [min(tops[sign], known[sign]) for sign in tops]
    width = sum(ends) if np.isfinite(ends).all() else max((abs(end) for end in ends if np.isfinite(end)), default=1)
    width = max(width, 1e-9 * max(map(abs, np.nan_to_num(ends, posinf=0)))) or 1e-12
    return {
        sign: [sign * within(top + share * width, share * width, +1) for share in widenings]
        for sign, top in tops.items()
        if top + _WORTHWHILE * width < known[sign]
    }


def _by_ellipsoids(system: System, name: str) -> dict[int, float]:
    scope, tops = system.scope, {-1: math.inf, 1: math.inf}
    line = scope.expand(variable(name))
    for fact in system.facts.values() if line.degree == 1 else ():
        if fact.form.degree < 2 or line.variables.isdisjoint(fact.form.variables):
            continue
        ends = (0, 1) if CLOCK in fact.form.variables else (0,)
        found = [ellipsoid_of(scope, fact.form.substituted({CLOCK: Poly.constant(end)}.get)) for end in ends]
        for sign in tops:
            reaches = []
            for part in filter(None, found):
                middle, spread = part.support(line * sign)
                rest = scope.least(Poly({m: -sign * a for m, a in line.items() if not m or m[0] not in part.names}))
                if rest is not None:
                    reaches.append(float(middle - rest) + math.sqrt(max(float(part.level * spread), 0)))
            if len(reaches) == len(found):
                tops[sign] = min(tops[sign], max(reaches))
    return tops


def _by_samples(system: System, name: str) -> dict[int, float]:
    """Random points at all scales, drawn ever closer to those that keep the facts."""
    random, names = np.random.default_rng(0), system.variables
    low, high = np.array([system.span(other) for other in names]).T
    forms = [fact.form.converted(float) for fact in system.facts.values() if fact.relation != "="]
    points = random.normal(size=(_SAMPLES, len(names))) * 10 ** random.uniform(-4, 4, (_SAMPLES, 1))
    for _ in range(3):
        points = points.clip(low, high)
        with np.errstate(all="ignore"):
            kept = points[
                np.all(
                    [form.at(dict(zip(names, points.T, strict=True))) + 0 * points[:, 0] >= 0 for form in forms], axis=0
                )
            ]
        if len(kept) < 2:
            return {-1: math.inf, 1: math.inf}
        least, most = kept.min(axis=0), kept.max(axis=0)
        points = np.vstack(
            [kept, random.uniform(1.5 * least - 0.5 * most, 1.5 * most - 0.5 * least, (_SAMPLES, len(names)))]
        )
    values = kept[:, names.index(name)]
    return {sign: top if (top := float((sign * values).max())) < 1e4 else math.inf for sign in (-1, 1)}
