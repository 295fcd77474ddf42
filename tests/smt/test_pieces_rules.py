"""Z3 alone on each rule of a derivation and on `plants`, with honest witnesses and forged ones."""

from dataclasses import replace
from fractions import Fraction as F

import pytest
from by_hand import HAIR, at_most, by_hand, refuting
from piecewise import box, sample_proof
from solvers import by_z3, failure

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import (
    Branch,
    Conclude,
    Cut,
    Derivation,
    Fit,
    Linearise,
    Loosen,
    Product,
)
from ddcbc_verify.core.equations import Parameter
from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.core.problem import Data, Excerpt, Rms
from ddcbc_verify.core.witness import Envelope
from ddcbc_verify.smt import algebra
from ddcbc_verify.smt.pieces import guide

X = Poly.variable("x")
JUST = pytest.mark.parametrize("e", [F(0), HAIR], ids=["just true", "just false"])


def step(model, rules, terms=(), pieces=None, **plant):
    """Why Z3 does not prove that x⁺ = model keeps |x| ≤ 1."""
    derivation = Derivation(tuple(parse_expression(text, ["x"]) for text in terms), tuple(rules))
    proof = by_hand(pieces or [box("x", 1)], {"step 0 model": derivation}, plant={"model": [model], **plant})
    return failure(proof, "step")


def line(slope=0, radius=0, sector=0, offset=0, ends=(-1, 1)):
    envelope = Envelope(F(offset), (F(slope),), F(radius), (F(sector),))
    return Linearise(0, (tuple(map(F, ends)),), (F(0),), envelope)


def once(weight, *facts, factor=None):
    return Product(F(weight), facts, factor)


@JUST
def test_both_sides_of_a_cut(e):
    rules = [Cut(X), Conclude(), Conclude()]
    assert (step(f"x^2/2 + x^3/2 + ({e})*x", rules) is None) == (e == 0)
    assert (step(f"x^2/2 - x^3/2 - ({e})*x", rules) is None) == (e == 0)


def test_a_cut_leaves_out_not_even_its_border():
    only_zero = [Cut(X), at_most(once(1, "cut[0]"), once(1, "high[x]"))]
    assert step("2", [*only_zero, at_most(once(1, "cut[0]"), once(1, "low[x]"))], pieces=[["x", "-x"]]) is not None
    assert step("0", [*only_zero, Conclude()], pieces=[["x", "-x"]]) is None


@JUST
@pytest.mark.parametrize("term", ["max(x, {}*x)", "min({}*x, x, 0)", "abs({}*x)"])
def test_each_branch(e, term):
    term = term.format(f"({-1 - e})")
    assert (step(term, [Branch(0), *[Conclude()] * (3 if "min" in term else 2)], [term]) is None) == (e == 0)


@JUST
def test_an_algebraic_envelope_is_decided(e):
    reason = step("1/(x + 3)", [line(offset="3/8", radius=F(1, 8) - e), Conclude()], ["1/(x + 3)"])
    assert reason == ("'the envelope of 1/(x + 3)' is false" if e else None)


@JUST
def test_the_box_of_an_envelope_holds_the_span(e):
    assert (step("x^3", [line(radius=1, ends=(-1, 1 - e)), Conclude()], ["x^3"]) is None) == (e == 0)


def test_an_expression_must_be_defined():
    assert "undefined" in step("0*log(x + 1)", [Conclude()], ["log(x + 1)"])
    assert "where defined" in step("(x + 1)/(x + 1)", [line(radius=1), Conclude()], ["(x + 1)/(x + 1)"])
    assert "not among the terms" in step("0*sin(x)", [Conclude()])


@JUST
def test_a_bound_is_loosened_to_a_range(e):
    rules = [line(radius="1/4", sector="3/4"), Loosen("r[0]", 1 - e), Conclude()]
    assert (step("x^3", rules, ["x^3"]) is None) == (e == 0)


@JUST
def test_a_bound_is_loosened_to_a_square(e):
    """|r| ≤ 1/2 + |x|/2 gives r² ≤ 1/2 + x²/2."""
    loosen = Loosen("r[0]", F(1, 2), ((0, F(2)), (1, 2 - e)))
    ending = Conclude(0, {0: (at_most(once(1, "breach[0]"), once(1, "cut[0]"), once("1/2", "face[0]")),)})
    rules = [line(radius="1/2", sector="1/2"), Loosen("r[0]", F(1)), loosen, ending]
    assert (step("x^3", rules, ["x^3"], [["x^2 - 1", *box("x", 1)]]) is None) == (e == 0)


