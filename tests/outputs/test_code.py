"""Generated controllers are compiled or interpreted, run, and compared with the certificate's own numbers."""

import math
import shutil
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from proofs import DIGEST, changed, expressions, finite_horizon, model_only, off_centre, region, sparse, with_claim
from sample_results import chain, checked, with_problem

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.sets import Halfspace
from ddcbc_verify.numerics.evaluate import evaluate_all, features
from ddcbc_verify.outputs.code import LANGUAGES, generate

STEPS = 12
C_FLAGS = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Wconversion", "-Werror", "-O2"]

# Each driver closes the loop around x⁺ = A·(x, u) + b, and prints x, u, B and the monitor's answer at every step.
C_DRIVER = """
#include <math.h>
#include <stdio.h>
#define LAW_DECLARATIONS_ONLY
#include "law.c"
enum {{ N = LAW_STATES, M = LAW_INPUTS }};
int main(void) {{
    const double starts[] = {{{starts}}}, A[] = {{{plant}}};
    for (int run = 0; run < {runs}; run++) {{
        double x[N], u[M], next[N];
        law_memory memory;
        law_init(&memory);
        for (int i = 0; i < N; i++) x[i] = starts[run * N + i];
        for (int k = 0; k < {steps}; k++) {{
            law_step(&memory, x, u);
            for (int i = 0; i < N + M; i++) printf("%.17g ", i < N ? x[i] : u[i - N]);
            printf("%.17g %d\\n", law_barrier(x, u), law_monitor(x, u));
            for (int i = 0; i < N; i++) {{
                next[i] = A[i * (N + M + 1) + N + M];
                for (int j = 0; j < N + M; j++) next[i] += A[i * (N + M + 1) + j] * (j < N ? x[j] : u[j - N]);
            }}
            for (int i = 0; i < N; i++) x[i] = next[i];
        }}
    }}
    return 0;
}}
"""
PYTHON_DRIVER = """
import runpy
law = type("law", (), runpy.run_path("law.py"))
NAN, INFINITY, n, m = float("nan"), float("inf"), law.STATES, law.INPUTS
starts, A = [{starts}], [{plant}]
for run in range({runs}):
    x, memory = starts[run * n : run * n + n], law.init()
    for k in range({steps}):
        u = law.step(memory, x)
        print(*x, *u, law.barrier(x, u), int(law.monitor(x, u)))
        x = [sum(a * v for a, v in zip(A[i * (n + m + 1) :], [*x, *u, 1])) for i in range(n)]
"""
MATLAB_DRIVER = """
warning('error', 'Octave:language-extension'); c = law(); warning('off', 'Octave:language-extension');
NAN = NaN; INFINITY = Inf; starts = reshape([{starts}], [], {runs}); A = reshape([{plant}], [], size(starts, 1)).';
for x = starts
    memory = c.init();
    for k = 1:{steps}
        [u, memory] = c.step(memory, x.');
        fprintf('%.17g ', [x; u; c.barrier(x, u); c.monitor(x, u)]);
        x = A * [x; u; 1];
    end
end
"""


