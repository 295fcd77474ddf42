"""Expressions as polynomials, with a variable for each of a derivation's terms."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from math import prod

from ddcbc_verify.core.expressions import (
    Apply,
    Expression,
    Node,
    Number,
    Variable,
    integer_exponent,
    is_polynomial_step,
    variables_of,
)
from ddcbc_verify.smt.logic import Gap, require
from ddcbc_verify.smt.pieces.formulas import Fact, Value, linear, number, product, total, variable
from ddcbc_verify.smt.terms import Rational

KINKS = ("min", "max", "abs")


def term_variable(index: int) -> str:
    return f"term[{index}]"


def is_partial(node: Node) -> bool:
    """Whether the outermost operation is undefined somewhere."""
    return isinstance(node, Apply) and node.op in ("tan", "log", "sqrt", "^") and not is_polynomial_step(node)


def polynomial_step(node: Node, leaf: Callable[[int], Value], part: Callable[[Node], Value]) -> Value:
    """The outermost operation, on what `part` makes of its arguments."""
    if isinstance(node, Number):
        return number(node.value)
    if isinstance(node, Variable):
        return leaf(node.index)
    require(is_polynomial_step(node), f"a use of {node.op} is not among the terms")
    if node.op == "^":
        return product([part(node.args[0])] * (integer_exponent(node) or 0))
    arguments = [*map(part, node.args)]
    return total(arguments) if node.op == "+" else product(arguments)


def unbounded_growth(node: Node) -> Iterator[int]:
    """The variables in which an expression may grow faster than linearly."""
    if isinstance(node, Apply):
        factors = sum(bool(variables_of(argument)) for argument in node.args) if node.op == "*" else 0
        if node.op in ("+", "*", *KINKS) and factors < 2:
            for argument in node.args:
                yield from unbounded_growth(argument)
        else:
            yield from variables_of(node)


class Terms:
    def __init__(self, terms: Sequence[Expression], names: Sequence[str]) -> None:
        self.terms, self.names = terms, names
        self._index = {term.tree: k for k, term in enumerate(terms)}

    def __getitem__(self, index: int) -> Expression:
        require(0 <= index < len(self.terms), "a rule names an unknown term")
        return self.terms[index]

    def compiled(self, node: Node) -> Value:
        if found := self._match(node):
            return linear([(found[0], variable(term_variable(found[1])))])
        return self._opened(node)

    def _opened(self, node: Node) -> Value:
        return polynomial_step(node, lambda index: variable(self.names[index]), self.compiled)

    def _match(self, node: Node) -> tuple[Rational, int] | None:
        """(factor, k), if `node` is factor·term[k]."""
        if not (self._index and isinstance(node, Apply)):
            return None
        if node in self._index:
            return 1, self._index[node]
        if node.op == "*":
            rest = tuple(part for part in node.args if not isinstance(part, Number))
            if (index := self._index.get(rest[0] if len(rest) == 1 else Apply("*", rest))) is not None:
                return prod(part.value for part in node.args if isinstance(part, Number)), index
        return None

    def cases(self, index: int) -> list[Value]:
        """A min, max or abs equals one of these."""
        node = self[index].tree
        if not (isinstance(node, Apply) and node.op in KINKS):
            raise Gap("only a min, max or abs has branches")
        arguments = [*map(self.compiled, node.args)]
        return [arguments[0], -arguments[0]] if node.op == "abs" else arguments

    def facts(self) -> dict[str, Fact]:
        facts = {}
        for k, term in enumerate(self.terms):
            name, node = term_variable(k), term.tree
            with suppress(Gap):
                if isinstance(node, Apply) and node.op in KINKS:
                    sign = -1 if node.op == "min" else 1
                    gaps = [linear([(sign, variable(name)), (-sign, case)]) for case in self.cases(k)]
                    facts.update({f"gap[{k},{j}]": Fact(gap) for j, gap in enumerate(gaps)})
                    if len(gaps) == 2:
                        facts[name] = Fact(product(gaps), "=")
                elif isinstance(node, Apply):
                    facts[name] = Fact(variable(name) - self._opened(node), "=")
        return facts

    def guards(self, node: Node, around: frozenset[int] = frozenset()) -> Iterator[frozenset[int]]:
        """For each operation that may be undefined, the terms that it lies within."""
        if isinstance(node, Apply):
            around |= {found[1]} if (found := self._match(node)) else set()
            if is_partial(node):
                yield around
            for argument in node.args:
                yield from self.guards(argument, around)
