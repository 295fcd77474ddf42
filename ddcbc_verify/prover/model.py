"""The true model as a matrix times the dictionary's terms, and as few others as it needs."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from ddcbc_verify.core.expressions import Apply, Expression, Node, Number, Variable, format_tree, parse_expression
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.core.polynomials import Monomial, Polynomial, combine, expand
from ddcbc_verify.core.problem import Problem

_ONE = Fraction(1)


def decompose(problem: Problem, model: Sequence[Expression]) -> tuple[tuple[Expression, ...], Matrix]:
    """(terms, matrix) with model = matrix·(ζ, dictionary, terms)."""
    span = _Span()
    for tree in (*map(Variable, range(problem.size)), *(term.tree for term in problem.dictionary)):
        span.add(expand(tree))
    terms, rows = [], []
    for expression in model:
        whole = expand(expression.tree)
        for summand in _summands(expression.tree):
            if not span.reduce(whole)[0]:
                break
            if span.reduce(polynomial := expand(summand))[0]:
                terms.append(parse_expression(format_tree(summand, problem.names), problem.names))
                span.add(polynomial)
        rows.append(span.reduce(whole)[1])
    return tuple(terms), tuple(tuple(row.get(k, Fraction(0)) for k in range(span.count)) for row in rows)


def _summands(node: Node) -> Iterator[Node]:
    """Parts of which `node` is a sum with rational weights."""
    if isinstance(node, Number):
        yield Number(_ONE)
    elif isinstance(node, Apply) and node.op == "+":
        for argument in node.args:
            yield from _summands(argument)
    elif isinstance(node, Apply) and node.op == "*":
        factors = tuple(argument for argument in node.args if not isinstance(argument, Number))
        yield from _summands(factors[0]) if len(factors) == 1 else [Apply("*", factors)]
    else:
        yield node


class _Span:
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
