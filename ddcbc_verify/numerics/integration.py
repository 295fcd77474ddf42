"""Solutions of x' = slope(x) for many runs at once, with SciPy's integrators."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import NDArray

from ddcbc_verify.numerics.evaluate import Array

Slope = Callable[[NDArray[np.int64], Array], Array]
"""From the numbers of some runs and their states, to their derivatives."""

TOLERANCE = 1e-8
_ESCAPE = 1e6
"""A run is given up once it is this many times its scale."""
_EXPLICIT_STEPS = 40
_MOST_STEPS = 20_000
_MOST_IMPLICIT_STATES = 100
"""The method for stiff plants holds a matrix of this size squared for each run."""


class Integrator:
    """Explicit at first. Once that needs many steps, it keeps to a method that copes with stiff plants."""

    def __init__(self, scales: Array) -> None:
        self._scales, self._stiff = scales, False

    def path(self, slope: Slope, starts: Array, times: Array) -> Array:
        """The states by time and run, for rising `times` after 0. NaN from where a run escapes or is undefined."""
        path = np.full((len(times), *starts.shape), np.nan)
        runs = np.flatnonzero(np.isfinite(starts).all(axis=1))
        now, states, steps = 0.0, starts[runs], 0
        with warnings.catch_warnings(action="ignore"):
            while len(runs) and now < times[-1]:
                undefined = np.zeros(len(runs), bool)
                solver = self._solver(slope, runs, states, now, times[-1], undefined)
                while solver.status == "running":
                    solver.step()
                    steps += 1
                    if solver.status == "failed" or steps > _MOST_STEPS:
                        rates = np.abs(slope(runs, states) / self._scales).max(axis=1)
                        lost, steps = ~(rates < np.nanmax(rates, initial=0) / 2), 0
                        break
                    due = np.flatnonzero((times > now) & (times <= solver.t))
                    now, states = solver.t, solver.y.reshape(states.shape).copy()
                    lost = ~(np.abs(states) < _ESCAPE * self._scales).all(axis=1)
                    if undefined.any():  # a trial point may stray where the solution does not
                        lost |= np.isnan(slope(runs, states)).any(axis=1)
                    if len(due):
                        values = solver.dense_output()(times[due]).T.reshape(len(due), *states.shape)
                        path[due[:, None], runs[~lost]] = values[:, ~lost]
                    if lost.any() or self._turns_stiff(steps):
                        break
                runs, states = runs[~lost], states[~lost]
        return path

    def _turns_stiff(self, steps: int) -> bool:
        if self._stiff or steps < _EXPLICIT_STEPS or len(self._scales) > _MOST_IMPLICIT_STATES:
            return False
        self._stiff = True
        return True

    def _solver(
        self, slope: Slope, runs: NDArray[np.int64], states: Array, now: float, end: float, undefined: NDArray[np.bool_]
    ) -> "scipy.integrate.OdeSolver":
        """All runs make one system, whose Jacobian has a block for each."""

        def derivative(_: float, flat: Array) -> Array:
            rates = slope(runs, flat.reshape(states.shape))
            missing = np.isnan(rates)
            undefined[missing.any(axis=1)] = True
            return np.where(missing, 0, rates).ravel()

        task = derivative, now, states.flatten(), end
        accuracy = {"rtol": TOLERANCE, "atol": TOLERANCE / 100 * np.tile(self._scales, len(runs))}
        if self._stiff:
            return scipy.integrate.LSODA(*task, lband=len(self._scales) - 1, uband=len(self._scales) - 1, **accuracy)
        return scipy.integrate.RK45(*task, first_step=end - now, **accuracy)
