"""Barriers for a controller that is given: its closed loop is a plant whose states are all of ζ, with no input."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.claim import Draft
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.enclosures import Admitted, known_plant
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import Polyhedron, intersection
from ddcbc_verify.numerics.rounding import floats
from ddcbc_verify.prover.ellipsoid.candidate import Candidate
from ddcbc_verify.synthesis.ellipsoid.invariant import barriers
from ddcbc_verify.synthesis.ellipsoid.setup import Task
from ddcbc_verify.synthesis.geometry import Geometry

Model = tuple[Sequence[Expression], Matrix]
"""(terms, matrix) with model = matrix·(ζ, dictionary, terms)."""


def closed_loop_task(problem: Problem, plants: Admitted | Model, draft: Draft, solver: str) -> Task:
    """The draft's controller on the plants that a log admits, or on a model."""
    states, size, gain = len(problem.states), problem.size, floats(draft.K)
    if isinstance(plants, Admitted):
        task = Task.from_log(problem, plants, solver)
    else:
        terms = (*problem.dictionary, *plants[0])
        rows = np.vstack([floats(plants[1]), np.pad(gain, ((0, 0), (0, len(plants[0]))))])
        # A term that nothing uses need not be defined.
        used = rows.any(axis=0) | (np.arange(rows.shape[1]) < size)
        terms = tuple(term for term, wanted in zip(terms, used[size:], strict=True) if wanted)
        model, gain = known_plant(rows[:states, used]), rows[states:, used]
        task = Task(problem, model, terms, Geometry(problem, _range_of(problem)), solver, np.zeros(states))
    controller = replace(known_plant(gain)[0], states=tuple(range(states, size)))
    return replace(task, offset=np.append(task.offset, floats(draft.offset)), controller=[controller])


def fixed_candidates(task: Task, draft: Draft, progress: Callable[[str], None]) -> Iterator[Candidate]:
    for found in barriers(task, progress, []):
        hint = found.hint and replace(
            found.hint, plants=found.hint.plants[:-1] if isinstance(task.plants, Admitted) else ()
        )
        yield replace(found, draft=replace(found.draft, offset=draft.offset, K=draft.K), hint=hint)


def _range_of(problem: Problem) -> Array:
    """Without a log: the corners of the limits, and where there are none, of a box well around the initial set."""
    low, high = Polyhedron(problem.start_set([Fraction(0)] * problem.size)).box
    middle, reach = (low + high) / 2, np.where(high > low, 5 * (high - low), np.maximum(np.abs(low), 1))
    limits = np.array(Polyhedron(intersection(problem.state_set, problem.input_set)).box)
    return np.where(np.isfinite(limits), limits, [middle - reach, middle + reach])
