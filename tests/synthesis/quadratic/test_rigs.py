"""Rigs from their logs: the measured ones, and random ones whose exported controller runs on the true plant."""

import numpy as np
import pytest
from random_rigs import Rig

from ddcbc_verify import load_case, safety_filter, synthesise
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.outputs.code import listing_of
from ddcbc_verify.synthesis.piecewise_search import search_pieces
from ddcbc_verify.synthesis.proposals import Goal
from ddcbc_verify.synthesis.quadratic.method import utilisation


@pytest.mark.parametrize(
    "name",
    [
        "rigs/buck",
        "rigs/heater",
        "rigs/positioner",
        "rigs/room",
        "strength/small_units",
        "peers/trust_dt_order4",
        "peers/trust_dt_two_rooms",
        "peers/trust_dt_dc_motor_stab",
        "peers/fossil_ctrl_lyap_dt",
    ],
)
def test_a_shared_case_is_proved_for_ever_with_pieces_for_the_filter(shared, name):
    goal = Goal(estimate(load_case(shared / "cases" / f"{name}.yaml")))
    claim = search_pieces(goal).proof.claim
    assert (claim.horizon, claim.keeps_domain, goal.failures) == ("infinite", True, [])
    assert claim.is_open(goal.problem, claim.pieces[-1])
    assert claim.pieces[0][0] in claim.pieces[-1]


def test_the_positioner_is_covered_in_single_precision(shared):
    result = synthesise(shared / "cases" / "rigs" / "positioner.yaml")
    assert listing_of(result, "single").coverage.fits


@pytest.mark.parametrize("seed", [1, 12, 14, 22])
def test_the_true_plant_keeps_its_limits_under_bursts_and_reckless_requests(seed):
    rig = Rig(seed, loudness=4)
    result = synthesise(rig.case())
    assert (result.verdict, result.horizon) == ("proved", "infinite")
    guard, reached = safety_filter(result), []
    for calm, side in ((1, 0), (40, 0), (1, 3), (25, -3)):
        wanted = rig.offsets[rig.count :] + side * rig.units[rig.count :]
        guard.reset()
        reached.append(rig.farthest((lambda y, u=wanted: guard(y, u)) if side else guard.step, 150, calm))
    assert (np.max(reached, axis=0) <= [1, 1 + 1e-9]).all()
    # The filter leaves real freedom: without noise, a request takes the plant well beyond its start.
    rig.bound = 0 * rig.bound
    guard.reset()
    assert rig.farthest(lambda y: guard(y, wanted), 150, 1)[0] > 2 * rig.width


def test_a_start_from_which_the_true_plant_escapes_is_not_proved():
    rig = Rig(30, loudness=30)
    case = rig.case(width=0.99)
    # The first input cannot depend on the start, and whatever it is, the first step escapes from one end.
    assert rig.order == 1 < rig.delay
    assert 0.99 * rig.own.item() + rig.bound.item() > 1
    goal = Goal(estimate(case), quick=True)
    assert search_pieces(goal).proof is None
    assert utilisation(goal.estimate) > 1


def test_utilisation_grows_with_the_noise_and_ignores_the_units():
    quiet, loud, other_units = Rig(14), Rig(14, loudness=4), Rig(14, loudness=4)
    other_units.units, other_units.offsets = loud.units * [1e5, 1e-4], 0 * loud.offsets
    shares = [utilisation(estimate(rig.case())) for rig in (quiet, loud, other_units)]
    assert shares[0] < 0.8 * shares[1] < 1
    assert shares[2] == pytest.approx(shares[1], rel=0.03)
