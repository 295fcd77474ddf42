"""The rows below a header, from a text file or a worksheet, as a table."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.errors import InvalidInput, excerpt, listed
from ddcbc_verify.logs.formats.cells import TEXT, is_missing, is_number, notations
from ddcbc_verify.logs.formats.header import Header, Row, filled_width, is_comment, uncommented
from ddcbc_verify.logs.formats.stamps import Clock, is_stamp
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import Table, matches, select
from ddcbc_verify.numerics.evaluate import Array

BLOCK_CELLS = 100_000
"""Rows are converted in blocks of about so many cells, so that a long log is never held as text."""

_SUMMARY = re.compile(r"\W*(total|sum|summe|mean|average|avg|median|min|minimum|max|maximum|std|stdev|count)\b", re.I)


class Grid:
    """Collects blocks of rows. `sample` is the top of the data, and `separator` is empty for a worksheet."""

    def __init__(self, source: str, header: Header, sample: Sequence[Row], reading: Reading, separator: str) -> None:
        self.source, self.header, self.reading, self.separator = source, header, reading, separator
        place = f"{source}, line {header.line}" if header.line else f"{source} (which has no header)"
        self.selection = select(header.headings, reading, place)
        self.positions = self.selection.values
        rows = [row.cells for row in sample if row.line >= header.start and self._has_number(row.cells)]
        self.width = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(header.headings)
        named = filled_width(header.headings)
        if self.width <= max(self.positions) or (separator == " " and self.width != named):
            raise InvalidInput(f"{place}: the header has {named} columns, but the rows below have {self.width}")
        columns = list(zip(*(cells for cells in rows if len(cells) == self.width), strict=True)) or [()] * self.width
        self.numbered = bool(columns[0]) and (is_number(columns[0][0]) or is_stamp(columns[0][0]))
        self.time = self.selection.time if (self.selection.time or 0) < self.width else None
        stamped = self.time is not None and any(map(is_stamp, columns[self.time][:20]))
        self.clock = Clock() if stamped else None
        numeric = [*self.positions, *([self.time] if self.time is not None and not stamped else [])]
        found = notations([columns[at] for at in numeric], reading.decimal, separator, source)
        self.notation = dict(zip(numeric, found, strict=True))
        self.labels: dict[str, int] = {}
        self.text_lines: list[int] = []
        self.blocks: list[tuple[Array, NDArray[np.int64], Array, Array]] = []

    @property
    def block_rows(self) -> int:
        return max(BLOCK_CELLS // self.width, 100)

    def add_numbers(self, numbers: Array, first_line: int) -> None:
        """Take consecutive lines in which every cell is a finite number."""
        time, run = self.time, self.selection.run
        self.blocks.append(
            (
                numbers[:, self.positions],
                np.arange(first_line, first_line + len(numbers)),
                np.empty(0) if time is None else numbers[:, time].copy(),
                np.empty(0) if run is None or run >= self.width else numbers[:, run].copy(),
            )
        )

    def add_rows(self, rows: Sequence[Row]) -> None:
        rows = [row for row in rows if "".join(row.cells).strip(" \t\x1a\0") and not is_comment(row.cells)]
        if not rows:
            return
        padded = (cells if len(cells) >= self.width else cells + [""] * (self.width - len(cells)) for _, cells in rows)
        columns = list(zip(*padded, strict=False))
        values = np.column_stack([self.notation[at].numbers(columns[at]) for at in self.positions])
        times = np.empty(0)
        if self.time is not None:
            read = self.clock.read if self.clock else self.notation[self.time].numbers
            times = read(columns[self.time])
        odd = (values == TEXT).any(axis=1) | np.array([self._is_misshapen(cells) for _, cells in rows])
        if self.reading.time is not None and times.size:
            odd |= times.reshape(len(rows), -1)[:, 0] == TEXT
        keep = np.ones(len(rows), dtype=bool)
        for index in np.flatnonzero(odd):
            if self._is_text(rows[index]):
                keep[index] = False
                self.text_lines.append(rows[index].line)
            elif not self._is_sound(rows[index], values[index]):
                values[index] = np.nan
        lines = np.array([row.line for row in rows], dtype=np.int64)
        times, runs = (part[keep] if part.size else part for part in (times, self._runs(columns)))
        self.blocks.append((values[keep], lines[keep], times, runs))

    def table(self) -> Table:
        if not any(len(block[1]) for block in self.blocks):
            raise InvalidInput(f"{self.source}: there are no rows of numbers below the header")
        values, lines, stamps, runs = (np.concatenate(parts) for parts in zip(*self.blocks, strict=True))
        times = self.clock.seconds(stamps) if self.clock else stamps if stamps.size else None
        if times is None and self.reading.time is not None:
            raise InvalidInput(
                f"{self.source}: the column {excerpt(self.reading.time)} holds no times in a known form; "
                "write seconds, or dates as 2030-12-31 23:59:59"
            )
        if times is None and self.time is not None:
            times = np.full(len(lines), np.nan)  # a clock that cannot be read is worth a notice
        notices = self.selection.notices
        if self.text_lines:
            notices += (f"{self.source}: passed over text on line {listed(self.text_lines)}",)
        times = None if times is None else np.where(np.isfinite(times), times, np.nan)
        clock = "" if self.time is None else self.header.headings[self.time].strip()
        return Table(self.source, values, lines, times, runs if runs.size else None, notices, clock)

    def _runs(self, columns: Sequence[Sequence[str]]) -> Array:
        """Labels as numbers: one that is a number is itself, as in `add_numbers`."""
        if self.selection.run is None or self.selection.run >= self.width:
            return np.empty(0)
        cells = columns[self.selection.run]
        values = {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = float(cell.strip() or "nan")
            except ValueError:
                values[cell] = -0.5 - self.labels.setdefault(cell.strip(), len(self.labels))
        return np.array([values[cell] for cell in cells])

    def _has_number(self, cells: Sequence[str]) -> bool:
        return not is_comment(cells) and any(at < len(cells) and is_number(cells[at]) for at in self.positions)

    def _is_labelled(self, cells: Sequence[str]) -> bool:
        """A word where the other rows have their time or number, as in a row of totals."""
        return self.numbered and cells[0].lstrip()[:1].isalpha() and not is_missing(cells[0]) and not is_stamp(cells[0])

    def _is_misshapen(self, cells: Sequence[str]) -> bool:
        return len(cells) != self.width or self.width > len(self.header.headings) or self._is_labelled(cells)

    def _is_text(self, row: Row) -> bool:
        """Whether `row` is a remark, a summary or the header again, and not a sample."""
        cells = row.cells
        if self._has_number(cells):
            short = filled_width(cells) < min(self.width, max(self.positions) + 1) or len(cells) != self.width
            return self._is_labelled(cells) and (short or bool(_SUMMARY.match(cells[0])) or 0 not in self.notation)
        found = matches(uncommented(cells, self.separator == " "), self.reading.columns)
        if all(found) and tuple(positions[0] for positions in found) != self.positions:
            raise InvalidInput(
                f"{self.source}, line {row.line}: the header returns with its columns in another order; "
                "put each part in a file of its own and list them in data.file"
            )
        return not all(map(is_missing, cells))

    def _is_sound(self, row: Row, values: Array) -> bool:
        """False for a short row, whose cells may have slipped to the left. Raises for one that cannot be right."""
        line, cells = row
        named = len(self.header.headings)
        if self.separator and filled_width(cells) > named:
            advice = "; are there decimal commas? Separate the columns with ';'" if self.separator == "," else ""
            raise InvalidInput(f"{self.source}, line {line}: {len(cells)} cells under a header of {named}{advice}")
        if len(cells) < self.width:
            return False
        for at, value in zip(self.positions, values, strict=True):
            if value == TEXT:
                raise self._bad_cell(line, at, self.notation[at].complaint(cells[at]))
        if self.reading.time is not None and self.time is not None:
            cell = cells[self.time]
            if not (is_missing(cell) or (is_stamp(cell) if self.clock else is_number(cell))):
                raise self._bad_cell(line, self.time, f"{excerpt(cell.strip())} is not a time like the others")
        return True

    def _bad_cell(self, line: int, position: int, cause: str) -> InvalidInput:
        heading = excerpt(self.header.headings[position].strip())
        return InvalidInput(f"{self.source}, line {line}, column {position + 1} ({heading}): {cause}")
