"""Envelopes just wide enough and just too narrow."""

from fractions import Fraction
from random import Random

import numpy as np
import pytest
from falsifier import evaluate
from proofs import envelope, expressions, matrix, vector

from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.envelopes import prove_defined, prove_envelope
from ddcbc_verify.checker.intervals import Interval
from ddcbc_verify.checker.rejection import Rejected, rational


def ranges(box):
    return {i: Interval(*map(rational, ends)) for i, ends in enumerate(matrix(box))}


def prove(text, bound, box="-1 1; -1 1", center="0 0"):
    prove_envelope(expressions(text)[0], bound, ranges(box), list(map(rational, vector(center))), Budget())


@pytest.mark.parametrize(
    ("text", "wide", "narrow"),
    [
        ("sin(x)", ("0", "1", "0.15853", "0"), ("0", "1", "0.15852", "0")),
        ("sin(x)", ("0", "1", "0", "0.15853"), ("0", "1", "0", "0.15852")),
        ("cos(3*x)", ("0.005", "0", "0.995", "0"), ("0.005", "0", "0.99499", "0")),
        ("x*u", ("0", "0 0", "0", "1 0"), ("0", "0 0", "0", "0.5 0.49999")),
        ("abs(x)", ("0", "0", "0", "1"), ("0", "0.00001", "0", "1")),
        ("sqrt(abs(x))", ("0.5", "0", "0.50001", "0"), ("0.50002", "0", "0.50001", "0")),
        ("sqrt(abs(x)) - abs(x)", ("0", "0", "0.25001", "0"), ("0", "0", "0.24999", "0")),
        ("min(x, 0)", ("0", "0.5", "0", "0.5"), ("0", "0.5", "0", "0.49999")),
        ("pi", ("3.14", "", "0.0016", ""), ("3.14", "", "0.0015", "")),
        ("exp(-1e12*(x - 1/3)^2)", ("0", "0", "1.00001", "0"), ("0", "0", "0.99999", "0")),
        ("-exp(-1e12*(x - 1/3)^2)", ("0", "0", "1.00001", "0"), ("0", "0", "0.99999", "0")),
    ],
)
def test_just_wide_enough_and_just_too_narrow(text, wide, narrow):
    prove(text, envelope(*wide))
    with pytest.raises(Rejected, match="the term leaves it"):
        prove(text, envelope(*narrow))


def test_an_envelope_is_about_the_centre():
    prove("x^2", envelope("4", "4", "0", "1"), box="1 3", center="2")
    prove("x^2", envelope("4", "4", "0", "2"), box="3 4", center="2")
    with pytest.raises(Rejected, match="the term leaves it"):
        prove("x^2", envelope("4", "4", "0", "0.999"), box="1 3", center="2")


@pytest.mark.parametrize(
    ("text", "bound", "reason"),
    [
        ("x*u", ("0", "0", "9", "0 0"), "wrong length"),
        ("x*u", ("0", "0 0", "9", ""), "wrong length"),
        ("x^2", ("0", "0", "9", "-1"), "negative width"),
        ("tanh(1/(x - 1/3))", ("0", "0", "9", "0"), "division by zero"),
        ("sqrt(x + 0.999)", ("0", "0", "9", "0"), "sqrt of a negative"),
        ("pi - pi", ("0", "", "0", ""), "too tight"),
    ],
)
def test_a_malformed_envelope_or_an_undefined_term(text, bound, reason):
    with pytest.raises(Rejected, match=reason):
        prove(text, envelope(*bound))


@pytest.mark.parametrize("text", ["sin(3*x)*u", "tanh(x - u^2)", "x/(2 + u)", "max(x*x, u) - abs(x)", "atan(5*x*u)"])
def test_the_widest_gap_on_a_grid_is_never_missed(text):
    random, axis = Random(text), np.linspace(-1, 1, 201)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    for _ in range(4):
        offset, a, b, s, t = (Fraction(random.randint(low, 9), 20) for low in (-9, -9, -9, 0, 0))
        gaps = abs(evaluate(expressions(text)[0].tree, grid) - float(offset) - grid @ [float(a), float(b)])
        gap = (gaps - abs(grid) @ [float(s), float(t)]).max()
        prove(text, envelope(offset, f"{a} {b}", gap + 0.02, f"{s} {t}"))
        with pytest.raises(Rejected, match="the term leaves it"):
            prove(text, envelope(offset, f"{a} {b}", gap - 1e-3, f"{s} {t}"))


def test_being_defined_may_take_bisection():
    prove_defined(expressions("log(x*x - x*u + 0.3)")[0].tree, ranges("-1 1; -1 1"), Budget())
    with pytest.raises(Rejected, match="log of"):
        prove_defined(expressions("log(x*x - x*u + 0.2)")[0].tree, ranges("-1 1; -1 1"), Budget())
