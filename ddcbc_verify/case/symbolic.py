"""SymPy expressions as the text of a case file. Imported only when a caller passes one."""

from typing import Any

from sympy.printing.str import StrPrinter

from ddcbc_verify.core.numbers import exact, format_number


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Function(self, node: Any) -> str:
        name = node.func.__name__
        return f"{name.lower() if name in ('Abs', 'Min', 'Max') else name}({self.stringify(node.args, ', ')})"

    _print_Min = _print_Max = _print_Function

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
