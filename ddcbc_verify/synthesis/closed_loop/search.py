"""Proposes pieces for a given law in discrete time, or for a plant without inputs: the simplest first."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial

import numpy as np

from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.prover.pieces import Unproved
from ddcbc_verify.synthesis.closed_loop.boxes import arriving_boxes, invariant_boxes
from ddcbc_verify.synthesis.closed_loop.chains import LONGEST, chains_into, open_chains
from ddcbc_verify.synthesis.closed_loop.claims import Chain, arrival_claim, box_claim, chain_claim, invariant_claim
from ddcbc_verify.synthesis.closed_loop.fitting import Fitting, Invariant
from ddcbc_verify.synthesis.closed_loop.loop import Loop
from ddcbc_verify.synthesis.closed_loop.preparation import feels_rounding, prepared
from ddcbc_verify.synthesis.closed_loop.program import Aim
from ddcbc_verify.synthesis.closed_loop.survey import Survey
from ddcbc_verify.synthesis.closed_loop.windup import windup_faces
from ddcbc_verify.synthesis.proposals import Goal, Proposal
from ddcbc_verify.verification.precision import DOUBLE, SINGLE

_LARGEST, _LARGEST_QUADRATIC = 200, 20
"""Entries of ζ, and of the loop's state."""
_MOST_LOOSE = 6
_LONG_RUN = 10_000
_REFITS = 5
_WASTED_EFFORT = 4000
"""The prover's work on proposals that fail, after which no more are made."""

Attempt = Generator[Proposal, None, Unproved | None]
"""Ends with why the prover turned the last proposal down, if it did."""


def candidates(goal: Goal) -> Iterator[Proposal]:
    problem, wasted = goal.problem, 0.0
    if problem.continuous or problem.size > _LARGEST or (problem.inputs and goal.controller is None):
        return
    for proposal in _proposals(goal):
        assert proposal.effort
        given, known = proposal.effort.left, len(goal.failures)
        yield proposal
        if len(goal.failures) > known and (wasted := wasted + given - proposal.effort.left) > _WASTED_EFFORT:
            return


def _proposals(goal: Goal) -> Iterator[Proposal]:
    survey = Survey(Loop(goal.estimate, goal.controller or Controller()))
    if goal.problem.domain and survey.breach is not None:
        survey = Survey(survey.loop.varied(may_leave=True))
    if len(survey.entries) < len(survey.starts) or not len(survey.first) or survey.breach == 0:
        return
    search = _Search(goal, prepared(survey, SINGLE), {})
    if 0 < len((loose := search.loop.varied(loose=windup_faces(search.survey))).loose) <= _MOST_LOOSE:
        yield from _Search(goal, Survey(loose), search.remarks).at_once()
    yield from search.for_ever()
    if goal.problem.domain and not survey.loop.may_leave:
        yield from _Search(goal, Survey(search.loop.varied(may_leave=True)), {}).for_ever()
    if feels_rounding(search.survey):
        search = _Search(goal, prepared(survey, DOUBLE), search.remarks)
        yield from search.for_ever()
    goal.remarks.extend(sorted(search.remarks, key=search.remarks.__getitem__)[:1])
    if not goal.problem.reach and not (goal.quick and goal.horizon == INFINITE):
        yield from search.for_a_while()


