import numpy as np
import pytest
import yaml
from case_files import CASES, refused

from ddcbc_verify.case import build_case, collect, load_case
from ddcbc_verify.numerics.evaluate import evaluate_all

PLAN = {"simulate": {"steps": 8, "runs": 5}}
BOX = {"state": {"x": [-1, 1]}, "input": {"u": [-1, 1]}}
PLANTS = {
    "past": {"past": {"x": 1, "u": 2}, "model": "0.5*x - 0.2*x(-1) + 0.3*u(-2)", "noise": 0.01},
    "disturbance": {"disturbances": {"d": [2, 3]}, "past": {"u": 1}, "model": "0.1*(x + u(-1) + d)", "noise": 0.01},
    "rms": {"model": "0.5*x + u", "rms": {"log": 0.02, "running": 0.01, "memory": 1}},
    "no inputs": {"inputs": None, "model": "0.9*x", "noise": 0.01, "sets": {"initial": {"x": [0, 1]}}},
    "held": {"time": "continuous", "period": 0.1, "model": "-x + u", "noise": 0.01},
    "no period": {"time": "continuous", "model": "-1e6*x + u", "noise": 0.01},
    "escape": {"time": "continuous", "period": 0.5, "model": "9*x^3 + u", "noise": 0.01},
}


def keys_of(**keys):
    return {"states": ["x"], "inputs": ["u"], "data": PLAN, "sets": BOX} | keys


@pytest.mark.parametrize("name", PLANTS)
def test_a_simulated_log_follows_the_model_and_reads_back(tmp_path, name):
    keys, path = keys_of(**PLANTS[name]), tmp_path / "plant.yaml"
    case = build_case(**keys)
    errors = case.log.successors - evaluate_all(case.problem.model, case.log.points)
    assert (len(case.log), case.notices) == (40, ())
    assert 0.005 < np.abs(errors).max() <= 0.01
    assert case.log.derivatives == ("measured" if "time" in keys else None)
    path.write_text(yaml.safe_dump(keys))
    (tmp_path / "log.csv").write_text(collect(path))
    path.write_text(
        yaml.safe_dump(keys | {"data": {"file": "log.csv", "rates": {"x": "dx"} if "time" in keys else None}})
    )
    assert load_case(path).problem == case.problem


def test_collect_writes_next_states_where_the_case_reads_them(tmp_path):
    path = tmp_path / "plant.yaml"
    path.write_text(yaml.safe_dump(keys_of(model="0.5*x + u", data={"file": "log.csv", "next": {"x": "later"}})))
    (tmp_path / "log.csv").write_text(collect(path, steps=8, runs=5))
    assert load_case(path).problem.data == build_case(**keys_of(model="0.5*x + u")).problem.data


def test_a_disturbance_spreads_over_its_range():
    outside = load_case(CASES / "rigs/room.yaml").log.points[:, 2]
    assert 0 <= outside.min() < 1 < 9 < outside.max() <= 10


@pytest.mark.parametrize("rate", [1, 1e7])
def test_the_samples_lie_on_the_flow_however_stiff(rate):
    log = build_case(**keys_of(time="continuous", period=0.1, model=f"{rate}*(u - x)")).log
    (x, u), follows = log.points.T, log.follows[1:]
    assert log.runs == 5
    assert x[1:][follows] == pytest.approx((u + (x - u) * np.exp(-0.1 * rate))[:-1][follows], abs=1e-6)


@pytest.mark.parametrize(
    ("sets", "low", "high"),
    [
        ({"domain": {"x": [-7, 9]}, "initial": {"x": 0}}, -7, 9),
        ({"initial": [{"x": [0, 1]}, {"x": 4}], "unsafe": {"x": [None, -2]}}, -2, 4),
        ({"initial": {"where": "(x - 100)^2 <= 25"}}, 95, 105),
        ({"state": {"where": "(x - 100)^2 + y^2 <= 25"}}, 95, 105),
        ({"state": {"x": [-1, 3], "where": "x^3 >= 1"}}, 1, 3),
    ],
)
def test_starts_fill_the_set_that_stands_in_for_the_state_set(sets, low, high):
    case = build_case(states="x y", model=["x", "y"], data={"simulate": {"steps": 1, "runs": 400}}, sets=sets)
    x = case.log.points[:, 0]
    assert low <= x.min() < x.min() + 0.9 * (high - low) < x.max() <= high
    assert all(case.problem.state_set.contains(point, "xy") for point in case.log.points)


def test_a_curved_set_without_points_is_refused():
    with refused("too few points of sets.input"):
        build_case(**keys_of(model="x + u", sets={"input": {"where": "u^4 <= -1"}}))


def test_a_plant_that_throws_every_start_far_out_is_still_logged():
    assert len(build_case(**keys_of(model="x + u + 100")).log) == 40


def test_an_rms_of_zero_is_raised_to_cover_the_simulation():
    case = build_case(**keys_of(model="0.3*x + u", rms={"log": 0, "running": 0, "memory": 1}))
    assert 0 < case.problem.rms[0].log < 1e-12
    assert "raised to cover the simulation's rounding" in case.notices[0]
