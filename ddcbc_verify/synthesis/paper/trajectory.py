"""Lemma 1: the closed loop in terms of the logged matrices M, I and S⁺."""

from functools import cached_property

import numpy as np

from ddcbc_verify.identification.regression import Regression
from ddcbc_verify.numerics.evaluate import Array

_MAX_STEPS = 1000
_EXCITED = 1e-3


class Trajectory:
    """`features` is M, `virtual` is I (the values of u⁺) and `successors` is S⁺, with a column for each step.

    The lemma takes S⁺ to be exact, so each step's misfit to `plant`, an admitted A, is taken out of it. A solver
    would otherwise steer by the noise. What other plants and future noise can do is charged to c.
    """

    def __init__(self, regression: Regression, plant: Array) -> None:
        log, self.states = regression.log, len(plant)
        steps = np.union1d(regression.pivots, np.arange(min(len(log), _MAX_STEPS)))
        held = log.points[steps, self.states :]
        features = regression.features[steps]
        virtual = np.where(np.isnan(log.next_inputs[steps]), held, log.next_inputs[steps])
        sizes = regression.units[self.states : log.points.shape[1]]
        self._units = np.concatenate([regression.units, sizes])
        if not _excited(features / regression.units, virtual / sizes):
            # x⁺ does not depend on u⁺, so a logged step with another u⁺ is a step of the augmented plant too.
            features = np.vstack([features, np.tile(features[0], (len(sizes), 1))])
            virtual = np.vstack([virtual, virtual[0] + np.diag(sizes)])
        self.features, self.virtual = features.T, virtual.T
        self.successors = np.vstack([plant @ self.features, self.virtual])
        self.size = len(self.successors)

    @cached_property
    def _inverse(self) -> Array:
        """A right inverse of M stacked on I."""
        orthonormal, triangle = np.linalg.qr(np.vstack([self.features, self.virtual]).T / self._units)
        return np.asarray(np.linalg.solve(triangle, orthonormal.T).T / self._units)

    @property
    def z2(self) -> Array:
        """The Z₂ with M·Z₂ = [0; 1] and the least ‖S⁺Z₂‖, in the spectral and the Frobenius norm at once.

        The constraint fixes the states' rows of S⁺Z₂ and leaves the inputs' rows free, so those are made zero.
        """
        return self._inverse[:, self.size : len(self.features)]

    def linear_part(self, slopes: Array) -> Array:
        """The states' rows of S⁺·Z₁, which no controller changes. `slopes`·ζ is the part of Ψ that counts as linear."""
        return np.asarray(self.successors[: self.states] @ (self._inverse[:, : self.size] + self.z2 @ slopes))

    def y(self, spread: Array, slopes: Array) -> Array:
        """The Y with M·Y = [Π; slopes·Π] that meets the LMI of Theorem 2 if any does. `spread` is Π.

        It sets u⁺ to the value that makes B least at the predicted x⁺.
        """
        states, sizes = self.states, np.sqrt(np.diag(spread))[: self.states]
        best = np.linalg.solve(spread[:states, :states] / sizes / sizes[:, None], (spread[states:, :states] / sizes).T)
        gain = best.T / sizes @ self.linear_part(slopes)
        return np.asarray(self._inverse @ np.vstack([np.eye(self.size), slopes, gain]) @ spread)

    def controller(self, y: Array, barrier: Array, slopes: Array) -> Array:
        """K = I·[Y·P  Z₂], for the dictionary as the case gives it."""
        return np.asarray(self.virtual @ np.hstack([y @ barrier - self.z2 @ slopes, self.z2]))


def _excited(features: Array, virtual: Array) -> bool:
    """Whether u⁺ moves independently of F, as it does not under feedback or in the shortest logs."""
    span = np.linalg.qr(features)[0]
    unexplained = virtual - span @ (span.T @ virtual)
    return bool(np.linalg.eigvalsh(unexplained.T @ unexplained)[0] > _EXCITED**2)
