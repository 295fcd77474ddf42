import json
from fractions import Fraction

import numpy as np
import pytest
from case_files import CASES, refused

from ddcbc_verify.case import load_case, load_claim

PROBLEM = load_case(CASES / "oscillator.yaml").problem
GAINS = [[-2, -4, -0.5]]


def test_a_typed_claim_gets_the_papers_defaults():
    draft = load_claim(CASES / "published" / "oscillator_lmi.yaml", PROBLEM)
    assert (draft.center, draft.offset, draft.horizon) == ((0, 0, 0), (0,), 15)
    assert (draft.gamma, draft.P[0][0]) == (Fraction("125.7459"), Fraction("20.113"))
    assert draft.K[0][2:] == (Fraction("-0.6352"), *[0] * 7)


def test_a_controller_alone_leaves_the_rest_open():
    draft = load_claim({"K": GAINS[0]}, PROBLEM)
    assert (draft.center, draft.P, draft.eta, draft.gamma, draft.rate, draft.c, draft.horizon) == (None,) * 7


def test_arrays_json_and_certificates_give_the_same_claim(tmp_path):
    claim = {"P": np.eye(3).tolist(), "K": GAINS, "center": [1, 2, 3], "rate": "1/3", "horizon": "infinite"}
    expected = load_claim(claim | {"P": np.eye(3), "center": np.array([[1], [2], [3]])}, PROBLEM)
    assert (expected.rate, expected.center) == (Fraction(1, 3), (1, 2, 3))
    for content in (claim, {"format": "ddcbc-certificate/1", "claim": claim, "witness": {}}):
        (tmp_path / "claim.json").write_text(json.dumps(content))
        assert load_claim(tmp_path / "claim.json", PROBLEM) == expected


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"K": None}, "the key 'K' is missing"),
        ({"K": [[1, 2]]}, "K: expected 3 or 10 numbers in a row, but found 2"),
        ({"K": GAINS * 2}, r"K: expected 1 row\(s\), but found 2"),
        ({"P": [[1, 0, 0], [0, 1], [0, 0, 1]]}, "P: expected 3 numbers in a row, but found 2"),
        ({"gamma": 0}, "gamma: must be positive"),
        ({"rate": -1}, "rate: must not be negative"),
        ({"eta": float("nan")}, "eta: 'nan' is not a number"),
        ({"gama": 1}, "did you mean 'gamma'"),
    ],
)
def test_a_bad_claim_is_refused(fault, message):
    with refused(message):
        load_claim({"K": GAINS} | fault, PROBLEM)
