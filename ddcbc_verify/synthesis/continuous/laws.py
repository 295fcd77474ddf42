"""Linear laws around an equilibrium, cut to the input limits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.linalg import expm, solve_continuous_are, solve_discrete_are

from ddcbc_verify.core.expressions import Apply, Node, Number, Variable
from ddcbc_verify.core.numbers import exact, rounded
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.synthesis.continuous.equilibria import Rest
from ddcbc_verify.synthesis.continuous.loops import Loop
from ddcbc_verify.synthesis.continuous.setting import Setting
from ddcbc_verify.synthesis.proposals import expression_of
from ddcbc_verify.verification.code_errors import with_rounding
from ddcbc_verify.verification.precision import DOUBLE, SINGLE
from ddcbc_verify.verification.ranges import Box

_EFFORTS = (1, 0.25, 4, 16, 0.05, 64, 0.005)
"""Multiples of the inputs' natural sizes, in the order in which they are tried."""
_FINEST = 3e-4
"""Single precision is allowed for if the target is at least this share of the runs' spread."""


@dataclass(frozen=True, eq=False)
class Design:
    """Laws u = u* + gains·(x − x*) for one equilibrium. Gains are kept in units of `sizes` per `spread`."""

    setting: Setting
    rest: Rest

    @cached_property
    def spread(self) -> Array:
        return self.setting.spread(self.rest[0])

    @cached_property
    def steered(self) -> list[int]:
        return [state for state in range(self.setting.states) if state not in self.rest[1]]

    @cached_property
    def _linearised(self) -> tuple[Array, Array]:
        slopes, spread = self.setting.jacobian(self.rest[0])[self.steered], self.spread[self.steered]
        return slopes[:, self.steered] * spread / spread[:, None], slopes[:, self.setting.inputs] / spread[:, None]

    @cached_property
    def _room(self) -> Array:
        setting, inputs = self.setting, self.rest[0][self.setting.inputs]
        return np.asarray(np.minimum(setting.input_high - inputs, inputs - setting.input_low) - setting.tolerance)

    @cached_property
    def rate(self) -> float:
        """The plant's own rate, or if it has none, what the limits, the period or its nonlinear terms suggest."""
        drift, drive = self._linearised
        poles = np.linalg.eigvals(drift)
        moving = np.abs(poles)[np.abs(poles) > 1e-4 * np.abs(drift).max()]
        if len(moving):
            return float(max(np.quantile(moving, 0.5, method="lower"), poles.real.max()))
        pushes = [np.abs(drive * np.where(np.isfinite(self._room), self._room, 0)).max(), np.abs(drift).max()]
        period = self.setting.problem.period
        return float(np.exp(np.mean(np.log([p for p in pushes if p] or [0.1 / float(period or 0.1)]))))

    @cached_property
    def sizes(self) -> Array:
        """Of each input: what moves the states by their spread at the plant's rate, or its room if that is less."""
        drift, drive = self._linearised
        shift = self.rate + max(np.linalg.eigvals(drift).real.max(), 0)
        effects = np.linalg.norm(np.linalg.solve(shift * np.eye(len(drift)) - drift, drive), axis=0)
        return np.asarray(np.minimum(1 / np.where(effects > 0, effects, 1), self._room.clip(1e-300)))

    def regulators(self, period: Fraction | None) -> Iterator[Array]:
        """Optimal for quadratic costs, with the states weighed by their spread and then by their room."""
        low, high = self.setting.box(self.setting.problem.state_set)
        center = self.rest[0][: self.setting.states]
        tight = (self.spread / np.minimum(high - center, center - low))[self.steered]
        weightings = [np.ones(len(tight))]
        if tight.max() > 1.5 * tight.min():
            weightings.append((tight / tight.max()).clip(0.1))
        for effort in _EFFORTS:
            for weights in weightings:
                if (gains := self._regulator(np.diag(weights * effort) ** 2, period)) is not None:
                    yield gains

    def _regulator(self, cost: Array, period: Fraction | None) -> Array | None:
        drift, drive = self._linearised[0] / self.rate, self._linearised[1] * self.sizes / self.rate
        states, inputs = drive.shape
        # A mode that no input moves, and that only nonlinear terms damp, leaves no solution without a leak.
        for leak in (0, 1e-3):
            leaky = drift - leak * np.eye(states)
            try:
                if period is None:
                    return np.asarray(-drive.T @ solve_continuous_are(leaky, drive, cost, np.eye(inputs)))
                held = expm(
                    np.block([[leaky, drive], [np.zeros((inputs, states + inputs))]]) * float(period) * self.rate
                )
                a, b = held[:states, :states], held[:states, states:]
                value = solve_discrete_are(a, b, cost, np.eye(inputs))
                return np.asarray(-np.linalg.solve(np.eye(inputs) + b.T @ value @ b, b.T @ value @ a))
            except (np.linalg.LinAlgError, ValueError):
                continue
        return None

    def loop(self, gains: Array, period: Fraction | None, *, saturated: bool = True) -> Loop:
        setting, problem, (center, drifting) = self.setting, self.setting.problem, self.rest
        laws = []
        for row, (line, size) in enumerate(zip(gains, self.sizes, strict=True)):
            least = 1e-3 * np.abs(line).max() * size
            slopes = {
                state: within(float(gain * size / self.spread[state]), float(least / self.spread[state]))
                for state, gain in zip(self.steered, line, strict=True)
            }
            offset = exact(center[setting.states + row]) - sum(k * exact(center[i]) for i, k in slopes.items())
            laws.append(self._cut(_affine(offset, slopes), row) if saturated else _affine(offset, slopes))
        bounded = any(region.named(problem.names) & set(problem.inputs) for region in problem.initial_sets)
        controller = Controller(
            tuple(expression_of(law, problem.names) for law in laws),
            (Fraction(0),) * len(laws),
            first=tuple(map(exact, center[setting.inputs])) if bounded else None,
        )
        return Loop(setting, controller, period, center, drifting)

    def _cut(self, law: Node, row: int) -> Node:
        problem = self.setting.problem
        low, high = problem.input_set.bounds[self.setting.states + row]
        tolerance = problem.tolerance[row] if problem.tolerance else 0
        law = law if high is None else Apply("min", (Number(high - tolerance), law))
        return law if low is None else Apply("max", (Number(low + tolerance), law))


def with_roundoff(loop: Loop) -> Loop:
    """With room for the roundoff of the controller's code, wherever the runs are likely to go."""
    setting, problem = loop.setting, loop.setting.problem
    reach = 3 * np.linalg.norm(loop.frame, axis=1)
    reach[: setting.states] = np.maximum(reach[: setting.states], 3 * setting.spread(loop.center))
    ends = zip(loop.names, loop.center - reach, loop.center + reach, strict=True)
    ranges: Box = {name: (rounded(low, 6, -1), rounded(high, 6, +1)) for name, low, high in ends}
    low, high = setting.box(problem.reach)
    coarse = ((high - low) > _FINEST * (reach + np.abs(loop.center))[: setting.states]).all()
    return replace(loop, controller=with_rounding(problem, loop.controller, ranges, SINGLE if coarse else DOUBLE))


def _affine(offset: Fraction, slopes: dict[int, Fraction]) -> Node:
    parts: list[Node] = [Number(offset)] * bool(offset)
    parts += [Apply("*", (Number(gain), Variable(state))) for state, gain in slopes.items() if gain]
    return Apply("+", tuple(parts)) if parts[1:] else parts[0] if parts else Number(offset)
