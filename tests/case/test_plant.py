from fractions import Fraction

import numpy as np
import pytest
import sympy
from case_files import CASES, case_from, refused

from ddcbc_verify.case import build_case, case_name, load_case
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.equations import Parameter
from ddcbc_verify.core.problem import Disturbance, Past, Rms

LAG = "states: [y]\ninputs: [u]\nmodel: {y: 0.5*y + u}\nsets:\n  initial: {y: [0, 1]}\n"
SIMULATED = "data: {simulate: {steps: 5}}\n"
RMS = "rms: {log: 1, running: 2, memory: 3}\n"
CONTINUOUS = "time: continuous\n"


def test_past_values_stand_in_the_order_of_their_signals(tmp_path):
    text = (
        LAG.replace("+ u", "+ u(-2)") + "  unsafe: {where: y - y(-1) >= 1}\npast: {u: 2, y: 1}\ndictionary: [y(-1)^2]"
    )
    problem = case_from(tmp_path, text).problem
    assert problem.past == (Past(0, 1), Past(1, 1), Past(1, 2))
    assert (problem.model[0].variables, problem.dictionary[0].variables) == ((0, 4), (2,))
    assert problem.unsafe_sets[0].where[0].describe(problem.names) == "y - y(-1) >= 1"


def test_equations_disturbances_and_bounded_parameters_are_read():
    T, outside, heat, loss, gain = sympy.symbols("T outside heat loss gain")
    problem = build_case(
        states=[T],
        inputs=[heat],
        disturbances={outside: np.array([0, 10])},
        parameters={loss: (0, np.inf), gain: None},
        equations={T: T + loss * (outside - T) + gain * heat},
        tolerance={heat: np.float32(0.004)},
        rms={"log": 0.1, "running": [0.2], "memory": {T: 3}},
        data=np.arange(12.0).reshape(4, 3),
        sets={},
    ).problem
    assert problem.disturbances == (Disturbance("outside", 0, 10),)
    assert problem.rows[0].parameters == (Parameter("loss", (0, None)), Parameter("gain"))
    assert (problem.rms, problem.noise) == ((Rms(Fraction("0.1"), Fraction("0.2"), 3),), (0,))
    assert (problem.tolerance, problem.data.steps) == ((Fraction("0.004"),), 3)


def test_polynomial_constraints_are_curved_and_affine_ones_are_not():
    x, y = sympy.symbols("x y")
    start = {"where": [(x - 1) ** 2 + y**2 <= 0.25, "(x + 1)^2 - x^2 <= y", sympy.Eq(y, 0)]}
    sets = {"initial": [start, {x: 3}], "domain": {x: [-5, 5]}}
    problem = build_case(states=[x, y], model=[x, y], sets=sets, require={"reach": {"where": "x*y >= 1"}}).problem
    assert problem.initial_set.curved == (Poly({("x", "x"): 1, ("x",): -2, ("y", "y"): 1, (): Fraction(3, 4)}),)
    assert [face.describe(problem.names) for face in problem.initial_set.faces] == ["y >= 0", "y <= 0", "2*x - y <= -1"]
    assert [region.bounds[0] for region in (*problem.further_initial_sets, problem.domain)] == [(3, 3), (-5, 5)]
    assert (problem.inputs, problem.reach.curved) == ((), (Poly({("x", "y"): -1, (): 1}),))


