"""A heat map of the step margin on slices of {B < gamma}."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.outputs.report import canvas
from ddcbc_verify.outputs.report.canvas import Picture
from ddcbc_verify.outputs.report.ellipsoid.margins import step_margin
from ddcbc_verify.outputs.report.ellipsoid.scene import Scene
from ddcbc_verify.outputs.report.ellipsoid.views import View, planes
from ddcbc_verify.outputs.report.outlines import CIRCLE

_DISC = np.linspace(0, 1, 31)[:, None, None] * CIRCLE
_ROUNDING = 1e-9


def draw(scene: Scene) -> Picture | None:
    loop, factor, broken = scene.loop, scene.factor, scene.counterexamples.get("step")
    if loop is None or factor is None:
        return None
    views = planes(scene)[:2] or [View((scene.variable(0), scene.variable(1)))]
    through = loop.barrier.center if broken is None else broken
    slices = [_slice(loop.barrier.center, factor, view.forms, through) for view in views]
    percent = np.array([100 * step_margin(loop, points) / float(loop.claim.gamma) for points in slices])
    if not np.isfinite(percent).any(axis=(1, 2)).all():
        return None
    figure, grid = canvas.panels(len(views), len(views), 2.9, canvas.WIDTH if len(views) > 1 else 6.0)
    for axes, view, points, values in zip(grid, views, slices, percent, strict=True):
        _paint(axes, points @ view.forms.T, values)
        axes.set(xlabel=view.axes[0].label, ylabel=view.axes[1].label)
        if broken is not None:
            canvas.mark_counterexamples(axes, broken[None] @ view.forms.T)
    where = "the set B < gamma"
    if scene.problem.size > 2:
        where = f"slices of {where} through {'its centre' if broken is None else 'the counterexample'}"
    noise = ", with the noise chosen to raise B⁺" if loop.noise.any() else ""
    caption = f"Illustration, not proof: rate·B + c − B⁺ over {where}, on {loop.plant_name}{noise}."
    return Picture(
        figure, "Step margin", caption + (" The step fails where it is red." if (percent < -_ROUNDING).any() else "")
    )


def _slice(center: Array, factor: Array, forms: Array, through: Array) -> Array:
    """A polar grid on the ellipsoid's widest plane as seen in `forms`, shifted to pass through a point."""
    plane, _ = np.linalg.qr((forms @ factor).T)
    point = np.linalg.solve(factor, through - center)
    shift = point - plane @ (plane.T @ point)
    return np.asarray(center + (shift + np.sqrt(max(1 - float(shift @ shift), 1e-12)) * _DISC @ plane.T) @ factor.T)


def _paint(axes: Axes, places: Array, percent: Array) -> None:
    """Blue above zero and red below. Each panel has its own scale, as margins differ a hundredfold by direction."""
    finite = percent[np.isfinite(percent)]
    low = 0 if -_ROUNDING < finite.min() < 0 else finite.min()
    high = max(finite.max(), low + _ROUNDING * (1 + abs(low)))
    levels = np.asarray(MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(low, high))
    levels = levels[levels >= 0] if low >= 0 else levels
    failing = int((levels[:-1] < 0).sum())
    reds = colormaps["Reds"](np.linspace(0.85, 0.3, failing))
    blues = colormaps["Blues"](np.linspace(0.08, 0.85, len(levels) - 1 - failing))
    x, y = places[..., 0], places[..., 1]
    axes.use_sticky_edges = False
    filled = axes.contourf(x, y, np.ma.masked_invalid(percent).clip(low), levels, colors=[*reds, *blues])
    axes.plot(x[-1], y[-1], color=canvas.LEVEL, lw=1.4)
    axes.figure.colorbar(filled, ax=axes, label="margin, % of gamma", aspect=25, pad=0.03)
