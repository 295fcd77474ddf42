"""What the log says for the assumptions: the fit on held-back steps, the residuals, and the range that it covers."""

import numpy as np
from matplotlib.axes import Axes

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.phrases import counted, listed
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification import validation
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.outputs.report import canvas
from ddcbc_verify.outputs.report.canvas import Picture
from ddcbc_verify.outputs.report.survey import Survey

_MOST_ROWS = 3
_MOST_STEPS = 300
_MOST_BINS = 400
_MOST_RANGES = 12
_WHITE_BAND = 2.58
"""In standard deviations: white noise is within it 99 times in 100."""


def draw_fit(survey: Survey) -> Picture | None:
    problem, log = survey.problem, survey.log
    if log is None or problem.data is None:
        return None
    misses, tested = validation.residuals(problem, log), validation.held_back(problem, log)
    auto, pairs = validation.correlations(log, misses)
    running = validation.running_rms(problem, log, misses) if problem.rms else None
    bounds = np.array([rms.running for rms in problem.rms] or problem.noise, float)
    used = np.nan_to_num(np.abs(misses if running is None else running).max(axis=0) / bounds)
    shown = sorted(np.argsort(-used, kind="stable")[:_MOST_ROWS].tolist())
    columns = 1 + (tested is not None) + bool(len(pairs) and misses.any())
    figure, grid = canvas.panels(columns * len(shown), columns, 1.9)
    for row, state in enumerate(shown):
        name, cells = canvas.short_name(problem.states[state]), iter(grid[row * columns :])
        if tested is not None:
            _draw_prediction(next(cells), name + "′" * problem.continuous, log, tested, state)
        _draw_residuals(
            next(cells), name, misses[:, state], None if running is None else running[:, state], bounds[state]
        )
        if len(pairs) and misses.any():
            _draw_correlation(next(cells), name, auto[:, state], pairs)
    canvas.add_legend(figure)
    sentences = [_held_back_words(tested, misses), _whiteness_words(problem, misses, auto, pairs)]
    if len(problem.states) > len(shown):
        sentences.append(f"Of the {len(problem.states)} states, these use most of their noise bound.")
    if running is None and (used > 1).any():
        sentences.append("A residual may pass a noise bound that another plant keeps.")
    sentences.append("These are least-squares fits: they test the assumptions, and the proof does not rest on them.")
    return Picture(figure, "Fit to the log", " ".join(sentences))


def _draw_prediction(axes: Axes, name: str, log: Log, tested: validation.HeldBack, state: int) -> None:
    steps = np.arange(tested.first, len(log))[:_MOST_STEPS]
    axes.plot(steps, log.successors[steps, state], ".", ms=3, mew=0, color=canvas.INK, label="logged", zorder=3)
    axes.plot(steps, tested.predicted[: len(steps), state], color=canvas.RUN, lw=1, label="predicted")
    axes.set(title=f"{name} on held-back steps", xlabel="step of the log")
    axes.locator_params("x", integer=True, nbins=4)