def test_a_cut_cannot_choose_a_residual():
    empty = [line(radius=1), at_most(once(1, "cut[0]"), once(1, "high[r[0]]"))]
    assert "no bound yet" in step("x^3", [Cut(Poly.variable("r[0]") - 5), *empty, line(radius=1), Conclude()], ["x^3"])


@JUST
def test_a_contradiction_with_squares(e):
    """1 − x⁴ = (1 − x²)·(1 + x²), and no span is bounded."""
    rule = at_most(once(1, "breach[0]"), once(1, "face[0]"), once(1, "face[0]", factor=X))
    assert (step(f"x^2*({1 + e})", [Conclude(0, {0: (rule,)})], pieces=[["x^2 - 1"]]) is None) == (e == 0)


@JUST
def test_a_contradiction_at_corners(e):
    """x is unbounded, so only at the ends of d is d·x + d² − x² a quadratic, with the peak 5/4."""
    plant = {"model": [f"d*x + d^2 - x^2 - ({F(1, 4) - e})"], "disturbances": {"d": [-1, 1]}}
    rules = {"step 0 model": refuting(at_most(once(1, "breach[0]"), once(0, "face[0]", "face[0]"), corners=("d",)))}
    assert (failure(by_hand([["x - 1"]], rules, plant=plant), "step") is None) == (e == 0)


@pytest.mark.parametrize(
    "forged",
    [
        [at_most()],
        [at_most(margin=-1)],
        [at_most(once(-1, "face[0]"), once(-1, "face[1]"), margin=1)],
        [at_most(once(-1, factor=Poly.constant(F(1))), margin=1)],
        [Cut(X), at_most(once(1, "cut[0]", factor=Poly())), at_most(once(0, "cut[0]"))],
        [at_most(once(1, "high[y]"))],
        [Conclude(0, {0: (Conclude(),)})],
        [Conclude(0, {0: (at_most(once(1, "breach[0]"), corners=("x",)),)})],
        [Conclude(1)],
        [Conclude(-1)],
        [Cut(X - 5), Conclude()],
        [Loosen("x", F(0)), Conclude()],
        [Branch(0), Conclude()],
        [],
    ],
)
def test_no_forged_derivation_proves_a_false_step(forged):
    assert step("2*x - x^2/100", forged) is not None


def test_a_step_cannot_end_in_an_open_piece():
    rules = {f"step {p} model": Derivation((), (Conclude(1),)) for p in (0, 1)}
    proof = by_hand([["x"], ["0*x - 1 - u^2"]], rules, plant={"inputs": ["u"]}, law=["0"])
    assert "no target" in failure(proof, "step")


def test_a_flow_cannot_escape():
    assert step("x^2 + 1", [Conclude()], pieces=[["-x"]], time="continuous").startswith("a solution may escape")
    assert step("2*x + 1", [Conclude()], pieces=[["-x"]], time="continuous") is None


def test_noise_cannot_choose_the_target_of_a_flow():
    rules = {f"step {p} model": Derivation((), (Cut(Poly.variable("w[x]")), Conclude(0), Conclude(1))) for p in (0, 1)}
    proof = by_hand([[], []], rules, plant={"time": "continuous", "noise": 1})
    assert "depends on more than the state" in failure(proof, "step")


def fitted(fit, excerpt, equation="a*x", bounds=(None, None), model=None, **changes):
    """Why Z3 does not prove `plants`, under a noise of 1."""
    proof = by_hand([[]], plant={"model": [model[0] if model else "x"], "noise": 1})
    known = {"parameters": (Parameter("a", bounds),), "equations": (parse_expression(equation, ("x", "a")),)}
    problem = replace(proof.problem, data=Data("", 4, excerpts=(excerpt,)), **known, **changes)
    witness = replace(proof.witness, fits=(fit,), model=model and ((F(model[1]),),))
    return failure(replace(proof, problem=problem, witness=witness), "plants")


