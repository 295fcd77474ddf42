"""What `audit --case` makes of a proof that misquotes its log."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from made_logs import case_of, run
from piecewise import sample_case, sample_proof, sample_result

from ddcbc_verify.api.auditing import audit
from ddcbc_verify.core.errors import Untrusted
from ddcbc_verify.core.numbers import exact
from ddcbc_verify.core.problem import Excerpt
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.identification.explanation import Misfit, first_misfit
from ddcbc_verify.outputs.certificates import seal
from ddcbc_verify.verification.binding import held_to_case, require_same_problem

HAIR = Fraction(1, 10**30)


def quoting(problem, *excerpts):
    return replace(problem, data=replace(problem.data, excerpts=excerpts))


def moved(matrix, i, j, by):
    return tuple(tuple(entry + by * ((a, b) == (i, j)) for b, entry in enumerate(row)) for a, row in enumerate(matrix))


def true_sums(case):
    table = np.hstack([case.log.points, case.log.successors[:, :1]])
    lines = np.array([[exact(value) for value in line] for line in table], dtype=object)
    return tuple(map(tuple, lines.T @ lines))


@pytest.mark.parametrize("name", ["rms", "disturbed", "sampled"])
def test_an_honest_certificate_is_for_its_case(name, tmp_path):
    (tmp_path / "a.cert.json").write_bytes(seal(sample_result(name)).content)
    assert audit(tmp_path / "a.cert.json", case=sample_case(name)).verdict == "proved"


@pytest.mark.parametrize("by", [HAIR, Fraction(1, 100), Fraction(10**400)])
@pytest.mark.parametrize("column", [0, 2, 3])
def test_a_sample_must_be_a_step_to_its_last_digit(column, by):
    problem = sample_proof("disturbed").problem
    forged = Excerpt(moved(problem.data.excerpts[0].samples, 1, column, by))
    with pytest.raises(Untrusted, match=r"excerpts\[0\].samples\[1\] is not a step"):
        require_same_problem(quoting(problem, forged), sample_case("disturbed"))


def test_a_sample_cannot_be_put_together_from_two_steps_or_cut_short():
    problem = sample_proof("disturbed").problem
    first, second, *_ = problem.data.excerpts[0].samples
    for sample in (first[:-1] + second[-1:], first[1:], ()):
        with pytest.raises(Untrusted, match="is not a step"):
            require_same_problem(quoting(problem, Excerpt((sample,))), sample_case("disturbed"))


def test_the_true_sums_pass_and_any_more_do_not():
    case = case_of(run(noise=0.01), rms={"log": 0.01, "running": 0.01, "memory": 5})
    sums = true_sums(case)
    require_same_problem(quoting(case.problem, Excerpt(sums=sums), Excerpt()), case)
    forgeries = [moved(sums, 3, 3, HAIR), moved(sums, 0, 0, HAIR), moved(sums, 0, 1, -HAIR), sums[1:]]
    for forged in forgeries:
        with pytest.raises(Untrusted, match=r"excerpts\[0\].sums is not below"):
            require_same_problem(quoting(case.problem, Excerpt(sums=forged), Excerpt()), case)
    with pytest.raises(Untrusted, match="one entry for each state"):
        require_same_problem(quoting(case.problem, Excerpt(sums=sums)), case)


@pytest.mark.parametrize("origin", [0, 1e6])
def test_our_sums_are_below_the_true_ones_by_little(origin):
    case = case_of(run(noise=0.01) + origin, rms={"log": 10, "running": 10, "memory": 5})
    found = estimate(case)
    ours, true = (np.array(sums, dtype=object) for sums in (found.problem.data.excerpts[0].sums, true_sums(case)))
    for v in [*np.eye(4, dtype=int).tolist(), [*found.fits[0].nominal, -1]]:
        v = np.array(v, dtype=object)
        assert 0.9999 < (v @ ours @ v) / (v @ true @ v) < 1


@pytest.mark.parametrize(("name", "bound"), [("rms", "'rms."), ("disturbed", "the noise bound")])
def test_the_plant_must_explain_the_steps_that_are_not_quoted(name, bound):
    case, result = sample_case(name), sample_result(name)
    successors = case.log.successors.copy()
    successors[17] += 0.5
    with pytest.raises(Untrusted, match=f"does not explain the step at .* within {bound}"):
        held_to_case(result, replace(case, log=replace(case.log, successors=successors)))


@pytest.mark.parametrize(
    ("log", "running", "broken"),
    [
        ("0.1", "0.075", None),
        ("0.1", "0.07499999999999999999", "rms.running"),
        ("0.09999999999999999999", "1", "rms.log"),
    ],
)
def test_the_rms_bounds_are_decided_exactly_and_the_running_mean_restarts(log, running, broken):
    """Each run is one step that misses by 0.1, and with a memory of 16/9 that is a running rms of 0.075."""
    runs = [np.array([[x, 0], [x + 0.1, 0]]).round(1) for x in (1.0, 2.0, 3.0)]
    rms = {"log": log, "running": running, "memory": "16/9"}
    case = case_of(runs, states=["x"], parameters=["a"], equations={"x": "a*x"}, rms=rms)
    found = first_misfit(case.problem, case.log, [(Fraction(1),)])
    assert (found and found.bound) == broken


def test_a_plant_must_keep_the_bounds_of_its_parameters():
    case = case_of(run(), states=["x"], inputs=["v", "u"], parameters={"a": [0, 1]}, equations={"x": "a*x"}, noise=9)
    assert first_misfit(case.problem, case.log, [(Fraction(1),)]) is None
    assert first_misfit(case.problem, case.log, [(1 + HAIR,)]) == Misfit(0, "parameters")
