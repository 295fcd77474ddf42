"""Bounds on single terms, proved by bisection over the term's own variables."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

from flint import fmpq

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.evaluation import Ranges, cost_of, enclose, enclose_slopes
from ddcbc_verify.checker.intervals import Interval, Undefined, point
from ddcbc_verify.checker.matrices import total
from ddcbc_verify.checker.rejection import Rejected, UnprovedEnvelope, rational, require
from ddcbc_verify.core.errors import excerpt
from ddcbc_verify.core.expressions import Expression, Node, variables_of
from ddcbc_verify.core.witness import Envelope

_MAX_HALVINGS = 200


def prove_envelope(
    term: Expression, envelope: Envelope, box: Ranges, center: Sequence[fmpq] | Mapping[int, fmpq], budget: Budget
) -> None:
    """|term − offset − Σ slopesᵢ·zᵢ| ≤ radius + Σ sectorᵢ·|zᵢ| on `box`."""
    variables = term.variables
    where = f"the envelope of {excerpt(term.text)}"
    require(len(envelope.slopes) == len(envelope.sector) == len(variables), f"{where} has the wrong length")
    require(all(value >= 0 for value in (envelope.radius, *envelope.sector)), f"{where} has a negative width")
    slopes = dict(zip(variables, map(rational, envelope.slopes), strict=True))
    sector = dict(zip(variables, map(rational, envelope.sector), strict=True))
    # On each orthant around the centre |zᵢ| is linear, so each side of the envelope is one plane.
    for orthant in product(*(_halves(box[i], center[i]) if sector[i] else [(1, box[i])] for i in variables)):
        signs = {i: sign for i, (sign, _) in zip(variables, orthant, strict=True)}
        part = {i: half for i, (_, half) in zip(variables, orthant, strict=True)}
        for side in (1, -1):
            plane = {i: side * slopes[i] + signs[i] * sector[i] for i in variables}
            height = side * rational(envelope.offset) + rational(envelope.radius)
            try:
                _prove_below(term.tree, side, plane, height - total(plane[i] * center[i] for i in plane), part, budget)
            except Rejected as rejection:
                raise UnprovedEnvelope(f"{where} is not proved: {rejection}") from None


def prove_defined(node: Node, box: Ranges, budget: Budget) -> None:
    whole = {i: box[i] for i in variables_of(node)}
    cost, pending = cost_of(node) + len(whole), [(whole, 0)]
    while pending:
        part, halvings = pending.pop()
        budget.spend(cost)
        try:
            enclose(node, part)
        except Undefined as cause:
            pending.extend(_bisect(part, _shares(part, whole), halvings, str(cause)))


def _halves(span: Interval, middle: fmpq) -> list[tuple[int, Interval]]:
    if span.lo >= middle or span.hi <= middle:
        return [(1 if span.lo >= middle else -1, span)]
    return [(-1, Interval(span.lo, middle)), (1, Interval(middle, span.hi))]


def _prove_below(node: Node, side: int, plane: dict[int, fmpq], height: fmpq, whole: Ranges, budget: Budget) -> None:
    """excess(ζ) = side·node(ζ) − plane·ζ − height ≤ 0 on `whole`."""

    def excess(value: Interval, box: Ranges) -> Interval:
        return sum((point(-plane[i]) * box[i] for i in box), point(side) * value - point(height))

    cost, pending = cost_of(node) + 3 * len(whole) + 1, [(dict(whole), 0)]
    while pending:
        box, halvings = pending.pop()
        budget.spend(cost)
        middle = {i: point(span.middle) for i, span in box.items()}
        try:
            at_middle = excess(enclose(node, middle), middle)
        except Undefined as cause:
            raise Rejected(str(cause)) from None
        require(at_middle.lo <= 0, "the term leaves it")
        try:
            value, slopes = enclose_slopes(node, box)
        except Undefined:
            # The slope can be unbounded where the value is not, as for sqrt at 0.
            try:
                if excess(enclose(node, box), box).hi <= 0:
                    continue
                reason = "it is too tight"
            except Undefined as cause:
                reason = str(cause)
            pending.extend(_bisect(box, _shares(box, whole), halvings, reason))
            continue
        slopes = {i: point(side) * slopes[i] - point(plane[i]) for i in box}
        spread = {i: slopes[i].magnitude * span.radius for i, span in box.items()}
        if at_middle.hi + total(spread.values()) <= 0 or excess(value, box).hi <= 0:
            continue
        # Where the excess only rises or only falls, its maximum is on one side of the box.
        ends = {
            i: point(span.hi if slopes[i].lo >= 0 else span.lo)
            for i, span in box.items()
            if span.lo < span.hi and (slopes[i].lo >= 0 or slopes[i].hi <= 0)
        }
        pending.extend([(box | ends, halvings)] if ends else _bisect(box, spread, halvings, "it is too tight"))


def _shares(box: Ranges, whole: Ranges) -> dict[int, fmpq]:
    return {i: span.radius / whole[i].radius for i, span in box.items() if span.radius}


def _bisect(
    box: Ranges, urgency: dict[int, fmpq], halvings: int, why: str
) -> Iterator[tuple[dict[int, Interval], int]]:
    require(any(urgency.values()) and halvings < _MAX_HALVINGS, why)
    i = max(urgency, key=urgency.__getitem__)
    for half in (Interval(box[i].lo, box[i].middle), Interval(box[i].middle, box[i].hi)):
        yield {**box, i: half}, halvings + 1
