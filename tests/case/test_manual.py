import re

import pytest
from case_files import CASES, case_from

from ddcbc_verify.case import claims, data_section, outline, regions

DOCS = CASES.parent / "docs"
PAGE = (DOCS / "reference/case-file.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("example", re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL), ids=lambda _: "")
def test_an_example_loads(tmp_path, example):
    log = re.search(r"```text\n(.*?)```", (DOCS / "reference/logs.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    (tmp_path / "pendulum.csv").write_text(log)
    case = case_from(tmp_path, example)
    assert (len(case.log) >= 2, case.notices) == (True, ())


def test_every_key_is_documented():
    keys = outline.CASE_KEYS + data_section.DATA_KEYS + outline.SYNTHESIS_KEYS + regions.SET_KEYS + claims.CLAIM_KEYS
    assert [key for key in keys if not re.search(rf"[`.]{re.escape(key)}[`.:]", PAGE)] == []
