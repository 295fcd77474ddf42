"""Any closed loop over time: its variables against their limits, its barrier, and how near it comes to each limit."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.phrases import counted, moment
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.sampling import bounding_box
from ddcbc_verify.numerics.simulator import levels
from ddcbc_verify.outputs.report import canvas
from ddcbc_verify.outputs.report.canvas import MOST_PANELS, Picture
from ddcbc_verify.outputs.report.survey import Survey

_MOST_BARS = 250
_MOST_NAMES = 30
_LONG_RUN = 100


def shown_variables(survey: Survey, most: int = MOST_PANELS) -> list[int]:
    """The states and inputs, or of many the most telling, with an input among them; then what fits of the rest."""
    problem, ranking = survey.problem, survey.ranking
    inputs = [index for index in ranking if index >= len(problem.states)]
    states = [index for index in ranking if index < len(problem.states)][: most - min(len(inputs), most // 3 or 1)]
    chosen = [*sorted(states), *sorted(inputs[: most - len(states)])]
    unseen = range(problem.size - len(problem.disturbances), problem.size) if survey.fault else ()
    return [*chosen, *range(problem.size, len(survey.names)), *unseen][:most]


def draw_trajectories(survey: Survey) -> Picture | None:
    if survey.runs is None and not len(survey.breach):
        return None
    problem, shown = survey.problem, shown_variables(survey)
    figure, grid = canvas.line_panels(len(shown))
    for axes, index in zip(grid, shown, strict=True):
        frame_variable(axes, survey, index)
        _draw_runs(axes, survey, index)
    canvas.add_legend(figure)
    sentences = ["The red run is the counterexample, confirmed in interval arithmetic."] if len(survey.breach) else []
    if survey.loop is not None and survey.runs is not None:
        noise = ", with random noise within the bound" if any(problem.noise) or problem.rms else ""
        runs = counted(len(survey.paths), "simulated run")
        sentences.append(f"Illustration, not proof: {runs} from the initial set, on {survey.loop.plant_name}{noise}.")
        sentences += ["A run stops where it leaves the domain."] * bool(survey.runs.ended.any())
    if len(survey.ranking) > MOST_PANELS:
        sentences.append(f"Of the {len(survey.ranking)} states and inputs, these come closest to a limit.")
    return Picture(figure, "Trajectories", " ".join(sentences))


def frame_variable(axes: Axes, survey: Survey, index: int, window: Array | None = None) -> None:
    """A panel for one variable over time, with its limits and the unsafe sets that name no other."""
    problem, (low, high) = survey.problem, survey.windows[:, index] if window is None else window
    axes.set(ylim=(low, high), xlabel=survey.clock, title=canvas.short_name(survey.names[index]))
    axes.locator_params("x", integer=not problem.continuous)
    look = canvas.STATE_LIMIT if index < len(problem.states) else canvas.INPUT_LIMIT
    for start, end in ((2 * low - high, survey.limits[0, index]), (survey.limits[1, index], 2 * high - low)):
        if start < high and end > low:
            axes.axhspan(start, end, **look)
    if problem.domain is not None and index < len(problem.states):
        least, largest = _span(survey, problem.domain, index)
        for start, end in ((2 * low - high, least), (largest, 2 * high - low)):
            if start < high and end > low:
                axes.axhspan(start, end, **canvas.DOMAIN)
    for region in problem.unsafe_sets:
        if region.named(problem.names) == {survey.names[index]} and not region.curved:
            axes.axhspan(*_span(survey, region, index), **canvas.UNSAFE)


def draw_signal(axes: Axes, survey: Survey, index: int, times: Array, values: Array, **look: object) -> None:
    held = survey.problem.continuous and index >= len(survey.problem.states)
    axes.plot(times, values.T, drawstyle="steps-post" if held else "default", **look)  # type: ignore[arg-type]


def _span(survey: Survey, region: Region, index: int) -> Array:
    low, high = survey.windows[:, index]
    return np.clip(np.array(bounding_box(region, survey.problem.names))[:, index], 2 * low - high, 2 * high - low)


def _draw_runs(axes: Axes, survey: Survey, index: int) -> None:
    problem, last, (low, high) = survey.problem, 0.0, survey.windows[:, index]
    if survey.ranges is not None:
        ends = np.clip(survey.ranges[:, index], 2 * low - high, 2 * high - low)
        axes.axhspan(*ends, fc=canvas.LEVEL_FILL, label="bounds on the pieces", zorder=0)
    if survey.runs is not None:
        last = survey.runs.times[np.isfinite(survey.paths[..., 0]).any(axis=0)].max(initial=0)
        draw_signal(axes, survey, index, survey.runs.times, survey.paths[..., index], **canvas.SIMULATION)
    if problem.reach and survey.claim and survey.names[index] in problem.reach.named(problem.names):
        span = float(survey.claim.reach or 0), last
        axes.fill_between(span, *_span(survey, problem.reach, index), **canvas.TARGET)
    if survey.fault is not None and np.isfinite(survey.breach[:, index]).all():
        times = np.array(survey.fault.times, float)
        canvas.mark_breach(axes, np.column_stack([times, survey.breach[:, index]]))
        last = 1.06 * times[-1]
    elif survey.runs is not None and (busy := _busy_time(survey, survey.runs.times)) < last / 12:
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(busy)), linscale=2)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.set_xlim(0, last or 1)


def _busy_time(survey: Survey, times: Array) -> float:
    """Until the states have all but come to where they end. Only a long quiet time after it is drawn shorter."""
    states = survey.paths[..., : len(survey.problem.states)]
    distances = np.nan_to_num(np.abs(states - states[:, -1:]), nan=np.inf).max(axis=0)
    moving = np.flatnonzero((distances >= 0.03 * distances.max(axis=0)).any(axis=1))
    return float(times[max(moving.max(initial=0), 1)]) if len(times) > _LONG_RUN else np.inf


def draw_barrier(survey: Survey) -> Picture | None:
    claim, loop, runs = survey.claim, survey.loop, survey.runs
    if claim is None or loop is None or runs is None:
        return None
    figure, grid = canvas.panels(1 + bool(claim.schedule), 1 + bool(claim.schedule), 2.4)
    values = np.where(runs.ended | np.isnan(survey.paths[..., 0]), np.nan, loop.barrier(runs.points))
    grid[0].plot(runs.times, values.T, **canvas.SIMULATION)
    grid[0].axhline(0, color=canvas.BREACH, lw=1.2, label="border of the certified set")
    grid[0].set(xlabel=survey.clock, title="B", xlim=(0, runs.times[-1]))
    sentences = ["B is the least over the pieces of their largest face. It must never pass 0."]
    if claim.schedule is not None:
        sentences += _draw_level(grid[1], survey, float(runs.times[-1]))
    canvas.add_legend(figure)
    return Picture(figure, "Barrier", " ".join([*sentences, "The runs are an illustration, not a proof."]))


def _draw_level(axes: Axes, survey: Survey, simulated: float) -> Iterator[str]:
    claim = survey.claim
    assert claim is not None and claim.schedule is not None
    schedule, continuous = claim.schedule, survey.problem.continuous
    last = max(simulated, 1.2 * float(claim.reach or 0)) if claim.horizon == INFINITE else float(claim.horizon) or 1
    times = np.linspace(0, last, 300) if continuous else np.unique(np.linspace(0, last, 300).round())
    values = levels(schedule, times, continuous)
    axes.plot(times, values, color=canvas.LEVEL, lw=2, label="level")
    axes.set(xlabel=survey.clock, title="level", xlim=(0, last))
    yield "The level, which the faces may name, moves on a fixed schedule."
    if schedule.settled is not None and claim.reach is not None:
        axes.axhline(float(schedule.settled), color=canvas.TARGET["ec"], lw=1.1, ls=(0, (4, 2)), label="settled")
        axes.axvline(float(claim.reach), color=canvas.TARGET["ec"], lw=0.8, ls=":")
        if values.min() > 0 and schedule.settled > 0:
            canvas.logarithmic(axes)
        yield f"By {moment(claim.reach)} it must have settled, which puts the pieces in the target set."
    elif schedule.limit is not None:
        axes.axhline(float(schedule.limit), color=canvas.MUTED, lw=1.1, ls=(0, (4, 2)), label="limit of the level")


def draw_limits(survey: Survey) -> Picture | None:
    """For a plant with more variables than the other pictures show."""
    count = len(survey.ranking)
    if survey.ranges is None or survey.claim is None or count <= MOST_PANELS:
        return None
    proved, simulated = (
        100 * survey.share_of_limits(ends)[:count] for ends in (survey.ranges, survey.simulated_ranges)
    )
    if np.isnan(proved).all():
        return None
    figure, (axes,) = canvas.panels(1, 1, 2.4)
    firsts = np.arange(0, count, -(-count // _MOST_BARS))
    edges = np.append(firsts, count) + 0.5
    for values, colour, label in (
        (proved, canvas.LEVEL_PALE, "bound on the pieces"),
        (simulated, canvas.LEVEL, canvas.SIMULATION["label"]),
    ):
        axes.stairs(np.nan_to_num(np.fmax.reduceat(values, firsts)), edges, fill=True, color=colour, label=label)
    axes.axhline(100, color=canvas.BREACH, lw=1.2, label="limit")
    axes.set(xlim=edges[[0, -1]], ylim=(0, 110), ylabel="% of the way to a limit", xlabel="states, and then inputs")
    if count <= _MOST_NAMES:
        axes.set_xticks(np.arange(count) + 1, map(canvas.short_name, survey.names[:count]), rotation=45 * (count > 12))
    canvas.add_legend(figure)
    states = proved[: len(survey.problem.states)]  # the filter may take any input to its limit
    kind, shares = ("inputs", proved) if np.isnan(states).all() else ("states", states)
    worst, limited = int(np.nanargmax(shares)), shares[~np.isnan(shares)]
    caption = (
        f"Of the {len(limited)} {kind} that have a limit, {survey.names[worst]} may come closest, at "
        f"{proved[worst]:.0f} % of the way. The median is {np.median(limited):.0f} %."
    )
    grouped = f" Each bar is the largest of {firsts[1]} variables." if len(firsts) < count else ""
    return Picture(figure, "Room to the limits", caption + grouped)
