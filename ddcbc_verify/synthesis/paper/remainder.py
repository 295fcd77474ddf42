"""The nonlinear part of the closed loop, S⁺Z₂·Ψ(ζ), with bounds that hold on a whole set."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.numerics.evaluate import Array, evaluate_all
from ddcbc_verify.synthesis.paper.tables import ROUNDING, Table

_MAX_SPLITS = 200
_FINEST = 2**-8


@dataclass(frozen=True, eq=False)
class Domain:
    """The box from `low` to `high`, cut by normals·ζ ≤ limits."""

    low: Array
    high: Array
    normals: Array
    limits: Array

    def meets(self, middles: Array, half_widths: Array) -> NDArray[np.bool_]:
        """Whether each of these boxes may hold a point of the set."""
        reach = self.limits + np.abs(self.normals) @ half_widths + ROUNDING * np.abs(self.limits)
        return np.asarray((middles @ self.normals.T <= reach).all(axis=-1))


@dataclass(frozen=True, eq=False)
class Remainder:
    """d(ζ) = constant + matrix·(terms(ζ) − slopes·ζ). `tables` enclose the bracket on the domain's box."""

    constant: Array
    matrix: Array
    terms: Sequence[Expression]
    slopes: Array
    tables: Sequence[Table]
    domain: Domain

    def at(self, points: Array) -> Array:
        return np.asarray(self.constant + (evaluate_all(self.terms, points) - points @ self.slopes.T) @ self.matrix.T)

    def times(self, matrix: Array) -> "Remainder":
        return replace(self, constant=matrix @ self.constant, matrix=matrix @ self.matrix)

    @property
    def variables(self) -> list[int]:
        return sorted({i for term in self.terms for i in term.variables})

    def without_small_terms(self, tolerance: float) -> tuple["Remainder", Array]:
        """With constants for terms that move d by `tolerance` in all, and the most that this changes each entry."""
        middles, radii = self._ranges
        effects = np.linalg.norm(self.matrix, axis=0) * radii
        order = np.argsort(effects)
        small = np.isin(np.arange(len(effects)), order[np.cumsum(effects[order]) <= tolerance])
        kept = np.flatnonzero(~small).tolist()
        constant = self.constant + self.matrix[:, small] @ middles[small]
        terms, tables = [self.terms[j] for j in kept], [self.tables[j] for j in kept]
        rest = Remainder(constant, self.matrix[:, kept], terms, self.slopes[kept], tables, self.domain)
        return rest, np.abs(self.matrix[:, small]) @ radii[small]

    def largest_square(self) -> float:
        """An upper bound of |d|² on the domain."""
        return self._largest(lambda sizes, _: float(sizes @ sizes))

    def lipschitz(self, units: Array) -> float:
        """An upper bound of the gradient of |d|² on the domain's box, with respect to ζ / `units`."""
        whole = replace(self, domain=replace(self.domain, normals=self.domain.normals[:0], limits=np.empty(0)))
        return whole._largest(lambda sizes, steepness: float(2 * np.linalg.norm(sizes @ steepness * units)))

    @cached_property
    def _ranges(self) -> tuple[Array, Array]:
        middles, radii = self._enclosure(np.zeros(len(self.domain.low)), np.ones(len(self.domain.low)))
        return middles[:, 0], radii[:, 0]

    def _enclosure(self, start: Array, end: Array) -> tuple[Array, Array]:
        """(middles, radii) on a part of the box: for each term, of its value and then of its slope in each variable."""
        lows, highs = np.zeros((2, len(self.terms), 1 + len(start)))
        for j, (term, table) in enumerate(zip(self.terms, self.tables, strict=True)):
            own, columns = list(term.variables), [0, *(1 + i for i in term.variables)]
            lows[j, columns], highs[j, columns] = table.over(start[own], end[own])
        return (highs + lows) / 2, (highs - lows) / 2 + ROUNDING * np.maximum(np.abs(lows), np.abs(highs))

    def _largest(self, measure: Callable[[Array, Array], float]) -> float:
        """Branch and bound. `measure` grows with the sizes of d's entries and of their slopes.

        Wherever the search stops, the largest bound of any part holds for the whole domain.
        """
        low, widths = self.domain.low, self.domain.high - self.domain.low
        influence = np.zeros(len(low))
        for term, effect in zip(self.terms, np.linalg.norm(self.matrix, axis=0) * self._ranges[1], strict=True):
            influence[list(term.variables)] += effect
        parts: list[tuple[float, int, Array, Array]] = []

        def add(age: int, start: Array, end: Array) -> None:
            if self.domain.meets(low + widths * (start + end) / 2, widths * (end - start) / 2):
                middles, radii = self._enclosure(start, end)
                centres = self.matrix @ middles
                centres[:, 0] += self.constant
                sizes = (1 + ROUNDING) * (np.abs(centres) + np.abs(self.matrix) @ radii)
                heapq.heappush(parts, (-measure(sizes[:, 0], sizes[:, 1:]), -age, start, end))

        add(0, np.zeros(len(low)), np.ones(len(low)))
        for split in range(_MAX_SPLITS):
            start, end = parts[0][2:]
            urgency = influence * (end - start) * (end - start > _FINEST)
            if not urgency.any():
                break
            heapq.heappop(parts)
            cut = np.arange(len(low)) == urgency.argmax()
            add(2 * split + 1, start, np.where(cut, (start + end) / 2, end))
            add(2 * split + 2, np.where(cut, (start + end) / 2, start), end)
        return -parts[0][0]
