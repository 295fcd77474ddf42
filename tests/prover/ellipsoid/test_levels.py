from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from claims import ellipsoid, scalar_case
from proofs import region, sparse

from ddcbc_verify.case import build_case
from ddcbc_verify.checker import check
from ddcbc_verify.core.sets import Halfspace
from ddcbc_verify.core.witness import Proof, Witness
from ddcbc_verify.prover.ellipsoid.extremes import highest_points, lowest_points
from ddcbc_verify.prover.ellipsoid.levels import largest_gamma, least_eta, longest_horizon, separation

TILTED = [[2, 1], [1, 3]]


def accepted_eta(problem, shape):
    eta, witness = least_eta(problem, shape)
    proof = Proof(problem, replace(shape.claim, eta=eta), Witness(witness, None, None))
    assert check(proof, ["initial"])["initial"].status == "proved"
    return eta


def test_eta_on_a_box_is_the_value_at_its_worst_corner():
    assert accepted_eta(scalar_case().problem, ellipsoid(TILTED, center=[0.1, 0])) == Fraction("2.07")


@pytest.mark.parametrize(
    ("initial", "largest"),
    [
        ({"x": [0, 1], "u": [0, 1], "where": ["x + u <= 1"]}, 3),
        ({"where": ["x + u <= 1", "x + u >= -1", "x - u <= 1", "x - u >= -1"]}, 3),
        ({"x": [-1, 1], "u": [-1, 1], "where": ["x + u <= 0", "x + u >= 0"]}, 3),
        ({"x": [-1, 1], "u": [0.5, 0.5], "where": ["x + u <= 0.5"]}, 1.75),
    ],
)
def test_eta_on_a_polytope_is_not_that_of_its_box(initial, largest):
    problem, shape = scalar_case(sets={"initial": initial}).problem, ellipsoid(TILTED)
    assert largest <= accepted_eta(problem, shape) < 1.001 * largest
    assert max(map(shape.claim.barrier, highest_points(problem, shape))) == largest


@pytest.mark.parametrize("size", [9, 18])
def test_eta_in_many_dimensions_is_close_to_the_worst_corner_found(size):
    names = [f"x{i}" for i in range(size - 1)]
    initial = dict.fromkeys([*names, "u"], (-1, 1))
    case = build_case(states=names, inputs=["u"], dictionary=[], model={n: n for n in names}, sets={"initial": initial})
    factor = np.random.default_rng(size).integers(-3, 4, (size, size))
    shape = ellipsoid((factor @ factor.T + np.eye(size, dtype=int)).tolist())
    corners = np.array(list(product((-1, 1), repeat=size)))
    largest = shape.shares(corners).max()
    assert max(map(shape.claim.barrier, highest_points(case.problem, shape))) == largest
    assert largest <= accepted_eta(case.problem, shape) <= (1 if size <= 16 else 1.2) * largest


def test_an_open_input_adds_nothing_to_eta():
    problem = scalar_case(sets={"initial": {"x": [-1, 1]}}).problem
    assert accepted_eta(problem, ellipsoid(TILTED, center=[0, 1.5])) == 2


def test_gamma_is_set_by_the_closest_set_and_rounded_down():
    problem = scalar_case().problem
    assert largest_gamma(problem, ellipsoid(TILTED)) == Fraction("6.666666")
    problem = replace(problem, unsafe_sets=(region("1 2; 0 2"),))
    assert Fraction("1.99999") < largest_gamma(problem, ellipsoid(TILTED)) <= 2


def test_nothing_limits_gamma_without_sets():
    assert largest_gamma(scalar_case(sets={"state": {}, "input": {}}).problem, ellipsoid(TILTED)) is None


def test_an_empty_unsafe_set_limits_nothing_and_has_no_counterexample():
    empty = region("0 1; 0 1", Halfspace(sparse("0:1 1:1"), Fraction(-1, 100)))
    problem, shape = replace(scalar_case().problem, unsafe_sets=(empty,)), ellipsoid(TILTED, gamma=6)
    proof = Proof(problem, shape.claim, Witness(None, (separation(shape, empty),), None))
    assert check(proof, ["unsafe"])["unsafe"].status == "proved"
    assert largest_gamma(problem, ellipsoid(TILTED)) == Fraction("6.666666")
    assert not list(lowest_points(problem, shape, "unsafe"))


@pytest.mark.parametrize(
    ("levels", "horizon"),
    [
        ("1 2 1 1/4", 3),
        ("1 2 1 0", "infinite"),
        ("1 2 1/2 1", "infinite"),
        ("1 2 0 2", 0),
        ("1 1024 2 0", 9),
        ("2 2 1 0", 0),
        ("0 1 1 1e-20", 10**15),
    ],
)
def test_the_longest_horizon_stops_short_of_gamma(levels, horizon):
    assert longest_horizon(*map(Fraction, levels.split())) == horizon
