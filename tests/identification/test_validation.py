import numpy as np
import pytest
from case_files import refused
from made_logs import case_of, outputs_only, run
from scipy.stats import chi2

from ddcbc_verify.identification import validation
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.identification.explanation import running_mean

pytestmark = pytest.mark.filterwarnings("error")


def figures(rows, **keys):
    case = case_of(rows, **{"noise": 1} | keys)
    return validation.residual_figures(case.problem, case.log)


@pytest.mark.parametrize("memory", [1, 2.5, 1000])
def test_the_running_mean_equals_its_recursion(memory):
    random = np.random.default_rng(0)
    values, follows, means = random.uniform(size=300), random.uniform(size=300) > 0.02, [0]
    for value, goes_on in zip(values, follows, strict=True):
        means.append((1 - 1 / memory) * means[-1] * goes_on + value / memory)
    assert running_mean(values, follows, memory) == pytest.approx(means[1:], rel=1e-12)


def test_white_noise_is_seldom_called_anything_else():
    states = [state for seed in range(25) for state in figures(run(200, noise=0.01, seed=seed))]
    assert sum(not state.white for state in states) <= 2
    assert sum(state.input_correlation.significant for state in states) <= 2
    assert np.mean([state.held_back_rms for state in states]) == pytest.approx(0.01 / np.sqrt(3), rel=0.05)


def test_the_chance_is_that_of_ljung_and_box():
    case = case_of(run(500, noise=0.01), noise=1)
    misses = validation.residuals(case.problem, case.log)[:, 0]
    misses, n = misses - misses.mean(), len(misses)
    statistic = n * (n + 2) * sum((misses[k:] @ misses[:-k] / (misses @ misses)) ** 2 / (n - k) for k in range(1, 21))
    assert figures(run(500, noise=0.01))[0].ljung_box == pytest.approx(chi2.sf(statistic, 20), abs=0.005)


def test_a_hidden_state_colours_the_residual_and_a_delay_ties_it_to_the_input():
    assert figures(outputs_only(), states=["y"])[0].white is False
    assert figures(outputs_only(), states=["y"], past={"y": 1})[0].white
    link = figures(outputs_only(poles=(0.5, 0), delay=3), states=["y"])[0].input_correlation
    assert (link.name, link.lag, link.significant, link.value > 0.9) == ("u", 3, True, True)


def test_held_back_steps_are_not_fitted():
    rows = run(100, noise=1e-4)
    rows[71:, 0] *= 2
    case = case_of(rows, noise=1)
    tested = validation.held_back(case.problem, case.log)
    assert tested.first == 70
    assert tested.predicted[:, 0] == pytest.approx(rows[70:-1] @ [0.9, 0.2, 0], abs=1e-3)


def test_a_log_without_noise_is_not_judged():
    assert {(state.rms, state.white, state.autocorrelation) for state in figures(run())} == {(0, None, None)}


@pytest.mark.parametrize("bound", [{"noise": 0.002}, {"rms": {"log": 0.001, "running": 0.002, "memory": 5}}])
@pytest.mark.parametrize(
    ("plant", "given", "needed"),
    [
        ({}, {}, "y: 1"),
        ({"poles": (0.5, 0), "delay": 3}, {}, "u: 3"),
        ({"delay": 2}, {"past": {"y": 1, "u": 1}}, "y: 1, u: 2"),
    ],
)
def test_a_refusal_names_the_missing_past_values(plant, given, needed, bound):
    with refused(f"with 'past: {{{needed}}}', the residual of y is \\d+ times smaller"):
        estimate(case_of(outputs_only(**plant), states=["y"], **given, **bound))


def test_past_values_are_not_blamed_for_plain_noise():
    with refused("A term or lag may be missing, the noise larger"):
        estimate(case_of(run(300, noise=0.01), noise=0.005))
