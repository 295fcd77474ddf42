"""Advice on a case that takes a hidden state, a delay or too short a step for noise."""

import re

import numpy as np
import pytest
import rig_logs
import yaml

from ddcbc_verify import InvalidInput, build_case, synthesise

SETS = {"state": {"y": [-1, 1]}, "input": {"u": [-1, 1]}, "initial": {"y": [-0.1, 0.1]}}


def keys_of(log, **keys):
    data = log(np.random.default_rng(0), 400)
    return {"states": ["y"], "inputs": ["u"], "data": data, "sets": SETS, "require": {"horizon": "infinite"}, **keys}


@pytest.mark.parametrize("bound", [{}, {"noise": 0.01}, {"rms": {"log": 0.01, "running": 0.02, "memory": 10}}])
@pytest.mark.parametrize(("log", "past"), [(rig_logs.resonant, "{y: 1}"), (rig_logs.dead_time, "{u: 3}")])
def test_a_refusal_names_the_missing_past_and_offers_no_bound_that_would_hide_it(log, past, bound):
    with pytest.raises(InvalidInput, match=re.escape(f"'past: {past}'")) as refusal:
        synthesise(build_case(**keys_of(log, **bound)))
    assert "try " not in str(refusal.value)


@pytest.mark.parametrize(
    ("bound", "verdict"),
    [({"noise": 0.63}, "undecided"), ({"rms": {"log": 0.25, "running": 0.6, "memory": 10}}, "refuted")],
)
def test_a_bound_that_hides_a_state_gets_keys_with_which_the_case_is_proved(bound, verdict, all_trials):
    result = synthesise(build_case(**keys_of(rig_logs.resonant, **bound)))
    assert result.verdict == verdict
    assert "'past: {y: 1}'" in result.advice[0]
    assert not any("limits" in line for line in result.advice)
    (keys,) = re.findall(r"Tried, and proved safe for ever, with (.*?\})\. ", "\n".join(result.advice))
    assert synthesise(build_case(**keys_of(rig_logs.resonant, **yaml.safe_load(f"{{{keys}}}")))).horizon == "infinite"


def test_a_case_with_the_right_past_is_not_told_to_change_it():
    rms = {"log": 0.01, "running": 0.02, "memory": 10}
    result = synthesise(build_case(**keys_of(rig_logs.resonant, past={"y": 1}, rms=rms)))
    assert (result.horizon, result.advice) == ("infinite", ())
