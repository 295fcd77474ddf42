"""Results as text for a terminal or a log file."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.numbers import Matrix, Vector, brief, format_number, rounded
from ddcbc_verify.core.phrases import MOST_LISTED, coordinates, counted, listed
from ddcbc_verify.core.pieces import PiecewiseClaim
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result, Trajectory
from ddcbc_verify.core.verdict import Counterexample
from ddcbc_verify.outputs import wording
from ddcbc_verify.outputs.assumptions import assumptions, period_of
from ddcbc_verify.outputs.breaches import Breach
from ddcbc_verify.outputs.formulas import memory_equations
from ddcbc_verify.outputs.wording import visible

MAX_ROWS = 8
SHOWN_ROWS = 3
MAX_CONTROLLER = 600
MAX_EQUATION = 100
MAX_SENTENCES = 12
MAX_TEXT = 1500
MAX_COLUMNS = 16
LABEL_WIDTH = 13

_COLOURS = {"proved": "32", "undecided": "33"} | dict.fromkeys(("refuted", "invalid", "untrusted", "error"), "31")
_SPELLINGS = {
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "±": "+-",
    "−": "-",
    "–": "-",
    "·": "*",
    "×": "x",
    "…": "...",
    "⁺": "+",
    "′": "'",
    "ᵀ": "'",
    "²": "^2",
    "₀": "0",
    "₁": "1",
    "₂": "2",
    "∞": "inf",
    "→": "->",
    "‖": "||",
    "β": "beta",
    "γ": "gamma",
    "δ": "delta",
    "ε": "epsilon",
    "ζ": "zeta",
    "η": "eta",
    "κ": "kappa",
    "μ": "mu",
}


@dataclass(frozen=True)
class Style:
    """What a stream can show. Without a `width`, lines are not wrapped."""

    colour: bool = False
    width: int | None = None
    encoding: str = "utf-8"

    def encodable(self, text: str) -> str:
        lacking = {ord(sign): word for sign, word in _SPELLINGS.items() if not sign.encode(self.encoding, "ignore")}
        return text.translate(lacking).encode(self.encoding, "backslashreplace").decode(self.encoding)

    def painted(self, word: str) -> str:
        code = _COLOURS.get(word.strip())
        return f"\x1b[{code}m{word}\x1b[0m" if self.colour and code else word

    def hanging(self, text: str, indent: int) -> str:
        """Safe text, wrapped for a column that starts at `indent`. Paths and numbers stay whole."""
        text = self.encodable(visible(text))
        if self.width is None:
            return text
        lines = textwrap.wrap(text, max(self.width - indent, 40), break_long_words=False, break_on_hyphens=False)
        return ("\n" + " " * indent).join(lines)


PLAIN = Style()


def render(result: Result, style: Style = PLAIN) -> str:
    name = style.encodable(visible(result.name or "ddcbc-verify"))
    message = style.hanging(_cut(result.message.removeprefix(f"{result.verdict}: "), 2 * MAX_TEXT), 2)
    blocks = [f"{name}: {style.painted(result.verdict)}: {message}"]
    if result.obligations and wording.stated_claim(result) is not None:
        parts = result.obligations
        rows = [
            (part.name, part.status, ", ".join(part.proved_by) or "-", _cut(part.reason, MAX_TEXT)) for part in parts
        ]
        blocks.append(_table([("obligation", "status", "checkers", "details"), *rows], style))
    lines = [
        f"  {'' if number else label:{LABEL_WIDTH}}{style.hanging(text, 2 + LABEL_WIDTH)}"
        for label, texts in _sections(result)
        for number, text in enumerate(texts)
    ]
    return "\n\n".join([*blocks, "\n".join(lines)] if lines else blocks)


def render_summary(results: Sequence[Result], style: Style = PLAIN) -> str:
    notices = [f"  Notice: {style.hanging(notice, 10)}" for notice in wording.shared_notices(results)]
    table = _table([wording.SUMMARY_HEADINGS, *map(wording.summary_row, results)], style)
    return "\n\n".join(filter(None, [table, "\n".join(notices), wording.tally(results)]))


def _table(rows: Sequence[Sequence[str]], style: Style) -> str:
    """The second column holds verdicts, and the last one is wrapped."""
    heads = [[style.encodable(visible(cell)) for cell in row[:-1]] for row in rows]
    widths = [max(map(len, column)) + 2 for column in zip(*heads, strict=True)]
    lines = []
    for head, row in zip(heads, rows, strict=True):
        first, verdict, *rest = (cell.ljust(width) for cell, width in zip(head, widths, strict=True))
        lines.append(f"  {first}{style.painted(verdict)}{''.join(rest)}{style.hanging(row[-1], 2 + sum(widths))}")
    return "\n".join(lines)


def _sections(result: Result) -> Iterator[tuple[str, Sequence[str]]]:
    problem, claim = result.problem, wording.stated_claim(result)
    if result.horizon is not None:
        yield "Horizon", [wording.time_text(result.horizon)]
    if (period := period_of(result)) is not None:
        yield "Period", [format_number(period)]
    if result.verdict == "proved":
        yield "Guarantee", [wording.guarantee(result)]
    if problem is not None:
        # Without a claim there is no inequality to show, and the message gives the point.
        for part in result.obligations if claim else ():
            if part.counterexample is not None:
                yield "Refuted", _counterexample(part.name, part.counterexample, problem)
        if result.trajectory is not None:
            yield "Trajectory", _trajectory(result.trajectory, problem)
        if claim is not None:
            yield from _claim(problem, claim)
    yield "Read", [read] if (read := wording.reading(result)) else []
    yield "Assumed", assumptions(result)
    figures = (
        (label, f"{value:.6g}" if isinstance(value, float) else value) for label, value in result.figures.items()
    )
    lines = [f"{label}: {value}" for label, value in figures]
    yield "Figures", [*lines, "(from the search, not proved)"] if lines else []
    yield "Notice", _shortened(result.notices, MAX_SENTENCES, MAX_TEXT)
    yield "Advice", _shortened(result.advice, MAX_SENTENCES, MAX_TEXT)
    yield "Certificate", [str(result.certificate)] if result.certificate and problem else []
    yield "Signature", [result.signature] if result.signature else []


def _claim(problem: Problem, claim: Claim | PiecewiseClaim) -> Iterator[tuple[str, Sequence[str]]]:
    equations = wording.controller_equations(problem, claim)
    memory: Sequence[str] = ()
    if isinstance(claim, Claim):
        levels = (claim.eta, claim.gamma, claim.rate, claim.c)
        yield "Levels", [coordinates(("eta", "gamma", "rate", "c"), levels, 10)]
    else:
        yield "Barrier", [wording.certified_set(claim)]
        memory = memory_equations(problem, claim.controller)
    if len(equations) <= MAX_ROWS and sum(map(len, equations)) <= MAX_CONTROLLER:
        yield "Controller", equations
    else:
        whole = f"({counted(len(equations), 'equation')}, cut short; --json and export give the whole controller)"
        yield "Controller", [*(_cut(equation, MAX_EQUATION) for equation in equations[:SHOWN_ROWS]), whole]
    yield "Memory", _shortened(memory, MAX_ROWS, MAX_CONTROLLER)
    if start := wording.start_values(problem, claim):
        values = [f"{name} = {format_number(value)}" for name, value in start.items()]
        alike = len(start) > MOST_LISTED and len({*start.values()}) == 1
        yield "Start at", [f"{values[0]}, and the other {len(start) - 1} alike" if alike else listed(values)]


def _cut(text: str, length: int) -> str:
    """At a space, so that no number is cut in two."""
    return text if len(text) <= length else f"{(text[:length].rpartition(' ')[0] or text[:length]).rstrip(' +-')} …"


def _shortened(texts: Sequence[str], count: int, length: int) -> list[str]:
    shown = [_cut(text, length) for text in texts[:count]]
    return shown if shown == list(texts) else [*shown, "(cut short; --json prints all of it)"]


def _counterexample(name: str, example: Counterexample, problem: Problem) -> list[str]:
    lines = [
        f"{name}, at {coordinates(problem.names, example.point)}",
        f"the two sides of its inequality are {brief(example.left, 10)} and {brief(example.right, 10)}",
    ]
    return lines if example.noise is None else lines + _plant(example.plant, example.noise, problem)


def _trajectory(trajectory: Trajectory, problem: Problem) -> list[str]:
    run = Breach(trajectory, problem)
    last = len(trajectory.points) - 1
    steps = range(last + 1) if last < MAX_ROWS else (0, 1, 2, None, last - 2, last - 1, last)
    lines = ["…" if k is None else f"{run.moment(k)}: {run.values(k)}" for k in steps]
    lines += ["with inputs that are off within their tolerance (--json prints it)"] * any(map(any, trajectory.slips))
    if trajectory.noises:
        varying = "with noise that varies from step to step (--json prints it)"
        return [*lines, trajectory.breach, varying, *_plant(trajectory.plant, (), problem)]
    return [*lines, trajectory.breach, *_plant(trajectory.plant, trajectory.noise, problem)]


def _plant(plant: Matrix | None, noise: Vector, problem: Problem) -> list[str]:
    disturbed = f", with the noise {coordinates(problem.states, noise)}" if any(noise) else ""
    if plant is None:
        return [f"on the case's model{disturbed}"]
    if len(plant) > MAX_ROWS or max(map(len, plant)) > MAX_COLUMNS:
        return [f"on a plant that the log admits (--json prints it){disturbed}"]
    rounded_rows = [tuple(rounded(entry, 6) for entry in row) for row in plant]
    return [
        f"on this plant, which the log admits (rounded){disturbed}",
        *wording.plant_equations(problem, rounded_rows),
    ]
