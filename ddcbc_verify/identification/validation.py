"""Whether a log bears out the form of the plant: the fit on held-back steps, and what is left in the residuals.

All of it is least squares in floating point, without the parameters' bounds. Tables go by step, and then by state.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.inspection import Correlation, Residuals
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.explanation import running_mean
from ddcbc_verify.identification.tables import Tables, tabulate, times
from ddcbc_verify.numerics.evaluate import Array

HELD_BACK = 0.3
SIGNIFICANCE = 0.01
"""The chance that white noise fails a test, over all states together."""
_MAX_LAGS = 20
_LEAST_PAIRS = 10


@dataclass(frozen=True, eq=False)
class HeldBack:
    """A fit to the steps before `first`, and its one-step predictions and residuals from there on."""

    first: int
    predicted: Array
    residuals: Array


def residuals(problem: Problem, log: Log) -> Array:
    """Of the fit to the whole log. Those of a state that only floating point keeps from 0 are 0."""
    return _residuals(problem, log, len(log))


def held_back(problem: Problem, log: Log) -> HeldBack | None:
    """`None` if the log is too short to spare its last steps."""
    first = len(log) - int(HELD_BACK * len(log))
    if len(log) - first < 3 or first <= max(len(row.regressors) for row in problem.rows):
        return None
    misses = _residuals(problem, log, first)[first:]
    return HeldBack(first, log.successors[first:] - misses, misses)


def running_rms(problem: Problem, log: Log, misses: Array) -> Array:
    """For a problem with `rms`, each state's running rms of `misses`, which starts anew with each run."""
    memory = np.array([[float(rms.memory)] for rms in problem.rms])
    return np.sqrt(running_mean(misses.T**2, log.follows, memory)).T


def correlations(log: Log, misses: Array, earlier: Array | None = None) -> tuple[Array, Array]:
    """By lag from 1, the correlation of each column of `misses` with that of `earlier`, and the pairs behind it.

    Without `earlier`, it is the autocorrelation. A pair of steps lies within one run. White noise gives about
    ±1/√pairs. Lags with few pairs are left out.
    """
    now = _standardised(misses)
    then = now if earlier is None else _standardised(earlier)
    runs, found, counts = np.cumsum(~log.follows), [], []
    for lag in range(1, min(_MAX_LAGS, len(log) // 5) + 1):
        paired = runs[lag:] == runs[:-lag]
        if paired.sum() < _LEAST_PAIRS:
            break
        counts.append(paired.sum())
        found.append(np.einsum("ti,ti->i", now[lag:] * paired[:, None], then[:-lag]) / counts[-1])
    return np.clip(found, -1, 1).reshape(len(found), misses.shape[1]), np.array(counts, dtype=np.float64)


def ljung_box(autocorrelation: Array, pairs: Array) -> Array:
    """For each state, the chance that white noise is at least this correlated."""
    return np.asarray(scipy.special.chdtrc(len(pairs), (pairs + 2) @ autocorrelation**2))


def residual_figures(problem: Problem, log: Log) -> tuple[Residuals, ...]:
    """For each state, all of the above in a few numbers."""
    misses, tested = residuals(problem, log), held_back(problem, log)
    count, rms, peaks = len(problem.states), _rms(misses), np.abs(misses).max(axis=0)
    running = running_rms(problem, log, misses).max(axis=0).tolist() if problem.rms else [None] * count
    auto, pairs = correlations(log, misses)
    chances, inputs = ljung_box(auto, pairs), _input_correlations(problem, log, misses)
    fits = _held_back_fits(problem, log, tested) if tested else [None] * count
    figures = []
    for i, name in enumerate(problem.states):
        judged, bounds = bool(len(pairs) and rms[i]), problem.rms[i] if problem.rms else None
        figures.append(
            Residuals(
                name=name,
                rms=float(rms[i]),
                peak=float(peaks[i]),
                running_rms=running[i],
                rms_bound=float(bounds.log) if bounds else None,
                running_bound=float(bounds.running) if bounds else None,
                held_back_rms=float(_rms(tested.residuals[:, i])) if tested else None,
                held_back_peak=float(np.abs(tested.residuals[:, i]).max()) if tested else None,
                held_back_fit=fits[i],
                white=bool(chances[i] >= SIGNIFICANCE / count) if judged else None,
                ljung_box=float(chances[i]) if judged else None,
                autocorrelation=_strongest(name, auto[:, i], pairs, count)[1] if judged else None,
                input_correlation=inputs.get(i) if judged else None,
            )
        )
    return tuple(figures)


def _residuals(problem: Problem, log: Log, fitted: int) -> Array:
    misses = np.zeros(log.successors.shape)
    for tables in tabulate(problem, log):
        plants = _least_squares(tables, fitted)
        found = tables.residuals(plants)
        real = np.abs(found).max(axis=1) > 4 * tables.roundoff(plants).max(axis=1)
        misses[:, tables.states] = (found * real[:, None]).T
    return misses


def _least_squares(tables: Tables, steps: int) -> Array:
    """Regressors that the others explain are passed over."""
    inverse = np.linalg.pinv(tables.features[:, :steps] / tables.units[:, None], 1e-14)
    plants = np.zeros(tables.units.shape)
    for _ in range(3):  # later rounds recover what an ill-conditioned log loses in the first
        plants += times(inverse, tables.residuals(plants)[:, :steps]) / tables.units
    return plants


def _held_back_fits(problem: Problem, log: Log, tested: HeldBack) -> list[float | None]:
    """Measured against the state's moves, since on a short step even "it stays" predicts the state well."""
    moves = log.successors[tested.first :]
    sizes = _rms(moves if problem.continuous else moves - log.points[tested.first :, : len(problem.states)])
    return [float(1 - miss / size) if size else None for miss, size in zip(_rms(tested.residuals), sizes, strict=True)]


def _input_correlations(problem: Problem, log: Log, misses: Array) -> dict[int, Correlation]:
    """For each state, the strongest with an earlier value of an input or disturbance that its row reads."""
    count = len(problem.states)
    past = range(count + len(problem.inputs), count + len(problem.inputs) + len(problem.past))
    links = [(i, j) for i, row in enumerate(problem.rows) for j in row.variables if j >= count and j not in past]
    best: dict[int, tuple[float, Correlation]] = {}
    batch = max(1, 10**6 // len(log))
    for some in (links[first : first + batch] for first in range(0, len(links), batch)):
        states, signals = map(list, zip(*some, strict=True))
        table, pairs = correlations(log, misses[:, states], log.points[:, signals])
        for (state, signal), column in zip(some, table.T, strict=True) if len(pairs) else ():
            found = _strongest(problem.names[signal], column, pairs, len(links))
            best[state] = max(best.get(state, found), found, key=lambda scored: scored[0])
    return {state: correlation for state, (_, correlation) in best.items()}


def _strongest(name: str, by_lag: Array, pairs: Array, tests: int) -> tuple[float, Correlation]:
    scores = np.abs(by_lag) * np.sqrt(pairs)
    lag, limit = int(scores.argmax()), -scipy.special.ndtri(SIGNIFICANCE / 2 / tests / len(pairs))
    return float(scores[lag]), Correlation(name, lag + 1, float(by_lag[lag]), bool(scores[lag] > limit))


def _standardised(table: Array) -> Array:
    centred = table - table.mean(axis=0)
    return np.asarray(centred / np.where(np.ptp(table, axis=0) > 0, _rms(centred), np.inf))


def _rms(table: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(table**2, axis=0)))
