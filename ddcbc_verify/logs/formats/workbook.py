"""Logs saved as Excel workbooks."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import timedelta
from itertools import chain, islice
from typing import Any, BinaryIO

import openpyxl

from ddcbc_verify.core.errors import InvalidInput, excerpt, listed, near_miss
from ddcbc_verify.logs.files import damage_reported
from ddcbc_verify.logs.formats.grid import Grid
from ddcbc_verify.logs.formats.header import HEAD_ROWS, Header, Row, find_header, guess_header, survey_of
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import Survey, Table, wanted_headings

MAX_ROWS = 2**20
"""Excel's own limit."""


def survey_workbook(stream: BinaryIO, source: str, chosen: str | None) -> Survey:
    """The `chosen` worksheet, or else the first with numbers."""
    with _worksheets(stream, source) as sheets:
        heads = {name: _head(sheet, source) for name, sheet in sheets.items() if chosen == name or chosen not in sheets}
    name, header = _guess(heads, source)
    return survey_of(header, heads[name], name if len(heads) > 1 else None)


def read_workbook(stream: BinaryIO, source: str, reading: Reading) -> Table:
    with _worksheets(stream, source) as sheets:
        if reading.sheet is not None and reading.sheet not in sheets:
            advice = near_miss(reading.sheet, sheets)
            raise InvalidInput(
                f"{source}: no sheet {excerpt(reading.sheet)} among {listed(list(map(repr, sheets)))}{advice}"
            )
        heads = {name: _head(sheet, source) for name, sheet in sheets.items() if reading.sheet in (None, name)}
        wanted = wanted_headings(reading)
        found = [(name, header) for name, head in heads.items() if (header := find_header(head, head, wanted, False))]
        if len(found) > 1:
            names = listed([excerpt(name) for name, _ in found])
            raise InvalidInput(f"{source}: the sheets {names} all have these columns; choose one with data.sheet")
        name, header = found[0] if found else _guess(heads, source)
        grid = Grid(f"{source}, sheet {name!r}" if len(sheets) > 1 else source, header, heads[name], reading, "")
        rows = islice(_rows(sheets[name], source, grid.width), header.start - 1, None)
        while block := list(islice(rows, grid.block_rows)):
            grid.add_rows(block)
        table = grid.table()
    if not found and sum(bool(guess_header(head, spaced=False)) for head in heads.values()) > 1:
        notice = f"{source}: read the first sheet with numbers, {excerpt(name)}; data.sheet chooses another"
        return replace(table, notices=(notice, *table.notices))
    return table


@contextmanager
def _worksheets(stream: BinaryIO, source: str) -> Iterator[dict[str, Any]]:
    with warnings.catch_warnings(action="ignore"):
        with damage_reported(source, "an Excel workbook"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        with closing(book):
            yield {sheet.title: sheet for sheet in book.worksheets}


def _guess(heads: dict[str, list[Row]], source: str) -> tuple[str, Header]:
    for name, head in heads.items():
        if header := guess_header(head, spaced=False):
            return name, header
    raise InvalidInput(f"{source}: found no rows of numbers; formulas count only if they were saved with their values")


def _head(sheet: Any, source: str) -> list[Row]:
    rows = list(islice(_rows(sheet, source, 0), HEAD_ROWS))
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(line, _padded(cells, width)) for line, cells in rows]


def _rows(sheet: Any, source: str, width: int) -> Iterator[Row]:
    with damage_reported(source, "an Excel workbook"):
        sheet.reset_dimensions()  # some programs state them wrongly
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if line > MAX_ROWS:
                raise InvalidInput(f"{source}: more rows than the limit of {MAX_ROWS}")
            yield Row(line, _padded([_text(value) for value in values], width))


def _padded(cells: Sequence[str], width: int) -> list[str]:
    return list(chain(cells, [""] * (width - len(cells))))


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return f"{value:.17e}"  # never reads as grouped thousands
    return "" if value is None else str(value)
