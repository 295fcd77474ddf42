import math

import numpy as np
import pytest

from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.numerics.evaluate import evaluate, evaluate_all


def value(text, x):
    return float(evaluate(parse_expression(text, ["x"]).tree, [x]))


@pytest.mark.parametrize(
    ("text", "x", "expected"),
    [
        ("-x^2 + 1/x", -2, -4.5),
        ("x^1.5 + x^0 + sqrt(x)", 0, 1),
        ("2^x * max(x, 1, -4) - min(abs(-x), 9)", 3, 21),
        ("sin(pi*x) + cos(0) + ln(exp(x))", 0.5, 2.5),
        ("tan(x) + 2*tanh(x) + 4*atan(x)", 1, math.tan(1) + 2 * math.tanh(1) + math.pi),
    ],
)
def test_values(text, x, expected):
    assert value(text, x) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["1/x", "atan(1/x)", "exp(log(x))", "(1/x)^0", "max(sqrt(x - 1), 1)", "1e400 + x"])
def test_an_undefined_part_makes_the_whole_undefined(text):
    assert math.isnan(value(text, 0))


def test_a_constant_takes_the_shape_of_the_points():
    terms = [parse_expression(text, ["x", "u"]) for text in ("1", "x*u")]
    assert evaluate_all(terms, np.full((4, 3, 2), 2)).tolist() == [[[1, 4]] * 3] * 4
