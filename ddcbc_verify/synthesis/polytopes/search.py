"""The order in which laws, cells and normals are tried: the simplest first."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np
from scipy.spatial import QhullError

from ddcbc_verify.core.expressions import Number
from ddcbc_verify.core.numbers import Vector, rounded
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.numerics.sampling import bounding_box
from ddcbc_verify.prover.pieces import Effort
from ddcbc_verify.synthesis.closed_loop import search as given_loop
from ddcbc_verify.synthesis.polytopes.budget import Budget, Exhausted
from ddcbc_verify.synthesis.polytopes.cells import Cloud
from ddcbc_verify.synthesis.polytopes.claims import Draft
from ddcbc_verify.synthesis.polytopes.family import input_scale, rests
from ddcbc_verify.synthesis.polytopes.growth import Growth
from ddcbc_verify.synthesis.polytopes.laws import LawSearch
from ddcbc_verify.synthesis.polytopes.loop import Loop
from ddcbc_verify.synthesis.polytopes.polytopes import Funnel, Polytopes
from ddcbc_verify.synthesis.polytopes.runs import Room
from ddcbc_verify.synthesis.polytopes.shapes import Template
from ddcbc_verify.synthesis.polytopes.shrinking import Shrinking
from ddcbc_verify.synthesis.proposals import Goal, Proposal, expression_of

_MOST_ENTRIES = 8
"""Of z. Under `rms` a polytope must allow the noise's peak at every step, and is tried only with few."""
_MOST_PROPOSALS = 4
_FEW_ENTRIES = 3
"""With more, a polytope needs hundreds of faces to beat an ellipsoid, unless it is found quickly."""
_BUDGET, _SMALL_BUDGET = 16_000, 5_500
_CHAIN_ROUNDS = 1_200
_EFFORT = 30_000
"""The prover's, for all proposals together."""
_SHRINKINGS = (0.3, 0.02), (0.1, 0.008), (0.03, 0.003)
"""How far each cut looks ahead, and the margin."""
_TEMPLATES = {
    1: ((2, 0.02), (2, 0.001)),
    2: ((20, 0.02), (48, 0.008), (112, 0.004), (288, 0.002)),
    3: ((30, 0.02), (100, 0.01), (300, 0.005)),
}
"""By the size of z: how many normals, and the margin."""


def candidates(goal: Goal) -> Iterator[Proposal]:
    problem, given = goal.problem, goal.controller or Controller()
    size = len(problem.states) + len(problem.past) + len(given.memory) + given.delayed * len(given.law)
    if problem.continuous or size > (_FEW_ENTRIES if problem.rms else _MOST_ENTRIES):
        return
    boxes = [bounding_box(region, problem.names) for region in problem.initial_sets]
    if not (problem.domain or all(np.isfinite(end[: len(problem.states)]).all() for box in boxes for end in box)):
        return
    # Cells and fine normals seldom pay off under `rms`, or for a set that must shrink.
    is_brief = goal.quick or size > _FEW_ENTRIES or problem.rms or problem.reach
    budget, effort = Budget(_SMALL_BUDGET if is_brief else _BUDGET), Effort(_EFFORT)
    rooms = _closed_loops(goal, budget)
    proposals = (proposal for room in rooms for proposal in _proposals(goal, room, budget))
    with suppress(Exhausted, QhullError, np.linalg.LinAlgError):
        for proposal in islice(proposals, _MOST_PROPOSALS):
            yield replace(proposal, effort=effort)
            if effort.left < 0:
                return


def _closed_loops(goal: Goal, budget: Budget) -> Iterator[Room]:
    problem, estimate = goal.problem, goal.estimate
    if goal.controller is not None or not problem.inputs:
        loop = Loop(estimate, goal.controller or Controller())
        if len(loop.starts) == len(problem.initial_sets):
            yield Room(loop)
            yield from [Room(loop, keeps_domain=False)] if problem.domain else []
        return
    goal.progress("searching for a saturated law")
    loop = Loop(estimate, _constant_law(problem, None))
    if len(loop.starts) < len(problem.initial_sets) or (loop.low > loop.high).any():
        return
    if not (equilibria := rests(Room(loop))):
        return
    held = np.clip(equilibria[0].inputs, loop.low, loop.high)
    values = [*map(within, held.tolist(), (1e-4 * input_scale(loop)).tolist())]
    loop = Loop(estimate, _constant_law(problem, values))
    for trees in LawSearch(Room(loop), equilibria, budget):
        law = tuple(expression_of(tree, problem.names) for tree in trees)
        yield Room(Loop(estimate, replace(loop.controller, law=law)))


