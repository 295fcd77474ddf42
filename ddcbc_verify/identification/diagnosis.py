"""Figures that tell how good a log is: least noise bounds, outlying steps, and the model's error over the sets."""

import numpy as np

from ddcbc_verify.core.case import Log
from ddcbc_verify.identification.regression import Regression, Rows, Strips
from ddcbc_verify.numerics.evaluate import Array, features

_TRIMMING_ROUNDS = 40
_HARDEST_POINTS = 3


def least_bounds(regression: Regression) -> Array:
    """For each state, the least noise bound that fits; for a large plant, a little more."""
    states, quick = range(len(regression.noise)), regression.large and not np.isfinite(regression.bounds).any()
    plant = regression.close_fit if quick else np.array([regression.tightest_fit(i) for i in states])
    return np.asarray(np.abs(regression.residuals(plant)).max(axis=0))


def noise_share(regression: Regression, least: Array) -> float:
    """The largest ratio of a state's `least` bound to the root mean square of its predicted moves."""
    moves = regression.features @ regression.least_squares.T + regression.known[:, None]
    if not regression.problem.continuous:
        moves -= regression.log.points[:, regression.states]
    sizes = np.sqrt(np.mean(moves**2, axis=0))
    moving = sizes > 100 * regression.roundoff(regression.least_squares)
    return float((least[moving] / sizes[moving]).max(initial=0))


def outlying_steps(regression: Regression, state: int) -> tuple[Rows, Array]:
    """The steps that a fit to the others misses by far more than it misses any of those, and by how much.

    The worst steps are set aside round by round, since one bad row can bend a fit until it hides another.
    """
    matrix, plant = regression.whitened, regression.least_squares
    steps, terms = matrix.shape
    residuals = regression.misses(state, plant[state])
    harmless = max(regression.noise[state] / 2, 100 * regression.roundoff(plant)[state])
    most = min((steps - terms) // 5, max(10, steps // 100))
    # A step that alone decides a coefficient is left with a small residual, however wrong it is.
    weights = 1 / np.sqrt(np.maximum(1 - regression.leverage, 1e-12))
    kept, aside = np.ones(steps, dtype=bool), np.empty(0, dtype=np.intp)
    inverse = np.eye(terms)
    for _ in range(_TRIMMING_ROUNDS):
        scores = np.abs(residuals) * weights * kept
        worst = np.flatnonzero(scores > max(0.6 * scores.max(), 4 * np.median(scores), harmless / 4))
        worst = worst[np.argsort(-scores[worst])][: max(most - len(aside), 0)]
        if not len(worst):
            break
        aside, kept[worst] = np.append(aside, worst), False
        inverse = np.linalg.pinv(np.eye(terms) - matrix[aside].T @ matrix[aside], 1e-14, hermitian=True)
        for _ in range(2):
            residuals = residuals - matrix @ (inverse @ (matrix.T @ (residuals * kept)))
    if not len(aside):
        return aside, residuals[aside]
    freedom = steps - terms - len(aside)
    scatter = np.linalg.norm(residuals[kept]) / np.sqrt(freedom)
    surprises = np.abs(residuals[aside]) / np.sqrt(1 + np.sum(matrix[aside] @ inverse * matrix[aside], axis=1))
    # With few steps to spare, setting the worst aside flatters the scatter.
    limit = max(1.5 * np.abs(residuals[kept]).max(), (6 + 100 / freedom) * scatter, harmless)
    outlying = aside[surprises > limit]
    return outlying, residuals[outlying]


def without_steps(log: Log, steps: Rows) -> Log:
    return log.select(np.delete(np.arange(len(log)), steps))


def hardest_points(regression: Regression, points: Array) -> Array:
    """F in whitened terms, at those of `points` about which the log says least."""
    with np.errstate(all="ignore"):
        whitened = features(regression.problem, points) @ regression.whitening
        lengths = np.linalg.norm(whitened, axis=1)
    usable = np.flatnonzero(np.isfinite(lengths) & (lengths > 0))
    order = usable[np.unique(-lengths[usable], return_index=True)[1]]
    return np.asarray(whitened[order[:_HARDEST_POINTS]])


def model_error(regression: Regression, plant: Array, state: int, points: Array) -> float:
    """Half the spread of the admitted plants' predictions, at the worst of `points`. `plant` explains the log.

    For a large plant this is the bound that least squares gives, which can be many times too high.
    """
    width = regression.noise[state] + 2 * regression.roundoff(plant)[state]
    if width == 0:
        return 0
    if regression.large:
        return float(width * np.abs(regression.whitened @ points.T).sum(axis=0).max())
    strips = Strips(regression, regression.misses(state, plant[state]) / width)
    return float(width * max(point @ (strips.farthest(point)[0] - strips.farthest(-point)[0]) for point in points) / 2)


def input_changes(log: Log) -> tuple[Rows, int]:
    """The steps after which an input changes, and the greatest common divisor of their distances within a run."""
    inputs = log.points[:, log.successors.shape[1] :][:, : log.next_inputs.shape[1]]
    changes, runs = np.flatnonzero((np.abs(log.next_inputs - inputs) > 0).any(axis=1)), np.cumsum(~log.follows)
    return changes, int(np.gcd.reduce(np.diff(changes)[np.diff(runs[changes]) == 0], initial=0))
