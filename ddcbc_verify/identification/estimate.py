"""What is known of the plant: exact bounds for the checker, and the same in floating point for the search."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ddcbc_verify.checker.evaluation import enclose_slopes
from ddcbc_verify.checker.intervals import Undefined, point
from ddcbc_verify.checker.rejection import rational
from ddcbc_verify.core.case import Case, Log
from ddcbc_verify.core.derivations import Fit
from ddcbc_verify.core.expressions import Apply, Node, Number, variables_of
from ddcbc_verify.core.numbers import Vector, exact
from ddcbc_verify.core.problem import Excerpt, Problem
from ddcbc_verify.identification.admission import admitted_plants, require_excitation
from ddcbc_verify.identification.explanation import first_misfit
from ddcbc_verify.identification.model import model_parameters
from ddcbc_verify.identification.peak_fits import Boxes
from ddcbc_verify.identification.rms_fits import Ellipsoids
from ddcbc_verify.identification.tables import Tables, tabulate
from ddcbc_verify.numerics.evaluate import Array, evaluate, evaluate_trees
from ddcbc_verify.numerics.rounding import floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """xᵢ⁺ = successorᵢ(ζ) + eᵢ + wᵢ with |eᵢ| ≤ errorᵢ(ζ), for every plant that the log admits.

    Without a log there are no fits, `successor` is the model, and `error` is 0. Points have ζ on their last axis.
    """

    problem: Problem
    """The case's problem, with the excerpts that `fits` rest on."""
    log: Log | None = None
    fits: tuple[Fit, ...] = ()

    @cached_property
    def model(self) -> tuple[Vector, ...] | None:
        """For the witness alone: each state's θ, where the model is one of the admitted plants."""
        if self.log is None or (thetas := model_parameters(self.problem)) is None:
            return None
        return None if first_misfit(self.problem, self.log, thetas) else thetas

    @cached_property
    def trees(self) -> tuple[Node, ...]:
        """For each state, known + Σ nominal·regressor, or the model."""
        if self.log is None:
            return tuple(expression.tree for expression in self.problem.model or ())
        trees, zero = [], Number(Fraction(0))
        for row, fit in zip(self.problem.rows, self.fits, strict=True):
            parts: list[Node] = [row.known] * (row.known != zero)
            parts += [Apply("*", (Number(a), tree)) for a, tree in zip(fit.nominal, row.regressors, strict=True) if a]
            trees.append(Apply("+", tuple(parts)) if parts[1:] else parts[0] if parts else zero)
        return tuple(trees)

    def successor(self, points: ArrayLike) -> Array:
        """The nominal next states, or in continuous time their derivatives."""
        if self.log is None or any(self.problem.equations):
            return evaluate_trees(self.trees, points)
        return self.regressors(0, points) @ self._dictionary_plant.T

    def regressors(self, state: int, points: ArrayLike) -> Array:
        return evaluate_trees(self.problem.rows[state].regressors if self.fits else (), points)

    def forms(self, state: int, points: ArrayLike) -> Array:
        """basis·regressors."""
        regressors = self.regressors(state, points)
        return regressors @ self._bounds[state][0].T if self.fits else regressors

    def row_error(self, state: int, points: ArrayLike) -> Array:
        """The checker's bound on how far an admitted plant is from the nominal one, without the noise."""
        forms = self.forms(state, points)
        if self.problem.rms or not self.fits:
            return np.asarray(np.linalg.norm(forms, axis=-1))
        return np.asarray(np.abs(forms) @ self._bounds[state][1])

    def error(self, points: ArrayLike) -> Array:
        return np.stack([self.row_error(state, points) for state in range(len(self.problem.states))], axis=-1)

    def row_jacobian(self, state: int, at: ArrayLike) -> dict[int, float]:
        """The slopes of one nominal row by position in ζ: at a kink the middle one, and NaN where there is none."""
        tree, values = self.trees[state], np.asarray(at, dtype=np.float64)
        variables = variables_of(tree)
        try:
            if np.isfinite(evaluate(tree, values)):
                _, slopes = enclose_slopes(tree, {i: point(rational(exact(values[i]))) for i in variables})
                return {i: float(slope.middle) for i, slope in slopes.items()}
        except (Undefined, OverflowError):
            pass
        return dict.fromkeys(variables, np.nan)

    def jacobian(self, at: ArrayLike) -> Array:
        """States by ζ."""
        matrix, values = np.zeros((len(self.trees), self.problem.size)), np.asarray(at, dtype=np.float64)
        for state, line in enumerate(matrix):
            slopes = self.row_jacobian(state, values)
            line[list(slopes)] = list(slopes.values())
        return matrix

    def refitted(self, points: ArrayLike) -> "Estimate":
        """With boxes turned so that `error` is small at `points`, which sample the set that is to be certified."""
        if self.log is None or self.problem.rms:
            return self
        points, found = np.reshape(points, (-1, self.problem.size)), {}
        for tables in tabulate(self.problem, self.log):
            if tables.size:
                spreads = np.array([np.nan_to_num(self.regressors(state, points)) for state in tables.states])
                spreads = np.linalg.qr(np.pad(spreads, ((0, 0), (0, tables.size), (0, 0)))).R
                for state, (excerpt, fit) in zip(tables.states, Boxes(tables).fitted(spreads)[1], strict=True):
                    found[state] = excerpt, replace(fit, plant=self.fits[state].plant)
        assert self.problem.data
        kept = dict(enumerate(zip(self.problem.data.excerpts, self.fits, strict=True)))
        return _assembled(self.problem, self.log, kept | found)

    @cached_property
    def _dictionary_plant(self) -> Array:
        return floats(tuple(fit.nominal for fit in self.fits))

    @cached_property
    def _bounds(self) -> list[tuple[Array, Array]]:
        return [(floats(fit.basis).reshape(2 * [len(fit.basis)]), floats(fit.radii)) for fit in self.fits]


def estimate(case: Case) -> Estimate:
    """Refuses a log that is too poor, or that contradicts the bounds on the noise or on the parameters."""
    if case.log is None:
        return Estimate(case.problem)
    found: dict[int, tuple[Excerpt, Fit]] = {}
    for tables in tabulate(case.problem, case.log):
        require_excitation(tables)
        found |= zip(tables.states, _fitted(tables, case.noise_from_rounding), strict=True)
    return _assembled(case.problem, case.log, found)


def _fitted(tables: Tables, from_rounding: bool) -> list[tuple[Excerpt, Fit]]:
    if tables.problem.rms:
        ellipsoids = Ellipsoids(tables)
        plants = admitted_plants(tables, ellipsoids.least_squares, from_rounding)
        found = ellipsoids.fitted()
    else:
        count = len(tables.states)
        guesses, found = Boxes(tables).fitted() if tables.size else (np.zeros((count, 0)), [(Excerpt(), Fit())] * count)
        plants = admitted_plants(tables, guesses, from_rounding)
    return [(excerpt, replace(fit, plant=plant)) for (excerpt, fit), plant in zip(found, plants, strict=True)]


def _assembled(problem: Problem, log: Log, found: dict[int, tuple[Excerpt, Fit]]) -> Estimate:
    assert problem.data
    excerpts, fits = zip(*(found[state] for state in range(len(found))), strict=True)
    return Estimate(replace(problem, data=replace(problem.data, samples=(), excerpts=excerpts)), log, fits)
