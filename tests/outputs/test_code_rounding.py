"""The bound on the rounding of exported code holds for compiled C, and `export` says whether the proof has room."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from exported import exported
from piecewise import box, claim_of, sample_claim, sample_result
from proofs import changed, finite_horizon, model_only, with_claim
from sample_results import checked
from terminal_user import cli

from ddcbc_verify import InvalidInput, build_case, controller_code
from ddcbc_verify.checker.evaluation import enclose
from ddcbc_verify.checker.intervals import point
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.outputs.code import listing_of
from ddcbc_verify.verification.code_errors import CodeErrors, with_rounding
from ddcbc_verify.verification.precision import DOUBLE, PRECISIONS, SINGLE
from ddcbc_verify.verification.ranges import certified_ranges

OSCILLATOR = Path(__file__).resolve().parents[2] / "certificates/oscillator.cert.json"
LAWS = [
    *("x - 300", "0.1*x - 30.01", "(x - 300)^3*y", "y/(x - 298.9)", "sin(7*x) + cos(y)", "exp(5*y)*tanh(y)", "0.1"),
    *("sqrt(y + 1.001)", "log(x)*atan(y)", "(y + 2)^(1/3) + 2^y", "max(y, abs(x - 300), 0.3)", "tan(1.5*y)", "pi*y"),
]


def claimed(problem, claim):
    """Export reads no more of a proof than its claim and its starts."""
    result = sample_result("memory")
    proof = changed(replace(result.piecewise, problem=problem, claim=claim), "witness.starts", ())
    return replace(result, problem=problem, piecewise=proof)


def plane(inputs=("u",), **limits):
    sets = (
        {"state": limits, "initial": {"x": [0, 0], "y": [0, 0]}} if limits else {"initial": {"x": [0, 0], "y": [0, 0]}}
    )
    return build_case(name="plane", states=["x", "y"], inputs=[*inputs], model=["x", "y"], sets=sets).problem


@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_bound_holds_for_compiled_code_and_is_not_idle(precision, tmp_path):
    problem = plane([f"u{k}" for k in range(len(LAWS))])
    claim = claim_of(problem, [box("(x - 300)", 1) + box("y", 1)], LAWS)
    code, random = exported(claimed(problem, claim), precision, tmp_path), np.random.default_rng(0)
    errors = CodeErrors(problem, claim.controller, certified_ranges(problem, claim), PRECISIONS[precision])
    worst = [Fraction(0)] * len(LAWS)
    for _ in range(150):
        shares = (Fraction(int(end), 10**17) for end in np.sin(random.uniform(-2, 2, 2)) * 10**17)
        x = [middle + share for middle, share in zip((300, 0), shares, strict=True)]
        at = {i: point(rational(value)) for i, value in enumerate(x)}
        for k, u in enumerate(code.step(code.init(), [*map(float, x)])):
            worst[k] = max(worst[k], abs(Fraction(u) - fraction(enclose(claim.controller.law[k].tree, at).lo)))
    for law, error in zip(claim.controller.law, worst, strict=True):
        assert errors.bound(law) / 200 < error <= errors.bound(law), law.text


def test_a_claim_of_pieces_covers_just_the_rounding_that_it_carries():
    problem = sample_result("memory").problem
    claim = sample_claim("memory")
    errors = CodeErrors(problem, claim.controller, certified_ranges(problem, claim), SINGLE)
    for path, expression in (
        ("rounding.0", claim.controller.law[0]),
        ("memory.0.rounding", claim.controller.memory[0].next),
    ):
        for share, fits in (("1.01", True), ("0.99", False)):
            tight = changed(claim, f"controller.{path}", errors.bound(expression) * Fraction(share))
            source = controller_code(claimed(problem, tight), "c", precision="single")
            assert ("The proof covers the rounding" in source, "does NOT cover" in source) == (fits, not fits)


def test_the_rounding_that_synthesis_chooses_fits_in_both_precisions():
    problem, claim = sample_result("rms").problem, sample_claim("rms", rounding="0")
    assert not listing_of(claimed(problem, claim)).coverage.fits
    claim = replace(claim, controller=with_rounding(problem, claim.controller))
    assert claim.controller.rounding[0] < Fraction("1e-5")
    assert all(listing_of(claimed(problem, claim), precision).coverage.fits for precision in PRECISIONS)


@pytest.mark.parametrize(
    ("faces", "law", "cause"),
    [
        (["y^2 - 1"], "x", "no range is known for x"),
        (box("x", 1), "sqrt(abs(x))", "sqrt of a negative number"),
        (box("x", 100), "exp(x)", "a value may overflow"),
    ],
)
def test_where_there_is_no_bound_the_header_says_why(faces, law, cause):
    coverage = listing_of(claimed(plane(), claim_of(plane(), [faces], [law])), "single").coverage
    assert not coverage.fits
    assert cause in coverage.finding


@pytest.mark.parametrize(
    ("pieces", "x", "y"),
    [
        ([["(x - 1)^2 + 4*y^2 - 4"]], (-1, 3), (-1, 1)),
        ([["x^2 + x*y + y^2 - 0.75"]], (-1, 1), (-1, 1)),
        ([["x^2 - y", *box("y", 4)]], (-2, 2), (0, 4)),
        ([["x + y - 1", "-x", "-y"], box("x", 0.5) + box("y", 0.25)], (-0.5, 1), (-0.25, 1)),
        ([box("(x + y)", 1) + box("(x - y)", 1)], (-1, 1), (-1, 1)),
        ([["x^4 + 2*y^2 - 0.5"]], (-(0.5**0.25), 0.5**0.25), (-0.5, 0.5)),
        ([["x^2 - y^2 - 1"]], (None, None), (None, None)),
    ],
)
def test_the_ranges_follow_from_the_faces(pieces, x, y):
    ranges = certified_ranges(plane(), claim_of(plane(), pieces, ["0"]))
    for found, (low, high) in ((ranges["x"], x), (ranges["y"], y)):
        if low is None:
            assert found == (None, None)
        else:
            assert low - 1e-6 < found[0] <= low + 1e-15
            assert high - 1e-15 <= found[1] < high + 1e-6


@pytest.mark.parametrize(
    ("proof", "double", "single"),
    [
        (with_claim(model_only(), rate="0.5", c="0.4"), True, True),
        (with_claim(model_only(), rate="0.5", c="0.4999999999"), True, False),
        (with_claim(model_only(), rate="0.5", c="0.5"), False, False),
        (finite_horizon(), True, True),
        (with_claim(finite_horizon(), eta="0.2999999999"), True, False),
    ],
)
def test_an_ellipsoid_needs_room_under_gamma(proof, double, single):
    result = changed(checked(proof), "claim.K", ((Fraction("-0.1"), Fraction(0)),))
    assert [listing_of(result, precision).coverage.fits for precision in ("double", "single")] == [double, single]


def test_numbers_are_rounded_as_the_hardware_does_or_to_the_side_that_is_asked():
    for value in (Fraction(1, 10), Fraction(-22, 7), Fraction(2**24 + 1), Fraction(1, 3 * 10**30), Fraction(4)):
        assert (DOUBLE.rounded(value), SINGLE.rounded(value)) == (float(value), float(np.float32(value)))
        below, above = SINGLE.rounded(value, -1), SINGLE.rounded(value, 1)
        assert below <= value <= above <= float(np.nextafter(np.float32(below), np.float32(np.inf)))
    assert [SINGLE.rounded(Fraction(1, 10**60), side) for side in (-1, 0, 1)] == [0, 0, 2**-126]


def test_the_command_says_that_the_rounding_is_covered(tmp_path):
    answer = cli("export", str(OSCILLATOR), "--to", "c", "--precision", "single", "-o", str(tmp_path / "law.c"))
    assert answer.code == 0
    assert "The proof covers the rounding of this code in single precision" in answer.out
    assert "void law_step(law_memory *memory, const float x[2], float u[1]);" in (tmp_path / "law.c").read_text()


def test_single_precision_is_for_c_alone(tmp_path):
    assert cli("export", str(OSCILLATOR), "--to", "smt2", "--precision", "single", "-o", str(tmp_path)).code == 2
    with pytest.raises(InvalidInput, match="in C only"):
        controller_code(checked(model_only()), "python", precision="single")
    with pytest.raises(InvalidInput, match="unknown precision 'half'"):
        controller_code(checked(model_only()), "c", precision="half")
