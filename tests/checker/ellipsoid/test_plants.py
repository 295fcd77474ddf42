"""Enclosures of the admitted plants, against linear programs."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from proofs import data, enclosure, expressions, matrix, noisy_data, vector
from scipy.optimize import linprog

from ddcbc_verify.checker.ellipsoid.plants import Samples
from ddcbc_verify.checker.matrices import exact_matrix
from ddcbc_verify.checker.rejection import Rejected, fraction
from ddcbc_verify.core.numbers import exact
from ddcbc_verify.core.problem import Sample
from ddcbc_verify.core.witness import Enclosure


def exactly(table):
    return tuple(tuple(map(exact, row)) for row in table)


def floats(table):
    return np.array([[float(entry) for entry in row] for row in table.tolist()])


@pytest.mark.parametrize("seed", range(12))
def test_every_admitted_plant_is_enclosed_whatever_the_weights(seed):
    random = np.random.default_rng(seed)
    points = random.uniform(-2, 2, (3 + seed % 3, 2))
    features = np.column_stack([points, 1 / (3 + points[:, 0])])
    plant, basis = random.normal(size=(1, 3)), random.normal(size=(3, 3))
    successors = features @ plant.T + random.uniform(-0.0099, 0.0099, (len(points), 1))
    inverse = np.linalg.pinv(features @ basis.T)
    upper, lower = (
        tuple(tuple(enumerate(row)) for row in exactly((np.eye(3) - random.uniform(0, 0.3, (3, 3))) @ inverse))
        for _ in range(2)
    )
    problem = replace(noisy_data().problem, dictionary=expressions("1/(3 + x)"))
    samples = Samples(problem, list(map(Sample, exactly(points), exactly(successors))))
    plants = samples.enclose_plants(
        exact_matrix(exactly(plant), 1, 3, ""), Enclosure((0,), exactly(basis), upper, lower)
    )
    limits = np.r_[0.01 + successors[:, 0], 0.01 - successors[:, 0]]
    for to_theta, radius in zip(np.linalg.inv(basis).T, floats(plants.radii)[0], strict=True):
        for sign in (1, -1):
            vertex = linprog(sign * to_theta, np.vstack([features, -features]), limits, bounds=(None, None)).x
            assert abs((vertex - floats(plants.nominal)[0]) @ to_theta) <= radius * (1 + 1e-6)


def vague(successor=0):
    """The term is 1, but is known only to within about 0.3."""
    term = expressions("1 + 2^63*2^63*(pi - pi)*u")
    return Samples(
        replace(noisy_data().problem, dictionary=term),
        data(f"1 0 {successor}; 0 1 {successor}; 0 0 {successor}").samples,
    )


@pytest.mark.parametrize("gain", ["0.0099", "-0.0099"])
def test_doubt_about_a_term_counts_against_a_plant(gain):
    plant = exact_matrix(matrix(f"0 0 {gain}"), 1, 3, "")
    assert float(vague().radius[1, 2]) > 0.1
    assert not vague().explained_by(plant)


@pytest.mark.parametrize("sign", [1, -1])
def test_doubt_about_a_term_counts_against_the_weights(sign):
    bounds = enclosure(f"1 0 0; 0 0.01 0; 0 0 {sign}", f"0:1 2:-1; 1:100 2:-100; 2:{sign}")
    with pytest.raises(Rejected, match="do not determine"):
        vague().enclose_plants(exact_matrix(matrix("0 0 0"), 1, 3, ""), bounds)


def test_a_step_at_the_very_bound_is_explained():
    problem = replace(noisy_data().problem, dictionary=expressions("x^2"))
    plant = exact_matrix(matrix("0 0 1"), 1, 3, "")
    for successor, explained in (("0.1", True), ("0.08", True), (Fraction("0.1") + Fraction(1, 10**60), False)):
        assert Samples(problem, [Sample(vector("0.3 0"), (Fraction(successor),))]).explained_by(plant) == explained


def theta_range(samples, plant, bounds, k):
    """Where the basis is I, the range of entry k of A."""
    plants = samples.enclose_plants(exact_matrix(matrix(plant), 1, samples.width, ""), bounds)
    return [fraction(plants.nominal[0, k] + side * plants.radii[0, k]) for side in (-1, 1)]


@pytest.mark.parametrize("plant", ["0.5 0", "0.491 0", "0.509 0"])
def test_the_ends_are_safe_however_poor_the_plant_and_the_weights(plant):
    samples = Samples(noisy_data().problem, data("1 0 0.5; 0 1 0").samples)
    for weights in ("0:1; 1:1", "0:0.3; 1:0.3"):
        low, high = theta_range(samples, plant, enclosure("1 0; 0 1", weights), 0)
        assert Fraction("0.47") < low <= Fraction("0.49") and Fraction("0.51") <= high < Fraction("0.53")


def test_doubt_about_a_term_widens_the_enclosure():
    bounds = enclosure("1 0 0; 0 1 0; 0 0 0.01", "0:1 2:-1; 1:1 2:-1; 2:100")
    narrow, wide = (theta_range(vague(gain), f"0 0 {gain}", bounds, 1) for gain in ("0", "0.005"))
    assert wide[1] - wide[0] > (narrow[1] - narrow[0]) * Fraction("1.01")


def test_a_sample_of_a_rational_term_is_rounded_outwards():
    samples = Samples(replace(noisy_data().problem, dictionary=expressions("1/x")), data("3 0 0").samples)
    assert abs(fraction(samples.middle[0, 2]) - Fraction(1, 3)) <= fraction(samples.radius[0, 2]) < 1e-38
