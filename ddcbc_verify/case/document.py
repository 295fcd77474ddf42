"""YAML or JSON text as a tree of entries. Only the parser is PyYAML's: no scalar is converted and no tag is run."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from ddcbc_verify.case.entry import MAX_NESTING, Entry
from ddcbc_verify.core.errors import InvalidInput, excerpt
from ddcbc_verify.core.expressions import MAX_LENGTH
from ddcbc_verify.logs.files import encodings_of, opened

MAX_BYTES = 16 * 2**20
MAX_VALUES = 2_000_000
CHARACTERS_PER_VALUE = 32
"""Long text counts as several values, so that aliases cannot multiply it either."""

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "null", "seq", "map"))}
_SPACES = str.maketrans(dict.fromkeys("\u00a0\u2009\u202f\u3000", " ") | dict.fromkeys("\u200b\ufeff", ""))
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]|[\x85\u2028\u2029](?!\\s*\n)")
"""YAML ends a line, and so a comment, at the last three, where most editors show no break."""
_SURROGATE_PAIR = re.compile(r"(?<!\\)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)


def read_text(path: Path, limit: int = MAX_BYTES) -> tuple[str, tuple[str, ...]]:
    """The text, and a notice if its encoding had to be guessed for anything but comments."""
    with opened(path, limit) as stream:
        raw = stream.read()
    encoding, *others = encodings_of(raw)
    text = raw.decode(encoding, errors="replace")
    if others and not re.sub("#.*", "", text).isascii():
        return text, (
            f"{path}: is not valid UTF-8 and was read as {encoding}; if a name looks wrong, save it as UTF-8",
        )
    return text, ()


def parse_document(text: str, source: str) -> Entry:
    if len(text) > MAX_BYTES:
        raise InvalidInput(f"{source}: is larger than the limit of {MAX_BYTES // 2**20} MiB")
    text = _tidied(text)
    if sum(map(text.count, ",:\n")) > MAX_VALUES:  # parsing that many would take seconds
        raise InvalidInput(f"{source}: has more values and lines than the limit of {MAX_VALUES}")
    if match := _UNPRINTABLE.search(text):
        line = text.count("\n", 0, match.start()) + 1
        raise InvalidInput(f"{source}, line {line}: holds the control character {match[0]!r}; is it a text file?")
    try:
        return _Composer(text, source).document()
    except yaml.MarkedYAMLError as error:
        mark, start = error.problem_mark, error.context_mark
        context = f" ({error.context} on line {start.line + 1})" if error.context and start else ""
        tabs = "; indent with spaces, not tabs" if re.search(r"^ *\t", text, re.MULTILINE) else ""
        indexed = mark and re.search(r"\w[\[{]", text.split("\n")[: mark.line + 1][-1][: mark.column + 1][-2:])
        hint = "; for y[k] write y, and for y[k-1] write y(-1) with 'past: {y: 1}'" if indexed else tabs
        raise InvalidInput(f"{_place(source, mark)}: not valid YAML or JSON: {error.problem}{context}{hint}") from None


def _tidied(text: str) -> str:
    """Undo what editors and pasting do to a file without changing its meaning."""
    text = re.sub(r"\r+\n?", "\n", text).rstrip("\x1a\0").translate(_SPACES)
    if text.lstrip().startswith("{"):
        text = _SURROGATE_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), text)
    lines = ["" if line.startswith("```") else line.rstrip(" \t") for line in text.split("\n")]
    # The width of a tab matters only where other lines are indented with spaces.
    if not any(line.startswith(" ") and not line.lstrip().startswith("#") for line in lines):
        lines = [line.replace("\t", "    ") for line in lines]
    return "\n".join(lines)


def _place(source: str, mark: Any) -> str:
    return f"{source}, line {mark.line + 1}, column {mark.column + 1}" if mark else source


def _is_cut(entry: Entry) -> bool:
    """Between brackets, YAML ends a value at the comma of `max(x, 0)`."""
    return isinstance(entry.content, str) and entry.content.count("(") > entry.content.count(")")


class _Composer:
    def __init__(self, text: str, source: str) -> None:
        self.events: Iterator[Any] = yaml.parse(text, Loader=_LOADER)
        self.lines = text.split("\n")
        self.notices: list[str] = []
        self.source = source
        self.anchors: dict[str, tuple[Entry, int]] = {}
        self.values = 0

    def document(self) -> Entry:
        roots = [self.node(next(self.events), 0) for event in self.events if isinstance(event, yaml.DocumentStartEvent)]
        roots = [root for root in roots if not root.is_null]
        if not roots:
            raise InvalidInput(f"{self.source}: the file holds no keys")
        if len(roots) > 1:
            raise roots[1].error("a second document starts here; put each in a file of its own")
        return replace(roots[0], notices=self.notices)

    def node(self, event: Any, depth: int) -> Entry:
        here, before = Entry("", _place(self.source, event.start_mark), notices=self.notices), self.values
        if depth > MAX_NESTING:
            raise here.error(f"nested deeper than the limit of {MAX_NESTING}")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise here.error(f"the alias {excerpt('*' + str(event.anchor))} has no complete anchor before it")
            entry, size = self.anchors[str(event.anchor)]
            self.count(here, size)
            return entry
        self.count(here, 1 + len(getattr(event, "value", "")) // CHARACTERS_PER_VALUE)
        if event.tag not in _TAGS:
            raise here.error(f"the tag {excerpt(event.tag)} is not supported")
        if isinstance(event, yaml.ScalarEvent):
            entry = Entry(event.value, here.place, notices=self.notices)
        elif isinstance(event, yaml.SequenceStartEvent):
            entry = Entry(self.sequence(event.flow_style, depth), here.place)
        else:
            entry = Entry(self.mapping(event.flow_style, depth), here.place)
        if event.anchor:
            self.anchors[event.anchor] = (entry, self.values - before)
        return entry

    def count(self, here: Entry, size: int) -> None:
        self.values += size
        if self.values > MAX_VALUES:
            raise here.error(f"more values than the limit of {MAX_VALUES}, with aliases written out")

    def children(self, depth: int) -> Iterator[Entry]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield self.node(event, depth + 1)
            if isinstance(event, yaml.ScalarEvent) and not event.style:
                self.report_swallowed_item(event.start_mark, event.end_mark, event.value)

    def report_swallowed_item(self, start: Any, end: Any, text: str) -> None:
        """An item of a list that is indented too far goes on from the one before it, and its dash is a minus sign."""
        dashed = any(line.lstrip().startswith("- ") for line in self.lines[start.line + 1 : end.line + 1])
        if dashed and self.lines[start.line][: start.column].rstrip().endswith("-"):
            self.notices.append(
                f"{_place(self.source, start)}: these lines are read as the one item {excerpt(text)}; "
                "for several, line up their dashes, and for one, put it in quotes"
            )

    def sequence(self, bracketed: bool | None, depth: int) -> list[Entry]:
        items: list[Entry] = []
        for item in self.children(depth):
            if bracketed and items and isinstance(item.content, str) and _is_cut(items[-1]):
                items[-1] = _rejoined(items[-1], item)
            else:
                items.append(item)
        return items

    def mapping(self, bracketed: bool | None, depth: int) -> tuple[tuple[Entry, Entry], ...]:
        pairs: list[tuple[Entry, Entry]] = []
        inherited: dict[str, tuple[Entry, Entry]] = {}
        children = self.children(depth)
        for key in children:
            value = next(children)
            if key.text() == "<<":
                merged = set(inherited)
                for parent in value.items():
                    if not isinstance(parent.content, tuple):
                        raise key.error("'<<' takes a mapping or a list of mappings")
                    for name in (name.text() for name, _ in parent.content if name.text() in merged):
                        raise key.error(f"two '<<' keys both give {excerpt(name)}; keep one")
                    inherited = {pair[0].text(): pair for pair in parent.content} | inherited
            elif bracketed and pairs and value.content == "" and _is_cut(pairs[-1][1]):
                pairs[-1] = (pairs[-1][0], _rejoined(pairs[-1][1], key))
            else:
                pairs.append((key, value))
        own = {key.text() for key, _ in pairs}
        return (*(pair for name, pair in inherited.items() if name not in own), *pairs)


def _rejoined(start: Entry, rest: Entry) -> Entry:
    if len(start.text()) > MAX_LENGTH:
        raise start.error(f"a '(' in {excerpt(start.text())} is never closed")
    return Entry(f"{start.text()}, {rest.text()}", start.place)
