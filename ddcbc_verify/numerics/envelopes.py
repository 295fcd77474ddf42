"""A plane that is close to a term on a box, and how far the term strays from it, found on a grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product
from typing import Literal

import numpy as np

from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.numerics.evaluate import Array, evaluate

Shape = Literal["band", "sector"]
"""A band has one width everywhere. A sector narrows to a point at the centre."""

_REWEIGHTINGS = 8
_COARSE_POINTS, _FINE_POINTS = (129, 400), (2049, 6000)
"""For one variable, and for more."""
_SECTOR_TIP = 1e-3
"""A sector's width at its centre, as a share of its width far out. Bisection needs some room there."""


@dataclass(frozen=True, eq=False)
class Fit:
    """|term − offset − slopes·z| ≤ radius + sector·|z| over the term's own variables, with z = ζ − center."""

    offset: float
    slopes: Array
    radius: float
    sector: Array


def fit_envelope(
    term: Expression, center: Array, low: Array, high: Array, shape: Shape = "band", *, fine: bool = False
) -> Fit | None:
    """`None` where the term is undefined on the box. `fine` measures the same plane's width on a denser grid."""
    own = list(term.variables)
    return _fit(term, tuple(center[own]), tuple(low[own]), tuple(high[own]), shape, fine)


@lru_cache(maxsize=4096)
def _fit(
    term: Expression,
    center: tuple[float, ...],
    low: tuple[float, ...],
    high: tuple[float, ...],
    shape: Shape,
    fine: bool,
) -> Fit | None:
    count = len(center)
    middle, half = (np.array(high) + low) / 2, (np.array(high) - low) / 2
    anchor = (center - middle) / half
    pointed = shape == "sector" and count > 0 and bool((np.abs(anchor) < 1).all())

    def values_at(grid: Array) -> Array:
        points = np.zeros((len(grid), 1 + max(term.variables, default=0)))
        points[:, list(term.variables)] = np.clip(middle + half * grid, low, high)
        return evaluate(term.tree, points)

    def widths_at(grid: Array) -> Array:
        return np.abs(grid - anchor).sum(axis=1) + _SECTOR_TIP if pointed else np.ones(len(grid))

    grid = _grid(count, _COARSE_POINTS[count > 1])
    values, base = values_at(grid), values_at((anchor if pointed else 0 * anchor)[None])[0]
    if np.isnan(values).any() or np.isnan(base):
        return None
    columns = grid - anchor if pointed else np.column_stack([grid, np.ones(len(grid))])
    widths = widths_at(grid)
    slopes = _minimax(columns / widths[:, None], (values - base) / widths)[:count]

    def strays_at(grid: Array) -> Array:
        return np.asarray((values_at(grid) - base - (grid - anchor) @ slopes) / widths_at(grid))

    strays = (values - base - (grid - anchor) @ slopes) / widths
    if fine and count:
        grid = _grid(count, _FINE_POINTS[count > 1])
        grid = np.vstack([grid, np.clip(anchor, -1, 1) + 0.05 * grid]).clip(-1, 1) if pointed else grid
        strays = strays_at(grid)
        peaks = [_climb(strays_at, grid, sign * strays, sign) for sign in (1, -1)] if count > 1 else []
        strays = np.concatenate([strays, peaks])
    if np.isnan(strays).any():
        return None
    rounding = 1e-13 * np.abs(values).max() + 1e-9 * np.ptp(values)
    if pointed:
        width = np.abs(strays).max()
        return Fit(base, slopes / half, _SECTOR_TIP * width + rounding, width / half)
    return Fit(base + (strays.max() + strays.min()) / 2, slopes / half, np.ptp(strays) / 2 + rounding, 0 * half)


def _minimax(columns: Array, targets: Array) -> Array:
    """Lawson's reweighting. A fixed number of rounds keeps the result a smooth function of the box."""
    weights, size = np.ones(len(targets)), np.abs(targets).max()
    targets, ridge = targets / (size or 1), 1e-14 * np.eye(columns.shape[1])
    for _ in range(_REWEIGHTINGS):
        weighted = columns.T * weights
        solution = np.linalg.solve(weighted @ columns + ridge, weighted @ targets)
        weights = weights * (np.abs(targets - columns @ solution) + 1e-9)
        weights /= weights.sum() / len(weights)
    return np.asarray(solution * size)


def _climb(function: Callable[[Array], Array], grid: Array, heights: Array, sign: int) -> float:
    """The extreme of `function` near the grid's best points, which in several variables are far apart."""
    points = grid[np.argsort(heights)[-8:]]
    moves = np.vstack([np.zeros(grid.shape[1]), np.eye(grid.shape[1]), -np.eye(grid.shape[1])])
    for length in 0.25 * 0.8 ** np.arange(24):
        trials = (points[:, None] + length * moves).clip(-1, 1)
        values = sign * function(trials.reshape(-1, grid.shape[1])).reshape(len(points), -1)
        points = trials[np.arange(len(points)), values.argmax(axis=1)]
    return float(sign * values.max())


@cache
def _grid(dimensions: int, size: int) -> Array:
    """About `size` points of [−1, 1]^dimensions, denser towards its border, where terms stray most."""
    each = 2 * round((size ** (1 / max(dimensions, 1)) - 1) / 2) + 1
    if each >= 3 and each**dimensions <= 4 * size:
        nodes = np.sin(np.linspace(-np.pi / 2, np.pi / 2, each))
        return np.array(list(product(nodes, repeat=dimensions)))
    generator = np.random.default_rng(0)
    scattered = generator.uniform(-2, 2, (size + 4 * dimensions, dimensions)).clip(-1, 1)
    return np.vstack([scattered, -scattered, np.zeros(dimensions), np.ones(dimensions), -np.ones(dimensions)])
