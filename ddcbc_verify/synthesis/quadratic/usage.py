"""How much of each limit a design takes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.quadratic.design import Design, level_for
from ddcbc_verify.synthesis.quadratic.plant import Plant
from ddcbc_verify.synthesis.quadratic.sets import Limit

_OLD_PLANES = 12
D = TypeVar("D", bound=Design)


def strays(limit: Limit, plant: Plant, wobble: Array) -> float:
    """The room that is lost to inputs which are within `wobble` of the affine law."""
    return float(np.linalg.norm(limit.rows[:, plant.inputs], axis=0) @ wobble)


def measured(design: D, wobble: Array, earlier: Sequence[Limit] = ()) -> D:
    """With its `usage`, of fresh planes at the obstacles and of the sides of the box among `earlier`.

    One plane does not fence off an obstacle that is not convex. So its earlier planes stay, though they do not count.
    """
    sets, center, factor = design.task.sets, design.center, design.factor[:, : len(design.root)]

    def share(limit: Limit) -> float:
        depth = math.sqrt(level_for(limit, design.task, design.choices))
        room, stray = limit.room(center), strays(limit, design.task.plant, wobble)
        return float(depth * np.linalg.norm(limit.rows @ factor, 2) + stray) / room if room > 0 else math.inf

    limits = [*sets.limits, *sets.planes(center, design.factor), *(side for side in earlier if side.kind == "box")]
    hollow = {obstacle.name for obstacle in sets.obstacles if not obstacle.convex}
    old = [plane for plane in earlier if plane.name in hollow and plane not in sets.limits and plane.room(center) > 0]
    return replace(design, usage=[*((limit, share(limit)) for limit in limits), *((p, 0) for p in old[:_OLD_PLANES])])
