"""The pictures by name, in the order of the report."""

from collections.abc import Callable

from ddcbc_verify.outputs.report import evidence, filtering, over_time, pieces
from ddcbc_verify.outputs.report.canvas import Picture, house_style
from ddcbc_verify.outputs.report.ellipsoid import level_sets, step_map
from ddcbc_verify.outputs.report.ellipsoid import over_time as ellipsoid_over_time
from ddcbc_verify.outputs.report.ellipsoid.scene import Scene
from ddcbc_verify.outputs.report.survey import Survey

_GENERAL: dict[str, Callable[[Survey], Picture | None]] = {
    "sets": pieces.draw,
    "trajectories": over_time.draw_trajectories,
    "step": lambda _: None,
    "bound": over_time.draw_barrier,
    "limits": over_time.draw_limits,
    "filter": filtering.draw,
    "fit": evidence.draw_fit,
    "coverage": evidence.draw_coverage,
}
_OF_ONE_ELLIPSOID: dict[str, Callable[[Scene], Picture | None]] = {
    "sets": level_sets.draw,
    "trajectories": ellipsoid_over_time.draw_trajectories,
    "step": step_map.draw,
    "bound": ellipsoid_over_time.draw_bound,
}
PICTURES = tuple(_GENERAL)


def draw(survey: Survey, kind: str) -> Picture | None:
    """`None` if the result lacks what this kind shows."""
    with house_style():
        if survey.scene is not None and kind in _OF_ONE_ELLIPSOID:
            return _OF_ONE_ELLIPSOID[kind](survey.scene)
        return _GENERAL[kind](survey)
