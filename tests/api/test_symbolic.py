from dataclasses import replace
from fractions import Fraction

import pytest
import sympy
from piecewise import SAMPLES
from proofs import changed, expressions, matrix, noisy_data, off_centre
from sample_results import checked, stated, with_problem

from ddcbc_verify import InvalidInput, Result, to_sympy

x, u, i = sympy.symbols("x u i")


def test_an_ellipsoid_gives_its_quadratic_and_its_delayed_law():
    result = checked(off_centre())
    symbolic, point = to_sympy(result), (Fraction(1, 3), Fraction(2), Fraction(-7))
    assert symbolic.barrier.subs(zip(symbolic.symbols.values(), point, strict=True)) == result.claim.barrier(point)
    assert symbolic.controller == {"v": sympy.Rational(3, 2) - sympy.Symbol("q") / 10}
    assert symbolic.delayed


@pytest.mark.parametrize("name", SAMPLES)
def test_the_barrier_of_pieces_is_exact(name):
    result = stated(name)
    point = {name: Fraction(k + 2, 7) for k, name in enumerate(result.pieces.variables(result.problem))}
    values = {sympy.Symbol(name): value for name, value in point.items()}
    assert to_sympy(result).barrier.subs(values) == result.pieces.barrier(point)


def test_a_law_with_memory_is_applied_at_once():
    symbolic = to_sympy(stated("memory"))
    assert [symbolic.controller["u"].subs({x: at, i: 0}) for at in (-5, sympy.S.Half, 5)] == [1, -sympy.S.Half, -1]
    assert symbolic.memory["i"].subs({x: 1, i: 0}) == sympy.Rational(1, 5)
    assert (symbolic.memory_start, symbolic.delayed) == ({"i": 0}, False)


def test_names_that_sympy_knows_stay_symbols():
    symbolic = to_sympy(with_problem(checked(noisy_data()), states=("E",), inputs=("lambda",)))
    assert {symbol.name for symbol in symbolic.barrier.free_symbols} == {"E", "lambda"}
    assert sympy.Symbol("y(-1)") in to_sympy(stated("rms")).controller["u"].free_symbols


@pytest.mark.parametrize("term", ["x/x", "log(x) - log(x)"])
def test_what_is_undefined_somewhere_is_not_simplified(term):
    result = changed(with_problem(checked(noisy_data()), dictionary=expressions(term)), "claim.K", matrix("0 0 1"))
    assert to_sympy(result).controller["u"].subs(x, 0) is sympy.nan


def test_a_result_without_a_claim_is_refused():
    with pytest.raises(InvalidInput, match="no barrier"):
        to_sympy(replace(Result("plant", "undecided", ""), problem=noisy_data().problem))
