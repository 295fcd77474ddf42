"""The two ways to show that facts cannot all hold: by ranges alone, and by a sum of their products."""

from collections.abc import Sequence

from flint import fmpq_mat

from ddcbc_verify.checker.budget import MAX_CORNER_DIMENSIONS
from ddcbc_verify.checker.intervals import ONE, ZERO
from ddcbc_verify.checker.matrices import is_semidefinite
from ddcbc_verify.checker.pieces.scope import Fact, Scope, exactly
from ddcbc_verify.checker.rejection import Rejected, rational, require
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import Contradiction

MAX_SQUARES = 2000


def is_false(scope: Scope, fact: Fact) -> bool:
    """Whether the spans of the variables rule out `fact`, as it is written or once it is expanded."""

    def ruled_out(form: Poly) -> bool:
        for side in (-form, form) if fact.relation == "=" else (-form,):
            least = scope.least(side)
            if least is not None and (least > 0 or (least == 0 and fact.relation == ">")):
                return True
        return False

    return ruled_out(fact.form) or ruled_out(scope.expand(fact.form))


def prove_contradiction(scope: Scope, rule: Contradiction) -> None:
    """No product is negative, so their sum cannot be below 0, nor 0 if one of them is positive."""
    parts, strict = [Poly.constant(rational(rule.margin))], rule.margin > 0
    require(rule.margin >= 0, "a margin is negative")
    for product in rule.products:
        facts = [scope.fact(name) for name in product.facts]
        vanishes = any(fact.relation == "=" for fact in facts)
        require(vanishes or product.weight >= 0, "the weight of a product is negative")
        factors = [] if product.factor is None else [exactly(product.factor)] * (1 if vanishes else 2)
        strict |= product.weight > 0 and not factors and all(fact.relation == ">" for fact in facts)
        part = Poly.constant(rational(product.weight))
        for factor in (*factors, *(fact.form for fact in facts)):
            part = scope.multiply(part, factor)
        parts.append(part)
    require(strict, "a contradiction needs a margin or a strict fact")
    require(len(rule.corners) <= MAX_CORNER_DIMENSIONS, "there are too many corners")
    prove_nonnegative(scope, scope.expand(-Poly.sum(parts)), rule.corners)


def prove_nonnegative(scope: Scope, form: Poly, corners: Sequence[str] = ()) -> None:
    """`form` is expanded. Its quadratic part in the variables whose squares count positively goes into a matrix."""
    if corners:
        name = corners[0]
        bends = [(monomial, weight) for monomial, weight in form.items() if monomial.count(name) > 1]
        require(all(len(monomial) == 2 and weight < 0 for monomial, weight in bends), f"it is not concave in {name}")
        for end in scope.span(name):
            if end is None:
                raise Rejected(f"corners need both bounds on {name}")
            prove_nonnegative(scope, form.substituted({name: Poly.constant(end)}.get, scope.multiply), corners[1:])
        return
    squared = [monomial[0] for monomial, weight in form.items() if monomial == monomial[:1] * 2 != () and weight > 0]
    rows = {name: row for row, name in enumerate(squared, 1)}
    require(len(rows) <= MAX_SQUARES, f"a sum of products has more squares than the limit of {MAX_SQUARES}")
    scope.budget.spend(len(rows) ** 2 // 100)
    matrix, rest = fmpq_mat(1 + len(rows), 1 + len(rows)), Poly()
    for monomial, weight in form.items():
        if 0 < len(monomial) <= 2 and all(name in rows for name in monomial):
            matrix[rows[monomial[0]], rows[monomial[1]] if monomial[1:] else 0] = weight * ONE
        else:
            rest[monomial] = weight
    least = scope.least(rest)
    if least is None:
        raise Rejected("what is left of a sum of products has no lower bound")
    matrix[0, 0] = least
    require(is_semidefinite(matrix, scope.budget) if rows else least >= ZERO, "a sum of products is not low enough")
