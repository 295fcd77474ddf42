"""Whether an expression is undefined where the plant may start. This finds plain slips; the proof decides the rest."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ddcbc_verify.core.expressions import (
    Apply,
    Node,
    Number,
    Variable,
    integer_exponent,
    substitute,
    variables_of,
    walk,
)
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.evaluate import Array, evaluate

MAX_VARIABLES = 5
POINTS_PER_AXIS = (1, 101, 15, 7, 3, 3)
"""By the number of variables. Odd, so that the middle is among them."""
ROUNDING = 1e-12


def undefined_start(tree: Node, problem: Problem) -> str | None:
    """The reason why `tree` is undefined at some point of an initial set, if one is found."""
    partial = [node for node in walk(tree) if isinstance(node, Apply) and _is_partial(node)]
    for node, region in product(partial, problem.initial_sets):
        variables = variables_of(node.args[0])
        points = _grid(region, variables)
        if not len(points):
            continue
        argument = substitute(node.args[0], {index: Variable(column) for column, index in enumerate(variables)})
        values = np.nan_to_num(evaluate(argument, points), nan=1)
        names = ", ".join(problem.names[index] for index in variables)
        if node.op == "tan":
            if _vanishes(Apply("cos", (argument,)), points):
                return f"tan has a pole within the range of {names}"
        elif (node.op != "^" or integer_exponent(node) is None) and values.min() < -ROUNDING * np.abs(values).max():
            worst = zip(variables, points[values.argmin()], strict=True)
            at = ", ".join(f"{problem.names[index]} = {value:.6g}" for index, value in worst)
            return f"it takes a {'logarithm' if node.op == 'log' else 'root'} of {values.min():.6g}{at and ' at ' + at}"
        elif _excludes_zero(node) and _vanishes(argument, points):
            fault = "takes the logarithm of" if node.op == "log" else "divides by"
            return f"it {fault} 0{names and ' within the range of ' + names}"
    return None


def _is_partial(node: Apply) -> bool:
    if node.op == "^":
        return isinstance(node.args[1], Number) and (integer_exponent(node) is None or _excludes_zero(node))
    return node.op in ("log", "sqrt", "tan")


def _excludes_zero(node: Apply) -> bool:
    return node.op == "log" or (node.op == "^" and isinstance(node.args[1], Number) and node.args[1].value < 0)


def _vanishes(node: Node, points: Array) -> bool:
    """The points span a convex set, so a change of sign means a zero or a pole in it."""
    if isinstance(node, Apply) and node.op in ("*", "^", "abs", "sqrt"):
        return any(_vanishes(factor, points) for factor in (node.args if node.op == "*" else node.args[:1]))
    values = evaluate(node, points)
    return bool((values <= 0).any() and (values >= 0).any())


def _grid(region: Region, variables: Sequence[int]) -> Array:
    """Values that `variables` take in `region`; none if those are many, or if the region is open in one or curved."""
    needed = {*variables, *(index for face in region.where for index, _ in face.normal)}
    is_open = any(index >= len(region.bounds) or None in region.bounds[index] for index in needed)
    if len(variables) > MAX_VARIABLES or is_open or region.curved:
        return np.empty((0, len(variables)))
    count = POINTS_PER_AXIS[len(variables)]
    shares = dict(zip(variables, np.indices((count,) * len(variables)) / max(count - 1, 1), strict=True))
    columns = {}
    for index in needed:
        low, high = (float(bound or 0) for bound in region.bounds[index])
        share = np.ravel(shares.get(index, 0.5))
        columns[index] = (1 - share) * low + share * high
    inside = np.ones(count ** len(variables), dtype=bool)
    for face in region.where:
        inside &= sum(float(weight) * columns[index] for index, weight in face.normal) <= float(face.limit)
    points: Array = np.array([columns[index] for index in variables]).reshape(len(variables), len(inside))
    return points.T.compress(inside, axis=0)
