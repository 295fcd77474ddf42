"""The report's pictures as Matplotlib figures."""

from matplotlib.figure import Figure

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import InvalidInput, excerpt
from ddcbc_verify.core.result import Result
from ddcbc_verify.numerics.closed_loop import in_doubles
from ddcbc_verify.outputs.report.pictures import PICTURES, draw
from ddcbc_verify.outputs.report.survey import Survey


@in_doubles()
def plot(result: Result, kind: str = "sets", *, log: Log | None = None) -> Figure:
    """One picture of a result. The figure belongs to the caller: pyplot does not know of it.

    `kind` is "sets" (the certified set among the limits, with `log` if given), "trajectories", "step" (for one
    ellipsoid, a heat map of the step margin), "bound" (B over time), "limits" (the room that each of many variables
    has), "filter" (the safety filter at work), or with `log` "fit" (held-back steps and residuals) or "coverage" (the
    certified set against the logged range).
    """
    if kind not in PICTURES:
        raise InvalidInput(f"unknown kind of plot {excerpt(kind)}; choose from {', '.join(PICTURES)}")
    picture = draw(Survey(result, result.problem, log), kind) if result.problem else None
    if picture is None:
        raise InvalidInput(f"this {result.verdict} result has nothing to show in a {kind!r} plot")
    return picture.figure
