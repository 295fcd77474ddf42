import pytest
from case_files import CASE, case_from, refused


@pytest.mark.parametrize(
    ("term", "reason"),
    [
        ("log(x)", "it takes a logarithm of -0.1 at x = -0.1"),
        ("sin(sqrt(x - v))", "it takes a root of -0.2 at x = -0.1, v = 0.1"),
        ("x^1.5", "it takes a root of -0.1"),
        ("log(x + 0.1)", "it takes the logarithm of 0 within the range of x"),
        ("u/(x - 0.0123)", "it divides by 0 within the range of x"),
        ("1/(3*(x - 0.0123)^2)", "it divides by 0"),
        ("tan(20*x)", "tan has a pole within the range of x"),
        ("sqrt(-1)*x", "it takes a root of -1$"),
    ],
)
def test_a_term_undefined_where_the_plant_starts_is_refused(tmp_path, term, reason):
    with refused(f"line 4, column 5: dictionary: .* is undefined on part of sets.initial: {reason}"):
        case_from(tmp_path, CASE.replace("- sin(x)\nmodel", f"- {term}\nmodel"))


def test_the_model_is_held_to_the_same_rule(tmp_path):
    with refused("line 6.*model.x: .* is undefined on part of sets.initial"):
        case_from(tmp_path, CASE.replace("0.1*v", "0.1/v"))


@pytest.mark.parametrize("term", ["sqrt(x + 0.1)", "log(x + 0.2)", "1/(1 + x^2)", "tan(x)", "1/u", "abs(x)^0.5", "2^x"])
def test_a_term_undefined_only_elsewhere_is_kept(tmp_path, term):
    assert case_from(tmp_path, CASE.replace("- sin(x)\nmodel", f"- {term}\nmodel")).problem.dictionary[0].text == term


def test_only_points_that_meet_the_constraints_count(tmp_path):
    text = CASE.replace("- sin(x)\nmodel", "- sqrt(x + v)\nmodel").replace("0.1]}", "0.1], where: [x + v >= 0.01]}")
    assert case_from(tmp_path, text).problem.initial_set.where