def _constant_law(problem: Problem, wanted: list[Fraction] | None) -> Controller:
    """It has first inputs if an initial set has a say over an input, or past inputs need a value at rest."""
    values, count = [], len(problem.inputs)
    for i, (low, high) in enumerate(problem.input_set.bounds[len(problem.states) :][:count]):
        inset = problem.tolerance[i] if problem.tolerance else 0
        value = wanted[i] if wanted else Fraction(0) if low is None or high is None else (low + high) / 2
        # The first input has its rounding, and no clamp.
        inset += (high - low - 2 * inset) / 1000 if low is not None and high is not None else 0
        value = value if low is None else max(value, low + inset)
        values.append(value if high is None else min(value, high - inset))
    named = set().union(*(region.named(problem.names) for region in problem.initial_sets))
    first = not named.isdisjoint(problem.inputs) or any(past.variable >= len(problem.states) for past in problem.past)
    law = tuple(expression_of(Number(value), problem.names) for value in values)
    return Controller(law, (Fraction(0),) * count, first=tuple(values) if first else None)


def _proposals(goal: Goal, room: Room, budget: Budget) -> Iterator[Proposal]:
    goal.progress("searching for invariant polytopes")
    cloud = Cloud(room, budget)
    if not cloud.least_room >= 0:
        return
    cloud.refit()
    yield from _drafted(goal, cloud, _shrunk(cloud))
    if goal.problem.reach and goal.problem.inputs and goal.controller is None and cloud.arrives:
        # One set that shrinks cannot follow a bent way to the target, as a chain of ellipsoids can.
        budget.spend(_CHAIN_ROUNDS)
        given = replace(goal, estimate=cloud.loop.estimate, controller=cloud.loop.controller, remarks=[])
        yield from (replace(found, estimate=given.estimate) for found in given_loop.candidates(given))
    yield from _drafted(goal, cloud, _grown(cloud))


def _drafted(goal: Goal, cloud: Cloud, found: Iterator[Polytopes]) -> Iterator[Proposal]:
    """With the filter's pieces; and without, if those are what fails."""
    room = cloud.room
    for polytopes in found:
        draft = Draft(room, polytopes)
        yield (proposal := draft.proposal(with_filter=not goal.quick))
        plain = draft.proposal(with_filter=False)
        added = range(len(plain.claim.pieces), len(proposal.claim.pieces))
        if goal.failures and any(str(piece) in goal.failures[-1].task.split() for piece in added):
            yield plain
        if goal.failures and goal.failures[-1].point.keys() >= {*room.loop.names}:
            cloud.counterexamples = np.vstack(
                [cloud.counterexamples, [goal.failures[-1].point[name] for name in room.loop.names]]
            )


def _funnels(cloud: Cloud) -> list[Funnel | None]:
    """The quickest first, by their share of the rate at which runs close in on the equilibrium."""
    if not cloud.loop.problem.reach:
        return [None]
    decay = 1 - np.abs(np.linalg.eigvals(cloud.slopes)).max()
    if not (decay > 0 and cloud.room.reached(cloud.rest)):
        return []
    return [Funnel(cloud.rest, float(rounded(share * decay, 2))) for share in (0.5, 0.15, 0.02)]


def _shrunk(cloud: Cloud) -> Iterator[Polytopes]:
    special, funnels = _special_normals(cloud), _funnels(cloud)
    for travel, margin in _SHRINKINGS if cloud.room.keeps_domain else ():
        found = None
        for funnel in reversed(funnels):
            if (quicker := Shrinking(cloud, special, funnel, travel, margin).polytopes()) is None:
                break
            found = quicker
        if found:
            yield found


def _grown(cloud: Cloud) -> Iterator[Polytopes]:
    size, special, funnels = cloud.loop.size, _special_normals(cloud), _funnels(cloud)
    if size not in _TEMPLATES or not funnels:
        return
    templates = [(Template.even(cloud.frame, count, special), margin) for count, margin in _TEMPLATES[size]]
    for layout in cloud.layouts(templates[-2][0], divisible=size < 3 and not funnels[0]):
        # While there are few cells, more of them gain more than the finest normals do.
        for template, margin in templates[: -1 if 1 < len(layout.cells) < 12 and size > 1 else None]:
            polytopes = Polytopes(template, layout.cells, funnels[-1])
            polytopes.include_points(layout.points)
            if polytopes.offsets and (growth := Growth(cloud, polytopes, margin)).succeeds():
                yield growth.pruned()


def _special_normals(cloud: Cloud) -> list[Vector]:
    """Those of the case's own sets, and of the real modes at the equilibrium."""
    room, loop, problem = cloud.room, cloud.room.loop, cloud.room.loop.problem
    faces = [*room.limits, *(face for region in problem.initial_sets for face in region.constraints(problem.names))]
    faces += [-face for region in problem.unsafe_sets for face in region.constraints(problem.names)]
    flat = [face for face in faces if face.degree == 1 and face.variables <= set(loop.names)]
    normals = [tuple(Fraction(face.get((name,), 0)) for name in loop.names) for face in flat[:40]]
    values, vectors = np.linalg.eig((cloud.slopes * loop.scale / loop.scale[:, None]).T)
    modes = vectors.T[values.imag == 0].real / loop.scale
    return normals + [cloud.frame.shortened(sign * mode) for mode in modes for sign in (1, -1)]
