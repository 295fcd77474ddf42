"""A model as a row with particular parameters."""

from fractions import Fraction

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.pieces.fits import prove_same
from ddcbc_verify.checker.rejection import Rejected
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.polynomials import Monomial, Polynomial, combine, expand
from ddcbc_verify.core.problem import Problem

_ONE = Fraction(1)


def model_parameters(problem: Problem) -> tuple[Vector, ...] | None:
    """For each state, the θ that makes its row the model, if every state has one."""
    if problem.model is None:
        return None
    found, last = [], None
    try:
        for row, model in zip(problem.rows, problem.model, strict=True):
            if row is not last:
                last, span = row, Span()
                for tree in row.regressors:
                    span.add(expand(tree))
            _, weights = span.reduce(combine([(_ONE, expand(model.tree)), (-_ONE, expand(row.known))]))
            found.append(tuple(Fraction(weights.get(k, 0)) for k in range(span.count)))
            prove_same(model.tree, row, found[-1], Budget())
    except (Rejected, InvalidInput):
        return None
    return tuple(found)


class Span:
    """Gaussian elimination on polynomials, which remembers how each row was made from those added."""

    def __init__(self) -> None:
        self.count = 0
        self.rows: list[tuple[Monomial, Polynomial, dict[int, Fraction]]] = []

    def add(self, polynomial: Polynomial) -> None:
        rest, weights = self.reduce(polynomial)
        if rest:
            self.rows.append((next(iter(rest)), rest, {k: -w for k, w in weights.items()} | {self.count: _ONE}))
        self.count += 1

    def reduce(self, polynomial: Polynomial) -> tuple[Polynomial, dict[int, Fraction]]:
        """(rest, weights) with polynomial = rest + Σ weights·added."""
        weights: dict[int, Fraction] = {}
        for pivot, row, recipe in self.rows:
            if pivot in polynomial:
                share = polynomial[pivot] / row[pivot]
                polynomial = combine([(_ONE, polynomial), (-share, row)])
                for k, weight in recipe.items():
                    weights[k] = weights.get(k, 0) + share * weight
        return polynomial, weights
