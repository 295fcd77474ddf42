"""The plant that has most room within `rms`, and the bounds to offer where none has any."""

from fractions import Fraction

import numpy as np
import scipy

from ddcbc_verify.core.numbers import brief, format_number, rounded
from ddcbc_verify.identification.consistency import files_of, remedies
from ddcbc_verify.identification.explanation import running_mean
from ddcbc_verify.identification.regression import Regression
from ddcbc_verify.numerics.evaluate import Array

RUNNING_MARGIN = 0.15
"""The share by which a running rms that we offer exceeds the log's largest."""
_LEAST_LOG_MARGIN = 0.05
_NORMAL_99 = 2.3263
_MAX_ROUNDS = 30


def log_margin(steps: int, unknowns: int) -> float:
    """The factor on the least rms within which the true plant's lies in 99 logs of 100, if the noise is white."""
    if not unknowns:
        return 1.0
    quantile = unknowns * (1 - 2 / (9 * unknowns) + _NORMAL_99 * np.sqrt(2 / (9 * unknowns))) ** 3  # of χ², nearly
    return float(np.sqrt(1 + quantile / max(steps - unknowns, 1)))


def offered_bounds(regression: Regression, misses: Array, memory: float) -> tuple[str, str]:
    """`rms.log` and `rms.running` with their margins, for these residuals."""
    margin = max(log_margin(*regression.features.shape), 1 + _LEAST_LOG_MARGIN)
    running = np.sqrt(running_mean(misses**2, regression.log.follows, memory).max())
    least = np.sqrt(np.mean(misses**2))
    return format_number(rounded(margin * least, 3, +1)), format_number(rounded((1 + RUNNING_MARGIN) * running, 3, +1))


def roomiest_fit(regression: Regression, state: int, *, running: bool = True) -> Array:
    """Within the parameters' bounds, the plant that takes the least share of the tighter bound of `rms`.

    Each bound is a convex quadratic. Of the running ones, only those that have been the worst are kept in play.
    """
    rms, (low, high) = regression.problem.rms[regression.states[state]], regression.bounds
    start = _bounded_least_squares(regression, state)
    misses, follows = regression.misses(state, start), regression.log.follows
    unit = np.sqrt(np.mean(misses**2))
    if not (len(start) and unit and running and rms.running):
        return start
    # With θ = start + lift·φ, the residuals are unit·table·(1, φ).
    stretch = np.sqrt(len(misses))
    table, lift = (
        np.column_stack([misses / unit, -stretch * regression.whitened]),
        unit * stretch * regression.whitening,
    )
    ratio, memory = float(rms.log / rms.running) ** 2, float(rms.memory)
    forms, phi = [table.T @ table / len(table)], np.zeros(len(start))
    for _ in range(_MAX_ROUNDS):
        phi, level = _least_maximum(np.array(forms), lift, low - start, high - start, phi)
        shares = ratio * running_mean((table @ np.append(1, phi)) ** 2, follows, memory)
        if shares.max() <= level * (1 + 1e-7):
            break
        end = int(shares.argmax())
        first = int(np.flatnonzero(~follows[: end + 1]).max(initial=0))
        weights = ratio / memory * (1 - 1 / memory) ** np.arange(end - first, -1, -1)
        forms.append(table[first : end + 1].T * weights @ table[first : end + 1])
    return np.asarray(np.clip(start + lift @ phi, low, high))


def _bounded_least_squares(regression: Regression, state: int) -> Array:
    (low, high), units = regression.bounds, regression.units
    plant, free = np.asarray(np.clip(regression.least_squares[state], low, high)), low < high
    if not (np.isfinite(regression.bounds).any() and free.any()):
        return plant
    orthonormal, triangle = np.linalg.qr((regression.features / units)[:, free])
    for _ in range(3):  # each round works in units of what the last one left
        misses = orthonormal.T @ regression.misses(state, plant)
        unit = np.linalg.norm(misses) or 1.0
        ends = ((low - plant) * units / unit)[free], ((high - plant) * units / unit)[free]
        plant[free] += (
            unit * scipy.optimize.lsq_linear(triangle, misses / unit, ends, method="bvls", tol=1e-16).x / units[free]
        )
        plant = np.clip(plant, low, high)
    return plant


def _least_maximum(forms: Array, lift: Array, low: Array, high: Array, phi: Array) -> tuple[Array, float]:
    """The φ with low ≤ lift·φ ≤ high at which the largest (1, φ)ᵀ·form·(1, φ) is least, and that value."""
    lengths = np.tile(np.linalg.norm(lift, axis=1), 2)
    faces, limits = np.vstack([lift, -lift]) / lengths[:, None], np.concatenate([low, -high]) / lengths
    faces, limits = faces[np.isfinite(limits)], limits[np.isfinite(limits)]

    def values(phi: Array) -> Array:
        return np.asarray(forms @ np.append(1, phi) @ np.append(1, phi))

    def rooms(x: Array) -> Array:
        return np.concatenate([x[0] - values(x[1:]), faces @ x[1:] - limits])

    def slopes(x: Array) -> Array:
        by_phi = np.vstack([-2 * (forms @ np.append(1, x[1:]))[:, 1:], faces])
        return np.column_stack([np.arange(len(by_phi)) < len(forms), by_phi])

    cost, start = np.eye(len(phi) + 1)[0], np.append(values(phi).max(), phi)
    limit, options = {"type": "ineq", "fun": rooms, "jac": slopes}, {"ftol": 1e-13, "maxiter": 200}
    found = scipy.optimize.minimize(
        cost.dot, start, jac=lambda _: cost, method="SLSQP", constraints=limit, options=options
    ).x[1:]
    phi = found if np.isfinite(found).all() else phi
    return phi, float(values(phi).max())


def rms_contradiction(regression: Regression, state: int, roomiest: Array) -> str:
    """Why the `roomiest` plant is not admitted."""
    log, name, rms = regression.log, regression.names[state], regression.problem.rms[regression.states[state]]
    misses = regression.misses(state, roomiest_fit(regression, state, running=False))
    least, step = np.sqrt(np.mean(misses**2)), int(np.abs(misses).argmax())
    whole, running = offered_bounds(regression, misses, float(rms.memory))
    means = np.sqrt(running_mean(misses**2, log.follows, float(rms.memory)))
    spare = float(regression.roundoff(roomiest[None])[state])
    if least > rms.log + spare:
        fault = (
            f"no plant explains the log within 'rms.log': {name} needs at least {format_number(rounded(least, 4, +1))} "
            f"(it has {brief(rms.log)}); the worst step starts at {log.locate(step)}"
        )
    elif means.max() > rms.running + spare:
        fault = (
            f"no plant within 'rms.log' explains the log within 'rms.running': the running rms of {name} reaches "
            f"{brief(means.max(), 4)} (it has {brief(rms.running)}) in the step at {log.locate(int(means.argmax()))}"
        )
    else:
        fault = f"the rms bounds of {name} leave no room for the log's rounding, which is about {brief(spare, 1)}"
        whole = running = brief(max(100 * spare, float(whole), float(running)), 3)
    offer = f"log: {brief(max(Fraction(whole), rms.log))}, running: {brief(max(Fraction(running), rms.running))}"
    wider = f"The least bounds are not safe ones, as the true plant fits worse than the best: try {offer}"
    return f"{files_of(log)}: {fault}. {remedies(regression, state, wider)}"
