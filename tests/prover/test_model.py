import numpy as np
import pytest
from claims import scalar_case

from ddcbc_verify.checker.ellipsoid.plants import model_plant
from ddcbc_verify.core.witness import ModelWitness
from ddcbc_verify.numerics.evaluate import evaluate_all, features
from ddcbc_verify.prover.model import decompose


@pytest.mark.parametrize(
    ("model", "dictionary", "extra"),
    [
        ("x + 0.1*(u - 2*sin(x))", ["sin(x)"], 0),
        ("(x + u)^2", ["x^2", "x*u", "u^2"], 0),
        ("x*(1 - u)", ["x*u + x"], 0),
        ("x + 3", ["cos(x)"], 1),
        ("sin(x) + 0.5*tanh(u) - tanh(u)/4", ["sin(x)"], 1),
        ("pi*x + x/(2 + u^2)", [], 2),
        ("x", ["sin(x)", "2*sin(x)"], 0),
    ],
)
def test_a_model_takes_only_the_terms_that_the_dictionary_lacks(model, dictionary, extra):
    problem = scalar_case(model, dictionary=dictionary).problem
    terms, matrix = decompose(problem, problem.model)
    points = np.random.default_rng(0).normal(size=(20, 2))
    table = np.hstack([features(problem, points), evaluate_all(terms, points)])
    assert len(terms) == extra
    assert table @ np.array(matrix, float).T == pytest.approx(evaluate_all(problem.model, points))
    assert model_plant(problem, problem.model, ModelWitness(terms, matrix, None)).nrows() == 1
