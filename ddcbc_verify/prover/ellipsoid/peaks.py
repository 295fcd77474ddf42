"""Finds the peak of a term that a grid missed and the checker did not."""

from collections.abc import Iterator
from fractions import Fraction

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.ellipsoid.step import leaves
from ddcbc_verify.checker.envelopes import prove_envelope
from ddcbc_verify.checker.intervals import Interval
from ddcbc_verify.checker.rejection import Rejected, rational
from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.core.witness import Box, DataWitness, Envelope, Leaf, Proof

_ZOOMS, _HALVINGS = 14, 2


def around_missed_peak(proof: Proof) -> Iterator[Box]:
    """Ever smaller boxes around the first place where an envelope is not proved."""
    center, budget = list(map(rational, proof.claim.center)), Budget()

    def fails(term: Expression, envelope: Envelope, box: Box) -> bool:
        ranges = {i: Interval(rational(box[i][0]), rational(box[i][1])) for i in term.variables}
        try:
            prove_envelope(term, envelope, ranges, center, budget)
        except Rejected:
            return True
        return False

    if (failed := next((lemma for lemma in _lemmas(proof) if fails(*lemma)), None)) is None:
        return
    term, envelope, box = failed
    for _ in range(_ZOOMS):
        for i in term.variables * _HALVINGS:
            low, high = box[i]
            lower = _with_range(box, i, low, (low + high) / 2)
            box = lower if fails(term, envelope, lower) else _with_range(box, i, (low + high) / 2, high)
        # The halving ends on a flank of the peak, whose top may be in the box next door.
        yield tuple((2 * a - b, 2 * b - a) if i in term.variables else (a, b) for i, (a, b) in enumerate(box))


def _lemmas(proof: Proof) -> Iterator[tuple[Expression, Envelope, Box]]:
    step = proof.witness.step
    for part in (step.data, step.model) if step else ():
        if step and part and part.cells:
            terms = proof.problem.dictionary + (() if isinstance(part, DataWitness) else part.terms)
            for box, cell in leaves(step.box, part.cells):
                pairs = zip(terms, cell.envelopes, strict=True) if isinstance(cell, Leaf) else ()
                yield from ((term, envelope, box) for term, envelope in pairs if envelope)


def _with_range(box: Box, variable: int, low: Fraction, high: Fraction) -> Box:
    return (*box[:variable], (low, high), *box[variable + 1 :])
