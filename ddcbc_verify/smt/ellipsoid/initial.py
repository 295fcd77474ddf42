"""B ≤ eta on the initial set, in any dimension, by products of the slacks of its faces."""

from collections.abc import Sequence
from fractions import Fraction

from ddcbc_verify.core.sets import Region
from ddcbc_verify.smt import algebra
from ddcbc_verify.smt.ellipsoid import laws
from ddcbc_verify.smt.ellipsoid.statements import Statements
from ddcbc_verify.smt.logic import Fact, assume, combine, derive, require, rewrite
from ddcbc_verify.smt.terms import ONE, ZERO, Rational, Term, all_named, linear


def by_products(statements: Statements, region: Region, products: Sequence[tuple[int, int, Fraction]]) -> Fact:
    """eta − B − Σ weight·slack·slack is a sum of squares, once pinned variables are put in."""
    claim, z = statements.claim, statements.z
    v = [ONE, *z]
    rows: list[dict[int, Rational]] = [
        {0: low - claim.center[i]} if low is not None and low == high else {1 + i: 1}
        for i, (low, high) in enumerate(region.bounds)
    ]
    form = [[Fraction(0)] * len(v) for _ in v]
    form[0][0] = claim.eta
    for left, weights in zip(rows, claim.P, strict=True):
        for right, weight in zip(rows, weights, strict=True):
            algebra.add_product(form, -weight, left, right)
    slacks = []
    for face in region.faces:
        slack: dict[int, Rational] = {0: face.slack(claim.center)}
        for i, weight in face.normal:
            for k, entry in rows[i].items():
                slack[k] = slack.get(k, 0) - weight * entry
        slacks.append(slack)

    y = all_named("y", (_over(row, v) for row in rows))
    goals = [abs(a - b) <= ZERO for a, b in zip(y, z, strict=True)] + [_over(slack, v) >= ZERO for slack in slacks]
    facts = derive("the initial set in z", "linear", goals, [assume(face) for face in statements.inside(region)])
    parts: list[tuple[Rational, Fact]] = []
    for first, second, weight in products:
        require(0 <= first < len(slacks) and 0 <= second < len(slacks), "a product names an unknown face")
        algebra.add_product(form, -weight, slacks[first], slacks[second])
        parts.append((weight, laws.product_of_slacks(facts[len(z) + first], facts[len(z) + second])))
    parts += laws.sum_of_squares(form, v, "the matrix of the initial set")
    (fact,) = combine("eta - B is a sum of squares and slacks", [(statements.barrier(y) <= statements.eta, parts)], z)
    return rewrite([fact], facts[: len(z)])[0]


def _over(row: dict[int, Rational], v: Sequence[Term]) -> Term:
    return linear((entry, v[k]) for k, entry in row.items())
