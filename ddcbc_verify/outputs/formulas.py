"""Expressions, polynomials, sets and controllers as people write them. Plain text reads back as the same function."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from flint import fmpq, fmpq_mat

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.expressions import Apply, Node, Number, Variable, integer_exponent, positions_of, substitute
from ddcbc_verify.core.numbers import format_number, rounded
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Bounds, Region

_MOST_CENTRED = 12
_CENTRE_DIGITS = 12

Summand = tuple[Fraction, tuple[Node, ...]]
"""A weight times some factors."""


class Notation:
    """Plain text over `names`. Another notation changes the small methods at the end."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self._positions = names, positions_of(names)

    def __call__(self, node: Node) -> str:
        return " ".join(self.parts(node))

    def parts(self, node: Node) -> list[str]:
        """The summands with their signs, between which a line may break."""
        summands = [(weight, factors) for weight, factors in _summands(node) if weight or factors]
        signs = ["- " if weight < 0 else "+ " for weight, _ in summands]
        signs[:1] = ["-" if sign == "- " else "" for sign in signs[:1]]
        texts = (self._product(abs(weight), factors) for weight, factors in summands)
        return [sign + text for sign, text in zip(signs, texts, strict=True)] or ["0"]

    def tree(self, polynomial: Poly) -> Node:
        shifted, offsets = self._centred(polynomial)
        return substitute(self._tree(shifted), offsets)

    def _tree(self, polynomial: Poly) -> Node:
        """With the highest degree first."""
        at, parts = self._positions.__getitem__, list[Node]()
        for monomial in sorted(polynomial, key=lambda m: (-len(m), sorted(map(at, m)))):
            powers = ((Variable(at(name)), monomial.count(name)) for name in sorted({*monomial}, key=at))
            factors = [base if n == 1 else Apply("^", (base, Number(Fraction(n)))) for base, n in powers]
            weight = Number(Fraction(polynomial[monomial]))
            parts.append(Apply("*", (weight, *factors)) if factors else weight)
        return Apply("+", tuple(parts)) if parts[1:] else parts[0] if parts else Number(Fraction(0))

    def _centred(self, polynomial: Poly) -> tuple[Poly, dict[int, Node]]:
        """A quadric in the offsets from its centre, if that is a short decimal; and those offsets by position."""
        names = sorted({name for monomial in polynomial if len(monomial) == 2 for name in monomial})
        if polynomial.degree != 2 or len(names) > _MOST_CENTRED:
            return polynomial, {}
        slopes = [polynomial.derivative(name) for name in names]
        hessian = fmpq_mat([[_rational(slope.get((name,), 0)) for name in names] for slope in slopes])
        if not hessian.det():
            return polynomial, {}
        solution = hessian.solve(fmpq_mat([[-_rational(slope.get((), 0))] for slope in slopes])).entries()
        centre = {name: Fraction(int(at.p), int(at.q)) for name, at in zip(names, solution, strict=True) if at}
        if any(at != rounded(at, _CENTRE_DIGITS) for at in centre.values()):
            return polynomial, {}
        shifted = polynomial.substituted({name: Poly.variable(name) + at for name, at in centre.items()}.get)
        indices = ((self._positions[name], at) for name, at in centre.items())
        return shifted, {index: Apply("+", (Variable(index), Number(-at))) for index, at in indices}

    def inequality(self, face: Poly) -> tuple[Node, bool, Fraction]:
        """`face` ≤ 0 as its left side, whether that is at most or at least the right side, and that number."""
        shifted, offsets = self._centred(face)
        rest, degree = shifted - shifted.get((), 0), face.degree
        sign = -1 if rest and all(value < 0 for monomial, value in rest.items() if len(monomial) == degree) else 1
        return substitute(self._tree(rest * sign), offsets), sign > 0, Fraction(-sign * shifted.get((), 0))

    def constraint(self, face: Poly) -> str:
        left, at_most, right = self.inequality(face)
        return f"{self(left)} {self.relation(at_most)} {self(Number(right))}"

    def conditions(self, region: Region) -> list[str]:
        """The set's bounds, and then its other constraints."""
        bounded = [self.bounded(i, pair) for i, pair in enumerate(region.bounds) if pair != (None, None)]
        others = region.constraints(self.names)[len(region.faces) - len(region.where) :]
        return [*bounded, *map(self.constraint, others)]

    def bounded(self, index: int, bounds: Bounds) -> str:
        name, (low, high) = self.variable(index), (None if end is None else self(Number(end)) for end in bounds)
        if low and high:
            return f"{name} = {low}" if bounds[0] == bounds[1] else self.between(name, low, high)
        return f"{name} {self.relation(low is None)} {low or high}"

    def _product(self, weight: Fraction, factors: tuple[Node, ...]) -> str:
        above = [self.number(weight)] * (weight != 1)
        below = []
        for factor in factors:
            if isinstance(factor, Apply) and factor.op == "^" and integer_exponent(factor) == -1:
                below.append(factor.args[0])
            else:
                above.append(self._factor(factor))
        return self.quotient(self.times(above or ["1"]), below) if below else self.times(above or ["1"])

    def _factor(self, node: Node) -> str:
        if isinstance(node, Variable):
            return self.variable(node.index)
        if isinstance(node, Number):
            return self.atom(node)
        if node.op in ("+", "*"):
            return self.bracketed(self(node))
        return self.power(*node.args) if node.op == "^" else self.function(node.op, [*map(self, node.args)])

    def atom(self, node: Node) -> str:
        """In brackets, unless it is one symbol, number or call."""
        if isinstance(node, Number):
            text = self(node)
            return text if text.replace(".", "").isdigit() else self.bracketed(text)
        return self.bracketed(self(node)) if isinstance(node, Apply) and node.op == "^" else self._factor(node)

    def variable(self, index: int) -> str:
        return self.names[index]

    def number(self, value: Fraction) -> str:
        return format_number(value)

    def bracketed(self, text: str) -> str:
        return f"({text})"

    def times(self, factors: Sequence[str]) -> str:
        return "*".join(factors)

    def quotient(self, above: str, below: Sequence[Node]) -> str:
        return "/".join([above, *map(self.atom, below)])

    def power(self, base: Node, exponent: Node) -> str:
        return f"{self.atom(base)}^{self.atom(exponent)}"

    def function(self, name: str, arguments: Sequence[str]) -> str:
        return f"{name}({', '.join(arguments)})" if arguments else name

    def relation(self, at_most: bool) -> str:
        return "≤" if at_most else "≥"

    def between(self, name: str, low: str, high: str) -> str:
        return f"{name} in [{low}, {high}]"


