"""Runs that break the specification, each beside a case that is only just safe."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from case_files import CASES
from refuting import case_of, controller_of, plants_of
from scipy.integrate import solve_ivp

from ddcbc_verify import check, synthesise
from ddcbc_verify.case import build_case
from ddcbc_verify.identification.explanation import first_misfit
from ddcbc_verify.numerics.simulator import Simulator, plant_trees
from ddcbc_verify.outputs import json_lines, report, terminal
from ddcbc_verify.prover.refutations import flow, runs
from ddcbc_verify.prover.refutations.replay import Scenario, confirm_run
from ddcbc_verify.prover.refutations.runs import find_breach
from ddcbc_verify.prover.refutations.verdicts import refuted_loop
from ddcbc_verify.verification.results import blank_result

HAIR = Fraction(1, 10**25)
FLOW = {"time": "continuous"}
ZERO, ONE = (Fraction(0),), (Fraction(1),)


@pytest.fixture(autouse=True)
def _short_runs(monkeypatch):
    for name in ("_QUICK_STEPS", "_MOST_STEPS", "_REFINED_STEPS"):
        monkeypatch.setattr(runs, name, 300)


def breach(case, law=None, horizon="infinite", thorough=True, **claim):
    return find_breach(plants_of(case), controller_of(case, law, **claim), None, horizon, thorough=thorough)


def test_a_pi_law_whose_swings_grow_is_refuted_with_its_run():
    result = check(CASES / "laws" / "cart.yaml", CASES / "laws" / "pi.yaml")
    run = result.trajectory
    assert (result.exit_code, run.plant, run.noises) == (1, None, ())
    (p, v, _), total = run.points[0], 0
    for point, kept in zip(run.points, run.memory["i"], strict=True):
        u = max(-2, min(2, -6 * p - total))
        assert np.allclose(np.array([*point, kept], float), np.array([p, v, u, total], float))
        total = max(-3, min(3, total + 0.6 * p))
        p, v = p + 0.05 * v + run.noise[0], v + 0.05 * (u - 0.5 * v + 0.3) + run.noise[1]
    assert abs(run.points[-1][0]) > 1
    assert "i = " in terminal.render(result)
    assert len(json_lines.as_json(result)["trajectory"]["memory"]["i"]) == len(run.points)


@pytest.mark.parametrize(
    ("model", "law", "keys"),
    [
        ("-0.5*x", None, lambda size: {"noise": size / 2}),
        ("-0.5*x + d", None, lambda size: {"disturbances": {"d": [-size / 2, size / 2]}}),
        ("x + u", {"u": "-1.5*x"}, lambda size: {"inputs": ["u"], "tolerance": {"u": size / 2}}),
        ("-0.5*x(-1)", None, lambda size: {"past": {"x": 1}, "noise": size / 2}),
        ("0", None, lambda size: {"rms": {"log": 0.1, "running": size / 2, "memory": 4}}),
        # The worst noise meets its running bound at the end alone, and gives x = running·√(4/(1 − 0.25/0.75)).
        ("0.5*x", None, lambda size: {"rms": {"log": 0.1, "running": size / 6**0.5, "memory": 4}}),
        ("-x", None, lambda size: {"noise": size} | FLOW),
    ],
)
def test_the_worst_signals_are_found_and_no_worse(model, law, keys):
    assert breach(case_of({"x": model}, **keys(1.02)), law)
    assert not breach(case_of({"x": model}, **keys(0.999)), law)


def test_a_run_with_every_signal_agrees_with_the_simulator():
    keys = {"past": {"x": 1, "u": 2}, "disturbances": {"d": [0, 0.2]}, "tolerance": {"u": 0.05}, "noise": 0.05}
    sets = {"initial": {"x": [0.1, 0.2], "u(-1)": [0, 0.1]}}
    case = case_of({"x": "-0.9*x + 0.1*sin(x(-1)) + 0.3*u + 0.1*u(-2) + d"}, sets, inputs=["u"], **keys)
    claim = {"law": {"u": "0.2*u(-1) - 0.1*m"}, "memory": {"m": {"start": 0.3, "next": "0.5*m + u + x(-1)"}}}
    run = breach(case, **claim)
    points, steps = np.array(run.points, float), len(run.points) - 1
    start = np.where([name in ("x", "u(-1)") for name in case.problem.names], points[0], np.nan)
    noises, slips = (np.array(rows, float)[:, None] / 0.05 for rows in (run.noises or [run.noise], run.slips))
    loop = Simulator(case.problem, controller_of(case, **claim), plant_trees(case.problem))
    again = loop.run(start[None], steps, noises, points[:, None, -1:] * 10 - 1, slips).points[0]
    assert steps > 3
    assert np.allclose(again, np.column_stack([points, np.array(run.memory["m"], float)]))


@pytest.mark.parametrize(("extra", "confirmed"), [(0, True), (HAIR, False)])
@pytest.mark.parametrize("signal", ["rms", "disturbances", "slips"])
def test_a_signal_past_its_bound_by_a_hair_is_not_confirmed(signal, extra, confirmed):
    keys = {"rms": {"log": 1, "running": 1, "memory": 4}, "disturbances": {"d": [0, 1]}, "tolerance": {"u": 1}}
    case = case_of({"x": "x + u + d"}, {"state": {"x": [-6, 6]}}, inputs=["u"], **keys)
    last = {name: [(1 + extra * (name == signal),)] for name in ("rms", "disturbances", "slips")}
    noises, others = [(Fraction(2),), *last["rms"]], ([ONE, *last[name], ONE] for name in ("disturbances", "slips"))
    scenario = Scenario(ZERO * 3, noises, None, 0, *others)
    assert bool(confirm_run(case.problem, controller_of(case, {"u": "0"}), scenario)) == confirmed


def test_an_input_may_rest_on_its_limit_but_not_pass_it():
    case = case_of({"x": "0.5*x + u"}, {"input": {"u": [-0.3, 0.3]}, "initial": {"x": [-0.5, 0.5]}}, inputs=["u"])
    assert not breach(case, {"u": "max(-0.3, min(0.3, -x))"})
    assert breach(case, {"u": "max(-0.3, min(0.301, -x))"}).breach == "the input limit u <= 0.3 is broken at step 0"


@pytest.mark.parametrize("keys", [{}, FLOW])
def test_a_run_that_has_left_the_domain_is_excused(keys):
    model = {"x": "-y", "y": "x"} if keys else {"x": "0.8*x - 0.6*y", "y": "0.6*x + 0.8*y"}
    sets = {"state": None, "initial": {"x": [1, 1], "y": [0, 0]}, "unsafe": [{"x": [None, -0.9]}]}
    cases = [case_of(model, sets | {"domain": {"y": [-2, top]}}, **keys) for top in (1.01, 0.9)]
    assert [bool(breach(case, thorough=False)) for case in cases] == [True, False]


def test_leaving_the_domain_between_two_points_is_seen():
    sets = {"state": None, "initial": {"x": [1, 1], "y": [0, 0]}, "unsafe": [{"x": [None, -0.9]}]}
    for top, confirmed in ((1.01, True), (0.99999, False)):
        case = case_of({"x": "-y", "y": "x"}, sets | {"domain": {"y": [-2, top]}}, **FLOW)
        run = confirm_run(case.problem, controller_of(case), Scenario(ONE + ZERO, [ZERO * 2]), Fraction(8))
        assert bool(run) == confirmed


@pytest.mark.parametrize(("radius", "found"), [("0.252", True), ("0.2499", False)])
def test_curved_sets_and_a_second_initial_set(radius, found):
    initial = [{"x": [0, 0], "y": [0, 0]}, {"where": [f"(x - 0.3)^2 + (y - 0.4)^2 <= {radius}"]}]
    case = case_of({"x": "2*y", "y": "0"}, {"state": {"where": ["x^2 + y^2 <= 3.24"]}, "initial": initial})
    run = breach(case)
    assert (run and run.breach) == ("the state limit x^2 + y^2 <= 3.24 is broken at step 1" if found else None)


@pytest.mark.parametrize("bound", [{"noise": 0.02}, {"rms": {"log": 0.0075, "running": 0.02, "memory": 1}}])
def test_a_plant_with_equations_that_the_log_cannot_rule_out(bound):
    random, x, rows = np.random.default_rng(0), 0.5, []
    for u in random.uniform(-0.1, 0.1, 20):
        rows.append([x, u])
        x = 0.978 * x + 0.1 * u + random.uniform(-0.01, 0.01)
    sets = {"state": {"x": [-1.5, 1.5]}, "initial": {"x": [-0.1, 0.1]}}
    keys = {"states": ["x"], "inputs": ["u"], "equations": {"x": "a*x + 0.1*u"}, "data": np.array(rows), "sets": sets}
    case = build_case(parameters=["a"], **keys | bound)
    run = breach(case, {"u": "0"})
    assert run.plant[0][0] > 1 - 0.02 / 1.5
    assert first_misfit(case.problem, case.log, run.plant) is None
    assert not breach(build_case(parameters={"a": [0, 0.986]}, **keys | bound), {"u": "0"})


def test_a_breach_between_the_samples_is_refuted_by_run():
    result = synthesise(CASES / "continuous" / "between_samples.yaml")
    run = result.trajectory
    end = complex(*run.points[0]) * np.exp((-0.01 + 2j * np.pi) * float(run.end))
    assert (result.exit_code, end.real < -0.5, run.end < 1) == (1, True, True)
    assert complex(*run.points[-1]) == pytest.approx(end, 1e-10)
    assert "time 0: x = " in terminal.render(result)
    assert json_lines.as_json(result)["trajectory"]["times"][-1] == float(run.end)
    assert "A run that breaks a limit" in report.render(result)


@pytest.mark.parametrize(("period", "found"), [(1.02, True), (0.99, False)])
def test_a_law_whose_period_is_too_long(period, found):
    case = case_of({"x": "u"}, {"initial": {"x": [-0.5, 0.5]}}, inputs=["u"], period=period, **FLOW)
    assert bool(breach(case, {"u": "-2*x"})) == found


@pytest.mark.parametrize(("horizon", "found"), [("0.8", True), ("0.69", False)])
def test_a_breach_after_the_horizon_does_not_count(horizon, found):
    case = case_of({"x": "x"}, {"initial": {"x": [0, 0.5]}}, **FLOW)
    assert bool(breach(case, horizon=Fraction(horizon))) == found


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("1 + x^2", lambda x: 1 + x**2),
        ("2 + tanh(x - 0.3) + sin(5*x)*cos(x)", lambda x: 2 + np.tanh(x - 0.3) + np.sin(5 * x) * np.cos(x)),
        ("max(0.5, 2*x) + abs(x - 0.7)", lambda x: max(0.5, 2 * x) + abs(x - 0.7)),
        ("sqrt(1 + x)/(9 - x) + log(2 + x)^1.5", lambda x: (1 + x) ** 0.5 / (9 - x) + np.log(2 + x) ** 1.5),
        ("exp(-x) + atan(x) + tan(x/9)", lambda x: np.exp(-x) + np.arctan(x) + np.tan(x / 9)),
    ],
)
def test_the_enclosed_flow_agrees_with_a_fine_integration(text, slope):
    run = breach(case_of({"x": text}, **FLOW), thorough=False)
    fine = solve_ivp(lambda _, x: slope(x[0]), (0, float(run.end)), [0], "DOP853", rtol=1e-13, atol=1e-14)
    assert float(run.points[-1][0]) == pytest.approx(fine.y[0, -1], 1e-9)


def test_a_solution_is_not_followed_past_its_escape(monkeypatch):
    monkeypatch.setattr(flow, "_MOST_WORK", 10_000)
    case = case_of({"x": "x^2"}, {"state": None, "initial": {"x": [1, 1]}, "unsafe": [{"x": [None, -0.1]}]}, **FLOW)
    assert confirm_run(case.problem, controller_of(case), Scenario(ONE, [ZERO]), Fraction(16)) is None


@pytest.mark.parametrize("seed", range(4))
def test_a_random_plant_that_cannot_leave_its_box_is_not_refuted(seed):
    random = np.random.default_rng(seed)
    weights = np.trunc(700 * random.dirichlet(np.ones(3), 2) * random.choice([-1, 1], (2, 3))) / 1000
    model = {name: f"{a}*x + {b}*sin(y) + {c}*x*y" for name, (a, b, c) in zip("xy", weights, strict=True)}
    case = case_of(model, {"initial": {"x": [-1, 1], "y": [-1, 1]}}, noise=0.3)
    assert not breach(case)
    assert breach(replace(case, problem=replace(case.problem, noise=(Fraction(9, 10),) * 2)))


@pytest.mark.parametrize(
    ("model", "keys", "rests"),
    [
        ("x + 0.1*x*(x - 0.5)", {}, True),
        ("x + 0.1*x*(x - 0.51)", {}, False),
        ("0.5*sin(x)", {"noise": 0.06}, True),
        ("0.5*sin(x)", {"noise": 0.049}, False),
        ("x*(x - 0.5)", FLOW, True),
        ("x*(x - 0.51)", FLOW, False),
    ],
)
def test_a_rest_outside_the_target_refutes_reach(model, keys, rests):
    require = {"horizon": "infinite", "reach": {"x": [-0.1, 0.1]}}
    case = case_of({"x": model}, {"initial": {"x": [0, 0.5]}}, require=require, **keys)
    result = refuted_loop(blank_result(case), plants_of(case), controller_of(case), None, "infinite", thorough=False)
    assert (result and [part.name for part in result.obligations if part.status == "refuted"]) == (
        ["reach"] if rests else None
    )


@pytest.mark.parametrize(("gain", "rests"), [(0, True), (0.1, False)])
def test_a_loop_whose_memory_moves_is_not_at_rest(gain, rests):
    require = {"horizon": "infinite", "reach": {"x": [-0.1, 0.1]}}
    case = case_of({"x": "0.5*x + 0.25 + u"}, {"initial": {"x": [0.5, 0.5]}}, inputs=["u"], require=require)
    law = controller_of(case, {"u": "-m"}, memory={"m": {"start": 0, "next": f"m + {gain}*x"}})
    assert bool(refuted_loop(blank_result(case), plants_of(case), law, None, "infinite", thorough=False)) == rests
