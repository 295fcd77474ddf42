"""The controller in C99."""

import ast
import re
from collections.abc import Iterator, Mapping
from string import Template
from typing import ClassVar

from ddcbc_verify.core.expressions import UNARY_FUNCTIONS
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.outputs.code.header import header
from ddcbc_verify.outputs.code.listing import Listing
from ddcbc_verify.outputs.code.syntax import comment, identifier
from ddcbc_verify.outputs.code.translation import Function, Translation, indented
from ddcbc_verify.verification.precision import SINGLE

_SOURCE = Template("""\
/*
$header
 */

#ifndef ${NAME}_INCLUDED
#define ${NAME}_INCLUDED

#ifdef __cplusplus
extern "C" {
#endif

enum { ${NAME}_STATES = $states, ${NAME}_INPUTS = $inputs };
$period
typedef struct {
$fields
} ${name}_memory;

void ${name}_init(${name}_memory *memory);
void ${name}_step(${name}_memory *memory, const $real x[$states], $real u[$length]);
void ${name}_safety_filter(
    ${name}_memory *memory, const $real x[$states], const $real wanted[$length], $real u[$length]);
$real ${name}_barrier(const $real x[$states], const $real u[$length]);
int ${name}_monitor(const $real x[$states], const $real u[$length]);

#ifdef __cplusplus
}
#endif

#ifndef ${NAME}_DECLARATIONS_ONLY

#include <float.h>
#include <math.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "The monitor must be able to see NaN: compile without -ffast-math and -ffinite-math-only."
#endif
#if defined(__ASSOCIATIVE_MATH__) || $digits < $bits
#warning "This build is outside the proof, which needs $bits bits in a $real, and sums in the order written."
#endif

$constants$tables

$functions

void ${name}_init(${name}_memory *memory)
{
$mentions    ${name}_own_run_init($memory);
}

void ${name}_step(${name}_memory *memory, const $real x[$states], $real u[$length])
{
    ${name}_own_run_step($memory, x, u);
}

void ${name}_safety_filter(
    ${name}_memory *memory, const $real x[$states], const $real wanted[$length], $real u[$length])
{
    ${name}_own_run_filter($memory, x, wanted, u);
}

$real ${name}_barrier(const $real x[$states], const $real u[$length])
{
    return ${name}_own_run_barrier(x, u);
}

int ${name}_monitor(const $real x[$states], const $real u[$length])
{
    return ${name}_own_run_monitor(x, u);
}

#endif /* ${NAME}_DECLARATIONS_ONLY */
#endif /* ${NAME}_INCLUDED */
""")