def _draw_residuals(axes: Axes, name: str, misses: Array, running: Array | None, bound: float) -> None:
    """Of a long log, the least and the largest in each bin, so that no peak is lost."""
    firsts = np.arange(0, len(misses), -(-len(misses) // _MOST_BINS))
    low, high = np.minimum.reduceat(misses, firsts), np.maximum.reduceat(misses, firsts)
    axes.fill_between(
        firsts, np.minimum(low, 0), np.maximum(high, 0), step="mid", color=canvas.MUTED, lw=0.3, label="residual"
    )
    if running is None:
        axes.axhline(-bound, color=canvas.BREACH, lw=1)
    else:
        axes.plot(firsts, np.maximum.reduceat(running, firsts), color="#c98400", lw=1, label="running rms")
    axes.axhline(
        bound, color=canvas.BREACH, lw=1, label="noise bound" if running is None else "bound on the running rms"
    )
    axes.set(title=f"residuals of {name}", xlabel="step of the log")
    axes.locator_params("x", integer=True, nbins=4)


def _draw_correlation(axes: Axes, name: str, auto: Array, pairs: Array) -> None:
    lags, band = np.arange(len(auto)) + 1, _WHITE_BAND / np.sqrt(pairs)
    edges = np.append(lags, len(lags) + 1) - 0.5
    axes.stairs(band, edges, baseline=-band, fill=True, color=canvas.LEVEL_FILL, label="white noise, 99 %")
    axes.bar(lags, auto, width=0.5, color=canvas.LEVEL)
    top = min(1.15 * max(np.abs(auto).max(), 2 * band.min()), 1.05)
    axes.set(
        title=f"autocorrelation of the residuals of {name}" if len(name) < 6 else "their autocorrelation",
        xlabel="lag",
        ylim=(-top, top),
    )
    axes.locator_params("x", integer=True)


def _held_back_words(tested: validation.HeldBack | None, misses: Array) -> str:
    if tested is None:
        return "The log is too short to hold steps back."
    words = (
        f"A fit to the first {counted(tested.first, 'step')} predicts the other {len(tested.residuals)}, one at a time"
    )
    whole = np.sqrt(np.mean(misses**2, axis=0))
    if not whole.any():
        return f"{words}."
    ratio = (np.sqrt(np.mean(tested.residuals**2, axis=0))[whole > 0] / whole[whole > 0]).max()
    return f"{words}, with an rms error of at most {ratio:.2f} times that of the fit to the whole log."


def _whiteness_words(problem: Problem, misses: Array, auto: Array, pairs: Array) -> str:
    if not misses.any():
        return "The fit is exact."
    if not len(pairs):
        return "Its runs are too short to tell whether the residuals are white."
    chances = validation.ljung_box(auto, pairs) * len(problem.states)
    coloured = [name for name, chance in zip(problem.states, chances, strict=True) if chance < validation.SIGNIFICANCE]
    if not coloured:
        return "The residuals pass for white noise."
    return f"The residuals of {listed(coloured)} are not white: a past value or a term may be missing."


def draw_coverage(survey: Survey) -> Picture | None:
    problem, log = survey.problem, survey.log
    if log is None or survey.ranges is None:
        return None
    present = len(problem.states) + len(problem.inputs)
    indices = np.array([*range(present), *range(present + len(problem.past), problem.size)])
    points, ranges = log.points[:, indices], survey.ranges[:, indices]
    low, high = points.min(axis=0), points.max(axis=0)
    shares = (ranges - low) / np.where(high > low, high - low, np.nan)
    beyond = np.nan_to_num(np.maximum(-shares[0], shares[1] - 1), nan=np.inf, posinf=np.inf)
    shown = sorted(np.argsort(-beyond, kind="stable")[:_MOST_RANGES].tolist())
    figure, (axes,) = canvas.panels(1, 1, 0.55 + 0.33 * len(shown))
    finite = shares[:, shown][np.isfinite(shares[:, shown])]
    left, right = max(finite.min(initial=0), -5), min(finite.max(initial=1), 6)
    left, right = left - 0.05 * (right - left), right + 0.05 * (right - left)
    start, end = np.clip(np.where(np.isnan(shares), [[left], [right]], shares)[:, shown], left, right)
    axes.barh(range(len(shown)), end - start, 0.7, start, fc=canvas.LEVEL_FILL, ec=canvas.LEVEL, label="certified set")
    axes.barh(range(len(shown)), 1, 0.22, 0, color=canvas.INK, label="log")
    axes.set_yticks(range(len(shown)), [canvas.short_name(problem.names[indices[k]]) for k in shown])
    axes.set(xlim=(left, right), ylim=(len(shown) - 0.4, -0.6))
    axes.set_xticks([0, 1], ["least logged", "largest logged"])
    figures = [f"{ranges[0, k]:.3g} to {ranges[1, k]:.3g}  (log: {low[k]:.3g} to {high[k]:.3g})" for k in shown]
    axes.secondary_yaxis("right").set_yticks(range(len(shown)), [text.replace("inf", "∞") for text in figures])
    canvas.add_legend(figure)
    worst = int(beyond.argmax())
    if beyond[worst] <= 0:
        return Picture(
            figure, "Reach beyond the log", "In each variable, the certified set stays within the logged range."
        )
    extent = (
        f"{brief(100 * beyond[worst], 2)} % of its logged range"
        if np.isfinite(beyond[worst])
        else "any multiple of its logged range"
    )
    caption = (
        f"The certified set may reach beyond the logged range in {int((beyond > 0).sum())} of {len(beyond)} variables, "
        f"furthest in {problem.names[indices[worst]]}, by {extent}. "
        "Out there, only the assumed form speaks for the plant."
    )
    return Picture(figure, "Reach beyond the log", caption)
