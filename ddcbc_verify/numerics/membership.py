"""Where points stand towards a problem's sets and a claim's pieces, in floating point."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.pieces import Piece
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.batches import Polynomials
from ddcbc_verify.numerics.evaluate import Array

Mask = NDArray[np.bool_]

_ROUNDOFF = 1e-12


def constraints_of(region: Region | None, names: Sequence[str]) -> Polynomials:
    """Their `largest` is at most 0 just on the set. `None` is the whole space."""
    return Polynomials(region.constraints(names) if region else [], names)


class Limits:
    """A problem's specification. Points begin with ζ on their last axis, and may have more after it."""

    def __init__(self, problem: Problem) -> None:
        self._size = problem.size
        self.state, self.input, self.domain, self.reach = (
            constraints_of(region, problem.names)
            for region in (problem.state_set, problem.input_set, problem.domain, problem.reach)
        )
        self.unsafe = [constraints_of(region, problem.names) for region in problem.unsafe_sets]
        # An input that rests on its limit may pass it in the last digit.
        self._allowance = _ROUNDOFF * np.abs(self.input(np.zeros(problem.size)))

    def kept(self, points: Array) -> Mask:
        """Whether each point is in the state set, within the input limits and in no unsafe set."""
        safe = np.isfinite(points[..., : self._size]).all(axis=-1) & (self.state.largest(points) <= 0)
        safe &= (self.input(points) <= self._allowance).all(axis=-1)
        for region in self.unsafe:
            safe &= region.largest(points) > 0
        return np.asarray(safe)

    def excess(self, points: Array) -> Array:
        """The value of the constraint that is broken most, or is nearest to it. Negative where all are kept."""
        values = [self.state.largest(points), self.input.largest(points)]
        return np.asarray(np.max(values + [-region.largest(points) for region in self.unsafe], axis=0))

    def outside_domain(self, points: Array) -> Mask:
        return self.domain.largest(points) > 0

    def reached(self, points: Array) -> Mask:
        return self.reach.largest(points) <= 0


class Pieces:
    """A claim's pieces, at points whose last axis goes by `names`."""

    def __init__(self, pieces: Sequence[Piece], names: Sequence[str]) -> None:
        self.faces = Polynomials([face for piece in pieces for face in piece], names)
        self._ends = np.cumsum([len(piece) for piece in pieces])[:-1]

    def __call__(self, points: Array) -> Array:
        """The largest face of each piece, on the last axis. A piece without faces has 0."""
        parts = np.split(self.faces(points), self._ends, axis=-1)
        return np.stack([part.max(axis=-1) if part.shape[-1] else part.sum(axis=-1) for part in parts], axis=-1)

    def barrier(self, points: Array) -> Array:
        """At most 0 just on the certified set."""
        return np.asarray(self(points).min(axis=-1))
