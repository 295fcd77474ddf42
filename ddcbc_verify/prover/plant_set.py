"""The plants that a claim must hold for, and the proof that one of them explains the whole log."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ddcbc_verify.checker.counterexamples import explains
from ddcbc_verify.checker.rejection import Rejected
from ddcbc_verify.core.case import Case, Log
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import Matrix, exact
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.consistency import identify, lack_of_room
from ddcbc_verify.identification.enclosures import Admitted
from ddcbc_verify.identification.float_errors import residual_bounds
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import floats, matrix_within

_EXACT_STEPS = 2000
_PULLS = tuple(map(Fraction, ("0", "1e-8", "1e-5", "1e-2", "0.3", "0.8", "1")))


class PlantSet:
    """A plant is a matrix A, or `None` for the model."""

    def __init__(self, problem: Problem, admitted: Admitted | None) -> None:
        self.problem, self.admitted = problem, admitted
        self._explaining: dict[Matrix, bool] = {}

    @cached_property
    def nominal(self) -> list[Matrix | None]:
        """The model, and a plant well inside those that the log admits."""
        return [*[None] * (self.problem.model is not None), *([exact_plant(self.admitted)] if self.admitted else [])]

    def uncertainty(self, features: Array) -> Array:
        """At least how far the admitted plants can put each next state from one another, at these values of F."""
        assert self.admitted
        bounds = self.admitted.interpolated
        return np.asarray(2 * bounds.radii @ np.abs(bounds.basis @ features))

    def extreme(self, directions: Array) -> Matrix:
        """The admitted plant whose i-th row goes farthest along the i-th direction."""
        assert self.admitted
        rows = (
            self.admitted.extreme_row(state, direction) if direction.any() else self.admitted.identified.plant[state]
            for state, direction in enumerate(directions)
        )
        return tuple(tuple(map(exact, row)) for row in rows)

    def confirmed(self, plant: Matrix | None) -> Iterator[Matrix | None]:
        """`plant`, drawn towards the nominal one until it surely explains the whole log; or nothing."""
        if plant is None or self.admitted is None:
            yield None
            return
        nominal = self.nominal[-1] or ()
        for pull in _PULLS:
            pulled = tuple(
                tuple(a + pull * (b - a) for a, b in zip(*rows, strict=True))
                for rows in zip(plant, nominal, strict=True)
            )
            if self.explains(pulled):
                yield pulled
                return

    def explains(self, plant: Matrix) -> bool:
        assert self.admitted
        if plant not in self._explaining:
            self._explaining[plant] = explains_log(self.problem, self.admitted.identified.regression.log, plant)
        return self._explaining[plant]


def admitted_by(case: Case) -> Admitted | None:
    """Refuses a log that is too poor or that contradicts the case."""
    if case.log is None:
        return None
    problem = replace(case.problem, model=None)
    admitted = Admitted(identify(problem, case.log, noise_from_rounding=case.noise_from_rounding))
    too_tight = lack_of_room(admitted.identified)
    if too_tight and not explains_log(problem, case.log, exact_plant(admitted)):
        raise InvalidInput(f"{case.log.sources[0]}: no plant was found that explains the log exactly: {too_tight}")
    return admitted


def exact_plant(admitted: Admitted) -> Matrix:
    """Rounded so little that it still explains the log. With no noise, only short decimals can be exactly right."""
    regression, plant = admitted.identified.regression, admitted.identified.plant
    room = regression.noise - np.abs(regression.residuals(plant)).max(axis=0)
    room = np.where(regression.noise > regression.roundoff(plant), room, 1e7 * regression.roundoff(plant))
    return matrix_within(plant, np.outer(room, 1 / regression.units) / (4 * plant.shape[1]))


def explains_log(problem: Problem, log: Log, plant: Matrix) -> bool:
    """In a long log, only the steps that floating point leaves in doubt are checked exactly."""
    residuals, errors = residual_bounds(problem, log, floats(plant))
    noise = floats(problem.noise)
    if (residuals - errors > noise * (1 + 1e-15)).any():
        return False
    certain = (residuals + errors < noise * (1 - 1e-15)).all(axis=1) & (len(log) > _EXACT_STEPS)
    steps = np.flatnonzero(~certain).tolist()
    try:
        return all(
            explains(problem, plant, [log.sample(step) for step in steps[first : first + _EXACT_STEPS]])
            for first in range(0, len(steps), _EXACT_STEPS)
        )
    except Rejected:
        return False
