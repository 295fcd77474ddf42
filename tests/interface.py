"""The public interface as plain data, in the form that `released/interface-*.json` records for each release."""

import contextlib
import dataclasses
import inspect
import io
import json
import shlex

import ddcbc_verify
from ddcbc_verify.cli import main


def parameters(function):
    return [
        {"name": name, "kind": given.kind.name, "default": _default(given.default)}
        for name, given in inspect.signature(function).parameters.items()
    ]


def _default(value):
    return None if value is inspect.Parameter.empty else "a function" if callable(value) else repr(value)


def members(name):
    kind = getattr(ddcbc_verify, name)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return {*fields, *dir(kind)}


def answer(line):
    """The exit code of a command line, and the places in its JSON that hold a value, each with its type."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        code = main(shlex.split(line))
    printed = out.getvalue().splitlines() if "--json" in line else []
    return {"code": code, "lines": len(printed), "json": sorted(set(_places(list(map(json.loads, printed)), "")))}


def _places(value, path):
    if isinstance(value, dict):
        for key, entry in value.items():
            yield f"{path}.{key}"
            yield from _places(entry, f"{path}.{key}")
    elif isinstance(value, list):
        for entry in value:
            yield from _places(entry, path and f"{path}[]")
    elif value is not None:
        yield f"{path}: {type(value).__name__}"
