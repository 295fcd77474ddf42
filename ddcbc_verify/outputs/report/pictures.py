"""The pictures by name, in the order of the report."""

from collections.abc import Callable

from ddcbc_verify.outputs.report import level_sets, over_time, step_map
from ddcbc_verify.outputs.report.canvas import Picture, house_style
from ddcbc_verify.outputs.report.scene import Scene

PICTURES: dict[str, Callable[[Scene], Picture | None]] = {
    "sets": level_sets.draw,
    "trajectories": over_time.draw_trajectories,
    "step": step_map.draw,
    "bound": over_time.draw_bound,
}


def draw(scene: Scene, kind: str) -> Picture | None:
    """`None` if the result lacks what this kind shows."""
    with house_style():
        return PICTURES[kind](scene)
