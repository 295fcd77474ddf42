"""Which projections to show: all of them for a small plant, else those closest to a limit."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.outputs.report.canvas import MOST_PANELS
from ddcbc_verify.outputs.report.ellipsoid.limits import Axis, Limit
from ddcbc_verify.outputs.report.ellipsoid.scene import Scene

_ALL_PAIRS_UP_TO = 3


@dataclass(frozen=True, eq=False)
class View:
    """One axis or two. `subject` is the limit that the view was chosen for."""

    axes: tuple[Axis, ...]
    subject: Limit | None = None

    @property
    def forms(self) -> Array:
        return np.array([axis.form for axis in self.axes])

    @property
    def key(self) -> Hashable:
        """The same for views that show the same."""
        limit = self.subject
        partly_shown = limit.label if limit and limit.kind == "unsafe" and not self.shows(limit.variables) else None
        return frozenset(tuple(axis.form.round(9).tolist()) for axis in self.axes), partly_shown

    def shows(self, variables: Iterable[int]) -> bool:
        """Whether each of them has an axis to itself."""
        return {int(form.argmax()) for form in self.forms if np.count_nonzero(form) == 1}.issuperset(variables)

    def unsafe_sets(self, scene: Scene) -> list[Region]:
        """Its subject, and the sets that it shows whole. The shadow of any other would cover safe points too."""
        subject = self.subject.region if self.subject else None
        return [region for region in scene.problem.unsafe_sets if region is subject or self.shows(region.mentioned)]


def planes(scene: Scene) -> list[View]:
    size = scene.problem.size
    pairs = combinations(range(size), 2) if size <= _ALL_PAIRS_UP_TO else ()
    views = [View((scene.variable(i), scene.variable(j))) for i, j in pairs]
    if size > 2 and scene.barrier and scene.factor is not None and "initial" in scene.counterexamples:
        # Along the gradient of B, a point outside a level set is outside its shadow too.
        gradient = scene.barrier.P @ (scene.counterexamples["initial"] - scene.barrier.center)
        views += [_across(scene, gradient, None)] if np.count_nonzero(gradient) > 1 else []
    return _distinct(views, (_plane_for(scene, limit) for limit in scene.telling_limits), size > _ALL_PAIRS_UP_TO)


def lines(scene: Scene) -> list[View]:
    """What to show against time."""
    names = scene.problem.names
    own = {limit.variables: limit for limit in scene.telling_limits if limit.kind != "unsafe"}
    views = [View((scene.variable(i),), own.get((i,))) for i in range(len(names)) if len(names) <= MOST_PANELS]
    closest = (View((Axis.along(names, limit.normal),), limit) for limit in scene.telling_limits)
    return _distinct(views, closest, len(names) > MOST_PANELS)


def _distinct(views: list[View], candidates: Iterator[View], fill: bool) -> list[View]:
    """`views` and new candidates, of which there is room for two even if the panels are otherwise full."""
    most = MOST_PANELS if fill else max(MOST_PANELS, len(views) + 2)
    by_key = {view.key: view for view in views}
    for view in candidates:
        if len(by_key) >= most:
            break
        by_key.setdefault(view.key, view)
    return list(by_key.values())


def _plane_for(scene: Scene, limit: Limit) -> View:
    variables = limit.variables if len(limit.variables) <= 2 else tuple(np.flatnonzero(limit.normal).tolist())
    if len(variables) > 2:
        return _across(scene, limit.normal, limit)
    first = variables[0] if variables else 0
    second = variables[1] if len(variables) == 2 else _partner(scene, first)
    return View(tuple(map(scene.variable, sorted((first, second)))), limit)


def _across(scene: Scene, normal: Array, subject: Limit | None) -> View:
    """The direction `normal` against the variable that counts most in it."""
    chief = int(np.abs(normal * scene.unit).argmax())
    return View((Axis.along(scene.problem.names, normal), scene.variable(chief)), subject)


def _partner(scene: Scene, index: int) -> int:
    """The variable that moves most closely with this one below gamma; failing that, its neighbour."""
    closeness = -1e-9 * np.abs(np.arange(scene.problem.size) - index)
    if scene.factor is not None:
        rows = scene.factor / np.linalg.norm(scene.factor, axis=1, keepdims=True)
        closeness += np.abs(rows @ rows[index])
    closeness[index] = -np.inf
    return int(closeness.argmax())
