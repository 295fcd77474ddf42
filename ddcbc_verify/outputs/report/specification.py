"""The claim and the problem in full, as far as a page can hold them."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.numbers import Matrix, brief, format_number
from ddcbc_verify.core.phrases import counted, listed
from ddcbc_verify.core.pieces import CLOCK, LEVEL, PiecewiseClaim
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.sets import Bounds
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.outputs import wording
from ddcbc_verify.outputs.formulas import Notation, memory_equations, state_equations
from ddcbc_verify.outputs.report.markup import Markup, facts, folded, section, table, tag

_LONG_LIST = 24
_LONG_TEXT = 6000
_MOST_LINES = 200
_WIDEST_MATRIX = 6


def controller(result: Result, problem: Problem) -> Markup:
    claim = wording.stated_claim(result)
    if claim is None:
        return Markup()
    barrier = _ellipsoid(claim) if isinstance(claim, Claim) else _pieces(problem, claim)
    if not problem.inputs:
        return section("Certified set", *barrier)
    values = [f"{name} = {format_number(at)}" for name, at in wording.start_values(problem, claim).items()]
    delayed = isinstance(claim, Claim) or claim.controller.delayed
    timing = (
        "The state and the input at one step give the input at the next." if delayed else "The law is applied at once."
    )
    memory = () if isinstance(claim, Claim) else memory_equations(problem, claim.controller)
    return section(
        "Controller and barrier",
        tag("p", timing, f" Start with {listed(values)}." if values else ""),
        _formulas("equation", (*wording.controller_equations(problem, claim), *memory)),
        *barrier,
    )


def _ellipsoid(claim: Claim) -> Iterator[Markup]:
    levels = (f"{name} = {format_number(getattr(claim, name))}" for name in ("eta", "gamma", "rate", "c"))
    yield tag("p", "The barrier is a function of ζ, which holds the states and then the inputs.")
    yield _formulas("line", ["B = (ζ − center)ᵀ P (ζ − center)", ", ".join(levels)])
    yield matrix("center", (claim.center,))
    yield matrix("P", claim.P)


def _pieces(problem: Problem, claim: PiecewiseClaim) -> Iterator[Markup]:
    text = Notation(claim.variables(problem))
    yield tag("p", f"The certified set has {wording.certified_set(claim)}. In a piece, all its faces hold.")
    faces = ((number, face) for number, piece in enumerate(claim.pieces, start=1) for face in piece)
    lines = [f"piece {p}: " * (len(claim.pieces) > 1) + text.constraint(face) for p, face in islice(faces, _MOST_LINES)]
    yield _formulas("face", lines, sum(map(len, claim.pieces)))
    notes = []
    if (plan := claim.schedule) is not None:
        following = text(text.tree(Poly.variable(LEVEL) * plan.rate + plan.c))
        update = f"{LEVEL}{'′' if problem.continuous else '⁺'} = {following}"
        notes.append(f"{LEVEL} starts at {format_number(plan.start)}, and {update}.")
    notes += [f"{CLOCK} is the share of the period that has passed since the last sample."] * problem.is_sampled
    notes += ["energy[…] is the running mean of the square of a state's noise."] * bool(problem.rms)
    yield tag("p", " ".join(notes), style="note") if notes else Markup()


def specification(problem: Problem, spans: Array | None, ellipsoid: bool) -> Markup:
    """`spans` has the least and the largest value of each variable in the certified set, or bounds on them."""
    names, text = problem.names, Notation(problem.names)
    kinds = {"state": problem.states, "input": problem.inputs, "past value": problem.past}
    roles = [role for role, members in kinds.items() for _ in members][:_MOST_LINES]
    starts = [region.named(names) for region in problem.initial_sets]
    rows = [
        [
            tag("b", names[i]),
            role,
            _range((problem.input_set if role == "input" else problem.state_set).bounds[i]),
            _start(problem, i, role, [names[i] in named for named in starts]),
            *([] if spans is None else [f"[{spans[0, i]:.5g}, {spans[1, i]:.5g}]".replace("inf", "∞")]),
        ]
        for i, role in enumerate(roles)
    ]
    last = "Range of B < gamma" if ellipsoid else "Bounds on the pieces"
    headings = ["Variable", "Role", "Limits", "Initial set", *([] if spans is None else [last])]
    # A box of limits or of starts is in the table already.
    boxes = (problem.state_set, problem.input_set, *problem.initial_sets[: not problem.further_initial_sets])
    sets = [
        (title, _clipped(listed(text.conditions(region), 2 * _LONG_LIST)) or "everywhere")
        for title, region in wording.named_sets(problem)[:_MOST_LINES]
        if region.where or region.curved or not any(region is box for box in boxes)
    ]
    sets.append(("Dictionary", ", ".join(" ".join(term.text.split()) for term in problem.dictionary)))
    count = sum(map(len, kinds.values()))
    equations = state_equations(problem, (e.tree if e else None for e in problem.equations[:_MOST_LINES]))
    model = state_equations(problem, (e.tree for e in (problem.model or ())[:_MOST_LINES]))
    return section(
        "Specification",
        folded(_summary("variable", len(rows), count), table(headings, rows), if_long=len(rows) > _LONG_LIST),
        folded("Sets and dictionary", facts(sets), if_long=sum(len(text) for _, text in sets) > _LONG_TEXT / 3),
        *(
            [tag("h3", "Equations"), _formulas("equation", equations, sum(map(bool, problem.equations)))]
            if equations
            else []
        ),
        *([tag("h3", "Model"), _formulas("equation", model, len(problem.states))] if model else []),
    )


def matrix(name: str, rows: Matrix) -> Markup:
    width = max(map(len, rows))
    if len(rows) > _LONG_LIST or width > _LONG_LIST:
        return tag("p", f"{name}, with {len(rows)} × {width} entries, is too large to show.", style="note")
    body = (tag("tr", *(tag("td", _number(value)) for value in row)) for row in rows)
    grid = tag("div", tag("span", f"{name} ="), tag("table", *body), style="matrix scroll")
    return folded(f"{name}, {len(rows)} × {width}", grid, if_long=width > _WIDEST_MATRIX)


def _formulas(noun: str, lines: Sequence[str], count: int = 0) -> Markup:
    """`count` is how many there are, if `lines` has only the first."""
    shown = [_clipped(line) for line in lines[:_MOST_LINES]]
    block = tag("div", *(tag("p", line) for line in shown), style="formulas")
    long = len(shown) > _LONG_LIST or sum(map(len, shown)) > _LONG_TEXT
    return folded(_summary(noun, len(shown), count or len(lines)), block, if_long=long) if shown else Markup()


def _summary(noun: str, shown: int, count: int) -> str:
    return counted(count, noun) + (f": the first {shown} are here, and all are in the certificate" * (shown < count))


def _clipped(text: str) -> str:
    return text if len(text) <= 2 * _LONG_TEXT else f"{text[:_LONG_TEXT].rpartition(' ')[0]} … (see the certificate)"


def _number(value: Fraction) -> str:
    """Exact if that is short, and marked if not."""
    return text if len(text := format_number(value)) <= 14 else f"≈{brief(value, 7)}"


def _start(problem: Problem, index: int, role: str, named: Sequence[bool]) -> str:
    if not any(named):
        return {"input": "set by the controller", "past value": "at rest"}.get(role, "any")
    bounds = problem.initial_set.bounds[index]
    elsewhere = len(named) > 1 or (bounds == (None, None) and index not in problem.initial_set.unbounded)
    return "see below" if elsewhere else _range(bounds)


def _range(bounds: Bounds) -> str:
    low, high = (None if end is None else format_number(end) for end in bounds)
    if low and high:
        return f"= {low}" if low == high else f"[{low}, {high}]"
    return f"≥ {low}" if low else f"≤ {high}" if high else "any"
