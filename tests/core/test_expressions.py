from fractions import Fraction
from random import Random

import numpy as np
import pytest
from falsifier import evaluate

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import Variable, format_tree, parse_expression
from ddcbc_verify.core.polynomials import Expansion, affine_form, expand

NAMES = ("x", "u")


def tree(text):
    return parse_expression(text, NAMES).tree


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -4),
        ("x^u^x", 512),
        ("x**-1*u", 1.5),
        ("12/x/u", 2),
        ("1 - x - u", -4),
        ("x - -u", 5),
        ("(-x)^(4/2)", 4),
        ("ln(exp(u))", 3),
        ("max(x, u, 1)*min(x, u)", 6),
        ("cos(pi)*1e-120*1.5e120*x", -3),
    ],
)
def test_precedence_and_writing_back(text, value):
    for node in (tree(text), tree(format_tree(tree(text), NAMES))):
        assert evaluate(node, np.array([[2.0, 3.0]]))[0] == pytest.approx(value)


@pytest.mark.parametrize("name", ["E", "I", "S", "lambda", "θ", "pi", "e1"])
def test_any_identifier_can_name_a_variable(name):
    assert parse_expression(name, [name]).tree == Variable(0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "column 1: expected a number"),
        ("2x", "column 2: unexpected 'x'"),
        ("sinn(x)", "did you mean 'sin'"),
        ("__import__('os')", "unknown name"),
        ("x.real", "unknown name"),
        ("(x", "expected '\\)'"),
        ("sin(x, u)", "one argument"),
        ("min(x)", "two or more"),
        ("x/(1 - 1)", "division by zero"),
        ("x + 1e999", "column 5: the exponent"),
        ("9^9^9", "an exponent is beyond"),
        ("(9^64)^64", "a constant is beyond"),
        ("(" * 5000 + "x", "nested deeper"),
        ("-" * 5000 + "x", "nested deeper"),
        ("x+" * 10_001, "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_text_is_refused_with_its_cause(text, cause):
    with pytest.raises(InvalidInput, match=cause):
        tree(text)


def test_any_text_parses_or_is_refused():
    random, outcomes = Random(0), set()
    for _ in range(3000):
        text = "".join(random.choices([*"xu01.e+-*/^(), \0²", "sin(", "min(", "pi"], k=random.randint(1, 7)))
        try:
            node = tree(text)
        except InvalidInput:
            outcomes.add("refused")
        else:
            outcomes.add(expand(tree(format_tree(node, NAMES))) == expand(node))
    assert outcomes == {"refused", True}


@pytest.mark.parametrize(
    ("left", "right"),
    [("(x + u)^2", "x*x + 2*u*x + u^2"), ("sin(2*(x + 1))/4", "0.25*sin(2 + x + x)"), ("x^-2", "1/x/x")],
)
def test_two_ways_to_write_a_function_expand_alike(left, right):
    assert expand(tree(left)) == expand(tree(right))


def test_different_functions_expand_differently():
    texts = "1 x u x*x x/x 1/x x^-2 x^0.5 sqrt(x^2) x^u u^x sin(x) cos(x) sin(2*x) sin(u) min(x,u) max(x,u) pi"
    assert len({frozenset(expand(tree(text)).items()) for text in texts.split()}) == len(texts.split())


def test_only_rational_affine_expressions_have_an_affine_form():
    assert affine_form(tree("(x - 2*u + 1)/4")) == ({0: Fraction(1, 4), 1: Fraction(-1, 2)}, Fraction(1, 4))
    assert [affine_form(tree(text)) for text in ("x*u", "x^2", "abs(x)", "pi*x")] == [None] * 4


@pytest.mark.parametrize(
    "text", ["(x + u + sin(x) + sin(u) + 1)^64", "sin((x + u + 1)*" * 25 + "x" + ")" * 25, "((1e300*x)^64)^64"]
)
def test_an_expansion_that_explodes_is_refused(text):
    with pytest.raises(InvalidInput, match="limit"):
        expand(tree(text))


def test_the_limit_is_shared_by_one_expansion(monkeypatch):
    monkeypatch.setattr("ddcbc_verify.core.polynomials.MAX_WORK", 1000)
    expansion, node = Expansion(), tree("(x + u)^5")
    assert len(expansion.expand(node)) == 6
    with pytest.raises(InvalidInput, match="limit of work"):
        for _ in range(100):
            expansion.expand(node)
