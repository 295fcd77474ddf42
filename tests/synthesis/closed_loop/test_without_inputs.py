"""Plants that are only verified."""

from pathlib import Path

import numpy as np
import pytest

from ddcbc_verify import load_case, synthesise
from ddcbc_verify.case import build_case
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.numerics.membership import Pieces
from ddcbc_verify.numerics.simulator import Simulator, plant_trees
from ddcbc_verify.synthesis import piecewise_search
from ddcbc_verify.synthesis.closed_loop.search import candidates
from ddcbc_verify.synthesis.proposals import Goal

STRENGTH = Path(__file__).resolve().parents[3] / "cases" / "strength"
SQUARE = {"x": [-1, 1], "y": [-1, 1]}


def planar(x, y, noise=0, require=None, **sets):
    require = {"horizon": "infinite"} | (require or {})
    return build_case(name="plant", states=["x", "y"], model=[x, y], noise=noise, sets=sets, require=require)


def linear(order):
    matrix, names = np.random.default_rng(0).normal(size=(order, order)), [f"x{i}" for i in range(order)]
    matrix *= 0.9 / np.abs(np.linalg.eigvals(matrix)).max()
    model = [" + ".join(f"({a:.3f})*{name}" for a, name in zip(row, names, strict=True)) for row in matrix]
    sets = {"state": dict.fromkeys(names, (-6, 6)), "initial": dict.fromkeys(names, (-1, 1))}
    return build_case(name="plant", states=names, model=model, sets=sets)


CASES = {
    "halving": lambda: load_case(STRENGTH / "halving.yaml"),
    "drift": lambda: load_case(STRENGTH / "drift.yaml"),
    "order 8": lambda: linear(8),
    "runs away": lambda: planar(
        "2*x + 0.1*y", "0.5*y", 0.01, initial={"x": [1, 2], "y": [-1, 1]}, unsafe=[{"x": [None, 0]}, {"y": [2, None]}]
    ),
    "unbounded start": lambda: planar(
        "x + y^2 + 1", "0.5*y", initial={"x": [0, None], "y": [-1, 1]}, unsafe=[{"x": [None, -1]}]
    ),
    "limit cycle": lambda: planar(
        "x + 0.1*y", "y + 0.1*(0.3*(1 - x^2 - y^2)*y - x)", state={"x": [-3, 3], "y": [-3, 3]}, initial=SQUARE
    ),
    "nonlinear target": lambda: planar(
        "0.6*x + 0.3*sin(y)",
        "0.7*y - 0.2*x^3 + 0.1*x*y",
        initial={"where": ["x^2 + y^2 <= 1.5"]},
        require={"reach": {"x": [-0.01, 0.01], "y": [-0.01, 0.01]}},
    ),
    "round an obstacle": lambda: planar(
        "0.8*x - 0.4*y",
        "0.4*x + 0.8*y",
        0.001,
        initial=[{"where": ["(x - 2)^2 + y^2 <= 0.01"]}, {"x": [-0.1, 0.1], "y": [0.1, 0.2]}],
        unsafe=[{"where": ["(x - 1)^2 + (y - 0.2)^2 <= 0.01"]}],
    ),
    "leaves the domain": lambda: planar(
        "x + 0.3",
        "0.5*y + 0.1*sqrt(x + 1)",
        domain={"x": [0, 3], "y": [-2, 2]},
        initial={"x": [0, 0.2], "y": [-1, 1]},
        unsafe=[{"x": [1.5, None], "y": [0.6, None]}],
    ),
    "drifts into the target": lambda: planar(
        "x + 1", "0.5*y", 0.01, initial=SQUARE, state={"y": [-2, 2]}, require={"reach": {"x": [10, None]}}
    ),
    "keeps the domain": lambda: planar("0.5*x", "0.5*y", domain={"x": [-2, 2], "y": [-2, 2]}, initial=SQUARE),
}


def search(case, monkeypatch):
    monkeypatch.setattr(piecewise_search, "METHODS", (candidates,))
    return piecewise_search.search_pieces(Goal(estimate(case), case.required_horizon))


@pytest.mark.parametrize("name", CASES)
def test_it_is_proved_for_ever_and_its_runs_bear_that_out(name, monkeypatch):
    case, random = CASES[name](), np.random.default_rng(0)
    claim = search(case, monkeypatch).proof.claim
    assert (claim.horizon, claim.keeps_domain) == ("infinite", name != "leaves the domain")
    simulator = Simulator(case.problem, claim.controller, plant_trees(case.problem), schedule=claim.schedule)
    runs = simulator.run(simulator.starts(40, random), claim.reach or 40, random)
    assert runs.safe.all()
    assert (Pieces(claim.pieces, simulator.names).barrier(runs.points)[~runs.ended] <= 1e-9).all()
    assert simulator.limits.reached(runs.points[:, -1]).all() or claim.reach is None


def test_an_obstacle_on_a_run_is_never_passed(monkeypatch):
    """From (2, 0) the third step is at (0.256, 1.408)."""
    obstacle = {"where": ["(x - 0.256)^2 + (y - 1.408)^2 <= 1e-10"]}
    case = planar("0.8*x - 0.4*y", "0.4*x + 0.8*y", initial={"x": [1.9, 2.1], "y": [-0.1, 0.1]}, unsafe=[obstacle])
    proof = search(case, monkeypatch).proof
    assert proof is None or proof.claim.horizon in (0, 1, 2)


@pytest.mark.parametrize("name", ["fossil_lyap_dt", "protect_dc_motor"])
def test_the_benchmarks_of_peers(name, shared):
    result = synthesise(shared / "cases" / "peers" / f"{name}.yaml")
    assert (result.verdict, result.horizon) == ("proved", "infinite")
