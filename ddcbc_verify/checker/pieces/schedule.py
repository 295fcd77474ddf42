"""The obligation `horizon`: the level does what the claim's schedule says. It is monotone, so its ends decide."""

from fractions import Fraction

from ddcbc_verify.checker import intervals
from ddcbc_verify.checker.intervals import Interval, geometric_sum, point
from ddcbc_verify.checker.rejection import rational, require
from ddcbc_verify.core.claim import INFINITE, reaches
from ddcbc_verify.core.pieces import PiecewiseClaim, Schedule


def prove_schedule(claim: PiecewiseClaim, continuous: bool) -> None:
    require(claim.reach is None or reaches(claim.horizon, claim.reach), "the target is reached only after the horizon")
    if (schedule := claim.schedule) is None:
        return
    sign = schedule.direction(continuous)
    if schedule.limit is not None:
        room = sign * (schedule.limit - schedule.start)
        first = sign * schedule.drift(schedule.start, continuous)
        # Either it stands still, or it creeps towards a value that is not beyond the limit, and never attains it.
        creeps = sign * schedule.drift(schedule.limit, continuous) <= 0 and (continuous or first < room)
        require(room > 0, "the level does not start short of its limit")
        if first and not creeps:
            horizon = claim.horizon
            short = horizon != INFINITE and travel(schedule, horizon, continuous).hi < rational(room)
            require(short, "the level may get to its limit within the horizon")
    if schedule.settled is not None and claim.reach is not None:
        distance = rational(sign * (schedule.settled - schedule.start))
        require(travel(schedule, claim.reach, continuous).lo >= distance, "the level may not have settled in time")


def travel(schedule: Schedule, time: int | Fraction, continuous: bool) -> Interval:
    """How far the level has moved by then."""
    rate, first = point(rational(schedule.rate)), point(rational(abs(schedule.drift(schedule.start, continuous))))
    if not continuous:
        return first * geometric_sum(rate, int(time))
    elapsed = point(rational(Fraction(time)))
    return first * ((intervals.exp(rate * elapsed) - point(1)) * rate**-1 if schedule.rate else elapsed)
