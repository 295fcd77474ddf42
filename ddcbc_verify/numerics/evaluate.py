"""Expressions in floating point, at many points at once."""

import sys
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ddcbc_verify.core.expressions import Expression, Node, Number, Variable, integer_exponent
from ddcbc_verify.core.problem import Problem

Array = NDArray[np.float64]

_UNARY: dict[str, np.ufunc] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "atan": np.arctan,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_FOLDED: dict[str, np.ufunc] = {"+": np.add, "*": np.multiply, "min": np.minimum, "max": np.maximum}
_LARGEST = int(sys.float_info.max)


def evaluate(node: Node, points: ArrayLike) -> Array:
    """`node` at `points`, which have ζ on their last axis. NaN marks where it is undefined or too large."""
    points = np.asarray(points, dtype=np.float64)
    with np.errstate(all="ignore"):
        value = _value(node, points)
    return np.where(np.isfinite(value), value, np.full(points.shape[:-1], np.nan))


def evaluate_all(expressions: Sequence[Expression], points: ArrayLike) -> Array:
    """The values of `expressions`, on the last axis."""
    return evaluate_trees([expression.tree for expression in expressions], points)


def evaluate_trees(trees: Sequence[Node], points: ArrayLike) -> Array:
    points = np.asarray(points, dtype=np.float64)
    values = np.empty((*points.shape[:-1], len(trees)))
    for index, tree in enumerate(trees):
        values[..., index] = evaluate(tree, points)
    return values


def features(problem: Problem, points: ArrayLike) -> Array:
    """F(ζ) = (ζ, Ψ(ζ)), on the last axis."""
    return np.concatenate([np.asarray(points, dtype=np.float64), evaluate_all(problem.dictionary, points)], axis=-1)


def _value(node: Node, points: Array) -> Array:
    if isinstance(node, Number):
        if abs(node.value.numerator) > _LARGEST * node.value.denominator:
            return np.array(np.inf if node.value > 0 else -np.inf)
        return np.array(float(node.value))
    if isinstance(node, Variable):
        return points[..., node.index]
    if node.op == "pi":
        return np.array(np.pi)
    arguments = [_value(argument, points) for argument in node.args]
    if node.op in _FOLDED:
        return reduce(_FOLDED[node.op], arguments)
    # Poles become NaN at once: an infinity could come back finite, as in atan(1/0).
    base = arguments[0]
    if node.op != "^":
        return np.asarray(_UNARY[node.op](np.where(base > 0, base, np.nan) if node.op == "log" else base))
    exponent, whole = arguments[1], integer_exponent(node)
    if whole is not None and whole > 0:
        return base**whole
    if whole is not None:
        defined = ~np.isnan(base) & ((base != 0) | (whole == 0))
    else:
        defined = ((base > 0) & ~np.isnan(exponent)) | ((base == 0) & (exponent > 0))
    return np.where(defined, base**exponent, np.nan)
