"""CVXPY, for the paper's methods and for solvers other than Clarabel."""

import warnings
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from ddcbc_verify.numerics.cones import Cone, Solution
from ddcbc_verify.numerics.evaluate import Array


def solve(program: cp.Problem, solver: str) -> bool:
    """Whether the solver left values in the variables. It is always named, or CVXPY would prefer MOSEK."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            program.solve(solver=solver.upper())
        except cp.SolverError:
            return False
    return bool(program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE))


def minimise_with_cvxpy(cost: Array, cones: Sequence[Cone], solver: str) -> Solution | None:
    x = cp.Variable(len(cost))
    constraints = []
    for cone in cones:
        flat = cone.values.reshape(len(cone.values), -1)
        value = cp.reshape(flat[0] + flat[1:].T @ x, cone.values.shape[1:], order="C")
        if cone.kind == "semidefinite":
            constraints.append(value >> 0)
        elif cone.kind == "second_order":
            constraints.append(cp.SOC(value[:, 0], value[:, 1:], axis=1))
        else:
            constraints.append(value >= 0)
    solved = solve(cp.Problem(cp.Minimize(cost @ x), constraints), solver)
    return Solution(np.array(x.value), np.empty(0)) if solved else None