class _Search:
    """`remarks` gathers why attempts fell short, each with how far."""

    def __init__(self, goal: Goal, survey: Survey, remarks: dict[str, float]) -> None:
        self.goal, self.survey, self.loop, self.remarks = goal, survey, survey.loop, remarks
        self.is_small = len(self.loop.kept) <= _LARGEST_QUADRATIC and all(start.is_bounded for start in survey.starts)
        self.openings: list[Chain] = [[start.piece()] for start in survey.starts if survey.entries[0].stepped]

    def at_once(self) -> Iterator[Proposal]:
        """One ellipsoid for ever."""
        if self.survey.breach is None and self.is_small and self.survey.rest is not None:
            yield from self._ellipsoid(Fitting(self.survey, Aim(self.survey.entries, linear=True)))

    def for_ever(self) -> Iterator[Proposal]:
        survey, loop = self.survey, self.loop
        if survey.breach is not None:
            self.remarks[f"As far as the plant is known, a run may break {survey.limit} at step {survey.breach}."] = 0
            return
        rests = self.is_small and survey.rest is not None and not loop.ended(loop.points(survey.rest[None]))[0]
        if not rests:
            yield from self._boxes()
        if not self.is_small:
            return
        if np.isnan(survey.runs[-1, :, 0]).all() and not loop.problem.reach and (chains := open_chains(survey)):
            yield chain_claim(loop, chains, None)
        if survey.runs_away:
            return
        linear = survey.rest is not None
        yield from self._ellipsoid(fitting := Fitting(survey, Aim(survey.entries, linear)))
        fit, attempts = fitting.last, []
        if linear and not survey.is_affine:
            attempts.append(self._ellipsoid(Fitting(survey, Aim(survey.entries, linear=False))))
        if fit and fit.start > 0.5 * fit.used:  # a chain is costly, and goes first only where room is what lacks
            aim = Aim(survey.entries, linear, weight=0.005 / max(fit.start, 1))
            attempts.insert(0 if fit.used > 0.5 else 1, self._chained(Fitting(survey, aim)))
        for attempt in attempts:
            yield from attempt
        if rests:
            yield from self._boxes()

    def for_a_while(self) -> Iterator[Proposal]:
        """As long as is required; or where that is one step or for ever, as long as comes easily."""
        survey, wanted = self.survey, self.goal.horizon
        required = 1 if wanted == INFINITE else int(wanted)
        if not self.is_small or (survey.breach is not None and survey.breach <= required):
            return
        longest = _LONG_RUN if survey.breach is None else survey.breach // 2
        linear = survey.is_affine or survey.rest is not None
        for steps in [required] if required > 1 else [n for n in (longest, longest // 10, longest // 200) if n > 1]:
            fitting = Fitting(survey, Aim(survey.entries, linear, steps))
            if found := fitting.invariant():
                yield from self._claims(fitting, found, self.openings)
                break
        if wanted != INFINITE and required < LONGEST and (chains := open_chains(survey, required + 1)):
            yield chain_claim(self.loop, chains, required)

    def _ellipsoid(self, fitting: Fitting) -> Iterator[Proposal]:
        for _ in range(_REFITS):
            if (found := fitting.invariant()) is None:
                self._explain(fitting)
                return
            failure = yield from self._claims(fitting, found, self.openings)
            if not (failure and failure.is_real):
                return
            fitting.learn(found, failure.point)

    def _chained(self, fitting: Fitting) -> Iterator[Proposal]:
        if (found := fitting.invariant()) is None:
            self._explain(fitting)
        elif (chains := chains_into(self.survey, found := fitting.enlarged(found))) is not None:
            yield from self._filtered(partial(invariant_claim, found, chains, math.inf))

    def _claims(self, fitting: Fitting, found: Invariant, chains: Sequence[Chain]) -> Attempt:
        """A larger set gives the filter more freedom, and a rising level more time."""
        steps = fitting.aim.steps
        larger = fitting.enlarged(found) if self.loop.inputs or steps < math.inf else found
        failure = yield from self._filtered(partial(invariant_claim, larger, chains, steps))
        if failure and larger is not found:
            failure = yield from self._filtered(partial(invariant_claim, found, chains, steps))
        return failure

    def _boxes(self) -> Iterator[Proposal]:
        if self.loop.problem.reach:
            yield from (arrival_claim(boxes) for boxes in arriving_boxes(self.survey) if not self.openings)
            return
        for box in invariant_boxes(self.survey):
            yield from self._filtered(partial(box_claim, box, self.openings))

    def _filtered(self, claim: Callable[[bool], Proposal | None]) -> Attempt:
        """With the filter's piece; and without, if that piece is what fails."""
        filters = self.loop.inputs and not self.loop.controller.delayed
        if filters and (proposal := claim(True)):
            failure = yield from self._offer(proposal)
            if failure is None or str(len(proposal.claim.pieces) - 1) not in failure.task.split():
                return failure
        plain = claim(False)
        return (yield from self._offer(plain)) if plain else None

    def _offer(self, proposal: Proposal) -> Attempt:
        known = len(self.goal.failures)
        yield proposal
        return self.goal.failures[-1] if len(self.goal.failures) > known else None

    def _explain(self, fitting: Fitting) -> None:
        if (fit := fitting.last) and fit.used >= 1 and fitting.aim.linear and (limit := fitting.binding(fit.barrier)):
            by_start = fitting.aim.weight == 1 and fit.start + fit.barrier.stored > 0.99 * fit.used
            cause = "the initial set" if by_start else "the noise and what is unknown of the plant"
            times = brief(math.sqrt(fit.used), 3)
            self.remarks[f"For {cause}, the best ellipsoid needs {times} times the room of {limit}."] = fit.used
