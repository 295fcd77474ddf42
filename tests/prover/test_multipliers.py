import numpy as np
import pytest

from ddcbc_verify.prover.multipliers import Procedure, least_constant


def on_a_ball(form):
    """The least c with c − vᵀ·form·v ≥ 0 wherever v = (1, w) and ‖w‖ ≤ 1. One multiplier loses nothing."""
    size = len(form)
    linear = np.array([[-1.0], *[[1.0]] * (size - 1)])
    return Procedure(-form, np.eye(size), linear, np.array([-1]), [(np.array([0]), np.arange(1, size))])


@pytest.mark.parametrize("seed", range(5))
def test_one_multiplier_finds_the_maximum_on_a_disc(seed):
    factor = np.random.default_rng(seed).normal(size=(3, 3))
    form, angles = factor @ factor.T, np.linspace(0, 2 * np.pi, 100_000)
    rim = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    largest = ((rim @ form) * rim).sum(axis=1).max()
    c, y = least_constant(on_a_ball(form), 1e-6)
    assert largest < c < largest + 3e-6
    assert np.linalg.eigvalsh(on_a_ball(form).matrix(c, y))[0] > 0


def test_two_summands_of_one_channel_add_up():
    # |d| ≤ 1 + 2, so d² is at most 9.
    linear, both = np.array([[-1.0, -4.0], [0, 0]]), np.array([0, 1])
    procedure = Procedure(np.diag([0, -1.0]), np.eye(2), linear, np.array([1, 1]), [(both, np.array([1]))])
    c, y = least_constant(procedure, 1e-7)
    assert c == pytest.approx(9, abs=1e-6)
    assert y == pytest.approx([3, 1.5], rel=1e-3)


def test_the_search_stops_early_once_c_is_enough():
    form = np.diag([0, 1.0, 2.0])
    assert 2.001 < least_constant(on_a_ball(form), 1e-9, enough=10)[0] <= 10


def test_a_direction_that_no_multiplier_bounds_has_no_constant():
    linear = np.array([[-1.0], [1.0], [0.0]])
    procedure = Procedure(-np.eye(3), np.eye(3), linear, np.array([-1]), [(np.array([0]), np.array([1, 2]))])
    assert least_constant(procedure, 1e-6) is None
