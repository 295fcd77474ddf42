"""A term's values and slopes on the cells of a grid, enclosed by the checker's interval arithmetic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

import numpy as np
from flint import fmpq

from ddcbc_verify.checker.evaluation import cost_of, enclose, enclose_slopes
from ddcbc_verify.checker.intervals import Interval, Undefined, point
from ddcbc_verify.core.errors import Undecided, excerpt
from ddcbc_verify.core.expressions import Expression, Node
from ddcbc_verify.numerics.evaluate import Array

ROUNDING = 1e-12
"""The share of its operands' sizes by which a bound is widened, for the floating point that it went through."""
STEEPEST = 1e100
"""Stands for a slope that has no bound."""
_WORK = 50_000
"""Cells times the cost of the terms: under a second."""


@dataclass(frozen=True, eq=False)
class Table:
    """`lows` and `highs` have an axis for each of the term's variables, then one for the value and each slope."""

    lows: Array
    highs: Array

    def over(self, start: Array, end: Array) -> tuple[Array, Array]:
        """The hull of the cells that a part of the box meets. Its corners are given as shares of the sides."""
        counts = self.lows.shape[:-1]
        cells = tuple(slice(int(a * n), math.ceil(b * n)) for a, b, n in zip(start, end, counts, strict=True))
        axes = tuple(range(len(counts)))
        return self.lows[cells].min(axis=axes), self.highs[cells].max(axis=axes)


def tabulate(terms: Sequence[Expression], slopes: Array, low: Array, high: Array) -> list[Table]:
    """Of each entry of terms − slopes·ζ on a box. Raises `Undecided` where a term is undefined."""
    affordable = _WORK / (1 + sum(cost_of(term.tree) for term in terms))
    halvings = min(max(int(math.log2(affordable)), 4), 10)
    return [_table(term, row, low, high, halvings) for term, row in zip(terms, slopes, strict=True)]


def _table(term: Expression, slopes: Array, low: Array, high: Array, halvings: int) -> Table:
    own = list(term.variables)
    count, slopes = 2 ** min(halvings // max(len(own), 1), 8), slopes[own]
    try:
        cells = _cells(term.tree, term.variables, tuple(low[own]), tuple(high[own]), count)
    except (Undefined, OverflowError):
        raise Undecided(f"the term {excerpt(term.text)} is undefined or too large in part of the state set") from None
    half = (high - low)[own] / count / 2
    plane = (low[own] + half * (2 * np.array(list(product(range(count), repeat=len(own)))) + 1)) @ slopes
    outwards = np.array([-1, 1])
    at_middle, values, steepness = cells[:, 0] - plane[:, None], cells[:, 1], cells[:, 2:] - slopes[:, None]
    direct = values - plane[:, None] + outwards * (np.abs(slopes) @ half)
    by_slopes = at_middle + outwards * (np.abs(steepness).max(axis=2) @ half)[:, None]
    roundoff = ROUNDING * (np.abs(values).max() + np.abs(slopes) @ np.maximum(np.abs(low), np.abs(high))[own])
    tightest = outwards * (np.minimum(outwards * direct, outwards * by_slopes) + roundoff)
    steepness = steepness + outwards * ROUNDING * (np.abs(cells[:, 2:]) + np.abs(slopes)[:, None])
    bounds = np.concatenate([tightest[:, None], steepness], axis=1).reshape(*[count] * len(own), -1, 2)
    return Table(bounds[..., 0], bounds[..., 1])


@lru_cache(maxsize=512)
def _cells(node: Node, own: tuple[int, ...], low: tuple[float, ...], high: tuple[float, ...], count: int) -> Array:
    """For each cell, the ends of the value at its middle, of all its values, and of each slope."""
    sides = []
    for start, end in zip(low, high, strict=True):
        first, last = fmpq(*start.as_integer_ratio()), fmpq(*end.as_integer_ratio())
        sides.append(
            [Interval(a, b) for a, b in pairwise(first + (last - first) * k / count for k in range(count + 1))]
        )
    rows = []
    for cell in product(*sides):
        box = dict(zip(own, cell, strict=True))
        middle = enclose(node, {i: point(side.middle) for i, side in box.items()})
        try:
            values, slopes = enclose_slopes(node, box)
            steepness = [_ends(slopes[i]) for i in own]
        except Undefined:
            values, steepness = enclose(node, box), [(-STEEPEST, STEEPEST)] * len(own)
        rows.append([_ends(middle), _ends(values), *steepness])
    return np.array(rows)


def _ends(interval: Interval) -> tuple[float, float]:
    return int(interval.lo.p) / int(interval.lo.q), int(interval.hi.p) / int(interval.hi.q)
