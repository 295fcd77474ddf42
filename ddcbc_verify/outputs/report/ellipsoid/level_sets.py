"""The level sets of B among the initial set, the limits and the log."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.outputs.report import canvas
from ddcbc_verify.outputs.report.canvas import Picture
from ddcbc_verify.outputs.report.ellipsoid.scene import Scene
from ddcbc_verify.outputs.report.ellipsoid.views import View, planes
from ddcbc_verify.outputs.report.outlines import CIRCLE


def draw(scene: Scene) -> Picture:
    views = planes(scene) or [View((scene.variable(0), scene.variable(1)))]
    figure, grid = canvas.plane_panels(len(views))
    for axes, view in zip(grid, views, strict=True):
        _draw_view(axes, scene, view)
    canvas.add_legend(figure)
    return Picture(figure, "Sets", " ".join(_caption(scene, views)))


def _draw_view(axes: Axes, scene: Scene, view: View) -> None:
    forms, unsafe = view.forms, view.unsafe_sets(scene)
    window = np.array([scene.window(axis, unsafe, view.subject, scene.logged) for axis in view.axes])
    axes.set(xlim=window[0], ylim=window[1], xlabel=view.axes[0].label, ylabel=view.axes[1].label)
    if view.subject:
        axes.set_title(f"near {view.subject.label}", color=canvas.MUTED)
    _draw_level_sets(axes, scene, forms)
    for region, look in ((scene.problem.input_set, canvas.INPUT_LIMIT), (scene.problem.state_set, canvas.STATE_LIMIT)):
        _shade_outside(axes, scene.solid(region).outline(forms), window, look)
    for region in unsafe:
        axes.add_patch(Polygon(scene.solid(region).outline(forms), **canvas.UNSAFE))
    initial = scene.solid(scene.start_set).outline(forms)
    axes.add_patch(Polygon(initial, **canvas.INITIAL))
    if np.ptp(initial / np.ptp(window, axis=1), axis=0).max() < 0.02:
        axes.plot(*initial.mean(axis=0), "s", ms=4, color=canvas.INITIAL["ec"], zorder=4)
    for run in scene.runs:
        axes.plot(*(run @ forms.T).T, **canvas.SIMULATION)
    canvas.mark_logged(
        axes, scene.logged @ forms.T, "logged steps" if scene.log else "logged steps that the proof uses"
    )
    canvas.mark_breach(axes, scene.breach @ forms.T)
    points = [point for point in scene.counterexamples.values() if not np.array_equal([point], scene.breach[:1])]
    canvas.mark_counterexamples(axes, np.vstack([scene.breach[:0], *points]) @ forms.T)


def _draw_level_sets(axes: Axes, scene: Scene, forms: Array) -> None:
    claim = scene.result.claim
    if claim is None or scene.barrier is None or scene.factor is None:
        return
    middle, rim = forms @ scene.barrier.center, CIRCLE @ np.linalg.qr((forms @ scene.factor).T, mode="r")
    axes.add_patch(Polygon(middle + rim, fc=canvas.LEVEL_FILL, zorder=0))
    axes.plot(*(middle + rim).T, color=canvas.LEVEL, lw=1.6, label="B = gamma", zorder=3)
    if 0 < claim.eta < 10**4 * claim.gamma:
        inner = middle + np.sqrt(float(claim.eta / claim.gamma)) * rim
        axes.plot(*inner.T, color=canvas.LEVEL, lw=1.1, ls=(0, (4, 2)), label="B = eta", zorder=3)


def _shade_outside(axes: Axes, outline: Array, window: Array, look: dict[str, Any]) -> None:
    """An anticlockwise outline inside a clockwise frame makes a hole."""
    inner = Path(np.vstack([outline, outline[:1]]), closed=True)
    if not inner.contains_points(np.array([(x, y) for x in window[0] for y in window[1]])).all():
        both = np.vstack([outline, window.T])
        (left, bottom), (right, top) = (
            both.min(axis=0) - np.ptp(window, axis=1),
            both.max(axis=0) + np.ptp(window, axis=1),
        )
        frame = Path([(left, bottom), (left, top), (right, top), (right, bottom), (left, bottom)], closed=True)
        axes.add_patch(PathPatch(Path.make_compound_path(frame, inner), **look))


def _caption(scene: Scene, views: list[View]) -> list[str]:
    size, sentences = scene.problem.size, []
    if scene.factor is not None:
        sentences.append("The initial set must lie within B = eta, and B < gamma must keep clear of every limit.")
    elif scene.barrier:
        sentences.append("P is not positive definite in double precision, so no level set is drawn.")
    if size > 2:
        partly = ", and has only the unsafe sets that it can show faithfully" if scene.problem.unsafe_sets else ""
        sentences.append(f"Each panel is a projection{partly}.")
    if size > 3:
        sentences.append(f"Of the {size} variables, these views come closest to a limit.")
    if any(np.count_nonzero(view.forms) > 2 for view in views):
        sentences.append("A weighted sum measures along the direction in which the gap shows.")
    if scene.log and len(scene.logged) < len(scene.log):
        sentences.append(f"{len(scene.logged)} of the {len(scene.log)} logged steps are drawn.")
    return sentences
