"""The level set {B < gamma}, and which half-spaces it stays out of."""

from collections.abc import Sequence
from functools import cached_property

from flint import arb_mat, ctx, fmpq, fmpq_mat

from ddcbc_verify.checker.budget import length
from ddcbc_verify.checker.intervals import PRECISION, of_ball
from ddcbc_verify.checker.matrices import exact_matrix, is_semidefinite, sparse_matrix, total
from ddcbc_verify.checker.rejection import multipliers, rational, require
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.numbers import Sparse
from ddcbc_verify.core.sets import Halfspace

_MAX_EXACT_INVERSE = 8192
"""P is inverted exactly if the result has about this many bits in an entry, and else in ball arithmetic."""


class Barrier:
    """B = zᵀPz, with z = ζ − center."""

    def __init__(self, claim: Claim) -> None:
        self.size = len(claim.center)
        self.center = [rational(value) for value in claim.center]
        self.P = exact_matrix(claim.P, self.size, self.size, "P")
        self.gamma = rational(claim.gamma)

    @cached_property
    def is_positive(self) -> bool:
        return bool(self.P.transpose() == self.P) and is_semidefinite(self.P, strictly=True)

    def in_z(self, face: Halfspace) -> tuple[dict[int, fmpq], fmpq]:
        """(a, s) such that the half-space is a·z ≤ s."""
        normal = {index: rational(weight) for index, weight in face.normal}
        return normal, rational(face.limit) - total(weight * self.center[i] for i, weight in normal.items())

    def least_beyond(self, normal: dict[int, fmpq], distance: fmpq) -> fmpq:
        """A lower bound of B where normal·z ≥ distance: by Cauchy–Schwarz, distance² / (normalᵀP⁻¹normal)."""
        require(self.is_positive, "P is not known to be positive definite")
        if distance <= 0:
            return fmpq(0)
        if not any(normal.values()):
            return self.gamma  # the half-space is empty
        return distance**2 / self._spread(normal)

    def least_on(self, faces: Sequence[Halfspace], weights: Sparse, what: str) -> fmpq:
        """A lower bound of B on a polyhedron, which lies in every weighted sum of its faces."""
        normal: dict[int, fmpq] = {}
        distance = fmpq(0)
        for position, weight in multipliers(weights, len(faces), what).items():
            face, slack = self.in_z(faces[position])
            distance -= weight * slack
            for index, entry in face.items():
                normal[index] = normal.get(index, fmpq(0)) - weight * entry
        return self.least_beyond(normal, distance)

    def _spread(self, normal: dict[int, fmpq]) -> fmpq:
        """An upper bound of normalᵀP⁻¹normal, exact for a small P."""
        with ctx.workprec(PRECISION):
            if len(normal) == 1:
                ((i, weight),) = normal.items()
                value = self._inverse[i, i] * weight**2
            else:
                row = type(self._inverse)(sparse_matrix([normal], self.size))
                value = (row * self._inverse * row.transpose())[0, 0]
            return value if isinstance(value, fmpq) else of_ball(value).hi

    @cached_property
    def _inverse(self) -> fmpq_mat | arb_mat:
        if self.size * max(length(self.P.numer_denom()[0]), 256) <= _MAX_EXACT_INVERSE:
            return self.P.inv()
        with ctx.workprec(PRECISION):
            return arb_mat(self.P).inv(nonstop=True)
