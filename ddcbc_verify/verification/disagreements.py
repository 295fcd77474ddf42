"""Where a solver contradicts the exact checker."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from ddcbc_verify.checker.ellipsoid.counterexamples import confirm_level, confirm_step
from ddcbc_verify.checker.ellipsoid.step import leaves
from ddcbc_verify.checker.evaluation import enclose
from ddcbc_verify.checker.intervals import Undefined, point
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.core.errors import excerpt
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.verdict import Counterexample, Obligation
from ddcbc_verify.core.witness import Envelope, Leaf, Proof
from ddcbc_verify.smt.answers import Answer
from ddcbc_verify.smt.consultation import Opinions

_START = "the interval checker proved it, but"


def disagreements(proof: Proof | PiecewiseProof, opinions: Opinions) -> dict[str, Obligation]:
    """Z3's `sat` is exact. dReal's `delta-sat` counts only if its point is confirmed."""
    found = _on_ellipsoid(proof, opinions) if isinstance(proof, Proof) else _on_pieces(opinions)
    return {part.name: part for part in found}  # refutations come last, and so prevail


def _shown_false(name: str, answer: Answer) -> Obligation:
    return Obligation(name, "undecided", f"{_START} Z3 shows that {answer.failure}")


def _escaped(name: str, term: Expression) -> Obligation:
    reason = f"{_START} dReal found a point, confirmed, where {excerpt(term.text)} leaves its envelope"
    return Obligation(name, "undecided", reason)


def _on_pieces(opinions: Opinions) -> list[Obligation]:
    """Only the lemmas about terms are whole statements. Any other query that fails shows just a gap in the proof."""
    found = [_shown_false(name, answer) for name, answer in opinions.z3.items() if answer.exact]
    for lemma, answer in opinions.on_lemmas.items():
        if answer.values is not None and lemma.subject and lemma.subject.rule:
            term, rule = lemma.subject.rule
            inside = _closest(answer.vector("zeta", rule.center), rule.box)
            at, center = (dict(zip(term.variables, values, strict=True)) for values in (inside, rule.center))
            if _escapes(term, rule.envelope, at, center):
                found.append(_escaped(opinions.lemmas[lemma], term))
    return found


def _on_ellipsoid(proof: Proof, opinions: Opinions) -> list[Obligation]:
    hints = [("dReal", "step", answer) for answer in (*opinions.on_lemmas.values(), *opinions.on_algebraic)]
    hints += [("Z3", *pair) for pair in opinions.z3.items()] + [("dReal", *pair) for pair in opinions.dreal.items()]
    found = []
    for solver, name, answer in hints:
        if answer.values is None:
            continue
        zeta = answer.vector("zeta", proof.claim.center)
        if counterexample := _confirmed(proof, name, zeta, answer):
            reason = f"{_START} {solver} found a counterexample, which is confirmed"
            found.append(Obligation(name, "refuted", reason, (), counterexample))
        elif answer.exact:
            found.insert(0, _shown_false(name, answer))
        elif name == "step" and (term := _outside_envelope(proof, zeta)):
            found.insert(0, _escaped(name, term))
    return found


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
            closest, center = (dict(enumerate(values)) for values in (_closest(zeta, box), proof.claim.center))
            for term, envelope in zip(terms, cell.envelopes if isinstance(cell, Leaf) else (), strict=False):
                if envelope and _escapes(term, envelope, closest, center):
                    return term
    return None


def _closest(zeta: Vector, box: Sequence[tuple[Fraction, Fraction]]) -> Vector:
    return tuple(max(low, min(x, high)) for x, (low, high) in zip(zeta, box, strict=True))


def _escapes(
    term: Expression, envelope: Envelope, zeta: Mapping[int, Fraction], center: Mapping[int, Fraction]
) -> bool:
    try:
        value = enclose(term.tree, {i: point(rational(x)) for i, x in zeta.items()})
    except Undefined:
        return False
    z = [zeta[i] - center[i] for i in term.variables]
    plane = envelope.offset + sum(slope * entry for slope, entry in zip(envelope.slopes, z, strict=True))
    width = envelope.radius + sum(gain * abs(entry) for gain, entry in zip(envelope.sector, z, strict=True))
    return fraction(value.lo) > plane + width or fraction(value.hi) < plane - width