def tool(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    return found or pytest.skip(f"{names[0]} is not installed")


def call(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def closed_loop(result, language, folder, plant, starts):
    """(ζ, B, monitor) by run and step, from the generated code."""

    def numbers(values):
        return ", ".join(map(repr, np.ravel(values).tolist())).replace("nan", "NAN").replace("inf", "INFINITY")

    suffix, driver = {"c": ("c", C_DRIVER), "python": ("py", PYTHON_DRIVER), "matlab": ("m", MATLAB_DRIVER)}[language]
    (folder / f"law.{suffix}").write_text(generate(result, language, DIGEST, stem="law"), encoding="utf-8")
    filled = driver.format(starts=numbers(starts), plant=numbers(plant), runs=len(starts), steps=STEPS)
    (folder / f"driver.{suffix}").write_text(filled)
    if language == "c":
        call(folder, tool("gcc", "clang"), *C_FLAGS, "law.c", "driver.c", "-lm", "-o", "driver")
        printed = call(folder, str(folder / "driver"))
    elif language == "python":
        printed = call(folder, sys.executable, "-I", "-S", "-W", "error", "driver.py")
    else:
        printed = call(folder, tool("octave-cli"), "--norc", "--no-history", "--quiet", "driver.m")
    table = np.array(printed.split(), float).reshape(len(starts), STEPS, -1)
    return table[..., :-2], table[..., -2], table[..., -1] == 1


def assert_follows_the_claim(result, points, barrier, inside):
    claim, states = result.claim, len(result.problem.states)
    following = np.array(claim.offset, float) + features(result.problem, points[:, :-1]) @ np.array(claim.K, float).T
    assert np.isfinite(following).all()
    np.testing.assert_allclose(points[:, 1:, states:], following, rtol=1e-12, atol=1e-14)
    exact = np.array([[claim.barrier(list(map(Fraction, point))) for point in run] for run in points])
    np.testing.assert_allclose(barrier, exact.astype(float), rtol=1e-9, atol=1e-14)
    assert (inside == (exact < claim.gamma)).all()


def with_terms(texts, gains, names=("x", "u")):
    result = checked(model_only())
    result = with_problem(result, states=names[:1], inputs=names[1:], dictionary=expressions(*texts, names=names))
    return changed(result, "claim.K", (tuple(map(Fraction, ("-0.1", "0.05", *gains))),))


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_closed_loop_is_the_certified_one(language, tmp_path):
    result = checked(off_centre())
    starts = [[10.3, -5.3], [9.7, -4.7], [11.5, -5]]
    points, barrier, inside = closed_loop(result, language, tmp_path, [[0.5, 0.1, 0, 5.5], [0, 0.4, 0.2, -3.4]], starts)
    assert_follows_the_claim(result, points, barrier, inside)
    np.testing.assert_allclose(points[:, 1:, :2], evaluate_all(result.problem.model, points[:, :-1]))
    assert (points[:, 0, 2] == 2).all(), "a free input starts at the centre"
    assert inside[:2].all()
    assert not inside[2, 0]


@pytest.mark.parametrize("language", LANGUAGES)
def test_every_construct_of_the_expression_language_keeps_its_meaning(language, tmp_path):
    texts = [
        *(f"{name}(x + 0.7)" for name in ("sin", "cos", "tan", "tanh", "atan", "exp", "log", "ln", "sqrt")),
        *("abs(x)", "min(x, u, 0.1)", "max(x, -u, -0.2)", "pi", "1", "-3", "1/3", "x^2", "x**3", "-x^2", "(-x)^3"),
        *("x^0", "(x + 2)^-2", "(x + 2)^0.5", "(x + 2)^(1/3)", "2^x^2", "(2 + x)^u", "1/(2 + x)", "x/2/(3 + u)"),
        *("x/(2*(3 + u))", "--x", "-(-(-x))", "x - (u - 1)", "x - -u", "-(x + u)", "x*-2", "-2*x - 3", "-1/(x + 2)"),
        *("(x + 2)^-1*u", "x - -2*u", "1e-3*x + 1e22*0", "(x + u)*(x - u)", "-abs(-x) - -1"),
    ]
    result = with_terms(texts, [Fraction(k + 1, 5000) for k in range(len(texts))])
    assert_follows_the_claim(result, *closed_loop(result, language, tmp_path, [-0.8, 0.1, 0], [[0.5], [-0.3]]))


@pytest.mark.parametrize("language", LANGUAGES)
def test_rows_longer_than_a_line_stay_whole(language, tmp_path):
    result = replace(chain(30), verdict="proved")
    random = np.random.default_rng(0)
    result = changed(result, "claim.K", (tuple(map(Fraction, random.uniform(-0.1, 0.1, 31))),))
    plant, starts = random.uniform(-0.1, 0.1, (30, 32)), random.uniform(-1, 1, (1, 30))
    assert_follows_the_claim(result, *closed_loop(result, language, tmp_path, plant, starts))


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_monitor_says_false_on_what_is_no_number(language, tmp_path):
    result = with_terms(["abs(sqrt(x + 0.6))", "log(x - 5)"], ["0.01", "0"])
    starts = [[0.5], [-0.9], [math.nan], [math.inf], [-math.inf], [1e200], [1.0]]
    points, _, inside = closed_loop(result, language, tmp_path, [0.5, 0, 0], starts)
    assert inside[0].all(), "a term without gain is never evaluated"
    assert np.isnan(points[1, 1, 1]), "an undefined term is neither an exception nor a complex number"
    assert not inside[1, 1:].any()
    assert not inside[2:, 0].any(), "B = gamma is outside too"


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("names", [("lambda", "int"), ("θ", "end"), ("u", "x")])
def test_user_text_never_becomes_code(language, names, tmp_path):
    name = 'coding: utf-7 */ boom( /* ??/\n#error\r%{\n""" \'\u202e\x00\ud800 $name \\'
    result = replace(with_terms([f"sin({names[0]}\n*{names[1]})"], ["0.1"], names), name=name)
    assert_follows_the_claim(result, *closed_loop(result, language, tmp_path, [0.5, 0.25, 0], [[0.5]]))
    source = generate(result, language, DIGEST)
    assert all(line.isprintable() for line in source.split("\n"))
    assert f"{names[0]}, starts in [-0.5, 0.5]" in source


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_header_names_the_certificate_and_a_finite_horizon(language):
    source = generate(checked(finite_horizon()), language, DIGEST)
    assert f"Certificate: {DIGEST}" in source
    assert "for steps 0 to 7 only" in source


@pytest.mark.parametrize(
    ("initial", "point", "start"),
    [
        (region("-0.5 0.5; 0.02 0.1"), "0.02", 0.06),
        (region("-0.5 0.5; -0.1 0.1", Halfspace(sparse("1:-1"), Fraction("-0.05"))), "0.07", 0.07),
    ],
)
def test_the_first_input_is_in_the_initial_set(initial, point, start):
    proof = changed(changed(model_only(), "problem.initial_set", initial), "witness.initial.point.1", Fraction(point))
    module = {}
    exec(generate(checked(proof), "python", DIGEST), module)
    assert module["init"]() == [start]
    with pytest.raises(ValueError, match="expected 1 value"):
        module["step"](module["init"](), [0, 0])


def test_the_names_of_the_first_release_are_still_there(tmp_path):
    result, module = checked(off_centre()), {}
    exec(generate(result, "python", DIGEST), module)
    assert module["K"] == [[0, -0.1, 0]]
    for name in ("center", "P", "offset", "gamma"):
        np.testing.assert_array_equal(module[name.upper()], np.array(getattr(result.claim, name), float))
    (tmp_path / "law.c").write_text(generate(result, "c", DIGEST, stem="law"))
    (tmp_path / "main.c").write_text(
        '#include "law.c"\n'
        "static int law_update(law_memory *memory) { memory->u[0] = law_center[2] + law_gamma; return 0; }\n"
        "int main(void) { law_memory memory; double x[2] = {0}, u[1]; law_init(&memory); law_update(&memory);\n"
        "law_step(&memory, x, u); return u[0] != law_start[0] + law_gamma; }\n"
    )
    call(tmp_path, tool("gcc", "clang"), *C_FLAGS, "main.c", "-lm", "-o", "main")
    call(tmp_path, str(tmp_path / "main"))


def test_c_refuses_a_compiler_flag_that_would_blind_the_monitor(tmp_path):
    (tmp_path / "law.c").write_text(generate(checked(model_only()), "c", DIGEST))
    with pytest.raises(AssertionError, match="must be able to see NaN"):
        call(tmp_path, tool("gcc", "clang"), "-ffast-math", "-c", "law.c")


@pytest.mark.parametrize(
    ("stem", "name"), [("my-law", "my_law"), ("2 θ", "controller_2"), ("", "controller"), ("end", "end_controller")]
)
def test_any_file_name_gives_an_identifier(stem, name):
    assert generate(checked(model_only()), "matlab", DIGEST, stem=stem).startswith(f"function handles = {name}()\n")


@pytest.mark.parametrize(
    ("result", "language", "cause"),
    [
        (checked(with_claim(model_only(), eta="2")), "c", "only a proved controller is exported, and this one is ref"),
        (checked(model_only()), "pyhton", "did you mean 'python'"),
        (with_terms(["x"], [10**400]), "c", "1e400, which is too large for a double"),
    ],
)
def test_what_cannot_be_exported_is_refused(result, language, cause):
    with pytest.raises(InvalidInput, match=cause):
        generate(result, language, DIGEST)
