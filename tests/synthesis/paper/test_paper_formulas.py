"""The paper's lemma, formulas and printed figures, and the page that maps them to the code."""

import re
from fractions import Fraction
from importlib import import_module
from operator import attrgetter

import numpy as np
import pytest
from case_files import CASES

from ddcbc_verify.case import load_case, load_claim
from ddcbc_verify.core.errors import InvalidInput, Undecided
from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.numerics.evaluate import features
from ddcbc_verify.numerics.rounding import floats
from ddcbc_verify.prover.plant_set import admitted_by
from ddcbc_verify.synthesis.geometry import Geometry
from ddcbc_verify.synthesis.paper.claims import round_design
from ddcbc_verify.synthesis.paper.frames import papers_frame
from ddcbc_verify.synthesis.paper.lmi import EigenvalueCharge
from ddcbc_verify.synthesis.paper.program import Program, gamma_of, largest_at
from ddcbc_verify.synthesis.paper.remainder import Domain, Remainder
from ddcbc_verify.synthesis.paper.scenario_random import draw, sample_count
from ddcbc_verify.synthesis.paper.tables import STEEPEST, tabulate
from ddcbc_verify.synthesis.request import Request


@pytest.fixture(scope="module")
def case():
    return load_case(CASES / "oscillator.yaml")


@pytest.fixture(scope="module")
def frame(case):
    request = Request(case.problem, admitted_by(case), case.settings, None, lambda _: None)
    return papers_frame(request, Geometry(case.problem, case.log.points))


def square(normals=(), limits=(), size=2):
    return Domain(-np.ones(size), np.ones(size), np.reshape(normals, (-1, size)), np.array(limits))


def remainder_of(texts, matrix, domain, slopes=None, constant=0.0):
    terms = [parse_expression(text, ["a", "b"]) for text in texts]
    slopes = np.zeros((len(terms), 2)) if slopes is None else slopes
    tables = tabulate(terms, slopes, domain.low, domain.high)
    return Remainder(constant + np.zeros(len(matrix)), np.array(matrix), terms, slopes, tables, domain)


def test_the_printed_p_gives_the_printed_levels(case, frame):
    """Each entry of P is printed to ±5e-5, which moves λmax by up to 1.5e-4 and B at a corner by 2.1e-4."""
    printed = floats(load_claim(CASES / "published" / "oscillator_lmi.yaml", case.problem).P)
    barrier = printed * np.outer(frame.scale, frame.scale)
    assert EigenvalueCharge(frame).c_a(barrier, 0.01) == pytest.approx(3.9385, abs=7e-5)
    assert largest_at(frame.in_w(frame.start.vertices(8)), barrier) == pytest.approx(66.6553, abs=2.6e-4)
    assert gamma_of(frame, np.linalg.inv(barrier)) == pytest.approx(125.7435, abs=1e-4)


def test_a_design_meets_theorem_2_on_the_raw_log(case, frame):
    design = Program(frame, EigenvalueCharge(frame), case.settings).solve(0.01)
    log, spread = case.log, design.spread * np.outer(frame.scale, frame.scale)
    m, virtual = features(case.problem, log.points).T, log.next_inputs.T
    following = np.vstack([log.successors.T, virtual])
    z2, y = frame.trajectory.z2, frame.trajectory.y(spread, np.zeros((7, 3)))
    assert m @ z2 == pytest.approx(np.eye(10)[:, 3:], abs=1e-7)
    assert m @ y == pytest.approx(np.vstack([spread, np.zeros((7, 3))]), abs=1e-5)
    assert np.linalg.eigvalsh(np.block([[spread / 1.01, following @ y], [(following @ y).T, spread]]))[0] > 0
    # No Z₂ can change the states' rows, so these norms are the least.
    for order in (2, "fro"):
        assert np.linalg.norm(following @ z2, order) == pytest.approx(np.linalg.norm(following[:2] @ z2, order))
    gain = virtual @ np.hstack([y @ np.linalg.inv(spread), z2])
    assert floats(round_design(frame, design).draft.K) == pytest.approx(gain, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_bounds_on_a_remainder_are_above_every_sample_and_not_far(seed):
    random = np.random.default_rng(seed)
    texts = ["sin(3*a)", "a*b", "exp(b)", "abs(a - 0.3)", "1/(2 + a*b)"]
    slopes = random.normal(size=(5, 2)) * [[1, 0], [1, 1], [0, 1], [1, 0], [1, 1]] * (seed % 2)
    remainder = remainder_of(texts, random.normal(size=(2, 5)), square(), slopes, random.normal(size=2))
    axis, units = np.linspace(-1, 1, 301), np.array([1, 3])
    values = (remainder.at(np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)) ** 2).sum(axis=-1)
    steepest = np.hypot(*np.gradient(values, axis / units[0], axis / units[1])).max()
    assert values.max() <= remainder.largest_square() < 1.2 * values.max()
    assert steepest <= remainder.lipschitz(units) < 3 * steepest


def test_a_peak_too_narrow_for_a_local_search_is_not_missed():
    assert 1 <= remainder_of(["exp(-1e12*(a - 0.123456789)^2)"], [[1.0]], square()).largest_square() < 1.001


def test_the_maximum_keeps_to_a_polytope():
    diamond = square([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1, 1, 1, 1])
    assert 1 / 16 <= remainder_of(["a*b"], [[1.0]], diamond).largest_square() < 2 / 16


def test_small_terms_are_charged_to_the_errors():
    whole = remainder_of(["cos(a)", "exp(b)"], [[1.0, 1e-5]], square())
    rest, errors = whole.without_small_terms(1e-3)
    points = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
    assert rest.variables == [0]
    assert 0.9 * errors[0] < np.abs(whole.at(points) - rest.at(points)).max() <= errors[0]


def test_a_root_has_no_lipschitz_constant_and_a_pole_no_bound():
    assert remainder_of(["sqrt(1 + a)"], [[1.0]], square()).lipschitz(np.ones(2)) > STEEPEST / 1000
    with pytest.raises(Undecided, match="'1/a' is undefined"):
        remainder_of(["1/a"], [[1.0]], square())


def test_theorem_3_asks_for_6006_samples_on_the_first_case_study():
    assert sample_count(3, Fraction(1, 100), Fraction(1, 10**10)) == 6006


def test_samples_are_uniform_in_a_polytope_and_a_sliver_is_refused():
    points = draw(square([[1, 1]], [0]), 20_000, np.random.default_rng(0))
    assert points.sum(axis=1).max() <= 0
    assert points.mean(axis=0) == pytest.approx([-1 / 3, -1 / 3], abs=0.015)
    with pytest.raises(InvalidInput, match="too little of their bounding box"):
        draw(square([[1, 1]], [-1.9999]), 20_000, np.random.default_rng(0))


def test_the_manual_maps_every_result_to_functions_that_exist():
    page = (CASES.parent / "docs" / "reference/paper.md").read_text(encoding="utf-8")
    results = ["Definition 1", "Definition 2", "Definition 3", "Theorem 1", "Theorem 2", "Theorem 3", "Lemma 1"]
    for result in (*results, "Corollary 1", "Corollary 2", "Proposition 1"):
        assert re.search(rf"^\| {result}\b.*`[\w/]+\.py:[\w.]+`", page, re.MULTILINE), result
    for path, name in re.findall(r"`([\w/]+)\.py:([\w.]+)`", page):
        assert attrgetter(name)(import_module(f"ddcbc_verify.{path.replace('/', '.')}"))
