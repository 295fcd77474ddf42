"""How far controller code can be from its expressions: a forward error bound, in interval arithmetic.

Sums and products are taken from left to right, as the code takes them. See docs/soundness/filter.md.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce

from flint import fmpq

from ddcbc_verify.checker.evaluation import enclose, enclose_slopes
from ddcbc_verify.checker.intervals import PI, ZERO, Interval, Undefined, maximum, minimum, point, shorten
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.core.expressions import Apply, Expression, Node, Number, Variable, integer_exponent
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.verification.precision import SINGLE, Precision
from ddcbc_verify.verification.ranges import ANYWHERE, Box, as_interval, commanded, limits, past_ranges

LIBRARY_ULPS = 4
"""The assumption on the maths library: each function is within so many units in the last place."""
_GUESSED_REACH = Fraction(100)


@dataclass(frozen=True)
class _Computed:
    """The exact value is in `exact`, and the code's is within `error` of it."""

    exact: Interval
    error: fmpq

    @property
    def either(self) -> Interval:
        return self.exact + Interval(-self.error, self.error)


class CodeErrors:
    """For expressions over `box`, which has the inputs as applied. States and past values are rounded as read."""

    def __init__(self, problem: Problem, controller: Controller, box: Box, precision: Precision) -> None:
        self._names, self._box, self._precision = controller.names(problem), commanded(problem, box), precision
        states, first = len(problem.states), len(problem.states) + len(problem.inputs)
        self._measured = {*range(states), *range(first, first + len(problem.past))}
        self._unit, self._smallest = rational(precision.unit), rational(precision.smallest)
        self._largest = rational(precision.largest)

    def bound(self, expression: Expression) -> Fraction:
        """Raises `Undefined`, with the cause, where there is none."""
        return fraction(self._compute(expression.tree).error)

    def _compute(self, node: Node) -> _Computed:
        if isinstance(node, Number):
            return _Computed(point(rational(node.value)), rational(self._precision.error(node.value)))
        if isinstance(node, Variable):
            if (span := as_interval(self._box.get(self._names[node.index], ANYWHERE))) is None:
                raise Undefined(f"no range is known for {self._names[node.index]}")
            return self._round(span, ZERO, int(node.index in self._measured))
        if node.op == "pi":
            return self._round(PI, ZERO)
        parts = [self._compute(argument) for argument in node.args]
        if node.op in ("+", "*"):
            return reduce(self._add if node.op == "+" else self._multiply, parts)
        if node.op in ("min", "max"):
            exact = reduce(minimum if node.op == "min" else maximum, (part.exact for part in parts))
            return _Computed(exact, max(part.error for part in parts))
        if node.op == "abs":
            return _Computed(abs(parts[0].exact), parts[0].error)
        return self._call(node, parts)

    def _add(self, a: _Computed, b: _Computed) -> _Computed:
        return self._round(a.exact + b.exact, a.error + b.error)

    def _multiply(self, a: _Computed, b: _Computed) -> _Computed:
        return self._round(a.exact * b.exact, a.exact.magnitude * b.error + b.either.magnitude * a.error)

    def _call(self, node: Apply, parts: list[_Computed]) -> _Computed:
        """By the mean value theorem. A unit in the last place is at most two roundings."""
        whole = node.op == "^" and integer_exponent(node) is not None
        if whole and integer_exponent(node) == 0:
            return _Computed(point(1), ZERO)
        call = Apply(node.op, (Variable(0), node.args[1]) if whole else tuple(map(Variable, range(len(parts)))))
        _, slopes = enclose_slopes(call, {k: part.either for k, part in enumerate(parts)})
        error = sum((slope.magnitude * parts[k].error for k, slope in slopes.items()), ZERO)
        return self._round(enclose(call, {k: part.exact for k, part in enumerate(parts)}), error, 2 * LIBRARY_ULPS)

    def _round(self, exact: Interval, error: fmpq, roundings: int = 1) -> _Computed:
        error += roundings * max(self._unit * (exact.magnitude + error), self._smallest)
        if exact.magnitude + error > self._largest:
            raise Undefined("a value may overflow")
        return _Computed(exact, shorten(error, 1, 32))


def with_rounding(
    problem: Problem, controller: Controller, ranges: Box | None = None, precision: Precision = SINGLE
) -> Controller:
    """`controller` with each `rounding` set to twice what code in `precision` needs, or else left as it is.

    `ranges` (by name, the memory too) replace the problem's limits. This is a proposal: what has no bound is taken to
    stay within ±100, and `export` works the error out again over the certified set.
    """
    box = limits(problem) | (ranges or {})
    box = past_ranges(problem, box) | box
    for name in controller.names(problem):
        low, high = box.get(name, ANYWHERE)
        reach = _GUESSED_REACH + sum(abs(end) for end in (low, high) if end)
        box[name] = (-reach if low is None else low, reach if high is None else high)
    errors = CodeErrors(problem, controller, box, precision)

    def room(expression: Expression, given: Fraction, *constants: Fraction | None) -> Fraction:
        with suppress(Undefined):
            written = [2 * precision.unit * abs(value) for value in constants if value]
            return rounded(2 * max([errors.bound(expression), *written]), 2, 1)
        return given

    ends = problem.input_set.bounds[len(problem.states) :]
    firsts = controller.first or (None,) * len(controller.law)
    laws = zip(controller.law, controller.rounding, firsts, ends, strict=False)
    return replace(
        controller,
        rounding=tuple(room(law, given, first, *bounds) for law, given, first, bounds in laws),
        memory=tuple(replace(cell, rounding=room(cell.next, cell.rounding, cell.start)) for cell in controller.memory),
    )
