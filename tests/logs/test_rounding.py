"""The default noise bound must admit the true plant, and not much more."""

from dataclasses import replace

import numpy as np
import pytest
from case_files import pendulum_rows, refused, with_data

from ddcbc_verify.case import build_case
from ddcbc_verify.logs.rounding import rounding_noise
from ddcbc_verify.numerics.evaluate import evaluate_all

SAVED = {
    "six digits": lambda value: float(f"{value:.6g}"),
    "six decimals": lambda value: float(f"{value:.6f}"),
    "four decimals": lambda value: float(f"{value:.4f}"),
    "float32": lambda value: float(np.float32(value)),
    "float32, shortest": lambda value: float(str(np.float32(value))),
    "float32, eight decimals": lambda value: float(f"{np.float32(value):.8f}"),
    "fifteen digits": lambda value: float(f"{value:.15g}"),
    "in full": float,
}


def true_residual_and_bound(seed, savers, steps):
    """For a pendulum in random units and origins, driven in every third run by round commands."""
    random = np.random.default_rng(seed)
    scale = 10 ** random.uniform(-1.5, 3.5, 3)
    origin = scale * random.choice([0, 0, 3, -300], 3)
    x, v, u = (f"(({name} - {origin[at]})/{scale[at]})" for at, name in enumerate("xvu"))
    keys = {"states": "x v", "inputs": "u", "dictionary": [1, f"sin({x})", f"tanh({u})"], "sets": {}}
    keys["model"] = [f"x + {scale[0]}*0.05*{v}", f"v + {scale[1]}*0.05*(4*tanh({u}) - 3*sin({x}) - 0.3*{v})"]
    model = build_case(**keys).problem.model
    rows = origin + scale * random.uniform(-1, 1, (steps + 1, 3))
    if seed % 3 == 0:
        rows[:, 2] = np.round(rows[:, 2], 1 if scale[2] > 1 else 3)
    for step in range(steps):
        rows[step + 1, :2] = evaluate_all(model, rows[step])
    case = build_case(data=[[save(value) for save, value in zip(savers, row, strict=True)] for row in rows], **keys)
    residual = np.abs(case.log.successors - evaluate_all(model, case.log.points)).max(axis=0)
    return residual, np.array(case.problem.noise, dtype=float)


@pytest.mark.parametrize("form", SAVED)
def test_the_true_plant_explains_a_rounded_log(form):
    for seed in range(24):
        residual, bound = true_residual_and_bound(seed, [SAVED[form]] * 3, steps=(8, 12, 40, 150)[seed % 4])
        assert (residual <= bound).all(), seed


def test_each_column_may_be_saved_in_its_own_way():
    for seed in range(40):
        savers = np.random.default_rng(seed).choice(list(SAVED.values()), 3)
        residual, bound = true_residual_and_bound(seed, savers, steps=(12, 60)[seed % 2])
        assert (residual <= bound).all(), seed


@pytest.mark.parametrize("form", list(SAVED)[:6])
def test_the_bound_is_not_needlessly_large(form):
    for seed in range(9):
        residual, bound = true_residual_and_bound(seed, [SAVED[form]] * 3, steps=100)
        assert (bound <= 8 * residual).all(), seed


def test_a_two_level_command_is_not_taken_for_one_digit_of_rounding():
    rows = [[1.0, 0.0, 1.0]]
    for u in np.random.default_rng(0).choice([-1.0, 1.0], 12):
        x, v, applied = rows[-1]
        rows.append([x + 0.1 * v, v + 0.1 * (applied - np.sin(x)), u])
    assert max(with_data(rows).problem.noise) < 1e-12


def test_the_bound_does_not_grow_to_hide_a_missing_term():
    assert max(with_data(pendulum_rows(), dictionary=[]).problem.noise) < 1e-12


def test_derivatives_have_their_own_rounding_and_quotients_none_to_go_by():
    case = with_data(pendulum_rows())
    x, v, u = case.log.points.T
    rates = np.column_stack([v, u - np.sin(x)])
    log = replace(case.log, successors=rates.round(4), derivatives="measured")
    residual, bound = np.abs(log.successors - rates).max(axis=0), np.array(rounding_noise(case.problem, log), float)
    assert ((residual <= bound) & (bound <= 4 * residual)).all()
    with refused("difference quotients err by more than rounding; give 'noise'"):
        rounding_noise(case.problem, replace(log, derivatives="quotients"))


def test_a_stated_bound_is_kept():
    case = with_data(pendulum_rows(), noise=0)
    assert (case.problem.noise, case.noise_from_rounding) == ((0, 0), False)
