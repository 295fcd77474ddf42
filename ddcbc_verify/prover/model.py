"""The true model as a matrix times the dictionary's terms, and as few others as it needs."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from ddcbc_verify.core.expressions import Apply, Expression, Node, Number, Variable, format_tree, parse_expression
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.core.polynomials import expand
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.model import Span

_ONE = Fraction(1)


def decompose(problem: Problem, model: Sequence[Expression]) -> tuple[tuple[Expression, ...], Matrix]:
    """(terms, matrix) with model = matrix·(ζ, dictionary, terms)."""
    span = Span()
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
