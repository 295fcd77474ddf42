"""Logs saved as text, with any usual separator and encoding."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import BinaryIO, TextIO

import numpy as np

from ddcbc_verify.core.errors import InvalidInput, listed
from ddcbc_verify.logs.files import SHIFT_JIS
from ddcbc_verify.logs.formats.grid import Grid
from ddcbc_verify.logs.formats.header import Row, survey_of
from ddcbc_verify.logs.formats.layout import Layout, find_layout, split_rows
from ddcbc_verify.logs.formats.serial import Labels, Monitor
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import Survey, Table, wanted_headings
from ddcbc_verify.numerics.evaluate import Array

MAX_LINE = 2**21
"""Room for every signal of the largest network, at full precision."""


def survey_delimited(stream: BinaryIO, source: str, decimal: str | None) -> Survey:
    layout = find_layout(stream, source, (), decimal)
    return survey_of(layout.header, layout.head)


def read_delimited(stream: BinaryIO, source: str, reading: Reading) -> Table:
    layout = find_layout(stream, source, wanted_headings(reading), reading.decimal)
    encoding = _encoding_remark(layout)
    try:
        table = _read(stream, source, reading, layout)
    except InvalidInput as error:
        raise InvalidInput(f"{error}. The file {encoding}") if encoding else error from None
    notices = [f"{source}: {encoding}"] if encoding else []
    if layout.starts_midway:
        notices.append(f"{source}: the first whole sample is on line {layout.header.start}")
    if layout.labels and len(layout.labels.cycle) > 1:
        table = replace(table, lines_per_row=len(layout.labels.cycle))
        notices.append(
            f"{source}: a sample is taken to be {table.lines_per_row} lines, of {listed(layout.labels.headings)} in "
            "that order; data.shift pairs them otherwise"
        )
    return replace(table, notices=(*notices, *table.notices))


def _encoding_remark(layout: Layout) -> str:
    """A code page is a guess, which matters where it spells the headings."""
    if layout.encoding.startswith("utf") or "".join(layout.header.headings).isascii():
        return ""
    name = "Shift-JIS" if layout.encoding == SHIFT_JIS else layout.encoding
    return f"is not UTF-8, and was read as {name}; save it as UTF-8 if its headings come out wrong"


def _read(stream: BinaryIO, source: str, reading: Reading, layout: Layout) -> Table:
    grid = Grid(source, layout.header, layout.head, reading, layout.separator, layout.monitored or bool(layout.labels))
    monitor = Monitor() if layout.monitored else None
    stream.seek(0)
    with io.TextIOWrapper(stream, layout.encoding, errors="replace") as text:
        whole = _Lines(text, source)
        lines = monitor.stripped(whole) if monitor else iter(whole)
        last = _add_labelled(grid, lines, layout.labels) if layout.labels else _add_separated(grid, lines, layout)
    table = grid.table(None if whole.last.endswith("\n") else last)
    return replace(table, times=monitor.times(table.lines)) if monitor and table.times is None else table


class _Lines:
    """The lines of a text, within the limit on their length."""

    def __init__(self, text: TextIO, source: str) -> None:
        self.text, self.source, self.last = text, source, ""

    def __iter__(self) -> Iterator[str]:
        last = ""
        for last in iter(partial(self.text.readline, MAX_LINE), ""):
            if len(last) == MAX_LINE:
                raise InvalidInput(f"{self.source}: a line is longer than the limit of {MAX_LINE} characters")
            yield last
        self.last = last


def _add_labelled(grid: Grid, lines: Iterator[str], labels: Labels) -> Row | None:
    """Fills `grid`, and gives the last row."""
    rows, last = labels.rows(lines), None
    while block := list(islice(rows, grid.block_rows)):
        grid.add_rows(block)
        last = block[-1]
    return last


def _add_separated(grid: Grid, lines: Iterator[str], layout: Layout) -> Row | None:
    """Fills `grid`, and gives the last row."""
    line, rows = layout.header.start, list[Row]()
    lines = islice(lines, line - 1, None)
    while block := list(islice(lines, grid.block_rows)):
        numbers = None if layout.monitored else _clean_numbers(block, grid)
        if numbers is not None:
            grid.add_numbers(numbers, block, line)
            rows, line = split_rows(block[-1:], iter(()), layout.separator, line + len(block) - 1, grid.source)
        else:
            if layout.monitored:  # a quotation mark is damage, and must not swallow the lines after it
                block = [text.replace('"', "?") for text in block]
            rows, line = split_rows(block, lines, layout.separator, line, grid.source)
            grid.add_rows([row for row in rows if row.cells])
    return rows[-1] if rows else None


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
