"""How much room each obligation has, as a share of gamma. These are estimates: no verdict rests on them."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ddcbc_verify.core.claim import INFINITE, Claim
from ddcbc_verify.numerics.closed_loop import ClosedLoop
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.horizon import weights_after
from ddcbc_verify.outputs.report.ellipsoid.scene import Scene

_SAMPLES = 600
_ROUNDS = 12
_MOST_NOISES = 8
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Margin:
    """`share` is negative where the obligation fails. `positive` has none."""

    share: float | None
    basis: str


def margins(scene: Scene) -> dict[str, Margin]:
    """By obligation, leaving out those that have nothing to measure."""
    claim, barrier = scene.result.claim, scene.barrier
    if claim is None or barrier is None:
        return {}
    eta, gamma = float(claim.eta), float(claim.gamma)
    found = {"positive": Margin(None, f"least eigenvalue {_least_eigenvalue(scene, barrier.P):.3g}")}

    def note(name: str, room: float, basis: str) -> None:
        share = 0.0 if abs(room) < _ROUNDING * gamma else np.float64(room) / gamma
        if np.isfinite(share):
            found[name] = Margin(float(share), basis)

    if len(scene.starts):
        largest = float(barrier(scene.starts[0]))
        note("initial", eta - largest, f"largest B found: {largest:.6g}")
    for limit in reversed(scene.limits):
        least = gamma * np.square(max(limit.distance, 0))
        note(limit.kind, least - gamma, f"least B: {least:.6g}")
    if scene.loop and scene.factor is not None:
        note(
            "step",
            _least_step_margin(scene.loop, scene.factor),
            f"sampled on {'the model' if scene.loop.on_model else 'one plant'}",
        )
    peak = max(eta, _limit_of_bound(claim) if claim.horizon == INFINITE else bound_after(claim, claim.horizon))
    note("horizon", gamma - peak, f"highest bound: {peak:.6g}")
    for obligation in scene.result.obligations:
        if (point := obligation.counterexample) and obligation.name != "positive":
            note(obligation.name, -float(abs(point.left - point.right)), "at the counterexample")
    return found


def _least_eigenvalue(scene: Scene, matrix: Array) -> float:
    """From the inverse where there is one, since variables in very different units would drown it in rounding."""
    if scene.factor is None or scene.result.claim is None:
        return float(np.linalg.eigvalsh(matrix)[0])
    return float(float(scene.result.claim.gamma) / np.linalg.norm(scene.factor, 2) ** 2)


def bound_after(claim: Claim, steps: float) -> float:
    """bₖ, where b₀ = eta and bₖ₊₁ = rate·bₖ + c."""
    rate = float(claim.rate)
    of_eta, of_c = weights_after(steps, rate) if rate > 0 else (steps < 1, steps >= 1)
    return of_eta * float(claim.eta) + of_c * float(claim.c)


def _limit_of_bound(claim: Claim) -> float:
    if claim.rate * claim.eta + claim.c <= claim.eta:
        return float(claim.eta)
    return float(claim.c / (1 - claim.rate)) if claim.rate < 1 else np.inf


def step_margin(loop: ClosedLoop, points: Array) -> Array:
    """rate·B + c − B⁺ at the worst corner of the noise's box or, if it has too many, at a locally worst one."""
    barrier, quiet = loop.barrier, loop.successor(points)
    noise = np.concatenate([loop.noise, np.zeros(len(loop.problem.inputs))])
    if np.count_nonzero(noise) <= _MOST_NOISES:
        corners = np.array(list(product(*(sorted({-bound, bound}) for bound in noise))))
        increments = 2 * (quiet - barrier.center) @ barrier.P @ corners.T + barrier(barrier.center + corners)
        following = quiet + corners[increments.argmax(axis=-1)]
    else:
        following = quiet
        for _ in range(3):
            following = quiet + np.copysign(noise, (following - barrier.center) @ barrier.P)
    return float(loop.claim.rate) * barrier(points) + float(loop.claim.c) - barrier(following)


def _least_step_margin(loop: ClosedLoop, factor: Array) -> float:
    """A random search of the unit ball that narrows around its best point."""
    random, best = np.random.default_rng(0), np.zeros(len(factor))
    for attempt in range(_ROUNDS):
        moves = random.normal(size=(_SAMPLES, len(best)))
        moves *= random.random((_SAMPLES, 1)) / np.linalg.norm(moves, axis=1, keepdims=True)
        points = np.vstack([best, best + 1.2 * 0.7**attempt * moves])
        points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1)
        values = np.nan_to_num(step_margin(loop, loop.barrier.center + points @ factor.T), nan=np.inf)
        best = points[values.argmin()]
    return float(step_margin(loop, loop.barrier.center + factor @ best))
