import numpy as np
import pytest

from ddcbc_verify.numerics.affine import Program
from ddcbc_verify.numerics.cones import Cone
from ddcbc_verify.numerics.conic import minimise
from ddcbc_verify.numerics.dense_sdp import minimise_dense


@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_clarabel_and_is_feasible(seed):
    random = np.random.default_rng(seed)
    stacks = [random.normal(size=(7, size, size)) for size in (1, 2, 2, 6, 9)]
    stacks = [stack + stack.swapaxes(1, 2) for stack in stacks]
    for stack in stacks:
        stack[0] = np.eye(stack.shape[1]) - np.tensordot(np.arange(6.0), stack[1:], 1)
    cost = random.normal(size=6)
    x, other = minimise_dense(cost, stacks), minimise(cost, [Cone("semidefinite", stack) for stack in stacks]).x
    assert cost @ x == pytest.approx(cost @ other, rel=1e-3)
    assert all(np.linalg.eigvalsh(stack[0] + np.tensordot(x, stack[1:], 1))[0] > -1e-9 for stack in stacks)


@pytest.mark.parametrize("size", [3, 20])
@pytest.mark.parametrize("radius", [0.99, 1.01])
def test_a_lyapunov_matrix_is_found_just_for_a_stable_plant(size, radius):
    A = radius * np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    program = Program()
    P = program.symmetric(size)
    program.at_most(0, P.trace())
    program.at_most(np.zeros((size, size)), P)
    program.at_most(A.T @ P @ A + np.eye(size), P)
    x = program.minimise(P.trace())
    if radius > 1:
        assert x is None
    else:
        assert P.at(x) == pytest.approx(np.eye(size) / (1 - radius**2), abs=0.1)
