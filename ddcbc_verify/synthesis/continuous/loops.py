"""A closed loop in floating point: it flows for a period, and then the controller acts."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.numerics.batches import Functions, Polynomials
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.continuous.climbing import Cloud, in_box
from ddcbc_verify.synthesis.continuous.setting import Setting

_MARGINAL = 1e-7
"""A mode that decays at less than this share of the fastest rate is not taken to be stable."""


@dataclass(frozen=True, eq=False)
class Loop:
    """Its points are z = (states, inputs, memory). It can rest at `center`, but for the `drifting` states."""

    setting: Setting
    controller: Controller
    period: Fraction | None
    center: Array
    drifting: tuple[int, ...] = ()
    rests: bool = True
    """False if no equilibrium was found, and `center` is only a point among the starts."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        problem = self.setting.problem
        return (*problem.states, *problem.inputs, *(cell.name for cell in self.controller.memory))

    @cached_property
    def resting(self) -> list[int]:
        return [index for index in range(len(self.names)) if index not in self.drifting]

    @cached_property
    def _law(self) -> tuple[Functions, Functions]:
        controller = self.controller
        return Functions(law.tree for law in controller.law), Functions(cell.next.tree for cell in controller.memory)

    @cached_property
    def slip(self) -> Array:
        """How far a sample may put each variable from where the controller's expressions do."""
        inputs = np.array(self.controller.rounding, float) + self.setting.tolerance
        return np.concatenate(
            [np.zeros(self.setting.states), inputs, [float(c.rounding) for c in self.controller.memory]]
        )

    def at(self, period: Fraction) -> "Loop":
        return replace(self, period=period)

    def sampled(self, points: Array, *, keeps_inputs: bool = False) -> Array:
        """Just after a sample."""
        setting, after = self.setting, points.copy()
        for part, update in zip((setting.inputs, slice(setting.size, None)), self._law, strict=True):
            if after[:, part].size and not (keeps_inputs and part == setting.inputs):
                after[:, part] = update(np.hstack([setting.whole(after), points[:, setting.size :]]))
        return after

    def started(self, points: Array) -> Array:
        """From states and inputs in an initial set, to z at the time 0."""
        memory = np.tile([float(cell.start) for cell in self.controller.memory], (len(points), 1))
        return self.sampled(np.hstack([points, memory]), keeps_inputs=self.controller.first is not None)

    @cached_property
    def starts(self) -> list[Cloud]:
        """For `started`, one for each initial set."""
        setting, names, clouds = self.setting, self.setting.problem.names, []
        for region, drawn in zip(setting.initial, setting.starts, strict=True):
            points, named, constraints = drawn.copy(), region.named(names), region.constraints(names)
            if self.controller.first is None:
                constraints = [face for face in constraints if face.variables <= set(setting.problem.states)]
            for index, first in enumerate(self.controller.first or (), setting.states):
                points[:, index] = points[:, index] if names[index] in named else float(first)
            if len(points):
                faces = Polynomials(constraints, names[: setting.size])
                pad = (points.max(axis=0) - points.min(axis=0)) * 0.1 * bool(region.curved)
                box = points.min(axis=0) - pad, points.max(axis=0) + pad
                core = points.mean(axis=0) if region.curved else None
                clouds.append(Cloud(points, *box, lambda at, faces=faces: faces.largest(at) <= 0, core))  # type: ignore[misc]
        return clouds

    @cached_property
    def linearised(self) -> tuple[Array, Array]:
        """The Jacobians of the flow and of a sample at the centre, in the resting variables."""
        setting, size = self.setting, len(self.names)
        flow = np.zeros((size, size))
        flow[: setting.states, : setting.size] = setting.jacobian(self.center)
        seen = self.started(np.vstack([cloud.points for cloud in self.starts]))
        reach = np.nan_to_num(np.abs(seen - self.center)).max(axis=0)
        reach[: setting.states] = setting.spread(self.center)
        steps = 1e-6 * np.where(reach > 0, reach, 1) + 1e-10 * np.abs(self.center)
        jump = (self.sampled(self.center + np.diag(steps)) - self.sampled(self.center - np.diag(steps))).T / (2 * steps)
        kept = np.ix_(self.resting, self.resting)
        return flow[kept], np.nan_to_num(jump[kept])

    def cycle(self, period: float) -> Array:
        """From just after one sample to just after the next, for the linearised loop."""
        flow, jump = self.linearised
        return np.asarray(jump @ expm(flow * period))

    def decay_at(self, period: float | None) -> float:
        """The rate of the slowest mode of the linearised loop, or 0 if that is not stable."""
        if period is None:
            poles = np.linalg.eigvals(self.linearised[0])
            slowest, fastest = -poles.real.max(initial=-np.inf), max(np.abs(poles).max(initial=0), self.speed)
            return float(slowest) if _MARGINAL * fastest < slowest < np.inf else 0
        if not np.isfinite(cycle := self.cycle(period)).all():
            return 0
        slowest = -np.log(max(np.abs(np.linalg.eigvals(cycle)).max(), np.exp(-1))) / period
        return float(slowest) if slowest > _MARGINAL * self.speed else 0

    @cached_property
    def decay(self) -> float:
        return self.decay_at(float(self.period) if self.period else None)

    def linear_runs(self) -> Array:
        """Offsets from the centre that the linearised loop comes to from the starts, if it is stable."""
        offsets = (self.started(np.vstack([cloud.points[:260] for cloud in self.starts])) - self.center)[
            :, self.resting
        ]
        step = float(self.period or 0.05 / np.abs(np.linalg.eigvals(self.linearised[0])).max(initial=self.speed))
        runs, cycle = [offsets], self.cycle(step)
        while step * self.decay < 2 and self.decay:
            for _ in range(3):
                runs.append(runs[-1] @ cycle.T)
            step, cycle = 2 * step, cycle @ cycle
        whole = np.zeros((len(runs) * len(offsets), len(self.names)))
        whole[:, self.resting] = np.vstack(runs)
        return whole

    @cached_property
    def speed(self) -> float:
        """A typical rate at which the states move, as a share of their spread."""
        setting, spread = self.setting, self.setting.spread(self.center)
        points = np.tile(self.center, (200, 1))
        points[:, : setting.states] += in_box(-spread, spread, len(points), np.random.default_rng(0))
        speeds = np.linalg.norm(setting.rates(self.sampled(points)) / spread, axis=1) / np.sqrt(setting.states)
        return float(np.nan_to_num(np.nanmedian(speeds))) or 1.0

    @cached_property
    def frame(self) -> Array:
        """z = center + frame·s, such that the runs of the linearised loop about fill the unit ball of s."""
        setting, (flow, jump), rate = self.setting, self.linearised, self.decay or self.speed
        offsets = (self.started(np.vstack([cloud.points for cloud in self.starts])) - self.center)[:, self.resting]
        offsets = offsets[np.isfinite(offsets).all(axis=1)]
        blur = np.zeros(len(self.names))
        blur[: setting.states] = np.maximum(
            setting.spread(self.center) / 3, np.nan_to_num(setting.push(self.center)) / rate
        )
        moment = offsets.T @ offsets / max(len(offsets), 1) + (jump * blur[self.resting] ** 2) @ jump.T
        if self.decay:
            step = float(self.period or 0.1 / max(np.abs(np.linalg.eigvals(flow))))
            moment = moment + rate * step * _summed(self.cycle(step), moment)
        # What the controller holds is tied to the states at a sample, and comes loose from them between samples.
        held = np.array(self.resting) >= setting.states
        own = np.maximum(np.diag(moment), (10 * self.slip[self.resting]) ** 2)
        moment = moment + np.diag(np.where(held, np.where(own > 0, own, 1) / 4, 0))
        scale = np.sqrt(np.diag(moment))
        values, vectors = np.linalg.eigh(moment / np.outer(scale, scale))
        root = scale[:, None] * (vectors * np.sqrt(values.clip(1e-12))) @ vectors.T
        frame = np.zeros((len(self.names), len(self.resting)))
        frame[self.resting] = root * max(np.linalg.norm(np.linalg.solve(root, offsets.T), axis=0).max(initial=0), 1)
        return frame


def _summed(cycle: Array, moment: Array) -> Array:
    """Σ cycleᵏ·moment·cycleᵏᵀ, by doubling, which no choice of units upsets."""
    for _ in range(40):
        moment, cycle = moment + cycle @ moment @ cycle.T, cycle @ cycle
    return moment
