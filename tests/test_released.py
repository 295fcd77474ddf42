"""Files that were stored with a release open in every later one. Add to `released/`, and never edit it."""

from pathlib import Path

import pytest

from ddcbc_verify import audit

STORED = sorted((Path(__file__).parent / "released").glob("*/*.cert.json"))


def test_there_are_stored_files():
    assert len(STORED) >= 3


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_certificate_is_still_proved_for_its_stored_case(path):
    case = path.with_name(path.name.replace(".cert.json", ".yaml"))
    result = audit(path, case=case, signers=path.with_name("allowed_signers"))
    assert result.verdict == "proved", result.message
