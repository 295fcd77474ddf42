"""What a true proof would not cover, though the case seems to ask for it, is reported."""

import pytest

from ddcbc_verify.case import build_case, load_case

DOMAIN = {"x": [-1, 1], "y": [-1, 1]}
DISC = {"where": "x^2 + y^2 <= 1"}


def notices(**sets):
    return build_case(states="x y", model=["x", "y"], sets={"initial": {"x": 0, "y": 0}} | sets).notices


@pytest.mark.parametrize(
    ("idle", "forbidding"),
    [
        (["x + y >= 5", "x + y <= -5"], ["x + y >= 5", "x - y <= -5"]),
        (["(x - 3)^2 + y^2 <= 1", "(x + 3)^2 + y^2 <= 1"], ["(x - 3)^2 + y^2 <= 1", "(x - 4.9)^2 + y^2 <= 1"]),
        (["1e90*x^12 <= -1e90", "y <= 1e90"], ["1e90*x^12 >= 1e90", "y <= 1e90"]),
    ],
)
def test_an_unsafe_set_that_is_empty(idle, forbidding):
    (notice,) = notices(unsafe={"where": idle})
    assert notice.startswith("sets.unsafe: no point was found")
    assert notices(unsafe={"where": forbidding}) == ()


@pytest.mark.parametrize("domain", [DOMAIN, DISC])
def test_an_unsafe_set_outside_the_domain(domain):
    (notice,) = notices(domain=domain, unsafe={"x": [1.01, 2]})
    assert notice.startswith("sets.unsafe: no point of it was found in sets.domain")
    assert notices(domain=domain, unsafe={"x": [0.99, 2]}) == ()


@pytest.mark.parametrize(
    ("domain", "inside", "beyond"),
    [
        (DOMAIN, DOMAIN, {"x": [0, 1.01], "y": 0}),
        (DOMAIN, DISC, {"where": "x^2 + y^2 <= 1.2"}),
        (DISC, DISC, {"x": [0, 0.72], "y": [0, 0.72]}),
        ({"x": [-100, 100]}, {"x": [0, 100]}, {"x": [0, None]}),
    ],
)
def test_starts_outside_the_domain(domain, inside, beyond):
    (notice,) = notices(domain=domain, initial=[inside, beyond])
    assert notice.startswith("sets.initial: reaches outside sets.domain")
    assert notices(domain=domain, initial=inside) == ()


@pytest.mark.parametrize(("high", "said"), [(3, False), (2.9, True)])
def test_a_logged_disturbance_outside_its_range(high, said):
    log = {"x": [0, 1, 2], "d": [1, 3, 9]}
    case = build_case(states="x", disturbances={"d": [1, high]}, noise=1, data=log, sets={})
    assert ["line 2: the disturbance d is 3, but" in notice for notice in case.notices] == [True] * said


def test_an_average_over_one_row_and_a_where_without_constraints(tmp_path):
    data = {"arrays": {"x": [0, 1, 2]}, "average": True}
    assert "has no effect" in build_case(states="x", noise=1, data=data, sets={}).notices[0]
    (tmp_path / "a.yaml").write_text("states: x\nmodel: x\nsets:\n  state:\n    where:\n")
    assert "sets.state.where: has no value" in load_case(tmp_path / "a.yaml").notices[0]
