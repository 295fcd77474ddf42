"""An export that fails keeps the earlier one, and can be tried again."""

import errno
import os
from itertools import count

import pytest
from proofs import data_and_model, model_only

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.smt.export import export


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_fault_at_any_point_changes_nothing(tmp_path, monkeypatch, call, fault):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    export(data_and_model(), tmp_path)
    before, real = contents(tmp_path), getattr(os, call)

    def failing(*arguments):
        if next(calls) == nth:
            raise fault
        real(*arguments)

    monkeypatch.setattr(os, call, failing)
    for nth in count(0, 3):  # noqa: B007
        calls = count()
        try:
            written = export(model_only(), tmp_path)
        except (InvalidInput, KeyboardInterrupt):
            assert contents(tmp_path) == before
        else:
            break
    assert nth > 3
    assert set(contents(tmp_path)) == set(written)


def test_a_file_that_an_earlier_export_left_empty_is_not_in_the_way(tmp_path):
    first = export(model_only(), tmp_path)[0]
    first.write_text("")
    assert export(model_only(), tmp_path)[0].read_text().startswith("; written by")