class _C(Translation):
    WORDS: ClassVar = {"not ": "!", "and": "&&", "True": "1", "False": "0", "nan": "NAN", "inf": "INFINITY"}
    STATEMENT, IF, ELSE, END = "{};", "if ({}) {{", "} else {", ("}",)

    @property
    def real(self) -> str:
        return "float" if self.listing.precision == SINGLE else "double"

    def calls(self) -> Mapping[str, str]:
        f = "f" * (self.real == "float")
        unary = {name: name for name in UNARY_FUNCTIONS} | {"abs": "fabs"}
        binary = {"^": "pow", "min": "fmin", "max": "fmax"}
        return {op: f"{name}{f}({{}}{', {}' * (op in binary)})" for op, name in (unary | binary).items()}

    def word(self, name: str) -> str:
        return "fabs" + "f" * (self.real == "float") if name == "abs" else super().word(name)

    def loop(self, name: str, start: str, stop: str) -> str:
        return f"for (int {name} = {start}; {name} < {stop}; {name}++) {{"

    def array(self, name: str, length: int) -> str:
        return f"{self.real} {name}[{length}] = {{0}};"

    def table(self, name: str, values: list[str], whole: bool) -> str:
        listed = self.listed(values, "\n    ")
        return f"static const {'int' if whole else self.real} {self.member(name)}[{len(values)}] = {{{listed}}};"

    def define(self, function: Function, body: list[str]) -> list[str]:
        real = self.real
        kinds = {"int": "int ", "bool": "int ", "None": "void ", "float": f"{real} "}
        kinds |= {"Reals": f"const {real} *", "list[float]": f"{real} *"}
        parameters = ", ".join(kinds[kind] + name for name, kind in function.parameters.items())
        scalars = dict.fromkeys(_scalars(function))
        words = set(re.findall(r"\w+", " ".join(body)))
        opening = [f"{real} {', '.join(scalars)};"] if scalars else []
        opening += [f"(void){name};" for name in function.parameters if name not in words]
        return [
            *[f"/* {function.comment} */"] * bool(function.comment),
            f"static {kinds[function.returns]}{self.member(function.name)}({parameters})",
            "{",
            *indented([*opening, *body]),
            "}",
        ]

    def constants(self, prefix: str) -> dict[str, str]:
        def braced(row: Vector) -> str:
            return "{{{}}}".format(self.listed([*map(self.dialect.number, row)], "\n     "))

        vectors, matrices = self.listing.constants()
        values = {name: f"[{len(row)}] = {braced(row)}" for name, row in vectors.items()}
        for name, rows in matrices.items():
            written = "".join(f"    {braced(row)},\n" for row in rows)
            values[name] = f"[{len(rows)}][{len(rows[0])}] = {{\n{written}}}"
        if claim := self.listing.ellipsoid:
            values["gamma"] = f" = {self.dialect.number(claim.gamma)}"
        return {name: f"static const {self.real} {prefix}{name}{value};" for name, value in values.items()}


def _scalars(function: Function) -> Iterator[str]:
    for node in function.nodes:
        match node:
            case ast.Assign([ast.Name(name)], value) if not ast.unparse(value).startswith("zeros("):
                yield name


def write(listing: Listing, stem: str) -> str:
    name = identifier(stem)
    code = _C(listing, f"{name}_own_")  # apart from the names of a program that includes the file
    usage = [
        f"{name}_memory memory;",
        f"{name}_init(&memory);",
        "for (;;) {",
        "    measure(x);",
        f"    {name}_step(&memory, x, u);",
        f"    if ({name}_monitor(x, u)) apply(u); else shut_down();",
        "}",
    ]
    linking = f"To use this file as its own header, define {name.upper()}_DECLARATIONS_ONLY before including it."
    text = comment([*header(code, "memory.kept[{}]".format, usage), "", linking], " *")
    stored, kept, constants = len(code.tables.first_input), len(code.tables.first_kept), code.constants(f"{name}_")
    fields = [f"{code.real} u[{stored}]; /* The input that the next call of step returns. */"] * bool(stored)
    fields += [f"{code.real} kept[{max(kept, 1)}];"] * (kept > 0 or not stored)
    period = listing.claim.period
    return _SOURCE.substitute(
        # A space breaks up the ends of a comment and trigraphs, and no line may end in a backslash.
        header=re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", text).replace("\\\n", "\\x5c\n"),
        name=name,
        NAME=name.upper(),
        real=code.real,
        bits=listing.precision.bits,
        digits="FLT_MANT_DIG" if listing.precision == SINGLE else "DBL_MANT_DIG",
        states=code.tables.states,
        inputs=code.tables.inputs,
        length=code.tables.inputs or "",
        period=f"#define {name.upper()}_PERIOD {code.dialect.number(period)}\n" if period else "",
        fields="\n".join(indented(fields)),
        memory=f"{'memory->u' if stored else '0'}, {'memory->kept' if kept or not stored else '0'}",
        constants="".join(f"{line}\n" for line in constants.values()),
        mentions="".join(f"    (void){name}_{constant};\n" for constant in constants),
        tables=code.written_tables(),
        functions=code.written_functions("\n\n"),
    )
