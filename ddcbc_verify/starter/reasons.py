"""The keys that `init` chooses for a log, each under a comment with its reason."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.advice.experiment import fewest_swings, next_experiment
from ddcbc_verify.advice.structure.bounds import bounded, log_of, noise_text, tested
from ddcbc_verify.advice.structure.choice import Chooser, Trial, inputs_act
from ddcbc_verify.advice.structure.clean import clean_case
from ddcbc_verify.advice.structure.rig import Rig, Timing, depths_of, past_text
from ddcbc_verify.advice.structure.timing import NEARLY_HELD, base_timing
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.errors import DdcbcError
from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.phrases import counted, listed
from ddcbc_verify.core.problem import Data, Disturbance, Problem
from ddcbc_verify.core.sets import Bounds, Region
from ddcbc_verify.identification.consistency import MARGIN_TEXT
from ddcbc_verify.identification.rms_bounds import RUNNING_MARGIN
from ddcbc_verify.identification.validation import HELD_BACK, residual_figures, residuals
from ddcbc_verify.starter.columns import Columns
from ddcbc_verify.starter.ranges import around_mean, logged_range

_FIRST_PART = f"the first {100 * (1 - HELD_BACK):g} % of the log"
_OUTLYING = 8
"""Times the rms."""
_FEW_SWINGS = 8


@dataclass(frozen=True)
class Sections:
    """Lines for the top of the case, for `data`, and to go before `sets`, which ignore the first `skip` rows."""

    plant: Sequence[str]
    data: Sequence[str]
    outlook: Sequence[str] = ()
    skip: int = 0


def chosen_sections(columns: Columns) -> Sections:
    with np.errstate(all="ignore"):
        base = base_timing(_rig(columns, 0))
        chooser = Chooser(_rig(columns, base.skip), base)
        if clean := clean_case(chooser):
            return Sections(list(_clean(clean)), list(_reading(chooser, base)), skip=base.skip)
        try:
            best = chooser.best()
        except DdcbcError as fault:
            return Sections([f"# Nothing could be chosen: {fault}.", "dictionary: [1]"], [])
        rms = best.case.problem.rms
        case = chooser.rig.case(best.timing, depths_of(best.case.problem))
        case = bounded(case, int(rms[0].memory) if rms else None)
        plant = [*_past(chooser, best), *_terms(case.problem), "", *_bounds(case)]
        data = [*_reading(chooser, best.timing), *_step(chooser, best)]
        return Sections(plant, data, list(_outlook(replace(best, case=case))), base.skip)


def _rig(columns: Columns, skip: int) -> Rig:
    """A linear plant with a constant term, and the sets that the case will start with."""
    reading, values = columns.reading, columns.table.values[skip:].T
    names, states, inputs = reading.names, slice(len(reading.states)), reading.input_columns

    def box(some: slice, intervals: Iterable[Bounds]) -> Region:
        bounds: list[Bounds] = [(None, None)] * len(names)
        bounds[some] = intervals
        return Region(tuple(bounds))

    unseen = zip(names[inputs.stop :], values[inputs.stop :], strict=True)
    problem = Problem(
        states=names[states],
        inputs=names[inputs],
        dictionary=(parse_expression("1", names),),
        noise=(Fraction(0),) * len(reading.states),
        state_set=box(states, map(logged_range, values[states])),
        input_set=box(inputs, map(logged_range, values[inputs])),
        initial_set=box(states, map(around_mean, values[states])),
        unsafe_sets=(),
        data=Data("", 0),
        model=None,
        disturbances=tuple(Disturbance(name, *logged_range(column)) for name, column in unseen),
    )
    return Rig(problem, columns.table, reading)


def _clean(case: Case) -> Iterator[str]:
    problem = case.problem
    if problem.past:
        yield "# A state is hidden or an input delayed. These are the fewest past values that explain the log."
        yield past_text(problem)
    yield "# The terms that the log needs beside the linear ones (1 is the constant). Add any other that the plant has."
    yield f"dictionary: [{', '.join(term.text for term in problem.dictionary)}]"
    yield ""
    yield (
        f"# No bound on the noise: all {len(log_of(case))} steps fit to within the rounding of their digits "
        f"({_by_state(problem, map(float, problem.noise))}), as a simulated log does. "
        "If the real plant is noisy, add `noise` or `rms`."
    )


def _past(chooser: Chooser, best: Trial) -> Iterator[str]:
    problem, lags = best.case.problem, chooser.lags(best.timing)
    if lags is None:
        yield "# No past values: the log's runs are too short to tell whether the plant needs any."
        return
    depths = depths_of(problem)
    without, chosen = lags.rms((0,) * len(depths)), lags.rms(depths)
    more = _by_state(problem, np.minimum(lags.rms(tuple(min(depth + 1, lags.most) for depth in depths)), chosen))
    if not problem.past:
        yield (
            f"# No past values: on {_FIRST_PART}, the residual's rms is {_by_state(problem, without)} without them, "
            f"and {more} with one of each signal."
        )
        return
    yield (
        f"# Past values stand in for states that are not logged, and for delays. On {_FIRST_PART}, the residual's rms "
        f"is {_by_state(problem, without)} without them, {_by_state(problem, chosen)} with these, and {more} with one "
        "more of each signal."
    )
    yield past_text(problem)


def _terms(problem: Problem) -> Iterator[str]:
    yield "# GUESS: the plant is linear over the logged range. 1 is the constant term, which takes up any offset."
    yield f"# List every nonlinear term that it may have, such as {problem.states[0]}^2."
    yield "dictionary: [1]"


def _bounds(case: Case) -> Iterator[str]:
    problem, log = case.problem, log_of(case)
    figures = residual_figures(problem, log)
    found = (
        f"Over all {len(log)} steps, the residual has an rms of {_by_state(problem, (f.rms for f in figures), 3)} and "
        f"a peak of {_by_state(problem, (f.peak for f in figures), 3)}."
    )
    if problem.rms:
        running = _by_state(problem, (state.running_rms or 0 for state in figures), 3)
        yield (
            f"# ASSUMED: the noise stays as it was. {found} `log` adds what chance may hide. `running` is "
            f"{100 * RUNNING_MARGIN:g} % above the largest running rms, {running}. This memory left the most room."
        )
    else:
        yield (
            f"# ASSUMED: the noise stays as it was. {found} It keeps coming near that peak, as a sensor's steps do, so "
            f"the peak is bounded: {MARGIN_TEXT} above the least bound that fits."
        )
    yield from _test(case)
    if coloured := [state.name for state in figures if state.white is False]:
        yield f"# The residual of {listed(coloured)} is not white, so some of what counts as noise may be dynamics."
    sizes = np.abs(residuals(problem, log)) / np.maximum([state.rms for state in figures], 1e-300)
    if sizes.max() > _OUTLYING:
        line = log.origins[sizes.max(axis=1).argmax(), 1]
        yield (
            f"# The step from line {line} misses by {brief(sizes.max(), 2)} times the rms. If that is a fault of the "
            "logger, empty the bad cell and run `init` again."
        )
    yield noise_text(problem)


def _test(case: Case) -> Iterator[str]:
    problem, test = case.problem, tested(case)
    if test is None:
        yield "# NOT TESTED: the first part of the log alone does not determine the plant."
        return
    yield (
        f"# Test {'passed' if test.passed else 'FAILED'}: fitted to {_FIRST_PART}, the plant misses that part by "
        f"{_by_state(problem, test.fitted_rms)} rms and the last {test.steps} steps by {_by_state(problem, test.rms)}. "
        f"There the {'running rms' if problem.rms else 'residual'} reaches {_by_state(problem, test.reached, 3)}, "
        f"where the first part gave a bound of {_by_state(problem, test.bounds, 3)}."
        + (" The bounds below cover both parts, but a later run may break them too: raise them, or log for longer.")
        * (not test.passed)
    )


def _reading(chooser: Chooser, timing: Timing) -> Iterator[str]:
    names, wild = chooser.rig.reading.names, chooser.base.skip
    if timing.shifts:
        yield "# GUESS: logged late. The states answer the input this many rows before the log shows it."
        yield f"shift: {{{', '.join(f'{names[column]}: {rows}' for column, rows in timing.shifts)}}}"
    if wild:
        yield f"# The first {counted(wild, 'row')} fit{'s' * (wild == 1)} far worse than any later one."
    if timing.skip > wild:
        yield "# Steps start where the inputs change."
    if timing.skip:
        yield f"skip: {timing.skip}"


def _step(chooser: Chooser, best: Trial) -> Iterator[str]:
    timing, changes = best.timing, chooser.changes
    shares: dict[int, float] = {}
    for trial in sorted(chooser.trials, key=lambda trial: (trial.timing.every, -trial.share)):
        shares[trial.timing.every] = trial.share
    shares[timing.every] = best.share
    tried = ", ".join(f"{every}: {brief(x, 2) if math.isfinite(x) else 'none found'}" for every, x in shares.items())
    held = f"The inputs change about every {changes.hold} rows. " * (changes.hold > 1)
    yield (
        f"# {held}By the rows in a step, the share of the limits below that a controller needs against the noise: "
        f"{tried}. The proof covers the first row of each step, and the controller runs once a step."
    )
    yield f"every: {timing.every}"
    if timing.average:
        how = "flicker" if changes.between_steps(timing.every) >= NEARLY_HELD else "move"
        yield f"# ASSUMED: the inputs {how} within a step, and act as their mean would."
        yield "average: true"


def _outlook(best: Trial) -> Iterator[str]:
    if not inputs_act(best.case):
        yield "# WARNING: the log shows no effect of the inputs that chance would not explain."
    elif best.share >= 1:
        yield "# WARNING: no controller was found that keeps the limits below for ever. Wider ones may do."
    elif (swings := fewest_swings(best.case)) < _FEW_SWINGS:
        yield (
            f"# WARNING: an input crosses its mean only {counted(swings, 'time')} in this log. A controller moves "
            "it in other ways, and the errors may then pass the bounds above."
        )
    else:
        return
    yield f"# {next_experiment(best.case)}"


def _by_state(problem: Problem, values: Iterable[float], digits: int = 2) -> str:
    texts = [brief(value, digits) if math.isfinite(value) else "unknown" for value in values]
    named = [f"{text} for {name}" for name, text in zip(problem.states, texts, strict=True)]
    return f"({listed(named)})" if texts[1:] else texts[0]
