"""The sentences that every output shares. They are plain text: each output escapes them in its own way."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from numbers import Integral

from ddcbc_verify.core.claim import INFINITE, Claim, Duration
from ddcbc_verify.core.expressions import Apply, Expression, Number
from ddcbc_verify.core.numbers import format_number
from ddcbc_verify.core.phrases import counted, duration, listed, moment
from ddcbc_verify.core.pieces import PiecewiseClaim
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import EXIT_CODES, Result
from ddcbc_verify.core.sets import Region
from ddcbc_verify.outputs.assumptions import first_inputs
from ddcbc_verify.outputs.formulas import law_equations, state_equations

STATEMENTS = {
    "positive": "P is symmetric and positive definite",
    "initial": "B ≤ eta on the initial set",
    "unsafe": "B ≥ gamma on every unsafe set",
    "input": "B ≥ gamma wherever an input limit is reached or broken",
    "state": "B ≥ gamma on and outside the border of the state set",
    "step": "B⁺ ≤ rate·B + c wherever B < gamma",
    "horizon": "the bound on B stays under gamma up to the horizon",
}
PIECE_STATEMENTS = {
    "plants": "some plant explains the log, and the proof allows for all that do",
    "initial": "the pieces cover the initial set",
    "unsafe": "no piece meets an unsafe set",
    "input": "the inputs keep their limits on every piece",
    "state": "every piece lies inside the state set",
    "step": "from every piece, the closed loop moves into a piece",
    "horizon": "the level stays short of its limit up to the horizon",
    "reach": "once the level has settled, every piece lies in the target set",
}
SUMMARY_HEADINGS = ("case", "verdict", "horizon", "details")


def guarantee(result: Result) -> str:
    """What is proved, and for which plants."""
    problem, claim = result.problem, stated_claim(result)
    if result.verdict != "proved" or problem is None or result.horizon is None:
        return "Nothing is guaranteed."
    bound = "rms" if problem.rms else "noise"
    plants = [f"every plant that explains the log within the {bound} bound"] if problem.data else []
    plants += ["the case's model"] if problem.model else []
    bounded = problem.state_set.faces or problem.state_set.curved
    deeds = ["stays in the state set"] if bounded or not problem.unsafe_sets else []
    deeds += ["stays in the domain"] if may_leave_domain(result) is False else []
    deeds += [f"avoids the unsafe set{'s' * (len(problem.unsafe_sets) > 1)}"] if problem.unsafe_sets else []
    deeds += ["keeps its input limits"] if problem.input_set.faces or problem.input_set.curved else []
    start = f"Started in {'an' if problem.further_initial_sets else 'the'} initial set"
    if claim and start_values(problem, claim):
        start += ", with the inputs that it leaves open at their start values"
    does = " and ".join(filter(None, [", ".join(deeds[:-1]), deeds[-1]]))
    sentences = [f"{start}, the {'controlled ' * bool(problem.inputs)}plant {does} {duration(result.horizon)}."]
    if (reach := reach_time(result)) is not None:
        until = "" if result.horizon == INFINITE else ", up to that horizon"
        sentences.append(f"It is in the target set from {moment(reach)} on{until}.")
    if may_leave_domain(result):
        sentences.append(
            "Runs may leave the domain, and the claim ends when they do. It says nothing of a start outside it."
        )
    return " ".join([*sentences, f"This holds for {', and for '.join(plants)}."])


def stated_claim(result: Result) -> Claim | PiecewiseClaim | None:
    """In the format that it is written in."""
    return result.piecewise.claim if result.piecewise else result.claim


def reach_time(result: Result) -> int | Fraction | None:
    """From when on the state is proved to be in the target set."""
    return result.piecewise.claim.reach if result.piecewise and result.horizon is not None else None


def may_leave_domain(result: Result) -> bool | None:
    """`None` without a domain or a claim."""
    return not result.piecewise.claim.keeps_domain if result.piecewise and result.piecewise.problem.domain else None


def time_text(time: Duration) -> str:
    return format_number(time) if isinstance(time, Fraction) else str(time)


def reading(result: Result) -> str | None:
    """How much of a log the verdict rests on."""
    problem = result.problem
    if problem is None:
        return None
    if problem.data is None or problem.spare_steps is None:
        return "no log, only the model"
    runs = "" if result.runs is None else f" in {counted(result.runs, 'run')}"
    unknowns = counted(problem.data.steps - problem.spare_steps, "unknown")
    spare = f"{problem.spare_steps if problem.spare_steps > 0 else 'none'} spare"
    return f"{counted(problem.data.steps, 'step')}{runs}, {spare} beyond the {unknowns} of the longest equation"


def controller_equations(problem: Problem, claim: Claim | PiecewiseClaim) -> tuple[str, ...]:
    """One line for each input. The numbers are exact, so a copy is the certified controller."""
    if isinstance(claim, PiecewiseClaim):
        return law_equations(problem, claim.controller)
    factors = ["", *problem.names, *map(_factor, problem.dictionary)]  # the terms as the user spelt them
    return tuple(
        f"{name}⁺ = {_sum((offset, *gains), factors)}"
        for name, offset, gains in zip(problem.inputs, claim.offset, claim.K, strict=True)
    )


def plant_equations(problem: Problem, plant: Sequence[Sequence[Fraction]]) -> tuple[str, ...]:
    """`plant` has the θ of each row."""
    return state_equations(problem, (row.tree(values) for row, values in zip(problem.rows, plant, strict=True)))


def start_values(problem: Problem, claim: Claim | PiecewiseClaim) -> dict[str, Fraction]:
    """The inputs that the initial set leaves open, with the value at which each must start."""
    if isinstance(claim, PiecewiseClaim):
        return first_inputs(problem, claim.controller)
    return {problem.names[index]: claim.center[index] for index in problem.free_inputs}


def named_sets(problem: Problem) -> list[tuple[str, Region]]:
    """Each set of the specification that constrains something, with its title."""

    def numbered(title: str, regions: Sequence[Region]) -> list[tuple[str, Region]]:
        return [(f"{title} {k}" if regions[1:] else title, region) for k, region in enumerate(regions, start=1)]

    limits = {"State set": problem.state_set, "Input set": problem.input_set}
    others = {"Domain": problem.domain, "Target set": problem.reach}
    return [
        *((title, region) for title, region in (limits | others).items() if region and (region.faces or region.curved)),
        *numbered("Initial set", problem.initial_sets),
        *numbered("Unsafe set", problem.unsafe_sets),
    ]


def certified_set(claim: PiecewiseClaim) -> str:
    """Such as "3 pieces, with 12 linear faces and 1 quadratic face"."""
    degrees = Counter(min(max(face.degree, 1), 3) for piece in claim.pieces for face in piece)
    kinds = {1: "linear face", 2: "quadratic face", 3: "polynomial face"}
    faces = " and ".join(counted(degrees[degree], kind) for degree, kind in kinds.items() if degrees[degree])
    return f"{counted(len(claim.pieces), 'piece')}, with {faces or 'no face'}"


def plain_figures(result: Result) -> dict[str, str | int | float]:
    """The figures as values that JSON can hold, whichever library computed them."""
    return {label: _plain(value) for label, value in result.figures.items()}


def visible(text: str) -> str:
    """With line breaks, escapes and other invisible characters spelt out, so that a user's text stays text."""
    return text if text.isprintable() else "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)


