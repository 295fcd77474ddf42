"""Where a model in continuous time goes while its inputs, disturbances and noise are held."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import LSODA, RK45

from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.numerics.evaluate import Array, evaluate_all

TOLERANCE = 1e-8
MAX_SOLVER_STEPS = 5000
MAX_IMPLICIT_STATES = 100
"""The method for stiff plants holds a matrix of this size squared."""
KEPT_BITS = 30
"""The last bits depend on the machine's linear algebra, and would change the log's digest."""


def flow(
    model: Sequence[Expression],
    points: Array,
    noise: Array,
    duration: float,
    widths: Array,
    in_reach: Callable[[Array], NDArray[np.bool_]],
) -> Array:
    """The states after `duration`, from each row of `points`. NaN for a run that leaves reach or cannot be followed."""
    count, states = noise.shape

    def slope(_: float, flat: Array) -> Array:
        return (evaluate_all(model, np.hstack([flat.reshape(count, states), points[:, states:]])) + noise).ravel()

    # All runs make one system, whose Jacobian has a block for each.
    task = slope, 0, points[:, :states].flatten(), duration
    accuracy = {"rtol": TOLERANCE, "atol": TOLERANCE * np.tile(np.where(widths > 0, widths, 1), count)}
    with warnings.catch_warnings(action="ignore"):
        if states <= MAX_IMPLICIT_STATES:
            solver = LSODA(*task, lband=states - 1, uband=states - 1, **accuracy)
        else:
            solver = RK45(*task, **accuracy)
        for _ in range(MAX_SOLVER_STEPS):
            solver.step()
            ends = solver.y.reshape(count, states)
            if solver.status == "failed" or not in_reach(ends).all():
                break
            if solver.status == "finished":
                mantissas, exponents = np.frexp(ends)
                return np.asarray(np.ldexp(np.round(np.ldexp(mantissas, KEPT_BITS)), exponents - KEPT_BITS))
    if count == 1:
        return np.full_like(noise, np.nan)
    halves = zip(np.array_split(points, 2), np.array_split(noise, 2), strict=True)
    return np.vstack([flow(model, *half, duration, widths, in_reach) for half in halves])
