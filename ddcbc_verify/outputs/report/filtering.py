"""The exported safety filter against a reckless input, and the inputs that it leaves free."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from matplotlib.axes import Axes

from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import Expression, Number
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.simulator import Runs, Simulator
from ddcbc_verify.outputs.code import listing_of, load
from ddcbc_verify.outputs.code.listing import Listing
from ddcbc_verify.outputs.illustration import Illustration
from ddcbc_verify.outputs.report import canvas
from ddcbc_verify.outputs.report.canvas import Picture
from ddcbc_verify.outputs.report.over_time import draw_signal, frame_variable
from ddcbc_verify.outputs.report.survey import Survey

_USUAL_STEPS, _MOST_STEPS = 60, 2000
_MOST_WORK = 200_000
"""Steps times the monomials of all faces."""
_MOST_MONOMIALS = 25_000
_MOST_PROBES = 80
_SWINGS = 4
_WANTED = "#c98400"


@dataclass(frozen=True, eq=False)
class _Trial:
    """At the times `probed`, `free` has the least and the largest value that the filter gives one input."""

    runs: Runs
    probed: Array
    free: Array


class _Bench:
    """The exported code in a loop with the simulated plant, from the start that the code is set up for."""

    def __init__(self, survey: Survey, loop: Illustration, shown: int) -> None:
        problem, listing = survey.problem, listing_of(survey.result)
        self._code, self._loop, self._shown = load(listing), loop, shown - len(problem.states)
        idle = (Expression("0", Number(Fraction(0))),) * len(problem.inputs)
        self._plant = Simulator(problem, Controller(idle), loop.trees, loop.claim.period)
        self._start = _start(listing)
        limits, windows = (ends[:, self._plant.inputs] for ends in (survey.limits, survey.windows))
        self.extremes = np.where(np.isfinite(limits), limits, windows)
        most = min(_MOST_STEPS // loop.between, _MOST_WORK // _monomials(loop))
        self.steps = min(max(2 * loop.natural_steps, _USUAL_STEPS), most)
        if loop.claim.horizon != INFINITE:
            self.steps = min(self.steps, int(loop.claim.horizon / (loop.claim.period or 1)))

    def reckless(self, step: int) -> Array:
        return np.asarray(self.extremes[1 - min(_SWINGS * step // self.steps, _SWINGS - 1) % 2])

    def run(self, reckless: bool) -> _Trial:
        code, memory, free = self._code, self._code.init(), {}

        def steer(step: int, seen: Array, _: Array) -> Array:
            x = seen[0, self._plant.states].tolist()
            if step % (self.steps // _MOST_PROBES + 1) == 0:
                wishes = np.tile(code.step(list(memory), x), (2, 1))
                wishes[:, self._shown] = self.extremes[:, self._shown]
                free[step] = [code.safety_filter(list(memory), x, wish)[self._shown] for wish in wishes.tolist()]
            return np.array([code.safety_filter(memory, x, self.reckless(step)) if reckless else code.step(memory, x)])

        random = np.random.default_rng(0)
        runs = self._plant.run(self._start, self.steps, random, random, between=self._loop.between, steer=steer)
        probed = np.array([step for step in free if not runs.ended[0, step * self._loop.between]], int)
        return _Trial(runs, probed * self._plant.period, np.array([free[step] for step in probed]).T)


def _monomials(loop: Illustration) -> int:
    return sum(len(face) for piece in loop.claim.pieces for face in piece) or 1


def _start(listing: Listing) -> Array:
    """The witness's start, with the past values that the code begins with."""
    problem, point = listing.problem, listing.initial_point
    if point is None:
        raise InvalidInput("the witness has no start")
    states, present = len(problem.states), len(problem.states) + len(problem.inputs)
    now = point[:states] + (listing.start or point[states:present])
    given = zip(listing.past_start, problem.past, strict=True)
    past = tuple(now[value.variable] if at is None else at for at, value in given)
    if not problem.initial_set.contains(now + past + point[present + len(past) :], problem.names):
        raise InvalidInput("the code does not start in the initial set unless it is told the past values")
    return np.array([[*now, *listing.past_start]], float)


def draw(survey: Survey) -> Picture | None:
    problem, loop = survey.problem, survey.loop
    if survey.result.verdict != "proved" or loop is None or survey.runs is None or not problem.inputs:
        return None
    if _monomials(loop) > _MOST_MONOMIALS or not any(loop.claim.is_open(problem, piece) for piece in loop.claim.pieces):
        return None
    state = next(index for index in survey.ranking if index < len(problem.states))
    shown = next(index for index in survey.ranking if index >= len(problem.states))
    try:
        bench = _Bench(survey, loop, shown)
    except InvalidInput:  # there is no code to export, or nowhere to start it
        return None
    if not bench.steps:
        return None
    wild, calm = bench.run(reckless=True), bench.run(reckless=False)
    if not (wild.free.size and np.isfinite(calm.free).all()):
        return None
    figure, grid = canvas.panels(3, 3, 2.3)
    for axes, index, trial in zip(grid, (state, shown, shown), (wild, wild, calm), strict=True):
        _draw_trial(axes, survey, index, trial, "with a reckless input" if trial is wild else "with the certified law")
    k, steps = shown - len(problem.states), np.arange(bench.steps + 1)
    wanted = [bench.reckless(step)[k] for step in range(len(steps))]
    grid[1].step(
        steps * loop.simulator.period, wanted, where="post", color=_WANTED, lw=1.6, ls=(0, (3, 2)), label="wanted"
    )
    canvas.add_legend(figure)
    name, width = survey.names[shown], float(np.median(np.ptp(calm.free, axis=0)))
    limited = np.isfinite(survey.limits[:, shown]).all() and np.ptp(bench.extremes[:, k]) > 0
    room = f"{100 * width / np.ptp(bench.extremes[:, k]):.0f} % of the range" if limited else f"a width of {width:.3g}"
    caption = (
        f"Illustration, not proof: the exported filter on {loop.plant_name}, asked to swing every input between its "
        f"extremes. Along the certified law's own run, it leaves {room} of {name} free, at the median."
    )
    return Picture(figure, "Safety filter", caption)


def _draw_trial(axes: Axes, survey: Survey, index: int, trial: _Trial, label: str) -> None:
    ends, is_input = survey.limits[:, index], index >= len(survey.problem.states)
    # Seen from close by, a sliver of an input's range would look like all of it.
    whole = is_input and 0 < np.ptp(ends) < np.inf
    frame_variable(axes, survey, index, ends + 0.07 * (ends - ends[::-1]) if whole else None)
    times = trial.runs.times
    axes.set(title=f"{canvas.short_name(survey.names[index])}, {label}", xlim=(0, times[-1]))
    if is_input:
        (low, high), held = trial.free, survey.problem.continuous
        band = axes.fill_between(trial.probed, low, high, step="post" if held else None)
        band.set(color=canvas.LEVEL_PALE, linewidth=0, label="left free")
    draw_signal(
        axes,
        survey,
        index,
        times,
        trial.runs.points[..., index],
        color=canvas.LEVEL,
        lw=1.3,
        label="simulation (illustration)",
    )
