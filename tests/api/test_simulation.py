import csv
import io
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from piecewise import SAMPLES
from proofs import PROOFS, changed, expressions, finite_horizon, matrix, model_only, noisy_data, off_centre
from sample_results import checked, stated, with_problem

from ddcbc_verify.api.simulation import simulate
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.result import Result


@pytest.mark.parametrize("name", PROOFS)
def test_a_proved_loop_starts_in_the_initial_set_and_keeps_under_its_bound(name):
    result = checked(PROOFS[name]())
    simulation, claim = simulate(result, runs=40), result.claim
    starts = [[Fraction(repr(value)) for value in point] for point in simulation.points[:, 0].tolist()]
    assert all(map(result.problem.start_set(claim.center).contains, starts))
    assert simulation.safe.all()
    assert (simulation.barrier[:, 1:] <= float(claim.rate) * simulation.barrier[:, :-1] + float(claim.c)).all()


def test_the_input_follows_the_state_by_one_step():
    simulation = simulate(checked(model_only()), steps=2, runs=1, start={"x": 0.4, "u": 0.1})
    np.testing.assert_allclose(simulation.points, [[[0.4, 0.1], [0.225, -0.04], [0.1025, -0.0225]]])
    assert simulation.barrier[0, 0] == pytest.approx(0.17)


def test_without_a_model_the_noise_fills_its_bound_around_the_plant_of_the_witness():
    simulation = simulate(checked(noisy_data()), steps=200)
    noise = simulation.points[:, 1:, 0] - simulation.points[:, :-1] @ [0.5, 0.25]
    assert -0.01 <= noise.min() < -0.0099
    assert 0.0099 < noise.max() <= 0.01
    assert "on one plant that explains the log: no run broke a limit" in simulation.summary()


def test_the_seed_decides_the_runs():
    first, again, other = (simulate(checked(off_centre()), seed=seed).to_csv() for seed in (1, 1, 2))
    assert first == again != other


def test_a_finite_horizon_is_the_default_length():
    assert simulate(checked(finite_horizon())).points.shape == (10, 8, 2)


def test_variables_left_out_of_start_are_drawn():
    starts = simulate(checked(off_centre()), steps=0, start={"p": 10.6}).points[:, 0]
    assert (starts[:, 0] == 10.6).all()
    assert len(set(starts[:, 1])) > 1
    assert (starts[:, 1] <= -5.1).all(), "p + q ≤ 5.5 still holds"


@pytest.mark.parametrize(("start", "safe"), [({"x": 1.4}, True), ({"x": 1.5}, False), ({"u": -2.1}, False)])
def test_safe_means_within_every_limit(start, safe):
    assert simulate(checked(model_only()), steps=0, runs=1, start=start).safe.item() is safe


@pytest.mark.filterwarnings("error")
def test_a_run_that_overflows_is_unsafe_and_quiet():
    result = with_problem(checked(model_only()), model=expressions("10*x^2"))
    simulation = simulate(result, runs=1, start={"x": 0.3})
    assert np.isnan(simulation.points[0, -1]).all()
    assert not simulation.safe[0, -1]
    assert "1 run broke a limit, the first at step 2" in simulation.summary()


def test_a_term_that_nothing_uses_may_be_undefined():
    result = with_problem(checked(model_only()), dictionary=expressions("log(x - 5)"))
    assert simulate(changed(result, "claim.K", matrix("-0.1 0 0"))).safe.all()


def test_csv_holds_every_digit_under_distinct_headings():
    simulation = simulate(with_problem(checked(noisy_data()), states=("B",), inputs=("step",)), steps=3, runs=2)
    header, *rows = csv.reader(io.StringIO(simulation.to_csv()))
    assert header == ["run", "step_", "B", "step", "B_", "safe"]
    assert [row[:2] for row in rows[3:5]] == [["1", "3"], ["2", "0"]]
    assert (np.array(rows, float)[:, 2:4] == simulation.points.reshape(-1, 2)).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": -1}, "steps must be a whole number of at least 0"),
        ({"runs": 0}, "runs must be a whole number of at least 1"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"runs": 10**9}, "would pass the limit"),
        ({"start": {"P": 10}}, "unknown variable 'P'; did you mean 'p'"),
        ({"start": {"p": "nan"}}, "p must be a finite number"),
        ({"start": [10, -5, 2]}, "start must map names to values"),
        ({"start": {"p": 11}}, "no point of the initial set is left"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InvalidInput, match=cause):
        simulate(checked(off_centre()), **options)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (Result("plant", "undecided", ""), "has no controller"),
        (replace(checked(noisy_data()), witness=None), "has no model"),
        (changed(checked(noisy_data()), "witness.step.data.plant", matrix("1")), "has no model"),
        (changed(checked(noisy_data()), "claim.K", matrix("1e400 0")), "too large for double precision"),
    ],
)
def test_a_result_without_a_loop_is_refused(result, cause):
    with pytest.raises(InvalidInput, match=cause):
        simulate(result)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_loop_of_pieces_stays_in_them(name):
    simulation = simulate(stated(name), steps=40, runs=20)
    covered = simulation.barrier if simulation.ended is None else simulation.barrier[~simulation.ended]
    assert simulation.safe.all()
    assert covered.max() <= 1e-12


def test_in_continuous_time_the_table_has_times_between_the_samples():
    header, *rows = csv.reader(io.StringIO(simulate(stated("sampled"), steps=1, runs=1, start={"x": 0.5}).to_csv()))
    assert header[:4] == ["run", "time", "x", "u"]
    assert [row[1] for row in rows] == ["0.0", "0.02", "0.04", "0.06", "0.08", "0.1"]
    assert [row[3] == "-1.5" for row in rows] == [True] * 5 + [False]


def test_the_rows_of_a_run_stop_where_it_leaves_the_domain():
    simulation = simulate(stated("chain"), runs=1, start={"x": 0.05})
    assert simulation.to_csv().splitlines()[-1].startswith("1,10,3.0")
    assert "1 run left the domain" in simulation.summary()


@pytest.mark.parametrize(("name", "cause"), [("heat", "the law sets heat"), ("outside", "is a disturbance")])
def test_a_start_that_would_be_ignored_is_refused(name, cause):
    with pytest.raises(InvalidInput, match=cause):
        simulate(stated("disturbed"), start={name: 1})
