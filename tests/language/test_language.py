"""Reading and printing formulas."""

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import symasip
from symasip import Asip, SymasipError, derive, verify
from symasip.language.latex import latex
from symasip.language.printing import plain
from symasip.models.setting import Setting

SAME = [
    (r"\frac{\lambda}{\mu_1(\mu_1-\lambda)}", "lambda/(mu_1*(mu_1 - lambda))"),
    (r"\sum_{k=1}^{3} \frac{1}{\mu_k}", "1/mu_1 + 1/mu_2 + 1/mu_3"),
    (r"\sum\limits_{1 \le k \le n} k \mu_k + 1", "mu_1 + 2*mu_2 + 3*mu_3 + 1"),
    (r"\rho^2_1 + {\mu}_{1}", "rho_1**2 + mu1"),
    (r"\mu^k_1", "mu_1^k"),
    (r"W_{qs} - W_{sq}", "W_qs - W_sq"),
    (r"\frac\lambda\mu + \frac12\rho", "lambda/mu + rho/2"),
    (r"\Big( \lambda \over 2 \Big) \quad (57).", "lambda/2"),
    ("λ·μ₁ − μ₂²", "lambda*mu_1 - mu_2^2"),
    ("0.34 + 1e-2 + 2^2.0", "435/100"),
    ("-2^2 + 2^-1 + 2^3^2", "-4 + 1/2 + 512"),
    (r"e^{-st} \ln 2", "exp(-s*t)*log(2)"),
    (r"\mathbb{E} X_1 X_2 - \mathbf{E}\{X_1\} \E X_2", "E(X_1*X_2) - E(X_1)*E(X_2)"),
    (r"\operatorname{Var}[L]^2", "Var(L)^2"),
    (r"\Pr(X_1 = 0, X_2 \geq 1 \mid L > 0)", "P(X_1 == 0 and X_2 >= 1 | L > 0)"),
    (r"\mathbb{E}[|X_1 - 2| \,|\, X_2 > 0]", "E(abs(X_1 - 2) | X_2 > 0)"),
    (r"\mathbb{E}[X_1 \mathbf{1}_{\{X_2 = 0\}}]", "E(X_1*Indicator(X_2 == 0))"),
    (r"E[z^{X_{(2)}}] + E[e^{-sCT}]", "E(z^L_2) + E(exp(-s*CT))"),
    (r"P(X_1 \in \{0, 2\})", "P(X_1 == 0 or X_1 == 2)"),
    (r"G(z_1, \dots, z_{n-1}, 1)", "G(z_1, z_2, 1)"),
    (r"\mu_1 \cdots \mu_n", "mu_1*mu_2*mu_3"),
    (r"1 + x + \dots + x^3", "1 + x + x^2 + x^3"),
    (r"\prod_{k=1}^2 \mu_k \sum_{i=1}^2 i", "3*mu_1*mu_2"),
    (r"\binom{j}{2} + \sqrt[3]{8} + I_0(x)", "binomial(j, 2) + 2 + besseli(0, x)"),
    (r"\frac{d^2}{dz^2} E[z^L]", "diff(E(z^L), z, 2)"),
    (r"\lim_{t \to \infty} E[X_1(t)]", "limit(E(X_1(t)), t, oo)"),
    (r"\int_0^1 E[z^L] \, \mathrm{d}z", "integrate(E(z^L), z, 0, 1)"),
    ("P(X_1 > 0 & X_2 = 0)", "P(X_1 > 0 and X_2 == 0)"),
    (r"\prod_{k=1}^2 \mu_k / \prod_{k=1}^2 (1 + \mu_k)", "mu_1*mu_2/((1 + mu_1)*(1 + mu_2))"),
    (r"\log_2 8 + \Gamma(j + 1)", "3 + j!"),
    (r"E[(X_1 - 1)^+] + E[X_1 \wedge 2]", "E(Max(X_1 - 1, 0)) + E(Min(X_1, 2))"),
    (r"E[1_{X_2 = 0}] + P((X_1, X_2) = (0, 1))", "E(Indicator(X_2 == 0)) + P(X_1 == 0, X_2 == 1)"),
    (r"\lim_{t \to 0^+} E[X_1(t)]", "limit(E(X_1(t)), t, 0)"),
    ("gamma*rho + beta + R - r", "rho*gamma + beta - r + R"),
]
REFUSED = [
    (r"\rho (1-\rho", r"bracket '\(' is never closed(.|\n)*column 6"),
    ("(1 + 2]", "closed by"),
    (r"\frobnicate{x}", "frobnicate"),
    (r"\lamda", r"Did you mean '\\lambda'"),
    ("lamda/mu_1", "Did you mean 'lambda'"),
    ('__import__("math").floor(2.5)', "cannot read"),
    ("Varr(X_1)", "Did you mean 'Var'"),
    (r"\lambda/2\mu_1", "ambiguous"),
    ("0,5", "point"),
    ("1 000", "between the two numbers"),
    ("E(X_4)", "X_4 does not exist: the model has sites 1 to 3"),
    ("mu_4", "mu_4 does not exist"),
    ("E(X)", "number of a site"),
    ("E(N)", "no random variable N"),
    ("X_1 + 1", "random variable"),
    ("E(X_1 > 0)", "an event"),
    ("P(X_1)", "expected an event"),
    ("G(z)", "one argument for each site"),
    ("E(exp(-sT))", r"write s\*T"),
    ("E(u(X_1))", "no known function"),
    (r"\mu_1 + \mu_3 + \dots + \mu_n", "dots"),
    (r"1 + 2 + 4 + \dots + 64", "dots"),
    (r"\prod_{k=1}^2 \mu_k \cdot \lambda", "use brackets"),
    ("E(X_1(-1))", "a time"),
    ("E(Y_1(1/2))", "whole number"),
    (r"\mathbb{E}(X_1 - \mathbb{E} X_1)^2", "inside the mean"),
    ("E(X_1(T))", "cannot be random"),
    ("1/0", "division by zero"),
    ("9^9^9^9", "limit"),
    ("(10^9)!", "limit"),
    ("sum(k, k, 1, 10^9)", "limit"),
    ("(" * 500 + "1" + ")" * 500, "limit"),
    ("-" * 500 + "1", "limit"),
    ("", "end of the formula"),
]


