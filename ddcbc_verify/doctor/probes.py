"""Tiny problems with known answers, by which `doctor` sees that a solver really works. Each runs in a worker process.

A probe yields the solver's version, and then whether it got the answer right.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from importlib.metadata import version

from ddcbc_verify.smt.smtlib import query
from ddcbc_verify.smt.terms import Term, negation, number, square, variable

Probe = Iterator[str | bool]
_X = variable("x")


def interval() -> Probe:
    from ddcbc_verify.checker import intervals
    from ddcbc_verify.checker.rejection import fraction

    yield f"python-flint {version('python-flint')}"
    sine = intervals.sin(intervals.point(1))
    yield Fraction("0.8414709848") < fraction(sine.lo) <= fraction(sine.hi) < Fraction("0.8414709849")


def z3() -> Probe:
    from ddcbc_verify.smt.z3_solver import solve

    yield version("z3-solver")
    yield [solve(query("probe", "nonlinear", [square(_X) < number(c)]))[0] for c in (0, 1)] == ["unsat", "sat"]


def dreal() -> Probe:
    import dreal

    from ddcbc_verify.smt.dreal_solver import solve

    yield dreal.__version__
    box = [number(0) <= _X, number(1) >= _X]
    goals = [Term("sin", _X) <= number(Fraction(top)) for top in ("0.85", "0.84")]
    yield [solve(query("probe", "transcendental", [*box, negation(goal)]))[0] for goal in goals] == [
        "unsat",
        "delta-sat",
    ]


def clarabel() -> Probe:
    """The least x such that [[x, 1], [1, x]] is positive semidefinite."""
    import clarabel
    import numpy as np
    from scipy.sparse import csc_matrix

    yield version("clarabel")
    settings, cones = clarabel.DefaultSettings(), [clarabel.PSDTriangleConeT(2)]
    rows, ends = csc_matrix([[-1.0], [0.0], [-1.0]]), np.array([0, math.sqrt(2), 0])
    yield _is_one(clarabel.DefaultSolver(csc_matrix((1, 1)), np.ones(1), rows, ends, cones, settings).solve().x[0])


def highs() -> Probe:
    import highspy

    yield version("highspy")
    program = highspy.Highs()
    x = program.addVariable()
    program.addConstr(2 * x >= 2)
    program.minimize(x)
    yield _is_one(program.val(x))


def cvxpy(solver: str = "CLARABEL") -> Probe:
    import cvxpy

    yield version("mosek" if solver == "MOSEK" else "cvxpy")
    x = cvxpy.Variable()
    yield _is_one(cvxpy.Problem(cvxpy.Minimize(x), [cvxpy.bmat([[x, 1], [1, x]]) >> 0]).solve(solver=solver))


def mosek() -> Probe:
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error:
        yield "is installed, but has no valid licence"
        return
    yield from cvxpy("MOSEK")


def _is_one(value: float) -> bool:
    return bool(abs(value - 1) < 1e-5)