@pytest.mark.parametrize(("given", "horizon"), [("null", Fraction(0)), ("2", Fraction(2)), ("0.25", Fraction(1, 4))])
def test_a_horizon_in_continuous_time_is_a_fraction(tmp_path, given, horizon):
    case = case_from(tmp_path, f"{LAG}{CONTINUOUS}period: 1/50\nrequire: {{horizon: {given}}}")
    assert (case.required_horizon, type(case.required_horizon)) == (horizon, Fraction)
    assert (case.problem.continuous, case.problem.period) == (True, Fraction(1, 50))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("parameters: [a, b]\nequations: {y: a*y}\n" + SIMULATED, "parameters: no entry of 'equations' uses b"),
        ("equations: {y: a*b*y}\nparameters: [a, b]\n" + SIMULATED, "equations.y: .* b does not enter linearly"),
        ("equations: {y: a*y}\nparameters: [a]", "equations: these need 'data'"),
        ("equations: {y: a/y}\nparameters: [a]\n" + SIMULATED, "equations: 'a/y' is undefined on part of sets.initial"),
        ("parameters: [u]", "parameters: 'u' names two variables"),
        ("parameters: {a: 2}", r"parameters.a: expected \[low, high\]"),
        (RMS + "noise: 0", "rms: give either 'noise'"),
        (RMS + CONTINUOUS, "rms: counts steps"),
        (RMS.replace("3", "0.5"), "rms.memory: .* at least 1"),
        ("rms: {running: 1, memory: 2}\n" + SIMULATED, "rms: the key 'log' is missing"),
        ("past: {y: 1}\n" + CONTINUOUS, "past: .* no meaning in continuous time"),
        ("past: 2", "past: say how many past values each signal has"),
        ("past: {y: 51}", "past.y: expected a whole number from 0 to 50"),
        ("period: 0.1", "period: has a meaning only with 'time: continuous'"),
        ("period: 0\n" + CONTINUOUS, "period: expected a positive number"),
        ("time: t", "time: 't' is not one of discrete, continuous"),
        ("require: {horizon: -1}\n" + CONTINUOUS, "require.horizon: expected a time from 0"),
        ("require: {horizon: 0.5}", "require.horizon: expected a whole number"),
        ("require: {reach: {u: [0, 1]}}", "require.reach: this set can bound only states"),
        ("disturbances: [d]", "disturbances: give the range of each"),
        ("disturbances: {d: [0, inf]}", "disturbances.d: a disturbance needs both"),
        ("  unsafe: {d: [1, 2]}\ndisturbances: {d: [0, 1]}", "sets.unsafe: d is a disturbance"),
        ("  unsafe: {where: sin(y) >= 0}", "sets.unsafe.where: .* is not linear or polynomial"),
        ("  unsafe: {where: y^13 >= 1}", "sets.unsafe.where: the degree .* limit of 12"),
        ("  state: {u(-1): [0, 1]}\npast: {u: 1}", r"sets.state: u\(-1\) is not one of the states"),
        ("  domain: {}", "sets.domain: a set without any bound"),
        ("  epsilon: [0.1, 0.1]\n" + RMS, "sets.epsilon: belongs to the paper's methods, which do not cover 'rms'"),
        ("synthesis: {method: lmi}\n" + CONTINUOUS, "synthesis.method: .* do not cover continuous time"),
        ("tolerance: {u: -1}", "tolerance.u: a bound cannot be negative"),
        ("  safe: {y: [0, 1]}", "sets: unknown key 'safe'; it is written sets.state"),
        ("  reach: {y: [0, 1]}", "sets: unknown key 'reach'; it goes under 'require'"),
        ("law: {u: -y}", "unknown key 'law'; it goes in a claim file"),
        ("equations: [y = 2*y]\n" + SIMULATED, "equations: .* write only what comes after the '='"),
        ("  unsafe: {where: y >= 2 or y <= -2}", "sets.unsafe.where: .* for a choice, write one set for each"),
        ("data: {file: a.csv, next: {y: z}, every: 2}", "data.next: data.every cannot go with data.next"),
    ],
)
def test_a_key_without_meaning_is_refused_with_its_line(tmp_path, keys, message):
    with refused(rf"plant.yaml, line 6, column \d+: {message}"):
        case_from(tmp_path, LAG + keys)


def test_a_method_from_the_command_line_must_cover_the_case_too():
    with refused("method: .* do not cover 'disturbances', 'equations'"):
        load_case(CASES / "rigs/room.yaml", method="lmi")


@pytest.mark.parametrize("digits", [4, 7, 17])
@pytest.mark.parametrize("continuous", [False, True])
def test_the_default_noise_covers_the_rounding_of_an_equation(digits, continuous):
    def plant(x, y, u):
        return np.column_stack([30 * np.sin(y) + 0.5 * x * u, x - y, 2 * x + u])

    points = np.random.default_rng(0).uniform(-1, 1, (300, 4))
    exact = np.hstack([points, plant(*points.T[[0, 1, 3]])])
    saved = np.array([[float(f"{value:.{digits}g}") for value in row] for row in exact])
    following = {"rates" if continuous else "next": {"x": "a", "y": "b", "z": "c"}}
    case = build_case(
        states="x y z",
        inputs="u",
        parameters="k",
        equations={"x": "30*sin(y) + k*x*u", "y": "x - y"},
        time="continuous" if continuous else "discrete",
        data={"arrays": dict(zip("xyzuabc", saved.T, strict=True)), **following},
        sets={},
    )
    worst = np.abs(saved[:, 4:] - plant(*saved.T[[0, 1, 3]])).max(axis=0)
    noise = np.array(case.problem.noise, dtype=float)
    assert case.noise_from_rounding
    assert ((worst <= noise) & (noise <= np.maximum(30 * worst, 1e-11))).all()


def test_a_network_loads_past_the_limit_of_a_dictionary():
    count = 450
    states = [f"x{i}" for i in range(count)]
    keys = {
        "states": states,
        "model": [f"0.5*x{i} + 0.1*x{(i + 1) % count}" for i in range(count)],
        "data": {"simulate": {}},
        "sets": {},
    }
    with refused("limit of 400; with an entry of 'equations' for each state"):
        build_case(**keys)
    equations = [f"0.5*x{i} + a{i}*x{(i + 1) % count}" for i in range(count)]
    case = build_case(**keys, equations=equations, parameters=[f"a{i}" for i in range(count)])
    assert (case.log.points.shape, case.problem.rows[-1].variables) == ((10, count), (0, count - 1))
    assert 0 < min(case.problem.noise) <= max(case.problem.noise) < 1e-12


def test_too_many_values_are_refused_before_parsing(tmp_path):
    with refused("more values and lines than the limit of 2000000"):
        case_from(tmp_path, "states: [" + "x," * 2_000_000)


@pytest.mark.parametrize("folder", ["rigs", "peers"])
def test_the_measured_rigs_and_the_benchmarks_load(shared, folder):
    paths = sorted((shared / "cases" / folder).glob("*.yaml"))
    assert [load_case(path).name for path in paths] == list(map(case_name, paths)) != []
