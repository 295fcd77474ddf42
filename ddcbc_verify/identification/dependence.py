"""Which entries of F move together on a log, so that their effects cannot be told apart."""

from decimal import Decimal

import numpy as np

from ddcbc_verify.core.expressions import variables_of
from ddcbc_verify.identification.regression import Regression
from ddcbc_verify.numerics.evaluate import Array, evaluate_trees

_SINGULAR = 1e-14
NEARLY = 1e-3
"""A term is nearly dependent if the others explain all but this share of its variation."""
_SAMPLED_STEPS = 300
_FEWEST_ROUNDED_DIGITS = 4
"""Shorter numbers are more likely commands or counts, which are exact."""


def inseparable_terms(regression: Regression) -> list[list[int]]:
    """Groups of positions in F that are dependent on the log, exactly or to within the digits it was saved with."""
    return dependent_terms(regression) or _rounded_dependence(regression)


def dependent_terms(regression: Regression) -> list[list[int]]:
    """Groups of positions in F whose last member the others explain, as far as floating point can tell."""
    return _groups(_normalised(regression.triangle), 0, regression)


def nearly_dependent_terms(regression: Regression) -> list[list[int]]:
    """The same for variation about the mean, if the dictionary has a constant: a far origin is then no fault."""
    return _groups(_varying(regression), NEARLY, regression)


def condition_number(regression: Regression) -> float:
    """Of F on the log, whatever the units and, if the dictionary has a constant, the origin."""
    return float(np.linalg.cond(_varying(regression)))


def _rounded_dependence(regression: Regression) -> list[list[int]]:
    """The first variable that follows others to within the log's digits, as an input does under pure feedback."""
    problem, points = regression.problem, regression.log.points
    count, constant = len(problem.states), _constant(regression)
    terms = enumerate(problem.dictionary, problem.size)
    of_states = [index for index, term in terms if term.variables and max(term.variables) < count]
    order = [*constant, *range(count), *of_states, *range(count, problem.size)]
    candidates = range(problem.size)
    if regression.from_equation:
        candidates = range(len(regression.units))
        order = [*constant, *(index for index in candidates if index not in constant)]
    triangle = np.linalg.qr(regression.triangle[:, order]).R
    spreads = np.linalg.norm(triangle[len(constant) :], axis=0)
    close = [at for at in np.flatnonzero(np.abs(np.diag(triangle)) < NEARLY * spreads) if order[at] in candidates]
    if not close:
        return []
    generator = np.random.default_rng(0)
    sample = points[generator.integers(len(points), size=_SAMPLED_STEPS)]
    moved, trees = sample.copy(), regression.row.regressors
    for index in regression.row.variables:
        quantum = _quantum(np.append(sample[:, index], np.abs(points[:, index]).max()))
        moved[:, index] += quantum * generator.uniform(-0.5, 0.5, len(sample))
    errors = np.nan_to_num((evaluate_trees(trees, moved) - evaluate_trees(trees, sample)) / regression.units)[:, order]
    for at in close:
        weights = np.append(np.linalg.solve(triangle[:at, :at], triangle[:at, at]), -1)
        rounding = np.sqrt(np.mean((errors[:, : at + 1] @ weights) ** 2))
        if abs(triangle[at, at]) <= 2 * rounding * np.sqrt(max(len(points) - int(at), 0)):
            return [_members(regression, order[at], order[:at])]
    return []


def _quantum(column: Array) -> float:
    """The step of the last digit saved, at the column's largest value; 0 for numbers that look exact."""
    decimals = [Decimal(repr(value)).normalize() for value in np.abs(column).tolist()]
    digits = max(len(decimal.as_tuple().digits) for decimal in decimals)
    if digits < _FEWEST_ROUNDED_DIGITS:
        return 0
    single = digits <= 9 or (np.frexp(column)[0] * 2**24 % 1 == 0).all()
    return max(10.0 ** (max(decimals).adjusted() - digits + 1), float(max(decimals)) * 2**-23 if single else 0)


def _groups(columns: Array, tolerance: float, regression: Regression) -> list[list[int]]:
    """Takes the columns in turn. Those kept so far are `basis`·`inverse`⁻¹, with an orthonormal `basis`."""
    basis, inverse = np.zeros((len(columns), 0)), np.zeros((0, 0))
    kept: list[int] = []
    groups = []
    for index, column in enumerate(columns.T):
        shares = basis.T @ column
        rest = column - basis @ shares
        rest -= basis @ (basis.T @ rest)
        weights, miss = inverse @ shares, np.linalg.norm(rest)
        if miss > max(tolerance, _SINGULAR * np.sqrt(len(columns)) * np.abs(weights).max(initial=1)):
            kept.append(index)
            basis = np.column_stack([basis, rest / miss])
            inverse = np.block([[inverse, -weights[:, None] / miss], [np.zeros(len(weights)), 1 / miss]])
        else:
            groups.append(_members(regression, index, kept))
    return groups


def _members(regression: Regression, index: int, others: list[int]) -> list[int]:
    """`index`, and those of `others` without which it would be explained much less well."""
    columns = _normalised(regression.triangle)
    orthonormal, triangle = np.linalg.qr(columns[:, others])
    inverse, shares = np.linalg.inv(triangle), orthonormal.T @ columns[:, index]
    miss = max(float(np.linalg.norm(columns[:, index] - orthonormal @ shares)), 1e-16)
    weights = inverse @ shares
    losses = np.abs(weights) / np.linalg.norm(inverse, axis=1)
    needed = losses > 10 * miss
    if not needed.any():  # each of them could stand in for the rest
        needed = np.abs(weights) > 0.1 * np.abs(weights).max(initial=0)
    return sorted([index, *(other for other, matters in zip(others, needed, strict=True) if matters)])


def _constant(regression: Regression) -> list[int]:
    """The position in F of a constant term, if there is one."""
    terms = enumerate(regression.row.regressors)
    return [index for index, tree in terms if not variables_of(tree) and regression.features[0, index]][:1]


def _varying(regression: Regression) -> Array:
    columns = regression.triangle.copy()
    for index in _constant(regression):
        level = _normalised(columns)[:, index]
        columns -= np.outer(level, level @ columns)
        columns[:, index] = level
    return _normalised(columns)


def _normalised(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    return np.asarray(columns / np.where(lengths > 0, lengths, 1))
