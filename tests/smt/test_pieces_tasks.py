"""Z3 alone on each task and setting of format 2. Each claim is true with no room at `e` = 0, and false beyond."""

from dataclasses import replace
from fractions import Fraction as F

import pytest
from by_hand import HAIR, at_most, by_hand, by_ranges, refuting, using
from piecewise import box
from solvers import failure

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import Conclude, Cut, Derivation, Fit, Loosen, Product
from ddcbc_verify.core.equations import Parameter
from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.core.problem import Data, Excerpt, Rms

UNIT = {"x": [-1, 1]}
DRIVEN = {"inputs": ["u"], "model": ["u"]}
SAMPLED = {**DRIVEN, "time": "continuous", "period": 0.5}
HELD = {"period": F(1, 2)}
CASES = {}


def case(obligation):
    def register(make):
        CASES[make.__name__] = obligation, make

    return register


def within(limit, name="x"):
    return box(name, f"({limit})")


def logged(proof, fit, **changes):
    """x⁺ = a·x. The fit is taken as given, as it is for `step`."""
    equations = (parse_expression("a*x", ("x", "a")),)
    known = {"data": Data("", 1, excerpts=(Excerpt(),)), "parameters": (Parameter("a"),), "equations": equations}
    problem = replace(proof.problem, model=None, **known, **changes)
    return replace(proof, problem=problem, witness=replace(proof.witness, fits=(fit,)))


@case("state")
def the_state_set_is_open(e):
    return by_hand([within(1 - HAIR + e)], sets={"state": UNIT})


@case("state")
def a_kept_domain_is_closed(e):
    return by_hand([within(1 + e)], sets={"domain": UNIT})


@case("state")
def a_limit_bounds_the_level(e):
    rules = {"state 0": refuting(using("face[1]", "limit"), using("face[0]", "limit"))}
    return by_hand([within("level")], rules, sets={"state": UNIT}, schedule=f"0 1 1 {1 + e} -")


@case("unsafe")
def each_piece_avoids_each_unsafe_set(e):
    return by_hand([within(1), within(2 - HAIR + e)], sets={"unsafe": [{"x": [5, 6]}, {"x": [2, 3]}]})


@case("unsafe")
def the_last_of_many_breaches_counts(e):
    unsafe = [{"x": [low, 20]} for low in range(13, 1, -1)]
    return by_hand([within(2 - HAIR + e)], sets={"unsafe": unsafe})


@case("unsafe")
def a_curved_unsafe_set(e):
    return by_hand([within(2 - HAIR + e)], sets={"unsafe": [{"where": ["x^4 >= 16"]}]})


@case("unsafe")
def an_unsafe_input_is_the_laws(e):
    sets = {"unsafe": [{"u": [2, None]}]}
    return by_hand([within(1)], plant=DRIVEN, sets=sets, law=["x"], rounding=1 - HAIR + e)


@case("reach")
def the_level_has_settled(e):
    rules = {"reach 0": refuting(using("face[1]", "settled"), using("face[0]", "settled"))}
    plant = {"require": {"reach": UNIT}}
    return by_hand([within("level")], rules, plant=plant, schedule=f"4 0.5 0 - {1 + e}", reach=2)


@case("input")
def the_law_leaves_room_for_the_tolerance(e):
    plant = {**DRIVEN, "tolerance": {"u": 0.5}}
    return by_hand([within(1 + e)], plant=plant, sets={"input": {"u": [-2.5, 2.5]}}, law=["2*x"], rounding=1)


@case("input")
def an_open_piece_bounds_its_input(e):
    return by_hand([within(1 + e, "u")], plant=DRIVEN, sets={"input": {"u": [-1, 1]}}, law=["0"])


@case("input")
def the_law_at_a_sample(e):
    piece = within(1 + e) + within(1, "u")
    return by_hand([piece], plant=SAMPLED, sets={"input": {"u": [-1, 1]}}, law=["x"], **HELD)


@case("input")
def the_law_at_the_start(e):
    sets = {"input": {"u": [-1, 1]}, "initial": {"x": [0, str(1 + e)]}}
    return by_hand([within(1) + within(1, "u")], plant=SAMPLED, sets=sets, law=["x"], **HELD)


@case("initial")
def each_initial_set_is_covered(e):
    return by_hand([within(1)], sets={"initial": [UNIT, {"x": [0, str(1 + e)]}]})


