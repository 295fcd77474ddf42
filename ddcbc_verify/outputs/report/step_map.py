"""A heat map of the step margin on slices of {B < gamma}."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.outputs.report import canvas
from ddcbc_verify.outputs.report.canvas import Picture
from ddcbc_verify.outputs.report.level_sets import CIRCLE, mark_counterexamples
from ddcbc_verify.outputs.report.margins import step_margin
from ddcbc_verify.outputs.report.scene import Scene
from ddcbc_verify.outputs.report.views import View, planes

_DISC = np.linspace(0, 1, 31)[:, None, None] * CIRCLE


def draw(scene: Scene) -> Picture | None:
    loop, factor, broken = scene.loop, scene.factor, scene.counterexamples.get("step")
    if loop is None or factor is None:
        return None
    views = planes(scene)[:2] or [View((scene.variable(0), scene.variable(1)))]
    through = loop.barrier.center if broken is None else broken
    slices = [_slice(loop.barrier.center, factor, view.forms, through) for view in views]
    percent = np.array([100 * step_margin(loop, points) / float(loop.claim.gamma) for points in slices])
    if not np.isfinite(percent).any():
        return None
    figure, grid = canvas.panels(len(views), len(views), 2.9, canvas.WIDTH if len(views) > 1 else 6.0)
    _paint(figure, grid, [points @ view.forms.T for points, view in zip(slices, views, strict=True)], percent)
    for axes, view in zip(grid, views, strict=True):
        axes.set(xlabel=view.axes[0].label, ylabel=view.axes[1].label)
        if broken is not None:
            mark_counterexamples(axes, broken[None] @ view.forms.T)
    where = "the set B < gamma"
    if scene.problem.size > 2:
        where = f"slices of {where} through {'its centre' if broken is None else 'the counterexample'}"
    noise = ", with the noise chosen to raise B⁺" if loop.noise.any() else ""
    caption = f"Illustration, not proof: rate·B + c − B⁺ over {where}, on {loop.plant_name}{noise}."
    return Picture(figure, "Step margin", f"{caption} Red, if there is any, is where the step fails.")


def _slice(center: Array, factor: Array, forms: Array, through: Array) -> Array:
    """A polar grid on the ellipsoid's widest plane as seen in `forms`, shifted to pass through a point."""
    plane, _ = np.linalg.qr((forms @ factor).T)
    point = np.linalg.solve(factor, through - center)
    shift = point - plane @ (plane.T @ point)
    return np.asarray(center + (shift + np.sqrt(max(1 - shift @ shift, 1e-12)) * _DISC @ plane.T) @ factor.T)


def _paint(figure: Figure, grid: list[Axes], places: list[Array], percent: Array) -> None:
    """Zero is always a level: blue above it, red below."""
    finite = percent[np.isfinite(percent)]
    low, high = (finite.min() if finite.min() < -1e-9 else 0), max(finite.max(), 1e-9)
    levels = np.asarray(MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(low, high))
    levels = levels[levels >= 0] if low == 0 else levels
    middles = (levels[1:] + levels[:-1]) / 2
    colours = [
        colormaps["Blues"](0.08 + 0.8 * middle / levels[-1])
        if middle > 0
        else colormaps["Reds"](0.3 + 0.6 * middle / levels[0])
        for middle in middles
    ]
    for axes, place, values in zip(grid, places, percent, strict=True):
        x, y = place[..., 0], place[..., 1]
        axes.use_sticky_edges = False
        filled = axes.contourf(x, y, np.ma.masked_invalid(np.maximum(values, levels[0])), levels, colors=colours)
        axes.plot(x[-1], y[-1], color=canvas.LEVEL, lw=1.4)
    figure.colorbar(filled, ax=grid, label="margin, % of gamma", aspect=25, pad=0.03)
