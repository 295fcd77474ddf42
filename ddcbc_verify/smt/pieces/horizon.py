"""`horizon`: the level is monotone, stays short of its limit, and has settled in time.

The solver checks each step of an induction, or bounds on the power in the closed form of the level. That closed form,
the induction itself, and 1 + y ≤ eʸ are taken from analysis.
"""

from fractions import Fraction

from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.pieces import Schedule
from ddcbc_verify.smt.logic import require
from ddcbc_verify.smt.pieces.context import Context
from ddcbc_verify.smt.pieces.formulas import (
    Fact,
    Formula,
    Value,
    between,
    implies,
    linear,
    number,
    product,
    variable,
)
from ddcbc_verify.smt.pieces.settings import next_level, sign_of
from ddcbc_verify.smt.terms import Rational

_HUGE = Fraction(10**1500)
_EXACT_BITS = 4000
_SPARE_DIGITS = 60
_EULER_BITS = 160


def prove_horizon(context: Context, proof: PiecewiseProof) -> None:
    claim, context.title = proof.claim, "horizon"
    horizon = None if claim.horizon == INFINITE else Fraction(claim.horizon)
    goals: list[Formula] = []
    if claim.reach is not None and horizon is not None:
        goals.append(Fact(number(horizon) - number(claim.reach)))
    if schedule := claim.schedule:
        level = _Level(schedule, proof.problem.continuous)
        goals += level.monotone()
        if schedule.limit is not None:
            goals += level.short_of(schedule.limit, horizon)
        if schedule.settled is not None and claim.reach is not None:
            goals += level.at(Fraction(claim.reach), schedule.settled, short=False)
    context.show("the schedule", goals)


class _Level:
    def __init__(self, schedule: Schedule, continuous: bool) -> None:
        self.schedule, self.continuous, self.sign = schedule, continuous, sign_of(schedule, continuous)
        self.start, self.now = number(schedule.start), variable("level")
        self.growth = schedule.rate - (not continuous)

    def _ahead(self, level: Value, of: Value) -> Value:
        return linear([(self.sign, level - of)])

    def _speed(self, level: Value) -> Value:
        return self._ahead(next_level(self.schedule, level), number(0) if self.continuous else level)

    def monotone(self) -> list[Formula]:
        """A scalar flow never turns back. Nor do steps, if one that goes ahead is followed by another."""
        after = self._speed(next_level(self.schedule, self.now))
        kept = [] if self.continuous else [implies([Fact(self._speed(self.now))], Fact(after))]
        return [Fact(self._speed(self.start)), *kept]

    def short_of(self, limit: Fraction, horizon: Fraction | None) -> list[Formula]:
        schedule, end = self.schedule, number(limit)
        goals: list[Formula] = [Fact(self._ahead(end, self.start), ">")]
        if self.growth * schedule.start + schedule.c == 0:
            return [*goals, Fact(self._speed(self.start), "=")]
        held = self.sign * (self.growth * limit + schedule.c) <= 0
        if horizon is not None and not (held and (self.continuous or schedule.rate > 0)):
            return goals + self.at(horizon, limit, short=True)
        if self.continuous:  # there is an equilibrium on the way to the limit, and no solution gets to one
            return [*goals, Fact(-self._speed(end))]
        after = Fact(self._ahead(end, next_level(schedule, self.now)), ">")
        return [*goals, implies([Fact(self._ahead(end, self.now), ">")], after)]

    def at(self, time: Fraction, mark: Fraction, *, short: bool) -> list[Formula]:
        """At `time` the level is short of `mark`, or else has got there."""
        goals: list[Formula] = []
        given, elapsed = [], number(time)
        if self.growth:
            ends = [self._power(time, direction, goals) for direction in (-1, 1)]
            given, elapsed = between("power", *ends), linear([(1 / self.growth, variable("power") - number(1))])
        left = self._ahead(number(mark), self.start) - self._speed(self.start) * elapsed
        return [*goals, implies(given, Fact(left, ">") if short else Fact(-left))]

    def _power(self, time: Fraction, direction: int, goals: list[Formula]) -> Rational | None:
        """A bound on rate^time or e^(rate·time) from above or below, and among `goals` each rounding on the way."""
        base, exponent = self.schedule.rate, int(time)
        if self.continuous:
            exponent = 2 ** (_EULER_BITS + 2 * int(abs(base * time)).bit_length())
            y = base * time / exponent
            base = 1 + y if direction < 0 else 1 / (1 - y)
        require(base >= 0, "the rate is negative")
        digits = _SPARE_DIGITS + (exponent.bit_length() + int(1 / abs(base - 1 or Fraction(1))).bit_length()) // 3
        power = Fraction(1)
        for bit in f"{exponent:b}":
            factors = [power, power, *([base] if bit == "1" else [])]
            power = power * power * (base if bit == "1" else 1)
            if power > _HUGE and direction > 0:
                return None
            if self.continuous or power.denominator.bit_length() + power.numerator.bit_length() > _EXACT_BITS:
                tiny = Fraction(0) if direction < 0 else 1 / _HUGE
                power = tiny if power < 1 / _HUGE else rounded(min(power, _HUGE), digits, direction)
            goals.append(Fact(linear([(direction, number(power) - product([*map(number, factors)]))])))
        return power
