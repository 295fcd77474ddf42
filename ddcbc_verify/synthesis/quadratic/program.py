"""The convex program in Q = P⁻¹, Y = K·Q, the inverses of the multipliers, and the shift of the operating point.

Every channel p enters by the S-procedure, so that B⁺ ≤ rate·B + c + Σ μ·w² is one matrix inequality.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddcbc_verify.numerics.affine import Affine, Program, symmetric_blocks
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.synthesis.quadratic.design import MARGIN, Choices, Design, Levels, Solved, level_for
from ddcbc_verify.synthesis.quadratic.plant import Channel
from ddcbc_verify.synthesis.quadratic.sets import Limit, Start
from ddcbc_verify.synthesis.quadratic.setting import Setting, misreading, roundoff, setting_for
from ddcbc_verify.synthesis.quadratic.usage import measured, strays

_NEGLIGIBLE = 1e-4
"""A smaller channel is made this large, as a share of what B changes in a step, which bounds its multiplier."""
_THINNEST = 1e-2
"""Of Q in any direction, as a share of the last design's."""
_TIE_BREAK = 2e-3
_BOX_PENALTY = 10.0
FULLEST = 0.97
"""The share of each limit that an enlarged set may take."""


@dataclass(frozen=True, eq=False)
class _Uncertainty:
    """For outputs y and all p, B⁺ ≤ yᵀ·weight⁻¹·y + cost, and the noise's part under rms. Both are affine."""

    weight: Affine
    cost: Affine


def solve(base: Design, choices: Choices, enlarge: bool = False) -> Solved | None:
    """The design near `base` that uses least of the limits, or with `enlarge` the largest that keeps them."""
    if (setting := setting_for(base, choices)) is None:
        return None
    return _Program(setting).solve(enlarge)


