"""The plants that a claim must hold for, and the proof that one of them explains the whole log."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
import scipy

from ddcbc_verify.core.case import Case, Log
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import Matrix, exact
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.consistency import identify, lack_of_room
from ddcbc_verify.identification.enclosures import Admitted
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.identification.explanation import first_misfit
from ddcbc_verify.identification.tables import Tables, tabulate
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import floats, matrix_within

_PULLS = tuple(map(Fraction, ("0", "1e-8", "1e-5", "1e-2", "0.1", "0.3", "0.5", "0.8", "1")))
_ROUNDS = 12


class Plants:
    """A plant has the θ of each state's row, or is `None` for the model. `inner` is one that the log admits."""

    def __init__(self, problem: Problem, log: Log | None, inner: Matrix | None) -> None:
        self.problem, self.log, self.inner = problem, log, inner
        self.nominal: list[Matrix | None] = [*[None] * (problem.model is not None), *([inner] if inner else [])]
        self._explaining: dict[Matrix, bool] = {}

    @staticmethod
    def of(estimate: Estimate) -> "Plants":
        return Plants(estimate.problem, estimate.log, tuple(fit.plant for fit in estimate.fits) or None)

    def extreme(self, directions: Array | Sequence[Array]) -> Matrix:
        """Nearly the admitted plant whose i-th row goes farthest along the i-th direction."""
        assert self.log and self.inner
        rows = list(self.inner)
        for tables in tabulate(self.problem, self.log, [i for i, way in enumerate(directions) if way.any()]):
            for i, state in enumerate(tables.states):
                rows[state] = tuple(map(exact, _farthest(tables, i, floats(rows[state]), directions[state])))
        return tuple(rows)

    def confirmed(self, plant: Matrix | None) -> Iterator[Matrix | None]:
        """`plant`, drawn towards the inner one until it surely explains the whole log; or nothing."""
        if plant is None or self.inner is None:
            yield None
            return
        for pull in _PULLS:
            pulled = tuple(
                tuple(a + pull * (b - a) for a, b in zip(*rows, strict=True))
                for rows in zip(plant, self.inner, strict=True)
            )
            if self.explains(pulled):
                yield pulled
                return

    def explains(self, plant: Matrix) -> bool:
        assert self.log
        if plant not in self._explaining:
            self._explaining[plant] = first_misfit(self.problem, self.log, plant) is None
        return self._explaining[plant]


class PlantSet(Plants):
    """Those of format 1, where a plant is a matrix A."""

    def __init__(self, problem: Problem, admitted: Admitted | None) -> None:
        log, inner = (admitted.identified.regression.log, exact_plant(admitted)) if admitted else (None, None)
        super().__init__(problem, log, inner)
        self.admitted = admitted

    def uncertainty(self, features: Array) -> Array:
        """At least how far the admitted plants can put each next state from one another, at these values of F."""
        assert self.admitted
        bounds = self.admitted.interpolated
        return np.asarray(2 * bounds.radii @ np.abs(bounds.basis @ features))

    def extreme(self, directions: Array | Sequence[Array]) -> Matrix:
        assert self.admitted
        rows = (
            self.admitted.extreme_row(state, direction) if direction.any() else self.admitted.identified.plant[state]
            for state, direction in enumerate(directions)
        )
        return tuple(tuple(map(exact, row)) for row in rows)


def admitted_by(case: Case) -> Admitted | None:
    """Refuses a log that is too poor or that contradicts the case."""
    if case.log is None:
        return None
    problem = replace(case.problem, model=None)
    admitted = Admitted(identify(problem, case.log, noise_from_rounding=case.noise_from_rounding))
    too_tight = lack_of_room(admitted.identified)
    if too_tight and first_misfit(problem, case.log, exact_plant(admitted)):
        raise InvalidInput(f"{case.log.sources[0]}: no plant was found that explains the log exactly: {too_tight}")
    return admitted


def exact_plant(admitted: Admitted) -> Matrix:
    """Rounded so little that it still explains the log. With no noise, only short decimals can be exactly right."""
    regression, plant = admitted.identified.regression, admitted.identified.plant
    room = regression.noise - np.abs(regression.residuals(plant)).max(axis=0)
    room = np.where(regression.noise > regression.roundoff(plant), room, 1e7 * regression.roundoff(plant))
    return matrix_within(plant, np.outer(room, 1 / regression.units) / (4 * plant.shape[1]))


def _farthest(tables: Tables, index: int, inner: Array, direction: Array) -> Array:
    """For one state of the stack. The search is in coordinates in which the regressors are orthonormal."""
    problem, state, features = tables.problem, tables.states[index], tables.features[index]
    low, high = (ends[index] for ends in tables.bounds)
    misses = tables.values[index, :, -1] - features @ inner
    whitening = np.linalg.pinv(np.linalg.qr(features / tables.units[index]).R) / tables.units[index][:, None]
    forms, aim = features @ whitening, direction @ whitening
    aim = aim / (np.linalg.norm(aim) or 1)
    if problem.rms:
        best = misses @ forms
        room = len(misses) * float(problem.rms[state].log) ** 2 - misses @ misses + best @ best
        return np.asarray(np.clip(inner + whitening @ (best + np.sqrt(max(room, 0)) * aim), low, high))
    noise, move = float(problem.noise[state]), np.zeros(len(inner))
    if not noise:
        return inner
    normals = np.vstack([forms, -forms, whitening, -whitening])
    limits = np.concatenate([noise + misses, noise - misses, high - inner, inner - low]) / noise
    chosen = np.zeros(len(limits), bool)
    for _ in range(_ROUNDS):  # of a long log, few steps matter
        excess = normals @ (move if chosen.any() else aim) - limits
        worst = np.argsort(-excess)[: 100 + 10 * len(inner)]
        if chosen.any() and excess[worst[0]] < 1e-7:
            break
        chosen[worst[np.isfinite(limits[worst])]] = True
        most = 2 * np.sqrt(len(misses))
        found = scipy.optimize.linprog(-aim, normals[chosen], limits[chosen], bounds=(-most, most))
        if not found.success:
            return inner
        move = found.x
    return np.asarray(np.clip(inner + noise * whitening @ move, low, high))
