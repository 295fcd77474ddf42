"""The method for networks: one piece with a small face for each subsystem, and a local law for each input.

The ranges that subsystems assume of each other appear nowhere in the claim. The checker derives them from the
neighbours' own faces, and so closes the circle of assumptions by induction over the steps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.errors import listed
from ddcbc_verify.core.expressions import Variable, substitute
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.phrases import counted
from ddcbc_verify.core.pieces import Controller, PiecewiseClaim
from ddcbc_verify.numerics.sampling import bounding_box, stated_box
from ddcbc_verify.prover.pieces import Effort
from ddcbc_verify.synthesis.network.contracts import Negotiation
from ddcbc_verify.synthesis.network.designs import designed
from ddcbc_verify.synthesis.network.partition import subsystems
from ddcbc_verify.synthesis.network.parts import Parts
from ddcbc_verify.synthesis.proposals import Goal, Proposal

_LEAST_STATES = 11
"""A smaller plant is better off with one barrier for all of it."""


def candidates(goal: Goal) -> Iterator[Proposal]:
    problem = goal.problem
    sparse = problem.data is None or (bool(problem.equations) and all(problem.equations))
    if not sparse or len(problem.states) < _LEAST_STATES:
        return
    if problem.continuous or problem.reach is not None or goal.controller is not None:
        goal.remarks.append("Subsystems are certified apart only in discrete time, without a given law or 'reach'.")
        return
    boxes = [bounding_box(region, problem.names) for region in problem.initial_sets]
    low, high = np.min([box[0] for box in boxes], axis=0), np.max([box[1] for box in boxes], axis=0)
    limits = np.transpose(stated_box(problem.input_set))[len(problem.states) :][: len(problem.inputs)]
    for index, ends in enumerate(limits, len(problem.states)):
        if not np.isfinite(high[index] - low[index]):
            low[index] = high[index] = ends.mean() if np.isfinite(ends).all() else np.clip(0, *ends)
    for index, past in enumerate(problem.past, len(problem.states) + len(problem.inputs)):
        if not np.isfinite(high[index] - low[index]):
            low[index], high[index] = low[past.variable], high[past.variable]
    if not np.isfinite((high - low)[: len(problem.states)]).all():
        return
    found = subsystems(goal.estimate, np.nan_to_num((low + high) / 2, posinf=0, neginf=0))
    if found is None or len(found) < 2:
        return
    goal.progress(f"designing {counted(len(found), 'subsystem')}")
    negotiation = Negotiation(Parts(goal.estimate, found, (low, high)))
    if not negotiation.settle():
        goal.remarks.append(_shortfall(negotiation))
        return
    for claim in _joined(negotiation.parts, [negotiation.locals[number].claims for number in range(len(found))]):
        yield Proposal(claim, effort=Effort(2000 + 200 * len(found)), figures={"subsystems": len(found)})


def _joined(parts: Parts, claims: Sequence[Sequence[PiecewiseClaim]]) -> Iterator[PiecewiseClaim]:
    """First with one open piece that serves the filter and the start alike; then with the least that will do."""
    problem, laws, first = parts.problem, {}, {}
    for subsystem, (claim, *_) in zip(parts.subsystems, claims, strict=True):
        images = {k: Variable(index) for k, index in enumerate(subsystem.own)}
        for k, (index, law) in enumerate(zip(subsystem.inputs, claim.controller.law, strict=True)):
            laws[index] = replace(law, tree=substitute(law.tree, images)), claim.controller.rounding[k]
            first[index] = claim.controller.first and claim.controller.first[k]
    inputs = sorted(laws)
    given = any(value is not None for value in first.values())
    controller = Controller(
        tuple(laws[index][0] for index in inputs),
        tuple(laws[index][1] for index in inputs),
        first=tuple(first[index] or Fraction(0) for index in inputs) if given else None,
    )
    closed = tuple(face for local in claims for face in local[0].pieces[0])

    whole = PiecewiseClaim(controller, (closed,))
    driven = [local for subsystem, local in zip(parts.subsystems, claims, strict=True) if subsystem.inputs]
    if problem.inputs and all(local[1:] for local in driven):
        filtering = tuple(face for local in claims for face in local[0].pieces[len(local[-1].pieces) * bool(local[1:])])
        yield replace(whole, pieces=(closed, filtering))
    starts = (
        tuple(face for local in claims for face in local[-1].pieces[number if local[-1].pieces[1:] else 0])
        for number in range(1, 1 + len(problem.initial_sets) * given)
    )
    yield replace(whole, pieces=(closed, *starts))


def _shortfall(negotiation: Negotiation) -> str:
    """Names the subsystem that is furthest from a proof, and the neighbour whose range costs it most."""
    parts, contracts, names = negotiation.parts, negotiation.contracts, negotiation.parts.problem.names
    number = max(negotiation.failed, key=lambda number: negotiation.locals[number].score)
    local, subsystem = negotiation.locals[number], parts.subsystems[number]
    text = f"The subsystem of {listed([names[index] for index in subsystem.states])} was not certified"
    if others := len(negotiation.failed) - 1:
        text += f", nor were at least {counted(others, 'other')}"
    if local.score < np.inf:
        text += f": it needs {brief(local.score, 3)} times the room that it has"
    coupled = [index for index in subsystem.foreign if index in contracts]
    middles = {index: sum(contracts[index], Fraction(0)) / 2 for index in coupled}

    def score_without(indices: Sequence[int]) -> float:
        still = {index: (middles[index], middles[index]) for index in indices}
        return designed([parts.part(number, {**contracts, **still})], tight=True)[0].score

    if not coupled or score_without(coupled) >= 1:
        return f"{text}. It fails even with its neighbours at rest, so look at its own limits, noise and start."
    worst = min(coupled, key=lambda index: score_without([index]))
    low, high = (brief(end, 3) for end in contracts[worst])
    return f"{text}. The coupling to {names[worst]} binds, which may be anywhere in [{low}, {high}]."
