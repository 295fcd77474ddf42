"""Conic programs, handed straight to Clarabel: importing CVXPY would take longer than a whole small run."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from types import SimpleNamespace
from typing import Literal

import numpy as np

from ddcbc_verify.numerics.evaluate import Array


@dataclass(frozen=True)
class Cone:
    """A constraint that is affine in x: `values[0] + Σ xᵢ·values[1 + i]` lies in the cone.

    For `nonnegative` each entry of `values` is a vector, for `semidefinite` a symmetric matrix, and for
    `second_order` a stack of vectors (t, v) with ‖v‖ ≤ t.
    """

    kind: Literal["nonnegative", "second_order", "semidefinite"]
    values: Array


@dataclass(frozen=True)
class Solution:
    """A solver's word, which nothing takes for feasibility. `duals` follow the rows of the cones."""

    x: Array
    duals: Array


def product_at_least(first: Array, second: Array, root: Array) -> Cone:
    """first·second ≥ root², entry by entry, with both factors nonnegative."""
    return Cone("second_order", np.stack([first + second, first - second, 2 * root], axis=-1))


def bordered(corner: Array, column: Array, matrix: Array) -> Cone:
    """matrix ⪰ column·columnᵀ / corner."""
    values = np.empty((len(matrix), matrix.shape[1] + 1, matrix.shape[1] + 1))
    values[:, 0, 0], values[:, 1:, 1:] = corner, matrix
    values[:, 0, 1:] = values[:, 1:, 0] = column
    return Cone("semidefinite", values)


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
    import clarabel

    _load_lapack()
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
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, 60
    settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    settings.tol_feas = min(tolerance, 1e-7)
    hessian = _by_columns(curvature * np.eye(len(cost)))
    try:
        found = clarabel.DefaultSolver(hessian, cost, _by_columns(-table[1:]), table[0], kinds, settings).solve()
    except BaseException as failure:
        # A failed factorisation arrives as a Rust panic, whose class cannot be imported.
        if type(failure).__name__ != "PanicException":
            raise
        return None
    return Solution(np.array(found.x), np.array(found.z)) if str(found.status) in ("Solved", "AlmostSolved") else None


@cache
def _load_lapack() -> None:
    """Clarabel calls two compiled modules of scipy.linalg, which load ten times sooner without the rest of it.

    If this fails, Clarabel imports them in the usual way.
    """
    import clarabel
    import scipy

    lent = []
    with suppress(ImportError, AttributeError):
        for name in ("scipy.linalg.cython_blas", "scipy.linalg.cython_lapack"):
            spec = PathFinder.find_spec(name, [f"{folder}/linalg" for folder in scipy.__path__])
            if spec and spec.loader and "scipy.linalg" not in sys.modules:
                spec.loader.exec_module(module := module_from_spec(spec))
                sys.modules[name] = module
                lent.append(name)
        clarabel.force_load_blas_lapack()
    for name in () if "scipy.linalg" in sys.modules else lent:
        sys.modules.pop(name, None)  # so that a later import binds it to its package


def _by_columns(columns: Array) -> SimpleNamespace:
    """What Clarabel reads of a SciPy sparse matrix, without the time to import one."""
    used = columns != 0
    return SimpleNamespace(
        shape=columns.shape[::-1],
        indptr=[0, *np.cumsum(used.sum(axis=1)).tolist()],
        indices=np.nonzero(used)[1].tolist(),
        data=columns[used].tolist(),
        has_canonical_format=True,
    )
