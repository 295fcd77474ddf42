"""Conic programs, handed straight to Clarabel. CVXPY is heavy, so it is loaded only for another solver."""

from collections.abc import Sequence
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.numerics.cones import Cone, Solution
from ddcbc_verify.numerics.evaluate import Array

_COARSE = 1e-5
"""From this tolerance on, Clarabel seldom needs to refine its linear solves, which take two fifths of its time."""


def require_solver(solver: str) -> None:
    """Refuse in one sentence where MOSEK is asked for and cannot run."""
    if solver != "mosek":
        return
    try:
        import mosek
    except ImportError:
        raise InvalidInput("solver: mosek needs the extra 'mosek'; install it, or leave 'solver' out") from None
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error:
        raise InvalidInput("solver: mosek found no valid MOSEK licence; install one, or leave 'solver' out") from None


def minimise(
    cost: Array, cones: Sequence[Cone], *, curvature: float = 0, tolerance: float = 1e-8, solver: str = "clarabel"
) -> Solution | None:
    """The least cost·x + curvature·‖x‖²/2, or `None` where the solver finds none."""
    cones = [cone for cone in cones if cone.values.size]
    if not all(np.isfinite(cone.values).all() for cone in cones):
        return None
    if solver != "clarabel":
        from ddcbc_verify.numerics.modelling import minimise_with_cvxpy

        return minimise_with_cvxpy(cost, cones, solver)
    blocks, kinds = [], []
    for cone in cones:
        shape = cone.values.shape
        if cone.kind == "semidefinite":
            i, j = np.tril_indices(shape[1])
            blocks.append(cone.values[:, i, j] * np.where(i == j, 1, np.sqrt(2)))
            kinds.append(clarabel.PSDTriangleConeT(shape[1]))
        elif cone.kind == "second_order":
            blocks.append(cone.values.reshape(shape[0], -1))
            kinds += [clarabel.SecondOrderConeT(shape[2])] * shape[1]
        else:
            blocks.append(cone.values)
            kinds.append(clarabel.NonnegativeConeT(shape[1]))
    table = np.concatenate(blocks, axis=1)
    return solve_sparse(cost, sparse.csc_array(-table[1:].T), table[0], kinds, curvature=curvature, tolerance=tolerance)


def solve_sparse(
    cost: Array, matrix: Any, ends: Array, kinds: Sequence[Any], *, curvature: float = 0, tolerance: float = 1e-8
) -> Solution | None:
    """In Clarabel's own form: `ends` − `matrix`·x lies in the cones `kinds`."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, 60
    settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    settings.tol_feas = min(tolerance, 1e-7)
    hessian = sparse.csc_array(curvature * np.eye(len(cost)) if curvature else (len(cost), len(cost)))
    for refined in (False, True) if tolerance >= _COARSE else (True,):
        settings.iterative_refinement_enable = refined
        if found := _solution(hessian, cost, matrix, ends, kinds, settings):
            return found
    return None


def _solution(*program: Any) -> Solution | None:
    try:
        found = clarabel.DefaultSolver(*program).solve()
    except BaseException as failure:
        # A failed factorisation arrives as a Rust panic, whose class cannot be imported.
        if type(failure).__name__ != "PanicException":
            raise
        return None
    return Solution(np.array(found.x), np.array(found.z)) if str(found.status) in ("Solved", "AlmostSolved") else None
