"""The exported safety filter, against the true plant and against the certificate's faces in exact arithmetic."""

import math
import shutil
import subprocess
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from exported import KINDS, corners, exported, keeps_limits, reckless, run
from piecewise import SAMPLES, box, claim_of, sample_case, sample_result
from proofs import changed, expressions, finite_horizon, model_only, off_centre
from sample_results import checked
from scipy.linalg import solve_discrete_are

from ddcbc_verify import build_case, controller_code, safety_filter, synthesise
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.numerics.evaluate import evaluate_all
from ddcbc_verify.outputs.code.header import NO_FILTER
from ddcbc_verify.prover.pieces import prove
from ddcbc_verify.verification.results import blank_result
from ddcbc_verify.verification.verdicts import judged

PLANTS = sorted((Path(__file__).resolve().parents[2] / "cases/plants").glob("*.yaml"))
LINE = {"states": ["x"], "inputs": ["u"]}
LIMITS = {"state": {"x": [-1, 1]}, "input": {"u": [-2, 2]}, "initial": {"x": [-0.1, 0.1]}}
PAIR = {name: [-1, 1] for name in "ab"}

# Open pieces that the general samples lack. name: (the case's keys, the claim's)
FILTERED = {
    "shrinking": (
        {**LINE, "model": ["x + u"], "noise": 0.001, "require": {"reach": {"x": [-0.05, 0.05]}}}
        | {"sets": LIMITS | {"initial": {"x": [-0.8, 0.8]}}},
        {
            "law": ["-0.5*x"],
            "pieces": [box("x", "level"), box("x", "level") + box("(x + u)", "0.9*level")],
            "schedule": "0.8 0.9 0.002 0.01 0.05",
            "reach": 35,
        },
    ),
    "two ways": (
        {**LINE, "model": ["x + u"], "sets": LIMITS},
        {
            "law": ["0.5 - x"],
            "pieces": [box("x", 0.9), *(box("x", 0.9) + box(f"(x + u {side} 0.5)", 0.3) for side in "+-")],
        },
    ),
    "apart": (
        {"states": ["a", "b"], "inputs": ["p", "q"], "model": ["a + 0.1*b + p", "b + 0.1*a + q"], "noise": 0.01}
        | {"sets": {"state": PAIR, "input": {"p": [-2, 2], "q": [-2, 2]}, "initial": {"a": [0, 0.1], "b": [0, 0.1]}}},
        {
            "law": ["-a", "-b"],
            "pieces": [
                ["a^2 - 0.81", "b^2 - 0.81"],
                ["a^2 - 0.81", "b^2 - 0.81", *box("(a + p)", 0.75), *box("(b + q)", 0.75)],
            ],
        },
    ),
    "given first": (
        {**LINE, "model": ["x + u"], "sets": LIMITS},
        {"law": ["-x"], "first": ["0"], "pieces": [box("x", 0.9), box("x", 0.9) + box("(x + u)", 0.8)]},
    ),
    "sampled memory": (
        {**LINE, "time": "continuous", "period": 0.1, "model": ["u - 2*x"], "sets": LIMITS},
        {
            "law": ["0.5*m"],
            "memory": {"m": (0, "0.5*m + 0.5*u")},
            "pieces": [[*box("x", "level"), *box("u", 0.5), *box("m", 0.3)]],
            "schedule": "0.9 -1 0.3 0.29 -",
            "period": Fraction(1, 10),
        },
    ),
    "resting": (
        {**LINE, "past": {"x": 2, "u": 1}, "model": ["0.3*x + 0.1*x(-2) + 0.5*u + 0.1*u(-1)"], "tolerance": {"u": 0.01}}
        | {"sets": LIMITS | {"initial": {"x": [-0.1, 0.1], "x(-2)": [0.25, 0.25]}}},
        {
            "law": ["-0.6*x - 0.2*x(-2)"],
            "pieces": [
                closed := [*box("x", 0.9), *box("x(-1)", 0.9), *box("x(-2)", 0.9), *box("u(-1)", 2)],
                [*closed, *box("u", 2), *box("(0.3*x + 0.1*x(-2) + 0.5*u + 0.1*u(-1))", 0.89)],
            ],
        },
    ),
}


@cache
def proved(name):
    if name in SAMPLES:
        result = sample_result(name)
    else:
        case = build_case(name="plant", **FILTERED[name][0])
        result = judged(blank_result(case), prove(estimate(case), claim_of(case.problem, **FILTERED[name][1])))
    assert result.verdict == "proved"
    return result


def regulator(result):
    """A linear-quadratic law at once about the certificate's centre, with weights from the limits."""
    problem, center, n = result.problem, np.array(result.claim.center, float), len(result.problem.states)
    nudges = 1e-6 * np.eye(len(center))
    slopes = (evaluate_all(problem.model, center + nudges) - evaluate_all(problem.model, center - nudges)).T / 2e-6
    ends = problem.state_set.bounds[:n] + problem.input_set.bounds[n:]
    weights = np.array([1 if None in (low, high) else float(high - low) ** -2 for low, high in ends])
    A, B, R = slopes[:, :n], slopes[:, n:], np.diag(weights[n:])
    cost = solve_discrete_are(A, B, np.diag(weights[:n]), R)
    gain = np.linalg.solve(R + B.T @ cost @ B, B.T @ cost @ A)
    return lambda k, x: center[n:] - gain @ (x - center[:n])


