"""The `export` command: its result, names, comments and refusals."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

from symasip.algebra.program import Program
from symasip.commands.derive import derive
from symasip.commands.export import export
from symasip.numeric.exporting.export import LANGUAGES
from symasip.numeric.exporting.language import Names
from symasip.runtime.errors import InputError, NotApplicableError

FORMULAS = (*LANGUAGES, "latex")

EQUAL = {"family": "asip", "sites": "n", "arrivals": "lambda", "gates": "mu"}


def in_python(*arguments, **options):
    exported = export(*arguments, **options)
    exec(exported.code, namespace := {})
    return namespace[exported.function]


def words_of(code):
    return " ".join(word for word in code.split() if word not in ("#", "//", "%"))


@pytest.mark.parametrize(
    ("model", "query", "parameters"),
    [
        ("asip:10", "E(X_10)*a + E(X_2)", ("lambda", "mu_2", "mu_10", "a")),
        ("asip:1", "alpha*E(z^X_1)", ("lambda", "mu_1", "alpha", "z")),
        ("asip:n", "E(X_k)", ("lambda", "mu", "k")),
        ("asip:n", "E(L) + E(X_1)", ("lambda", "mu", "n")),
        ("asip:2", "E(T)", ("mu_1", "mu_2")),
    ],
)
def test_parameters_are_those_of_the_formula_with_the_models_first(model, query, parameters):
    assert {export(model, query, to=target).parameters for target in FORMULAS if target != "c"} == {parameters}


def test_the_result_is_the_code_or_the_file(tmp_path):
    printed = export(derive("asip:2", "Var(X_2)"))
    assert str(printed) == printed.code
    assert printed.to_json() == {
        "code": printed.code,
        "function": "var_x_2",
        "parameters": ["lambda", "mu_1", "mu_2"],
        "files": [],
        "accuracy": "exact",
        "doubts": [],
    }
    saved = export("asip:2", "Var(X_2)", output=(path := tmp_path / "variance.py"))
    assert (str(saved), saved.files, path.read_text()) == (f"wrote {path}", (path,), printed.code)


def test_python_broadcasts_and_returns_numbers_for_numbers():
    column, row = np.arange(1, 4)[:, None], np.arange(1, 5)
    assert in_python("asip:1", "E(X_1)")(column, row) == pytest.approx(column / row)
    assert in_python("asip:1", "Piecewise((1, a > b), (2, True))")(column, row).shape == (3, 4)
    assert in_python(EQUAL, "P(X_k == 0)")(column, 1, row).shape == (3, 4)
    assert in_python("asip:1", "Matrix([[1, a], [b, 0]])")(column, row).shape == (3, 4, 2, 2)
    assert isinstance(in_python("asip:2", "P(T > t)")(1, 1, 1), float)
    assert isinstance(in_python("asip:1", "E(X_1)", values={"lambda": 2, "mu_1": 1})(), float)
    assert in_python("asip:1", "1/a")(np.float32(3)) == 1 / 3


def test_a_limit_is_given_at_exact_equality():
    assert in_python("asip:1", "(1 - rho)/(1 - rho^c)")(np.array([1, 2]), 4) == pytest.approx([1 / 4, 1 / 15])
    assert in_python("asip:1", "(exp(a) - exp(2*b))/(a - 2*b)")(2, 1) == pytest.approx(np.exp(2))
    rho = sp.Symbol("rho", positive=True)
    uncancelled = replace(derive("asip:1", "rho"), program=Program((1 - rho) / (1 - rho**4)))
    assert in_python(uncancelled)(1) == 0.25


@pytest.mark.parametrize("query", ["1/(a - 1)", "Abs(a - 1)/(a - 1)", "(exp(a - 1) - 1)/(a - 1)^2"])
def test_no_limit_is_invented(query):
    assert "returns the limit" not in words_of(export("asip:1", query).code)


@pytest.mark.parametrize("target", FORMULAS)
def test_the_comment_gives_the_model_the_query_and_the_conditions(target):
    text = words_of(export("asip:6", "P(T > t)", to=target, values={"lambda": 2}).code)
    for part in ("P(T > t)", "ASIP with 6 sites", "lambda = 2", "t >= 0", "0/0", "--set mu_2=mu_1", "lambdify"):
        assert part in text


@pytest.mark.parametrize("target", FORMULAS)
def test_text_stays_in_the_comment(target):
    result = derive("asip:1", "E(X_1)")
    awkward = 'a\nMARK\r MARK\u2028MARK """ MARK *) MARK (* */ MARK ^^M MARK ' + "\\ ???/ " * 40
    code = export(replace(result, notes=(awkward,)), to=target).code
    usual = export(result, to=target).code
    assert code.isascii()
    for mark in ('"""', "*)", "(*", "\\", "??/", "^^"):
        assert code.count(mark) == usual.count(mark)
    if target not in ("python", "mathematica"):
        assert all(line.startswith(("# ", "// ", "% ")) for line in code.splitlines() if "MARK" in line)


@pytest.mark.parametrize(
    ("target", "reserved"),
    [
        ("python", "lambda in if np special range int None"),
        ("c", "gamma j0 y1 exp expf if double I M_PI NAN main"),
        ("julia", "end in if pi im exp gamma beta"),
        ("matlab", "end if pi exp gamma beta value Inf"),
        ("r", "in if c T pi exp gamma beta NA function"),
        ("mathematica", "E I N D C K Gamma mu_1"),
    ],
)
def test_reserved_names_are_renamed_without_collisions(target, reserved):
    language, reserved = LANGUAGES[target], reserved.split()
    rivals = [Names(language).claim(name) for name in reserved]
    assert not set(rivals) & set(reserved)
    names = Names(language).claim_all(reserved + rivals)
    assert len(set(names.values())) == len(names)
    assert all(names[rival] == rival for rival in rivals)


def test_the_function_may_share_its_name_with_nothing():
    assert export("asip:1", "E(X_1)", to="c", name="y1").function == "y1_"
    assert in_python("asip:1", "E(X_1)", name="mu_1")(1, 2) == 0.5


def test_a_matlab_function_takes_the_name_of_its_file(tmp_path):
    exported = export("asip:1", "E(X_1)", to="matlab", output=tmp_path / "mean_load.m")
    assert exported.function == "mean_load"
    assert exported.code.startswith("function value = mean_load(lambda, mu_1)")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to": "pyton"}, "Did you mean 'python'"),
        ({"name": "f(x)"}, "cannot name a function"),
        ({"output": "missing/f.py"}, "does not exist"),
        ({"to": "matlab", "output": "mean-load.m"}, "by its file's name"),
        ({"to": "matlab", "output": "f.m", "name": "g"}, "write to g.m"),
    ],
)
def test_options_are_checked_before_any_work(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        export("no such model", "E(X_1)", **options)
    assert not list(tmp_path.iterdir())


def test_a_query_is_needed_exactly_when_there_is_no_derivation():
    with pytest.raises(InputError, match="needs a query"):
        export("asip:1")
    with pytest.raises(InputError, match="as it is"):
        export(derive("asip:1", "E(X_1)"), values={"lambda": 1})


@pytest.mark.parametrize(
    ("target", "model", "query", "message"),
    [
        ("c", "asip:n", "E(L)", "vector of rates.*--set n="),
        ("c", "asip:3", "P(B > t)", "roots of a polynomial"),
        ("c", "asip:1", "Matrix([[a, 1]])", "a matrix"),
        ("r", "asip:1", "polylog(3, x)", "polylogarithm"),
        ("python", "asip:1", "sum(x^k/(k^3 + 1), k, 0, oo)", "infinite sum"),
        ("julia", "asip:1", "g(x)", "unspecified function g"),
    ],
)
def test_a_target_says_what_it_cannot_express(target, model, query, message, tmp_path):
    (path := tmp_path / "older").write_text("older")
    with pytest.raises(NotApplicableError, match=message):
        export(model, query, to=target, output=path)
    assert path.read_text() == "older"


def test_repeated_parts_are_named():
    code = export("asip:2", "G(z_1, z_2)", to="c").code
    assert code.count("(1.0 - z_1)") == code.count("(1.0 - z_2)") == 1


def test_julia_syntax():
    assert export("asip:n", "E(z^L)", to="julia").code.endswith(
        "    product_1 = 1.0\n"
        "    for i in float(1):n\n"
        "        part_1 = mu[Int(i)]\n"
        "        product_1 = product_1 * (part_1 / (lambda * (1 - z) + part_1))\n"
        "    end\n"
        "    return product_1\n"
        "end\n"
    )


def test_mathematica_syntax():
    assert export("asip:n", "N*E(L)/3", to="mathematica", name="mean_load").code.endswith(
        "meanload[lambda_, mu_, n_, varN_] := Module[{i},\n"
        "  lambda * varN * Sum[1 / Indexed[mu, i], {i, 1, n}] / 3\n"
        "];\n"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_and_fits_the_page(tmp_path):
    queries = ["Var(X_3)", "G(z_1, z_2, z_3)", "P(T > t)", "Matrix([[E(X_1), 1], [0, E(L)]])"]
    body = "".join(export("asip:3", query, to="latex").code for query in queries)
    body += export(EQUAL, "P(X_k == 0)", to="latex").code
    preamble = r"\documentclass{article}\usepackage{amsmath,amssymb}\setlength{\textwidth}{16cm}"
    (tmp_path / "main.tex").write_text(f"{preamble}\n\\begin{{document}}\n{body}\\end{{document}}\n")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "main.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
