"""Appendices."""

import html
import json
import os
import re
import shutil
import subprocess

import nbformat
import pytest

from symasip import Asip, SymasipError, report
from symasip.verification.files import shipped

HAS_TEX = bool(shutil.which("pdflatex") or os.environ.get("CI"))
needs_tex = pytest.mark.skipif(not HAS_TEX, reason="pdflatex is not installed")
QUERIES = ["G(z_1, z_2, z_3)", "Var(X_3)", "P(X_3 == j)", "E(CT)", "P(B > t)", "Var(X_2(t))", "E(L) = lambda/mu_1"]


def typeset(path):
    """Compile `path`, and return by how many points the worst line is too long."""
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", path.name]
    for _ in range(2):
        run = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, errors="replace")
        assert run.returncode == 0, run.stdout[-1500:]
    assert not re.search("undefined references|multiply.defined", run.stdout)
    return max(map(float, re.findall(r"Overfull \\hbox \(([\d.]+)pt", run.stdout)), default=0)


def test_an_appendix_has_the_model_the_steps_and_the_verdicts(tmp_path):
    result = report("asip:2", "Cov(X_1, X_2)", "E(L) = lambda/mu_1", output=tmp_path / "a.tex")
    text = result.files[0].read_text(encoding="utf-8")
    for piece in (
        "An ASIP with $2$ sites",
        r"\mu_{1} G(z_{2}, z_{2})",
        "The equations close",
        r"\emph{fails}",
        "derived formula",
    ):
        assert piece in text
    assert result.status == 1
    assert (
        report("asip:2", "Cov(X_1, X_2)", "E(L) = lambda/mu_1", output=tmp_path / "b.tex").files[0].read_text("utf-8")
        == text
    )


def test_verdicts_mark_their_theorems_and_a_key_names_each_once(tmp_path):
    claims = ["E(X_1) = lambda/mu_1", "E(X_1) > 0", "lambda + 1 > lambda"]
    result = report("asip:1", claims, method="little", output=tmp_path / "a.html")
    page = html.unescape(result.files[0].read_text("utf-8"))
    rows = [row for row in re.findall("<tr>.*?</tr>", page, re.DOTALL) if re.search(r"Claim \d", row)]
    assert ["[T1, T2]" in row for row in rows] == [True, True, False]
    assert page.count("Little, 1961") == page.count("[T1] Little's law (Little, 1961)") == 1


@pytest.mark.parametrize("detail", ["brief", "normal"])
def test_a_derivation_names_its_theorem_once_at_any_detail(tmp_path, detail):
    result = report("asip:1", "E(X_1)", method="little", detail=detail, output=tmp_path / "a.tex")
    assert result.files[0].read_text("utf-8").count("Little, 1961") == 1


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


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_derivation_has_its_verdicts_and_compiles(tmp_path, name):
    result = report(name, output=[tmp_path / f"a.{kind}" for kind in ("tex", "html", "ipynb")])
    assert result.status == 0
    nbformat.validate(nbformat.read(tmp_path / "a.ipynb", as_version=4))
    assert not re.search(r"<m[a-z]*[^>]*>[^<]*\\|https?:", (tmp_path / "a.html").read_text("utf-8"))
    if not HAS_TEX:
        pytest.skip("pdflatex is not installed, so the appendix is not compiled")
    assert typeset(tmp_path / "a.tex") < 5


@needs_tex
@pytest.mark.parametrize("options", [{}, {"columns": 2}, {"width": "9cm", "detail": "full"}])
def test_large_formulas_fit_any_page(tmp_path, options):
    queries = ["G(z_1, z_2, z_3, z_4, 1)", "Var(X_5)", "E(L) = lambda/mu_1"]
    report("asip:5", queries, output=tmp_path / "a.tex", **options)
    assert typeset(tmp_path / "a.tex") < 5


@needs_tex
def test_a_large_matrix_is_set_in_blocks(tmp_path):
    rows = ", ".join(f"[{', '.join(str(i * j % 7) for j in range(13))}]" for i in range(20))
    report("asip:1", f"Matrix([{rows}])*E(L)", output=tmp_path / "a.tex")
    assert (tmp_path / "a.tex").read_text().count("begin{pmatrix}") > 8
    assert typeset(tmp_path / "a.tex") < 5


def test_detail_symbols_and_templates(tmp_path, cli):
    def written(*options):
        assert cli("report", "asip:2", "Cov(X_1, X_2)", "E(L) > 0", "-o", "a.tex", *options).exit_code == 0
        return (tmp_path / "a.tex").read_text()

    assert len(written("--detail", "brief")) < len(written()) / 1.3
    own = written("--symbol", r"lambda=\la", "--symbol", r"E=\E", "--symbol", r"mu=\gamma", "--prefix", "app:")
    assert all(piece in own for piece in (r"\la^{2}", r"\E[", r"\gamma_{1}", r"\label{app:eq:1}"))
    assert not re.search(r"\\lambda|\\mu|\\mathbb\{E|symasip:", own)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "table.tex.j2").write_text(r"ROWS \VAR{block.rows | length} {{#1}}")
    assert "ROWS 1 {{#1}}" in written("--templates", "mine")
    (tmp_path / "mine" / "table.tex.j2").write_text("\n\\BLOCK{for}")
    assert "table.tex.j2:2" in cli("report", "asip:1", "E(L)", "-o", "a.tex", "--templates", "mine").output


@pytest.mark.skipif(not (shutil.which("chromium") or os.environ.get("CI")), reason="chromium is not installed")
def test_the_page_in_a_browser(tmp_path):
    title = "<script>document.title = 'run'</script> $x$ *y* & co"
    report("asip:3", QUERIES, output=[tmp_path / "a.html", tmp_path / "a.ipynb"], title=title)
    probe = """<script>const all = [...document.querySelectorAll("math")];
    document.body.textContent = JSON.stringify([document.title, all.length,
      all.filter(m => !(m instanceof MathMLElement) || !m.getBoundingClientRect().width).length,
      document.documentElement.scrollWidth > innerWidth]);</script>"""
    (page := tmp_path / "probed.html").write_text((tmp_path / "a.html").read_text("utf-8") + probe, "utf-8")
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    command = ["chromium", *options, f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=90).stdout
    seen, formulas, broken, overflows = json.loads(html.unescape(re.search("<body>(.*)</body>", shown, re.S)[1]))
    assert (seen, formulas > 50, broken, overflows) == (title, True, 0, False)
    heading = nbformat.read(tmp_path / "a.ipynb", as_version=4).cells[0].source
    assert not re.search(r"<script|\$|\*", heading)


@needs_tex
def test_a_pdf_and_a_fragment(tmp_path):
    assert report("asip:1", "E(L)", output=tmp_path / "a.pdf").files[0].read_bytes().startswith(b"%PDF")
    for name in ("one", "two"):
        report("asip:3", QUERIES[:2], QUERIES[-1], output=tmp_path / f"{name}.tex", fragment=True, prefix=name)
    packages = r"\usepackage[T1]{fontenc}\usepackage{amsmath,amssymb,array,booktabs,graphicx,longtable,tikz}"
    for options in ("", "twocolumn", "12pt"):
        body = r"\begin{document}\input{one}\input{two}\end{document}"
        (tmp_path / "paper.tex").write_text(rf"\documentclass[{options}]{{article}}{packages}{body}")
        assert typeset(tmp_path / "paper.tex") < 5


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
