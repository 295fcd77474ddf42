"""A barrier with its law, and the choices that make the search for them convex."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ddcbc_verify.numerics.envelopes import Shape
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.quadratic.plant import Linearised, Plant
from ddcbc_verify.synthesis.quadratic.sets import Limit, Sets

MARGIN = 0.01
"""The share of each bound that is held back, so that the rounded claim can still be proved."""


@dataclass(frozen=True, eq=False)
class Task:
    """`scale` is the natural size of each entry of ζ. `steps` is the horizon sought."""

    plant: Plant
    sets: Sets
    scale: Array
    steps: float = math.inf


@dataclass(frozen=True)
class Choices:
    """`log_decay` sets the rate at which B falls, and B settles under `settled`.

    The terms have envelopes of one `shape` on a box that is `growth` times the last design's, or with no shape are
    taken for their tangents. With `cancels`, the law takes away as much of their residuals as the inputs can reach.
    `roundoff` is the relative precision of the controller's arithmetic.
    """

    log_decay: float
    settled: float = 1.0
    shape: Shape | None = None
    growth: float = 1.15
    cancels: bool = False
    roundoff: float = 2.0**-53

    def rate(self, steps: float) -> float:
        decay = math.exp(self.log_decay) if steps == math.inf else math.sinh(self.log_decay) / steps
        return math.exp(-min(max(decay, -4), 6))

    def change(self, steps: float) -> float:
        """About how much B changes in a step, as a share of its largest value."""
        return min(max(abs(1 - self.rate(steps)), 1 / steps), 1)


def level_for(limit: Limit, task: Task, choices: Choices) -> float:
    """The largest B at which the limit must be kept. One that every start keeps matters only after a step."""
    if limit.kind == "target":
        return choices.settled
    if limit.kind == "box" or task.steps < math.inf or choices.settled == 1 or not task.sets.clear_of(limit):
        return 1
    return 1 - (1 - choices.rate(task.steps)) * (1 - choices.settled)


@dataclass(frozen=True, eq=False)
class Levels:
    """With V = B − Σ weights·energy: V ≤ `start` at first, V⁺ ≤ rate·V + `c`, and so B ≤ 1."""

    start: float
    c: float
    weights: Array


@dataclass(frozen=True, eq=False)
class Design:
    """B = ‖root⁻¹·(z − center)‖², and u − center = gain·(z − center) + cancellation·(the terms' residuals).

    `usage` has the share of its room that B ≤ 1 takes of each limit. `overflow` is above 1 where the design breaks
    what was assumed to find it: the box of the envelopes, or the size of the input's errors.
    """

    task: Task
    choices: Choices
    center: Array
    root: Array
    gain: Array
    first: Array
    usage: list[tuple[Limit, float]] = field(default_factory=list)
    overflow: float = math.inf

    @cached_property
    def factor(self) -> Array:
        """ζ − center = factor·(unit ball), in a square form that is thin across the law."""
        plant, order = self.task.plant, len(self.root)
        factor = np.zeros((len(self.center), len(self.center)))
        factor[plant.kept, :order], factor[plant.inputs, :order] = self.root, self.gain @ self.root
        others = plant.inputs + plant.unseen
        factor[others, range(order, len(factor))] = 1e-4 * self.task.scale[others]
        return factor

    @property
    def extent(self) -> Array:
        return np.asarray(np.linalg.norm(self.factor, axis=1))

    @property
    def level(self) -> float:
        """The largest V at which B ≤ 1, however much energy the noise has spent."""
        return 1

    @property
    def utilisation(self) -> float:
        return self.used("limit", "target")

    def used(self, *kinds: str) -> float:
        return max((share for limit, share in self.usage if limit.kind in kinds), default=0)

    @property
    def score(self) -> float:
        """Below 1 just for a design that should be provable."""
        return self.utilisation if self.overflow <= 1 else max(self.utilisation, 1) * self.overflow


@dataclass(frozen=True, eq=False, kw_only=True)
class Solved(Design):
    """`linearised` is around `anchor`. `rounding` is allowed on each input, and `sides` are those of the box.

    For any inputs, V⁺ + Σ (1 − 1/memory)·weights·energy is at most `onward`, a quadratic form in (1, ζ − center).
    `opening` is another such bound, which suits the first step.
    """

    levels: Levels
    anchor: Array
    linearised: Linearised
    cancellation: Array
    rounding: Array
    onward: Array | None
    opening: Array | None

    @property
    def level(self) -> float:
        return 1 - float(self.levels.weights @ self.task.plant.noise[: len(self.levels.weights)] ** 2)
