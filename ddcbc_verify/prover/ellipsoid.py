"""The barrier of a draft, exactly and in floating point."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from ddcbc_verify.checker.barrier import Barrier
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
    def root(self) -> Array:
        """B / gamma = ‖root·z‖². Raises `LinAlgError` unless P is positive definite."""
        return np.asarray(np.linalg.cholesky(floats(self.claim.P) / float(self.claim.gamma)).T)

    @cached_property
    def factor(self) -> Array:
        return np.asarray(np.linalg.inv(self.root))

    @cached_property
    def radii(self) -> Array:
        return np.asarray(np.linalg.norm(self.factor, axis=1))

    def level(self, share: float) -> Fraction:
        """A share of gamma, as a value of B."""
        return Fraction(share) * self.claim.gamma
