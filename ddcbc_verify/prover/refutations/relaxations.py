"""Linear inequalities between bounded variables, and the exact test that they have no solution."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import scipy
from flint import fmpq
from scipy.sparse import csr_array, vstack

from ddcbc_verify.checker.evaluation import enclose, enclose_slopes
from ddcbc_verify.checker.intervals import ZERO, Interval, Undefined, point, shorten
from ddcbc_verify.core.expressions import Apply, Node, variables_of
from ddcbc_verify.numerics.evaluate import Array

Slopes = dict[int, fmpq]


class Linearisation:
    """Of one expression, summand by summand. Those that are affine are found only once."""

    def __init__(self, tree: Node) -> None:
        self.variables = variables_of(tree)
        self._slopes: Slopes = {}
        self._constant, self._curved = point(0), []
        for part in _summands(tree):
            if (affine := _affine(part)) is None:
                self._curved.append((part, variables_of(part)))
            else:
                self._constant += affine[1]
                _add(self._slopes, affine[0])
        self.curved_in = {index for _, variables in self._curved for index in variables}
        self.cost = len(self._slopes) + 20 * sum(1 + len(variables) for _, variables in self._curved)

    def on(self, box: Mapping[int, Interval]) -> tuple[Slopes, Interval, Interval]:
        """(slopes, rest, values): on `box` the expression is in both slopes·ζ + rest and `values`."""
        slopes, rest = dict(self._slopes), self._constant
        values = rest + spanned(slopes, box)
        for part, variables in self._curved:
            whole = enclose(part, box)
            values += whole
            try:
                _, ranges = enclose_slopes(part, box)
                middle = {index: point(box[index].middle) for index in variables}
                chosen, left = (
                    {index: shorten(slope.middle, 1) for index, slope in ranges.items()},
                    enclose(part, middle),
                )
                for index, slope in ranges.items():
                    left += (slope - point(chosen[index])) * (box[index] - middle[index])
                if left.radius < whole.radius:
                    _add(slopes, chosen)
                    whole = left - spanned(chosen, middle)
            except Undefined:  # it has no slope somewhere, as a root has at 0
                pass
            rest += whole
        linear = rest + spanned(slopes, box)
        return slopes, rest, Interval(max(values.lo, linear.lo), min(values.hi, linear.hi))


@dataclass(frozen=True)
class Row:
    """slopes·variables is within `allowed`; or for a limit, at most its high end."""

    slopes: Slopes
    allowed: Interval
    is_limit: bool = False


@dataclass(frozen=True, eq=False)
class Balance:
    """The limits must be widened by `excess` for a solution. `pulls` are its slopes in each variable that is fixed."""

    excess: float
    weights: Array
    pulls: Array


class Relaxation:
    """Each variable has a range, or `None` where it has no bound."""

    def __init__(self) -> None:
        self.ranges: list[Interval | None] = []
        self.rows: list[Row] = []
        self._scales: list[float] = []
        self._derived: list[bool] = []

    def variable(self, within: Interval | None, scale: float, *, derived: bool = False) -> int:
        """A row gives the value of a `derived` one, so the search can do without its range."""
        self.ranges.append(within)
        self._scales.append(scale)
        self._derived.append(derived)
        return len(self.ranges) - 1

    def balance(self) -> Balance | None:
        """A linear program in floating point, with each variable in its scale and each row of length 1."""
        scales, count = np.array(self._scales), len(self.ranges)
        entries = [
            (k, i, float(value) * scales[i]) for k, row in enumerate(self.rows) for i, value in row.slopes.items()
        ]
        limits = np.array([row.is_limit for row in self.rows], bool)
        if not entries or not limits.any():
            return None
        rows, columns, values = map(np.array, zip(*entries, strict=True))
        lengths = np.sqrt(np.bincount(rows, values**2, len(self.rows)))
        lengths[lengths == 0] = 1
        widened = np.flatnonzero(limits)
        places = np.append(rows, widened), np.append(columns, np.full(len(widened), count))
        matrix = csr_array(
            (np.append(values / lengths[rows], -np.ones(len(widened))), places), (len(limits), count + 1)
        )
        low, high = np.array([(float(row.allowed.lo), float(row.allowed.hi)) for row in self.rows]).T / lengths
        bounds = [
            (None, None) if within is None or derived else (float(within.lo) / scale, float(within.hi) / scale)
            for within, scale, derived in zip(self.ranges, scales, self._derived, strict=True)
        ]
        cost, sides = np.append(np.zeros(count), 1), np.append(high, -low[~limits])
        if not (np.isfinite(sides).all() and np.isfinite(matrix.data).all()):
            return None
        found = scipy.optimize.linprog(cost, vstack([matrix, -matrix[~limits]]), sides, bounds=[*bounds, (-1e3, None)])
        if not found.success:
            return None
        weights = -found.ineqlin.marginals[: len(limits)]
        weights[~limits] += found.ineqlin.marginals[len(limits) :]
        return Balance(found.fun, weights / lengths, (matrix.T @ weights)[:-1] / scales)

    def is_contradicted(self, weights: Array) -> bool:
        """Whether the rows, so weighted, sum to one that no point within the ranges keeps."""
        total: Slopes = {}
        most = ZERO
        for row, share in zip(self.rows, weights.tolist(), strict=True):
            if share > 0 or (share < 0 and not row.is_limit):
                weight = fmpq(*share.as_integer_ratio())
                most += weight * (row.allowed.hi if share > 0 else row.allowed.lo)
                _add(total, {index: weight * slope for index, slope in row.slopes.items()})
        ranges = {index: within for index in total if (within := self.ranges[index]) is not None}
        return len(ranges) == len(total) and bool(spanned(total, ranges).lo > most)


def spanned(slopes: Slopes, box: Mapping[int, Interval]) -> Interval:
    low = high = ZERO
    for index, slope in slopes.items():
        first, last = slope * box[index].lo, slope * box[index].hi
        low, high = (low + first, high + last) if slope > 0 else (low + last, high + first)
    return Interval(low, high)


def _add(total: Slopes, more: Slopes) -> None:
    for index, slope in more.items():
        total[index] = total.get(index, ZERO) + slope


def _summands(node: Node) -> Iterator[Node]:
    """Constant factors are multiplied into a sum."""
    if isinstance(node, Apply) and node.op == "+":
        yield from (summand for part in node.args for summand in _summands(part))
    elif isinstance(node, Apply) and node.op == "*" and len(moving := [a for a in node.args if variables_of(a)]) == 1:
        factors = tuple(part for part in node.args if part is not moving[0])
        yield from (Apply("*", (*factors, summand)) for summand in _summands(moving[0]))
    else:
        yield node


def _affine(node: Node) -> tuple[Slopes, Interval] | None:
    """The slopes and the constant of a summand that is a constant, or a variable times rational numbers."""
    inner = node
    while isinstance(inner, Apply) and (moving := [part for part in inner.args if variables_of(part)]):
        if inner.op != "*" or len(moving) > 1:
            return None
        (inner,) = moving
    try:
        value, slopes = enclose_slopes(node, dict.fromkeys(variables_of(node), point(0)))
    except Undefined:
        return None
    return None if any(slope.radius for slope in slopes.values()) else ({i: s.lo for i, s in slopes.items()}, value)
