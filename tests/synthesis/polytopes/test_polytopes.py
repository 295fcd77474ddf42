"""Saturated laws and polytopes: what they prove, in any units, and what they never prove."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import yaml

from ddcbc_verify.case import build_case, load_case
from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.numerics.membership import Pieces
from ddcbc_verify.numerics.simulator import Simulator, plant_trees
from ddcbc_verify.synthesis import piecewise_search, polytopes
from ddcbc_verify.synthesis.polytopes.budget import Budget
from ddcbc_verify.synthesis.polytopes.cells import Cloud
from ddcbc_verify.synthesis.polytopes.loop import Loop
from ddcbc_verify.synthesis.polytopes.runs import Room
from ddcbc_verify.synthesis.proposals import Goal
from tests.piecewise import claim_of

CASES = Path(__file__).parents[3] / "cases"
CART = {"p": "p + 0.1*v + 0.005*u", "v": "v + 0.1*u"}


def box(**halves):
    return {name: [-half, half] for name, half in halves.items()}


def plant(model, inputs, sets, **more):
    controlled = {"inputs": list(inputs)} if inputs else {}
    sets = sets | ({"input": inputs} if inputs else {})
    return build_case(name="plant", states=list(model), model=model, sets=sets, **controlled, **more)


def cart(start, model=CART, **more):
    return plant(model, box(u=1), {"state": box(p=1, v=1), "initial": box(p=start, v=start)}, **more)


def oscillator():
    keys = yaml.safe_load((CASES / "oscillator.yaml").read_text())
    keys["data"]["file"] = str(CASES / "oscillator.csv")
    keys["sets"]["initial"] |= box(x1=2.72, x2=2.72)
    return build_case(name="oscillator", **keys)


SAMPLES = {
    "double integrator": lambda: load_case(CASES / "strength/double_integrator.yaml"),
    "duffing": lambda: load_case(CASES / "strength/duffing.yaml"),
    "standstill": lambda: load_case(CASES / "strength/standstill.yaml"),
    "first input": oscillator,
    "one state": lambda: plant({"x": "x + 0.01*(x^3 + u)"}, box(u=1), {"state": box(x=2), "initial": box(x=0.97)}),
    "noisy log": lambda: plant(
        {"x": "x + 0.1*y", "y": "y + 0.1*(x - x^3 - 0.5*y + u)"},
        box(u=1),
        {"state": box(x=2, y=2), "initial": box(x=1.2, y=1.2)},
        dictionary=["x^3"],
        noise=0.004,
        data={"simulate": {"steps": 3, "runs": 20}},
    ),
    "disturbed": lambda: cart(
        0.57, {"p": "p + 0.1*v", "v": "v + 0.1*(u + d)"}, disturbances=box(d=0.2), tolerance={"u": 0.02}, noise=0.001
    ),
    "late input": lambda: cart(0.58, {"p": "p + 0.1*v", "v": "v + 0.1*u(-1)"}, past={"u": 1}),
    "reach": lambda: cart(0.63, require={"reach": box(p=0.05, v=0.05)}),
    "marginal, three states": lambda: plant(
        CART | {"c": "c"}, box(u=1), {"state": box(p=1, v=1, c=1), "initial": box(p=0.65, v=0.65, c=0.95)}
    ),
    "bent, and leaves": lambda: plant(
        {"x": "x + 0.05", "y": "y + 0.05*(x - y)"},
        {},
        {
            "domain": {"x": [0, 3], "y": [-2, 3]},
            "initial": {"x": [0, 0.2], "y": [-0.5, 0.5]},
            "unsafe": [{"x": [1.5, 3], "y": [-2, 0.3]}, {"x": [0, 1], "y": [1, 3]}],
        },
    ),
}


def search(case, controller=None):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(piecewise_search, "METHODS", (polytopes.candidates,))
        return piecewise_search.search_pieces(Goal(estimate(case), controller=controller)).proof


def extreme_runs(proof, **more):
    """Of the true plant, with every upset at one end of its range or the other."""
    problem, claim, random = proof.problem, proof.claim, np.random.default_rng(1)
    simulator = Simulator(problem, claim.controller, plant_trees(problem), schedule=claim.schedule)
    starts, steps = simulator.starts(40, random), max(300, claim.reach or 0)
    signs = np.repeat(random.choice([-1.0, 1.0], (3, steps // 20 + 1, len(starts), 1)), 20, axis=1)
    return simulator, simulator.run(starts, steps, *signs, **more)


@pytest.mark.parametrize("name", SAMPLES)
def test_it_is_proved_for_ever_and_the_true_plant_stays_in_the_pieces(name):
    proof = search(SAMPLES[name]())
    claim, (simulator, runs) = proof.claim, extreme_runs(proof)
    assert claim.horizon == INFINITE
    assert runs.safe.all()
    assert Pieces(claim.pieces, simulator.names)(runs.points[~runs.ended]).min(axis=-1).max() < 1e-9
    assert claim.reach is None or simulator.limits.reached(runs.points[:, claim.reach :]).all()
    assert all(claim.controller.rounding)
    assert (claim.controller.first is not None) == (name in ("first input", "late input"))
    assert (len(claim.pieces) > 1 and not claim.keeps_domain) == (name == "bent, and leaves")


def test_long_strides_do_not_inflate_a_limit_cycle():
    model = {"x": "x + 0.05*y", "y": "y + 0.05*(y - x^2*y - x)"}  # y swings to 2.8
    case = plant(model, {}, {"state": box(x=2.5, y=3), "initial": box(x=1, y=1)})
    assert Cloud(Room(Loop(estimate(case), Controller())), Budget(0)).least_room > 0


def test_the_kink_of_a_saturation_is_found_between_samples():
    case = cart(0.5)
    law = claim_of(case.problem, [], ["max(-1, min(1, -30*p))"]).controller
    found = Loop(estimate(case), law).kinks(np.array([[0.01, 0.0]]), np.array([[0.11, 0.5]]))
    assert found[0, 0] == pytest.approx(1 / 30, abs=2e-4)


def test_the_way_to_a_target_bends_round_an_obstacle():
    sets = {
        "state": box(x=3, y=3),
        "initial": {"x": [-2.2, -2], "y": [0.4, 0.6]},
        "unsafe": [{"x": [-0.5, 0.5], "y": [-0.5, 0.5]}],
    }
    target = {"x": [1.7, 2.3], "y": [-0.3, 0.3]}
    proof = search(plant({"x": "x + 0.5*u", "y": "y + 0.5*v"}, box(u=1, v=1), sets, require={"reach": target}))
    simulator, runs = extreme_runs(proof)
    assert runs.safe.all()
    assert simulator.limits.reached(runs.points[:, proof.claim.reach :]).all()


def test_the_filter_may_use_any_input_in_the_middle_and_none_that_pushes_outwards_at_the_border():
    proof = search(cart(0.63))
    free = [piece for piece in proof.claim.pieces if proof.claim.is_open(proof.problem, piece)]
    barrier = Pieces(free, proof.problem.names).barrier
    assert (barrier(np.array([[0, 0, -1.0], [0, 0, 1], [0.63, 0.63, -1]])) <= 0).all()
    assert barrier(np.array([0.0, 0.95, 1])) > 0


def test_a_given_law_with_memory_is_kept_as_it_is():
    case = plant({"x": "x + 0.2*u + 0.02"}, box(u=1), {"state": box(x=1), "initial": box(x=0.9)})
    memory = {"i": (0, "max(-0.5, min(0.5, i + 0.1*x))")}
    given = claim_of(case.problem, [], ["max(-1, min(1, -2*x - i))"], memory, rounding="0").controller
    proof = search(case, given)
    assert proof.claim.controller.law == given.law
    assert proof.claim.controller.memory[0].next == given.memory[0].next
    assert extreme_runs(proof)[1].safe.all()


def test_a_synthesised_law_does_not_count_on_leaving_the_domain():
    sets = {"domain": {"x": [0, 2]}, "initial": {"x": [0.5, 1]}, "unsafe": [{"x": [0, 0.1]}]}
    assert search(plant({"x": "x + 0.2 + 0.1*u"}, box(u=1), sets)) is None


def test_starts_beyond_the_kernel_get_no_proposal():
    with np.errstate(all="ignore"):
        assert not list(polytopes.candidates(Goal(estimate(cart(0.85)))))


@pytest.mark.parametrize("seed", range(2))
def test_units_and_origins_do_not_matter(seed):
    random = np.random.default_rng(seed)
    units = dict(zip("pvu", (Fraction(10) ** int(power) for power in random.integers(-4, 5, 3)), strict=True))
    origins = {name: int(random.integers(-20, 20)) * unit for name, unit in units.items()}
    v, u = (f"(({name} - ({origins[name]}))/({units[name]}))" for name in "vu")
    model = {"p": f"p + ({units['p']})*(0.1*{v} + 0.005*{u})", "v": f"v + ({units['v']})*0.1*{u}"}

    def around(names, half):
        return {name: [float(origins[name] + sign * half * units[name]) for sign in (-1, 1)] for name in names}

    sets = {"state": around("pv", 1), "initial": around("pv", Fraction(66, 100))}
    assert search(plant(model, around("u", 1), sets)).claim.horizon == INFINITE


@pytest.mark.parametrize("seed", range(2))
def test_an_unsafe_set_on_a_run_of_the_plant_is_never_proved(seed, monkeypatch):
    monkeypatch.setattr(polytopes.search, "_BUDGET", 1200)
    random = np.random.default_rng(seed)
    turn, damping, bend = random.uniform([0.1, 0.05, -0.05], [0.3, 0.15, 0.05]).round(3)
    model = {"x": f"x + {turn}*y - {damping}*x", "y": f"y - {turn}*x - {damping}*y + ({bend})*x^2"}
    sets = {"state": box(x=3, y=3), "initial": {"x": [0.8, 1], "y": [0.8, 1]}}
    problem = search(plant(model, {}, sets)).problem
    simulator = Simulator(problem, claim_of(problem, []).controller, plant_trees(problem))
    point = simulator.run(random.uniform(0.8, 1, (1, 2)), 8).points[0, -1]
    unsafe = {name: [float(value) - 1e-4, float(value) + 1e-4] for name, value in zip("xy", point, strict=True)}
    assert search(plant(model, {}, sets | {"unsafe": [unsafe]})) is None
