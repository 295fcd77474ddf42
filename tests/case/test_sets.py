from fractions import Fraction

import pytest
from case_files import refused

from ddcbc_verify.case import build_case
from ddcbc_verify.core.sets import Halfspace

DIAMOND = ["u1 + u2 <= 2", "u1 - u2 <= 2", "-2 <= u1 + u2", "u2 - u1 <= 2"]


def with_sets(**sets):
    return build_case(states=["x"], inputs=["u1", "u2"], model=["x + u1 + u2"], sets=sets)


def test_a_name_left_out_is_unbounded_and_a_side_may_be_open():
    problem = with_sets(state={"x": [0, "inf"]}, input={"u2": [None, 1]}, initial={"x": 0.5}).problem
    assert problem.state_set.bounds[0] == (0, None)
    assert problem.input_set.bounds[1:] == ((None, None), (None, 1))
    assert problem.initial_set.bounds[0] == (Fraction(1, 2), Fraction(1, 2))
    assert problem.free_inputs == (1, 2)


def test_constraints_keep_their_direction():
    region = with_sets(input={"where": ["-1 <= u1 + 2*u2 < 3", "-2*u1 <= 1", "u2/4 ≤ 1"]}).problem.input_set
    assert region.where == (Halfspace(((1, -1), (2, -2)), 1), Halfspace(((1, 1), (2, 2)), 3))
    assert region.bounds[1:] == ((Fraction(-1, 2), None), (None, 4))


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ("u1/u2 <= 1", "is not linear"),
        ("abs(u1) <= 1", "is not linear"),
        ("u1 + u2", "is not a constraint"),
        ("u1 != 1", "is not a constraint"),
        ("u1 - u1 <= 1", "compares no variable"),
        ("2 <= u1 <= 1", "leaves no value for u1"),
        ("u1 + x <= 1", "x is not one of the inputs"),
        ("u1 + u3 <= 1", "unknown name 'u3'"),
        ("1e400*u1 + u2 <= 1", "beyond the limits"),
    ],
)
def test_a_bad_constraint_is_refused(constraint, message):
    with refused(message):
        with_sets(input={"where": [constraint]})


def test_epsilon_builds_the_papers_input_sets():
    case = with_sets(input={"u1": [-15, 15], "u2": [-15, 30]}, initial={"x": [-1, 1]}, epsilon=["1/1500", "1499/1500"])
    cent = Fraction(1, 100)
    assert case.problem.input_set.bounds[1] == (-15, 15)
    assert case.problem.initial_set.bounds == ((-1, 1), (-cent, cent), (-cent, 2 * cent))
    assert case.widened_inputs.bounds[1] == (-15 - cent, 15 + cent)


def test_epsilon_scales_a_polytope():
    case = with_sets(input={"where": DIAMOND}, epsilon=[0.5, 0.75])
    assert [face.limit for face in case.problem.initial_set.where] == [Fraction(1, 2)] * 4
    assert [face.limit for face in case.widened_inputs.where] == [3] * 4
    assert case.problem.free_inputs == ()


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ({"input": {"u1": [0, 1]}}, "0 must lie strictly inside the input set, which has u1 >= 0"),
        ({}, "there is no sets.input"),
        ({"input": {"u1": [-1, 1]}, "initial": {"u1": [-0.9, 0.9]}}, "clashes with u1 >= -0.9"),
        ({"input": {"u1": [-1, 1]}, "epsilon": [0.5, 1]}, "strictly between 0 and 1"),
    ],
)
def test_epsilon_is_refused_where_it_means_nothing(sets, message):
    with refused(message):
        with_sets(**{"epsilon": [0.5, 0.5]} | sets)
