"""The example in docs/soundness/certificate.md is as the page says."""

import re
from pathlib import Path

import pytest

from ddcbc_verify.api.auditing import audit

PAGE = Path(__file__).parents[2] / "docs" / "soundness/certificate.md"


@pytest.mark.parametrize(("c", "verdict"), [("0.5", "proved"), ("0.4501", "proved"), ("0.4499", "undecided")])
def test_the_example_is_audited(tmp_path, c, verdict):
    (example,) = re.findall(r"```json\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    path = tmp_path / "tiny.cert.json"
    path.write_text(example.replace('"c": "0.5"', f'"c": "{c}"'), encoding="utf-8")
    assert audit(path).verdict == verdict
