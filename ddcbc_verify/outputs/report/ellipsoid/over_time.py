"""Trajectories against their limits, and the bound on B."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.phrases import counted
from ddcbc_verify.outputs.illustration import FEWEST_STEPS
from ddcbc_verify.outputs.report import canvas
from ddcbc_verify.outputs.report.canvas import MOST_PANELS, Picture
from ddcbc_verify.outputs.report.ellipsoid.margins import bound_after
from ddcbc_verify.outputs.report.ellipsoid.scene import Scene
from ddcbc_verify.outputs.report.ellipsoid.views import View, lines

_LINEAR_UP_TO = 5
"""A horizon of more than this many simulations' lengths gets a logarithmic axis."""


def draw_trajectories(scene: Scene) -> Picture | None:
    if not (len(scene.runs) or len(scene.breach)):
        return None
    views = lines(scene) or [View((scene.variable(0),))]
    figure, grid = canvas.line_panels(len(views))
    for axes, view in zip(grid, views, strict=True):
        _draw_line(axes, scene, view)
    canvas.add_legend(figure)
    sentences = ["The red run is the counterexample, confirmed in interval arithmetic."] if len(scene.breach) else []
    if scene.loop and len(scene.runs):
        noise = ", with random noise within the bound" if scene.loop.noise.any() else ""
        runs = counted(len(scene.runs), "simulated run")
        sentences.append(f"Illustration, not proof: {runs} from the initial set, on {scene.loop.plant_name}{noise}.")
    if scene.problem.size > MOST_PANELS:
        sentences.append(f"Of the {scene.problem.size} variables, these come closest to a limit.")
    return Picture(figure, "Trajectories", " ".join(sentences))


def _draw_line(axes: Axes, scene: Scene, view: View) -> None:
    axis, unsafe = view.axes[0], view.unsafe_sets(scene)
    low, high = scene.window(axis, unsafe, view.subject, scene.runs.reshape(-1, scene.problem.size))
    towards = f"\n(towards {view.subject.label})" if view.subject and not view.shows(view.subject.variables) else ""
    axes.set(ylim=(low, high), xlabel="step", title=axis.label + towards)
    if len(span := scene.level_span(axis)):
        axes.axhspan(*span, fc=canvas.LEVEL_FILL, label="range of B < gamma", zorder=0)
    for region, look in ((scene.problem.input_set, canvas.INPUT_LIMIT), (scene.problem.state_set, canvas.STATE_LIMIT)):
        least, largest = scene.solid(region).span(axis.form)
        for start, end in ((2 * low - high, least), (largest, 2 * high - low)):
            if start < high and end > low:
                axes.axhspan(start, end, **look)
    for region in unsafe:
        axes.axhspan(*scene.solid(region).span(axis.form), **canvas.UNSAFE)
    if len(scene.runs):
        axes.plot((scene.runs @ axis.form).T, **canvas.SIMULATION)
    last = scene.runs.shape[1] - 1
    if len(scene.breach):
        values, last = scene.breach @ axis.form, 1.06 * (len(scene.breach) - 1)
        canvas.mark_breach(axes, np.column_stack([np.arange(len(values)), values]))
    axes.set_xlim(0, max(last, 1))
    axes.locator_params("x", integer=True)


def draw_bound(scene: Scene) -> Picture | None:
    claim = scene.result.claim
    if claim is None or scene.barrier is None:
        return None
    figure, (axes,) = canvas.panels(1, 1, 2.6)
    simulated = scene.runs.shape[1] - 1 or FEWEST_STEPS
    last = simulated if claim.horizon == INFINITE else max(claim.horizon, 1)
    steps = np.unique(np.round([*np.linspace(0, last, 200), *np.geomspace(1, last, 100)]))
    bounds, gamma = np.array([bound_after(claim, step) for step in steps]), float(claim.gamma)
    top = 1.15 * max(gamma, float(claim.eta))
    bounds = np.clip(bounds, -top, 10 * top)
    proved = scene.result.verdict == "proved"
    axes.fill_between(steps, bounds, color=canvas.LEVEL_FILL, lw=0)
    axes.plot(steps, bounds, color=canvas.LEVEL, lw=2, label="proved bound" if proved else "claimed bound", zorder=3)
    axes.axhline(gamma, color=canvas.BREACH, lw=1.2, label=f"gamma = {gamma:.6g}")
    axes.axhline(float(claim.eta), color=canvas.MUTED, lw=0.9, ls=(0, (4, 2)), label=f"eta = {float(claim.eta):.6g}")
    if len(scene.runs):
        axes.plot(scene.barrier(scene.runs).T, **canvas.SIMULATION)
    if len(scene.breach):
        axes.plot(scene.barrier(scene.breach), color=canvas.BREACH, lw=1.6, ls=":", label="run that breaks a limit")
    axes.locator_params("x", nbins=10, integer=True)
    if last > _LINEAR_UP_TO * simulated:
        axes.set_xscale("symlog", linthresh=1)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.set(xlim=(0, last), ylim=(0, top), xlabel="step", ylabel="B")
    canvas.add_legend(figure)
    span = "at every step" if claim.horizon == INFINITE else f"up to step {claim.horizon}"
    caption = "The bound starts at eta, and each step takes it from b to rate·b + c."
    return Picture(figure, "Bound on B", f"{caption} It {'stays' if proved else 'must stay'} under gamma {span}.")
