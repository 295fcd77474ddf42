"""Ellipsoids for many states, from Riccati and Lyapunov equations at the cube of the size a round.

Π solves Π = G·Π·Gᵀ / rate + W, where G is the closed loop and W holds the channels of `program` and a diagonal
that makes room for the initial set. The controller is the one that minimises a weighted sum of the utilisations on the
limits. Each round raises the weights of the worst limits and shares out W anew.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddcbc_verify.identification.relaxation import Relaxation
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.horizon import weights_after
from ddcbc_verify.synthesis.ellipsoid.descent import tidy_rate
from ddcbc_verify.synthesis.ellipsoid.program import RATE_MARGIN
from ddcbc_verify.synthesis.ellipsoid.setup import MARGIN, Design, Setup, Task
from ddcbc_verify.synthesis.ellipsoid.starts import operating_points, tangent_setup

_ROUNDS = 14
_TARGET_UTILISATION = 0.8


def riccati_designs(task: Task, *, finite: bool = False) -> Iterator[Design]:
    """The best design at each of several rates, which move either way for as long as that pays."""
    center = next(operating_points(task), None)
    if center is None:
        return
    setup = tangent_setup(task, center)
    speed, bounded = 1 - setup.rate, False
    for factors in [(-0.1, -0.4, -1.5, -6, -20)] if finite else [(1, 2, 4, 8, 16), (0.4, 0.1, 0.02)]:
        least = np.inf
        for factor in factors:
            rate = tidy_rate(max(1 - factor * speed, 0.2))
            steps = max(1, 1 / abs(1 - rate)) if finite else np.inf
            with np.errstate(all="ignore"):
                design = _Reweighting(replace(setup, rate=rate, steps=steps), bounded).best()
            if design is None:
                continue
            yield design
            setup, bounded = replace(setup, plants=design.setup.plants), True
            if design.utilisation > least and not finite:
                break
            least = design.utilisation


class _Reweighting:
    """Works in units of the natural sizes. Unless the plants are `bounded` already, that is done on the way."""

    def __init__(self, setup: Setup, bounded: bool) -> None:
        self.bounded = bounded
        self.setup, self.geometry, self.states = setup, setup.task.geometry, setup.task.states
        self.scale, self.size = self.geometry.scale, len(setup.center)
        self.boxed = setup.task.boxed
        self.room, self.factor = setup.radii, np.diag(self.scale)
        self.widths = np.maximum(self.geometry.half_widths, self.geometry.padding) / self.scale
        self.shift = np.where(self.geometry.free, 0, self.geometry.middle - setup.center) / self.scale
        self.filling = self.widths.max() ** 2 * np.ones(self.size)
        self.weights: Array | None = None

    def best(self) -> Design | None:
        best = None
        for count in range(_ROUNDS):
            try:
                design = self._round()
            except np.linalg.LinAlgError:
                break
            if design is None:
                break
            if not self.setup.tangent and (best is None or design.utilisation < best.utilisation):
                best = design
                if best.utilisation < _TARGET_UTILISATION:
                    break
            self.factor = design.factor / np.sqrt(max(design.utilisation, 1))
            radii = np.where(self.boxed, np.minimum(self.room, 1.15 * design.extent), self.room)
            radii = radii if self.setup.tangent else np.sqrt(radii * np.minimum(radii, self.setup.radii * 1.3))
            self.setup = replace(self.setup, radii=radii, tangent=count < 2)
            if count == 2 and not self.bounded:
                self.setup = self.setup.with_plants_near(self.factor, negligible=0.3)
        return best

    def _round(self) -> Design | None:
        setup, n, scale = self.setup, self.states, self.scale
        if (relaxation := setup.relaxation) is None:
            return None
        rate = setup.rate - 4 * RATE_MARGIN * min(setup.step_change, setup.rate)
        rows = relaxation.successor / scale[:n, None]
        plant = rows[:, 1 : 1 + self.size] * scale / np.sqrt(rate)
        normals, limits = self.geometry.faces(setup.center, self.factor)
        normals = np.vstack([normals / (limits - normals @ setup.center)[:, None], np.diag(1 / self.room)]) * scale
        self.weights = np.ones(len(normals)) if self.weights is None else self.weights
        cost, feedback = _regulator(plant, (normals.T * self.weights) @ normals)
        lift = np.vstack([np.eye(n), feedback])

        # The drift and the residuals are seen by the controller, and the errors are not.
        bounds = _channel_peaks(relaxation, self.factor)
        pushes = np.column_stack([rows[:, 0], rows[:, 1 + self.size :] * bounds])
        pushes = np.vstack([pushes, feedback @ pushes * (np.arange(pushes.shape[1]) < pushes.shape[1] - n)])
        harms = np.sqrt(np.einsum("ij,ij->j", cost @ pushes, pushes)) + 1e-100
        c = setup.step_change if setup.steps == np.inf else 0.3 / weights_after(setup.steps, setup.rate)[1]
        eta = 1 if setup.steps == np.inf else 0.7 / weights_after(setup.steps, setup.rate)[0]
        disturbed = _lyapunov(lift @ plant, (pushes * harms.sum() / harms) @ pushes.T * (1 + MARGIN) / c)
        filled = _lyapunov(lift @ plant, np.diag(self.filling))

        # Shrinking `filled` to the share s raises B at the start by at most 1 / s.
        share = self._start(filled)[0] / min(eta, 1)
        spread = disturbed + share * filled
        self._refill(lift @ plant, spread, cost)
        utilisations = np.einsum("fj,fj->f", normals @ spread, normals)
        self.weights *= np.maximum(utilisations / utilisations.max(), 0.05)
        self.weights = np.maximum(self.weights / self.weights.max(), 1e-4)
        spread *= np.outer(scale, scale)
        utilisation = max(utilisations.max(), 0 if setup.tangent else (np.diag(spread) / setup.radii**2).max())
        feedback = feedback * np.outer(scale[n:], 1 / scale[:n])
        return Design(setup, spread, feedback, min(eta, 1), c, utilisation) if np.isfinite(utilisation) else None

    def _start(self, spread: Array) -> tuple[float, Array]:
        """A bound of B on the initial set's box, and the second moments of the corners that come closest to it."""
        axes = np.column_stack([np.diag(self.widths), self.shift])
        gram = axes.T @ np.linalg.solve(spread, axes)
        shares = np.abs(gram).sum(axis=1) + 1e-100
        for _ in range(4):
            values, vectors = np.linalg.eigh(gram / np.sqrt(np.outer(shares, shares)))
            moments = (vectors * (values.clip(0) / values[-1]) ** 8) @ vectors.T
            bound = values[-1] * shares.sum()
            lengths = np.sqrt(np.diag(moments) + 1e-100)
            shares = shares * (lengths**2 / shares / (lengths**2 / shares).max() + 1e-3) ** (1 / 9)
        return float(bound), axes @ (moments / np.outer(lengths, lengths)) @ axes.T

    def _refill(self, loop: Array, spread: Array, cost: Array) -> None:
        """More of the diagonal goes where it lowers B at the start most, for the utilisation that it adds."""
        inverse = np.linalg.inv(spread)
        benefits = np.diag(_lyapunov(loop.T, inverse @ self._start(spread)[1] @ inverse)) / np.diag(cost)
        self.filling *= np.sqrt(benefits / benefits.max()).clip(0.1)
        self.filling = np.maximum(self.filling / self.filling.max(), 1e-8)


