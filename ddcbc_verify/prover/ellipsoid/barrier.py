"""The barrier of a draft, exactly and in floating point."""

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ddcbc_verify.checker.ellipsoid.barrier import Barrier
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import floats


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """{B ≤ gamma} = {center + factor·w : ‖w‖ ≤ 1}. Of `claim`, only the barrier, gamma and controller are read."""

    claim: Claim

    @cached_property
    def exact(self) -> Barrier:
        return Barrier(self.claim)

    @cached_property
    def center(self) -> Array:
        return floats(self.claim.center)

    @cached_property
    def matrix(self) -> Array:
        """B / gamma = zᵀ·matrix·z."""
        return floats(self.claim.P) / float(self.claim.gamma)

    @cached_property
    def root(self) -> Array:
        """B / gamma = ‖root·z‖². Where P is not positive definite, this is a bound of |B| that is."""
        with suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.cholesky(self.matrix).T)
        diagonal = np.abs(np.diag(self.matrix))
        units = np.sqrt(np.where(diagonal > 0, diagonal, np.abs(self.matrix).max() or 1))
        values, vectors = np.linalg.eigh(self.matrix / np.outer(units, units))
        return np.asarray(np.sqrt(np.abs(values) + 1e-6)[:, None] * vectors.T * units)

    @cached_property
    def factor(self) -> Array:
        return np.asarray(np.linalg.inv(self.root))

    @cached_property
    def radii(self) -> Array:
        return np.asarray(np.linalg.norm(self.factor, axis=1))

    def shares(self, points: Array) -> Array:
        """B / gamma at `points`."""
        z = points - self.center
        return np.asarray(((z @ self.matrix) * z).sum(axis=-1))

    def at(self, gamma: Fraction) -> "Ellipsoid":
        return self if gamma == self.claim.gamma else Ellipsoid(replace(self.claim, gamma=gamma))

    def level(self, share: float) -> Fraction:
        """A share of gamma, as a value of B."""
        return Fraction(share) * self.claim.gamma
