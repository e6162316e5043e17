"""Appendices."""

import os
import re
import shutil
import subprocess

import pytest

from symasip import Asip, SymasipError, report
from symasip.verification.files import shipped

needs_tex = pytest.mark.skipif(
    not (shutil.which("pdflatex") or os.environ.get("CI")), reason="pdflatex is not installed"
)
QUERIES = ["G(z_1, z_2, z_3)", "Var(X_3)", "P(X_3 == j)", "E(CT)", "P(B > t)", "Var(X_2(t))", "E(L) = lambda/mu_1"]


def typeset(path):
    """Compile `path`, and return by how many points the worst line is too long."""
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", path.name]
    run = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
    return max(map(float, re.findall(r"Overfull \\hbox \(([\d.]+)pt", run.stdout)), default=0)


def test_an_appendix_has_the_model_the_steps_and_the_verdicts(tmp_path):
    result = report("asip:2", "Cov(X_1, X_2)", "E(L) = lambda/mu_1", output=tmp_path / "a.tex")
    text = result.files[0].read_text(encoding="utf-8")
    for piece in (
        "An ASIP with $2$ sites",
        r"\mu_{1} G(z_{2}, z_{2})",
        "The equations close",
        r"\textbf{fails}",
        "derived formula",
    ):
        assert piece in text
    assert result.status == 1
    assert (
        report("asip:2", "Cov(X_1, X_2)", "E(L) = lambda/mu_1", output=tmp_path / "b.tex").files[0].read_text("utf-8")
        == text
    )


@needs_tex
def test_long_formulas_fit_the_page_and_text_stays_text(tmp_path):
    title = r"run_1 & co: 100% {λ} \input{x} #1 ~ 日本"
    report("asip:3", QUERIES, output=tmp_path / "a.tex", title=title)
    assert r"run\_1 \& co: 100\% \{\ensuremath{\lambda}\} \textbackslash{}input\{x\}" in (tmp_path / "a.tex").read_text(
        "utf-8"
    )
    assert typeset(tmp_path / "a.tex") < 5


@needs_tex
def test_long_numbers_fit_the_page(tmp_path):
    report(Asip("3/7", "k", 40), "P(X_40 == 2)", "Var(X_9)", "E(IT)", output=tmp_path / "a.tex")
    assert typeset(tmp_path / "a.tex") < 5


@needs_tex
@pytest.mark.parametrize("name", shipped())
def test_a_shipped_derivation_compiles(tmp_path, name):
    report(name, output=tmp_path / "a.tex")
    assert typeset(tmp_path / "a.tex") < 5


@needs_tex
def test_a_pdf_and_a_fragment(tmp_path):
    assert report("asip:1", "E(L)", output=tmp_path / "a.pdf").files[0].read_bytes().startswith(b"%PDF")
    report("asip:1", "E(L)", output=tmp_path / "part.tex", fragment=True)
    preamble = (
        r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{amsmath,amssymb,array,booktabs,graphicx,longtable}"
    )
    (tmp_path / "paper.tex").write_text(preamble + r"\begin{document}\input{part}\end{document}")
    assert typeset(tmp_path / "paper.tex") < 60


def test_a_failure_leaves_the_older_file(tmp_path, monkeypatch):
    (tmp_path / "a.pdf").write_text("older")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SymasipError, match="needs pdflatex"):
        report("asip:1", "E(L)", output=tmp_path / "a.pdf")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.pdf", "older")]


@pytest.mark.parametrize(("name", "words"), [("a.docx", "must end in"), ("missing/a.tex", "does not exist")])
def test_a_bad_path(tmp_path, name, words):
    with pytest.raises(SymasipError, match=words):
        report("asip:1", "E(L)", output=tmp_path / name)
