"""The examples in the formats' pages, and the fine points of format 1, are as the pages say."""

import json
import re
from pathlib import Path

import pytest

from ddcbc_verify.api.auditing import audit
from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.core.polynomials import expand

PAGE = Path(__file__).parents[2] / "docs" / "soundness/certificate.md"


def audited(tmp_path, changes, page=PAGE):
    (example,) = re.findall(r"```json\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    document = json.loads(example)
    for path, value in changes.items():
        *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
        holder = document
        for key in parents:
            holder = holder[key]
        holder[last] = value
    (tmp_path / "tiny.cert.json").write_text(json.dumps(document), encoding="utf-8")
    return audit(tmp_path / "tiny.cert.json").verdict


@pytest.mark.parametrize(
    ("c", "verdict"), [("0.5", "proved"), ("0.4501", "proved"), ("0.45", "undecided"), ("0.4499", "undecided")]
)
def test_the_example_is_audited(tmp_path, c, verdict):
    assert audited(tmp_path, {"claim.c": c}) == verdict


GOOD = {"states": [0], "basis": [["1", "0"], ["0", "1"]], "upper": [[[0, "1"]], [[1, "1"]]], "lower": None}


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"problem.sets.initial.bounds.u": [None, None]}, "proved"),
        ({"problem.sets.initial.bounds.u": [None, "0"]}, "undecided"),
        ({"problem.sets.unsafe": [], "witness.unsafe": []}, "proved"),
        ({"problem.sets.unsafe": [], "witness.unsafe": None}, "undecided"),
        *(({"claim.c": text}, "proved") for text in (".5", "+5.E-1", "1/2", "00.50")),
        *(({"claim.c": text}, "invalid") for text in (" 0.5", "1/-2", "0.5/1", "0,5", "\u0660.5", "5e-0_1")),
        ({"witness.step.model": {"terms": [], "plant": [["7"]], "cells": None}}, "proved"),
        ({"witness.step.model": {"terms": [], "plant": [[7]], "cells": None}}, "invalid"),
        ({"witness.step.data.enclosures": [GOOD, GOOD]}, "proved"),
        ({"witness.step.data.enclosures": [GOOD, GOOD | {"upper": [[], []]}]}, "undecided"),
        ({"problem.data.digest": "any text"}, "proved"),
    ],
)
def test_fine_points(tmp_path, changes, verdict):
    assert audited(tmp_path, changes) == verdict


@pytest.mark.parametrize(
    ("first", "second", "equal"), [("x/2", "0.5*x", True), ("x/x", "1", False), ("1/(2*x)", "0.5/x", False)]
)
def test_division_when_models_are_compared(first, second, equal):
    assert (expand(parse_expression(first, ["x"]).tree) == expand(parse_expression(second, ["x"]).tree)) == equal


@pytest.mark.parametrize(("noise", "verdict"), [("0.1", "proved"), ("0.2", "proved"), ("0.2001", "undecided")])
def test_the_example_of_format_2_is_audited(tmp_path, noise, verdict):
    assert audited(tmp_path, {"problem.noise.0": noise}, PAGE.with_name("pieces.md")) == verdict
