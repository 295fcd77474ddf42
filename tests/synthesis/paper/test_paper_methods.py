"""The paper's methods from case to checked proof."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from case_files import CASES
from falsifier import falsify

from ddcbc_verify.case import build_case, load_case
from ddcbc_verify.checker import check
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.numerics.rounding import floats
from ddcbc_verify.prover.plant_set import admitted_by
from ddcbc_verify.synthesis.search import search

METHODS = ("lmi", "scenario-grid", "scenario-random")
SETS = {"state": {"x": [-2, 2], "v": [-3, 3]}, "input": {"u": [-5, 5]}, "initial": {"x": [-0.2, 0.2], "v": [-0.2, 0.2]}}
LINEAR = {"dictionary": [], "model": {"x": "x + 0.1*v", "v": "v + 0.1*u"}, "noise": 0.001}


def found_for(case):
    return search(case, admitted_by(case), lambda _: None)


@cache
def study(name, method):
    return found_for(load_case(CASES / f"{name}.yaml", method=method))


def pendulum(method="lmi", sets=(), synthesis=(), **changes):
    keys = {
        "states": ["x", "v"],
        "inputs": ["u"],
        "dictionary": ["sin(x)"],
        "model": {"x": "x + 0.1*v", "v": "v + 0.1*(u + 0.3*sin(x))"},
        "data": {"simulate": {"steps": 10, "runs": 3}},
        "sets": {name: value for name, value in (SETS | dict(sets)).items() if value},
        "synthesis": {"method": method, "varpi": 0.05, **dict(synthesis)},
    }
    return build_case(**keys | changes)


def horizon(case):
    found = found_for(case)
    assert found.proof is not None, found.remarks
    assert check(found.proof).status == "proved"
    assert found.proof.claim.rate == 1
    assert not falsify(found.proof)
    return found.proof.claim.horizon


def oscillators_peak(found, count=1001):
    """(1 + 1/ϖ)·dᵀPd at its largest on a fine grid, with the remainder d of the true plant."""
    x1, u = np.meshgrid(np.linspace(-5, 5, count), np.linspace(-15, 15, count))
    d = 0.01 * np.stack([np.sin(u), -np.log(1 + x1**2)], axis=-1)
    return (1 + 1 / found.figures["varpi"]) * ((d @ floats(found.proof.claim.P)[:2, :2]) * d).sum(axis=-1)


@pytest.mark.parametrize(
    ("name", "method", "least"),
    [
        ("oscillator", "lmi", 60),
        ("oscillator", "scenario-grid", 60),
        ("oscillator", "scenario-random", 66),
        ("five_oscillators", "lmi", 80),
    ],
)
def test_the_case_studies_reach_their_horizons_in_the_papers_form(name, method, least):
    proof = study(name, method).proof
    assert check(proof).status == "proved"
    assert proof.claim.horizon >= least
    assert proof.claim.rate == 1
    assert not any(proof.claim.center + proof.claim.offset)


def test_lmi_claims_the_c_of_the_formula_and_reports_the_eigenvalue_levels():
    found = study("oscillator", "lmi")
    claim, figures = found.proof.claim, found.figures
    least, *_, largest = np.linalg.eigvalsh(floats(claim.P))
    formula = (1 + 1 / figures["varpi"]) * largest * 1e-4 * (1 + np.log(26) ** 2)
    assert formula <= claim.c <= 1.001 * formula
    assert figures["c_a by its formula"] == pytest.approx(formula, rel=1e-4)
    assert figures["eta_a by the eigenvalue formula"] == pytest.approx(largest * 2.0001, rel=1e-4)
    assert figures["gamma_a by the eigenvalue formula"] == pytest.approx(least * 18, rel=1e-4)
    assert figures["eta_a, optimised over the initial set"] == pytest.approx(float(claim.eta), rel=1e-4)
    assert figures["gamma_a, optimised over the unsafe sets"] == float(claim.gamma)


def test_the_grids_c_holds_between_its_points():
    found = study("oscillator", "scenario-grid")
    figures, peak = found.figures, oscillators_peak(found).max()
    assert figures["mu"] + figures["Lipschitz constant"] * figures["delta"] <= 0
    assert peak <= figures["c_a by the grid"] <= found.proof.claim.c <= 1.03 * peak


def test_the_statistical_figures_are_labelled_and_kept_out_of_the_claim():
    found = study("oscillator", "scenario-random")
    claim, figures = found.proof.claim, found.figures
    assert figures["samples"] == 6006
    assert figures["statistical horizon"] == int((claim.gamma - claim.eta) / figures["statistical c_a"])
    assert 0 < (oscillators_peak(found) > figures["statistical c_a"]).mean() < 0.01
    assert float(claim.c) != pytest.approx(figures["statistical c_a"], rel=0.01)


def test_a_seed_gives_one_claim_and_another_seed_another():
    plant = {"dictionary": ["x*v"], "model": {"x": "x + 0.1*v", "v": "v + 0.1*u + 0.001*x*v"}}
    cases = (pendulum("scenario-random", synthesis={"seed": seed}, **plant) for seed in (1, 1, 2))
    first, again, other = map(found_for, cases)
    assert (first.proof, first.figures) == (again.proof, again.figures)
    assert first.figures["statistical c_a"] != other.figures["statistical c_a"]


def test_a_given_varpi_is_used_and_the_search_does_better():
    case = load_case(CASES / "oscillator.yaml", method="lmi")
    found = found_for(replace(case, settings=replace(case.settings, varpi=Fraction(1, 1000))))
    assert found.figures["varpi"] == 0.001
    assert 0 < found.proof.claim.horizon < study("oscillator", "lmi").proof.claim.horizon / 2


@pytest.mark.parametrize("method", METHODS)
def test_polytopic_inputs_with_epsilon(method):
    diamond = {"where": ["-4 <= a + b <= 4", "-4 <= a - b <= 4"]}
    sets = {"state": {"x": [-2, 2]}, "input": diamond, "initial": {"x": [-0.2, 0.2]}, "epsilon": [0.001, 0.99]}
    model = {"x": "1.1*x + 0.1*a - 0.05*b + 0.01*sin(a)"}
    assert horizon(pendulum(method, sets, states=["x"], inputs=["a", "b"], dictionary=["sin(a)"], model=model)) > 100


def test_units_and_origin_hardly_change_the_horizon():
    moved = pendulum(
        dictionary=["sin(x/1000 - 70)", "1"],
        model={"x": "x + 100*v", "v": "v + 0.1*(u - 50 + 0.3*sin(x/1000 - 70))"},
        sets={
            "state": {"x": [68000, 72000], "v": [-3, 3]},
            "input": {"u": [45, 55]},
            "initial": {"x": [69800, 70200], "v": [-0.2, 0.2]},
        },
    )
    assert horizon(moved) == pytest.approx(horizon(pendulum()), rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_noise_is_charged_to_c(method):
    quiet, noisy = (horizon(pendulum(method, **LINEAR | {"noise": noise})) for noise in (0.001, 0.01))
    assert quiet > 20 * noisy > 0


@pytest.mark.parametrize(
    "changes",
    [
        {"sets": {"state": None, "input": None, "unsafe": [{"x": [2, None]}]}},
        {"sets": {"initial": {"x": 1, "v": 0}}},
        {"sets": {"initial": {"x": [0.9, 1.1], "v": 0}, "unsafe": [{"x": [-0.3, 0.3], "v": [-0.5, 0.5]}]}},
        {"data": {"simulate": {"steps": 4}}},
        {"dictionary": ["tanh(u)"], "model": {"x": "x + 0.1*v", "v": "v + 0.1*tanh(u)"}},
        {"dictionary": ["log(2 + x)"], "model": {"x": "x + 0.1*v", "v": "v + 0.1*(u + 0.1*log(2 + x))"}},
    ],
    ids=["unbounded", "point start", "unsafe origin", "shortest log", "input through a term", "pole on the border"],
)
def test_plants_outside_the_papers_assumptions(changes):
    assert horizon(pendulum(**changes)) > 10


def test_an_unsafe_set_close_beside_a_thin_initial_set():
    sets = {"initial": {"x": [-1, 1], "v": [-0.05, 0.05]}, "unsafe": [{"x": [0.3, 0.5], "v": [0.3, 1]}]}
    assert horizon(pendulum(sets=sets, synthesis={"varpi": 0.004}, **LINEAR | {"noise": 1e-6})) > 10


@pytest.mark.parametrize(
    ("changes", "remark"),
    [
        ({"model": {"x": "1.1*x", "v": "v + 0.1*u"}}, "no controller was found that makes the plant's linear part"),
        ({"sets": {"input": {"u": [-0.01, 0.01]}}}, "times as wide as the sets allow at varpi = 0.05"),
        ({"noise": 0.2}, "is more than gamma − eta"),
    ],
)
def test_a_failure_says_what_stood_in_the_way(changes, remark):
    found = found_for(pendulum(**LINEAR | changes))
    assert found.proof is None
    assert remark in found.remarks[0]


def test_a_grid_that_is_too_large_is_refused_before_any_solve(monkeypatch):
    monkeypatch.setattr("cvxpy.Problem.solve", lambda *_, **__: pytest.fail("a program was solved"))
    with pytest.raises(InvalidInput, match=r"grid of [\d.]+e\d+ points over 10 variables.*'scenario-random'"):
        study("five_oscillators", "scenario-grid")


def test_too_many_samples_are_refused():
    with pytest.raises(InvalidInput, match=r"needs 6.0\d*e51 samples.*raise synthesis.violation"):
        found_for(pendulum("scenario-random", synthesis={"violation": 1e-50}))


@pytest.mark.parametrize("method", METHODS)
def test_too_many_states_are_refused(method):
    states = [f"x{i}" for i in range(32)]
    case = build_case(
        states=states,
        inputs=["u"],
        model={name: f"0.5*{name} + u" for name in states},
        data={"simulate": {"steps": 2, "runs": 40}},
        sets={"initial": {name: [-1, 1] for name in states}},
        synthesis={"method": method},
    )
    with pytest.raises(InvalidInput, match=r"at most \d+ states and inputs, not 33; use the default method"):
        found_for(case)


def test_the_measured_motor_gets_a_certificate(shared):
    found = found_for(load_case(shared / "cases" / "motor.yaml", method="lmi"))
    assert found.proof.claim.horizon >= 1
    assert 140 < found.proof.claim.center[0] < 160
