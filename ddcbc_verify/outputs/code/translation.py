"""`Routines` in another language. What a certificate's tables settle is worked out, and what is never run left out."""

import ast
import inspect
import operator
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from ddcbc_verify.core.expressions import Expression
from ddcbc_verify.outputs.code.listing import Listing
from ddcbc_verify.outputs.code.routines import Routines, Tables
from ddcbc_verify.outputs.code.syntax import WIDTH, Dialect
from ddcbc_verify.outputs.code.tables import tabulate

_ENTRIES = ("run_init", "run_step", "run_filter", "run_barrier", "run_monitor")
_ARITHMETIC: dict[type, Callable[[int, int], int]] = {ast.Add: operator.add, ast.Sub: operator.sub}
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.Eq: "=="}


@dataclass(frozen=True)
class Function:
    name: str
    parameters: Mapping[str, str]
    """With each one's annotation."""
    returns: str
    comment: str | None
    body: Sequence[ast.stmt]

    @property
    def changed(self) -> list[str]:
        return [name for name, kind in self.parameters.items() if kind == "list[float]"]

    @property
    def nodes(self) -> list[ast.AST]:
        return [node for statement in self.body for node in ast.walk(statement)]

    @property
    def members(self) -> list[str]:
        """The tables and the other routines that it names."""
        return [*dict.fromkeys(node.attr for node in self.nodes if isinstance(node, ast.Attribute))]


