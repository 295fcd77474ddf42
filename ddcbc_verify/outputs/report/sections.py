"""The parts of the page that are words and numbers."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from ddcbc_verify.core.numbers import Matrix, Vector, brief, format_number
from ddcbc_verify.core.phrases import coordinates, counted
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.sets import Bounds, Region
from ddcbc_verify.core.verdict import Counterexample, Obligation
from ddcbc_verify.outputs import wording
from ddcbc_verify.outputs.report.margins import Margin
from ddcbc_verify.outputs.report.markup import Markup, facts, folded, joined, section, table, tag

_LONG_LIST = 24
_LONG_TEXT = 6000
_WIDEST_MATRIX = 6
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
                ("Read", wording.reading(result)),
                ("Signature", result.signature or "None: this result is not signed."),
                ("Certificate", digest and tag("code", digest)),
                (
                    "Log",
                    joined([counted(data.steps, "step"), ", ", tag("code", data.digest)]) if data else None,
                ),
                ("Method", result.method),
            ]
        ),
    )


def obligations(result: Result, margins: Mapping[str, Margin]) -> Markup:
    if not result.obligations or result.claim is None:
        return Markup()
    rows = (_obligation(obligation, margins.get(obligation.name)) for obligation in result.obligations)
    note = "Margins are floating-point estimates, in percent of gamma. The verdicts do not rest on them."
    return section(
        "Obligations",
        table(
            ("Obligation", "What must hold, and what was found", "Status", "Checkers", "Margin"), rows, "obligations"
        ),
        tag("p", note, style="note") if margins else "",
    )


def _obligation(obligation: Obligation, margin: Margin | None) -> Sequence[str]:
    statement = wording.STATEMENTS[obligation.name]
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
        rows = [("Fails", run.breach), ("Start", coordinates(problem.names, run.points[0]))]
        rows.append((f"Step {len(run.points) - 1}", coordinates(problem.names, run.points[-1])))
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
    return [*rows, ("Plant", joined(["x⁺ = A·F + w, which explains the log", _matrix("A", plant)]))]


def controller(result: Result, problem: Problem) -> Markup:
    claim = result.claim
    if claim is None:
        return Markup()
    equations = wording.controller_equations(problem, claim)
    levels = (f"{name} = {format_number(getattr(claim, name))}" for name in ("eta", "gamma", "rate", "c"))
    starts = ", ".join(f"{name} = {format_number(at)}" for name, at in wording.start_values(problem, claim).items())
    return section(
        "Controller and barrier",
        tag(
            "p", "The state and the input at one step give the input at the next.", starts and f" Start with {starts}."
        ),
        _formulas(counted(len(equations), "equation"), equations),
        tag("p", "The barrier is a function of ζ, which holds the states and then the inputs."),
        _formulas("Levels", ["B = (ζ − center)ᵀ P (ζ − center)", ", ".join(levels)]),
        _matrix("center", (claim.center,)),
        _matrix("P", claim.P),
    )


def specification(problem: Problem, spans: Sequence[Sequence[float]] | None) -> Markup:
    """`spans` is the range of each variable below gamma."""
    names, states = problem.names, len(problem.states)
    rows = [
        [
            tag("b", name),
            "state" if i < states else "input",
            _cell(problem.state_set if i < states else problem.input_set, i),
            "set by the controller" if i in problem.free_inputs else _cell(problem.initial_set, i),
            *([f"[{spans[i][0]:.5g}, {spans[i][1]:.5g}]"] if spans else []),
        ]
        for i, name in enumerate(names)
    ]
    headings = ["Variable", "Role", "Limits", "Initial set", *(["Range of B < gamma"] if spans else [])]
    regions = {"State set": problem.state_set, "Input set": problem.input_set, "Initial set": problem.initial_set}
    sets = [(f"{label}, where", ", ".join(f.describe(names) for f in part.where)) for label, part in regions.items()]
    sets += [(f"Unsafe set {k}", _describe(part, names)) for k, part in enumerate(problem.unsafe_sets, start=1)]
    sets.append(("Dictionary", ", ".join(_one_line(term.text) for term in problem.dictionary)))
    model = [f"{name}⁺ = {_one_line(term.text)}" for name, term in zip(names, problem.model or (), strict=False)]
    return section(
        "Specification",
        folded(f"{len(rows)} variables", table(headings, rows), if_long=len(rows) > _LONG_LIST),
        folded("Sets and dictionary", facts(sets), if_long=sum(len(text) for _, text in sets) > _LONG_TEXT / 3),
        joined([tag("h3", "Model"), _formulas(counted(states, "equation"), model)]) if model else "",
    )


def _formulas(label: str, lines: Sequence[str]) -> Markup:
    block = tag("div", *(tag("p", line) for line in lines), style="formulas")
    return folded(label, block, if_long=len(lines) > _LONG_LIST or sum(map(len, lines)) > _LONG_TEXT)


def _matrix(name: str, matrix: Matrix) -> Markup:
    if len(matrix) > _LONG_LIST or len(matrix[0]) > _LONG_LIST:
        return tag("p", f"{name}, with {len(matrix)} × {len(matrix[0])} entries, is too large to show.", style="note")
    body = (tag("tr", *(tag("td", _number(value)) for value in row)) for row in matrix)
    grid = tag("div", tag("span", f"{name} ="), tag("table", *body), style="matrix scroll")
    return folded(f"{name}, {len(matrix)} × {len(matrix[0])}", grid, if_long=len(matrix[0]) > _WIDEST_MATRIX)


def _number(value: Fraction) -> str:
    """Exact if that is short, and marked if not."""
    return text if len(text := format_number(value)) <= 14 else f"≈{brief(value, 7)}"


def _cell(region: Region, index: int) -> str:
    unbounded = region.bounds[index] == (None, None)
    return "see below" if unbounded and index in region.mentioned else _range(region.bounds[index])


def _range(bounds: Bounds) -> str:
    low, high = (None if end is None else format_number(end) for end in bounds)
    if low and high:
        return f"= {low}" if low == high else f"[{low}, {high}]"
    return f"≥ {low}" if low else f"≤ {high}" if high else "any"


def _describe(region: Region, names: Sequence[str]) -> str:
    ranges = ((name, _range(bounds)) for name, bounds in zip(names, region.bounds, strict=True))
    parts = [f"{name} {'in ' if text[0] == '[' else ''}{text}" for name, text in ranges if text != "any"]
    return ", ".join([*parts, *(face.describe(names) for face in region.where)]) or "everywhere"


def _one_line(text: str) -> str:
    return " ".join(text.split())
