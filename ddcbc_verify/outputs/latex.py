"""A proved result as a LaTeX article: plant, sets, controller, barrier and obligations. It needs only amsmath."""

from collections.abc import Iterator, Sequence
from itertools import islice

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import Node, Variable
from ddcbc_verify.core.phrases import counted
from ddcbc_verify.core.pieces import CLOCK, LEVEL, PiecewiseClaim
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.sets import Region
from ddcbc_verify.core.version import VERSION
from ddcbc_verify.outputs import wording
from ddcbc_verify.outputs.assumptions import assumptions
from ddcbc_verify.outputs.latex_notation import Latex, escaped

MOST_LINES = 12
MOST_SUMMANDS = 45
_MOST_SIGNS = 1500
_WIDEST_MATRIX = 4
_WIDEST_LINE = 80
_ELLIPSOID = {
    "positive": r"$P = P^\top \succ 0$",
    "initial": r"${B} \le \eta$ on the initial set",
    "unsafe": r"${B} \ge \gamma$ on every unsafe set",
    "input": r"${B} \ge \gamma$ wherever an input limit is reached or broken",
    "state": r"${B} \ge \gamma$ on and outside the border of the state set",
    "step": r"${B}^+ \le \rho\,{B} + c$ wherever ${B} < \gamma$",
    "horizon": r"$b_0 = \eta$, $b_{k+1} = \rho\,b_k + c$ stays under $\gamma$ up to the horizon",
}


