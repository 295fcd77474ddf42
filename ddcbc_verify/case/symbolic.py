"""SymPy expressions as the text of a case file. Imported only when a caller passes one."""

import re
from typing import Any

from sympy.printing.str import StrPrinter

from ddcbc_verify.core.errors import InvalidInput, excerpt
from ddcbc_verify.core.numbers import exact, format_number


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Function(self, node: Any) -> str:
        name = node.func.__name__
        return f"{name.lower() if name in ('Abs', 'Min', 'Max') else name}({self.stringify(node.args, ', ')})"

    _print_Min = _print_Max = _print_Function

    def _print_Symbol(self, node: Any) -> str:
        """A name such as a+b would be read as a sum."""
        if not node.name.partition("(-")[0].isidentifier() or not re.fullmatch(r"[^(]+(\(-[0-9]+\))?", node.name):
            raise InvalidInput(f"the SymPy symbol {excerpt(node.name)} is not an identifier (letters, digits and '_')")
        return str(node.name)

    def _print_Relational(self, node: Any) -> str:
        return f"{self._print(node.lhs)} {node.rel_op} {self._print(node.rhs)}"

    def _print_Float(self, node: Any) -> str:
        """SymPy's own 15 digits would change the number."""
        return format_number(exact(float(node)))

    def _print_Exp1(self, _: Any) -> str:
        """`E` and `I` may be the names of variables."""
        return "exp(1)"

    def _print_ImaginaryUnit(self, _: Any) -> str:
        return "sqrt(-1)"


def sympy_text(expression: object) -> str:
    return str(_Printer().doprint(expression))
