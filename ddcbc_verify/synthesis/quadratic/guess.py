"""Where the search begins: the natural size of each variable, an operating point, and an LQR design around it."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.quadratic.design import Choices, Design, Task
from ddcbc_verify.synthesis.quadratic.plant import Plant, planes
from ddcbc_verify.synthesis.quadratic.sets import Sets
from ddcbc_verify.synthesis.quadratic.usage import measured

_INPUT_WEIGHTS = (1.0, 1e-2, 1e2, 1e4)
_LEAST_INPUT = 0.03
"""Inputs of this share of their scale keep the first ellipsoid from being flat where the law does little."""
_NEWTON_STEPS, _DOUBLINGS = 6, 50


def natural_scale(plant: Plant, sets: Sets) -> Array:
    """Half the width of the limits. Without them, states go by the start and the noise, and inputs by their effect."""
    (low, high), middle, states = sets.box, _middle(sets), len(plant.noise)
    start_low, start_high = sets.start_box(middle[plant.inputs])
    aim = np.clip(middle, *sets.settled_box)
    scale = 2 * np.maximum(start_high - aim, aim - start_low)
    scale[:states] = np.maximum(scale[:states], 30 * plant.noise)
    nearest = np.minimum(high - middle, middle - low)
    scale = np.where(np.isfinite(high - low), (high - low) / 2, np.where(np.isinf(nearest), scale, nearest))
    known = np.isfinite(scale) & (scale > 0)
    known[plant.inputs] = np.isfinite(high - low)[plant.inputs] & known[plant.inputs]
    scale = np.where(known, scale, np.where(middle != 0, np.abs(middle), 1))
    if (tangent := _tangent(plant, sets, middle, scale)) is not None:
        effects = np.zeros((len(scale), len(scale)))
        np.add.at(effects.T, plant.present, np.pad(np.abs(tangent[:states, 1:]), ((0, len(scale) - states), (0, 0))).T)
        for i in (i for i in range(states) if not known[i]):
            scale[i] = (effects[i] * scale)[known].max(initial=0) or scale[i]
        for i in (i for i in plant.inputs if not known[i] and effects[:, i].any()):
            scale[i] = 1 / (effects[:, i] / scale).max()
        # An input without limits is also large enough to undo what the states do to each other.
        slopes = (tangent[:states, 1:] - np.eye(states, len(scale))) * scale[plant.present] / scale[:states, None]
        undoing = np.linalg.norm(np.linalg.pinv(slopes[:, plant.inputs], 1e-9) @ slopes[:, plant.kept], axis=1)
        scale[plant.inputs] *= np.where(known[plant.inputs], 1, np.maximum(undoing, 1))
    return np.asarray(scale[plant.present])


def guesses(task: Task) -> Iterator[Design]:
    """A design for each operating point that is worth a try, the most promising first."""
    found: list[Array] = []
    for center in filter(lambda point: point is not None, (_equilibrium(task, aim) for aim in _aims(task))):
        assert center is not None
        if all(np.abs((center - other) / task.scale).max() > 0.05 for other in found):
            found.append(center)
            designs = [design for weight in _INPUT_WEIGHTS if (design := _regulator(task, center, weight))]
            designs = [design for design in designs if math.isfinite(design.utilisation)]
            if designs:
                yield min(designs, key=_promise)


def _promise(design: Design) -> float:
    """Least for a design that keeps the limits, and where there are none its natural size."""
    return max(design.used("limit"), 0.2 * (design.extent / design.task.scale).max(), 0.5)


def _middle(sets: Sets) -> Array:
    """Of the starts, with the inputs and disturbances amid their ranges."""
    plant, (low, high) = sets.plant, sets.box
    with np.errstate(invalid="ignore"):
        one_sided = np.where(low >= 0, 2 * low + 1, np.where(high <= 0, 2 * high - 1, 0))
        between = np.where(np.isfinite(high - low), (low + high) / 2, one_sided)
    middle = np.mean(sets.start_box(between[plant.inputs]), axis=0)
    middle[plant.inputs + plant.unseen] = between[plant.inputs + plant.unseen]
    return np.asarray(middle[plant.present])


def _aims(task: Task) -> Iterator[Array]:
    middle, (low, high) = _middle(task.sets), task.sets.settled_box
    with np.errstate(invalid="ignore"):
        between = np.where(np.isfinite(high - low), (low + high) / 2, middle)
    if task.plant.problem.reach is None:
        yield middle
    yield between
    yield np.where(np.isin(range(len(middle)), task.plant.unseen), middle, 0)


def _tangent(plant: Plant, sets: Sets, point: Array, scale: Array) -> Array | None:
    """z⁺ as a matrix on (1, ζ − point)."""
    found = planes(plant, point, (point - 1e-6 * scale, point + 1e-6 * scale))
    return None if found is None else (plant.nominal @ found[0])[:, : 1 + len(point)]


def _equilibrium(task: Task, aim: Array) -> Array | None:
    """The point well inside the limits that is nearest to being at rest, and among those nearest to `aim`."""
    plant, scale, states = task.plant, task.scale, len(task.plant.noise)
    low, high = task.sets.settled_box
    inset = 0.05 * np.minimum(high - low, 2 * scale)
    low, high, free = low + inset, high - inset, states + len(plant.inputs)
    if (low >= high)[:free].any():
        return None
    spread = np.eye(len(aim))[plant.present][:, :free] * scale[:, None]
    weights = np.diag([1] * states + [0.1] * len(plant.inputs))
    begin = point = np.clip(aim, low, high)[plant.present]
    for _ in range(_NEWTON_STEPS if plant.terms else 1):
        if (tangent := _tangent(plant, task.sets, point, scale)) is None:
            return None
        slopes = (tangent[:states, 1:] - np.eye(states, len(aim))) @ spread
        sizes = np.maximum(np.linalg.norm(slopes, axis=1), 1e-9 * scale[:states]) * 1e-5
        matrix = np.vstack([slopes / sizes[:, None], weights])
        wanted = [*(point[:states] - tangent[:states, 0]) / sizes, *weights @ ((aim - point) / scale)[:free]]
        bounds = ((low - point) / scale)[:free], ((high - point) / scale)[:free]
        point = point + spread @ scipy.optimize.lsq_linear(matrix, wanted, bounds, method="bvls").x
    for share in (1, 0.7, 0.4, 0):
        center = begin + share * (point - begin)
        limits = [*task.sets.limits, *task.sets.planes(center, np.diag(scale))]
        if all(limit.room(center) > 0 for limit in limits):
            return np.asarray(center)
    return None


def _regulator(task: Task, center: Array, weight: float) -> Design | None:
    """The LQR law, and an ellipsoid that it shrinks, of about the size that the starts and the noise ask for."""
    plant, scale, order = task.plant, task.scale, len(task.plant.kept)
    if (tangent := _tangent(plant, task.sets, center, scale)) is None:
        return None
    units, states = scale[plant.kept], len(plant.noise)
    slopes = tangent[:, 1:] * scale / units[:, None]
    A, B, gain = slopes[:, plant.kept], slopes[:, plant.inputs], np.zeros((len(plant.inputs), order))
    costs = np.diag(np.where(np.arange(order) < states, 1, 1e-6))
    try:
        if plant.inputs:
            price = weight * np.eye(len(plant.inputs))
            riccati = scipy.linalg.solve_discrete_are(A, B, costs, price)
            gain = -np.linalg.solve(price + B.T @ riccati @ B, B.T @ riccati @ A)
    except (np.linalg.LinAlgError, ValueError):
        pass  # No law stabilises it, but one may still do for a while.
    closed = A + B @ gain
    radius = max(np.abs(np.linalg.eigvals(closed)).max(), 0.3)
    decay = max(-math.log(radius), 1e-5 if task.steps == math.inf else 1 / task.steps)
    closed *= math.exp(-decay / 2) / radius
    offsets = []
    for start in task.sets.starts:
        middle = start.middle + start.free @ center[plant.inputs] - center
        offsets += [part[plant.kept] / units[:, None] for part in (middle[:, None], *start.generators)]
    held = np.hstack(offsets)
    bursts = np.sqrt(np.maximum(plant.memory * decay, 1)) if len(plant.memory) else 1
    pushes = [np.eye(order, states) * plant.noise * bursts / units[:, None], slopes * plant.spread / scale]
    pushes += [B * plant.tolerance / scale[plant.inputs], ((tangent[:, 0] - center[plant.kept]) / units)[:, None]]
    pushed = np.hstack(pushes)
    try:
        from_start, from_noise, rest = (
            _gramian(closed, columns) for columns in (held, pushed / math.sqrt(min(decay, 1)), _LEAST_INPUT * B)
        )
        floor = rest + np.eye(order) * 1e-12 * max(np.trace(from_start + from_noise), 1e-2)
        fill = np.trace(held.T @ np.linalg.solve(from_start + floor, held)) / max(len(task.sets.starts) / 2, 1)
        root = units[:, None] * np.linalg.cholesky(fill * from_start + from_noise + floor)
    except (np.linalg.LinAlgError, ValueError):
        return None
    log_decay = math.log(decay) if task.steps == math.inf else 0.0
    gain *= scale[plant.inputs, None] / units
    design = measured(Design(task, Choices(log_decay), center, root, gain, center[plant.inputs]), plant.tolerance)
    if math.isfinite(reach := design.used("target")) and plant.problem.reach is not None:
        choices = Choices(log_decay, (0.6 / max(reach, 0.7)) ** 2)
        design = measured(Design(task, choices, center, root, gain, design.first), plant.tolerance)
    return design if math.isfinite(reach) else None


def _gramian(closed: Array, columns: Array) -> Array:
    """Σ closedᵏ·columns·columnsᵀ·(closedᵏ)ᵀ, by doubling, which keeps it semidefinite however slow the plant."""
    total = columns @ columns.T
    for _ in range(_DOUBLINGS):
        total, closed = total + closed @ total @ closed.T, closed @ closed
    return np.asarray(total)