@case("initial")
def an_initial_set_is_not_empty(e):
    proof = by_hand([within(1)], sets={"initial": UNIT})
    return replace(proof, witness=replace(proof.witness, starts=((1 + e,),)))


@case("initial")
def a_start_is_in_the_domain(e):
    proof = by_hand([within(2)], sets={"initial": {"x": [-2, 2]}, "domain": UNIT}, keeps_domain=False)
    return replace(proof, witness=replace(proof.witness, starts=((1 + e,),)))


@case("initial")
def the_memory_starts_rounded(e):
    return by_hand([within(3, "m")], plant=DRIVEN, law=["0"], memory={"m": (2, "m")}, rounding=1 + e)


@case("initial")
def the_first_input_is_inexact(e):
    plant = {**DRIVEN, "tolerance": {"u": 1}}
    return by_hand([within(4, "u")], plant=plant, law=["0"], first=["2"], rounding=1 + e)


@case("initial")
def the_plant_starts_at_rest(e):
    piece = within(1, "x(-1)") + within(2 - e, "u(-2)")
    return by_hand([piece], plant={**DRIVEN, "past": {"x": 1, "u": 2}}, sets={"initial": UNIT}, law=["2*x"])


@case("initial")
def the_level_starts_at_its_start(e):
    return by_hand([within("level")], sets={"initial": UNIT}, schedule=f"{1 - e} 1 0 - -")


@case("step")
def noise_and_disturbances(e):
    plant = {"model": ["x/2 + d"], "disturbances": {"d": [0, 0.25]}, "noise": str(F(1, 4) + e)}
    return by_hand([within(1)], plant=plant)


@case("step")
def the_input_slips(e):
    return by_hand([within(1)], plant={**DRIVEN, "tolerance": {"u": 0.25}}, law=["x/2"], rounding=F(1, 4) + e)


@case("step")
def the_input_is_clamped(e):
    rules = {"step 0 model": refuting(using("high[u]"), using("low[u]"))}
    return by_hand([within(1)], rules, plant=DRIVEN, sets={"input": {"u": [-1, str(1 + e)]}}, law=["x"], rounding=1)


@case("step")
def the_memory_misreads_the_input(e):
    plant = {**DRIVEN, "tolerance": {"u": 1}}
    return by_hand([within(2 - e, "m")], plant=plant, law=["0"], memory={"m": (0, "u")})


@case("step")
def past_values_shift(e):
    piece = within(1) + within(2, "x(-1)") + within(2 - e, "x(-2)")
    return by_hand([piece], plant={"past": {"x": 2}})


@case("step")
def a_delayed_law_gives_the_next_input(e):
    piece = within(1) + within(1, "u")
    return by_hand([piece], plant=DRIVEN, law=[f"({1 + e})*x"], first=["0"], delayed=True)


@case("step")
def a_step_out_of_the_domain_is_not_in_question(e):
    plant, sets = {"model": ["x + 1"]}, {"domain": {"x": [0, str(1 + e)]}}
    return by_hand([within(1)], plant=plant, sets=sets, keeps_domain=False)


@case("step")
def the_level_advances(e):
    rules = {"step 0 model": refuting(using("face[0]"))}
    return by_hand([["x - level"]], rules, plant={"model": ["2*x + 1"]}, schedule=f"0 2 {1 - e} - -")


@case("step")
def a_step_past_the_limit_is_not_in_question(e):
    rules = {"step 0 model": refuting(using("limit'"))}
    return by_hand([["level - 5"]], rules, schedule=f"0 1 1 {5 + e} -")


@case("step")
def the_fit_widens_the_noise(e):
    rules = {"step 0 log": Derivation((), (Loosen("w[x]", F(1, 2)), Conclude()))}
    fit = Fit(nominal=(F(1, 2),), basis=((F(2),),), radii=(F(1, 8) + e,))
    return logged(by_hand([within(1)], rules, plant={"noise": 0.25}), fit)


