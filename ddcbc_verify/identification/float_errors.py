"""Expressions along a log in floating point, with bounds on their errors.

The bounds take each operation of NumPy to be right to 64 units in the last place; its makers allow 4.
"""

from itertools import product

import numpy as np

from ddcbc_verify.core.expressions import Apply, Node, Variable, integer_exponent
from ddcbc_verify.numerics.evaluate import Array, evaluate

EPSILON, UNDERFLOW = 2.0**-52, 1e-300
_OPERATION = 64 * EPSILON
_GENTLE = ("sin", "cos", "tanh", "atan", "abs")
"""Their slopes are within ±1."""


def with_error(node: Node, points: Array) -> tuple[Array, Array]:
    """The values of `node`, and a bound of their errors, which is NaN where there is none."""
    if not isinstance(node, Apply) or not node.args:
        value = points[:, node.index].copy() if isinstance(node, Variable) else evaluate(node, points)
        return value, EPSILON * np.abs(value) + UNDERFLOW
    if len(node.args) > 2:
        half = len(node.args) // 2
        parts = (part[0] if len(part) == 1 else Apply(node.op, part) for part in (node.args[:half], node.args[half:]))
        return with_error(Apply(node.op, tuple(parts)), points)
    if node.op in ("+", "*"):  # these are rounded correctly
        (a, off_a), (b, off_b) = (with_error(part, points) for part in node.args)
        value = a + b if node.op == "+" else a * b
        error = off_a + off_b if node.op == "+" else off_a * np.abs(b) + off_b * (np.abs(a) + off_a)
        return value, 1.01 * error + EPSILON * np.abs(value) + UNDERFLOW
    whole = integer_exponent(node) if node.op == "^" else None
    moving = node.args if whole is None else node.args[:1]
    step = Apply(node.op, (*map(Variable, range(len(moving))), *node.args[len(moving) :]))
    middle, radius = map(np.column_stack, zip(*(with_error(part, points) for part in moving), strict=True))
    value = evaluate(step, middle)
    if node.op in _GENTLE:
        return value, 1.01 * radius[:, 0] + _OPERATION * np.abs(value) + UNDERFLOW
    # Away from a pole, each of the others strays most at a corner. Doubling covers the rounding of the corners.
    radius = 2 * radius + 2 * EPSILON * np.abs(middle)
    corners = np.array([evaluate(step, middle + radius * signs) for signs in product((-1, 1), repeat=len(moving))])
    error = 1.01 * np.abs(corners - value).max(axis=0) + _OPERATION * np.abs(corners).max(axis=0) + UNDERFLOW
    if node.op == "sqrt":  # a logged 0 is exactly 0, as the level of an empty tank is
        return value, np.where((middle[:, 0] == 0) & isinstance(moving[0], Variable), UNDERFLOW, error)
    if node.op == "tan":
        return value, np.where(np.abs(np.cos(middle[:, 0])) > 2 * radius[:, 0], error, np.nan)
    if node.op == "^" and (whole is None or whole < 0):
        return value, np.where(np.abs(middle[:, 0]) > radius[:, 0], error, np.nan)
    return value, error
