"""Where a solver contradicts the exact checker."""

from fractions import Fraction

from ddcbc_verify.checker.counterexamples import confirm_level, confirm_step
from ddcbc_verify.checker.evaluation import enclose
from ddcbc_verify.checker.intervals import Undefined, point
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.checker.step import leaves
from ddcbc_verify.core.errors import excerpt
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.verdict import Counterexample, Obligation
from ddcbc_verify.core.witness import Envelope, Leaf, Proof
from ddcbc_verify.smt.answers import Answer
from ddcbc_verify.smt.consultation import Opinions


def disagreements(proof: Proof, opinions: Opinions) -> dict[str, Obligation]:
    """Z3's `sat` is exact. dReal's `delta-sat` counts only if its point is confirmed."""
    hints = [("dReal", "step", answer) for answer in (*opinions.on_lemmas.values(), *opinions.on_algebraic)]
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
            found.insert(0, Obligation(name, "undecided", f"{start} Z3 shows that {answer.failure}"))
        elif name == "step" and (term := _outside_envelope(proof, zeta)):
            reason = f"{start} dReal found a point, confirmed, where {excerpt(term.text)} leaves its envelope"
            found.insert(0, Obligation(name, "undecided", reason))
    return {part.name: part for part in found}  # refutations come last, and so prevail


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