def _stem(value):
    return Path(value).stem


@pytest.mark.parametrize(("path", "kind"), [(path, KINDS[k % 3]) for k, path in enumerate(PLANTS)], ids=_stem)
def test_an_example_plant_is_safe_whatever_is_wanted_and_a_good_law_is_left_alone(path, kind, tmp_path):
    result, random = synthesise(path), np.random.default_rng(0)
    code, problem, starts = exported(result, kind, tmp_path), result.problem, corners(result.problem)
    for k, wanted in enumerate(reckless(problem, random).values()):
        for point, _, u in run(result, code, starts[k % len(starts)], 40, random, wanted):
            assert keeps_limits(problem, point)
            assert result.claim.barrier([Fraction(point[name]) for name in problem.names]) < result.claim.gamma
            assert code.monitor([point[name] for name in problem.states], u)
    number, good = np.float32 if kind == "single" else float, regulator(result)
    steps = [step for start in (starts[0], starts[-1]) for step in run(result, code, start, 100, random, good)]
    assert np.mean([[*map(number, request)] == u for _, request, u in steps]) >= 0.95
    if _stem(path) == "heated_rooms":  # its input is in a nonlinear term, whose box must not take the filter's room
        assert code.safety_filter(code.init(), [21.6, 20.4], [0.875]) == [0.875]


@pytest.mark.parametrize("kind", ["python", "single"])
@pytest.mark.parametrize("name", [name for name in SAMPLES if SAMPLES[name][1].get("law")] + [*FILTERED])
def test_the_true_plant_stays_in_the_pieces_under_the_law_and_under_the_filter(name, kind, tmp_path):
    result, random = proved(name), np.random.default_rng(0)
    code, problem = exported(result, kind, tmp_path), result.problem
    model = problem.model or expressions("0.9*y - 0.2*y(-1) + 0.5*u + 0.1*u(-1)", names=problem.names)
    for k, wanted in enumerate([None, *reckless(problem, random).values()]):
        for point, _, u in run(result, code, corners(problem)[-(k % 2)], 45, random, wanted, model):
            assert keeps_limits(problem, point)
            assert result.pieces.barrier(point) <= 1e-12
            assert code.monitor([point[state] for state in problem.states], u)


@pytest.mark.parametrize("kind", KINDS)
def test_the_filter_goes_to_the_edge_of_the_ellipsoid_and_never_past_it(kind, tmp_path):
    result, random = checked(off_centre()), np.random.default_rng(0)
    code, claim = exported(result, kind, tmp_path), result.claim
    for x in np.array([10, -5]) + random.uniform(-0.2, 0.2, (30, 2)):
        (u,) = code.safety_filter(code.init(), x, [random.choice([-1e30, 9])])
        assert 0.999 * claim.gamma < claim.barrier([*map(Fraction, (*x, u))]) < claim.gamma


@pytest.mark.parametrize("kind", KINDS)
def test_a_harmless_request_comes_back_bit_for_bit_even_on_its_limit(kind, tmp_path):
    code = exported(proved("two ways"), kind, tmp_path)
    for wanted in (0.375, -0.625):
        assert code.safety_filter(code.init(), [0], [wanted]) == [wanted]
    assert math.copysign(1, *code.safety_filter(code.init(), [0.5], [-0.0])) == -1
    assert code.safety_filter(code.init(), [0], [0.1]) == pytest.approx([0.2], abs=1e-4), "between the two pieces"
    assert code.safety_filter(code.init(), [0], [math.nan]) == [0.5]
    (folder := tmp_path / "other").mkdir()
    code = exported(proved("sampled memory"), kind, folder)
    assert code.safety_filter(code.init(), [0], [0.5]) == [0.5]


@pytest.mark.parametrize("kind", KINDS)
def test_rounding_never_lets_a_request_through_that_is_just_outside(kind, tmp_path):
    code, random = exported(proved("apart"), kind, tmp_path), np.random.default_rng(0)
    ulp, passed = 2.0 ** (-24 if kind == "single" else -53), 0
    for _ in range(300):
        a = Fraction(int(random.integers(-8 * 10**17, 8 * 10**17)), 10**18)
        wanted = float(Fraction(3, 4) - a) + ulp * random.choice([-1000, -1, 0, 1])
        u, _ = code.safety_filter(code.init(), [float(a), 0], [wanted, 0])
        assert a + Fraction(u) <= Fraction(3, 4)
        passed += abs(u - wanted) <= 2 * ulp
    assert passed > 50, "the allowance is small"


def test_one_bad_request_does_not_hold_back_another_subsystem():
    guard = safety_filter(proved("apart"))
    assert guard([0, 0], [10**400, 0.3]) == [pytest.approx(0.75), 0.3]
    assert guard([0, 0], [-0.2, math.nan]) == [-0.2, 0]


