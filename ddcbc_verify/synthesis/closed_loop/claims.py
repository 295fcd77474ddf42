"""From sets in floating point to exact claims."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.claim import INFINITE, MAX_HORIZON, Horizon
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.pieces import LEVEL, Piece, PiecewiseClaim, Schedule
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.prover.pieces import Effort
from ddcbc_verify.synthesis.closed_loop.boxes import Box
from ddcbc_verify.synthesis.closed_loop.fitting import Invariant
from ddcbc_verify.synthesis.closed_loop.freedom import Freedom
from ddcbc_verify.synthesis.closed_loop.loop import Loop
from ddcbc_verify.synthesis.proposals import Proposal

_EFFORT, _EFFORT_PER_PIECE = 800, 60
_EFFORT_WHEN_SMALL, _SMALL = 2500, 3
"""With so few variables the prover's programs are cheap, and its cuts soon pay."""

Chain = Sequence[Piece]
"""Piece k holds the runs from one initial set at step k."""


@dataclass(frozen=True)
class Timing:
    horizon: Horizon = INFINITE
    schedule: Schedule | None = None
    reach: int | None = None


def _proposal(loop: Loop, pieces: Sequence[Piece], timing: Timing, successors: dict[int, list[int]]) -> Proposal:
    claim = PiecewiseClaim(
        loop.controller, tuple(pieces), timing.horizon, timing.schedule, timing.reach, keeps_domain=not loop.may_leave
    )
    effort = _EFFORT_WHEN_SMALL if len(loop.kept) <= _SMALL else _EFFORT
    return Proposal(claim, loop.estimate, Effort(effort + _EFFORT_PER_PIECE * len(pieces)), successors)


def invariant_claim(found: Invariant, chains: Sequence[Chain], steps: float, filtered: bool) -> Proposal | None:
    """The invariant set is piece 0, the chains lead into it, and if `filtered` the last piece is the filter's."""
    loop, delay = found.barrier.loop, max(map(len, chains), default=0)
    decay = 1 - found.rate if steps == math.inf else 1 / steps
    barrier = found.barrier.exact(1e-3 * decay * found.depth * math.sqrt(found.level + found.barrier.offset))
    top = within(found.level, 1e-3 * decay * (found.level + found.barrier.offset))
    timing = _rising(found, steps) if steps < math.inf else _falling(found, delay) if loop.problem.reach else Timing()
    if timing is None:
        return None
    level, faces = Poly.variable(LEVEL), [barrier - top]
    if schedule := timing.schedule:
        faces = [barrier - level, *faces * bool(timing.reach and delay)]
    pieces, successors = [(*faces, *loop.clamps)], {0: [0]}
    for chain in chains:
        for step, piece in enumerate(chain):
            successors[len(pieces)] = [len(pieces) + 1 if step + 1 < len(chain) else 0]
            pieces.append((*piece, *([-level + _level_at(schedule, step)] if schedule and timing.reach else [])))
    if filtered:
        following = level * schedule.rate + schedule.c if schedule else Poly.constant(top)
        freedom = Freedom(loop, found.area)
        if not freedom.exists or (onward := freedom.within(found)) is None:
            return None
        landing = [onward - following, *(onward - top for _ in faces[1:]), *freedom.behind(loop.bounds)]
        successors[len(pieces)] = [0]
        pieces.append((*pieces[0], *freedom.limits(), *landing))
    return _proposal(loop, pieces, timing, successors)


def box_claim(box: Box, openings: Sequence[Chain], filtered: bool) -> Proposal | None:
    loop, faces = box.loop, box.faces()
    pieces = [(*faces, *loop.clamps), *(piece for chain in openings for piece in chain)]
    if filtered:
        if not (freedom := Freedom(loop, box)).exists:
            return None
        pieces.append((*pieces[0], *freedom.limits(), *freedom.behind(faces)))
    return _proposal(loop, pieces, Timing(), {k: [0] for k in range(len(pieces))})


def arrival_claim(boxes: Sequence[Box]) -> Proposal:
    """One box for each step, which the level counts. The last is invariant, and in the target."""
    loop, last = boxes[0].loop, len(boxes) - 1
    clocks = [(Poly.variable(LEVEL) - Fraction(step),) for step in range(last)]
    pieces = [(*box.faces(), *loop.clamps, *clock) for box, clock in zip(boxes, [*clocks, ()], strict=True)]
    counter = Schedule(Fraction(0), Fraction(1), Fraction(1), settled=Fraction(last))
    return _proposal(loop, pieces, Timing(INFINITE, counter, last), {k: [min(k + 1, last)] for k in range(last + 1)})


def chain_claim(loop: Loop, chains: Sequence[Chain], steps: int | None) -> Proposal:
    """For so many steps, which the level counts; or for ever, where all runs leave the domain."""
    pieces, successors = list[Piece](), {}
    for chain in chains:
        for step, piece in enumerate(chain):
            successors[len(pieces)] = [len(pieces) + (step + 1 < len(chain))]
            pieces.append(piece if steps is None else (*piece, -Poly.variable(LEVEL) + Fraction(step)))
    counter = Schedule(Fraction(0), Fraction(1), Fraction(1), (steps or 0) + Fraction(1, 2))
    return _proposal(loop, pieces, Timing() if steps is None else Timing(steps, counter), successors)


def _falling(found: Invariant, delay: int) -> Timing | None:
    """The level is still at the top of the invariant set when the last run enters it."""
    rate, top = found.rate + 0.15 * (1 - found.rate), found.level
    settled = min(found.settled, 0.9 * top)
    least = found.c / (1 - found.rate)
    final = least + 0.6 * (settled - least)
    start = final + (top - final) * 1.001 / rate**delay
    if not least < settled or start > 1e30:
        return None
    reach = max(math.ceil(math.log((settled - final) / (start - final)) / math.log(rate) + 0.01), delay)
    exact_rate = within(rate, 1e-4 * (1 - rate) / (1 + reach))
    lowest = rounded(final, 6)
    limit = lowest - rounded(0.01 * (settled - least), 2)
    schedule = Schedule(rounded(start, 7), exact_rate, lowest * (1 - exact_rate), limit, rounded(settled, 7, +1))
    return Timing(INFINITE, schedule, reach)


def _rising(found: Invariant, steps: float) -> Timing | None:
    """The room that is left at the horizon is shared between the start and the steps."""
    rate = within(found.rate, 1e-6 / steps)
    growth, total = float(rate) ** steps, math.expm1(steps * math.log(rate)) / float(rate - 1)
    room = found.level - max(growth * found.start + total * found.c, found.start)
    start = found.start + 0.1 * room / max(growth, 1)
    c = max(found.c + min(0.5 * room / total, 0.1 * found.c + 0.05 * room / total), start * float(1 - rate))
    schedule = Schedule(
        rounded(start, 9), rate, rounded(c, 9, +1) + rounded(1e-6 * room / total, 1), rounded(found.level, 9)
    )
    share = (found.level - start) / float(schedule.drift(schedule.start, continuous=False)) * float(rate - 1)
    if share < -1.001 and room > 0:  # the level never gets to its limit
        return Timing(INFINITE, schedule)
    lasts = math.log1p(share) / math.log(rate) if share > -1 else steps + 1
    return Timing(min(math.ceil(lasts * (1 - 1e-6)) - 1, MAX_HORIZON), schedule) if room > 0 and lasts > 1 else None


def _level_at(schedule: Schedule, step: int) -> Fraction:
    """At most the level, and so little below it that the same holds of one step from there."""
    level = schedule.start
    for _ in range(step):
        level = rounded(level * schedule.rate + schedule.c, 12, -1)
    return level
