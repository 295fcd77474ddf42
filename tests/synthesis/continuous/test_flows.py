"""Plants in continuous time. What is proved is tried on the true plant, with SciPy and the exported code."""

from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ddcbc_verify import check, load_case, safety_filter, synthesise
from ddcbc_verify.case import build_case
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.synthesis.continuous import candidates
from ddcbc_verify.synthesis.piecewise_search import search_pieces
from ddcbc_verify.synthesis.proposals import Goal

CASES = Path(__file__).resolve().parents[3] / "cases" / "continuous"
FOR_EVER = {"horizon": "infinite"}


def flow(model, require=FOR_EVER, **entries):
    return build_case(name="plant", time="continuous", states=list(model), model=model, require=require, **entries)


def search(case):
    goal = Goal(estimate(case), case.required_horizon, period=case.problem.period, quick=True)
    return search_pieces(goal, methods=[candidates]).proof


def sampled_run(rates, law, start, period, duration):
    """The times, and the states and inputs at them, five to a period."""
    state, rows = np.array(start, float), []
    for count in range(int(duration / period) + 1):
        held, times = law(state), period * np.linspace(count, count + 1, 6)
        path = solve_ivp(rates, times[[0, -1]], state, t_eval=times, args=tuple(held), rtol=1e-9, atol=1e-12).y.T
        rows += [[time, *at, *held] for time, at in zip(times, path, strict=True)]
        state = path[-1]
    return np.array(rows).T


def test_the_filter_of_a_logged_pendulum_holds_it_against_a_hostile_request_and_the_worst_noise():
    result = synthesise(CASES / "pendulum.yaml")
    assert (result.verdict, result.horizon, result.pieces.period) == ("proved", "infinite", Fraction("0.02"))
    for start in ((0.2, 0.2), (-0.2, 0.2)):
        guard, side = safety_filter(result), np.sign(start[0])

        def rates(_, x, torque, side=side):
            return [x[1] + 0.01 * side, 9.81 * np.sin(x[0]) - 0.1 * x[1] + torque + 0.01 * side]

        _, angle, speed, torque = sampled_run(rates, lambda x, g=guard, s=side: g(x, [15 * s]), start, 0.02, 1.5)
        assert 0.2 < np.abs(angle).max() <= 1
        assert np.abs(speed).max() <= 4
        assert np.abs(torque).max() <= 15


@pytest.mark.parametrize(("period", "is_proved"), [(0.15, True), (1.5, False)])
def test_a_long_period_is_proved_unless_it_is_too_long(period, is_proved, tmp_path):
    path = tmp_path / "slow.yaml"
    path.write_text((CASES / "pendulum.yaml").read_text().replace("period: 0.02", f"period: {period}"))
    assert (search(load_case(path)) is not None) == is_proved


def test_a_run_that_is_safe_only_at_the_samples_is_refuted():
    assert synthesise(CASES / "between_samples.yaml").verdict == "refuted"


def test_a_period_is_picked_and_the_target_is_reached_by_the_proved_time():
    sets = {"state": {"p": [-1.5, 1.5]}, "input": {"u": [-2, 2]}, "initial": {"p": [-0.4, 0.4], "v": [-0.4, 0.4]}}
    result = synthesise(
        flow(
            {"p": "v", "v": "-2*p - p^3 + 2*u + w"},
            FOR_EVER | {"reach": {"p": [-0.2, 0.2]}},
            inputs=["u"],
            disturbances={"w": [-0.2, 0.2]},
            sets=sets,
        )
    )
    period, reach = float(result.pieces.period), float(result.pieces.reach)
    assert period >= 0.02

    def rates(_, x, u):
        return [x[1], -2 * x[0] - x[0] ** 3 + 2 * u + 0.2]

    time, p, _, u = sampled_run(rates, safety_filter(result).step, [0.4, 0.4], period, reach + 1)
    assert np.abs(p).max() <= 1.5
    assert np.abs(u).max() <= 2
    assert np.abs(p[time >= reach]).max() <= 0.2


@pytest.mark.parametrize(("period", "verdict"), [(0.1, "proved"), (1, "refuted")])
def test_a_given_law_is_judged_at_its_period(period, verdict, tmp_path):
    sets = {"state": {"x": [-2, 2]}, "initial": {"x": [-1, 1]}}
    (law := tmp_path / "law.yaml").write_text('law: {u: "-4*x"}')
    assert check(flow({"x": "x + u"}, inputs=["u"], period=period, sets=sets), law).verdict == verdict


def test_a_vehicle_drifts_along_its_lane_and_rests_across_it():
    sets = {"state": {"y": [-1, 1]}, "input": {"w": [-1, 1]}, "initial": dict.fromkeys("xyt", (-0.3, 0.3))}
    claim = search(
        flow({"x": "cos(t)", "y": "sin(t)", "t": "w"}, inputs=["w"], period=0.1, noise=0.01, sets=sets)
    ).claim
    assert claim.horizon == "infinite"
    assert all("x" not in face.variables for face in claim.pieces[0])


@pytest.mark.parametrize(("horizon", "is_proved"), [(5, True), (11, False)])
def test_a_growing_swing_is_proved_for_a_time_but_not_until_it_escapes(horizon, is_proved):
    # The radius is 0.707·exp(0.1·t), which passes 2 at t = 10.4.
    sets = {"state": {"where": ["x^2 + y^2 <= 4"]}, "initial": dict.fromkeys("xy", (-0.5, 0.5))}
    proof = search(flow({"x": "0.1*x + y", "y": "0.1*y - x"}, {"horizon": horizon}, sets=sets))
    assert (proof and proof.claim.horizon) == (horizon if is_proved else None)


def test_a_curved_barrier_far_from_the_origin_holds_the_true_runs():
    origin = 300
    x = f"(x - {origin})"
    sets = {
        "domain": {"x": [origin - 2, origin + 2], "y": [-2, 2]},
        "initial": {"x": [origin, origin + 1], "y": [1, 2]},
        "unsafe": [{"where": [f"{x} + y^2 <= 0"]}],
    }
    claim = search(flow({"x": f"y + 2*{x}*y", "y": f"-{x} - y^2 + 2*{x}^2"}, sets=sets)).claim

    def rates(_, at):
        return [at[1] + 2 * at[0] * at[1], -at[0] - at[1] ** 2 + 2 * at[0] ** 2]

    def barrier(at):
        return claim.barrier({"x": Fraction(at[0]) + origin, "y": Fraction(at[1])})

    for start in product((0, 1), (1, 2)):
        path = solve_ivp(rates, (0, 0.5), start, t_eval=np.linspace(0, 0.5, 30), rtol=1e-9).y.T
        assert max(map(barrier, path[np.logical_and.accumulate(np.abs(path).max(axis=1) <= 2)])) <= 0
    assert barrier([-1, 1]) > 0