def test_the_room_follows_the_level_of_a_finite_horizon():
    result = checked(finite_horizon())
    guard, claim = safety_filter(result), result.claim
    assert len(guard.memory) == 1, "programs of the first release see the input alone"
    levels = []
    for _ in range(10):
        guard.memory[0] = 0.0
        levels.append(float(claim.barrier([0, *map(Fraction, guard([0], [9]))])))
    assert levels == pytest.approx([0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1, 1], abs=1e-5)
    assert max(levels) < claim.gamma
    guard.reset()
    guard.memory[0] = 0.8
    assert guard([0], [-0.7]) == [-0.7], "above the level, but no worse than the stored input"


def test_the_accepted_input_is_the_one_that_a_delayed_law_continues_from():
    guard = safety_filter(replace(checked(model_only()), claim=replace(model_only().claim, K=((0, Fraction(1, 2)),))))
    assert (guard([0], [0.25]), guard.step([0])) == ([0.25], [0.125])


def test_a_certificate_without_an_open_piece_says_that_nothing_passes():
    result = proved("memory")
    assert NO_FILTER[:40] in controller_code(result, "c")
    assert safety_filter(result)([0.25], [0.1]) == [-0.25]


def test_a_pinned_past_value_is_used_and_the_others_start_at_rest():
    guard = safety_filter(proved("resting"))
    assert guard([0.1], [0.3]) == pytest.approx([-0.11]), "a past input rests at the law's first"
    assert guard.memory == pytest.approx([0.1, 0.1, -0.11])
    assert guard([0.1], [0.3]) == [0.3]


def test_a_first_input_is_filtered_unless_its_piece_lacks_a_face_that_goes_untested():
    result = proved("given first")
    guard = safety_filter(result)
    assert [guard.step([0.1]), guard.step([0.1])] == [[0], [-0.1]]
    assert safety_filter(result)([0.1], [0.3]) == [0.3]
    start = claim_of(result.problem, [box("x", 0.2) + box("u", 0.1)]).pieces
    guard = safety_filter(changed(result, "piecewise.claim.pieces", result.pieces.pieces + start))
    assert [guard([0.1], [0.3]), guard([0.1], [0.3])] == [[0], [0.3]]


def test_a_law_at_once_is_cut_inwards_to_its_limits_less_the_tolerance():
    problem = replace(sample_case("saturated").problem, tolerance=(Fraction("0.9"),))
    (u,) = safety_filter(replace(proved("saturated"), problem=problem)).step([-0.5])
    assert Fraction(u) <= Fraction("0.1") < Fraction(math.nextafter(u, 1))


@pytest.mark.parametrize("kind", ["python", "single"])
@pytest.mark.parametrize(
    ("name", "inside", "outside"),
    [
        ("reach", [[0.75, -0.75]], [[0.76, 0]]),
        ("unbounded", [[1e30]], [[-0.01]]),
        ("corner", [[2, 0.1]], [[0.5, 0.5]]),
        ("rms", [[0.33], [3]], [[0.34], [0]]),
        ("memory", [[0.99], [1]], [[0], [1.01]]),
        ("sampled", [[0.5], [-1.5]], [[0.5], [3]]),
    ],
)
def test_the_monitor_needs_only_the_states_and_inputs(name, inside, outside, kind, tmp_path):
    code = exported(proved(name), kind, tmp_path)
    assert code.monitor(*inside)
    assert code.barrier(*inside) <= 0
    assert not code.monitor(*outside)
    for bad in (math.nan, math.inf):
        assert not code.monitor([bad] * len(inside[0]), *inside[1:])


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_matlab_gives_what_python_gives(tmp_path):
    results = [*map(proved, ("rms", "apart", "resting", "sampled memory", "corner"))]
    results.append(checked(finite_horizon()))
    script, expected = ["warning('error', 'Octave:language-extension');"], []
    for k, result in enumerate(results):
        (tmp_path / f"law{k}.m").write_text(controller_code(result, "matlab", name=f"law{k}"))
        guard, n, m = safety_filter(result), len(result.problem.states), len(result.problem.inputs)
        script.append(f"c = law{k}(); memory = c.init();")
        for x, wanted in ((0.05, 0.01), (0.1, 9.0), (-0.1, None), (0.0, math.nan), (0.02, -0.01)):
            u = guard.step([x] * n) if wanted is None else guard([x] * n, [wanted] * m)
            expected += [*u, guard.barrier([x] * n, u), guard.monitor([x] * n, u)]
            call = "step(memory, x)" if wanted is None else f"safety_filter(memory, x, {wanted} * ones(1, {m}))"
            script.append(f"x = {x} * ones(1, {n}); [u, memory] = c.{call};")
            script.append("fprintf('%.17g ', [u; c.barrier(x, u); c.monitor(x, u)]);")
    (tmp_path / "driver.m").write_text("\n".join([*script, "warning('off', 'Octave:language-extension');"]))
    command = ["octave-cli", "--norc", "--no-history", "--quiet", "driver.m"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=120)
    np.testing.assert_allclose(np.array(printed.split(), float), expected, rtol=1e-12, atol=1e-15)
