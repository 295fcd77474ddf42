"""A picture that misleads is a fault, so what is drawn is compared with the sets themselves."""

from fractions import Fraction

import numpy as np
import pytest
from matplotlib.path import Path
from proofs import changed, matrix, noisy_data, off_centre, region, sparse, vector
from sample_results import breach, chain, checked, with_problem

from ddcbc_verify.checker.ellipsoid.counterexamples import confirm_level
from ddcbc_verify.core.sets import Halfspace
from ddcbc_verify.core.verdict import Obligation
from ddcbc_verify.numerics.closed_loop import ClosedLoop
from ddcbc_verify.outputs.report.ellipsoid.margins import bound_after, step_margin
from ddcbc_verify.outputs.report.ellipsoid.scene import Scene
from ddcbc_verify.outputs.report.ellipsoid.shadows import Solid
from ddcbc_verify.outputs.report.ellipsoid.views import lines, planes


def scene_of(result):
    return Scene(result, result.problem, None)


def labels(view):
    return [axis.label for axis in view.axes]


def area(corners):
    x, y = (corners - corners.mean(axis=0)).T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_the_shadow_of_a_cut_cube_is_exact_in_any_unit(scale):
    """With z ≥ 0.5, x + y + z ≤ 2 cuts a triangle of area 1/8 off the unit square."""
    cut = Halfspace(((0, 1 / Fraction(scale)), *sparse("1:1 2:1")), Fraction(2))
    solid = Solid(region(f"0 {scale}; 0 1; 0.5 *", cut), np.zeros(3), np.array([scale, 1, 1]))
    assert area(solid.outline(np.eye(3)[:2])) == pytest.approx(7 / 8 * scale, rel=1e-3)
    np.testing.assert_allclose(solid.span(np.eye(3)[2]), [0.5, 2], atol=1e-4)


def test_the_slanted_shadow_of_a_cube_is_a_hexagon():
    solid = Solid(region("0 1; 0 1; 0 1"), np.zeros(3), np.ones(3))
    assert area(solid.outline(np.array([[1.0, 0, 1], [0, 1, 1]]))) == pytest.approx(3)


def test_of_many_states_the_closest_limit_of_each_kind_is_shown():
    scene = scene_of(chain(200))
    assert [labels(view)[0] for view in lines(scene)[:3]] == ["x200", "u", "weighted sum of 200 variables"]
    assert [view.subject.kind for view in planes(scene)] == ["state", "input", "unsafe", "state", "state", "state"]


def test_no_unsafe_set_is_drawn_over_a_level_set_that_avoids_it():
    """Each of x1 … x4 alone reaches 0.6 below gamma; all four together do not."""
    scene = scene_of(chain(4))
    ball = np.random.default_rng(0).normal(size=(5000, 5))
    points = ball / np.linalg.norm(ball, axis=1, keepdims=True) @ scene.factor.T
    drawn = [(view, unsafe) for view in planes(scene) for unsafe in view.unsafe_sets(scene)]
    assert drawn
    for view, unsafe in drawn:
        assert not Path(scene.solid(unsafe).outline(view.forms)).contains_points(points @ view.forms.T).any()


def test_the_limit_that_a_run_breaks_comes_first():
    scene = scene_of(breach())
    assert labels(lines(scene)[0]) == ["x5"]
    assert "x5" in labels(planes(scene)[0])


def test_one_view_shows_a_start_outside_the_level_set_that_every_pair_hides():
    result = changed(chain(2), "claim.eta", Fraction("0.1"))
    result = with_problem(result, initial_set=region("0 0.2; 0 0.2; 0 0.2"))
    found = confirm_level(result.problem, result.claim, "initial", vector("0.2 0.2 0.2"))
    scene = scene_of(changed(result, "obligations", (Obligation("initial", "refuted", "", (), found),)))
    assert "x1 + x2 + u" in [labels(view)[0] for view in planes(scene)]


def test_a_distant_limit_does_not_shrink_the_level_set_to_a_dot():
    scene = scene_of(with_problem(checked(noisy_data()), state_set=region("-1e9 2; * *")))
    low, high = scene.window(scene.variable(0), [], None, scene.logged)
    assert -1.5 < low < -1
    assert 2 < high < 2.5


def test_without_a_level_set_the_limits_frame_the_picture():
    scene = scene_of(changed(checked(noisy_data()), "claim", None))
    assert scene.window(scene.variable(1), [], None, scene.logged) == pytest.approx((-2.28, 2.28))


@pytest.mark.parametrize("states", [3, 12])
def test_at_rest_all_the_noise_counts_against_the_step_margin(states):
    assert step_margin(ClosedLoop.of(chain(states)), np.zeros(states + 1)) == pytest.approx(0.01 - states * 0.001**2)


def test_the_step_margin_takes_the_worst_noise():
    loop = ClosedLoop.of(changed(checked(noisy_data()), "claim.K", matrix("0 0")))
    np.testing.assert_allclose(step_margin(loop, np.array([[0.8, 0], [-0.8, 0]])), 0.6 * 0.64 + 0.01 - 0.41**2)


@pytest.mark.parametrize("rate", ["0", "0.6", "1", "1.1"])
def test_the_bound_follows_its_recurrence(rate):
    claim = changed(off_centre().claim, "rate", Fraction(rate))
    bound = claim.eta
    for step in range(20):
        assert bound_after(claim, step) == pytest.approx(float(bound))
        bound = claim.rate * bound + claim.c
