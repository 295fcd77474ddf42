"""Checks a claim that someone else made: a barrier with its controller, or a controller alone."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ddcbc_verify.case.cases import as_case
from ddcbc_verify.case.claims import LawDraft, load_claim
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.errors import demand
from ddcbc_verify.core.result import Result
from ddcbc_verify.logs.files import PathLike
from ddcbc_verify.prover.plant_set import PlantSet, admitted_by
from ddcbc_verify.synthesis.closed_loop.given_law import decide_law
from ddcbc_verify.synthesis.ellipsoid.given_claim import ClaimCheck
from ddcbc_verify.verification.results import Progress, concluded
from ddcbc_verify.verification.verdicts import AnyProof

_BARE_GAIN = (
    "a matrix alone gives neither the sign nor the timing of a law: for u = -K x at once, as from lqr or place, pass "
    "control.ss([], [], [], -K); for a gain that acts one step late, {'K': K}"
)


def check(
    case: Case | PathLike,
    claim: Claim | PathLike | Mapping[str, Any],
    *,
    tighten: bool = False,
    checkers: Sequence[str] = (),
    timeout: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """Prove, refute or leave undecided each obligation of `claim`, for the case's model and log. Not yet signed.

    `claim` is a file, a certificate, a mapping, a `Claim` or a python-control system. Levels that it leaves out are
    computed, and with `tighten` all of them are. For a `law`, or a K without P, a barrier is searched for, or else a
    run that breaks the specification. The other arguments are as for `synthesise`. Raises `InvalidInput` for a
    malformed claim or an unusable log.
    """
    case, progress = as_case(case), progress or (lambda _: None)
    demand(not isinstance(claim, np.ndarray | list), _BARE_GAIN)
    draft = load_claim(asdict(claim) if isinstance(claim, Claim) else claim, case.problem)
    if case.log is not None:
        progress("identifying the plant")
    case = replace(case, notices=(*case.notices, *draft.notices))
    found: AnyProof | Result
    if isinstance(draft, LawDraft):
        known, found = decide_law(case, draft.controller, draft.horizon, draft.period, progress)
    else:
        checking = ClaimCheck(case, PlantSet(case.problem, admitted_by(case)), draft, tighten, progress)
        found = checking.decide()
        known = checking.known
    return found if isinstance(found, Result) else concluded(known, case, found, checkers, timeout, progress)
