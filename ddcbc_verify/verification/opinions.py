"""Second opinions from Z3 and dReal, joined to the exact checker's verdict. They can lower it, and never raise it."""

from collections.abc import Sequence
from dataclasses import replace

from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.core.errors import InvalidInput, excerpt, near_miss
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.smt.consultation import Opinions, consult
from ddcbc_verify.smt.effort import estimated_seconds
from ddcbc_verify.smt.smtlib import DELTA
from ddcbc_verify.smt.worker import Unavailable
from ddcbc_verify.verification.disagreements import disagreements

CHECKERS = ("z3", "dreal")
REQUIRED_SECONDS = 300.0
OPTIONAL_SECONDS = 10.0
MAX_OPTIONAL_ESTIMATE = 4.0

_TITLES = {"z3": "Z3", "dreal": "dReal"}
_MOST_LISTED = 8
_REQUIRED_MARGIN = 10
"""A required checker gets at least so many times the estimate for a proof of pieces."""
_OPTIONAL_DREAL_SECONDS = 3.0
_ATTEMPT_SECONDS = {True: 0.5, False: 0.02}
"""For dReal on each whole obligation, by whether dReal is required."""


def with_second_opinions(
    result: Result, *, required: Sequence[str] = (), optional: Sequence[str] = (), timeout: float | None = None
) -> Result:
    """Have the solvers prove again each obligation of `result` that is proved.

    Without the proof of a `required` checker the verdict is "undecided". An `optional` one gets little time, and its
    failure is only a notice. `timeout` limits the seconds of either. A confirmed disagreement is never "proved".
    dReal proves the premises of Z3's proof, so asking for dReal asks for both.
    """
    for name in (*required, *optional):
        if name not in (*CHECKERS, "interval"):
            raise InvalidInput(f"unknown checker {excerpt(name)}{near_miss(name, CHECKERS)}")
    if timeout is not None and not timeout > 0:
        raise InvalidInput("the time limit must be a positive number of seconds")
    names = [part.name for part in result.obligations if part.status == "proved"]
    needed = set(CHECKERS) if "dreal" in required else {"z3"} & set(required)
    wanted = needed | (set(CHECKERS) & set(optional))
    proof = result.proof if wanted and names else None
    if proof is None:
        return _lacking(result, ["there is no proof to check again"] if needed and result.verdict == "proved" else [])
    estimate = estimated_seconds(proof)
    if not needed and estimate > MAX_OPTIONAL_ESTIMATE:
        return _noting(result, ["No second opinion was sought, as the proof is large; --checker z3 requires one."])

    brief = {"z3": OPTIONAL_SECONDS, "dreal": min(_OPTIONAL_DREAL_SECONDS + estimate, OPTIONAL_SECONDS)}
    limits = {name: min(seconds, timeout or seconds) for name, seconds in brief.items()}
    ample = REQUIRED_SECONDS if isinstance(proof, Proof) else max(REQUIRED_SECONDS, _REQUIRED_MARGIN * estimate)
    limits |= dict.fromkeys(needed, timeout or ample)
    attempt = min(_ATTEMPT_SECONDS["dreal" in needed], limits["dreal"] / 20)
    opinions = consult(proof, names, limits["z3"], limits["dreal"] if "dreal" in wanted else None, attempt)
    return _joined(result, proof, opinions, needed)


def _joined(result: Result, proof: Proof | PiecewiseProof, opinions: Opinions, needed: set[str]) -> Result:
    credits, disputes = {"z3": opinions.by_z3, "dreal": opinions.by_dreal}, disagreements(proof, opinions)
    obligations = []
    for part in result.obligations:
        checkers = dict.fromkeys([*part.proved_by, *(name for name in CHECKERS if part.name in credits[name])])
        obligations.append(disputes.get(part.name) or replace(part, proved_by=tuple(checkers)))
    result = replace(result, obligations=tuple(obligations))
    if disputes:
        refuted = result.verdict == "refuted" or any(part.status == "refuted" for part in disputes.values())
        reasons = "; ".join(f"{part.name}: {part.reason}" for part in disputes.values())
        message = f"THE CHECKERS DISAGREE on {reasons}. One of them has a bug: please report it"
        return replace(result, verdict="refuted" if refuted else "undecided", message=message, horizon=None)

    faults, notices = [], _on_premises(opinions, "dreal" in needed)
    for name, title in _TITLES.items():
        failure = opinions.failure(name)
        if failure and name in needed:
            faults.append(f"{title} is required but {failure}")
        elif failure and not (name == "dreal" and isinstance(opinions.stopped.get(name), Unavailable)):
            notices.append(f"{title} {failure}. The verdict does not rest on it.")
    return _lacking(_noting(result, notices), faults)


def _noting(result: Result, notices: Sequence[str]) -> Result:
    return replace(result, notices=(*result.notices, *notices))


def _lacking(result: Result, faults: Sequence[str]) -> Result:
    """`result` without the proofs that were required."""
    if not faults:
        return result
    if result.verdict != "proved":
        return _noting(result, [f"{fault}." for fault in faults])
    return replace(result, verdict="undecided", message="; ".join(faults), horizon=None)


def _on_premises(opinions: Opinions, dreal_needed: bool) -> list[str]:
    """What Z3 took as given, and who proved that."""
    if not opinions.premises:
        idle = dreal_needed and "step" in opinions.by_z3 - opinions.by_dreal and "dreal" not in opinions.stopped
        notices = ["Z3's proof of step takes no premises, so none of it was left to dReal."] if idle else []
        return notices + ([f"dReal ran with δ = {DELTA:g}."] if opinions.by_dreal else [])
    subjects: dict[str, dict[str, None]] = {}
    for lemma in opinions.premises:
        assert lemma.subject, "only a lemma about a term can be a premise"
        subjects.setdefault(lemma.subject.what, {})[lemma.subject.of] = None
    listed = "; ".join(
        "the values of terms at the samples" if what == "values" else f"the {what} of {_listed([*terms])}"
        for what, terms in subjects.items()
    )
    proved = "dReal has not proved them" if opinions.lacking else f"dReal proved them (δ = {DELTA:g})"
    return [f"Z3 took as premises {listed}. {proved}."]


def _listed(terms: Sequence[str]) -> str:
    more = len(terms) - _MOST_LISTED
    return ", ".join(terms[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")
