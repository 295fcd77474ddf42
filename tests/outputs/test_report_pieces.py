"""The pictures of a claim of pieces, compared with the sets themselves."""

import html
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from piecewise import polynomial, sample_case, sample_result
from sample_results import network, stated

from ddcbc_verify import plot, report
from ddcbc_verify.core.result import Trajectory
from ddcbc_verify.outputs.report.outlines import shadow
from ddcbc_verify.outputs.report.pictures import draw
from ddcbc_verify.outputs.report.survey import Survey
from ddcbc_verify.verification.results import blank_result

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def picture(result, kind, log=None):
    with np.errstate(all="ignore"):
        return draw(Survey(result, result.problem, log), kind)


def area(path):
    return sum(ring[:-1, 0] @ ring[1:, 1] - ring[1:, 0] @ ring[:-1, 1] for ring in path.to_polygons()) / 2


def patches(axes, label):
    return [patch.get_path() for patch in axes.patches if patch.get_label() == label]


@pytest.mark.parametrize(
    ("faces", "expected", "error"),
    [
        (["-x", "-y", "x + y - 1"], 0.5, 1e-9),
        (["x^2 + 4*y^2 - 1", "-x"], np.pi / 4, 0.01),
        (["(x - z)^2 + y^2 + z^2 - 1"], np.pi * 2**0.5, 0.01),
        (["(x - z)^2 + y^2 - 1", "-z", "z - 1"], np.pi + 2, 0.01),
        (["x^2 + y^2 - 4", "1 - x^2 - y^2"], 3 * np.pi, 0.01),
        (["x^4 + y^4 + z^4 - 1"], 3.708, 0.03),
    ],
)
def test_a_shadow_has_the_area_of_the_projection(faces, expected, error):
    polynomials = [polynomial(sample_case("reach").problem, face, ("z",)) for face in faces]
    with np.errstate(all="ignore"):
        found = shadow(polynomials, "xy", {"x": (0.5, 3), "y": (0, 2.5), "z": (0, 1)})
    assert abs(area(found.path)) == pytest.approx(expected, rel=error)
    assert found.sliced == ("z^4" in faces[0])


@pytest.mark.parametrize("name", ["rms", "nonlinear", "squares", "sampled", "memory"])
def test_the_drawn_pieces_hold_the_drawn_runs(name):
    for axes in plot(stated(name)).axes:
        points = np.vstack([line.get_xydata() for line in axes.lines if line.get_label().startswith("simulation")])
        assert np.any([path.contains_points(points) for path in patches(axes, "pieces")], axis=0).all()


def test_each_piece_and_each_curved_set_is_drawn():
    (axes,) = plot(stated("chain")).axes
    assert [area(path) for path in patches(axes, "pieces")][1] == pytest.approx(0.7 * 1.4)
    assert abs(area(patches(axes, "unsafe set")[1])) == pytest.approx(np.pi / 4, rel=0.01)
    assert len(patches(axes, "outside the domain")) == 4


def test_a_page_has_the_guarantee_the_faces_and_the_evidence_of_the_log():
    page = html.unescape(report(stated("rms"), case=sample_case("rms")))
    assert {"sets", "trajectories", "bound", "fit", "coverage"} <= set(re.findall(r'<figure id="(\w+)"', page))
    assert "piece 2: y^2 + u^2 + 0.2*y(-1)^2 + 0.05*u(-1)^2 ≤ 0.025" in page
    assert "The residuals pass for white noise." in page
    assert not re.search(r"\b(nan|inf)\b", page)


def test_a_slow_drift_shows_in_the_residuals():
    log = sample_case("rms").log
    drifting = replace(log, successors=log.successors + 0.02 * np.sin(np.arange(len(log)) / 20)[:, None])
    assert "of y are not white" in picture(stated("rms"), "fit", drifting).caption


def test_the_reach_beyond_the_log_is_measured():
    log = sample_case("disturbed").log
    narrow = replace(log, points=np.linspace([20.5, 0, 0], [21.5, 1, 10], len(log)))
    assert "in 1 of 3 variables, furthest in T, by 50 %" in picture(stated("disturbed"), "coverage", narrow).caption


def test_a_network_shows_the_subsystem_that_is_closest_to_its_limit():
    result = network(300)
    first = plot(result).axes[0]
    assert (first.get_xlabel(), first.get_ylabel()) == ("a7", "w7")
    assert abs(area(*patches(first, "pieces"))) == pytest.approx(np.pi, rel=0.01)
    assert "a7 may come closest, at 83 % of the way. The median is 33 %" in picture(result, "limits").caption


@pytest.mark.parametrize("name", ["disturbed", "flow"])
def test_a_run_is_drawn_without_a_claim(name):
    known = blank_result(sample_case(name))
    run = Trajectory(tuple((Fraction(k),) * known.problem.size for k in (20, 30)), "too far", known.problem.noise, None)
    page = report(replace(known, verdict="refuted", trajectory=run))
    assert re.findall(r'<figure id="(\w+)"', page) == ["sets", "trajectories"]
    assert page.count("run that breaks a limit</text>") == 2


def test_the_filter_holds_the_state_against_an_input_that_would_break_its_limit():
    drawn = picture(sample_result("saturated"), "filter")
    state, applied = (axes.lines[0].get_ydata() for axes in drawn.figure.axes[:2])
    assert 0.85 < state.max() <= 0.92
    assert applied[0] > 0.98 > 0 > applied[20], "the wanted 1 passes at first, and is overruled near the limit"
    assert "99 % of the range of u free" in drawn.caption


def test_without_an_open_piece_there_is_no_filter_to_show():
    assert picture(stated("disturbed"), "filter") is None


def test_a_piece_that_changes_with_the_clock_has_its_own_range_and_not_that_of_the_limits():
    result = stated("sampled")
    assert Survey(result, result.problem, None).ranges[:, 0] == pytest.approx([-(0.3**0.5), 0.3**0.5], rel=1e-3)
