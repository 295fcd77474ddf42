"""Whether longer steps would stand out better from the noise, found by reading the log again with them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ddcbc_verify.case.data_section import MAX_COUNT, read_tables
from ddcbc_verify.case.document import parse_document, read_text
from ddcbc_verify.case.outline import read_outline
from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import DdcbcError
from ddcbc_verify.core.inspection import Sampling
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.consistency import lack_of_excitation
from ddcbc_verify.identification.diagnosis import input_changes, least_bounds, noise_share
from ddcbc_verify.identification.regression import Regression, Rows
from ddcbc_verify.logs.terms import assemble_for
from ddcbc_verify.numerics.evaluate import Array

_MAX_TRIALS = 4
_STEPS_PER_TERM = 5
"""With fewer, a small least bound shows only that there was little to fit."""
_NEGLIGIBLE_SHARE = 0.01
_WORTHWHILE = 0.75


class Resampling:
    """The ways to read the logs of the case at `path`, which itself reads them as `log`."""

    def __init__(self, path: Path, problem: Problem, log: Log) -> None:
        self.problem, self.log, self.folder = problem, log, path.parent
        self.outline = read_outline(parse_document(read_text(path)[0], str(path)), path.stem)
        self.every = self.outline.reading.every
        self.changes, self.held_steps = input_changes(log)
        skip, files = self.outline.data.get("skip"), len(log.sources)
        skips = [entry.whole(0, MAX_COUNT) for entry in skip.items()] if skip else [0]
        self.skips = skips * files if len(skips) == 1 else skips

    @property
    def hold(self) -> int | None:
        return self.held_steps * self.every or None

    def samplings(self, least: Array) -> tuple[Sampling, ...]:
        """The case's own, whose least bounds are `least`, and then coarser ones.

        There are none for equations, which are written for one length of step, or for derivatives.
        """
        if any(self.problem.equations) or self.problem.continuous:
            return ()
        return (_measured(Regression(self.problem, self.log), self.every, self.skips, least), *self._coarser())

    def _coarser(self) -> Iterator[Sampling]:
        factors, problem = self._factors(), self.problem
        if not factors or "file" not in self.outline.data:
            return
        tables = read_tables(self.outline.data, self.outline.reading, self.folder)
        for every in (factor * self.every for factor in factors):
            skips = [self._aligning_skip(number, table.lines, every) for number, table in enumerate(tables)]
            try:
                log, _ = assemble_for(tables, skips, replace(self.outline.reading, every=every), problem)
                regression = Regression(problem, log)
                if len(log) >= _STEPS_PER_TERM * len(regression.units) and not lack_of_excitation(regression):
                    yield _measured(regression, every, skips, least_bounds(regression))
            except DdcbcError:  # the case could not be read in this way either
                continue

    def _factors(self) -> list[int]:
        """Divisors of the hold that leave enough steps: the largest, and some spread out below it."""
        steps, terms = len(self.log), len(self.problem.features)
        held = 0 if self.outline.reading.average else self.held_steps  # a mean needs no hold
        most = min(steps // (_STEPS_PER_TERM * terms), held or steps)
        divisors = np.array([factor for factor in range(2, most + 1) if held % factor == 0])
        if len(divisors) <= _MAX_TRIALS:
            return list(map(int, divisors))
        aims = np.geomspace(divisors[0], divisors[-1], _MAX_TRIALS)
        return sorted({int(divisors[np.abs(np.log(divisors / aim)).argmin()]) for aim in aims})

    def _aligning_skip(self, number: int, lines: Rows, every: int) -> int:
        origins, skip = self.log.origins[self.changes], self.skips[number]
        before_changes = origins[origins[:, 0] == number, 1]
        if self.outline.reading.average or not len(before_changes):
            return skip
        return skip + (int(np.searchsorted(lines, before_changes[0])) + self.every - skip) % every


def better_every(samplings: Sequence[Sampling]) -> int | None:
    """The `every` in which noise counts least, if it counts now and would count clearly less."""
    if not samplings or samplings[0].noise_share < _NEGLIGIBLE_SHARE:
        return None
    best = min(samplings, key=lambda sampling: sampling.noise_share)
    return best.every if best.noise_share < _WORTHWHILE * samplings[0].noise_share else None


def _measured(regression: Regression, every: int, skips: Sequence[int], least: Array) -> Sampling:
    return Sampling(every, tuple(skips), len(regression.log), tuple(least.tolist()), noise_share(regression, least))
