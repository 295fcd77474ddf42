"""Conic programs, straight to Clarabel."""

import numpy as np
import pytest

from ddcbc_verify.numerics.cones import Cone
from ddcbc_verify.numerics.conic import minimise


def test_a_semidefinite_program_finds_the_largest_eigenvalue():
    cone = Cone("semidefinite", np.array([[[-2.0, -1], [-1, -2]], np.eye(2)]))
    assert minimise(np.ones(1), [cone]).x[0] == pytest.approx(3, abs=1e-5)
