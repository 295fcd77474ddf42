"""Sets that clash, in every kind of problem."""

import pytest
from refuting import case_of

from ddcbc_verify import check, synthesise
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.prover.specification import clash_notices, find_clash

PLANE = {"x": "x/2", "y": "y/2"}
DISC = {"where": ["x^2 + y^2 <= 0.25"]}


@pytest.mark.parametrize(
    ("sets", "words"),
    [
        (
            lambda e: {"initial": DISC, "unsafe": [{"where": [f"(x - 0.6)^2 + (y - 0.8)^2 <= {0.25 + e}"]}]},
            "set 1 meets",
        ),
        (lambda e: {"initial": DISC, "state": {"where": [f"3*x + 4*y <= {2.5 - e}"]}}, "limit 3*x + 4*y <= 2.499"),
        (lambda e: {"initial": {"x": [0, 0.3], "y": [0, 0.4 + e]}, "state": DISC}, "limit x^2 + y^2 <= 0.25"),
        (lambda e: {"initial": [DISC, {"x": [0, 1 + e], "y": [0, 0]}]}, "initial set 2 goes beyond the limit x <= 1"),
        (lambda e: {"initial": {"x": [0, 5], "y": [0, 0]}, "domain": {"x": [-9, 1 + e]}}, "limit x <= 1"),
    ],
)
def test_a_clash_is_an_exact_point_and_a_near_miss_is_none(sets, words):
    problem = case_of(PLANE, sets(0.001)).problem
    clash = find_clash(problem)
    assert (words in clash.description, clash.touching) == (True, False)
    assert any(region.contains(clash.point, problem.names) for region in problem.initial_sets)
    assert words in clash_notices(problem)[0]
    assert find_clash(case_of(PLANE, sets(-0.001)).problem) is None


def test_past_values_are_at_rest_unless_the_initial_set_names_them():
    keys, sets = {"past": {"x": 1}}, {"unsafe": [{"where": ["x - x(-1) >= 0.1"]}]}
    assert not find_clash(case_of({"x": "x/2"}, sets | {"initial": {"x": [0, 0.5]}}, **keys).problem)
    assert find_clash(case_of({"x": "x/2"}, sets | {"initial": {"x": [0, 0.5], "x(-1)": [0.4, 1]}}, **keys).problem)
    sets = {"initial": {"x": [0, 0.5]}, "unsafe": [{"x(-1)": [0.5, 1]}]}
    assert find_clash(case_of({"x": "x/2"}, sets, **keys).problem).point == (0.5, 0.5)


@pytest.mark.parametrize(
    ("sets", "words"),
    [
        ({"initial": [DISC, {"where": ["x^2 + y^2 <= -1"]}]}, "initial set 2 is empty"),
        ({"initial": DISC, "domain": {"x": [0.6, 1]}}, "lies outside sets.domain"),
    ],
)
def test_an_initial_set_without_a_start_is_invalid(sets, words):
    with pytest.raises(InvalidInput, match=words):
        synthesise(case_of(PLANE, sets))


def test_an_input_may_start_on_its_limit_in_format_2_and_anywhere_under_a_law_that_acts_at_once():
    def case(top):
        return case_of(
            {"x": "x/2 + u/10"}, {"input": {"u": [-1, 1]}, "initial": {"x": [0, 0], "u": [0, top]}}, inputs=["u"]
        )

    assert find_clash(case(1).problem).touching
    assert not find_clash(case(1).problem, pieces=True)
    assert synthesise(case(1.1)).verdict == "refuted"
    assert not find_clash(case(1.1).problem, pieces=True, at_once=True)


def test_a_clash_refutes_a_law():
    case = case_of({"x": "x/2 + u"}, {"initial": {"x": [0, 0.5]}, "unsafe": [{"x": [0.5, 0.6]}]}, inputs=["u"])
    assert check(case, {"law": {"u": "0"}}).message.startswith("unsafe set 1 meets the initial set, at x = 0.5")


def test_one_state_of_a_large_network_clashes():
    model = {f"x{i}": f"x{i}/2" for i in range(2000)}
    initial = {name: [-0.5, 0.5] for name in model}
    assert not find_clash(case_of(model, {"initial": initial}).problem)
    clash = find_clash(case_of(model, {"initial": initial | {"x1777": [-1.1, 0]}}).problem)
    assert clash.description.endswith("x1777 >= -1")
