"""One ellipsoid and one step of its gain, as dense matrices. `simulator` runs any closed loop over time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.evaluate import Array, evaluate, evaluate_all
from ddcbc_verify.numerics.polyhedra import Polyhedron

_ASCENT_ROUNDS = 20


@contextmanager
def in_doubles() -> Iterator[None]:
    """A run may diverge in silence, but a certificate whose own numbers overflow is refused."""
    try:
        with np.errstate(all="ignore"):
            yield
    except OverflowError:
        raise InvalidInput("the numbers are too large for double precision") from None


@dataclass(frozen=True, eq=False)
class Quadratic:
    """B(ζ) = (ζ − center)ᵀ P (ζ − center), with P symmetric."""

    center: Array
    P: Array

    @classmethod
    def of(cls, claim: Claim) -> "Quadratic":
        matrix = np.array(claim.P, float)
        return cls(np.array(claim.center, float), matrix / 2 + matrix.T / 2)

    def __call__(self, points: Array) -> Array:
        z = points - self.center
        return np.asarray(((z @ self.P) * z).sum(axis=-1))

    def starts(self, region: Region, count: int, random: np.random.Generator) -> Array:
        """Points of `region`. Every other one is on its border, and the first is where B is locally largest."""
        polyhedron = Polyhedron(region)
        if (inner := polyhedron.inner_point()) is None:
            raise InvalidInput("no point of the initial set is left to start from")
        middle = np.array(inner, float)
        reach = 1 + np.abs(middle)  # for a side that is open
        low, high = polyhedron.box
        low, high = np.where(np.isinf(low), middle - reach, low), np.where(np.isinf(high), middle + reach, high)
        points = random.uniform(low, high, (count, len(low)))
        points[::2] = np.where(points[::2] > (low + high) / 2, high, low)
        for _ in range(_ASCENT_ROUNDS):
            points[0] = np.where((points[0] - self.center) @ self.P >= 0, high, low)
        # A point beyond a slanted face is drawn towards the middle until it is just inside.
        slanted = slice(len(region.faces) - len(region.where), None)
        normals, limits = polyhedron.normals[slanted], polyhedron.limits[slanted]
        room, used = np.maximum(limits - normals @ middle, 0) * (1 - 1e-9), (points - middle) @ normals.T
        share = np.divide(room, used, out=np.ones_like(used), where=used > room).min(axis=1, initial=1, keepdims=True)
        return np.where(share < 1, middle + share * (points - middle), points)


class ClosedLoop:
    """A claim's controller on the plant x⁺ = plant·F + w, or on the model if `plant` is `None`."""

    def __init__(self, problem: Problem, claim: Claim, plant: Matrix | None) -> None:
        self.problem, self.claim, self.barrier = problem, claim, Quadratic.of(claim)
        self.noise = np.array(problem.noise, float)
        self.on_model = plant is None
        self._offset = np.array(claim.offset, float)
        linear = np.array((*(plant or ()), *claim.K), float)
        # A term that nothing uses need not be defined.
        used = np.asarray(linear[:, problem.size :].any(axis=0))
        self._terms = [term.tree for term, wanted in zip(problem.dictionary, used, strict=True) if wanted]
        self._linear = linear[:, np.concatenate([np.ones(problem.size, bool), used])]

    @classmethod
    def of(cls, result: Result) -> "ClosedLoop | None":
        """On the plant of a counterexample, else the model, else the witness's plant; `None` without any."""
        problem, claim, step = result.problem, result.claim, result.witness.step if result.witness else None
        if problem is None or claim is None:
            return None
        breaches = [result.trajectory, *(obligation.counterexample for obligation in result.obligations)]
        plants = [breach.plant for breach in breaches if breach and breach.plant]
        plants += [step.data.plant] if step and step.data and problem.model is None else []
        shape = [len(problem.features)] * len(problem.states)  # a rejected witness may have any shape
        plant = next((plant for plant in plants if list(map(len, plant)) == shape), None)
        return None if plant is None and problem.model is None else cls(problem, claim, plant)

    @property
    def plant_name(self) -> str:
        return "the case's model" if self.on_model else "one plant that explains the log"

    def successor(self, points: Array) -> Array:
        """ζ⁺ without noise. It has NaN where an expression is undefined."""
        terms = [evaluate(tree, points)[..., None] for tree in self._terms]
        following = np.concatenate([points, *terms], axis=-1) @ self._linear.T
        following[..., -len(self._offset) :] += self._offset
        if self.on_model:
            return np.concatenate([evaluate_all(self.problem.model or (), points), following], axis=-1)
        return np.asarray(following)
