"""Proposes pieces for a given law in discrete time, or for a plant without inputs: the simplest first."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.numbers import brief, exact
from ddcbc_verify.core.pieces import Controller, Piece
from ddcbc_verify.synthesis.closed_loop.areas import Barrier, Entry, Start, Sublevel
from ddcbc_verify.synthesis.closed_loop.boxes import box_claims
from ddcbc_verify.synthesis.closed_loop.chains import Lost, is_safe, links
from ddcbc_verify.synthesis.closed_loop.claims import Chain, chain_claim, invariant_claim
from ddcbc_verify.synthesis.closed_loop.fitting import Fitting, Invariant
from ddcbc_verify.synthesis.closed_loop.loop import Loop
from ddcbc_verify.synthesis.closed_loop.program import WIDEST, Aim
from ddcbc_verify.synthesis.closed_loop.survey import Survey
from ddcbc_verify.synthesis.proposals import Goal, Proposal
from ddcbc_verify.verification.code_errors import with_rounding
from ddcbc_verify.verification.precision import DOUBLE, SINGLE, Precision

_LARGEST, _LARGEST_QUADRATIC = 200, 20
"""Entries of ζ, and of the loop's state."""
_LONGEST_CHAIN = 150
_LONG_RUN = 10_000


def candidates(goal: Goal) -> Iterator[Proposal]:
    problem = goal.problem
    if problem.continuous or problem.size > _LARGEST or (problem.inputs and goal.controller is None):
        return
    controller = goal.controller or Controller()
    survey = Survey(Loop(goal.estimate, controller))
    if problem.domain and survey.breach is not None:
        survey = Survey(Loop(goal.estimate, controller, may_leave=True))
    if len(survey.entries) < len(survey.starts) or not len(survey.first) or survey.breach == 0:
        return
    goal.progress("searching for a barrier")
    search = _Search(goal, _prepared(survey, SINGLE))
    yield from search.for_ever()
    if problem.domain and not survey.loop.may_leave:
        yield from _Search(goal, Survey(Loop(search.loop.estimate, search.loop.controller, True))).for_ever()
    if _feels_rounding(search.survey):
        search = _Search(goal, _prepared(survey, DOUBLE))
        yield from search.for_ever()
    yield from search.for_a_while()
    goal.remarks.extend(search.remarks[:1])


def _prepared(survey: Survey, precision: Precision) -> Survey:
    """With the rounding of the controller's code, and with the plant fitted to where the runs go."""
    loop, controller, estimate = survey.loop, survey.loop.controller, survey.loop.estimate
    if not loop.inputs and not estimate.fits:
        return survey
    middle, reach = survey.cloud[:, loop.kept].mean(axis=0), (WIDEST + 1) * survey.scale
    low, high = np.clip([middle - reach, middle + reach], *loop.box)
    ranges = {loop.names[i]: (exact(a), exact(b)) for i, a, b in zip(loop.kept, low, high, strict=True)}
    for name, ends in zip(loop.names, loop.problem.state_set.bounds, strict=False):
        if None not in ends:
            ranges[name] = ends
    if not any(controller.rounding):
        ranges = {
            name: ends
            for name, ends in ranges.items()
            if loop.names.index(name) not in loop.past or None in ranges.get(name, ())
        }
        controller = with_rounding(loop.problem, controller, ranges, precision)
    if estimate.fits:
        points = survey.cloud[survey.random.integers(len(survey.cloud), size=300)]
        points[:, loop.kept] += survey.random.normal(size=(300, len(loop.kept))) @ survey.guess.root.T / 2
        points = loop.applied(points, loop.extremes(len(points), survey.random))
        points[:, loop.inputs] += 0.1 * np.nanstd(points[:, loop.inputs], axis=0) * survey.random.normal(size=(300, 1))
        estimate = estimate.refitted(np.nan_to_num(points[:, : loop.problem.size]))
    return Survey(Loop(estimate, controller, loop.may_leave))


def _feels_rounding(survey: Survey) -> bool:
    """Whether single precision could be what costs the proof."""
    loop = survey.loop
    if not loop.inputs or not len(survey.first):
        return False
    rounding = np.array([*loop.controller.rounding, *(cell.rounding for cell in loop.controller.memory)], float)
    ranges = np.ptp(loop.commanded(survey.cloud)[:, loop.inputs + loop.memory], axis=0)
    pace = max(1 - survey.linear.radius, 1e-3)
    return bool((rounding > 1e-2 * pace * ranges).any()) or loop.problem.reach is not None


