"""The floating-point tools that the search is built on."""

import math
from fractions import Fraction

import numpy as np
import pytest

from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.numerics.cones import Cone, bordered, product_at_least
from ddcbc_verify.numerics.conic import minimise
from ddcbc_verify.numerics.envelopes import fit_envelope
from ddcbc_verify.numerics.evaluate import evaluate
from ddcbc_verify.numerics.horizon import steps_below, weights_after
from ddcbc_verify.numerics.modelling import minimise_with_cvxpy
from ddcbc_verify.numerics.polyhedra import Polyhedron
from ddcbc_verify.numerics.rounding import within

ONE, X, Y = np.eye(3)
OPEN = ((None, None),) * 2


def halfspace(a, b, limit):
    return Halfspace(tuple((i, Fraction(w)) for i, w in enumerate((a, b)) if w), Fraction(limit))


@pytest.mark.parametrize("solve", [minimise, lambda cost, cones: minimise_with_cvxpy(cost, cones, "clarabel")])
def test_each_kind_of_cone_binds_directly_and_through_cvxpy(solve):
    product = product_at_least(X[:, None], Y[:, None], 2 * ONE[:, None])
    schur = bordered(X, 3 * ONE[:, None], Y[:, None, None])
    assert solve(np.ones(2), [product]).x == pytest.approx([2, 2], abs=1e-3)
    assert solve(np.ones(2), [product, schur]).x == pytest.approx([3, 3], abs=1e-3)
    assert solve(np.ones(2), [schur, Cone("nonnegative", (ONE - X)[:, None])]).x == pytest.approx([1, 9], abs=1e-3)
    assert solve(np.ones(2), [schur, Cone("nonnegative", (-ONE - X)[:, None])]) is None


def test_a_triangle_has_its_box_corners_and_nearest_point():
    triangle = Polyhedron(Region(OPEN, (halfspace(-1, 0, -1), halfspace(0, -1, 0), halfspace(1, 1, 3))))
    assert np.array(triangle.box) == pytest.approx(np.array([[1, 0], [3, 2]]), abs=1e-6)
    assert triangle.vertices(8) == pytest.approx(np.array([[1, 0], [1, 2], [3, 0]]), abs=1e-6)
    assert triangle.vertices(2) is None
    assert triangle.nearest(np.array([4.0, 3.0]), np.eye(2)).point == pytest.approx([2, 1], abs=1e-6)


def test_a_flat_set_has_an_exact_point_and_an_empty_one_has_none():
    line = Region(((Fraction(0), Fraction(1)), (None, None)), (halfspace(1, 3, 2), halfspace(-1, -3, -2)))
    assert line.contains(Polyhedron(line).inner_point())
    assert Polyhedron(Region(OPEN, (halfspace(1, 3, 2), halfspace(-1, -3, "-2.000001")))).inner_point() is None


@pytest.mark.parametrize("shape", ["band", "sector"])
@pytest.mark.parametrize("text", ["sin(3*a)", "abs(a - 0.3)", "a*b", "a^2/(3 + b)", "a*b*cos(c)"])
def test_an_envelope_holds_its_term_and_is_nearly_reached(text, shape):
    term, center = parse_expression(text, "abc"), np.array([0.1, -0.2, 0.3])
    fit = fit_envelope(term, center, center - 1, center + 1, shape, fine=True)
    z = np.random.default_rng(0).uniform(-1.2, 1.2, (20_000, 3)).clip(-1, 1)
    own = z[:, list(term.variables)]
    strays = np.abs(evaluate(term.tree, center + z) - fit.offset - own @ fit.slopes)
    assert 0.9 < (strays / (fit.radius + np.abs(own) @ fit.sector)).max() < 1.005


def test_a_term_that_is_undefined_on_the_box_has_no_envelope():
    assert fit_envelope(parse_expression("log(a)", "a"), np.ones(1), -np.ones(1), 2 * np.ones(1)) is None


@pytest.mark.parametrize("rate", [0.5, 0.99, 1, 1.2])
def test_the_horizon_is_where_the_sequence_reaches_gamma(rate):
    steps = steps_below(0.1, 1, rate, 0.6)
    assert np.dot(weights_after(steps, rate), [0.1, 0.6]) == pytest.approx(1)
    assert (steps_below(0.1, 1, 0.5, 0.5), steps_below(1, 1, rate, 0)) == (math.inf, 0)


def test_rounding_goes_by_the_tolerance_and_the_direction():
    assert [within(1234.5678, 0.05, way) for way in (-1, 0, 1)] == [
        Fraction(t) for t in ("1234.56", "1234.57", "1234.57")
    ]
    assert within(1e-9, 1e-3) == 0
    assert within(0.1, 0, +1) > Fraction(0.1)
