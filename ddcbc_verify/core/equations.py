"""Each state's equation in the one form that all stages use: known + Σ θⱼ·regressorⱼ."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from ddcbc_verify.core.errors import InvalidInput, demand, excerpt
from ddcbc_verify.core.expressions import Apply, Expression, Node, Number, Variable, size_of, variables_of
from ddcbc_verify.core.sets import Bounds

MAX_GROWTH = 20
"""How many nodes splitting may copy, for each character of an equation."""
_ZERO, _ONE = Number(Fraction(0)), Number(Fraction(1))


@dataclass(frozen=True)
class Parameter:
    name: str
    bounds: Bounds = (None, None)


@dataclass(frozen=True)
class Row:
    """`parameters` has the θ of each regressor. In a row from the dictionary, each is named after its regressor."""

    known: Node
    regressors: tuple[Node, ...]
    parameters: tuple[Parameter, ...]

    @cached_property
    def variables(self) -> tuple[int, ...]:
        """The positions in ζ that the row reads, in ascending order."""
        return variables_of(Apply("+", (self.known, *self.regressors)))

    def tree(self, values: Sequence[Fraction | float]) -> Node:
        """The row with this θ. A regressor times 0 is left out, and so need not be defined."""
        pairs = zip(values, self.regressors, strict=True)
        parts = [Apply("*", (Number(Fraction(value)), regressor)) for value, regressor in pairs if value]
        return Apply("+", (self.known, *parts)) if parts else self.known


def dictionary_row(names: Sequence[str], dictionary: Sequence[Expression]) -> Row:
    regressors = (*map(Variable, range(len(names))), *(term.tree for term in dictionary))
    return Row(_ZERO, regressors, tuple(map(Parameter, (*names, *(term.text for term in dictionary)))))


def equation_row(equation: Expression, size: int, parameters: Sequence[Parameter]) -> Row:
    """In `equation`, the variable at position `size + j` is parameter j."""
    room = MAX_GROWTH * len(equation.text)

    def split(node: Node) -> dict[int, Node]:
        """The factor of each parameter, by its position, and at −1 the rest."""
        nonlocal room
        if max(variables_of(node), default=-1) < size:
            return {-1: node}
        if isinstance(node, Variable):
            return {node.index: _ONE}
        assert isinstance(node, Apply)
        parts = [split(argument) for argument in node.args]
        if node.op == "+":
            summands: dict[int, list[Node]] = {}
            for key, factor in (item for part in parts for item in part.items()):
                summands.setdefault(key, []).append(factor)
            return {key: _joined("+", factors) for key, factors in summands.items()}
        unknown = [part for part in parts if part.keys() != {-1}]
        if node.op != "*" or len(unknown) > 1:
            name = parameters[max(unknown[-1]) - size].name
            raise InvalidInput(
                f"in {excerpt(equation.text)}, the parameter {name} does not enter linearly; "
                "give each product, quotient or function of parameters a name of its own"
            )
        room -= (len(unknown[0]) - 1) * size_of(*(part[-1] for part in parts if part is not unknown[0]))
        demand(room >= 0, f"{excerpt(equation.text)} grows past the limit when it is written parameter by parameter")
        return {
            key: _joined("*", [factor if part is unknown[0] else part[-1] for part in parts])
            for key, factor in unknown[0].items()
        }

    factors = split(equation.tree)
    known, keys = factors.pop(-1, _ZERO), sorted(factors)
    return Row(known, tuple(factors[key] for key in keys), tuple(parameters[key - size] for key in keys))


def _joined(op: str, parts: list[Node]) -> Node:
    """As the parser would write it."""
    parts = [part for part in parts if op == "+" or part != _ONE] or [_ONE]
    values = [part.value for part in parts if isinstance(part, Number)]
    if len(values) < len(parts):
        return parts[0] if len(parts) == 1 else Apply(op, tuple(parts))
    total = values[0]
    for value in values[1:]:
        total = total + value if op == "+" else total * value
    return Number(total)
