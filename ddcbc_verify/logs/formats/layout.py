"""How a text log is laid out, judged from its top: the encoding, the separator and the header."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import BinaryIO

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.logs.files import encodings_of
from ddcbc_verify.logs.formats.cells import is_missing, is_number
from ddcbc_verify.logs.formats.header import (
    HEAD_ROWS,
    Header,
    Row,
    filled_width,
    find_header,
    guess_header,
    is_comment,
    uncommented,
)
from ddcbc_verify.logs.formats.serial import Labels, Monitor, labels_in
from ddcbc_verify.logs.formats.stamps import is_stamp
from ddcbc_verify.logs.table import matches

SEPARATORS = ("\t", ";", ",", "|", " ")
"""A space stands for any run of white space."""
HEAD_BYTES = 2**20
MAX_QUOTED_LINES = 20

_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
# A word with any unit in brackets after it, a quoted phrase, or a date with its time.
_WORD = re.compile(r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+(?: (?:\([^()]*\)|\[[^\[\]]*\])(?!\S))?)')


@dataclass(frozen=True)
class Layout:
    """`head` is the top of the file as rows. `monitored` lines start with a serial monitor's time."""

    encoding: str
    separator: str
    header: Header
    head: list[Row]
    monitored: bool = False
    labels: Labels | None = None
    starts_midway: bool = False
    """What may be the remains of a labelled sample stands just before the first whole one."""


def split_rows(
    block: Sequence[str], rest: Iterator[str], separator: str, first: int, source: str
) -> tuple[list[Row], int]:
    """The rows that start in `block`, and the next line's number. A quoted cell may run on into `rest`."""
    if separator == " ":
        return [Row(line, _words(text)) for line, text in enumerate(block, first)], first + len(block)
    reader = csv.reader(chain(block, rest), delimiter=separator, skipinitialspace=True)
    rows = []
    while (done := reader.line_num) < len(block):
        try:
            cells = next(reader)
            # A spreadsheet that expected another separator saves each line as one quoted cell.
            rows.append(Row(first + done, cells[0].split(separator) if len(cells) == 1 else cells))
        except csv.Error:
            done = -MAX_QUOTED_LINES
        if reader.line_num - done >= MAX_QUOTED_LINES:
            raise InvalidInput(f"{source}, line {rows[-1].line if rows else first}: a quotation mark is never closed")
    return rows, first + reader.line_num


def _words(line: str) -> list[str]:
    return [quoted or word for quoted, word in _WORD.findall(line)] if re.search(r'["(\[:]', line) else line.split()


def _with_date_joined(header: Header, rows: Sequence[Row]) -> Header:
    """A date and its time are one word, but may have a heading each. The second is kept."""
    cells = next(row.cells for row in rows if row.line == header.start)
    stamps = [at for at, cell in enumerate(cells) if " " in cell and is_stamp(cell)]
    if not stamps or len(header.headings) != len(cells) + 1:
        return header
    return replace(header, headings=header.headings[: stamps[0]] + header.headings[stamps[0] + 1 :])


def find_layout(stream: BinaryIO, source: str, wanted: Sequence[str], decimal: str | None) -> Layout:
    """The first reading of the file's top under which a header names all of `wanted`; failing that, a guess."""
    stream.seek(0)
    start = stream.read(HEAD_BYTES)
    guess = None
    for encoding in encodings_of(start):
        lines = list(islice(io.StringIO(start.decode(encoding, errors="replace"), newline=None), HEAD_ROWS))
        # A board that boots at another baud rate prints a few lines of rubbish, but not line after line.
        if 2 * sum(bool(_CONTROL.search(line.strip("\0\n"))) for line in lines) > len(lines):
            raise InvalidInput(f"{source}: not a kind of log that can be read; save it as CSV, .xlsx, .mat or .npz")
        if monitored := Monitor.wrote(lines):
            lines = list(Monitor().stripped(lines))
        for layout in _layouts(encoding, lines, source, wanted, decimal):
            layout = replace(layout, monitored=monitored)
            if all(matches(layout.header.headings, wanted)):
                return layout
            guess = guess or layout
    if guess is None:
        raise InvalidInput(f"{source}: found no rows of numbers in its first {HEAD_ROWS} lines")
    return guess


