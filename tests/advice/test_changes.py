"""The changes to a case that are offered."""

import math
import re
from dataclasses import replace
from fractions import Fraction

import pytest
from searching import simulated

from ddcbc_verify import build_case, synthesise
from ddcbc_verify.advice import changes as advice
from ddcbc_verify.advice.trials import Trials
from ddcbc_verify.identification.diagnosis import least_bounds
from ddcbc_verify.prover.plant_set import admitted_by

FOR_EVER = {"require": {"horizon": "infinite"}}


def test_less_noise_is_advised_only_down_to_what_the_log_allows(all_trials):
    case = simulated({"x": "0.9*x + 0.1*u"}, ["u"], [], {"x": 1}, {"u": 1}, {"x": 0.1}, noise=0.01, **FOR_EVER)
    result = synthesise(replace(case, problem=replace(case.problem, noise=(Fraction(3, 10),))))
    (bound,) = re.findall(r"less noise.*\{x: ([\d.]+)\}", "\n".join(result.advice))
    assert 0.009 < float(bound) < 0.3


@pytest.mark.parametrize(("noise", "offered"), [("0.01", False), ("0.0125", True), ("0.02", True), ("0.3", True)])
def test_each_noise_bound_on_offer_keeps_a_fifth_above_the_least_that_fits(noise, offered):
    case = simulated({"x": "0.9*x + 0.1*u"}, ["u"], [], {"x": 1}, {"u": 1}, {"x": 0.1}, noise=0.01)
    case = replace(case, problem=replace(case.problem, noise=(Fraction(noise),)))
    admitted = admitted_by(case)
    (least,) = least_bounds(admitted.identified.regression)
    changes = list(advice._less_noise(case))
    assert bool(changes) == offered
    for change in changes:
        assert 1.2 * least <= change.case.problem.noise[0] < Fraction(noise)
        assert "a later step may be worse" in change.detail


def test_a_period_that_is_too_long_is_left_to_synthesis():
    sets = {"state": {"x": [-1, 1]}, "input": {"u": [-9, 9]}, "initial": {"x": [-0.2, 0.2]}}
    keys = {"states": ["x"], "inputs": ["u"], "time": "continuous", "model": {"x": "2*x + u"}, "noise": 0.1}
    case = build_case(**keys, sets=sets, period=4, **FOR_EVER)
    (change,) = advice._free_period(case)
    trials = Trials(case, math.inf, lambda _: None)
    assert (trials.proves("it as it is", case), trials.proves(change.name, change.case)) == (False, True)


@pytest.mark.parametrize(("method", "tried"), [("invariant", True), ("lmi", False)])
def test_a_refuted_case_is_offered_changes_only_for_its_own_method(method, tried, all_trials):
    keys = {"synthesis": {"method": method}, "noise": 0.001, **FOR_EVER}
    result = synthesise(simulated({"x": "3*x + 0.1*u"}, ["u"], [], {"x": 1}, {"u": 1}, {"x": 0.9}, **keys))
    assert result.verdict == "refuted"
    assert any(line.startswith("Tried") for line in result.advice) == tried
