"""Logs saved as text, with any usual separator and encoding."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import BinaryIO

import numpy as np

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.logs.files import encodings_of
from ddcbc_verify.logs.formats.cells import is_number
from ddcbc_verify.logs.formats.grid import Grid
from ddcbc_verify.logs.formats.header import (
    HEAD_ROWS,
    Header,
    Row,
    filled_width,
    find_header,
    guess_header,
    is_comment,
    survey_of,
)
from ddcbc_verify.logs.formats.stamps import is_stamp
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import Survey, Table, wanted_headings
from ddcbc_verify.numerics.evaluate import Array

SEPARATORS = ("\t", ";", ",", "|", " ")
"""A space stands for any run of white space."""
HEAD_BYTES = 2**20
MAX_LINE = 2**17
MAX_QUOTED_LINES = 20
MAX_CONTROLS = 10
"""With more control characters than this near its top, a file is not text."""

_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
# A word with any unit in brackets after it, a quoted phrase, or a date with its time.
_WORD = re.compile(r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+(?: (?:\([^()]*\)|\[[^\[\]]*\])(?!\S))?)')


@dataclass(frozen=True)
class _Layout:
    encoding: str
    separator: str
    header: Header
    head: list[Row]


def survey_delimited(stream: BinaryIO, source: str) -> Survey:
    layout = _layout(stream, source, ())
    return survey_of(layout.header, layout.head)


def read_delimited(stream: BinaryIO, source: str, reading: Reading) -> Table:
    layout = _layout(stream, source, wanted_headings(reading))
    grid = Grid(source, layout.header, layout.head, reading, layout.separator)
    stream.seek(0)
    with io.TextIOWrapper(stream, layout.encoding, errors="replace") as text:
        line = layout.header.start
        lines = islice(iter(lambda: text.readline(MAX_LINE), ""), line - 1, None)
        while block := list(islice(lines, grid.block_rows)):
            if max(map(len, block)) == MAX_LINE:
                raise InvalidInput(f"{source}: a line is longer than the limit of {MAX_LINE} characters")
            numbers = _clean_numbers(block, grid)
            if numbers is not None:
                grid.add_numbers(numbers, line)
                line += len(block)
            else:
                rows, line = _rows(block, lines, layout.separator, line, source)
                grid.add_rows(rows)
    return grid.table()


def _clean_numbers(block: list[str], grid: Grid) -> Array | None:
    """The fast path: `None` unless every line is a full row of finite numbers."""
    marks = {notation.mark for notation in grid.notation.values()}
    if grid.clock or len(marks) > 1 or grid.width > len(grid.header.headings):
        return None
    if marks == {","}:
        if grid.separator == "," or any("." in line for line in block):
            return None
        block = [line.replace(",", ".") for line in block]
    try:
        with warnings.catch_warnings(action="ignore"):
            delimiter = None if grid.separator == " " else grid.separator
            numbers = np.loadtxt(block, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return numbers if numbers.shape == (len(block), grid.width) and np.isfinite(numbers).all() else None


def _rows(block: Sequence[str], rest: Iterator[str], separator: str, first: int, source: str) -> tuple[list[Row], int]:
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


def _layout(stream: BinaryIO, source: str, wanted: Sequence[str]) -> _Layout:
    """The first reading of the file's top under which a header names all of `wanted`; failing that, a guess."""
    stream.seek(0)
    start = stream.read(HEAD_BYTES)
    guess = None
    for encoding in encodings_of(start):
        lines = list(islice(io.StringIO(start.decode(encoding, errors="replace"), newline=None), HEAD_ROWS))
        if len(_CONTROL.findall("".join(lines[:20])[:1000].rstrip("\0"))) > MAX_CONTROLS:
            raise InvalidInput(f"{source}: not a kind of log that can be read; save it as CSV, .xlsx, .mat or .npz")
        splits = _splits(lines, source)
        for separator, rows in splits.items() if wanted else ():
            if header := find_header(rows, rows, wanted, separator == " "):
                return _Layout(
                    encoding, separator, _with_date_joined(header, rows) if separator == " " else header, rows
                )
        separator, rows = next(iter(splits.items()))
        # A header typed by hand may be separated otherwise than the numbers below it.
        wide = [Row(line, re.split(r"\s{2,}|\t", text.strip())) for line, text in enumerate(lines, 1)]
        for headers in (*splits.values(), wide):
            if header := _fitting_header(headers, rows, wanted):
                layout = _Layout(encoding, separator, header, rows)
                if wanted:
                    return layout
                guess = guess or layout
        if guess is None and (header := guess_header(rows, separator == " ")):
            guess = _Layout(encoding, separator, header, rows)
    if guess is None:
        raise InvalidInput(
            f"{source}: found no rows of numbers, in two columns or more, in its first {HEAD_ROWS} lines"
        )
    return guess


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
                splits[separator] = _rows(lines, iter(()), separator, 1, source)[0]
            except InvalidInput:  # reported if it recurs in the data; a title may hold a stray quotation mark
                splits[separator] = [Row(line, text.split(separator)) for line, text in enumerate(lines, 1)]
    return dict(sorted(splits.items(), key=lambda split: -_score(split[1])))


def _score(rows: Sequence[Row]) -> float:
    """Numbers count for a separator, and scraps with digits in them count against it."""
    data = [row.cells for row in rows if len(row.cells) > 1 and not is_comment(row.cells)][-20:]
    return sum(1 if is_number(cell) else -0.25 * bool(re.search(r"\d", cell)) for cells in data for cell in cells)
