"""From a case to a proved claim, or to the reason why there is none."""

from collections.abc import Sequence
from dataclasses import replace

from ddcbc_verify.advice.summary import advice_for
from ddcbc_verify.case.cases import as_case
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import INFINITE, reaches
from ddcbc_verify.core.result import Result
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.logs.files import PathLike
from ddcbc_verify.numerics.conic import require_solver
from ddcbc_verify.prover.plant_set import admitted_by
from ddcbc_verify.prover.specification import clashing, find_clash
from ddcbc_verify.smt.consultation import solvers_waiting
from ddcbc_verify.synthesis.search import Found, lengthened, search
from ddcbc_verify.verification.results import Progress, blank_result, concluded


@solvers_waiting()
def synthesise(
    case: Case | PathLike,
    *,
    checkers: Sequence[str] = (),
    timeout: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find a barrier and a controller from the case's log alone, and prove them. The result is not yet signed.

    Z3 and dReal give their opinions where they can; those in `checkers` must, each within `timeout` seconds.
    `progress` is told of each stage. Raises `InvalidInput` for a log that is too poor or contradicts the case.
    """
    case, progress = as_case(case), progress or (lambda _: None)
    require_solver(case.settings.solver)
    progress("identifying the plant")
    by_ellipsoid = case.problem.is_plain and (case.log is not None or case.settings.method != "invariant")
    admitted, plants = (admitted_by(case), None) if by_ellipsoid else (None, estimate(case))
    known = replace(blank_result(case), method=case.settings.method)
    clash = find_clash(case.problem, pieces=not by_ellipsoid)
    if clash and clash.touching and by_ellipsoid and case.settings.method == "invariant":
        clash, by_ellipsoid = find_clash(case.problem, pieces=True), False  # pieces let an input rest on its limit
    if clash:
        return clashing(known, case.problem, clash)
    found = lengthened(search(case, admitted, progress), case, admitted, progress) if by_ellipsoid else None
    if found is None or not _is_enough(case, found):
        from ddcbc_verify.api.shortfall import pursue  # loads the other provers, and HiGHS

        known, found = pursue(known, case, admitted, plants, found, progress)
        if known.verdict == "refuted":
            return known
    known = replace(known, figures=found.figures, advice=advice_for(case, found, progress))
    if found.proof is None:
        return replace(known, message="no certificate was found")
    return concluded(known, case, found.proof, checkers, timeout, progress)


def _is_enough(case: Case, found: Found) -> bool:
    """Unless the case itself asks for a horizon, the default method wants one that lasts for ever."""
    wanted = INFINITE if case.required_horizon == 1 and case.settings.method == "invariant" else case.required_horizon
    return found.proof is not None and reaches(found.proof.claim.horizon, wanted)
