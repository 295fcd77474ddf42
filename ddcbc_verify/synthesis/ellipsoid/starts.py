"""Where the search begins: operating points of the plant, and a rate that suits its speed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.ellipsoid.setup import Setup, Task


def tangent_setup(task: Task, center: Array) -> Setup:
    """The plant linearised at `center`, with a rate that it should be able to reach."""
    setup = Setup(task, center, task.geometry.room(center), 0.5, task.rough_plants(), tangent=True)
    if (motion := _motion(setup)) is None:
        return setup
    speeds = np.linalg.norm(motion[1], axis=1)
    return replace(setup, rate=1 - float(np.clip(np.exp(np.log(speeds + 1e-9).mean()) / 4, 1e-7, 0.5)))


def operating_points(task: Task) -> Iterator[Array]:
    """Points that the plant can stay at, near the initial set; then the middle of that set."""
    geometry = task.geometry
    seen: list[Array] = []
    for middle in (geometry.middle, *geometry.other_middles, None):
        center = geometry.middle if middle is None else _equilibrium(task, middle)
        if geometry.allows(center) and all(np.abs((center - other) / geometry.scale).max() > 0.1 for other in seen):
            seen.append(center)
            yield center


def _equilibrium(task: Task, middle: Array) -> Array:
    """Gauss–Newton steps towards no drift, as near to `middle` as that allows, and never close to a limit."""
    geometry, center = task.geometry, middle
    pull = np.where(geometry.free, 1e-5, 1e-4)
    for _ in range(40):
        motion = _motion(tangent_setup(task, center)) if geometry.allows(center) else None
        if motion is None:
            return center
        drift, slopes = motion
        lengths = np.linalg.norm(slopes, axis=1) + 1e-12
        system = np.vstack([slopes / lengths[:, None], np.diag(pull)])
        step = np.linalg.lstsq(system, np.concatenate([-drift / lengths, pull * (middle - center) / geometry.scale]))[0]
        step *= geometry.scale / max(1, 3 * np.abs(step).max())
        for _ in range(6):
            if geometry.allows(middle + 1.05 * (center + step - middle)) and geometry.allows(center + step):
                break
            step /= 2
        else:
            break
        center = center + step
        if np.abs(step / geometry.scale).max() < 1e-6:
            break
    return center


def _motion(setup: Setup) -> tuple[Array, Array] | None:
    """x⁺ − x at the centre and its slopes, in units of the natural sizes."""
    if setup.relaxation is None:
        return None
    scale, states = setup.task.geometry.scale, setup.task.states
    rows = setup.relaxation.successor / scale[:states, None]
    return rows[:, 0], rows[:, 1 : 1 + len(scale)] * scale - np.eye(states, len(scale))
