"""The form of the laws that are sought, and the equilibria that they may aim at."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.optimize import least_squares

from ddcbc_verify.core.expressions import Apply, Node, Number, Variable
from ddcbc_verify.numerics.batches import Functions
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.numerics.sampling import sample
from ddcbc_verify.synthesis.polytopes.loop import Loop
from ddcbc_verify.synthesis.polytopes.runs import Room


@dataclass(frozen=True)
class Rest:
    """An equilibrium, and the plant's slopes there."""

    z: Array
    inputs: Array
    A: Array
    B: Array


def input_scale(loop: Loop) -> Array:
    """Half of each input's range, but no more than would overpower the plant's own motion many times."""
    z = loop.entries(24)
    inputs, half = loop.law(z), (loop.high - loop.low) / 2
    sizes = np.where(np.isfinite(half), half, 1)
    still = loop.step(z, inputs)
    effects = [np.abs(loop.step(z, inputs + 1e-3 * move) - still) / loop.scale for move in np.diag(sizes)]
    authority = 1e3 * np.nan_to_num(effects).max(axis=(1, 2)) / sizes
    drift = np.nan_to_num(np.abs(still - z) / loop.scale).max() or 0.1
    return np.asarray(np.where(authority > 0, np.minimum(half, 10 * drift / authority), sizes))


def rests(room: Room) -> list[Rest]:
    """Near the middle of the initial set, or of the target, and near some other points."""
    loop, sizes, random = room.loop, input_scale(room.loop), np.random.default_rng(0)
    size, aims = loop.size, room.middle + loop.scale * random.uniform(-0.6, 0.6, (6, loop.size))
    aims[0] = room.middle
    problem = loop.problem
    if problem.reach and (points := sample(problem.reach, problem.names, 200, random)) is not None:
        named = np.isin(loop.names, list(problem.reach.named(problem.names)))
        aims = np.where(named, points.mean(axis=0)[loop.places], aims[:2])
    usual, units = loop.law(room.middle), np.concatenate([loop.scale, sizes])
    found: list[Rest] = []

    def motion(at: Array) -> Array:
        return (loop.step(at[..., :size], at[..., size:]) - at[..., :size]) / loop.scale

    def slopes(at: Array) -> Array:
        moves = np.diag(1e-5 * units)
        return np.asarray(np.nan_to_num(motion(at + moves) - motion(at - moves)).T / 2e-5)

    for aim in aims:
        origin = np.concatenate([aim, usual])
        rates = np.maximum(np.linalg.norm(slopes(origin), axis=1), 1e-12)
        pull = np.repeat([1e-3, 1e-5], [size, len(sizes)])
        ends = [np.concatenate([np.full(size, sign * np.inf), (end - usual) / sizes]) for sign, end in
                ((-1, loop.low), (1, loop.high))]  # fmt: skip
        with suppress(ValueError):
            shift = least_squares(
                lambda v, o=origin, r=rates, p=pull: np.concatenate([motion(o + v * units) / r, p * v]),
                np.zeros(len(units)), bounds=ends, max_nfev=40, gtol=1e-14,
            ).x  # fmt: skip
            at = origin + shift * units
            if all(np.abs((at[:size] - rest.z) / loop.scale).max() > 0.05 for rest in found):
                matrix = slopes(at) * loop.scale[:, None] / units
                found.append(Rest(at[:size], at[size:], np.eye(size) + matrix[:, :size], matrix[:, size:]))
    return found


class Family:
    """u = sat(max(floor, min(main, ceiling))), where each of the three is linear in 1, z and some of the plant's terms.

    A member has its gains by (row, feature, input), in units of the scales. With one row there is only `main`.
    """

    def __init__(self, loop: Loop, center: Array, terms: list[Node]) -> None:
        self.loop, self.center, self.terms, self.sizes = loop, center, terms, input_scale(loop)
        self._terms = Functions(terms)
        # A term counts by what is left of it beyond its tangent, so that its gain does not disturb the others.
        self._at_center, self._tangents = self._values(center), np.nan_to_num(loop.slopes(self._values, center))
        self._spans = np.ones(len(terms))
        self.probes = center + loop.scale * np.random.default_rng(0).uniform(-1, 1, (200, loop.size))
        self._spans = np.nan_to_num(np.abs(self.features(self.probes)[:, 1 + loop.size :])).max(axis=0) + 1e-300

    def _values(self, z: Array) -> Array:
        return self._terms(self.loop.lifted(z))

    def features(self, z: Array) -> Array:
        parts = [np.ones((*z.shape[:-1], 1)), (z - self.center) / self.loop.scale]
        if self.terms:
            parts.append((self._values(z) - self._at_center - (z - self.center) @ self._tangents.T) / self._spans)
        return np.concatenate(parts, axis=-1)

    def inputs(self, members: Array, z: Array) -> Array:
        """`z` goes by (member, run, entry)."""
        rows = self.features(z)[:, None] @ members
        wanted = rows[:, 0] if members.shape[1] == 1 else np.maximum(rows[:, 1], np.minimum(rows[:, 0], rows[:, 2]))
        return np.asarray(np.minimum(np.maximum(wanted * self.sizes, self.loop.low), self.loop.high))

    def trees(self, member: Array) -> list[Node]:
        loop, problem, laws = self.loop, self.loop.problem, []
        bounds = problem.input_set.bounds[loop.inputs]
        for i, (low, high) in enumerate(bounds):
            main, *guards = (self._affine(row[:, i] * self.sizes[i], 1e-5 * self.sizes[i]) for row in member)
            law = Apply("max", (guards[0], Apply("min", (main, guards[1])))) if guards else main
            inset = problem.tolerance[i] if problem.tolerance else Fraction(0)
            law = law if high is None else Apply("min", (Number(high - inset), law))
            laws.append(law if low is None else Apply("max", (Number(low + inset), law)))
        return laws

    def _affine(self, gains: Array, tolerance: float) -> Node:
        loop, size = self.loop, self.loop.size
        fine = tolerance * (1e-3 if loop.problem.reach else 1)
        on_terms = [*map(within, (gains[1 + size :] / self._spans).tolist(), (tolerance / self._spans).tolist())]
        slopes = gains[1 : 1 + size] / loop.scale - np.array(on_terms, float) @ self._tangents
        on_z = [*map(within, slopes.tolist(), (100 * tolerance / loop.scale).tolist())]
        offset = gains[0] - np.array(on_z, float) @ self.center - np.array(on_terms, float) @ self._at_center
        factors = [*map(Variable, loop.places.tolist()), *self.terms]
        parts: list[Node] = [Apply("*", (Number(k), f)) for k, f in zip(on_z + on_terms, factors, strict=True) if k]
        if (constant := within(float(offset), fine)) or not parts:
            parts.append(Number(constant))
        return Apply("+", tuple(parts)) if parts[1:] else parts[0]
