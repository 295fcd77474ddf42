"""The admitted plants in floating point, and the uncertain linear plant that covers them on a box."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from ddcbc_verify.core.derivations import Fit
from ddcbc_verify.core.expressions import Apply, Expression, Node, Variable, format_tree, variables_of
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.numerics import envelopes
from ddcbc_verify.numerics.evaluate import Array, evaluate
from ddcbc_verify.numerics.rounding import floats

Box = tuple[Array, Array]

_MOST_ROWS = 48
"""Model errors with more rows than this in all share one multiplier."""


@dataclass(frozen=True, eq=False)
class Plant:
    """z⁺ = nominal·F + e + w, where z is the states and past values, and F = (1, ζ, terms).

    Each of `errors` is a state and a matrix, and adds ‖matrix·F‖ to the bound on that state's model error e.
    `noise` bounds w: its peak, or under `rms` its running rms. `spread` is each entry's half-range if it is a
    disturbance, and else 0.
    """

    problem: Problem
    terms: tuple[Expression, ...]
    nominal: Array
    errors: tuple[tuple[int, Array], ...]
    noise: Array
    spread: Array
    tolerance: Array

    @classmethod
    def of(cls, problem: Problem, fits: Sequence[Fit] = ()) -> "Plant":
        """All plants within `fits`, or without any the problem's model."""
        if fits:
            trees = [tree for row in problem.rows for tree in (row.known, *row.regressors)]
        else:
            trees = [expression.tree for expression in problem.model or ()]
        terms, forms = _linear_forms(trees, problem.size)
        rows, errors = [] if fits else [forms[tree] for tree in trees], []
        for state, fit in enumerate(fits):
            row = problem.rows[state]
            regressors = np.array([forms[tree] for tree in row.regressors]).reshape(-1, len(forms[row.known]))
            rows.append(forms[row.known] + floats(fit.nominal) @ regressors)
            if row.regressors and problem.rms:
                errors.append((state, floats(fit.basis) @ regressors))
            elif row.regressors:
                lines = floats(fit.radii)[:, None] * floats(fit.basis) @ regressors
                errors += [(state, line[None]) for line in lines if line.any()]
        first = len(problem.states) + len(problem.inputs)
        places = {(past.variable, past.lag): i for i, past in enumerate(problem.past, first)}
        later = [places.get((past.variable, past.lag - 1), past.variable) for past in problem.past]
        rows += [np.eye(1, len(rows[0]), 1 + index)[0] for index in later]
        halves = [float(signal.high - signal.low) / 2 for signal in problem.disturbances]
        return cls(
            problem,
            tuple(Expression(format_tree(term, problem.names), term) for term in terms),
            np.array(rows),
            tuple(errors),
            floats(tuple(rms.running for rms in problem.rms) or problem.noise),
            np.array([*np.zeros(problem.size - len(halves)), *halves]),
            floats(problem.tolerance) if problem.tolerance else np.zeros(len(problem.inputs)),
        )

    @cached_property
    def inputs(self) -> list[int]:
        """Positions in ζ, as are `kept`, `unseen` and `boxed`."""
        return list(range(len(self.problem.states), len(self.problem.states) + len(self.problem.inputs)))

    @cached_property
    def kept(self) -> list[int]:
        """The entries of z."""
        return [i for i in range(self.problem.size - len(self.problem.disturbances)) if i not in self.inputs]

    @cached_property
    def unseen(self) -> list[int]:
        return list(range(self.problem.size - len(self.problem.disturbances), self.problem.size))

    @cached_property
    def boxed(self) -> list[int]:
        """The variables of the terms, apart from the disturbances."""
        return sorted({i for term in self.terms for i in term.variables} - set(self.unseen))

    @cached_property
    def present(self) -> list[int]:
        """For each entry of ζ, the one that it equals at rest."""
        pasts = [past.variable for past in self.problem.past]
        return [*range(len(self.problem.states) + len(self.inputs)), *pasts, *self.unseen]

    @cached_property
    def error_rows(self) -> int:
        """How many rows of a program the model errors take."""
        rows = sum(len(lines) for _, lines in self.errors)
        return rows if rows <= _MOST_ROWS else min(rows, self.nominal.shape[1])

    @cached_property
    def memory(self) -> Array:
        """Of each state's running rms. Empty under a bound on the peak."""
        return floats(tuple(rms.memory for rms in self.problem.rms))


@dataclass(frozen=True, eq=False)
class Channel:
    """It adds columns·p to the outputs. ‖p‖ is at most 1, or with `rows` at most the norm of those outputs.

    With `state`, p is that state's noise, in units of its running rms.
    """

    columns: Array
    rows: slice | None = None
    state: int | None = None


@dataclass(frozen=True, eq=False)
class Linearised:
    """The outputs, which are z⁺ − anchor and then what bounds the channels, are matrix·(1, ζ − anchor) + channels.

    `residuals` has, for each term, the channel of its distance from its plane in `envelopes`.
    """

    matrix: Array
    envelopes: list[envelopes.Fit]
    residuals: list[Channel]
    others: list[Channel] = field(default_factory=list)

    @property
    def channels(self) -> list[Channel]:
        return self.others + self.residuals


