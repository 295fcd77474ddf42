"""The sentences that every output shares. They are plain text: each output escapes them in its own way."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from numbers import Integral

from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.expressions import Apply, Expression, Number
from ddcbc_verify.core.numbers import format_number
from ddcbc_verify.core.phrases import duration
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import EXIT_CODES, Result

STATEMENTS = {
    "positive": "P is symmetric and positive definite",
    "initial": "B ≤ eta on the initial set",
    "unsafe": "B ≥ gamma on every unsafe set",
    "input": "B ≥ gamma wherever an input limit is reached or broken",
    "state": "B ≥ gamma on and outside the border of the state set",
    "step": "B⁺ ≤ rate·B + c wherever B < gamma",
    "horizon": "the bound on B stays under gamma up to the horizon",
}
SUMMARY_HEADINGS = ("case", "verdict", "horizon", "details")


def guarantee(result: Result) -> str:
    """What is proved, in one sentence."""
    problem = result.problem
    if result.verdict != "proved" or problem is None or result.horizon is None:
        return "Nothing is guaranteed."
    plants = ["every plant that explains the log within the noise bound"] if problem.data else []
    plants += ["the case's model"] if problem.model else []
    avoids = {0: "", 1: ", avoids the unsafe set"}.get(len(problem.unsafe_sets), ", avoids the unsafe sets")
    start = ", with the inputs that it leaves open at their start values" if problem.free_inputs else ""
    return (
        f"Started in the initial set{start}, the controlled plant stays in the state set{avoids} and keeps its "
        f"input limits {duration(result.horizon)}. This holds for {', and for '.join(plants)}."
    )


def assumptions(result: Result) -> tuple[str, ...]:
    """What the verdict takes for granted, one sentence each."""
    problem = result.problem
    if problem is None:
        return ()
    noise = f"The error of each step is at most {noise_bound(problem)}"
    if problem.data is None:
        return (
            "The model describes the plant.",
            f"{noise}." if any(problem.noise) else "There is no noise.",
            "The claim is about the state at the sampled instants.",
        )
    rounding = " The case gives no noise bound, so this covers rounding alone." if result.noise_from_rounding else ""
    return (
        "The dictionary spans the dynamics: the next state is linear in the states, inputs and terms.",
        f"{noise}, in future as in the log.{rounding}",
        "The claim is about the logged state at the sampled instants.",
    )


def noise_bound(problem: Problem) -> str:
    """Exact, with states that share a bound taken together."""
    states_by_bound: dict[Fraction, list[str]] = {}
    for name, bound in zip(problem.states, problem.noise, strict=True):
        states_by_bound.setdefault(bound, []).append(name)
    if len(states_by_bound) == 1:
        return f"{format_number(problem.noise[0])} in {'each state' if problem.states[1:] else problem.states[0]}"
    return "; ".join(f"{format_number(bound)} in {', '.join(names)}" for bound, names in states_by_bound.items())


def controller_equations(problem: Problem, claim: Claim) -> tuple[str, ...]:
    """u⁺ = offset + K·F, one line for each input. The numbers are exact, so a copy is the certified controller."""
    factors = ["", *problem.names, *map(_factor, problem.dictionary)]
    return tuple(
        f"{name}⁺ = {_sum((offset, *gains), factors)}"
        for name, offset, gains in zip(problem.inputs, claim.offset, claim.K, strict=True)
    )


def plant_equations(problem: Problem, plant: Sequence[Sequence[Fraction]]) -> tuple[str, ...]:
    factors = [*problem.names, *map(_factor, problem.dictionary)]
    return tuple(f"{name}⁺ = {_sum(row, factors)}" for name, row in zip(problem.states, plant, strict=True))


def start_values(problem: Problem, claim: Claim) -> dict[str, Fraction]:
    """The inputs that the initial set leaves open, with the value at which each must start."""
    return {problem.names[index]: claim.center[index] for index in problem.free_inputs}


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
    return result.name, result.verdict, "-" if result.horizon is None else str(result.horizon), details


def shared_notices(results: Sequence[Result]) -> list[str]:
    """Each notice once, after the cases that it is about unless it is about all."""
    names: dict[str, list[str]] = {}
    for result in results:
        for notice in result.notices:
            names.setdefault(notice, []).append(result.name)
    return [text if len(about) == len(results) else f"{', '.join(about)}: {text}" for text, about in names.items()]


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