def tally(results: Sequence[Result]) -> str:
    """Such as "3 proved, 1 refuted"."""
    counts = Counter(result.verdict for result in results)
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in EXIT_CODES if counts[verdict])


def summary_row(result: Result) -> tuple[str, str, str, str]:
    """The cells under `SUMMARY_HEADINGS`."""
    details = result.message
    if result.verdict == "proved" and result.certificate is not None:
        signed = f"signed by {result.signer}" if result.signer else "signed" if result.fingerprint else "not signed"
        details = f"{result.certificate}, {signed}"
    return result.name, result.verdict, "-" if result.horizon is None else time_text(result.horizon), details


def shared_notices(results: Sequence[Result]) -> list[str]:
    """Each notice once, after the cases that it is about unless it is about all."""
    names: dict[str, list[str]] = {}
    for result in results:
        for notice in result.notices:
            names.setdefault(notice, []).append(result.name)
    return [text if len(about) == len(results) else f"{listed(about)}: {text}" for text, about in names.items()]


def _plain(value: str | int | float) -> str | int | float:
    if isinstance(value, str) or not abs(value) < 1e300:
        return str(value)
    return int(value) if isinstance(value, Integral) else float(value)


def _factor(term: Expression) -> str:
    if term.tree == Number(Fraction(1)):
        return ""
    is_sum = isinstance(term.tree, Apply) and term.tree.op == "+"
    text = " ".join(term.text.split())
    return f"({text})" if is_sum or isinstance(term.tree, Number) or text[0] in "+-" else text


def _sum(weights: Sequence[Fraction], factors: Sequence[str]) -> str:
    text = "".join(
        f" {'-' if weight < 0 else '+'} {format_number(abs(weight))}{'*' if factor else ''}{factor}"
        for weight, factor in zip(weights, factors, strict=True)
        if weight
    )
    return ("-" if text.startswith(" -") else "") + text[3:] or "0"
