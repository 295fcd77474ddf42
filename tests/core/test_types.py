"""What the checker may assume of a problem, a claim and a verdict that exist."""

from fractions import Fraction

import pytest
from proofs import changed, data, matrix, noisy_data, region, sparse, vector

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.sets import Halfspace
from ddcbc_verify.core.verdict import OBLIGATIONS, Obligation, Verdict


@pytest.mark.parametrize(
    ("path", "new", "cause"),
    [
        ("problem.states", ("u",), "names two variables"),
        ("problem.states", ("sin",), "is a function"),
        ("problem.states", ("x y",), "not an identifier"),
        ("problem.states", (), "at least one state"),
        ("problem.noise", (), "one bound for each state"),
        ("problem.noise", vector("-1"), "is negative"),
        ("problem.data", None, "neither data nor a model"),
        ("problem.data", data("1 0"), "wrong length"),
        ("problem.model", (), "one expression for each state"),
        ("problem.state_set", region("-1 1"), "wrong number of bounds"),
        ("problem.initial_set", region("1 -1; 0 0"), "are reversed"),
        *(
            ("problem.input_set.where", (Halfspace(sparse(normal), Fraction(1)),), "distinct variables")
            for normal in ("", "0:0", "0:1 0:1", "-1:1", "2:1")
        ),
        ("claim.gamma", Fraction(0), "gamma must be positive"),
        ("claim.rate", Fraction(-1), "rate must not be negative"),
        *(("claim.horizon", horizon, "horizon must be") for horizon in (-1, True, 1.0, "inf", None, 10**16)),
        ("claim.center", vector("0"), "center must have 2"),
        ("claim.offset", (), "offset must have 1"),
        ("claim.P", matrix("1 0; 1"), "P must have 2 row"),
        ("claim.K", matrix("1"), "K must have 1 row"),
    ],
)
def test_a_malformed_proof_cannot_be_built(path, new, cause):
    with pytest.raises(InvalidInput, match=cause):
        changed(noisy_data(), path, new)


def test_faces_are_numbered_low_then_high_then_where():
    faces = region("-1 2; * 3", Halfspace(sparse("0:-2 1:1"), Fraction(4))).faces
    assert [face.describe("xu") for face in faces] == ["x >= -1", "x <= 2", "u <= 3", "2*x - u >= -4"]


@pytest.mark.parametrize("last", ["proved", "refuted", "undecided"])
def test_one_obligation_decides_a_verdict(last):
    others = (Obligation(name, "proved", "") for name in OBLIGATIONS[:-1])
    assert Verdict((*others, Obligation(OBLIGATIONS[-1], last, ""))).status == last
