"""The default method proves an infinite horizon from the log alone, on many kinds of plant."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from falsifier import falsify
from made_logs import saved
from searching import CASES, PLANTS, found, horizon_of, in_other_units, plant_keys, simulated, without_model

from benchmarks.plants import write_long_log, write_ring
from ddcbc_verify import build_case, load_case

SWING = {"x": "x + 0.1*v", "v": "v + 0.1*(sin(x) + u)"}
CUBIC = {"x": "x + 0.1*v", "v": "v + 0.1*(x^3 + u)"}
AWKWARD = {
    "a term that ends at a limit": lambda: simulated(
        {"h": "h + 0.5*(0.3*q - 0.4*sqrt(h))"}, ["q"], ["sqrt(h)"], {"h": [0, 10]}, {"q": [0, 5]}, {"h": [3, 5]}
    ),
    "a term undefined in part of the state set": lambda: simulated(
        {"x": "x + 0.1*(u - log(x))"}, ["u"], ["log(x)"], {"x": [-1, 5]}, {"u": 3}, {"x": [0.5, 2]}, steps=2, runs=20
    ),
    "a kink": lambda: simulated(
        {"x": "1.05*x + 0.1*max(-2, min(2, u))"}, ["u"], ["max(-2, min(2, u))"], {"x": 3}, {"u": 10}, {"x": 1}
    ),
    "an input without effect at the middle of its range": lambda: simulated(
        {"x": "x + 0.1*v", "v": "v + 0.1*(0.01*w^2 - 9.81)"},
        *(["w"], ["1", "w^2"], {"x": [0, 10], "v": 3}, {"w": 60}, {"x": [4, 6], "v": 0.5}),
    ),
    "an input that wraps around": lambda: simulated(
        {"x": "1.03*x + 0.1*sin(u)"}, ["u"], ["sin(u)"], {"x": 3}, {"u": 15}, {"x": 0.5, "u": 0.01}
    ),
    "steps of a microsecond": lambda: simulated(
        {"x": "x + 1e-6*v", "v": "v + 1e-6*(9.81*sin(x) + u)"},
        *(["u"], ["sin(x)"], {"x": 1, "v": 4}, {"u": 20}, {"x": 0.3, "v": 0.5}),
    ),
    "a chaotic map": lambda: simulated(
        {"x": "3.8*x*(1 - x) + u"}, ["u"], ["x^2"], {"x": [0.3, 1]}, {"u": 0.5}, {"x": [0.72, 0.75]}, steps=2
    ),
    "no limits": lambda: simulated(SWING, ["u"], ["sin(x)"], {}, {}, {"x": 1, "v": 1}, unsafe=[{"x": [3, 4]}]),
    "limits far too wide": lambda: simulated(
        CUBIC, ["u"], ["x^3"], {"x": 1000, "v": 1000}, {"u": 1e5}, {"x": 0.5, "v": 0.5}, steps=2
    ),
    "a single start": lambda: simulated(
        SWING, ["u"], ["sin(x)"], {"x": 2, "v": 2}, {"u": 5}, {"x": [0.5, 0.5], "v": 0, "u": 0}
    ),
    "a start far from any rest": lambda: simulated(
        SWING, ["u"], ["sin(x)"], {"x": 3, "v": 3}, {"u": 8}, {"x": [1, 1.5], "v": [0.5, 1], "u": 0}
    ),
    "a polytope of starts": lambda: simulated(
        SWING, ["u"], ["sin(x)"], {"x": 2, "v": 2}, {"u": 5}, {"where": ["-1 <= x + v <= 1", "-1 <= x - v <= 1"]}
    ),
}


@pytest.mark.parametrize("name", ["oscillator", "five_oscillators", *(f"plants/{name}" for name in PLANTS)])
def test_a_shipped_case_is_proved_for_ever_and_its_model_changes_no_design(name):
    case = load_case(CASES / f"{name}.yaml")
    both, blind = found(case).proof, found(without_model(case)).proof
    assert both.claim.horizon == blind.claim.horizon == "infinite"
    assert (both.claim.P, both.claim.K) == (blind.claim.P, blind.claim.K)
    assert both.witness.step.model is not None


@pytest.mark.parametrize("name", ["motor", "motor_tight", "tanks"])
def test_a_measured_log_is_proved_for_ever(name, shared):
    proof = found(load_case(shared / "cases" / f"{name}.yaml")).proof
    assert proof.claim.horizon == "infinite"
    assert not falsify(proof)


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_plant_is_proved_for_ever(name):
    proof = found(AWKWARD[name]()).proof
    assert proof.claim.horizon == "infinite"
    assert not falsify(proof, points=300)


@pytest.mark.parametrize("name", PLANTS)
def test_units_and_origins_do_not_change_the_verdict(name):
    keys, random = plant_keys(name), np.random.default_rng(len(name))
    spans = np.ptp(keys["data"], axis=(0, 1))
    factors = [f"{random.choice([-1, 1])}e{random.integers(-6, 7)}" for _ in spans]
    shifts = [f"{300 * float(factor) * span:.1e}" for factor, span in zip(factors, spans, strict=True)]
    if name == "pendulum":  # its six digits would pass for seventeen once they are rescaled
        keys["noise"] = 2e-5
    assert horizon_of(build_case(**in_other_units(keys, factors, shifts))) == "infinite"


@pytest.mark.parametrize("name", ["lorenz", "magnetic_levitation", "predator_prey", "saturating_input", "van_der_pol"])
def test_a_log_saved_with_six_digits_is_enough(name):
    keys = plant_keys(name)
    case = build_case(**keys | {"data": [saved(run, "%.6g") for run in keys["data"]]})
    assert min(case.problem.noise) > 1e-9
    assert horizon_of(case) == "infinite"


def test_cells_prove_what_one_envelope_cannot():
    keys = plant_keys("lorenz")
    keys["sets"]["initial"] |= {name: [-4, 4] for name in "xyz"}
    proof = found(build_case(**keys)).proof
    assert proof.claim.horizon == "infinite"
    assert len(proof.witness.step.data.cells) > 1
    assert not falsify(proof)


def test_many_states_are_proved_without_a_semidefinite_program(tmp_path, monkeypatch):
    monkeypatch.delattr("ddcbc_verify.synthesis.ellipsoid.program.Program.solve")
    assert horizon_of(load_case(write_ring(tmp_path, 12))) == "infinite"


def test_many_states_bear_some_noise(tmp_path):
    case = load_case(write_ring(tmp_path, 14))
    proof = found(replace(case, problem=replace(case.problem, noise=(Fraction("3e-5"),) * 28))).proof
    assert proof.claim.horizon == "infinite"
    assert sum(map(len, proof.witness.step.data.cells[0].errors)) > 1000


def test_few_steps_of_a_long_log_travel_with_the_proof(tmp_path):
    proof = found(load_case(write_long_log(tmp_path, 20_000))).proof
    assert (proof.claim.horizon, proof.problem.data.steps) == ("infinite", 19_999)
    assert len(proof.problem.data.samples) <= 2 * 2 * 4 * 4  # two ends, two states, four forms, four steps each


def test_the_same_case_gives_the_same_proof():
    first, second = (found(load_case(CASES / "plants" / "heated_rooms.yaml")).proof for _ in range(2))
    assert first == second
