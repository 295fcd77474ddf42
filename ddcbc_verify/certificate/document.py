"""JSON text: laid out for people and diffs on the way out, bounded and strict on the way in."""

import json
import re
from collections import Counter
from typing import Any

from ddcbc_verify.core.errors import InvalidInput, excerpt

MAX_BYTES = 64 * 2**20
MAX_VALUES = 8_000_000
MAX_NESTING = 16

_BRACES_AS_BRACKETS = bytes.maketrans(b"{}", b"[]")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_one_line = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


class Line(dict[str, Any]):
    """An object that is written on one line."""


def dump(document: Any) -> bytes:
    """A list takes a line for each item, and a tuple stays on one line."""
    text = re.sub(
        "[^\n -~]+", lambda run: run[0] if run[0].isprintable() else json.dumps(run[0])[1:-1], _lines(document)
    )
    return f"{text}\n".encode()


def _lines(value: Any, indent: str = "") -> str:
    inner = indent + " "
    if type(value) is dict and value:
        items = (f"{inner}{_one_line(key)}: {_lines(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if isinstance(value, list) and value:
        items = (inner + (_one_line(item) if _is_row(item) else _lines(item, inner)) for item in value)
        return "[\n" + ",\n".join(items) + f"\n{indent}]"
    return _one_line(value)


def _is_row(value: Any) -> bool:
    return isinstance(value, dict) and not any(isinstance(item, dict | list) for item in value.values())


def parse(content: bytes) -> Any:
    if len(content) > MAX_BYTES:
        raise InvalidInput(f"larger than the limit of {MAX_BYTES // 2**20} MiB")
    if sum(map(content.count, b",[{")) > MAX_VALUES:
        raise InvalidInput(f"more values than the limit of {MAX_VALUES}")
    if _is_too_deep(content):
        raise InvalidInput(f"nested deeper than the limit of {MAX_NESTING}")
    try:
        return json.loads(content.decode("utf-8-sig"), object_pairs_hook=_object)
    except UnicodeDecodeError as error:
        raise InvalidInput(f"byte {error.start + 1}: not UTF-8 text") from None
    except json.JSONDecodeError as error:
        raise InvalidInput(f"line {error.lineno}, column {error.colno}: not JSON ({error.msg})") from None
    except ValueError:
        raise InvalidInput("an integer has more digits than the limit") from None


def _is_too_deep(content: bytes) -> bool:
    """Decided before parsing, which recurses: keep the brackets outside strings, and peel off the innermost."""
    unescaped = content.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = unescaped.translate(_BRACES_AS_BRACKETS, _NOT_STRUCTURE).replace(b'""', b"")
    brackets = b"".join(marks.split(b'"')[::2])
    for _ in range(MAX_NESTING):
        brackets = brackets.replace(b"[]", b"")
    return b"[]" in brackets or brackets.count(b"[") > MAX_NESTING


class Ambiguous:
    """In place of an object that has a key twice. No codec takes it, so the refusal comes with its location."""

    def __init__(self, key: str) -> None:
        self.cause = f"duplicate key {excerpt(key)}"


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any] | Ambiguous:
    fields = dict(pairs)
    return fields if len(fields) == len(pairs) else Ambiguous(Counter(key for key, _ in pairs).most_common(1)[0][0])
