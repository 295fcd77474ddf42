"""The rows below a header, from a text file or a worksheet, as a table."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ddcbc_verify.core.errors import InvalidInput, excerpt, listed
from ddcbc_verify.logs.formats.cells import TEXT, is_missing, is_number, notations
from ddcbc_verify.logs.formats.damage import Damage, Digits, is_typed
from ddcbc_verify.logs.formats.header import Header, Row, filled_width, is_comment, uncommented
from ddcbc_verify.logs.formats.stamps import Clock, is_stamp
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import Rows, Table, matches, select
from ddcbc_verify.numerics.evaluate import Array

BLOCK_CELLS = 100_000
"""Rows are converted in blocks of about so many cells, so that a long log is never held as text."""

_SUMMARY = re.compile(r"\W*(total|sum|summe|mean|average|avg|median|min|minimum|max|maximum|std|stdev|count)\b", re.I)


class Grid:
    """Collects blocks of rows. `sample` is the top of the data, and `separator` is empty for a worksheet.

    In a `capture` from a serial port, any cell that is no number is damage and not a mistake to correct.
    """

    def __init__(
        self,
        source: str,
        header: Header,
        sample: Sequence[Row],
        reading: Reading,
        separator: str,
        capture: bool = False,
    ) -> None:
        self.source, self.header, self.reading, self.separator = source, header, reading, separator
        place = f"{source}, line {header.line}" if header.line else f"{source} (which has no header)"
        self.selection = select(header.headings, reading, place, numbered=True)
        self.positions = self.selection.values
        rows = [row.cells for row in sample if row.line >= header.start and self._has_number(row.cells)]
        self.width = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(header.headings)
        named = filled_width(header.headings)
        if self.width <= max(self.positions) or (separator == " " and self.width != named):
            raise InvalidInput(f"{place}: the header has {named} columns, but the rows below have {self.width}")
        columns = list(zip(*(cells for cells in rows if len(cells) == self.width), strict=True)) or [()] * self.width
        self.numbered = 2 * sum(is_number(cell) or is_stamp(cell) for cell in columns[0][:9]) > len(columns[0][:9])
        self.time = self.selection.time if (self.selection.time or 0) < self.width else None
        stamped = self.time is not None and any(map(is_stamp, columns[self.time][:20]))
        self.clock = Clock() if stamped else None
        numeric = [*self.positions, *([self.time] if self.time is not None and not stamped else [])]
        found = notations([columns[at] for at in numeric], reading.decimal, separator, source)
        self.notation = dict(zip(numeric, found, strict=True))
        self.labels: dict[str, int] = {}
        self.text_lines = [
            line for line, cells in sample if 0 < header.line < line < header.start and self._may_be_sample(cells)
        ]
        self.ambiguity = ""
        self._note_ambiguity(columns)
        self.damage = Damage(source, capture=capture)
        self.last = max((filled_width(cells) for cells in rows if len(cells) == self.width), default=1) - 1
        """The column that a line cut short ends in."""
        watched = self.positions if capture else {0, self.last}.intersection(self.positions) if separator else ()
        self.digits = {at: digits for at in watched if (digits := Digits.of(columns[at]))}
        self.blocks: list[tuple[Array, Rows, Array, Array]] = []

    @property
    def block_rows(self) -> int:
        return max(BLOCK_CELLS // self.width, 100)

    def add_numbers(self, numbers: Array, texts: Sequence[str], first_line: int) -> None:
        """Take consecutive lines, `texts`, in which every cell is a finite number."""
        separator, lines = self.separator.strip(" ") or None, range(first_line, first_line + len(texts))
        if 0 in self.digits and not self.blocks:
            self._watch(0, texts[0].split(separator, 1)[:1], lines)
        if self.last in self.digits and self.digits[self.last].fixed:
            self._watch(self.last, [text.rsplit(separator, 1)[-1] for text in texts], lines)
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
        """A row without any cells is a sample that is known to be damaged."""
        rows = [row for row in rows if not row.cells or not (_is_blank(row.cells) or is_comment(row.cells))]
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
        self._note_ambiguity(columns)
        for at in self.digits:
            self._watch(at, columns[at], [row.line for row in rows])
        times, runs = (part[keep] if part.size else part for part in (times, self._runs(columns)))
        self.blocks.append((values[keep], lines[keep], times, runs))
        if len(self.damage.garbled) > BLOCK_CELLS // 10:
            self.damage.check(sum(len(block[1]) for block in self.blocks))

    def table(self, unfinished: Row | None = None) -> Table:
        """`unfinished` is a last line without a line end, where the recording may have stopped within a number."""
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
        cut_end = self._cut_end(unfinished, values, lines)
        garbled, damage = self.damage.settle(len(lines), excused=unfinished.line if unfinished else 0)
        values[np.isin(lines, garbled)] = np.nan
        notices = (*self.selection.notices, *self._header_notice(), *damage, *cut_end)
        if self.ambiguity:
            notices += (f"{self.source}: {self.ambiguity}",)
        if self.text_lines:
            notices += (f"{self.source}: passed over text on line {listed(self.text_lines)}",)
        times = None if times is None else np.where(np.isfinite(times), times, np.nan)
        clock = "" if self.time is None else self.header.headings[self.time].strip()
        return Table(self.source, values, lines, times, runs if runs.size else None, notices, clock, garbled)

    def _header_notice(self) -> list[str]:
        """Where the header leaves room for another way to count the columns."""
        if not self.header.line and (self.width > 1 or self.header.start > 1):
            apart = f", separated by {self.separator!r}" if self.separator and self.width > 1 else ""
            columns = f"{self.width} columns" if self.width > 1 else "one column"
            return [f"{self.source}: has no header; read {columns} from line {self.header.start} on{apart}"]
        if self.header.line and all(is_number(self.header.headings[at]) for at in self.positions):
            return [f"{self.source}, line {self.header.line}: its numbers are taken as the headings of the columns"]
        return []

    def _note_ambiguity(self, columns: Sequence[Sequence[str]]) -> None:
        if self.reading.decimal is None and not self.ambiguity:
            self.ambiguity = next(filter(None, (self.notation[at].ambiguity(columns[at]) for at in self.positions)), "")

    def _watch(self, at: int, cells: Sequence[str], lines: Sequence[int]) -> None:
        digits = self.digits[at]
        if digits.fixed or at == self.last:
            found = self.damage.misprinted if digits.fixed else self.damage.short_ends
            found += [lines[index] for index in digits.odd(cells)]

    def _cut_end(self, row: Row | None, values: Array, lines: Rows) -> list[str]:
        """A last number that is short for its column is dropped where that is telling, and else reported."""
        digits = self.digits.get(self.last)
        if not (row and digits and row.line == lines[-1] and len(row.cells) > self.last):
            return []
        cell, column = row.cells[self.last], self.positions.index(self.last)
        acts_on_nothing = column in self.reading.acting_columns and not (self.reading.shifts or self.reading.rates)
        if not digits.is_short(cell) or np.isnan(values[-1, column]) or acts_on_nothing:
            return []
        place = f"{self.source}, line {row.line}: the file ends in {excerpt(cell.strip())}, which may be cut short"
        if digits.fixed or self.damage.capture:
            values[-1, column] = np.nan
            return [f"{place}, so it counts as missing"]
        return [f"{place}; it is read as written"] if digits.odd([cell]) else []

    def _may_be_sample(self, cells: Sequence[str]) -> bool:
        """Of a row between the header and the first whole sample: whether it is more than a row of units."""
        own = [cells[at] for at in self.positions if at < len(cells)]
        has_number = any(is_number(cell) and cell.strip() != "1" for cell in own)
        return not (is_comment(cells) or _is_blank(cells)) and (has_number or all(map(is_missing, own)))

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
        if not cells:
            return False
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
        """False for a damaged row, or a short one, whose cells may have slipped. Raises for a mistake to correct."""
        line, cells = row
        named, place = len(self.header.headings), f"{self.source}, line {line}"
        if self.separator and filled_width(cells) > named:
            commas = "; are there decimal commas? Separate the columns with ';'" if self.separator == "," else ""
            advice = "; are there decimal commas? Set data.decimal" if commas and named == 1 else commas
            self.damage.add(line, f"{place}: {len(cells)} cells under a header of {named}{advice}")
            return False
        if len(cells) < self.width:
            if self.damage.capture:
                self.damage.add(line, f"{place}: does not have the {self.width} values of the other samples")
            self.damage.short_rows.append(line)
            return False
        faults = [
            (at, self.notation[at].complaint(cells[at]))
            for at, value in zip(self.positions, values, strict=True)
            if value == TEXT
        ]
        if self.reading.time is not None and self.time is not None:
            cell = cells[self.time]
            if not (is_missing(cell) or (is_stamp(cell) if self.clock else is_number(cell))):
                faults.append((self.time, f"{excerpt(cell.strip())} is not a time like the others"))
        for at, cause in faults[:1]:
            fault = f"{place}, column {at + 1} ({excerpt(self.header.headings[at].strip())}): {cause}"
            if not self.separator or (is_typed(cells[at]) and not self.damage.capture):
                raise InvalidInput(fault)
            self.damage.add(line, fault)
        return not faults


def _is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip(" \t\x1a\0")
