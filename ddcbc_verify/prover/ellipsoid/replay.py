"""Confirms a run of the closed loop in ball arithmetic.

An enclosure widens by some factor at every step, even where the loop contracts, so a long run is repeated with more
digits until they are enough.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce
from operator import add, mul

from flint import arb, arb_mat, ctx

from ddcbc_verify.checker.intervals import Undefined
from ddcbc_verify.checker.rejection import rational
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.expressions import Node, Number, Variable, integer_exponent
from ddcbc_verify.core.numbers import Matrix, Vector, rounded
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Trajectory
from ddcbc_verify.core.sets import Halfspace

_PRECISIONS = (128, 1024, 8192, 32768)
_FOLDS = {"+": add, "*": mul, "min": arb.min, "max": arb.max}


def confirm_run(
    problem: Problem, claim: Claim, start: Vector, noises: Sequence[Vector], plant: Matrix | None
) -> Trajectory | None:
    """The run up to its first sure breach, with one step for each of `noises`. That `plant` is admitted is assumed."""
    allowed = all(abs(w) <= bound for noise in set(noises) for w, bound in zip(noise, problem.noise, strict=True))
    if not (allowed and problem.start_set(claim.center).contains(start)):
        return None
    for bits in _PRECISIONS:
        points, vague = [], False
        with ctx.workprec(bits):
            try:
                for zeta in _run(problem, claim, start, noises, plant):
                    if vague := any(value.rad() > (abs(value.mid()) + 1e-20) * 1e-10 for value in zeta):
                        break
                    points.append(tuple(rounded(float(value), 12) for value in zeta))
                    if breach := _breach(problem, zeta):
                        used = tuple(noises[: len(points) - 1]) or ((Fraction(0),) * len(problem.states),)
                        breach += f" at step {len(points) - 1}"
                        return Trajectory((start, *points[1:]), breach, used[0], plant, used * (len(set(used)) > 1))
            except (Undefined, OverflowError):
                return None
        if not vague:
            break
    return None


def _run(
    problem: Problem, claim: Claim, start: Vector, noises: Sequence[Vector], plant: Matrix | None
) -> Iterator[list[arb]]:
    rows = (*(plant or ()), *claim.K)
    matrix, offset = arb_mat([_balls(row) for row in rows]), _balls(claim.offset)
    # The controller alone need not have every term defined.
    used = [plant is not None or any(row[k] for row in rows) for k in range(problem.size, len(rows[0]))]
    zeta = _balls(start)
    yield zeta
    for noise in noises:
        terms = [_value(t.tree, zeta) if wanted else arb(0) for t, wanted in zip(problem.dictionary, used, strict=True)]
        following = [_value(part.tree, zeta) for part in problem.model or ()] if plant is None else []
        following += (matrix * arb_mat(len(rows[0]), 1, zeta + terms)).entries()
        zeta = [value + shift for value, shift in zip(following, _balls(noise) + offset, strict=True)]
        yield zeta


def _breach(problem: Problem, zeta: Sequence[arb]) -> str | None:
    """A comparison of balls is true only if it holds for all their points."""

    def slack(face: Halfspace) -> arb:
        return arb(rational(face.limit)) - sum(arb(rational(weight)) * zeta[i] for i, weight in face.normal)

    for kind, region in (("input", problem.input_set), ("state", problem.state_set)):
        for face in region.faces:
            if slack(face) < 0:
                return f"the {kind} limit {face.describe(problem.names)} is broken"
    for number, region in enumerate(problem.unsafe_sets, start=1):
        if all(slack(face) >= 0 for face in region.faces):
            return f"unsafe set {number} is entered"
    return None


def _balls(values: Vector) -> list[arb]:
    return [arb(rational(value)) for value in values]


def _value(node: Node, zeta: Sequence[arb]) -> arb:
    if isinstance(node, Number):
        return arb(rational(node.value))
    if isinstance(node, Variable):
        return zeta[node.index]
    arguments = [_value(argument, zeta) for argument in node.args]
    if node.op == "pi":
        value = arb.pi()
    elif node.op in _FOLDS:
        value = reduce(_FOLDS[node.op], arguments)
    elif node.op == "^" and (exponent := integer_exponent(node)) is not None:
        value = reduce(mul, [arguments[0] if exponent > 0 else 1 / arguments[0]] * abs(exponent), arb(1))
    elif node.op == "^":
        base, power = arguments
        value = base if base.is_zero() and power > 0 else (power * base.log()).exp()
    else:
        value = abs(arguments[0]) if node.op == "abs" else getattr(arguments[0], node.op)()
    if not value.is_finite():
        raise Undefined(node.op)
    return value