class _Program:
    def __init__(self, setting: Setting) -> None:
        self.setting, self.base, self.task = setting, setting.base, setting.base.task
        plant, choices = self.task.plant, setting.choices
        self.rate, self.change = choices.rate(self.task.steps), choices.change(self.task.steps)
        self.order, inputs, self.depth = len(plant.kept), len(plant.inputs), math.sqrt(choices.settled)
        self.slack = MARGIN * self.change
        self.program = program = Program()
        units = np.maximum(self.base.extent, 0.1 * self.task.scale)[plant.inputs]
        self.lift = np.zeros((plant.problem.size, self.order + inputs))
        """From the program's coordinates of (z, u) to ζ − anchor."""
        self.lift[plant.kept, : self.order], self.lift[plant.inputs, self.order :] = self.base.root, np.diag(units)
        self.Q, self.Y = program.symmetric(self.order), program.matrix(inputs, self.order)
        self.spread = symmetric_blocks([[self.Q], [self.Y, program.symmetric(inputs)]])
        self.shift = self.depth * program.matrix(self.order + inputs, 1)
        self.first = Affine.of(self.base.first[:, None])
        self.used, self.excess, self.start, self.c = (program.matrix() for _ in range(4))
        self.c *= choices.settled * self.change
        self.energy: dict[int, tuple[Affine, Affine]] = {}
        """By state, under rms: its part of `weight`, and μ·running²."""
        program.require([self.spread])
        program.at_most(_THINNEST * np.eye(self.order), self.Q)
        program.at_most(0, self.excess)
        program.at_most(0, self.start)
        self.onward = self._uncertainty(setting.closed, self.depth * self.change)
        self._keep_levels(self._step(self._with(setting.slips, self.depth * self.change, self.onward)))
        if self.task.sets.has_first:
            self.first += units[:, None] * program.matrix(inputs, 1)
            program.require([100.0], [(self.first - self.base.first[:, None]) * (1 / units[:, None]), np.eye(inputs)])
        self.opening = self._uncertainty(setting.open, self.change) if self.task.sets.has_first else None
        for start in self.task.sets.starts:
            self._hold(start)

    def solve(self, enlarge: bool) -> Solved | None:
        program, task, plant = self.program, self.task, self.task.plant
        last = FULLEST**2 if enlarge else min(max(self.base.utilisation**2, 1e-2), 1e6)
        for limit in self.setting.limits:
            self._keep(limit, last)
        program.at_most(0, self.used)
        motion = program.matrix()
        program.require([motion], [self.shift * (1 / self.depth), np.eye(self.shift.shape[0])])
        if enlarge:
            inverse = program.symmetric(self.order)
            program.require([self.Q], [np.eye(self.order), inverse])
            program.at_most(self.used, 1)
            program.at_most(self.excess, 0.01)
            cost = inverse.trace() * (1 / self.order) + self.excess
            if self.energy:  # The filter cannot see the energy, so it is free only up to the level.
                reciprocal = program.matrix()
                program.require([self.start], [1.0, reciprocal])
                cost += reciprocal * max(self.base.level, 0.05)
        else:
            cost = self.used + _BOX_PENALTY * self.excess
        # Among equals, prefer a set of the natural size, and above all one on which the terms are nearly linear.
        weights = np.where(np.isin(range(len(task.scale)), plant.boxed) & (not enlarge), 30, 1)
        sizes = self.lift * (np.sqrt(weights) / np.maximum(task.scale, self.base.extent))[:, None]
        cost += _TIE_BREAK * ((sizes @ self.spread @ sizes.T).trace() * (1 / len(sizes)) + 0.1 * motion)
        x = program.minimise(cost)
        try:
            return None if x is None else self._design(x)
        except np.linalg.LinAlgError:
            return None

    def _multiplier(self, columns: Array, unit: float) -> tuple[Affine, Affine]:
        """(s·columns·columnsᵀ, 1/s) for a new s, which is scaled for a cost of about `unit`·‖columns‖."""
        size = float(np.linalg.norm(columns))
        share, cost = self.program.matrix(), self.program.matrix()
        self.program.require([share], [1.0, cost])
        counted = max(size, _NEGLIGIBLE * unit)
        ratio = unit / self.change
        return share * (columns @ columns.T * (counted / size**2 / ratio)), cost * (counted * ratio)

    def _uncertainty(self, channels: Sequence[Channel], unit: float) -> _Uncertainty:
        states = np.eye(len(self.setting.matrix), self.order)
        return self._with(channels, unit, _Uncertainty(states @ self.Q @ states.T * (1 - self.slack), Affine.of(0)))

    def _with(self, channels: Sequence[Channel], unit: float, so_far: _Uncertainty) -> _Uncertainty:
        outputs, weight, cost = np.eye(len(self.setting.matrix)), so_far.weight, so_far.cost
        for channel in channels:
            size = float(np.linalg.norm(channel.columns))
            if channel.rows is not None and outputs[channel.rows].size:
                columns = channel.columns * max(1, math.sqrt(_NEGLIGIBLE * self.change) / (size or 1))
                bound = outputs[channel.rows]
                multiplier = self.program.matrix()
                self.program.at_most(multiplier, 1e6)
                weight += multiplier * (bound.T @ bound - columns @ columns.T)
            elif channel.state is not None:
                if channel.state not in self.energy:
                    self.energy[channel.state] = self._multiplier(channel.columns, unit)
                weight -= self.energy[channel.state][0]
            elif size:
                taken, price = self._multiplier(channel.columns, unit)
                weight, cost = weight - taken, cost + price
        return _Uncertainty(weight, cost)

    def _outputs(self, offset: Affine) -> Affine:
        """At ζ = anchor + offset, with z⁺ measured from the new centre."""
        matrix = self.setting.matrix
        own = np.eye(len(matrix), self.order) @ np.eye(self.order, self.shift.shape[0])
        return matrix[:, 1:] @ offset + matrix[:, :1] - own @ self.shift

    def _step(self, uncertainty: _Uncertainty) -> Affine:
        """Returns the c of B⁺ ≤ rate·B + c + Σ μ·w²."""
        drift, unit = self.program.matrix(), self.depth * math.sqrt(self.change)
        moved = self.setting.matrix[:, 1:] @ self.lift @ self.spread @ np.eye(self.spread.shape[0], self.order)
        at_center = self._outputs(self.lift @ self.shift) * (1 / unit)
        self.program.require([drift], [0, self.Q * self.rate], [at_center, moved, uncertainty.weight])
        return drift * unit**2 + uncertainty.cost

    def _keep_levels(self, c: Affine) -> None:
        """V = B − Σ memory·μ·energy obeys the schedule, and B is at most V + Σ memory·μ·running²."""
        program, rate, steps, memory = self.program, self.rate, self.task.steps, self.task.plant.memory
        stored = sum((cost * memory[state] for state, (_, cost) in self.energy.items()), Affine.of(0))
        for state, (_, cost) in self.energy.items():
            c += cost * max(1 - (1 - rate) * memory[state], 0)
        unit = 1 / (self.depth**2 * self.change)
        program.at_most(c * unit + _NEGLIGIBLE, self.c * unit)
        program.at_most(self.start + stored, 1)
        if steps == math.inf:
            program.at_most((self.c * (1 / (1 - rate)) + stored) * self.depth**-2, 1)
        else:
            total = steps if rate == 1 else math.expm1(steps * math.log(rate)) / (rate - 1)
            program.at_most(self.start * rate**steps + self.c * total + stored, 1)

    def _hold(self, start: Start) -> None:
        """The start is in the set, or with `first` its first step lands there."""
        setting, kept, anchor = self.setting, self.task.plant.kept, self.base.center
        middle = start.free @ self.first + (start.middle - anchor)[:, None]
        middle *= ~np.isin(range(len(anchor)), self.task.plant.unseen)[:, None]
        if self.opening is None:
            into: Array = np.linalg.inv(self.base.root).astype(float) @ np.eye(len(anchor))[kept]
            offset = into @ middle - np.eye(self.order, self.shift.shape[0]) @ self.shift
            weight, cost, level = self.Q * (1 - MARGIN), Affine.of(0), self.start
            generators = start.generators
        else:
            into, offset = setting.matrix[:, 1:], self._outputs(middle)
            weight, cost = self.opening.weight, self.opening.cost
            constant = self.task.steps == math.inf and self.task.plant.problem.reach is None
            level = (self.start if constant else self.start * self.rate + self.c) * (1 - 2 * self.slack)
            generators = [*start.generators, *(start.free * setting.slip).T[:, :, None]]
            self._keep_first(start, generators)
        for columns in (into @ generator for generator in generators):
            if columns.any():
                taken, price = self._multiplier(columns, self.change)
                weight, cost = weight - taken, cost + price
        self.program.require([level - cost], [offset, weight])

    def _keep_first(self, start: Start, generators: Sequence[Array]) -> None:
        point = start.free @ self.first + start.middle[:, None]
        for limit in (limit for limit in self.setting.limits if (limit.rows @ start.free).any()):
            unit = 1 / limit.room(self.base.center)
            room = limit.bound - sum(np.linalg.norm(limit.rows @ generator, 2) for generator in generators)
            if limit.kind != "target" and limit.middle is None:
                self.program.at_most(limit.rows @ point * unit, room * unit - 1e-3)
            elif limit.kind != "target" and limit.middle is not None:
                offset, radius = limit.rows @ (point - limit.middle[:, None]), room - 1e-3
                self.program.require([radius], [offset, radius * np.eye(len(limit.rows))])

    def _keep(self, limit: Limit, last: float) -> None:
        """extent² ≤ share·room², with the square of the room replaced by its tangent in the shift."""
        program, center = self.program, self.base.center
        whole, stray = limit.room(center), strays(limit, self.task.plant, self.setting.wobble)
        room = max(whole - stray, 0.05 * whole)
        rows = limit.rows @ self.lift / room
        if limit.middle is None:
            closer = rows @ self.shift
        else:
            distance, offset = program.matrix(), limit.rows @ (center - limit.middle)[:, None] / room
            program.require([distance], [rows @ self.shift + offset, distance * np.eye(len(rows))])
            closer = distance - np.linalg.norm(offset)
        program.at_most(closer, 0.45)
        extent = rows @ self.spread @ rows.T * level_for(limit, self.task, self.setting.choices)
        share = self.excess + FULLEST**2 if limit.kind == "box" else self.used
        program.at_most(extent * (1 if limit.kind == "box" else 1 / last), (share - 2 * closer) * np.eye(len(rows)))

    def _design(self, x: Array) -> Solved:
        setting, base, plant, order = self.setting, self.base, self.task.plant, self.order
        Q, shift = self.Q.at(x), (self.lift @ self.shift).at(x)[:, 0]
        gain = self.lift[plant.inputs, order:] @ np.linalg.solve(Q, self.Y.at(x).T).T @ np.linalg.inv(base.root)
        weights = np.zeros(len(plant.memory))
        for state, (_, cost) in self.energy.items():
            weights[state] = cost.at(x).item() * plant.memory[state] / plant.noise[state] ** 2
        outputs = np.hstack([self._outputs(self.lift @ self.shift).at(x), setting.matrix[:, 1:]])

        onward = self.onward
        if setting.cancellation.any():  # Other inputs do not cancel, so they need multipliers of their own.
            onward = self._uncertainty(setting.open, self.change)
            x = np.pad(x, (0, self.program.count - len(x)), constant_values=1)

        def bound(uncertainty: _Uncertainty | None) -> Array | None:
            if uncertainty is None:
                return None
            weight = uncertainty.weight.at(x)
            weight[:order, :order] += self.slack / 2 * Q
            if np.linalg.eigvalsh(weight)[0] <= 0:
                return None
            form = outputs.T @ np.linalg.solve(weight, outputs)
            form[0, 0] += uncertainty.cost.at(x).item()
            return np.asarray(form)

        design = Solved(
            self.task,
            setting.choices,
            base.center + shift,
            base.root @ np.linalg.cholesky(Q),
            gain,
            self.first.at(x)[:, 0] if self.opening else (base.center + shift)[plant.inputs],
            levels=Levels(self.start.at(x).item(), self.c.at(x).item(), weights),
            anchor=base.center,
            linearised=setting.linearised,
            cancellation=setting.cancellation,
            rounding=setting.rounding,
            onward=bound(onward),
            opening=bound(self.opening),
        )
        design = measured(design, setting.wobble, setting.limits)
        needed = misreading(design) / (setting.slip - setting.rounding - plant.tolerance + 1e-300)
        rough = roundoff(design, setting.cancellation, setting.choices.roundoff) / (setting.rounding + 1e-300)
        return replace(design, overflow=max(design.used("box"), *needed, *rough, 0))
