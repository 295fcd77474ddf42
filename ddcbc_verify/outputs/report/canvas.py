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

WIDTH = 9.0
INK, MUTED = "#1c2733", "#5d6b7a"
LEVEL, LEVEL_FILL = "#1f66b3", "#e2eefa"
RUN = "#3f87cf"
BREACH = "#c1121f"

# Hatching tells the sets apart in grey print too.
STATE_LIMIT: dict[str, Any] = {"fc": "#e3e7eb", "ec": "#66727f", "lw": 0.9, "label": "outside the state set"}
INPUT_LIMIT: dict[str, Any] = {"fc": "#fdeccb", "ec": "#c98400", "lw": 0.9, "label": "beyond an input limit"}
UNSAFE: dict[str, Any] = {"fc": "#f9dcd9", "ec": "#d1574f", "lw": 0.9, "hatch": "///", "label": "unsafe set"}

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
