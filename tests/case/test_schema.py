import json
from importlib.resources import files

import pytest
import yaml
from case_files import CASE, CASES
from jsonschema import Draft202012Validator

from ddcbc_verify.case import case_name, data_section, outline, plant, regions
from ddcbc_verify.core.case import METHODS, SOLVERS

SCHEMA = json.loads((files("ddcbc_verify.case") / "case.schema.json").read_text(encoding="utf-8"))
VALIDATOR = Draft202012Validator(SCHEMA)
SHIPPED = [path for path in sorted(CASES.rglob("*.yaml")) if case_name(path)]


def test_the_schema_is_a_schema():
    Draft202012Validator.check_schema(SCHEMA)
    assert len(SHIPPED) >= 2


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_case_fits_the_schema(path):
    VALIDATOR.validate(yaml.safe_load(path.read_text(encoding="utf-8")))


def test_the_schema_and_the_loader_know_the_same_keys():
    top, data = SCHEMA["properties"], SCHEMA["$defs"]["data"]
    for section, keys in [
        (SCHEMA, outline.CASE_KEYS),
        (data, data_section.DATA_KEYS),
        (data["properties"]["simulate"], data_section.SIMULATE_KEYS),
        (top["rms"], plant.RMS_KEYS),
        (top["sets"], regions.SET_KEYS),
        (top["require"], outline.REQUIRE_KEYS),
        (top["synthesis"], outline.SYNTHESIS_KEYS),
    ]:
        assert set(section["properties"]) == set(keys)
        assert section["additionalProperties"] is False
    assert top["synthesis"]["properties"]["method"]["enum"] == list(METHODS)
    assert top["synthesis"]["properties"]["solver"]["enum"] == list(SOLVERS)


@pytest.mark.parametrize(
    "fault", ["nosie: 1", "noise: little", "data: {every: 2}", "require: {horizon: -1}", "  unsafe: [{x: [1, 2, 3]}]"]
)
def test_the_schema_catches_a_fault(fault):
    assert VALIDATOR.is_valid(yaml.safe_load(CASE))
    assert not VALIDATOR.is_valid(yaml.safe_load(CASE + fault))
