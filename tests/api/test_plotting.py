import io
from dataclasses import replace

import numpy as np
import pytest
from proofs import finite_horizon, noisy_data, off_centre
from sample_results import breach, checked, refuted_step

from ddcbc_verify.api.plotting import plot
from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.result import Result


def curve(axes, label):
    return next(line.get_xydata() for line in axes.lines if line.get_label().startswith(label))


def log_of(points):
    origins = np.zeros((len(points), 2), int)
    return Log(points, points[:, :1], points[:, 1:], ("log.csv",), origins, np.zeros(len(points), bool))


@pytest.mark.parametrize("kind", ["sets", "trajectories", "step", "bound"])
def test_a_figure_can_be_saved_and_is_unknown_to_pyplot(kind):
    figure, picture = plot(checked(noisy_data()), kind), io.BytesIO()
    figure.savefig(picture, format="png", dpi=30)
    assert picture.getvalue().startswith(b"\x89PNG")
    assert figure.canvas.manager is None


@pytest.mark.parametrize(("label", "level"), [("B = gamma", 1), ("B = eta", 0.4)])
def test_the_ellipses_are_level_sets(label, level):
    p, q = (curve(plot(checked(off_centre())).axes[0], label) - [10, -5]).T
    np.testing.assert_allclose(2 * p * p + p * q + q * q, level)


def test_the_bound_ends_at_the_horizon():
    bound = curve(plot(checked(finite_horizon()), "bound").axes[0], "proved bound")
    np.testing.assert_allclose(bound, [(k, 0.26 + 0.1 * k) for k in range(8)])


@pytest.mark.parametrize("kind", ["sets", "step"])
def test_the_counterexample_is_marked(kind):
    assert curve(plot(refuted_step(), kind).axes[0], "counterexample").tolist() == [[0.8, 0.4]]


def test_the_heat_map_is_red_only_where_the_step_fails():
    def lowest_level(result):
        return plot(result, "step").axes[0].collections[0].levels[0]

    assert lowest_level(refuted_step()) < 0 <= lowest_level(checked(noisy_data()))


def test_a_long_log_is_thinned_evenly():
    points = np.linspace([-1, -1], [1, 1], 100_000)
    drawn = curve(plot(checked(noisy_data()), log=log_of(points)).axes[0], "logged steps")
    assert 400 < len(drawn) <= 500
    assert np.ptp(drawn) > 1.99


@pytest.mark.parametrize(
    ("result", "options", "cause"),
    [
        (checked(noisy_data()), {"kind": "heat"}, "choose from sets, trajectories, step, bound"),
        (checked(noisy_data()), {"log": log_of(np.zeros((5, 3)))}, "the log has 3 variables, but the result has 2"),
        (replace(breach(), trajectory=None), {"kind": "trajectories"}, "nothing to show in a 'trajectories' plot"),
        (Result("plant", "invalid", ""), {}, "nothing to show in a 'sets' plot"),
    ],
)
def test_what_cannot_be_plotted_is_refused(result, options, cause):
    with pytest.raises(InvalidInput, match=cause):
        plot(result, **options)