SAMPLE = Excerpt(((F(2), F(6)),))
WEIGHTS = (((0, F(1, 4)),),)
PEAK = Fit((F(3),), (F(3),), ((F(2),),), (F(1, 4),), WEIGHTS, WEIGHTS)
"""2·a = 6 ± 1, so a = 3 + 2·α with |α| ≤ 1/4."""
SUMS = Excerpt(sums=((F(1), F(3)), (F(3), F(9))))
ENERGY = Fit((F(3),), (F(3),), ((F(2),),), scale=F(4))
"""(a − 3)² ≤ 4."""
RMS = {"rms": (Rms(F(1), F(1), F(1)),), "noise": (F(0),)}


@JUST
def test_the_samples_bound_the_plants(e):
    for changes in ({"radii": (F(1, 4) - e,)}, {"nominal": (3 + e,)}, {"nominal": (3 - e,)}, {"plant": (F(7, 2) + e,)}):
        assert (fitted(replace(PEAK, **changes), SAMPLE) is None) == (e == 0)


@JUST
def test_the_bounds_of_a_parameter_bound_the_plants(e):
    weights = (((1, F(1, 2)),),)
    fit = replace(PEAK, upper=weights, lower=weights, radii=(F(1, 8),))
    assert (fitted(fit, SAMPLE, bounds=(F(11, 4), F(13, 4) + e)) is None) == (e == 0)
    assert (fitted(PEAK, SAMPLE, bounds=(3 + e, None)) is None) == (e == 0)


@pytest.mark.parametrize(("radius", "holds"), [("0.2500001", True), ("0.25000000000000000001", True), ("0.25", False)])
def test_the_values_of_terms_at_samples_are_not_exact(radius, holds):
    fit = replace(PEAK, radii=(F(radius),))
    assert (fitted(fit, SAMPLE, "a*sqrt(2*x) + log(x - 1) + sin(pi*x)") is None) == holds


@JUST
def test_the_sums_bound_the_plants(e):
    for changes in ({"basis": ((2 - e,),)}, {"nominal": (3 + e,)}, {"plant": (5 + e,)}):
        assert (fitted(replace(ENERGY, **changes), SUMS, **RMS) is None) == (e == 0)


@JUST
def test_priors_narrow_the_plants_that_the_sums_admit(e):
    """(a − 3)² − 4 + 15·((a − 3)² − 4/5²) = 16·((a − 3)² − 2/5), and 2/5 < 0.64²."""
    fit = replace(ENERGY, basis=((F("0.64"),),), scale=16 * F("0.64") ** 2, priors=((0, F(15)),))
    half = F("0.64") + e if e else F(2, 5)
    assert (fitted(fit, SUMS, bounds=(3 - half, 3 + half), **RMS) is None) == (e == 0)


def test_a_basis_must_be_invertible():
    assert "invertible" in fitted(replace(ENERGY, basis=((F(0),),)), SUMS, **RMS)
    assert "invertible" in fitted(replace(PEAK, basis=((F(0),),)), SAMPLE)


@JUST
def test_the_log_covers_the_model(e):
    assert (fitted(PEAK, SAMPLE, model=(f"({3 + e})*x", 3)) is None) == (e == 0)
    assert (fitted(PEAK, SAMPLE, model=(f"({F(7, 2) + e})*x", F(7, 2) + e)) is None) == (e == 0)
    assert "undefined" in fitted(PEAK, SAMPLE, model=("3*x + 0*log(x + 1)", 3))


def test_only_transcendental_lemmas_are_premises():
    answers, lemmas = by_z3(sample_proof("sampled"), ["plants", "step", "state"])
    assert {name for name, answer in answers.items() if answer.premises} == {"plants", "step"}
    assert {lemma.subject.of for lemma in lemmas if lemma.kind == "transcendental"} == {"sin(x)"}


@pytest.mark.parametrize(
    ("module", "function", "fault"),
    [
        (algebra, "squares_of", lambda result: result[1:]),
        (guide.Guide, "_of_product", lambda span: span._replace(low=F(0), high=F(0))),
        (guide.Guide, "_of_variable", lambda span: span._replace(low=F(0), high=F(0))),
    ],
)
def test_a_fault_in_what_proposes_does_not_prove_a_false_claim(module, function, fault, monkeypatch):
    honest = getattr(module, function)
    monkeypatch.setattr(module, function, lambda *args: fault(honest(*args)))
    rule = at_most(once(1, "breach[0]", "face[1]"), margin=HAIR)
    assert step("3*x^3", [Conclude()]) is not None
    assert step("3*x^3", [Conclude(0, {0: (rule,), 1: (rule,)})]) is not None