def _layouts(
    encoding: str, lines: Sequence[str], source: str, wanted: Sequence[str], decimal: str | None
) -> Iterator[Layout]:
    """The ways to read `lines`, the likeliest first."""
    if labels := labels_in(lines):
        rows = list(labels.rows(lines))
        if rows:
            first = rows[0].line
            midway = first > 1 and bool(re.search(r"\d", lines[first - 2]))
            yield Layout(
                encoding, ",", Header(labels.headings, first, first), rows, labels=labels, starts_midway=midway
            )
            return
    ending = next((mark for mark in ",;" if 2 * sum(text.endswith(f"{mark}\n") for text in lines) > len(lines)), "\t")
    cells = [text.strip().removesuffix(ending) for text in lines]
    if len(wanted) <= 1 and (header := _single_column(cells, wanted, decimal)):
        yield Layout(encoding, ending, header, [Row(line, [cell]) for line, cell in enumerate(cells, 1)])
        return
    splits = _splits(lines, source)
    for separator, rows in splits.items() if wanted else ():
        if header := find_header(rows, rows, wanted, separator == " "):
            yield Layout(encoding, separator, _with_date_joined(header, rows) if separator == " " else header, rows)
    separator, rows = next(iter(splits.items()))
    # A header typed by hand may be separated otherwise than the numbers below it.
    wide = [Row(line, re.split(r"\s{2,}|\t", text.strip())) for line, text in enumerate(lines, 1)]
    for headers in (*splits.values(), wide):
        if header := _fitting_header(headers, rows, wanted):
            yield Layout(encoding, separator, header, rows)
    if header := guess_header(rows, separator == " "):
        yield Layout(encoding, separator, header, rows)


def _single_column(lines: Sequence[str], wanted: Sequence[str], decimal: str | None) -> Header | None:
    """For a file with one number on each line. `0,5` is two, unless the case says that the comma is the mark."""
    filled = [(line, text.strip()) for line, text in enumerate(lines, 1) if text.strip()]
    values = [
        line
        for line, text in filled
        if (is_number(text) and len(text.split()) == 1 and (decimal == "," or "," not in text))
        or (is_missing(text) and text[0].isalpha())
    ]
    if not values or len(values) <= 0.75 * sum(line >= values[0] and not is_comment([text]) for line, text in filled):
        return None
    above = [(line, uncommented([text], False)[0].strip('"')) for line, text in filled if line < values[0]]
    named = [(line, heading) for line, heading in above if wanted and matches([heading], wanted)[0]]
    line, heading = (named or above or [(0, "1")])[-1]
    return Header((heading or "1",), line, values[0])


def _fitting_header(headers: Sequence[Row], rows: Sequence[Row], wanted: Sequence[str]) -> Header | None:
    shape = guess_header(rows, spaced=False)
    if shape is None:
        return None
    data = [row for row in rows if row.line >= shape.start]
    if wanted:
        header = find_header(headers, rows, wanted, spaced=True)
    else:
        header = guess_header([*(row for row in headers if row.line < shape.start), *data], spaced=True)
    fits = header and header.line and data and filled_width(header.headings) == filled_width(data[0].cells)
    return header if fits else None


def _splits(lines: Sequence[str], source: str) -> dict[str, list[Row]]:
    """The lines as rows under each separator that occurs, the one that yields the most numbers first."""
    splits = {}
    for separator in SEPARATORS:
        if separator == " " or any(separator in line for line in lines):
            try:
                splits[separator] = split_rows(lines, iter(()), separator, 1, source)[0]
            except InvalidInput:  # reported if it recurs in the data; a title may hold a stray quotation mark
                splits[separator] = [Row(line, text.split(separator)) for line, text in enumerate(lines, 1)]
    return dict(sorted(splits.items(), key=lambda split: -_score(split[1])))


def _score(rows: Sequence[Row]) -> float:
    """Numbers count for a separator, and scraps with digits in them count against it."""
    data = [row.cells for row in rows if len(row.cells) > 1 and not is_comment(row.cells)][-20:]
    return sum(1 if is_number(cell) else -0.25 * bool(re.search(r"\d", cell)) for cells in data for cell in cells)
