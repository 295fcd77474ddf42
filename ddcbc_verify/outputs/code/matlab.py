"""The controller as one function file for MATLAB and Octave."""

from string import Template

from ddcbc_verify.core.expressions import FUNCTION_NAMES
from ddcbc_verify.outputs.code.listing import Listing
from ddcbc_verify.outputs.code.syntax import Dialect, comment, identifier

_CALLS = {"^": "real_or_nan(power({}, {}))", "log": "real_or_nan(log({}))", "sqrt": "real_or_nan(sqrt({}))"}

# Keywords of either dialect, and the functions that the file calls.
_TAKEN = {
    *("break", "case", "catch", "classdef", "continue", "do", "else", "elseif", "end", "for", "function", "global"),
    *("if", "otherwise", "parfor", "persistent", "return", "spmd", "switch", "try", "until", "while"),
    *("endfor", "endfunction", "endif", "endswitch", "endwhile", "unwind_protect"),
    *("double", "isfinite", "isreal", "NaN", "power", "real_or_nan", "reshape", *FUNCTION_NAMES),
}

_SOURCE = Template("""\
function handles = $name()
$header
    handles.init = @${name}_init;
    handles.step = @${name}_step;
    handles.barrier = @${name}_barrier;
    handles.monitor = @${name}_monitor;
end

function memory = ${name}_init()
% The controller's memory: the input that the next call of step returns.
    memory = [$start].';
end

function [u, memory] = ${name}_step(memory, x)
% The input to apply now, and the memory for the next call.
    offset = [$offset].';
    K = [
$K
    ];
    x = reshape(double(x), $states, 1);
    u = reshape(double(memory), $inputs, 1);
    f = [
$features
    ];
    memory = offset + K * f;
end

function value = ${name}_barrier(x, u)
    center = [$center].';
    P = [
$P
    ];
    z = [reshape(double(x), $states, 1); reshape(double(u), $inputs, 1)] - center;
    value = real_or_nan(z.' * P * z);
end

function inside = ${name}_monitor(x, u)
    value = ${name}_barrier(x, u);
    inside = isfinite(value) && value < $gamma;
end

function value = real_or_nan(value)
% Outside its domain a function would give a complex number.
    if ~isreal(value)
        value = NaN;
    end
end
""")


def write(listing: Listing, stem: str) -> str:
    states, inputs = len(listing.problem.states), len(listing.problem.inputs)
    name = identifier(stem) + ("_controller" if identifier(stem) in _TAKEN else "")
    dialect = Dialect([f"x({i + 1})" for i in range(states)] + [f"u({i + 1})" for i in range(inputs)], _CALLS)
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
        listing.fields("        {};", " ...\n         "),
        header=comment(listing.header(dialect.variables, usage), "%"),
        name=name,
        features="\n".join(f"        {dialect.write(tree)};" for tree in listing.features),
    )