@case("step")
def the_running_rms_bounds_the_noise(e):
    """x⁺ = e + w with e² ≤ x²/4, and w²/4 ≤ energy' ≤ 1/16."""
    parts = ("breach[0]", 1), ("fit[x]", 2), ("face[0]", F(1, 2)), ("high[energy[x]']", 8), ("low[energy[x]]", 6)
    rules = {"step 0 log": refuting(at_most(*(Product(F(weight), (name,)) for name, weight in parts)))}
    fit = Fit(nominal=(F(0),), basis=((F(1, 2),),))
    return logged(by_hand([["x^2 - 1"]], rules), fit, rms=(Rms(F(1), F(1, 4) + e, F(4)),))


@case("step")
def a_flow_goes_strictly_inwards(e):
    return by_hand([within(1)], plant={"time": "continuous", "model": ["-x"], "noise": str(1 - HAIR + e)})


@case("step")
def a_flow_follows_the_level(e):
    plant = {"time": "continuous", "model": ["1"]}
    return by_hand([["x - level"]], plant=plant, schedule=f"0 0 {1 + HAIR - e} - -")


@case("step")
def a_flow_is_handed_to_a_piece_that_it_is_in(e):
    handover = Derivation((), (Cut(Poly({("x",): F(1)})), Conclude(1), Conclude(0)))
    rules = {"step 0 model": handover, "step 1 model": by_ranges(1)}
    return by_hand([["x - 1"], [f"{e} - x"]], rules, plant={"time": "continuous", "model": ["1"]})


@case("step")
def the_clock_runs(e):
    piece = ["x - clock", *within(2 - HAIR + e, "u")]
    rules = {"sample 0": by_ranges(1), "step 1 model": by_ranges(1), "sample 1": by_ranges(1)}
    return by_hand([piece, []], rules, plant=SAMPLED, law=["0"], **HELD)


@case("step")
def a_sample_resets_the_clock_and_updates_the_memory(e):
    piece = ["m - 1 - clock", "-m"]
    return by_hand([piece], plant=SAMPLED, law=["0"], memory={"m": (0, f"m*({F(1, 2) + e})")}, **HELD)


@case("horizon")
def steps_stay_short_of_the_limit(e):
    return by_hand([[]], schedule=f"1 2 0 {2**50 + HAIR - e} -", horizon=50)


@case("horizon")
def steps_creep_to_the_limit_for_ever(e):
    return by_hand([[]], schedule=f"1 0.5 0 {e} -")


@case("horizon")
def a_first_step_does_not_land_on_the_limit(e):
    return by_hand([[]], schedule=f"0 0 1 {1 + HAIR - e} -")


@case("horizon")
def a_long_horizon(e):
    return by_hand([[]], schedule=f"1 {1 + F(1, 10**15)} 0 {'2.718281828' if e else '2.718281829'} -", horizon=10**15)


@case("horizon")
def steps_settle_in_time(e):
    return by_hand([[]], plant={"require": {"reach": UNIT}}, schedule=f"1 0.9 0 - {F(9, 10) ** 30 - e}", reach=30)


@case("horizon")
def the_target_is_reached_within_the_horizon(e):
    plant = {"time": "continuous", "require": {"reach": UNIT}}
    return by_hand([[]], plant=plant, horizon=F(1), reach=1 + e)


@case("horizon")
def a_flow_stays_short_of_the_limit(e):
    schedule = f"1 1 0 {F('7.38905609893065022723042747') - e} -"
    return by_hand([[]], plant={"time": "continuous"}, schedule=schedule, horizon=F(2))


@case("horizon")
def a_flow_creeps_to_the_limit_for_ever(e):
    return by_hand([[]], plant={"time": "continuous"}, schedule=f"0 -3 3 {1 - e} -")


@case("horizon")
def a_flow_settles_in_time(e):
    plant = {"time": "continuous", "require": {"reach": UNIT}}
    return by_hand([[]], plant=plant, schedule=f"1 -1 0 - {F('0.13533528323661269189399950') - e}", reach=F(2))


@case("horizon")
def a_steady_flow_settles_in_time(e):
    plant = {"time": "continuous", "require": {"reach": UNIT}}
    return by_hand([[]], plant=plant, schedule=f"0 0 2 - {6 + e}", reach=F(3))


@pytest.mark.parametrize("name", CASES)
def test_just_true(name):
    obligation, make = CASES[name]
    assert failure(make(F(0)), obligation) is None


@pytest.mark.parametrize("name", CASES)
def test_just_false(name):
    obligation, make = CASES[name]
    assert failure(make(HAIR), obligation) is not None