class _Search:
    def __init__(self, goal: Goal, survey: Survey) -> None:
        self.goal, self.survey, self.loop, self.random = goal, survey, survey.loop, np.random.default_rng(2)
        self.remarks: list[str] = []
        self.is_small = len(self.loop.kept) <= _LARGEST_QUADRATIC and all(start.is_bounded for start in survey.starts)
        self.openings: list[Chain] = [[start.piece()] for start in survey.starts if survey.entries[0].stepped]

    def for_ever(self) -> Iterator[Proposal]:
        survey = self.survey
        if survey.breach is not None:
            self.remarks.append(
                f"Within what is known of the plant, a run may break {survey.limit} at step {survey.breach}."
            )
            return
        stable = (
            self.is_small and survey.rest is not None and not self.loop.ended(self.loop.points(survey.rest[None]))[0]
        )
        if not stable:
            yield from box_claims(survey)
        if not self.is_small:
            return
        if self.loop.may_leave and not np.isfinite(survey.runs[-1]).any() and not self.loop.problem.reach:
            yield from self._leaving()
        linear = survey.rest is not None
        fitting = Fitting(survey, Aim(survey.entries, linear))
        if not survey.runs_away and (found := fitting.invariant()):
            yield from self._claims(fitting, found, self.openings)
        elif fitting.last:
            self._remark(fitting)
        if fitting.last:
            yield from self._chained(Aim(survey.entries, linear, weight=0.2 / max(fitting.last.start, 1)))
        if linear and not survey.is_affine:
            fitting = Fitting(survey, Aim(survey.entries, linear=False))
            if found := fitting.invariant():
                yield from self._claims(fitting, found, self.openings)
        if stable:
            yield from box_claims(survey)

    def for_a_while(self) -> Iterator[Proposal]:
        """As long as is required; or where that is one step or for ever, as long as comes easily."""
        survey, wanted = self.survey, self.goal.horizon
        if not self.is_small or self.loop.problem.reach or not len(survey.first):
            return
        required = None if wanted in (1, INFINITE) else int(wanted)
        if (
            (self.goal.quick
            and wanted == INFINITE)
            or (required and survey.breach is not None and survey.breach <= required)
        ):
            return
        longest = _LONG_RUN if survey.breach is None else survey.breach // 2
        for steps in [required] if required else [longest // 10**k for k in range(4)]:
            fitting = Fitting(survey, Aim(survey.entries, survey.is_affine or survey.rest is not None, max(steps, 1)))
            if steps > 1 and (found := fitting.invariant()):
                yield from self._claims(fitting, found, self.openings)
                break
        steps = required or 1
        if wanted != INFINITE and steps <= _LONGEST_CHAIN:
            chains = [self._chain(start, survey.guess, 0.1, None, steps + 1) for start in survey.starts]
            if all(chain is not None for chain in chains):
                yield chain_claim(self.loop, [chain or [] for chain in chains], steps)

    def _claims(self, fitting: Fitting, found: Invariant, chains: Sequence[Chain]) -> Iterator[Proposal]:
        """With as much freedom for the filter as can be proved."""
        steps, failures = fitting.aim.steps, self.goal.failures
        filters = bool(self.loop.inputs) and not self.loop.controller.delayed
        larger = fitting.enlarged(found) if filters or steps < math.inf else found
        for invariant in dict.fromkeys([larger, found]):
            known = len(failures)
            if filters and (proposal := invariant_claim(invariant, chains, steps, self.random)):
                yield proposal
                last = str(len(proposal.claim.pieces) - 1)
                if len(failures) == known:
                    return
                if last not in failures[-1].task.split():
                    continue
            if proposal := invariant_claim(invariant, chains, steps):
                known = len(failures)
                yield proposal
                if len(failures) == known:
                    return

    def _chained(self, aim: Aim) -> Iterator[Proposal]:
        fitting = Fitting(self.survey, aim)
        if (found := fitting.invariant()) is None:
            if fitting.last and fitting.last.used >= 1:
                self.remarks.clear()
                self._remark(fitting)
            return
        found = fitting.enlarged(found)
        metric = replace(found.barrier, root=found.barrier.root * math.sqrt(found.level + found.barrier.offset))
        chains = [self._chain(start, metric, 1 - found.rate, found) for start in self.survey.starts]
        if all(chain is not None for chain in chains):
            yield from self._claims(fitting, found, [chain or [] for chain in chains])

    def _leaving(self) -> Iterator[Proposal]:
        chains = [self._chain(start, self.survey.guess, 0.1, None) for start in self.survey.starts]
        if all(chains):
            yield chain_claim(self.loop, [chain or [] for chain in chains], None)

    def _chain(
        self, start: Start, metric: Barrier, pace: float, end: Invariant | None, length: int | None = None
    ) -> list[Piece] | None:
        """Until the runs enter `end`, or all leave the domain, or for `length` pieces. `None` if it fails."""
        loop, random = self.loop, self.random
        pieces = [] if start.rests_on_law else [start.piece()]
        entry = Entry(loop, start, stepped=bool(pieces))
        following = links(entry, metric, pace, random)
        while len(pieces) < (length or _LONGEST_CHAIN):
            if end and (end.barrier(entry.draw(400, random)) < end.level).all():
                room = 0.2 * pace * (end.level + end.barrier.offset)
                if entry.highest(end.barrier, random)[0] < end.level - room:
                    return pieces
            try:
                link = next(following, None)
            except Lost:
                return None
            if link is None:
                return pieces
            if not is_safe(link, random) or np.linalg.norm(metric.whitening @ link.root, 2) > 1e3:
                return None
            pieces.append((link.exact(1e-4 * pace) - 1, *loop.clamps))
            entry = Entry(loop, Sublevel(link, 1), stepped=True)
        return pieces if length else None

    def _remark(self, fitting: Fitting) -> None:
        fit = fitting.last
        assert fit
        if fit.used >= 1 and (limit := fitting.binding(fit.barrier)):
            cause = (
                "the initial set"
                if fit.start * fitting.aim.weight > 1.1 * fit.c / (1 - fit.rate)
                else "the noise and the plant's uncertainty"
            )
            times = brief(math.sqrt(fit.used), 3)
            self.remarks.append(
                f"To hold {cause}, the best ellipsoid needs {times} times the room that {limit} leaves."
            )
