"""The controller in C99."""

import re
from string import Template

from ddcbc_verify.outputs.code.listing import Listing
from ddcbc_verify.outputs.code.syntax import Dialect, comment, identifier

_CALLS = {"^": "pow({}, {})", "abs": "fabs({})", "min": "fmin({}, {})", "max": "fmax({}, {})"}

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

/* The input that the next call of step returns. */
typedef struct {
    double u[$inputs];
} ${name}_memory;

void ${name}_init(${name}_memory *memory);
void ${name}_step(${name}_memory *memory, const double x[$states], double u[$inputs]);
double ${name}_barrier(const double x[$states], const double u[$inputs]);
int ${name}_monitor(const double x[$states], const double u[$inputs]);

#ifdef __cplusplus
}
#endif

#ifndef ${NAME}_DECLARATIONS_ONLY

#include <math.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "The monitor must be able to see NaN: compile without -ffast-math and -ffinite-math-only."
#endif

static const double ${name}_start[$inputs] = {$start};
static const double ${name}_offset[$inputs] = {$offset};
static const double ${name}_K[$inputs][$width] = {
$K
};
static const double ${name}_center[$size] = {$center};
static const double ${name}_P[$size][$size] = {
$P
};
static const double ${name}_gamma = $gamma;

void ${name}_init(${name}_memory *memory)
{
    for (int i = 0; i < $inputs; i++) {
        memory->u[i] = ${name}_start[i];
    }
}

void ${name}_step(${name}_memory *memory, const double x[$states], double u[$inputs])
{
    double f[$width];
    for (int i = 0; i < $inputs; i++) {
        u[i] = memory->u[i];
    }
$features
    for (int i = 0; i < $inputs; i++) {
        double sum = ${name}_offset[i];
        for (int j = 0; j < $width; j++) {
            sum += ${name}_K[i][j] * f[j];
        }
        memory->u[i] = sum;
    }
}

double ${name}_barrier(const double x[$states], const double u[$inputs])
{
    double z[$size];
    double sum = 0.0;
    for (int i = 0; i < $states; i++) {
        z[i] = x[i] - ${name}_center[i];
    }
    for (int i = 0; i < $inputs; i++) {
        z[$states + i] = u[i] - ${name}_center[$states + i];
    }
    for (int i = 0; i < $size; i++) {
        for (int j = 0; j < $size; j++) {
            sum += z[i] * ${name}_P[i][j] * z[j];
        }
    }
    return sum;
}

int ${name}_monitor(const double x[$states], const double u[$inputs])
{
    const double barrier = ${name}_barrier(x, u);
    return isfinite(barrier) && barrier < ${name}_gamma;
}

#endif /* ${NAME}_DECLARATIONS_ONLY */
#endif /* ${NAME}_INCLUDED */
""")


def write(listing: Listing, stem: str) -> str:
    name, states, inputs = identifier(stem), len(listing.problem.states), len(listing.problem.inputs)
    dialect = Dialect([f"x[{i}]" for i in range(states)] + [f"u[{i}]" for i in range(inputs)], _CALLS)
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
    header = comment([*listing.header(dialect.variables, usage), "", linking], " *")
    return _SOURCE.substitute(
        listing.fields("    {{{}}},", "\n     "),
        # A space breaks up the ends of a comment and trigraphs, and no line may end in a backslash.
        header=re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", header).replace("\\\n", "\\x5c\n"),
        name=name,
        NAME=name.upper(),
        features="\n".join(f"    f[{k}] = {dialect.write(tree)};" for k, tree in enumerate(listing.features)),
    )
