"""The look that the pictures share, and their way into a page."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from ddcbc_verify.numerics.evaluate import Array

WIDTH = 9.0
MOST_PANELS = 6
_LONGEST_NAME = 24
INK, MUTED = "#1c2733", "#5d6b7a"
LEVEL, LEVEL_PALE, LEVEL_FILL = "#1f66b3", "#b5d2f0", "#e2eefa"
RUN = "#3f87cf"
BREACH = "#c1121f"

# Hatching tells the sets apart in grey print too.
STATE_LIMIT: dict[str, Any] = {"fc": "#e3e7eb", "ec": "#66727f", "lw": 0.9, "label": "outside the state set"}
INPUT_LIMIT: dict[str, Any] = {"fc": "#fdeccb", "ec": "#c98400", "lw": 0.9, "label": "beyond an input limit"}
UNSAFE: dict[str, Any] = {"fc": "#f9dcd9", "ec": "#d1574f", "lw": 0.9, "hatch": "///", "label": "unsafe set"}
UNSAFE_SHADOW: dict[str, Any] = {"fill": False, "ec": "#d1574f", "ls": ":", "label": "shadow of an unsafe set"}
DOMAIN: dict[str, Any] = {"fc": "#f1f1ee", "ec": "#a3a396", "lw": 0.9, "hatch": "..", "label": "outside the domain"}
INITIAL: dict[str, Any] = {"fc": ("#1b8a5a", 0.2), "ec": "#1b8a5a", "lw": 1.5, "label": "initial set", "zorder": 4}
TARGET: dict[str, Any] = {"fc": ("#7b3fb5", 0.2), "ec": "#7b3fb5", "lw": 1.2, "label": "target set", "zorder": 5}
SIMULATION: dict[str, Any] = {"color": RUN, "lw": 0.8, "alpha": 0.8, "label": "simulation (illustration)"}

_SETTINGS = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": "#aab4bf",
    "axes.labelcolor": INK,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.formatter.limits": (-4, 6),
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "hatch.linewidth": 0.4,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "figure.constrained_layout.wspace": 0.04,
    "legend.frameon": False,
    "svg.fonttype": "none",
}


@dataclass(frozen=True)
class Picture:
    figure: Figure
    title: str
    caption: str


@contextmanager
def house_style(salt: str = "") -> Iterator[None]:
    """Sets the user's own Matplotlib settings aside for a moment. `salt` makes the ids in an SVG repeatable."""
    with style.context(["default", _SETTINGS | {"svg.hashsalt": salt}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # a browser has it
        yield


def panels(count: int, columns: int, height: float, width: float = WIDTH) -> tuple[Figure, list[Axes]]:
    """`height` is that of one row, in inches."""
    rows = -(-count // columns)
    figure = Figure(figsize=(width, rows * height + 0.55), layout="constrained")
    grid = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in grid:
        axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    return figure, grid


def plane_panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    return panels(count, columns, *{1: (4.2, 6.0), 2: (3.4, WIDTH), 3: (2.9, WIDTH)}[columns])


def line_panels(count: int) -> tuple[Figure, list[Axes]]:
    return panels(count, 3 if count in (3, 5, 6) else min(count, 2), 2.1)


def short_name(name: str) -> str:
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


def logarithmic(axes: Axes) -> None:
    """The usual labels are mathematics, which the house style does not parse."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def mark_counterexamples(axes: Axes, points: Array) -> None:
    if len(points):
        axes.plot(*points.T, "X", ms=10, color=BREACH, mec="white", label="counterexample", zorder=9)


def mark_breach(axes: Axes, points: Array) -> None:
    if len(points):
        axes.plot(*points.T, color=BREACH, lw=1.6, label="run that breaks a limit", zorder=8)
        mark_counterexamples(axes, points[-1:])


def mark_logged(axes: Axes, points: Array, label: str) -> None:
    if len(points):
        size, alpha = (4, 0.8) if len(points) < 60 else (2.5, 0.45)
        axes.plot(*points.T, ".", ms=size, mew=0.3, color=INK, alpha=alpha, label=label, zorder=5)


def add_legend(figure: Figure) -> None:
    """One entry for each label in any panel."""
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    handles = {label: handle for pair in pairs for handle, label in pair}
    most = int(figure.get_figwidth() // 1.8)
    columns = -(-len(handles) // -(-len(handles) // most)) if handles else 1
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=columns, fontsize=8.5)


def inline_svg(figure: Figure, name: str) -> str:
    """An <svg> element that can share a page: no prologue, no global style, and no id that another has."""
    text = io.StringIO()
    with house_style(name):
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()[text.getvalue().index("<svg") :]
    svg = re.sub(r' xmlns(:xlink)?="[^"]*"|<style.*?</style>|(?<=<g) id="[^"]*"', "", svg, flags=re.DOTALL)
    return re.sub(r"\s+", " ", re.sub(r"font-family: [^;\"]*", "font-family: inherit", svg))
