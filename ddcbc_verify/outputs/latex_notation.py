"""Names, numbers and formulas in LaTeX. A user's text is always escaped, and needs no package."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from ddcbc_verify.core.expressions import Node
from ddcbc_verify.core.numbers import format_number
from ddcbc_verify.outputs.formulas import Notation
from ddcbc_verify.outputs.wording import visible

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi "
            "psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
        ),
        strict=True,
    )
)
_SIGNS = {"≤": r"\le", "≥": r"\ge", "−": "-", "·": r"\cdot", "⁺": "^+", "<": "<", ">": ">", "|": "|", "*": "*"}
_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]`"},
    **{sign: f"\\ensuremath{{{command}}}" for sign, command in _SIGNS.items()},
    **{letter: f"\\ensuremath{{\\{name}}}" for letter, name in _GREEK.items()},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    '"': "''",
}
_NAME = re.compile(r"(?P<stem>[^\W\d_]+)(?:_?(?P<number>[0-9]+)|_(?P<word>[A-Za-z0-9]+))?")
_FUNCTIONS = {"atan": r"\arctan", "log": r"\ln"}


def escaped(text: str) -> str:
    """A character that pdfLaTeX has no glyph for is given by its code point."""
    return "".join(
        _ESCAPES.get(sign) or (sign if _has_glyph(sign) else f"(U+{ord(sign):04X})") for sign in visible(text)
    )


def _has_glyph(sign: str) -> bool:
    return sign.isascii() or sign in "ßøØæÆ" or (ord(sign) < 256 and len(unicodedata.normalize("NFD", sign)) == 2)


class Latex(Notation):
    """`x1` is x₁ and `theta` is θ, unless that would give two variables one symbol."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(names)
        symbols = [_symbol(name) for name in names]
        counts = Counter(symbols)
        self.symbols = [s if counts[s] == 1 else _spelt(name) for name, s in zip(names, symbols, strict=True)]

    def unused(self, *symbols: str) -> str:
        """The first of these that no variable has, with or without a subscript."""
        taken = {symbol.partition("_")[0].partition("(")[0] for symbol in self.symbols}
        return next((symbol for symbol in symbols if symbol not in taken), f"\\mathsf{{{symbols[0]}}}")

    def variable(self, index: int) -> str:
        return self.symbols[index]

    def number(self, value: Fraction) -> str:
        text = format_number(value)
        if "/" in text:
            return "{}\\frac{{{}}}{{{}}}".format("-" * (value < 0), *text.removeprefix("-").split("/"))
        return re.sub(r"e(.*)", r" \\cdot 10^{\1}", text).removeprefix(r"1 \cdot ")

    def times(self, factors: Sequence[str]) -> str:
        return r"\,".join(factors)

    def quotient(self, above: str, below: Sequence[Node]) -> str:
        return f"\\frac{{{above}}}{{{self.times([*map(self.atom if below[1:] else self, below)])}}}"

    def power(self, base: Node, exponent: Node) -> str:
        return f"{self.atom(base)}^{{{self(exponent)}}}"

    def function(self, name: str, arguments: Sequence[str]) -> str:
        if name in ("abs", "sqrt"):
            return f"\\lvert {arguments[0]} \\rvert" if name == "abs" else f"\\sqrt{{{arguments[0]}}}"
        return super().function(_FUNCTIONS.get(name, f"\\{name}"), arguments)

    def relation(self, at_most: bool) -> str:
        return r"\le" if at_most else r"\ge"

    def between(self, name: str, low: str, high: str) -> str:
        return f"{low} \\le {name} \\le {high}"


def _symbol(name: str) -> str:
    if name.endswith("]"):  # [level], [clock] or energy[x]
        kind, _, state = name[:-1].partition("[")
        return f"\\mathsf{{{kind}}}({_symbol(state)})" if kind else f"\\mathsf{{{state}}}"
    present, bracket, lag = name.partition("(")
    parts = _NAME.fullmatch(present)
    if parts is None:
        return _spelt(name)
    stem = _GREEK.get(parts["stem"]) or str(parts["stem"])
    if stem in _GREEK.values() and stem != "pi":
        stem = f"\\{stem}"
    elif not (len(stem) == 1 and stem.isascii()):
        stem = _spelt(parts["stem"])
    index = parts["number"] or (parts["word"] and f"\\mathrm{{{parts['word']}}}")
    return stem + (f"_{{{index}}}" if index else "") + bracket + lag


def _spelt(name: str) -> str:
    return f"\\textit{{{escaped(name)}}}"
