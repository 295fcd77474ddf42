"""Finding the header among the first rows of a log, below any title and above any units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ddcbc_verify.logs.formats.cells import is_missing, is_number
from ddcbc_verify.logs.formats.stamps import is_stamp
from ddcbc_verify.logs.table import Survey, matches

HEAD_ROWS = 500
"""The header must be within so many rows of the top."""

COMMENT = re.compile(r"[\s\ufeff]*(?:#(?![\w/]+[!?]|N/A|NV\b)+|%+|//+)\s*")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Header:
    """`start` is the line of the first row of data. A log without a header has `line` 0 and headings 1, 2, …"""

    headings: tuple[str, ...]
    line: int
    start: int


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells and COMMENT.match(cells[0]))


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1].strip()), 0)


def uncommented(cells: Sequence[str], spaced: bool) -> tuple[str, ...]:
    """A header may be written as a comment. A lone `#` between separators is a heading, though."""
    if not cells or not (mark := COMMENT.match(cells[0])):
        return tuple(cells)
    first = cells[0][mark.end() :]
    return (first, *cells[1:]) if first or not spaced else tuple(cells[1:])


def find_header(headers: Sequence[Row], rows: Sequence[Row], wanted: Sequence[str], spaced: bool) -> Header | None:
    """The last of `headers` that names all of `wanted` before their first numbers in `rows`; a comment comes second."""
    best: tuple[tuple[str, ...], Row, list[int]] | None = None
    by_line = {row.line: row for row in headers}
    for row in rows:
        if best and not is_comment(row.cells) and _holds_numbers(row.cells, best[2]):
            return Header(best[0], best[1].line, row.line)
        candidate = by_line.get(row.line)
        if candidate is None or len(candidate.cells) < len(wanted) or _is_data(candidate.cells):
            continue
        headings = uncommented(candidate.cells, spaced)
        found = matches(headings, wanted)
        if all(found) and not (best and is_comment(candidate.cells) and not is_comment(best[1].cells)):
            best = (headings, candidate, [positions[0] for positions in found])
    return None


def guess_header(rows: Sequence[Row], spaced: bool) -> Header | None:
    """The header by its shape alone: the topmost full row of names in the block just above the numbers."""
    data = [row for row in rows if _is_data(row.cells) or _count_values(row.cells) >= 2]
    data = [row for row in data if not is_comment(row.cells)]
    if not data:
        return None
    shape = Counter((len(row.cells), _count_values(row.cells)) for row in data[-50:]).most_common(1)[0][0]
    first = next(row for row in data if (len(row.cells), _count_values(row.cells)) == shape)
    numbering = [cell.strip() for cell in first.cells if cell.strip()]
    if any(numbering == [str(base + at) for at in range(len(numbering))] for base in (0, 1)) and first is rows[0]:
        return Header(tuple(first.cells), first.line, first.line + 1)
    width, named = filled_width(first.cells), []
    for row in reversed([row for row in rows if row.line < first.line]):
        headings = uncommented(row.cells, spaced)
        names = {heading.strip() for heading in headings if heading.strip() and not _is_value(heading)}
        if filled_width(headings) >= width and len(headings) <= 2 * shape[0] and len(names) >= max(2, width - 1):
            named.append((not is_comment(row.cells), len(headings) == shape[0], -row.line, headings))
        elif named and not filled_width(row.cells):
            break
    if not named:
        return Header(tuple(str(at + 1) for at in range(shape[0])), 0, first.line)
    *_, line, headings = max(named)
    return Header(headings, -line, next(row.line for row in data if row.line > -line))


def survey_of(header: Header, rows: Sequence[Row], sheet: str | None = None) -> Survey:
    """Columns by what most of their first cells hold. One without a heading of its own cannot be asked for."""
    data = [row.cells for row in rows if row.line >= header.start and not is_comment(row.cells)][:50]
    numbers: list[str] = []
    stamps: list[str] = []
    owners = matches(header.headings, header.headings)
    for at, heading in enumerate(header.headings):
        cells = [cells[at] for cells in data if at < len(cells) and not is_missing(cells[at])]
        if owners[at] == [at]:
            for found, test in ((numbers, is_number), (stamps, is_stamp)):
                if 2 * sum(map(test, cells)) > len(cells):
                    found.append(heading.strip())
    return Survey(tuple(numbers), tuple(stamps), sheet)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def _count_values(cells: Sequence[str]) -> int:
    return sum(map(_is_value, cells))


def _is_data(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and all(map(_is_value, cells[:8]))


def _holds_numbers(cells: Sequence[str], positions: Sequence[int]) -> bool:
    """Whether this is data and not, say, a row of units with a `1` or a `-` in it."""
    present = [cells[at] for at in positions if at < len(cells) and not is_missing(cells[at])]
    values = _count_values(present)
    return values > 0 and (values == len(present) or sum(_is_value(c) and c.strip() != "1" for c in present) > 1)
