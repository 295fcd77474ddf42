"""From a draft to a proof: the levels that it leaves out, and a witness for every obligation."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.claim import Claim, Draft
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.verdict import Verdict
from ddcbc_verify.core.witness import Proof, Witness
from ddcbc_verify.identification.enclosures import Admitted
from ddcbc_verify.prover.ellipsoid.barrier import Ellipsoid
from ddcbc_verify.prover.ellipsoid.candidate import WIDER_SLACK, Candidate
from ddcbc_verify.prover.ellipsoid.levels import DIGITS, largest_gamma, least_eta, longest_horizon, separation
from ddcbc_verify.prover.ellipsoid.step import prove_step
from ddcbc_verify.verification.verdicts import check_once

_ZERO, _ONE = Fraction(0), Fraction(1)


def ellipsoid_of(problem: Problem, draft: Draft) -> Ellipsoid:
    """At the draft's gamma, or else the largest that the sets allow."""
    if draft.center is None or draft.P is None:
        raise Undecided("there is no barrier")
    claim = Claim(draft.center, draft.P, draft.offset, draft.K, _ZERO, draft.gamma or _ONE, _ONE, _ZERO, 0)
    ellipsoid = Ellipsoid(claim)
    if draft.gamma is not None:
        return ellipsoid
    gamma = largest_gamma(problem, ellipsoid) if ellipsoid.exact.is_positive else None
    if not gamma and (start := least_eta(problem, ellipsoid)):
        gamma = rounded(100 * abs(start[0]), 1, +1)
    return ellipsoid.at(gamma or _ONE)


def complete(problem: Problem, admitted: Admitted | None, candidate: Candidate) -> Proof:
    """The best attempt at a proof, which the checker may still reject. The draft's own numbers are never changed."""
    draft, aim = candidate.draft, candidate.aim
    ellipsoid = ellipsoid_of(problem, draft)
    if not ellipsoid.exact.is_positive:
        raise Undecided("P is not symmetric and positive definite, or too close to singular")
    gamma, rate = ellipsoid.claim.gamma, _ONE if draft.rate is None else draft.rate
    start = least_eta(problem, ellipsoid, ellipsoid.level(aim.eta) if draft.eta is None else draft.eta)
    eta = draft.eta if draft.eta is not None else rounded(start[0], DIGITS, +1) if start else gamma
    aim = aim if draft.c is None else replace(aim, c=float(draft.c / gamma))
    step = prove_step(problem, admitted, ellipsoid, float(rate), candidate.hint, aim)
    c = draft.c
    if c is None:
        digits = 3 + int(np.log10(max(step.c / aim.resolution, 1)))
        c = max(rounded(ellipsoid.level(max(step.c, 0)), digits, +1), aim.least_c)
    horizon = longest_horizon(eta, gamma, rate, c) if draft.horizon is None else draft.horizon
    unsafe = tuple(separation(ellipsoid, region) for region in problem.unsafe_sets)
    claim = replace(ellipsoid.claim, eta=eta, rate=rate, c=c, horizon=horizon)
    return Proof(step.problem, claim, Witness(start and start[1], unsafe, step.witness))


def checked(problem: Problem, admitted: Admitted | None, candidate: Candidate, proof: Proof) -> tuple[Proof, Verdict]:
    """A grid can miss a narrow peak of a term, so envelopes that the checker rejects get a second, wider try."""
    verdict = check_once(proof)
    if verdict["step"].unproved_envelope:
        proof = complete(problem, admitted, replace(candidate, aim=replace(candidate.aim, slack=WIDER_SLACK)))
        verdict = check_once(proof)
    return proof, verdict
