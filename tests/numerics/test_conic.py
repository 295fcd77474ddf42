"""Clarabel gets its LAPACK without the rest of scipy.linalg, which must be none the worse for it."""

import subprocess
import sys

SCRIPT = """
import sys
import numpy as np
from ddcbc_verify.numerics.conic import Cone, minimise

def largest_eigenvalue():
    return minimise(np.ones(1), [Cone("semidefinite", np.array([[[-2.0, -1], [-1, -2]], np.eye(2)]))]).x[0]

print(round(largest_eigenvalue(), 5), "scipy.linalg" in sys.modules)
import scipy.linalg
print(round(largest_eigenvalue(), 5), scipy.linalg.det(2 * np.eye(2)), scipy.linalg.cython_lapack.__name__)
"""


def test_a_semidefinite_program_neither_imports_scipy_linalg_nor_spoils_it():
    output = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True).stdout
    assert output.splitlines() == ["3.0 False", "3.0 4.0 scipy.linalg.cython_lapack"]
