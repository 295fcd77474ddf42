"""Whether the proof has room for the rounding of exported code. See docs/soundness/filter.md."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from ddcbc_verify.checker.ellipsoid.obligations import prove_horizon
from ddcbc_verify.checker.intervals import Undefined, point, sqrt
from ddcbc_verify.checker.rejection import Rejected, fraction, rational
from ddcbc_verify.core.claim import INFINITE, Claim
from ddcbc_verify.core.numbers import brief, rounded
from ddcbc_verify.core.pieces import Controller, Schedule
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Bounds
from ddcbc_verify.verification.code_errors import LIBRARY_ULPS, CodeErrors
from ddcbc_verify.verification.precision import Precision

_HALVINGS = 40


@dataclass(frozen=True)
class Coverage:
    fits: bool
    finding: str

    def sentence(self, precision: Precision) -> str:
        if not self.fits:
            return f"The proof does NOT cover the rounding of this code in {precision.name} precision: {self.finding}."
        return (
            f"The proof covers the rounding of this code in {precision.name} precision: {self.finding}. That assumes "
            f"IEEE 754 arithmetic, fused or not, and a maths library that is right to within {LIBRARY_ULPS} ulp."
        )


def of_pieces(
    controller: Controller, names: Sequence[str], errors: CodeErrors, clamps: Sequence[Bounds], precision: Precision
) -> Coverage:
    """Each error is at most the claim's `rounding`. `names` are the inputs, and `clamps` what the law is cut to."""

    def needs() -> Iterator[tuple[str, Fraction, Fraction]]:
        for k, (name, (low, high)) in enumerate(zip(names, clamps, strict=True)):
            cuts = [precision.error(end, inwards) for end, inwards in ((low, 1), (high, -1)) if end is not None]
            if low is not None and high is not None and precision.rounded(low, 1) > high:
                raise Undefined(f"no {precision.name} lies within the limits of {name}")
            first = precision.error(controller.first[k]) if controller.first else Fraction(0)
            yield name, max(errors.bound(controller.law[k]), first, *cuts), controller.rounding[k]
        for cell in controller.memory:
            yield cell.name, max(errors.bound(cell.next), precision.error(cell.start)), cell.rounding

    try:
        found = list(needs())
    except Undefined as cause:
        return _unbounded(cause)
    if not found:
        return Coverage(True, "there is no law, and the monitor allows for its own")
    name, error, bound = max(found, key=lambda need: (need[1] > need[2], need[1] / (need[2] or 1)))
    return Coverage(error <= bound, f"{name} is off by at most {_up(error)}, and the claim allows {brief(bound, 3)}")


def of_ellipsoid(
    problem: Problem,
    claim: Claim,
    controller: Controller,
    first: Sequence[Fraction],
    errors: CodeErrors,
    precision: Precision,
) -> tuple[Coverage, Schedule]:
    """An error of ε in the norm of P adds at most 2·ε·√gamma + ε² to B. Also gives the levels for the filter."""
    try:
        bounds = [max(errors.bound(law), precision.error(u)) for law, u in zip(controller.law, first, strict=True)]
        block = [row[len(problem.states) :] for row in claim.P[len(problem.states) :]]
        square = sum(abs(block[i][j]) * a * b for i, a in enumerate(bounds) for j, b in enumerate(bounds))
        extra = rounded(2 * fraction(sqrt(point(rational(square * claim.gamma))).hi) + square, 3, 1)
    except Undefined as cause:
        return _unbounded(cause), _highest_levels(claim, Fraction(0), precision)
    fits = _lasts(claim, claim.eta + extra, claim.gamma, extra)
    finding = f"an input is off by at most {_up(max(bounds))}, which adds at most {_up(extra)} to B in a step, and "
    finding += "B still stays under gamma" if fits else "there is not that much room under gamma"
    return Coverage(fits, finding), _highest_levels(claim, extra * fits, precision)


def _highest_levels(claim: Claim, extra: Fraction, precision: Precision) -> Schedule:
    """The proof works from any first level that lasts for the horizon. A margin keeps the monitor clear of gamma."""
    top = claim.gamma * (1 - Fraction(1, 2 ** (precision.bits // 2)))
    if _lasts(claim, top, claim.gamma, extra):
        return Schedule(top, Fraction(1), Fraction(0))
    low, high = min(claim.eta + extra, top), top
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if _lasts(claim, middle, top, extra) else (low, middle)
    if claim.horizon == INFINITE:
        return Schedule(low, Fraction(1), Fraction(0))
    return Schedule(low, claim.rate, claim.c + extra, top)


def _lasts(claim: Claim, start: Fraction, limit: Fraction, extra: Fraction) -> bool:
    try:
        prove_horizon(start, limit, claim.rate, claim.c + extra, claim.horizon)
    except Rejected:
        return False
    return True


def _unbounded(cause: Undefined) -> Coverage:
    return Coverage(False, f"no bound on its error was found on the certified set ({cause})")


def _up(value: Fraction) -> str:
    return brief(rounded(value, 3, 1))