def law_equations(problem: Problem, controller: Controller) -> tuple[str, ...]:
    """One exact line for each input. `u⁺` is the input of the next step."""
    text, mark = Notation(controller.names(problem)), "⁺" * controller.delayed
    return tuple(f"{name}{mark} = {text(law.tree)}" for name, law in zip(problem.inputs, controller.law, strict=True))


def memory_equations(problem: Problem, controller: Controller) -> tuple[str, ...]:
    text = Notation(controller.names(problem))
    return tuple(f"{m.name}⁺ = {text(m.next.tree)}, from {format_number(m.start)}" for m in controller.memory)


def state_equations(problem: Problem, trees: Iterable[Node | None]) -> tuple[str, ...]:
    """For trees over ζ and the parameters. A state without one is left out."""
    text = Notation((*problem.names, *(parameter.name for parameter in problem.parameters)))
    mark = "′" if problem.continuous else "⁺"
    return tuple(f"{name}{mark} = {text(tree)}" for name, tree in zip(problem.states, trees, strict=False) if tree)


def _rational(value: Fraction | int) -> fmpq:
    return fmpq(value.numerator, value.denominator)


def _summands(node: Node) -> list[Summand]:
    if isinstance(node, Apply) and node.op == "+":
        return [summand for part in node.args for summand in _summands(part)]
    weight, factors, waiting = Fraction(1), [], [node]
    while waiting:
        part = waiting.pop()
        if isinstance(part, Number):
            weight *= part.value
        elif isinstance(part, Apply) and part.op == "*":
            waiting += part.args[::-1]
        else:
            factors.append(part)
    return [(weight, tuple(factors))]
