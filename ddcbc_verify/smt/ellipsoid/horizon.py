"""b₀ = eta, bₖ₊₁ = rate·bₖ + c stays under gamma. The solver checks each case of an induction over k."""

from fractions import Fraction

from ddcbc_verify.core.claim import INFINITE, Claim
from ddcbc_verify.smt.algebra import shortened
from ddcbc_verify.smt.logic import require
from ddcbc_verify.smt.smtlib import Query, query
from ddcbc_verify.smt.terms import ZERO, Term, every, linear, negation, number, variables

_DIGITS = 60
_LEAST_SLOPE = Fraction(1, 10**600)


def prove_horizon(claim: Claim) -> Query:
    eta, gamma = number(claim.eta), number(claim.gamma)
    b, later, last = variables("b", 3)

    def step(bound: Term) -> Term:
        return linear([(claim.rate, bound)]) + number(claim.c)

    if claim.rate * claim.eta + claim.c <= claim.eta:
        title, cases = "eta < gamma, and b <= eta is kept", [eta < gamma, _implies([b <= eta], step(b) <= eta)]
    elif claim.horizon == INFINITE or (claim.rate > 0 and claim.rate * claim.gamma + claim.c <= claim.gamma):
        title, cases = "eta < gamma, and b < gamma is kept", [eta < gamma, _implies([b < gamma], step(b) < gamma)]
    else:
        title = f"b increases, and is under gamma at step {claim.horizon} (by doubling the number of steps)"
        cases = [eta <= step(eta), _implies([b <= later], step(b) <= step(later))]
        # A leap (increase, slope) over some steps takes each b ≥ eta to at most eta + increase + slope·(b − eta).
        one, leap = (claim.rate * claim.eta + claim.c - claim.eta, claim.rate), (Fraction(0), Fraction(1))
        cases.append(_leaps(eta, one, b, step(b)))
        for bit in f"{claim.horizon:b}":
            for second in [leap, one] if bit == "1" else [leap]:
                increase, slope = second[0] + second[1] * leap[0], max(second[1] * leap[1], _LEAST_SLOPE)
                both = shortened(increase, _DIGITS, 1), shortened(slope, _DIGITS, 1)
                given = [eta <= b, _leaps(eta, leap, b, later), _leaps(eta, second, later, last)]
                cases.append(_implies(given, _leaps(eta, both, b, last)))
                leap = both
                require(leap[0] <= 2 * abs(claim.gamma - claim.eta), "the bound on B passes gamma too soon")
        cases.append(_implies([_leaps(eta, leap, eta, last)], last < gamma))
    return query(title, "linear", [negation(every(cases))])


def _leaps(eta: Term, leap: tuple[Fraction, Fraction], start: Term, end: Term) -> Term:
    return end - eta - linear([(leap[1], start - eta)]) - number(leap[0]) <= ZERO


def _implies(given: list[Term], goal: Term) -> Term:
    return Term("=>", every(given), goal)