class _Specialiser(ast.NodeTransformer):
    """Puts in each table that is a single value, and takes out the branches and loops that this rules out."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables

    def visit(self, node: ast.AST) -> Any:
        match self.generic_visit(node):
            case ast.Attribute(attr=name) if isinstance(value := getattr(self.tables, name, None), int | float):
                return ast.Constant(value)
            case ast.Call(func=ast.Name(id="len"), args=[ast.Attribute(attr=name)]):
                return ast.Constant(len(getattr(self.tables, name)))
            case ast.BinOp(ast.Constant(int(a)), op, ast.Constant(int(b))):
                return ast.Constant(_ARITHMETIC[type(op)](a, b))
            case ast.UnaryOp(ast.Not(), ast.Constant(flag)):
                return ast.Constant(not flag)
            case ast.BoolOp(op, [ast.Constant(flag) as first, second]):
                return first if bool(flag) == isinstance(op, ast.Or) else second
            case ast.If(ast.Constant(flag), body, orelse):
                return body if flag else orelse
            case ast.For(iter=ast.Call(args=[ast.Constant(0)])):
                return None
            case ast.For(iter=ast.Call(args=[ast.Constant(start), ast.Constant(stop)])) if start == stop:
                return None
        return node


def _functions(tables: Tables) -> dict[str, Function]:
    (routines,) = ast.parse(inspect.getsource(Routines)).body
    found = {}
    for method in ast.iter_child_nodes(routines):
        if isinstance(method, ast.FunctionDef):
            comment = ast.get_docstring(method)
            parameters = {arg.arg: ast.unparse(arg.annotation) for arg in method.args.args if arg.annotation}
            body = _Specialiser(tables).visit(method).body[comment is not None :]
            found[method.name] = Function(method.name, parameters, ast.unparse(method.returns or method), comment, body)
    needed = list(_ENTRIES)
    for name in needed:
        needed += [member for member in found[name].members if member in found and member not in needed]
    return {name: function for name, function in found.items() if name in needed}


class Translation(ABC):
    """A language gives its words and the shapes of its statements, as formats."""

    WORDS: ClassVar[Mapping[str, str]]
    CALLS: ClassVar[Mapping[str, str]]
    """For the certificate's expressions; see `Dialect`."""
    STATEMENT: ClassVar[str]
    IF: ClassVar[str]
    ELSE: ClassVar[str]
    END: ClassVar[tuple[str, ...]]

    def __init__(self, listing: Listing, prefix: str) -> None:
        self.listing, self.prefix, self.tables = listing, prefix, tabulate(listing)
        self.functions = _functions(self.tables)
        variables = [self.element("v", str(i)) for i in range(self.tables.size)]
        self.dialect = Dialect(variables, self.calls(), listing.precision, self.word("nan"), self.word("inf"))

    @abstractmethod
    def loop(self, name: str, start: str, stop: str) -> str: ...

    @abstractmethod
    def array(self, name: str, length: int) -> str: ...

    @abstractmethod
    def define(self, function: Function, body: list[str]) -> list[str]: ...

    @abstractmethod
    def table(self, name: str, values: list[str], whole: bool) -> str: ...

    def calls(self) -> Mapping[str, str]:
        return self.CALLS

    def word(self, name: str) -> str:
        return self.WORDS.get(name, name)

    def member(self, name: str) -> str:
        return self.prefix + name

    def element(self, array: str, index: str) -> str:
        return f"{array}[{index}]"

    def invoke(self, function: Function, arguments: list[str]) -> str:
        return f"{self.member(function.name)}({', '.join(arguments)})"

    def answer(self, value: str) -> str:
        return self.STATEMENT.format(f"return {value}")

    def formulas(self, expressions: Sequence[Expression]) -> list[str]:
        return [
            self.STATEMENT.format(line)
            for i, expression in enumerate(expressions)
            for line in self.dialect.assignments(self.element("out", str(i)), expression.tree)
        ]

    def listed(self, values: Sequence[str], line_break: str) -> str:
        return line_break.join(textwrap.wrap(", ".join(values), WIDTH, break_on_hyphens=False))

    def sizes(self) -> dict[str, int]:
        """A list holds the memory. For an ellipsoid, `init` gives the inputs alone, and the filter adds the rest."""
        stored, kept = len(self.tables.first_input), len(self.tables.first_kept)
        least = stored if self.listing.ellipsoid else stored + kept
        counts = {"states": self.tables.states, "inputs": self.tables.inputs}
        return counts | {"stored": stored, "kept": kept, "total": stored + kept, "least": least}

    def written_tables(self) -> str:
        names = dict.fromkeys(name for each in self.functions.values() for name in each.members)
        written = []
        for name in (name for name in names if name not in self.functions):
            whole = Tables.__annotations__[name] == Sequence[int]
            values = [*map(str if whole else self.dialect.number, getattr(self.tables, name) or [0])]
            written.append(self.table(name, values, whole))
        return "\n".join(written)

    def written_functions(self, gap: str) -> str:
        controller = self.listing.claim.controller
        given = {"law": controller.law, "update": [cell.next for cell in controller.memory]}
        bodies = {
            name: self.formulas(given[name]) if name in given else [*self._block(function.body)]
            for name, function in self.functions.items()
        }
        return gap.join("\n".join(self.define(self.functions[name], body)) for name, body in bodies.items())

    def _block(self, statements: Sequence[ast.stmt]) -> Iterator[str]:
        for statement in statements:
            match statement:
                case ast.Assign([ast.Name(name)], ast.Call(ast.Name("zeros"), [ast.Constant(int(length))])):
                    yield self.array(name, max(length, 1))
                case ast.Assign([target], value):
                    yield self.STATEMENT.format(f"{self._text(target)} = {self._text(value)}")
                case ast.Expr(value):
                    yield self.STATEMENT.format(self._text(value))
                case ast.Return(ast.expr() as value):
                    yield self.answer(self._text(value))
                case ast.Break():
                    yield self.STATEMENT.format("break")
                case ast.If(test, body, orelse):
                    yield from (self.IF.format(self._text(test)), *indented(self._block(body)))
                    yield from (self.ELSE, *indented(self._block(orelse))) if orelse else ()
                    yield from self.END
                case ast.For(ast.Name(name), ast.Call(args=ends), body):
                    start, stop = ["0", *map(self._text, ends)][-2:]
                    yield from (self.loop(name, start, stop), *indented(self._block(body)), *self.END)
                case _:
                    raise NotImplementedError(ast.unparse(statement))

    def _text(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(value):
                return self.dialect.number(value) if isinstance(value, float) else self.word(str(value))
            case ast.Name(name):
                return self.word(name)
            case ast.Attribute(attr=name):
                return self.member(name)
            case ast.Subscript(array, index):
                return self.element(self._text(array), self._text(index))
            case ast.Call(ast.Attribute(attr=name), arguments):
                return self.invoke(self.functions[name], [*map(self._text, arguments)])
            case ast.Call(function, [argument]):
                return f"{self._text(function)}({self._text(argument)})"
            case ast.UnaryOp(op, operand):
                return (self.word("not ") if isinstance(op, ast.Not) else "-") + self._operand(operand, 3)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return f"{self._operand(left, _rank(node))} {_SIGNS[type(op)]} {self._operand(right, _rank(node) + 1)}"
            case ast.BoolOp(ast.And(), parts):
                return f" {self.word('and')} ".join(map(self._text, parts))
        raise NotImplementedError(ast.unparse(node))

    def _operand(self, node: ast.expr, rank: int) -> str:
        return f"({self._text(node)})" if _rank(node) < rank else self._text(node)


def _rank(node: ast.expr) -> int:
    """How tightly it binds."""
    if isinstance(node, ast.BinOp):
        return 2 if isinstance(node.op, ast.Mult) else 1
    return 0 if isinstance(node, ast.Compare | ast.BoolOp) else 3


def indented(lines: Iterator[str] | Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines]
