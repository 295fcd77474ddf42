"""The controller as one function file for MATLAB and Octave."""

from string import Template
from typing import ClassVar

from ddcbc_verify.core.expressions import FUNCTION_NAMES
from ddcbc_verify.outputs.code.header import header
from ddcbc_verify.outputs.code.listing import Listing
from ddcbc_verify.outputs.code.syntax import comment, identifier
from ddcbc_verify.outputs.code.translation import Function, Translation, indented

# Keywords of either dialect, and the functions that the file calls.
_TAKEN = {
    *("break", "case", "catch", "classdef", "continue", "do", "else", "elseif", "end", "for", "function", "global"),
    *("if", "otherwise", "parfor", "persistent", "return", "spmd", "switch", "try", "until", "while"),
    *("endfor", "endfunction", "endif", "endswitch", "endwhile", "unwind_protect"),
    *("double", "isfinite", "isreal", "NaN", "power", "real_or_nan", "reshape", *FUNCTION_NAMES),
    *("false", "Inf", "isempty", "isnan", "nargin", "numel", "real", "true", "zeros"),
}

_SOURCE = Template("""\
function handles = $name()
$header
    handles.init = @${name}_init;
    handles.step = @${name}_step;
    handles.safety_filter = @${name}_safety_filter;
    handles.barrier = @${name}_barrier;
    handles.monitor = @${name}_monitor;
${period}end

function memory = ${name}_init()
% The controller's memory, as a column.
    [stored, kept] = ${name}_run_init(zeros($stored, 1), zeros($kept, 1));
    memory = [stored; kept];
    memory = memory(1:$least);
end

function [u, memory] = ${name}_step(memory, x)
% The input to apply now, and the memory for the next call.
    count = numel(memory);
    [stored, kept] = ${name}_split(memory);
    [stored, kept, u] = ${name}_run_step(stored, kept, reshape(double(x), $states, 1), zeros($inputs, 1));
    memory = [stored; kept];
    memory = memory(1:count);
end

function [u, memory] = ${name}_safety_filter(memory, x, wanted)
% Instead of step: wanted itself where that is safe, and else a safe input near it.
    [stored, kept] = ${name}_split(memory);
    wanted = reshape(real(double(wanted)), $inputs, 1);
    [stored, kept, u] = ${name}_run_filter(stored, kept, reshape(double(x), $states, 1), wanted, zeros($inputs, 1));
    memory = [stored; kept];
end

function value = ${name}_barrier(x, u)
    if nargin < 2, u = []; end
    value = real_or_nan(${name}_run_barrier(reshape(double(x), $states, 1), reshape(double(u), $inputs, 1)));
end

function inside = ${name}_monitor(x, u)
    if nargin < 2, u = []; end
    inside = isreal(x) && isreal(u) && ...
        ${name}_run_monitor(reshape(double(x), $states, 1), reshape(double(u), $inputs, 1));
end

function [stored, kept] = ${name}_split(memory)
    if numel(memory) ~= $total
        memory = [reshape(double(memory), $least, 1); zeros($total - $least, 1)];
    end
    stored = reshape(double(memory(1:$stored)), $stored, 1);
    kept = reshape(double(memory($stored + 1:$total)), $kept, 1);
end

function value = real_or_nan(value)
% Outside its domain a function would give a complex number.
    if ~isreal(value)
        value = NaN;
    end
end

$functions

$tables""")


class _Matlab(Translation):
    """A table is a function, whose value each routine fetches once. A routine returns the arrays that it changes."""

    WORDS: ClassVar = {"not ": "~", "and": "&&", "True": "true", "False": "false", "nan": "NaN", "inf": "Inf"}
    CALLS: ClassVar = {
        "^": "real_or_nan(power({}, {}))",
        "log": "real_or_nan(log({}))",
        "sqrt": "real_or_nan(sqrt({}))",
    }
    STATEMENT, IF, ELSE, END = "{};", "if {}", "else", ("end",)

    def member(self, name: str) -> str:
        return super().member(name) if name in self.functions else name.upper()

    def element(self, array: str, index: str) -> str:
        return f"{array}({int(index) + 1 if index.isdigit() else f'{index} + 1'})"

    def loop(self, name: str, start: str, stop: str) -> str:
        return f"for {name} = {start}:{int(stop) - 1 if stop.isdigit() else f'{stop} - 1'}"

    def array(self, name: str, length: int) -> str:
        return f"{name} = zeros({length}, 1);"

    def invoke(self, function: Function, arguments: list[str]) -> str:
        changed = [
            given for name, given in zip(function.parameters, arguments, strict=True) if name in function.changed
        ]
        return f"[{', '.join(changed)}] = " * bool(changed) + super().invoke(function, arguments)

    def answer(self, value: str) -> str:
        return f"result = {value}; return;"

    def table(self, name: str, values: list[str], whole: bool) -> str:
        listed = self.listed(values, " ...\n        ")
        return f"function values = {self.prefix}{name}()\n    values = [{listed}];\nend\n"

    def define(self, function: Function, body: list[str]) -> list[str]:
        results, opening = ", ".join(function.changed or ["result"]), []
        if tables := [name for name in function.members if name not in self.functions]:
            fetches = [f"{name.upper()} = {self.prefix}{name}();" for name in tables]
            opening = [f"persistent {' '.join(tables).upper()}", f"if isempty({tables[0].upper()})"]
            opening += [*indented(fetches), "end"]
        return [
            f"function [{results}] = {self.member(function.name)}({', '.join(function.parameters)})",
            *[f"% {function.comment}"] * bool(function.comment),
            *indented([*opening, *body]),
            "end",
        ]


def write(listing: Listing, stem: str) -> str:
    name = identifier(stem) + ("_controller" if identifier(stem) in _TAKEN else "")
    code, period = _Matlab(listing, f"{name}_"), listing.claim.period
    sizes = code.sizes()
    usage = [
        f"c = {name}();  % this file must be named {name}.m",
        "memory = c.init();",
        "while true",
        "    x = measure();",
        "    [u, memory] = c.step(memory, x);",
        "    if c.monitor(x, u), apply(u); else, shut_down(); end",
        "end",
    ]
    return _SOURCE.substitute(
        sizes,
        header=comment(header(code, lambda k: f"memory({sizes['stored'] + k + 1})", usage), "%"),
        name=name,
        period=f"    handles.PERIOD = {code.dialect.number(period)};\n" if period else "",
        functions=code.written_functions("\n\n"),
        tables=code.written_tables(),
    )
