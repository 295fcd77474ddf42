import shutil
import subprocess
from dataclasses import replace

import pytest
from piecewise import SAMPLES
from proofs import noisy_data, off_centre
from sample_results import chain, checked, network, refuted_step, stated, with_problem

from ddcbc_verify import InvalidInput, to_latex
from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.outputs.latex_notation import Latex

HOSTILE = replace(
    with_problem(checked(noisy_data()), states=("_温度_é",), inputs=("θ_max",)),
    name="\\input{/x} ^^5c 100% $a_b$ #1 & ~ [x] \n\\end{document}",
)


@pytest.mark.parametrize(
    ("result", "parts"),
    [
        (
            checked(off_centre()),
            [r"v^{+} &= 1.5 - 0.1\,q", r"2 & 0.5 & 0", r"$\eta = 0.4$", r"$B \ge \gamma$ on every"],
        ),
        (stated("sampled"), [r"\dot{x} &= \sin(x) + u + w_{1}", "period of $0.1$", r"$-4 \le u \le 4$"]),
        (stated("disturbed"), [r"\textit{loss}\,(\textit{outside} - T)", r"g_{1,1} &= (T - 21)^{2} - 1"]),
        (stated("flow"), [r"\item[Target set] $x^{2} + y^{2} \le 0.0009$", r"\dot{\mathsf{level}} = -0.1\,"]),
    ],
)
def test_the_article_states_the_plant_the_sets_and_the_claim(result, parts):
    assert not [part for part in parts if part not in to_latex(result)]


def test_formulas_keep_their_meaning():
    names = ("x1", "theta", "y(-1)")
    tree = parse_expression("x1/(theta + 1) - abs(y(-1))^2/3 + 2e-7*sqrt(x1)", names).tree
    expected = r"\frac{x_{1}}{\theta + 1} - \frac{1}{3}\,\lvert y(-1) \rvert^{2} + 2 \cdot 10^{-7}\,\sqrt{x_{1}}"
    assert Latex(names)(tree) == expected


def test_no_two_variables_share_a_symbol():
    text = Latex(("x1", "x_1", "theta", "θ", "pi", "π", "w1", "B"))
    assert len({*text.symbols, r"\pi", text.unused("w", "v"), text.unused("B", "V")}) == 11


def test_users_text_stays_text():
    source = to_latex(HOSTILE)
    assert source.count(r"\end{document}") == 1
    assert not [text for text in (r"\input", "^^", "温") if text in source]


def test_a_large_result_is_given_in_short():
    source = to_latex(network(300))
    assert len(source) < 6000
    assert "The certificate has 138 more faces." in source


def test_only_a_proved_result_is_exported():
    with pytest.raises(InvalidInput, match="this one is refuted"):
        to_latex(refuted_step())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdfLaTeX is not installed")
def test_every_kind_compiles_within_the_margins(tmp_path):
    results = [HOSTILE, replace(chain(30), verdict="proved", horizon=5), network(300), *map(stated, SAMPLES)]
    heads, bodies = zip(*(to_latex(result).split(r"\begin{document}") for result in results), strict=True)
    body = "".join(text.removesuffix("\\end{document}\n") for text in bodies)
    (tmp_path / "all.tex").write_text(f"{heads[0]}\\begin{{document}}{body}\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "-draftmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=120)
    assert (done.returncode, "Overfull" in done.stdout) == (0, False), done.stdout[-2000:]
