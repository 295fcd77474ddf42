"""Under a bound on the noise's peak: a box around the admitted parameters, with the samples that prove it."""

from collections.abc import Iterator

import numpy as np

from ddcbc_verify.core.derivations import Fit
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.core.numbers import Sparse, exact
from ddcbc_verify.core.problem import Excerpt
from ddcbc_verify.identification.exchange import farthest, spanning_rows
from ddcbc_verify.identification.float_errors import EPSILON
from ddcbc_verify.identification.regression import Rows
from ddcbc_verify.identification.tables import Tables, snapped, times
from ddcbc_verify.numerics.evaluate import Array

_MAX_WORK = 3e7
"""Tight bounds cost about size⁴ for each state that shares a row. Past this, as many samples as parameters must do."""
_MAX_SHAPED = 400
"""With more parameters than this in all, the box is not turned to the shape of the admitted set."""
_SHARE = 1e-4
"""About what short decimals may add to a radius."""


class Boxes:
    """The strips of a stack: the steps, and then one for each parameter, which is void unless it has two bounds.

    Each strip is |features·θ − targets| ≤ widths. With θ = start + whitening·φ, it is |matrices·φ − middles| ≤ 1.
    """

    def __init__(self, tables: Tables) -> None:
        self.tables, (count, self.steps, size) = tables, tables.features.shape
        self.each = np.arange(count)[:, None]
        noise = np.array([[float(tables.problem.noise[state])] for state in tables.states])
        (low, high), units = tables.bounds, tables.units
        self.bounded = np.isfinite(high - low)
        low, high = np.where(self.bounded, low, 0), np.where(self.bounded, high, 0)
        least = np.maximum(noise, EPSILON * np.abs(tables.values[..., -1]).max(axis=1, keepdims=True)) + 1e-150
        # A range is scaled to the width of the noise. One that is all but a point would ruin the conditioning.
        halves = np.maximum((high - low) / 2 + 4 * EPSILON * np.maximum(-low, high), 1e-4 * least / units)
        self.gains = self.bounded * least / halves
        self.features = np.concatenate([tables.features, self.gains[:, None] * np.eye(size)], axis=1)
        self.targets = np.hstack([tables.values[..., -1], self.gains * (low + high) / 2])
        orthonormal, triangle = np.linalg.qr(self.features / units[:, None])
        stretch = np.sqrt(self.steps)
        self.matrices, self.whitening = stretch * orthonormal, stretch * np.linalg.inv(triangle) / units[..., None]
        self.start = np.zeros((count, size))
        for _ in range(2):  # the second round recovers what an ill-conditioned log loses in the first
            self.start += times(self.whitening, times(self.matrices.mT, self._misses(self.start))) / self.steps
        self.noise = np.hstack([np.repeat(noise, self.steps, axis=1), np.repeat(least, size, axis=1)])
        self.width = least + 2 * tables.roundoff(self.start).max(axis=1, keepdims=True)
        self.middles, self.pivots = self._misses(self.start) / self.width, spanning_rows(self.matrices)

    def fitted(self, spreads: Array | None = None) -> tuple[Array, list[tuple[Excerpt, Fit]]]:
        """Parameters that are likely to be well inside the admitted ones, and fits that lack only their `plant`.

        The boxes suit regressors whose second moments are spreadsᵀ·spreads, by default those of the log.
        """
        size, rows_of = self.tables.size, self.tables.problem.rows
        if sum(row is rows_of[self.tables.states[0]] for row in rows_of) * size**4 > _MAX_WORK:
            directions, inner = self.matrices[self.each, self.pivots], self.start
            rows = np.tile(self.pivots, 2)[..., None]
        else:
            directions = self._directions(spreads)
            found = farthest(self.matrices, self.middles, np.hstack([directions, -directions]), self.pivots)
            rows, inner = found.rows, self.start + self.width * times(self.whitening, found.points.mean(axis=1))
        basis = np.linalg.solve(directions.mT, self.whitening.mT)
        basis = snapped(basis, _SHARE / 10 / size / np.abs(self.features).max(axis=1)[:, None])
        return inner, list(self._written(basis, rows, inner))

    def _misses(self, plants: Array) -> Array:
        return self.targets - times(self.features, plants)

    def _directions(self, spreads: Array | None) -> Array:
        """The error is at most Σₖ radiiₖ·|formₖ|. That loses least along the axes of both the region and the set."""
        count, size = self.start.shape
        axes = root = np.tile(np.eye(size), (count, 1, 1))
        if spreads is not None:
            _, lengths, turned = np.linalg.svd(spreads @ self.whitening)
            root = turned * np.maximum(lengths / (lengths[:, :1] + 1e-300), 1e-3)[..., None]
        if len(self.tables.problem.states) * size <= _MAX_SHAPED:
            chords = np.zeros((count, 0, size))
            for _ in range(2):
                ends = farthest(self.matrices, self.middles, np.hstack([axes, -axes]), self.pivots).points
                chords = np.hstack([chords, ends[:, :size] - ends[:, size:]])
                axes = np.linalg.svd(chords)[2]
            root = np.linalg.svd(chords @ root.mT)[2] @ root
        return np.asarray(root / np.linalg.norm(root, axis=2, keepdims=True))

    def _written(self, basis: Array, rows: Rows, inner: Array) -> Iterator[tuple[Excerpt, Fit]]:
        """Weights on `rows` that invert `basis`, and the radii that the checker will find with them, rounded up."""
        tables, size, each = self.tables, self.tables.size, self.each[..., None]
        forms, wanted = self.features[each, rows] @ basis.mT[:, None], np.tile(np.eye(size), (2, 1))
        weights = np.ones(rows.shape) if rows.shape[2] < size else times(np.linalg.inv(forms.mT), wanted)
        # A defect is charged at the size of the noise, which in a long log is many times a radius.
        weights = snapped(weights, _SHARE / self.steps / (np.abs(forms).sum(axis=3) + 1e-300))
        unsure = tables.errors[..., :-1][each, np.minimum(rows, self.steps - 1)] * (rows < self.steps)[..., None]
        unsure += (size + 4) * EPSILON * np.abs(self.features[each, rows])
        defects = np.abs(times(forms.mT, weights) - wanted).sum(axis=2)
        defects += (np.abs(weights) * times(unsure, np.abs(basis).sum(axis=1)[:, None])).sum(axis=2)
        if not (defects < 0.9).all():
            name = tables.problem.states[tables.states[int(np.argmax(~(defects < 0.9).all(axis=1)))]]
            raise Undecided(f"the log is too badly conditioned to bound the parameters of {name}")

        def ends(plants: Array) -> tuple[Array, Array]:
            roundoff = np.hstack([tables.roundoff(plants), 4 * EPSILON * self.gains * np.abs(plants)])
            middle = (weights * self._misses(plants)[each, rows]).sum(axis=2)
            spread = (np.abs(weights) * (self.noise + roundoff)[each, rows]).sum(axis=2)
            largest = (np.abs(middle) + spread).max(axis=1, keepdims=True) / (1 - defects.max(axis=1, keepdims=True))
            spread += (1.01 * defects + 1e-12) * largest
            return (middle - spread)[:, size:], (middle + spread)[:, :size]

        low, high = ends(inner)
        fine = _SHARE * np.abs(high - low).min(axis=1, keepdims=True) / size / tables.units
        nominal = snapped(inner + times(basis.mT, (low + high) / 2), fine)
        low, high = ends(nominal)
        radii = np.maximum(np.maximum(-low, high), 1e-150)
        radii = snapped(radii * (1 + _SHARE), radii * _SHARE)
        for i in range(len(radii)):
            excerpt, sparse = self._cited(i, rows[i], weights[i])
            middle, reach, *lines = (tuple(map(exact, line)) for line in np.vstack([nominal[i], radii[i], basis[i]]))
            yield excerpt, Fit((), middle, tuple(lines), reach, sparse[:size], sparse[size:])

    def _cited(self, i: int, rows: Rows, weights: Array) -> tuple[Excerpt, tuple[Sparse, ...]]:
        """The steps that have a weight, and the weights by position among those and the two-sided parameters."""
        log, state = self.tables.log, self.tables.states[i]
        steps = np.unique(rows[(rows < self.steps) & (weights != 0)])
        table = log.points[np.ix_(steps, np.array(self.tables.problem.rows[state].variables, dtype=np.intp))]
        samples = np.column_stack([table, log.successors[steps, state]]).tolist()
        ranges = np.flatnonzero(self.bounded[i])
        places = {row: place for place, row in enumerate([*steps.tolist(), *(self.steps + ranges).tolist()])}
        weights = weights * np.where(rows < self.steps, 1, self.gains[i, np.maximum(rows - self.steps, 0)])
        sparse = tuple(
            tuple((places[row], exact(weight)) for row, weight in sorted(zip(*pairs, strict=True)) if weight)
            for pairs in zip(rows.tolist(), weights.tolist(), strict=True)
        )
        return Excerpt(tuple(tuple(map(exact, sample)) for sample in samples)), sparse
