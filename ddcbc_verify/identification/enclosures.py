"""Bounds on every plant that a log admits: the weights that the checker will verify, and what it will find."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddcbc_verify.identification.consistency import Identified
from ddcbc_verify.identification.regression import Rows, Strips
from ddcbc_verify.numerics.evaluate import Array

Weights = tuple[Rows, Array]
"""Steps of the log, and a weight on each."""

_MAX_PROGRAMS = 1500
"""Tight bounds take two linear programs for each entry of A, so a larger A does without."""
_MAX_FORMS = 24
"""With more forms than this, states share one basis, so that the matrices of synthesis stay small."""
_BASIS_DEFECT = 1e-5


@dataclass(frozen=True, eq=False)
class Plants:
    """For `states`, xᵢ⁺ = nominalᵢ·F + Σₖ θᵢₖ·basisₖ·F + wᵢ with |θᵢₖ| ≤ radiiᵢₖ, shown by `upper` and `lower`."""

    states: tuple[int, ...]
    nominal: Array
    basis: Array
    radii: Array
    upper: tuple[Weights, ...] = ()
    lower: tuple[Weights, ...] = ()

    @property
    def programs(self) -> int:
        """How many pairs of linear programs these bounds took."""
        return 0 if self.upper is self.lower else self.radii.size


def known_plant(matrix: Array) -> list[Plants]:
    states, terms = matrix.shape
    return [Plants(tuple(range(states)), matrix, np.zeros((0, terms)), np.zeros((states, 0)))]


class Admitted:
    """The plants that a log admits, as linear programs for each state that keep what they have learnt."""

    def __init__(self, identified: Identified) -> None:
        self.identified = identified
        self.widths = identified.regression.noise + 2 * identified.regression.roundoff(identified.plant)
        self.shapes: dict[int, Array] = {}

    @cached_property
    def strips(self) -> list[Strips]:
        residuals = self.identified.regression.residuals(self.identified.plant) / self.widths
        return [Strips(self.identified.regression, np.ascontiguousarray(column)) for column in residuals.T]

    @cached_property
    def interpolated(self) -> Plants:
        """Bounds from as many steps as there are terms: quick, small, and enough for a clean log."""
        regression, rows = self.identified.regression, self.identified.regression.pivots
        basis = np.linalg.inv(regression.features[rows] / regression.units).T / regression.units
        # Long numbers slow every exact check, and any basis will do in which the samples are nearly unit vectors.
        scales = 10.0 ** np.ceil(np.log10(len(rows) * regression.units / _BASIS_DEFECT))
        basis = np.round(basis * scales) / scales
        weights = tuple((rows[k : k + 1], np.ones(1)) for k in range(len(rows)))
        return _bounded(self.identified, tuple(range(len(self.widths))), basis, weights, weights)

    def near(self, spread: Array, root: Array, negligible: float) -> list[Plants]:
        """Bounds for where F is `spread` times a vector of length about 1.

        The quick ones serve if the error that they leave, times `root`, is `negligible`.
        """
        quick = self.interpolated
        errors = quick.radii @ np.abs(quick.basis @ spread).sum(axis=1)
        harm = np.linalg.norm(root[:, : len(errors)], axis=0) @ errors
        return [quick] if harm <= negligible or quick.radii.size > _MAX_PROGRAMS else self._tight(spread)

    def extreme_row(self, state: int, features: Array) -> Array:
        """The admitted row of A with the most row·features."""
        whitening = self.identified.regression.whitening
        theta, _, _ = self.strips[state].farthest(features @ whitening)
        return np.asarray(self.identified.plant[state] + self.widths[state] * whitening @ theta)

    def _tight(self, spread: Array) -> list[Plants]:
        """The error at F is at most Σₖ radiiₖ·|basisₖ·F|.

        That loses least in a basis whose axes are those of both the region and the set of plants.
        """
        whitening = self.identified.regression.whitening
        axes, lengths, _ = np.linalg.svd(whitening.T @ spread, full_matrices=False)
        root = axes * np.maximum(lengths, 1e-4 * lengths[0])
        count, terms = self.identified.plant.shape
        separate = count * terms <= _MAX_FORMS
        parts = []
        for group in [[state] for state in range(count)] if separate else [list(range(count))]:
            shape = self._shape(group[0]) if separate else np.eye(terms)
            directions = root @ np.linalg.eigh(root.T @ shape @ root)[1]
            parts += [self._along(state, directions) for state in group]
        return parts

    def _along(self, state: int, directions: Array) -> Plants:
        """`directions` has one column for each form, in whitened terms."""
        strips = self.strips[state]
        upper = tuple(strips.farthest(direction)[1:] for direction in directions.T)
        opposite = (strips.farthest(-direction) for direction in directions.T)
        lower = tuple((rows, -weights) for _, rows, weights in opposite)
        basis = np.asarray(np.linalg.solve(directions, self.identified.regression.whitening.T))
        return _bounded(self.identified, (state,), basis, upper, lower)

    def _shape(self, state: int) -> Array:
        """The second moments of some diameters of the set of plants."""
        if state not in self.shapes:
            strips = self.strips[state]
            axes = np.eye(strips.size)
            chords = np.zeros((0, strips.size))
            for _ in range(2):
                found = [strips.farthest(axis)[0] - strips.farthest(-axis)[0] for axis in axes]
                chords = np.vstack([chords, found])
                axes = np.linalg.svd(chords)[2]
            self.shapes[state] = chords.T @ chords
        return self.shapes[state]


def _bounded(
    identified: Identified, states: tuple[int, ...], basis: Array, upper: Sequence[Weights], lower: Sequence[Weights]
) -> Plants:
    regression, plant = identified.regression, identified.plant[list(states)]
    noise = (regression.noise + regression.roundoff(identified.plant))[list(states)]

    def ends(weights: Sequence[Weights], sign: int) -> tuple[Array, Array]:
        values, defects = [], []
        for k, (rows, y) in enumerate(weights):
            table = regression.features[rows]
            residuals = regression.log.successors[rows][:, list(states)] - table @ plant.T
            values.append(y @ residuals + sign * np.abs(y).sum() * noise)
            product = basis @ (y @ table)
            product[k] -= 1
            defects.append(np.abs(product).sum())
        return np.array(values).T, np.array(defects)

    (high, defect), (low, other) = ends(upper, +1), ends(lower, -1)
    # The checker allows for weights that only nearly invert the basis, and floats see only part of that.
    slack = 4 * np.outer(np.maximum(np.abs(high), np.abs(low)).max(axis=1), np.maximum(defect, other))
    radii = np.abs(high - low) / 2 + slack
    return Plants(states, plant + (high + low) / 2 @ basis, basis, radii, tuple(upper), tuple(lower))