def planes(
    plant: Plant, anchor: Array, box: Box, shape: envelopes.Shape = "band"
) -> tuple[Array, list[envelopes.Fit]] | None:
    """The matrix that takes (1, ζ − anchor, residuals) to F, and the envelopes. `None` if a term is undefined."""
    size, fits = len(anchor), []
    features = np.eye(1 + size + len(plant.terms))
    features[1 : 1 + size, 0] = anchor
    for row, term in enumerate(plant.terms, 1 + size):
        if (fit := envelopes.fit_envelope(term, anchor, *box, shape)) is None:
            return None
        features[row, [0, *(1 + i for i in term.variables)]] = fit.offset, *fit.slopes
        fits.append(fit)
    return features, fits


def linearise(
    plant: Plant, anchor: Array, box: Box, shape: envelopes.Shape, factor: Array, amplification: float = 1
) -> Linearised | None:
    """Tightest for ζ − anchor = factor·(unit ball), where constant errors weigh `amplification` times as much."""
    if (found := planes(plant, anchor, box, shape)) is None:
        return None
    (features, fits), size, order = found, len(anchor), len(plant.kept)
    radii = (box[1] - box[0]) / 2
    widths = [
        fit.radius + fit.sector @ radii[list(term.variables)] for term, fit in zip(plant.terms, fits, strict=True)
    ]
    constants = np.diag([amplification, *amplification * plant.spread, *widths])
    typical = np.hstack([constants, np.pad(factor, ((1, len(fits)), (0, 0)))])
    weights = np.linalg.norm(np.linalg.inv(factor[plant.kept, :order]), axis=0)
    errors = [(state, lines @ features) for state, lines in plant.errors]
    groups = [[error] for error in errors] if plant.error_rows == sum(len(lines) for _, lines in errors) else [errors]
    bounds = [_one_bound(group, typical, weights) for group in groups]
    blocks = [plant.nominal @ features, *(rows for _, rows in bounds)]
    for term, fit in zip(plant.terms, fits, strict=True):
        # By Cauchy–Schwarz, Σ sector·|δ| is at most the norm of these rows.
        own = np.array(term.variables)[fit.sector > 0]
        gains = np.sqrt(fit.sector[fit.sector > 0] / radii[own] * (fit.sector @ radii[list(term.variables)]))
        blocks.append(gains[:, None] * np.eye(len(features))[1 + own])
    table, ends = np.vstack(blocks), np.cumsum([len(block) for block in blocks]).tolist()
    table[:order, 0] -= anchor[plant.kept]
    outputs = np.eye(len(table))
    others = [
        Channel(noise * outputs[:, [state]], state=state if plant.problem.rms else None)
        for state, noise in enumerate(plant.noise)
        if noise
    ]
    others += [Channel(plant.spread[i] * table[:, [1 + i]]) for i in plant.unseen if plant.spread[i]]
    spans = [slice(*pair) for pair in pairwise(ends)]
    for (shares, rows), span in zip(bounds, spans, strict=False):
        others += [Channel((outputs[:, :order] * np.sqrt(shares))[:, shares > 0], span)] * bool(len(rows))
    residuals = []
    for j, fit in enumerate(fits):
        column = table[:, [1 + size + j]]
        residuals.append(Channel(column * fit.radius))
        residuals.append(Channel(column * fit.sector.any(), spans[len(bounds) + j]))
    return Linearised(table[:, : 1 + size], fits, residuals, others)


def _one_bound(errors: Sequence[tuple[int, Array]], typical: Array, weights: Array) -> tuple[Array, Array]:
    """(shares, rows) with Σ eᵢ²/sharesᵢ ≤ ‖rows·F‖², which keeps the program small however many errors there are."""
    shares, stack = np.zeros(len(weights)), [np.zeros((0, len(typical)))]
    sizes = [float(np.linalg.norm(lines @ typical)) / weights[state] for state, lines in errors]
    for (state, lines), size in zip(errors, sizes, strict=True):
        if size > 0:
            shares[state] += size
            stack.append(lines / np.sqrt(size))
    rows = np.vstack(stack)
    return shares, np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > len(typical) else rows


def _linear_forms(trees: Sequence[Node], size: int) -> tuple[list[Node], dict[Node, Array]]:
    """The nonlinear terms of the trees, and each tree's coefficients on (1, ζ, terms)."""
    parts = {tree: list(_summands(tree, 1.0)) for tree in dict.fromkeys(trees)}
    terms = list(dict.fromkeys(part for sums in parts.values() for _, part in sums if isinstance(part, Apply)))
    columns: dict[Node | None, int] = {part: k for k, part in enumerate([None, *map(Variable, range(size)), *terms])}
    forms = {tree: np.zeros(len(columns)) for tree in parts}
    for tree, sums in parts.items():
        for weight, part in sums:
            forms[tree][columns[part]] += weight
    return [*terms], forms


def _summands(node: Node, weight: float) -> Iterator[tuple[float, Node | None]]:
    """(weight, part), where a part is a variable, a term, or `None` for 1."""
    if not variables_of(node):
        yield weight * float(evaluate(node, np.zeros(1))), None
    elif isinstance(node, Apply) and node.op == "+":
        for part in node.args:
            yield from _summands(part, weight)
    elif isinstance(node, Apply) and node.op == "*" and not all(map(variables_of, node.args)):
        rest = tuple(part for part in node.args if variables_of(part))
        for part in node.args:
            weight *= 1 if part in rest else float(evaluate(part, np.zeros(1)))
        yield from _summands(rest[0] if len(rest) == 1 else Apply("*", rest), weight)
    else:
        yield weight, node
