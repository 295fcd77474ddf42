"""For tests of the command: an empty folder to work in, a case in it, and its certificate."""

import pytest
from terminal_user import certify, write_case


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def case():
    return write_case("cases/plant.yaml")


@pytest.fixture
def certificate(case, key):
    return certify(case, key)