def _channel_peaks(relaxation: Relaxation, factor: Array) -> Array:
    """On a little more than the ellipsoid of `factor`, where the forms do not all peak at one point.

    By Cauchy–Schwarz, Σ gain·|form| ≤ √(Σ gain·peak · Σ gain·form² / peak). Power iteration finds the most of that.
    """
    peaks, gains = relaxation.form_peaks(factor), relaxation.gains
    by_z = 1.2 * relaxation.forms[:, 1 : 1 + len(factor)] @ factor
    weights = gains / np.maximum(peaks, 1e-300)
    points = np.random.default_rng(0).normal(size=(len(gains), len(factor)))
    for _ in range(20):
        points = (points @ by_z.T * weights) @ by_z
        points /= np.linalg.norm(points, axis=1, keepdims=True) + 1e-300
    moving = np.sqrt(((points @ by_z.T) ** 2 * weights).sum(axis=1))
    fixed = np.sqrt(weights @ (peaks - np.linalg.norm(by_z, axis=1)) ** 2)
    return np.asarray(relaxation.constants + np.sqrt(gains @ peaks) * (moving + fixed))


def _regulator(plant: Array, weights: Array) -> tuple[Array, Array]:
    """(X, L): the cost to go Σ zᵀ·weights·z is zᵀ·X·z under u⁺ = L·x⁺, for x⁺ = plant·z. By doubling."""
    n = len(plant)
    direct = np.linalg.solve(weights[n:, n:], weights[n:, :n])
    a = plant[:, :n] - plant[:, n:] @ direct
    g = plant[:, n:] @ np.linalg.solve(weights[n:, n:], plant[:, n:].T)
    h = weights[:n, :n] - weights[:n, n:] @ direct
    for _ in range(40):
        solved = np.linalg.solve(np.eye(n) + g @ h, np.hstack([a, g]))
        a, g, h = a @ solved[:, :n], g + a @ solved[:, n:] @ a.T, h + a.T @ h @ solved[:, :n]
        if np.abs(a).max() < 1e-9:
            cost = weights + plant.T @ (h + h.T) / 2 @ plant
            return cost, np.asarray(-np.linalg.solve(cost[n:, n:], cost[n:, :n]))
    raise np.linalg.LinAlgError("the plant cannot be made to contract at this rate")


def _lyapunov(loop: Array, source: Array) -> Array:
    """Σ loopᵏ·source·(loopᵀ)ᵏ, by doubling."""
    for _ in range(40):
        source, loop = source + loop @ source @ loop.T, loop @ loop
        if np.abs(loop).max() < 1e-9:
            return (source + source.T) / 2
    raise np.linalg.LinAlgError("the closed loop does not contract")