def read(text, model="asip:3", **options):
    return Setting.of(symasip.load(model), **options).read(text).formulas[0]


@pytest.mark.parametrize(("spelling", "simple"), SAME)
def test_spellings_mean_the_same(spelling, simple):
    assert read(spelling) == read(simple) != 0


@pytest.mark.parametrize(("text", "words"), REFUSED, ids=[text[:20] for text, _ in REFUSED])
def test_what_cannot_be_read_is_refused_with_the_cause(text, words):
    with pytest.raises(SymasipError, match=words):
        read(text)


def test_decimals_are_exact_and_case_matters():
    assert read("0.34") == sp.Rational(17, 50)
    assert len(read("R - r").free_symbols) == 2


def test_a_model_may_take_any_name():
    model = Asip("gamma", ["E", "I", "N", "e"])
    assert verify(model, "E(L) = gamma*(1/E + 1/I + 1/N + 1/e)").verdict == "holds"
    with pytest.raises(SymasipError, match="both a parameter and a random variable"):
        derive(model, "P(I == 1)")


def test_n_is_the_size_unless_the_query_counts_with_it():
    model = Asip("lambda", "mu", sites=3)
    assert verify(model, "E(L) = n*lambda/mu").verdict == "holds"
    assert "n" in map(str, derive(model, "P(L == n)").arguments)


def test_notation():
    let = ["rho_k = lambda/mu_k", "f(a, b) = G(a, b, 1)", "T = rho_1 + rho_2", "q(x) = diff(f(x, 1), x)"]
    assert read("T + f(0, z)", let=let) == read("lambda/mu_1 + lambda/mu_2 + G(0, z, 1)")
    assert derive("asip:3", "q(1)", let=let).expr == derive("asip:3", "E(X_1)").expr
    assert derive("asip:1", "f'(1)", let={"f(z)": "G(z)"}).expr == derive("asip:1", "E(X_1)").expr


def test_a_bound_name_captures_nothing():
    assert derive("asip:1", "f(v)", let="f(x) = integrate(x*v, v, 0, 2)").expr == read("2*v")


@pytest.mark.parametrize(
    ("let", "words"), [("mu_1 = 2", "--set"), ("a = a + 1", "itself"), ("a + b", "form"), ("f(x, x) = x", "different")]
)
def test_bad_notation(let, words):
    with pytest.raises(SymasipError, match=words):
        read("1", let=let)


leaves = st.sampled_from(["lambda", "mu_1", "mu_2", "x", "2", "3/4", "E(X_1*X_2)", "P(L > 1 | X_1 == 0)", "G(x, 1, 0)"])
shapes = [
    "({} + {})",
    "({} - {})",
    "({})*({})",
    "({})/(x + ({})^2)",
    "exp(-{})*({})",
    "({})^2 - sqrt({})",
    "Max({}, {})",
]
formulas = st.recursive(
    leaves, lambda inner: st.builds(str.format, st.sampled_from(shapes), inner, inner), max_leaves=7
)


@settings(max_examples=60)
@given(formulas)
def test_a_printed_formula_reads_back_as_itself(text):
    try:
        formula = read(text)
    except SymasipError:  # the maximum of numbers that are not real
        return
    if not formula.has(sp.I):
        for printed in (plain(formula), latex(formula)):
            assert sp.expand(read(printed) - formula) == 0, printed


pieces = [
    *"()[]{}|^_,=<+-*/!'12xn ",
    "E",
    "P",
    "G",
    "X_1",
    "T",
    r"\frac",
    r"\sum",
    r"\dots",
    r"\int",
    "d",
    "mu",
    "sum",
    "oo",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(pieces), max_size=10).map("".join))
def test_any_text_is_read_or_refused(text):
    try:
        assert isinstance(read(text), sp.Basic)
    except SymasipError as refusal:
        assert refusal.status in (2, 3)
