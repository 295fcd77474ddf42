"""The parts of the page that are words and numbers."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from ddcbc_verify.core.numbers import Matrix, Vector, brief, format_number
from ddcbc_verify.core.phrases import coordinates
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.verdict import Counterexample, Obligation
from ddcbc_verify.outputs import wording
from ddcbc_verify.outputs.assumptions import period_of
from ddcbc_verify.outputs.breaches import Breach
from ddcbc_verify.outputs.report.ellipsoid.margins import Margin
from ddcbc_verify.outputs.report.markup import Markup, facts, joined, section, table, tag
from ddcbc_verify.outputs.report.specification import matrix

_SIDES = {
    "positive": "B = {} away from the centre",
    "initial": "B = {} is above eta = {}",
    "step": "B⁺ ≥ {} is above rate·B + c = {}",
}


def summary(result: Result, digest: str | None) -> Markup:
    proved, data = result.verdict == "proved", result.problem.data if result.problem else None
    return tag(
        "header",
        tag("p", "Safety certificate" if proved else "Safety check", style="kicker"),
        tag("div", tag("h1", result.name), tag("span", result.verdict, style=f"badge {result.verdict}"), style="title"),
        tag(
            "div",
            tag("p", wording.guarantee(result)),
            "" if proved else joined(tag("p", line, style="cause") for line in result.message.splitlines()),
            style=f"guarantee {result.verdict}",
        ),
        facts(
            [
                ("Horizon", wording.time_text(result.horizon) if proved and result.horizon is not None else None),
                ("Period", None if (period := period_of(result)) is None else format_number(period)),
                ("Read", wording.reading(result)),
                ("Signature", result.signature or "None: this result is not signed."),
                ("Certificate", digest and tag("code", digest)),
                (
                    "Log",
                    tag("code", data.digest) if data else None,
                ),
                ("Method", result.method),
            ]
        ),
    )


def obligations(result: Result, margins: Mapping[str, Margin]) -> Markup:
    if not result.obligations or wording.stated_claim(result) is None:
        return Markup()
    statements = wording.STATEMENTS if result.claim else wording.PIECE_STATEMENTS
    columns = 5 if result.claim else 4
    rows = (_obligation(part, statements[part.name], margins.get(part.name))[:columns] for part in result.obligations)
    note = "Margins are floating-point estimates, in percent of gamma. The verdicts do not rest on them."
    return section(
        "Obligations",
        table(
            ("Obligation", "What must hold, and what was found", "Status", "Checkers", "Margin")[:columns],
            rows,
            "obligations",
        ),
        tag("p", note, style="note") if margins else "",
    )


def _obligation(obligation: Obligation, statement: str, margin: Margin | None) -> Sequence[str]:
    return (
        tag("b", obligation.name),
        joined([statement, tag("small", obligation.reason) if obligation.reason != statement else ""]),
        tag("span", obligation.status, style=f"status {obligation.status}"),
        ", ".join(obligation.proved_by) or "–",
        joined([_percent(margin.share), tag("small", margin.basis)]) if margin else "–",
    )


def _percent(share: float | None) -> str:
    if share is None:
        return ""
    return "< 0.001 %" if 0 < share < 1e-5 else f"{brief(100 * Fraction(share), 3)} %".replace("-", "−")


def counterexamples(result: Result, problem: Problem) -> Markup:
    parts = []
    for obligation in result.obligations:
        if found := obligation.counterexample:
            rows = [("Fails", _sides(obligation.name, found) if result.claim else obligation.reason)]
            rows.append(("At", coordinates(problem.names, found.point)))
            if found.noise is not None:
                rows += _disturbance(problem, found.noise, found.plant)
            parts += [tag("h3", obligation.name), facts(rows)]
    if run := result.trajectory:
        fault, last = Breach(run, problem), len(run.points) - 1
        rows = [
            ("Fails", run.breach),
            ("Start", fault.values(0)),
            (fault.moment(last).capitalize(), fault.values(last)),
        ]
        rows += [("Noise", "within its bound; it varies from step to step")] if run.noises else []
        rows += _disturbance(problem, () if run.noises else run.noise, run.plant)
        parts += [tag("h3", "A run that breaks a limit"), facts(rows)]
    return section("Counterexample", *parts)


def _sides(name: str, found: Counterexample) -> str:
    """With enough digits to tell them apart."""
    digits = next((n for n in range(7, 40) if brief(found.left, n) != brief(found.right, n)), 7)
    return _SIDES.get(name, "B = {} is below gamma = {}").format(brief(found.left, digits), brief(found.right, digits))


def _disturbance(problem: Problem, noise: Vector, plant: Matrix | None) -> list[tuple[str, str]]:
    rows = [("Noise", coordinates(problem.states, noise))] if any(noise) else []
    if plant is None:
        return [*rows, ("Plant", "the case's model")]
    words = (
        "x⁺ = A·F + w, which explains the log"
        if problem.is_plain
        else "one that explains the log, with a row of A for each state's parameters"
    )
    return [*rows, ("Plant", joined([words, matrix("A", plant)]))]