def render(result: Result) -> str:
    problem, claim = result.problem, result.pieces
    if result.verdict != "proved" or problem is None or claim is None:
        raise InvalidInput(f"only a proved claim is exported, and this one is {result.verdict}")
    page = _Page(problem, claim)
    source = f"The certificate has the digest\n{{\\footnotesize\\texttt{{{escaped(result.digest or '')}}}}}."
    blocks = [
        f"% Written by ddcbc-verify {VERSION}. Numbers are exact. The body can be pasted into a paper.",
        "\\documentclass{article}\n\\usepackage[margin=25mm]{geometry}\n\\usepackage{amsmath}\n\\begin{document}",
        f"\\section*{{\\raggedright Safety certificate: {escaped(result.name)}}}",
        escaped(wording.guarantee(result)),
        *_part("Plant", *page.plant(), f"Read: {escaped(wording.reading(result) or '')}."),
        *_part("Sets", *page.sets()),
        *_part("Controller", *page.controller()),
        *_part("Barrier", *(page.ellipsoid(result.claim) if result.claim else page.pieces())),
        *_part("Obligations", page.obligations(result)),
        *_part("Assumptions", _items([f"\\item {escaped(text)}" for text in assumptions(result)], "itemize")),
        f"\\begin{{flushleft}}\n{source}\n\\end{{flushleft}}" if result.digest else "",
        "\\end{document}",
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


class _Page:
    def __init__(self, problem: Problem, claim: PiecewiseClaim) -> None:
        self.problem, self.claim = problem, claim
        self.text = Latex(list(dict.fromkeys((*claim.controller.names(problem), *claim.variables(problem)))))
        self.form = Latex((*problem.names, *(parameter.name for parameter in problem.parameters)))
        self.barrier = self.text.unused("B", "V")

    def plant(self) -> Iterator[str]:
        problem, form = self.problem, self.form
        noise, weights = form.unused("w", r"\nu", r"\xi"), form.unused("A", r"\Theta")

        def lines(rights: Iterator[str]) -> str:
            rows = ((self._next(form.symbols[i]), f"{right} + {noise}_{{{i + 1}}}") for i, right in enumerate(rights))
            return _equations(rows, len(problem.states), "equation")

        if problem.data is not None:
            equations = problem.equations or (None,) * len(problem.states)
            rights = (_sum(form, e.tree) if e else f"{weights}_{{{i + 1}}}\\,F" for i, e in enumerate(equations))
            yield f"The plant has this form, with noise ${noise}$:\n{lines(rights)}"
            if not all(equations):
                terms = [*map(Variable, range(problem.size)), *(term.tree for term in problem.dictionary)]
                vector = _series([_sum(form, term) for term in terms], MOST_SUMMANDS)
                yield f"Each row ${weights}_i$ is unknown, and\n" + _equations(iter([("F", f"({vector})^\\top")]))
            if problem.parameters:
                yield f"The unknown parameters are ${_series(form.symbols[problem.size :], MOST_SUMMANDS)}$."
        if problem.model is not None:
            yield f"The model, with noise ${noise}$, is\n{lines(_sum(form, law.tree) for law in problem.model)}"

    def sets(self) -> Iterator[str]:
        items = [f"\\item[{label}] {self._region(region)}" for label, region in wording.named_sets(self.problem)]
        more = [f"\\item[\\dots] and {len(items) - MOST_LINES} more sets"] * (len(items) > MOST_LINES)
        yield _items(items[:MOST_LINES] + more, "description")

    def controller(self) -> Iterator[str]:
        problem, controller, text = self.problem, self.claim.controller, self.text
        if not problem.inputs:
            return
        mark, inputs = "^{+}" * controller.delayed, text.symbols[len(problem.states) :]
        laws = ((name + mark, _sum(text, law.tree)) for name, law in zip(inputs, controller.law, strict=False))
        when = "The input of the next step" if controller.delayed else "The input"
        held = f", held for a period of ${text.number(self.claim.period)}$," if self.claim.period else ""
        yield f"{when}{held} is\n{_equations(laws, len(controller.law), 'law')}"
        cells = list(zip(text.symbols[problem.size :], controller.memory, strict=False))
        if cells:
            updates = ((f"{name}^{{+}}", _sum(text, cell.next.tree)) for name, cell in cells)
            yield f"The controller's memory follows\n{_equations(updates, len(cells), 'equation')}"
        first = wording.start_values(problem, self.claim)
        starts = [(name, first[u]) for name, u in zip(inputs, problem.inputs, strict=False) if u in first]
        starts += [(name, cell.start) for name, cell in cells]
        if starts:
            yield f"It starts with ${_series([f'{name} = {text.number(at)}' for name, at in starts], MOST_LINES)}$."

    def ellipsoid(self, claim: Claim) -> Iterator[str]:
        text, size = self.text, self.problem.size
        vector = f"({_series(text.symbols[:size], MOST_SUMMANDS)})^\\top"
        rows = [(self.barrier, r"(\zeta - \zeta_0)^\top P\,(\zeta - \zeta_0)"), (r"\zeta", vector)]
        rows.append((r"\zeta_0", f"({_series([*map(text.number, claim.center)], MOST_SUMMANDS)})^\\top"))
        yield _equations(iter(rows))
        if size <= _WIDEST_MATRIX and max(len(text.number(entry)) for row in claim.P for entry in row) * size < 90:
            body = " \\\\\n".join(" & ".join(map(text.number, row)) for row in claim.P)
            yield f"\\[\nP = \\begin{{pmatrix}}\n{body}\n\\end{{pmatrix}}\n\\]"
        else:
            expanded = text.tree(Poly.quadratic(self.problem.names, claim.P, claim.center))
            yield f"Multiplied out,\n{_equations(iter([(self.barrier, _sum(text, expanded))]))}"
        levels = zip((r"\eta", r"\gamma", r"\rho", "c"), (claim.eta, claim.gamma, claim.rate, claim.c), strict=True)
        yield f"The levels are {', '.join(f'${name} = {text.number(value)}$' for name, value in levels)}."

    def pieces(self) -> Iterator[str]:
        claim, text = self.claim, self.text
        face = text.unused("g", "h", "f")
        numbered = ((p, k, poly) for p, piece in enumerate(claim.pieces, 1) for k, poly in enumerate(piece, 1))
        rows = ((f"{face}_{{{p},{k}}}", _sum(text, text.tree(poly))) for p, k, poly in numbered)
        yield (
            f"The certified set is where ${self.barrier} = \\min_p \\max_k {face}_{{p,k}}$ is at most 0. It has "
            f"{wording.certified_set(claim)}:\n{_equations(rows, sum(map(len, claim.pieces)), 'face')}"
        )
        if (plan := claim.schedule) is not None:
            level = text.symbols[text.names.index(LEVEL)]
            update = text(text.tree(Poly.variable(LEVEL) * plan.rate + plan.c))
            ends = (("stays short of", plan.limit), ("has settled once it gets to", plan.settled))
            rest = "".join(f" It {words} ${text.number(at)}$." for words, at in ends if at is not None)
            yield f"${level}$ starts at ${text.number(plan.start)}$, with ${self._next(level)} = {update}$.{rest}"
        if CLOCK in text.names:
            yield r"$\mathsf{clock}$ is the share of the period that has passed since the last sample."
        if self.problem.rms:
            yield r"$\mathsf{energy}$ is the running mean of the square of a state's noise."

    def obligations(self, result: Result) -> str:
        items = []
        for part in result.obligations:
            if result.claim is not None:
                statement = _ELLIPSOID[part.name].replace("{B}", self.barrier)
            else:
                statement = escaped(wording.PIECE_STATEMENTS[part.name])
            items.append(f"\\item[{part.name}] {statement}. Proved by: {escaped(', '.join(part.proved_by))}.")
        return _items(items, "description")

    def _next(self, symbol: str) -> str:
        stem, bar, index = symbol.partition("_{")
        return f"\\dot{{{stem}}}{bar}{index}" if self.problem.continuous else f"{symbol}^{{+}}"

    def _region(self, region: Region) -> str:
        conditions = self.text.conditions(region)
        shown = [f"${text}$" for text in conditions[:MOST_LINES] if len(text) <= _MOST_SIGNS]
        more = len(conditions) - len(shown)
        return ", ".join([*shown, *[f"and {counted(more, 'more condition')}"] * (more > 0)]) or "everywhere"


def _part(title: str, *blocks: str) -> list[str]:
    return [f"\\subsection*{{{title}}}", *blocks] if any(blocks) else []


def _items(items: Sequence[str], kind: str) -> str:
    return "\n".join([f"\\begin{{{kind}}}\\raggedright", *items, f"\\end{{{kind}}}"]) if items else ""


def _series(items: Sequence[str], most: int) -> str:
    shown = items if len(items) <= most else [*items[:3], r"\dots", items[-1]]
    return r",\allowbreak\ ".join(shown) if len(shown) > 4 else ", ".join(shown)


def _sum(text: Latex, tree: Node) -> str:
    """Of a long sum, the first summands."""
    parts = text.parts(tree)
    if len(parts) <= MOST_SUMMANDS and sum(map(len, parts)) <= _MOST_SIGNS:
        return " ".join(parts)
    shown = [part for part in parts[:MOST_LINES] if len(part) <= _MOST_SIGNS // MOST_LINES]
    note = f"\\ \\text{{({counted(len(parts) - len(shown), 'more term')} in the certificate)}}"
    return " ".join([*shown, r"+ \dots" if shown else r"\dots"]) + note


def _equations(rows: Iterator[tuple[str, str]], count: int = 0, noun: str = "") -> str:
    """Aligned if each fits a line; else as running mathematics, which TeX breaks where it must."""
    shown = list(islice(rows, MOST_LINES))
    more = f"\nThe certificate has {counted(count - len(shown), f'more {noun}')}." * (count > len(shown))
    if not shown:
        return ""
    if all(len(left + right.replace("\\,", "")) <= _WIDEST_LINE for left, right in shown):
        body = " \\\\\n".join(f"{left} &= {right}" for left, right in shown)
        return f"\\begin{{align*}}\n{body}\n\\end{{align*}}{more}"
    body = "\n\n".join(f"${left} = {right}$" for left, right in shown)
    return f"\\begin{{quote}}\\raggedright\n{body}\n\\end{{quote}}{more}"
