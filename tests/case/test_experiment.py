from fractions import Fraction

import numpy as np
import pytest
from case_files import CASE, case_from, refused

from ddcbc_verify.case import build_case, collect
from ddcbc_verify.numerics.evaluate import evaluate_all, features

PLANTS = {
    "violently unstable": (["8*x + u"], [], [-1, 1]),
    "escaping in finite time": (["x + x^3 + u"], ["x^3"], [-3, 3]),
    "far from the origin": (["x + 0.1*(sin(x - 1e6) + u)"], [1, "sin(x - 1e6)"], [1e6 - 2, 1e6 + 2]),
    "tiny": (["1.1*x + 1e-9*u"], [], [-1e-8, 1e-8]),
    "draining to the edge of a root": (["x - sqrt(x) + 0.1*u"], ["sqrt(x)"], [0, 4]),
    "a term undefined where the model is not": (["x - 0.5 + u"], ["log(x)"], [0.1, 2]),
    "a pole": (["x + 0.01*(1 - u/x^2)"], [1, "u/x^2"], [0.05, 1]),
    "an open state set": (["2*x + u"], [], [None, None]),
}


def simulated(model, dictionary, limits, plan=None, **keys):
    sets = {"state": {"x": limits}, "input": {"u": [-1, 1]}}
    data = {"simulate": plan or {}}
    return build_case(states="x", inputs="u", dictionary=dictionary, model=model, sets=sets, data=data, **keys)


def residuals(case):
    return np.abs(case.log.successors - evaluate_all(case.problem.model, case.log.points))


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize(("plan", "steps"), [({"steps": 200}, 200), ({"steps": 5, "runs": 8}, 40)])
def test_an_awkward_plant_gives_a_full_and_rich_log(plant, plan, steps):
    case = simulated(*PLANTS[plant], plan)
    assert (len(case.log), case.notices) == (steps, ())
    assert (residuals(case) <= float(case.problem.noise[0])).all()
    terms = features(case.problem, case.log.points)
    assert np.linalg.cond(terms / np.linalg.norm(terms, axis=0)) < 1e7


def test_the_default_plan_has_five_steps_for_each_term():
    assert len(simulated(*PLANTS["a pole"]).log) == 20


def test_runs_start_across_the_state_set():
    starts = simulated(["0.5*x + u"], [], [10, 20], {"steps": 1, "runs": 200}).log.points[:, 0]
    assert np.histogram(starts, bins=5, range=(10, 20))[0].min() > 20


def test_inputs_fill_their_polytope_and_keep_inside():
    sets = {"state": {"x": [-1, 1]}, "input": {"where": ["a >= 0", "b >= 0", "a + b <= 1"]}}
    case = build_case(states="x", inputs="a b", model=["x/2 + a - b"], sets=sets, data={"simulate": {"steps": 300}})
    inputs = case.log.points[:, 1:]
    assert inputs.min() >= 0
    assert 0.98 < inputs.sum(axis=1).max() <= 1
    assert inputs.mean(axis=0) == pytest.approx([1 / 3, 1 / 3], abs=0.05)


def test_noise_fills_its_bound():
    case = simulated(["0.5*x + u"], [], [-2, 2], {"steps": 300}, noise=0.003)
    assert case.problem.noise == (Fraction(3, 1000),)
    assert 0.0029 < residuals(case).max() <= 0.003


def test_a_bound_of_zero_is_raised_to_the_simulations_rounding(tmp_path):
    case = case_from(tmp_path, CASE + "noise: {x: 0, v: 0.01}\ndata: {simulate: {}}")
    assert 0 < case.problem.noise[0] < 1e-12
    assert case.problem.noise[1] == Fraction(1, 100)
    assert case.notices == ("the noise bound of x is raised to cover the simulation's rounding",)


@pytest.mark.parametrize("steps", [1, 7])
def test_collect_writes_the_log_that_simulate_uses(tmp_path, steps):
    case = case_from(tmp_path, CASE + f"data: {{simulate: {{steps: {steps}, runs: 9, seed: 3}}}}")
    text = collect(tmp_path / "plant.yaml")
    assert text != collect(tmp_path / "plant.yaml", seed=4)
    (tmp_path / "log.csv").write_text(text)
    assert case_from(tmp_path, CASE + "data: log.csv").problem == case.problem


def test_collect_writes_the_headings_that_the_case_reads(tmp_path):
    text = CASE + "data: {file: log.csv, columns: {x: 'angle, rad'}, time: clock}"
    (tmp_path / "plant.yaml").write_text(text)
    (tmp_path / "log.csv").write_text(collect(tmp_path / "plant.yaml", steps=6, runs=3))
    assert len(case_from(tmp_path, text).log) == 18


def test_a_model_that_is_defined_nowhere_is_refused():
    with refused("the model cannot be simulated"):
        simulated(["sqrt(x - 10) + u"], [], [0, 1])


def test_an_experiment_past_the_limit_is_refused():
    with refused("data.simulate.runs: the log would pass the limit"):
        simulated(["x + u"], [], [0, 1], {"steps": 100_000, "runs": 1000})


@pytest.mark.parametrize("where", [["a + b <= -10"], ["1e-9 <= a + b <= 2e-9", "-1e-9 <= a - b <= 1e-9"]])
def test_an_open_or_tiny_polytope_is_sampled(where):
    sets = {"state": {"x": [-99, 99]}, "input": {"where": where}}
    case = build_case(states="x", inputs="a b", model=["x/2 + a"], sets=sets, data={"simulate": {"steps": 20}})
    assert all(case.problem.input_set.contains(point) for point in case.log.points.tolist())
    assert np.linalg.matrix_rank(case.log.points[:, 1:]) == 2


def test_an_empty_polytope_is_refused():
    sets = {"input": {"where": ["a + b <= 0", "a + b >= 1"]}}
    with refused("sets.input is empty"):
        build_case(states="x", inputs="a b", model=["x + a"], sets=sets, data={"simulate": {}})
