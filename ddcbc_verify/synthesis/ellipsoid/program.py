"""For one setup, the ellipsoid that utilises the least of the sets is a semidefinite program in Π = P⁻¹.

Write x⁺ = G·z + Σ bⱼ·pⱼ + g, with channels |pⱼ| ≤ δⱼ + Σₖ εⱼₖ·|qₖ| and forms q = L·z + Σ mⱼ·pⱼ + a. Then
B⁺ ≤ rate·B + c for some controller if there are μ, ν and c₀ with

    diag(Π_xx, ν) ⪰ [G; L]·Π·[G; L]ᵀ / rate + Σ μⱼ·[bⱼ; mⱼ]·[bⱼ; mⱼ]ᵀ + [g; a]·[g; a]ᵀ / c₀
    S = Π − Σ μⱼ·bⱼ·bⱼᵀ ⪰ 0, over the channels that the controller cannot see (the errors)
    μⱼ = μⱼ₀ + Σₖ μⱼₖ,    c₀ + Σ δⱼ² / μⱼ₀ ≤ c,    Σⱼ εⱼₖ² / μⱼₖ ≤ 1 / νₖ.

The controller is then S_ux·S_xx⁻¹ times the predicted x⁺, so K needs no variables of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddcbc_verify.identification.relaxation import Relaxation
from ddcbc_verify.numerics.cones import Cone, bordered, product_at_least
from ddcbc_verify.numerics.conic import minimise
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.horizon import weights_after
from ddcbc_verify.synthesis.ellipsoid.setup import MARGIN, Design, Setup

_NEGLIGIBLE = 1e-5
_LUMPED = 1e-3
_MAX_SUMMANDS, _MAX_FORMS = 250, 30
_LEAST_CORRELATION_GAP = 1e-6
RATE_MARGIN = 0.005


@dataclass(frozen=True)
class _Unknowns:
    """Each has a first axis that runs over the points at which the program is evaluated."""

    one: Array
    utilisation: Array
    eta: Array
    c: Array
    drift_share: Array
    spread: Array
    on_constants: Array
    constant_shares: Array
    on_summands: Array
    summand_shares: Array
    on_forms: Array
    on_widths: Array
    width_shares: Array


class Program:
    """Scaled so that its numbers are near 1 for a setup like `setup` and an ellipsoid like that of `factor`.

    The scaling and the choice of summands are then fixed, so the cones of nearby setups can be compared.
    """

    def __init__(self, setup: Setup, relaxation: Relaxation, factor: Array, utilisation: float) -> None:
        self.task, self.geometry, self.states = setup.task, setup.task.geometry, setup.task.states
        self.size, self.step_change, self.utilisation = len(setup.center), setup.step_change, utilisation
        self.scale = np.linalg.norm(factor, axis=1)
        self.normals, self.limits = self.geometry.faces(setup.center, factor)
        self.distances = self.limits - self.normals @ setup.center
        self.radii = setup.radii
        self._choose_summands(relaxation, factor)
        boxed = self.size * (self.geometry.vertices is None)
        lengths = (
            (len(self.constants),) * 2 + (len(self.summands[0]),) * 2 + (len(self.forms), boxed, boxed + bool(boxed))
        )
        self.ends = np.cumsum([1, 1, 1, 1, 1, self.size * (self.size + 1) // 2, *lengths])

    def _choose_summands(self, relaxation: Relaxation, factor: Array) -> None:
        """Scale each channel and form by its effect on the state, and leave out those that have none."""
        first = 1 + self.size
        direct = np.linalg.norm(relaxation.successor[:, first:] / self.scale[: self.states, None], axis=0)
        through = (direct @ relaxation.gains)[:, None] * relaxation.forms[:, first:]
        self.effects = np.maximum(np.hypot(direct, np.linalg.norm(through, axis=0)), 1e-200)
        strengths = relaxation.gains * self.effects[:, None] / self.step_change
        self.form_peaks = relaxation.form_peaks(factor)
        harms = strengths * self.form_peaks
        worst = harms.max(axis=0)
        self.kept = (harms > max(_LUMPED, _past_largest(harms, _MAX_SUMMANDS))) & (
            worst > _past_largest(worst, _MAX_FORMS)
        )
        self.forms = np.flatnonzero(self.kept.any(axis=0))
        self.summands = np.nonzero(self.kept[:, self.forms])
        self.form_units = (strengths * self.kept).max(axis=0)[self.forms]
        self.constants = np.flatnonzero(self._constants(relaxation) > _NEGLIGIBLE)
        channels = np.eye(len(direct))
        self.constant_owners, self.summand_owners = channels[self.constants], channels[self.summands[0]]

    def _constants(self, relaxation: Relaxation) -> Array:
        lumped = (relaxation.gains * ~self.kept) @ self.form_peaks
        return np.asarray((relaxation.constants + lumped) * self.effects / self.step_change)

    @property
    def width(self) -> int:
        """The number of unknowns, with the constant 1."""
        return int(self.ends[-1])

    def _unknowns(self, points: Array) -> _Unknowns:
        parts = np.split(points, self.ends[:-1], axis=1)
        spread = np.empty((len(points), self.size, self.size))
        i, j = np.tril_indices(self.size)
        spread[:, i, j] = spread[:, j, i] = parts[5]
        return _Unknowns(*(part[:, 0] for part in parts[:5]), spread, *parts[6:])  # type: ignore[call-arg]

    def cones(self, setup: Setup, relaxation: Relaxation, points: Array) -> list[Cone]:
        """The constraints at `points`, whose rows are values of (1, unknowns)."""
        x = self._unknowns(points)
        return [*self._step(setup, relaxation, x), *self._start(setup, x), self._levels(setup, x)]

    def _step(self, setup: Setup, relaxation: Relaxation, x: _Unknowns) -> list[Cone]:
        n, first, step_change = self.states, 1 + self.size, self.step_change
        rows = np.vstack(
            [
                relaxation.successor / self.scale[:n, None],
                relaxation.forms[self.forms] * step_change * self.form_units[:, None],
            ]
        )
        by_z, by_channel = rows[:, 1:first] * self.scale, rows[:, first:] / self.effects
        weights = self._channel_weights(x)
        matrix = -by_z @ x.spread @ by_z.T / (step_change * (setup.rate - RATE_MARGIN * min(step_change, setup.rate)))
        matrix -= (by_channel * weights[:, None]) @ by_channel.T
        matrix[:, :n, :n] += x.spread[:, :n, :n] / step_change
        matrix[:, n:, n:] += x.on_forms[:, None] * np.eye(len(self.forms))
        channel, form = self.summands
        gains = (
            relaxation.gains[channel, self.forms[form]] * self.effects[channel] / step_change / self.form_units[form]
        )
        spent = x.drift_share + x.constant_shares.sum(axis=1)
        budgets = [x.c - spent, *(x.on_forms - x.summand_shares @ np.eye(len(self.forms))[form]).T]
        cones = [
            bordered(x.drift_share, np.outer(x.one, rows[:, 0] / step_change), matrix),
            product_at_least(
                x.on_constants, x.constant_shares, np.outer(x.one, self._constants(relaxation)[self.constants])
            ),
            product_at_least(x.on_summands, x.summand_shares, gains * x.on_forms[:, form]),
            Cone("nonnegative", np.column_stack(budgets)),
        ]
        if n < self.size and (self.constant_owners[:, -n:].any() or self.summand_owners[:, -n:].any()):
            cones.append(Cone("semidefinite", self._unseen_removed(x)))
        return cones

    def _channel_weights(self, x: _Unknowns) -> Array:
        return x.on_constants @ self.constant_owners + x.on_summands @ self.summand_owners

    def _unseen_removed(self, x: _Unknowns) -> Array:
        matrix, n = x.spread.copy(), np.arange(self.states)
        matrix[:, n, n] -= self.step_change * self._channel_weights(x)[:, -self.states :]
        return matrix

    def _start(self, setup: Setup, x: _Unknowns) -> list[Cone]:
        """The ellipsoid of level eta holds each vertex of the initial set, or else the sum of its box's axes."""
        geometry, identity = self.geometry, np.eye(self.size)
        floor = x.eta[:, None, None] * np.diag((geometry.padding / self.scale).clip(max=0.05) ** 2)
        matrix = x.spread * (1 - _LEAST_CORRELATION_GAP * identity) - floor
        if geometry.vertices is not None:
            corners = np.where(geometry.free, 0, geometry.vertices - setup.center) / self.scale
            return [bordered(x.eta, np.outer(x.one, corner), matrix) for corner in corners]
        shift = np.where(geometry.free, 0, geometry.middle - setup.center) / self.scale
        return [
            bordered(x.width_shares[:, -1], np.outer(x.one, shift), matrix - x.on_widths[:, None] * identity),
            product_at_least(x.on_widths, x.width_shares[:, :-1], np.outer(x.one, geometry.half_widths / self.scale)),
            Cone("nonnegative", (x.eta - x.width_shares.sum(axis=1))[:, None]),
        ]

    def _levels(self, setup: Setup, x: _Unknowns) -> Cone:
        c = (1 + MARGIN) * self.step_change * x.c
        if setup.steps == np.inf:
            last = c / (1 - setup.rate)
        else:
            last = np.column_stack([x.eta, c]) @ weights_after(setup.steps, setup.rate)
        normals = np.vstack([self.normals / self.distances[:, None], np.diag(1 / self.radii)]) * self.scale
        growth = np.concatenate(
            [(self.limits - self.normals @ setup.center) / self.distances, setup.radii / self.radii]
        )
        used = np.einsum("bfj,fj->bf", normals @ x.spread, normals) / self.utilisation
        room = (np.outer(x.utilisation, growth**2) - used) / np.maximum(1, (normals**2).sum(axis=1) / self.utilisation)
        return Cone("nonnegative", np.column_stack([x.one - x.eta, x.one - last, room]))

    def solve(self, cones: list[Cone], further_costs: Sequence[float] = ()) -> Array | None:
        """(1, unknowns) at the least utilisation. The cones may have further unknowns after the program's own."""
        cost = np.concatenate([np.eye(1, self.width - 1)[0], further_costs])
        sides = [cone.values.shape[1] for cone in cones if cone.kind == "semidefinite"]
        factorisation = sum((side**2 / 2) ** 3 for side in sides) + 2 * (self.size**2 / 2) ** 3
        work = 3e-9 * factorisation + 2e-5 * sum(side**2 for side in sides) + 2e-4 * len(cost)
        affordable, self.task.work_left = work <= self.task.work_left, self.task.work_left - work
        if not affordable:
            return None
        found = minimise(cost, cones, tolerance=1e-4, solver=self.task.solver)
        return None if found is None else np.concatenate([[1], found.x])

    def design(self, setup: Setup, point: Array) -> Design | None:
        x, n = self._unknowns(point[None]), self.states
        seen = self._unseen_removed(x)[0] if n < self.size else x.spread[0]  # a closed loop has no input to choose
        if x.utilisation[0] <= 0 or np.linalg.eigvalsh(x.spread[0])[0] <= 0 or np.linalg.eigvalsh(seen[:n, :n])[0] <= 0:
            return None
        feedback = np.linalg.solve(seen[:n, :n], seen[:n, n:]).T * np.outer(self.scale[n:], 1 / self.scale[:n])
        spread = x.spread[0] * np.outer(self.scale, self.scale)
        normals = np.vstack([self.normals / self.distances[:, None], np.diag(1 / self.radii)])
        utilisation = np.einsum("fj,fj->f", normals @ spread, normals).max()
        return Design(setup, spread, feedback, x.eta[0], (1 + MARGIN) * self.step_change * x.c[0], utilisation)


def _past_largest(values: Array, count: int) -> float:
    """A threshold that at most `count` of the values exceed."""
    return float(np.sort(values, axis=None)[-count - 1]) if values.size > count else 0.0
