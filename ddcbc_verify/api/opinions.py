"""Second opinions from Z3 and dReal, joined to the exact checker's verdict. They can lower it, and never raise it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from ddcbc_verify.checker.counterexamples import confirm_level, confirm_step
from ddcbc_verify.checker.evaluation import enclose
from ddcbc_verify.checker.intervals import Undefined, point
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.checker.step import leaves
from ddcbc_verify.core.errors import InvalidInput, excerpt, near_miss
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.verdict import Counterexample, Obligation
from ddcbc_verify.core.witness import Envelope, Leaf, Proof
from ddcbc_verify.smt.answers import Answer
from ddcbc_verify.smt.consultation import Opinions, consult
from ddcbc_verify.smt.effort import estimated_seconds
from ddcbc_verify.smt.smtlib import DELTA
from ddcbc_verify.smt.worker import Unavailable

CHECKERS = ("z3", "dreal")
REQUIRED_SECONDS = 300.0
OPTIONAL_SECONDS = 10.0
MAX_OPTIONAL_ESTIMATE = 4.0

_TITLES = {"z3": "Z3", "dreal": "dReal"}
_ATTEMPT_SECONDS = {True: 0.5, False: 0.02}
"""For dReal on each whole obligation, by whether it is required."""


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
    if not (wanted and names and result.problem and result.claim and result.witness):
        return _lacking(result, ["there is no proof to check again"] if needed else [])
    proof = Proof(result.problem, result.claim, result.witness)
    if not needed and estimated_seconds(proof) > MAX_OPTIONAL_ESTIMATE:
        return _noting(result, ["No second opinion was sought, as the proof is large; --checker z3 requires one."])

    brief = min(timeout or OPTIONAL_SECONDS, OPTIONAL_SECONDS)
    limits = {name: (timeout or REQUIRED_SECONDS) if name in needed else brief for name in CHECKERS}
    attempt = min(_ATTEMPT_SECONDS["dreal" in needed], limits["dreal"] / 20)
    opinions = consult(proof, names, limits["z3"], limits["dreal"] if "dreal" in wanted else None, attempt)
    return joined(result, opinions, needed, wanted)


def joined(result: Result, opinions: Opinions, needed: set[str], wanted: set[str]) -> Result:
    assert result.problem and result.claim and result.witness
    proof = Proof(result.problem, result.claim, result.witness)
    by_z3 = {name for name, answer in opinions.z3.items() if answer.doubt is None}
    answers = list(zip(opinions.lemmas, opinions.proofs_of_lemmas, strict=False))
    settled = {lemma for lemma, answer in answers if answer.doubt is None}
    premises = [lemma for lemma in opinions.lemmas if lemma.kind == "transcendental"]
    by_dreal = set()
    if "step" in by_z3:  # which includes the box that dReal searches
        by_dreal = {name for name, answer in opinions.dreal.items() if answer.doubt is None}
        by_dreal = (by_dreal | {"step"} if settled else by_dreal) - (set() if settled >= set(premises) else {"step"})

    doubts = {
        "z3": [f"could not prove {name}: {answer.doubt}" for name, answer in opinions.z3.items() if answer.doubt],
        "dreal": [f"could not prove a lemma: {a.doubt}" for lemma, a in answers if a.doubt and lemma in premises],
    }
    faults, notices = [], []
    for name in CHECKERS:
        stop = opinions.stopped.get(name)
        if isinstance(stop, Unavailable):
            causes = [] if name == "dreal" and name not in needed else [f"{stop}; see `ddcbc-verify doctor`"]
        else:
            causes = doubts[name][:1] + ([str(stop)] if stop else [])
        if causes and name in needed:
            faults.append(f"{_TITLES[name]} is required but {causes[0]}")
        elif causes:
            notices.append(f"{_TITLES[name]} {causes[0]}. The verdict does not rest on it.")
    if "step" in by_z3:
        notices += _premise_notices([lemma.title for lemma in premises], by_dreal, "dreal" in needed and not faults)

    credits = {"z3": by_z3, "dreal": by_dreal & {part.name for part in result.obligations} if wanted else set()}
    disputes = {part.name: part for part in _disagreements(proof, opinions)}
    obligations = tuple(
        disputes.get(part.name)
        or replace(
            part, proved_by=(*dict.fromkeys([*part.proved_by, *(c for c in CHECKERS if part.name in credits[c])]),)
        )
        for part in result.obligations
    )
    result = replace(result, obligations=obligations)
    if not disputes:
        return _lacking(_noting(result, notices), faults)
    refuted = result.verdict == "refuted" or any(part.status == "refuted" for part in disputes.values())
    reasons = "; ".join(f"{part.name}: {part.reason}" for part in disputes.values())
    message = f"THE CHECKERS DISAGREE. {reasons}. One of them has a bug: please report it, with the case"
    return replace(result, verdict="refuted" if refuted else "undecided", message=message, horizon=None)


def _noting(result: Result, notices: Sequence[str]) -> Result:
    return replace(result, notices=(*result.notices, *notices))


def _lacking(result: Result, faults: Sequence[str]) -> Result:
    """`result` without the proofs that were required."""
    if not faults or result.verdict != "proved":
        return result
    return replace(result, verdict="undecided", message="; ".join(faults), horizon=None)


def _premise_notices(titles: Sequence[str], by_dreal: set[str], dreal_required: bool) -> Iterator[str]:
    if titles:
        envelopes = [*dict.fromkeys(t.partition(":")[0] for t in titles if not t.startswith("the values of"))]
        values = ["the values of the terms at the samples"] * any(t.startswith("the values of") for t in titles)
        checked = f"dReal proved them (δ = {DELTA:g})" if "step" in by_dreal else "No second checker proved them"
        listed = "; ".join(envelopes + values).replace("the envelope of", "the envelopes of", len(envelopes) > 1)
        yield f"Z3 took as premises {listed.replace('; the envelope of', ';')}. {checked}."
    elif by_dreal:
        yield f"Z3's proof takes no premises. dReal ran with δ = {DELTA:g}."
    elif dreal_required:
        yield "Z3's proof takes no premises, so nothing was left for dReal to prove."


def _disagreements(proof: Proof, opinions: Opinions) -> Iterator[Obligation]:
    """Z3's `sat` is exact. dReal's `delta-sat` counts only if its point is confirmed."""
    hints = [("dReal", "step", answer) for answer in opinions.proofs_of_lemmas]
    hints += [("Z3", *pair) for pair in opinions.z3.items()] + [("dReal", *pair) for pair in opinions.dreal.items()]
    found = []
    for solver, name, answer in hints:
        if answer.values is None:
            continue
        zeta = answer.vector("zeta", proof.claim.center)
        start = "the interval checker proved it, but"
        if counterexample := _confirmed(proof, name, zeta, answer):
            reason = f"{start} {solver} found a counterexample, which is confirmed"
            found.append(Obligation(name, "refuted", reason, (), counterexample))
        elif answer.exact:
            found.insert(0, Obligation(name, "undecided", f"{start} Z3 shows that {answer.doubt}"))
        elif name == "step" and (term := _outside_envelope(proof, zeta)):
            reason = f"{start} dReal found a point, confirmed, where {excerpt(term.text)} leaves its envelope"
            found.insert(0, Obligation(name, "undecided", reason))
    return iter(found)  # refutations come last, and so prevail


def _confirmed(proof: Proof, name: str, zeta: Vector, answer: Answer) -> Counterexample | None:
    problem = proof.problem
    if name != "step":
        return confirm_level(problem, proof.claim, name, zeta)
    hinted = answer.vector("w", (Fraction(0),) * len(problem.noise))
    noise = tuple(max(-bound, min(w, bound)) for w, bound in zip(hinted, problem.noise, strict=True))
    return confirm_step(problem, proof.claim, zeta, noise, None) if problem.model else None


def _outside_envelope(proof: Proof, zeta: Vector) -> Expression | None:
    """A term that leaves its envelope, at the point of some cell that is closest to ζ."""
    step, dictionary = proof.witness.step, proof.problem.dictionary
    if step is None:
        return None
    trees = [(dictionary, step.data.cells)] if step.data else []
    trees += [(dictionary + step.model.terms, step.model.cells)] if step.model and step.model.cells else []
    for terms, cells in trees:
        for box, cell in leaves(step.box, cells):
            closest = tuple(max(low, min(x, high)) for x, (low, high) in zip(zeta, box, strict=True))
            for term, envelope in zip(terms, cell.envelopes if isinstance(cell, Leaf) else (), strict=False):
                if envelope and _escapes(term, envelope, closest, proof.claim.center):
                    return term
    return None


def _escapes(term: Expression, envelope: Envelope, zeta: Vector, center: Vector) -> bool:
    try:
        value = enclose(term.tree, {i: point(rational(x)) for i, x in enumerate(zeta)})
    except Undefined:
        return False
    z = [zeta[i] - center[i] for i in term.variables]
    plane = envelope.offset + sum(slope * entry for slope, entry in zip(envelope.slopes, z, strict=True))
    width = envelope.radius + sum(gain * abs(entry) for gain, entry in zip(envelope.sector, z, strict=True))
    return fraction(value.lo) > plane + width or fraction(value.hi) < plane - width
