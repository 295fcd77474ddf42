"""Barriers for a controller that is given: its closed loop is a plant whose states are all of ζ, with no input."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.claim import Draft
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.enclosures import Admitted, Plants, known_plant
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import Polyhedron, intersection
from ddcbc_verify.numerics.rounding import floats
from ddcbc_verify.prover.ellipsoid.candidate import Candidate
from ddcbc_verify.synthesis.ellipsoid.invariant import barriers
from ddcbc_verify.synthesis.ellipsoid.setup import Task
from ddcbc_verify.synthesis.geometry import Geometry

Model = tuple[Sequence[Expression], Matrix]
"""(terms, matrix) with model = matrix·(ζ, dictionary, terms)."""


class ClosedTask(Task):
    """The draft's controller on the plants that a log admits, or on a model."""

    def __init__(self, problem: Problem, plants: Admitted | Model, draft: Draft, solver: str) -> None:
        states, size = len(problem.states), problem.size
        self.problem, self.solver, self.states, self.terms = problem, solver, size, problem.dictionary
        self.noise = np.pad(floats(problem.noise), (0, size - states))
        self.offset = np.pad(floats(draft.offset), (states, 0))
        self.model: list[Plants] = []
        gain = floats(draft.K)
        if isinstance(plants, Admitted):
            self.admitted = plants
            self.geometry = Geometry(problem, plants.identified.regression.log.points)
        else:
            # A term that nothing uses need not be defined.
            terms, rows = (*problem.dictionary, *plants[0]), floats(plants[1])
            rows = np.vstack([rows, np.pad(gain, ((0, 0), (0, len(plants[0]))))])
            used = rows.any(axis=0) | (np.arange(rows.shape[1]) < size)
            self.terms = tuple(term for term, wanted in zip(terms, used[size:], strict=True) if wanted)
            self.model, gain = known_plant(rows[:states, used]), rows[states:, used]
            self.geometry = Geometry(problem, _range_of(problem))
        self.controller = replace(known_plant(gain)[0], states=tuple(range(states, size)))

    def rough_plants(self) -> list[Plants]:
        return [*(self.model or super().rough_plants()), self.controller]

    def plants_near(self, spread: Array, root: Array, negligible: float) -> list[Plants]:
        return [*(self.model or super().plants_near(spread, root, negligible)), self.controller]


def fixed_candidates(task: ClosedTask, draft: Draft, progress: Callable[[str], None]) -> Iterator[Candidate]:
    for found in barriers(task, progress, []):
        hint = found.hint and replace(found.hint, plants=() if task.model else found.hint.plants[:-1])
        yield replace(found, draft=replace(found.draft, offset=draft.offset, K=draft.K), hint=hint)


def _range_of(problem: Problem) -> Array:
    """Without a log: the corners of the limits, and where there are none, of a box well around the initial set."""
    low, high = Polyhedron(problem.start_set([Fraction(0)] * problem.size)).box
    middle, reach = (low + high) / 2, np.where(high > low, 5 * (high - low), np.maximum(np.abs(low), 1))
    limits = np.array(Polyhedron(intersection(problem.state_set, problem.input_set)).box)
    return np.where(np.isfinite(limits), limits, [middle - reach, middle + reach])
