"""A result as one HTML page that needs no network and runs no script."""

from importlib.resources import files

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.version import VERSION
from ddcbc_verify.numerics.closed_loop import in_doubles
from ddcbc_verify.outputs.assumptions import assumptions
from ddcbc_verify.outputs.report import sections
from ddcbc_verify.outputs.report.canvas import inline_svg
from ddcbc_verify.outputs.report.ellipsoid.margins import Margin, margins
from ddcbc_verify.outputs.report.markup import Markup, bullets, facts, joined, section, tag
from ddcbc_verify.outputs.report.pictures import PICTURES, draw
from ddcbc_verify.outputs.report.specification import controller, specification
from ddcbc_verify.outputs.report.survey import Survey

__all__ = ["render"]

_HEAD = Markup(
    '<meta charset="utf-8">\n<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">\n"""
)


def render(result: Result, *, log: Log | None = None, digest: str | None = None) -> str:
    """The same result gives the same text. Without `log`, the pictures show the certificate's own samples."""
    problem = result.problem
    found: dict[str, Margin] = {}
    spans, pictures = None, Markup()
    if problem is not None:
        try:
            with in_doubles():
                survey = Survey(result, problem, log)
                found = margins(survey.scene) if survey.scene else {}
                spans, pictures = survey.ranges, joined(_picture(survey, kind) for kind in PICTURES)
        except InvalidInput as cause:
            pictures = section("Pictures", tag("p", f"There are none, because {cause}."))
    figures = ((label, str(value)) for label, value in result.figures.items())
    body = [
        sections.summary(result, digest),
        section("What to try", bullets(result.advice)),
        section("Assumptions", bullets(assumptions(result))),
        section("Notices", bullets(result.notices)),
        sections.obligations(result, found),
        sections.counterexamples(result, problem) if problem else "",
        pictures,
        controller(result, problem) if problem else "",
        specification(problem, spans, result.claim is not None) if problem else "",
        section("Reported by the method, not proved", facts(figures, "facts wide")),
        tag("footer", f"Written by ddcbc-verify {VERSION}. This page is not signed: the evidence is the certificate."),
    ]
    css = Markup(files(__name__).joinpath("report.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", f"{result.name}: {result.verdict}"), tag("style", css))
    return "<!DOCTYPE html>\n" + tag('html lang="en"', head, tag("body", tag("main", *body)))


def _picture(survey: Survey, kind: str) -> Markup:
    picture = draw(survey, kind)
    if picture is None:
        return Markup()
    svg = inline_svg(picture.figure, kind).replace("<svg", f'<svg role="img" aria-label="{picture.title}"', 1)
    figure = tag(f'figure id="{kind}"', Markup(svg), tag("figcaption", picture.caption))
    return tag("section", tag("h2", picture.title), figure, style="picture")
