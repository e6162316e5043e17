"""Manuscripts as authors type them."""

import re
import runpy
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symasip import Asip, SymasipError, Synchronization, load, sources, verify
from symasip.verification.manuscripts import read_manuscript

ROOT = Path(__file__).parents[2]
PREAMBLE = r"""\documentclass{article}
\newcommand{\E}{\mathbb{E}}
% symasip: model asip:2
% symasip: let \rho_k = \lambda/\mu_k
"""


@pytest.fixture
def paper(tmp_path):
    def write(body, preamble="", **files):
        for name, text in files.items():
            (tmp_path / name.replace("_", ".")).write_text(text)
        text = f"{PREAMBLE}{preamble}\n\\begin{{document}}\n{body}\n\\end{{document}}\n"
        (path := tmp_path / "paper.tex").write_text(text.replace("CHECK", "% symasip: check\n"), "utf-8")
        return path

    return write


def verdicts(path, **options):
    return " ".join("unread" if claim.unreadable else claim.verdict for claim in verify(path, **options).claims)


@pytest.mark.parametrize(
    ("display", "expected"),
    [
        (r"\[ \E X_1 = \rho_1. \]", "holds"),
        (r"$$\E[X_1] = {\lambda \over \mu_2}$$", "fails"),
        (
            r"\begin{align} \E[L] &= \E[X_1] + \E[X_2] \\[2pt] &= \rho_1 \nonumber \\ &\quad {} + \rho_2. \end{align}",
            "holds",
        ),
        (
            r"\begin{align*} \E[X_1] &= \rho_1, \\ \E[X_2] &= \rho_1, \\ -\E[L] &= -\rho_1 - \rho_2 \\ \end{align*}",
            "holds fails holds",
        ),
        (
            r"\begin{align} \E[X_1] &= \rho_1 & \E[X_2] &= \rho_2 \\ &= \lambda/\mu_1 & &= \lambda/\mu_1 \end{align}",
            "holds fails",
        ),
        (
            r"\begin{align} \E[L] &= \lambda \E[T] && \text{by Little's law} \\ &= \rho_1 + \rho_2 "
            r"&& \text{(by \eqref{a})} \end{align}",
            "holds",
        ),
        (
            r"\begin{alignat}{2} \E[X_k] &= \rho_1 &\quad& \text{if } k = 1 \\ \E[X_k] &= \rho_1 "
            r"&& k \ge 1 \end{alignat}",
            "holds fails",
        ),
        (r"\begin{eqnarray} \lefteqn{\E[L]} \\ & = & \rho_1 \\ & & + \rho_2 \end{eqnarray}", "holds"),
        (
            r"\begin{multline} \E[L] = \lambda \left( \frac{1}{\mu_1} \right. \\ \left. + "
            r"\frac{1}{\mu_2} \right) \end{multline}",
            "holds",
        ),
        (r"\begin{equation} \begin{split} \E[L] ={}& \rho_1 + \\ & \rho_2 \end{split} \end{equation}", "holds"),
        (r"\begin{gather} \E[X_1] = \rho_1 \\ \E[X_2] = \rho_2 \end{gather}", "holds holds"),
        (r"\[ \E[X_1] = \rho_1, \qquad \E[X_2] = 2\rho_2 \quad\text{and}\quad \E[L] > \rho_1 \]", "holds fails holds"),
        (r"\[ \E[X_k] = \rho_k, \quad \E[X_k]^2 = \rho_k^2, \quad k = 1, 2. \]", "holds holds"),
        (r"\[ \left\{ \begin{array}{l} \E[X_1] = \rho_1 \\ \E[X_2] = \rho_1 \end{array} \right. \]", "holds fails"),
        (r"\[ \begin{cases} \E[X_1] = \rho_1, \\ \E[X_k] = \rho_2 & \text{for $k = 2$} \end{cases} \]", "holds holds"),
        (
            r"\[ \E[X_k] = \begin{cases} \rho_1 & \text{if $k = 1$}, \\ \rho_2 & \text{otherwise}. \end{cases} \]",
            "holds",
        ),
        (r"\[ \E[X_k] = \left\{ \begin{array}{ll} \rho_1, & k = 1 \\ \rho_2, & k = 2 \end{array} \right. \]", "holds"),
        (r"\[ \boxed{\E[L] \overset{(a)}{=} \rho_1 + \rho_2} \tag{$*$} \]", "holds"),
        ("\\[ \\E[L] = \\rho_1 % + 1 \\]\n + \\rho_2 \\]", "holds"),
        (r"\[ 3!=6 \]", "holds"),
        (r"\begin{align} \E[X_k] &= \rho_k, \quad k \ge 1 \\ &= 2\rho_k \end{align}", "fails"),
        (r"\begin{align} \E[X_k] &= \rho_1 && \text{for } k = 1 \\ &= \rho_k \\ &\quad + 0 \end{align}", "holds"),
        (r"\begin{align} \E[X_k] &= \rho_k && k \ge 1 \\ &\quad + 1 \end{align}", "fails"),
        (r"\begin{align} \E[X_k] &= \rho_1, \\ 2\E[X_k] &= 2\rho_1 \\ &\text{for } k = 1 \end{align}", "holds holds"),
        (r"\begin{align} \E[X_1] &= \E[L] - \\ &- \rho_2 = \\ &= \rho_1 \end{align}", "holds"),
        (r"\[ \E[L] = \rho_1 \textcolor{red}{+ \rho_2} {\color{blue} = \lambda \E[T]} \]", "holds"),
        (r"\[ \E[L] = 2 {\rho_1/2 + \rho_2/2} \]", "fails"),
        (r"\[ \E[X_k] = \rho_2 \quad \forall k \in [2] \]", "fails"),
        (r"\[ \E[L] < 2 \quad \text{for } \mu_1, \mu_2 > \lambda \]", "holds"),
        (r"\[ \E[X_1] < 1, \quad \lambda < \mu_2, \mu_1 \]", "holds"),
        (r"\[ \E[L_k - L_j] = \rho_k, \quad 1 \le j < k \le 2 \]", "holds"),
        (
            r"\[ \E[X_1] = \rho_1 \hspace{1cm} \E[X_2] = \rho_2 \;\;\; \E[L] > 0 \hspace{2cm} (3) \]",
            "holds holds holds",
        ),
        (r"\[ \E[X_1] = \int_0^1 {\rm d}t \, 2t \rho_1 \iffalse + 1 \fi \eqno(3) \]", "holds"),
        (r"\begin{subequations} \[ \E[X_1] = \rho_1 \] and \[ \E[X_2] = \rho_1 \] \end{subequations}", "holds fails"),
        (r"\begin{empheq}{align} \E[X_1] = 1 \end{empheq}", "unread"),
        (r"$a$$b$ \[ \E[X_1] = \rho_2 \quad \text{using $\mu_1 = \mu_2$} \]", "unread"),
        (r"\[ \E[X_1] = 1 000 \]", "unread"),
        (r"\[ \E[X_1]^12 = \rho_1^{12} \]", "unread"),
        (r"\[ \E[X_1] = \rho_1 \quad \text{in heavy traffic} \]", "unread"),
        (r"\[ \E[X_1] = 0{,}5 \]", "unread"),
        (r"\begin{gather} \E[L] = \rho_1 \\ - \rho_2 = 0 \end{gather}", "unread"),
        (r"\begin{equation} \E[X_1] = \rho_1", "unread"),
    ],
)
def test_displays(paper, display, expected):
    assert verdicts(paper(f"CHECK{display}\n\nText, and \\[ 1 = 2 \\] unmarked.")) == expected


@pytest.mark.parametrize(
    ("preamble", "display"),
    [
        (r"\newcommand\M[2][1]{\E[X_{#1}^{#2}]}", r"\[ \M{1} + \M[2]1 = \rho_1 + \rho_2 \]"),
        (r"\renewcommand{\E}{\operatorname{Var}}", r"\[ \E(X_1) = \rho_1 + \rho_1^2 \]"),
        ("% \\renewcommand{\\E}{\\operatorname{Var}}\n\\providecommand{\\E}{2}", r"\[ \E X_1 = \rho_1 \]"),
        (r"\def\mean(#1;#2){\E[#1^{#2}]} \def\m{\mu_1}", r"\[ \mean(X_1;1) = \frac\lambda\m \]"),
        (r"\DeclareMathOperator*{\Ex}{\mathbb{E}} \let\old\Ex \def\Ex{0}", r"\[ \old[X_1] = \rho_1 + \Ex \]"),
        (r"\DeclarePairedDelimiter\abs{\lvert}{\rvert}", r"\[ \E\abs*{-X_1} = \abs[\big]{\rho_1} \]"),
        (r"\def\be{\begin{equation}} \def\ee{\end{equation}}", r"\be \E[X_1] = \rho_1 \ee"),
        (r"\newenvironment{eq}[1]{\begin{align}\label{#1}}{\end{align}}", r"\begin{eq}{a} \E[X_1] &= \rho_1 \end{eq}"),
        (r"\newif\ifdraft \iffalse \def\c{3} \else \def\c{1} \fi \ifdraft \def\c{2} \fi", r"\[ \c = 1 \]"),
        (r"\newif\ifa \def\on{\atrue} \on \let\ifb\iffalse \ifa \def\c{1} \fi \ifb \def\c{2} \fi", r"\[ \c = 1 \]"),
        (r"\def\c{2} \newif\ifa \unless\ifa \expandafter\def\csname c\endcsname{1} \fi", r"\[ \c = 1 \]"),
        (r"\NewDocumentCommand{\M}{O{1} m}{\ensuremath{\E[#2_#1]}}", r"\[ \M{X} = \rho_1 \]"),
        (r"\def\c{1} \begingroup \def\c{2} \endgroup \AtBeginDocument{\def\d{1}}", r"\[ \c = \d \]"),
    ],
)
def test_macros_are_read_by_their_definitions(paper, preamble, display):
    assert verdicts(paper(f"CHECK{display}", preamble)) == "holds"


@pytest.mark.parametrize(
    ("preamble", "reason"),
    [
        (r"\def\c{\c\c}", "limit"),
        (r"\def\c{\d} \def\d{\c}", "limit"),
        (r"\def\d#1{\d{#1#1}} \def\c{\d x}", "limit"),
        (r"\ifx\a\b \def\c{1} \else \def\c{2} \fi", r"depends on \ifx"),
        (r"\def\c{1} \IfFileExists{a}{\def\c{2}}{}", "depends on another command"),
        (r"\def\c{9^{9^{9^9}}}", None),
    ],
)
def test_a_bad_macro_spoils_only_its_own_display(paper, preamble, reason):
    first, second = verify(paper(r"CHECK\[ \c = 1 \] CHECK\[ \E[X_1] = \rho_1 \]", preamble)).claims
    assert (first.verdict, second.verdict) == ("undecided", "holds")
    assert (reason or "limit") in first.reason


def test_files_labels_and_places(paper, cli):
    part = (
        "\\documentclass[paper]{subfiles}\n\\begin{document}\n"
        "% symasip: check\n\\[ \\mean{X_2} = \\r \\]\n\\end{document}"
    )
    body = (
        "\\subfile{part}\n\\begin{verbatim}\nCHECK\\end{verbatim}\n"
        "\\begin{equation}\\label{eq:a}\n\\mean{L} = \\r\n\\end{equation}"
    )
    files = {"own_sty": r"\newcommand{\mean}[1]{\E[#1]}", "defs": r"\def\r{\rho_2}", "part_tex": part}
    path = paper(body, r"\usepackage{amsmath, own} \input defs", **files)
    result = cli("verify", path.name)
    assert (result.exit_code, result.stdout.splitlines()[:2]) == (
        0,
        ["part.tex:4: holds (proof)", "    read as: E(X_2) = lambda/mu_2"],
    )
    for pick in (("--label", "eq:a"), ("--line", 12)):
        picked = cli("verify", path.name, *pick, "--json")
        assert [(c["label"], c["verdict"], c["place"]) for c in picked.json["claims"]] == [
            ("eq:a", "fails", "paper.tex:11")
        ]
    assert cli("verify", "asip:3", path.name, "--line", "part.tex:4").exit_code == 0
    assert "Did you mean 'eq:a'" in cli("verify", path.name, "--label", "eq:aa").output


def test_faults_of_the_files_and_the_directives(paper):
    with pytest.raises(SymasipError, match="cycle"):
        verify(paper(r"\input{one}", one_tex=r"\input{two}", two_tex=r"\input{one}"))
    with pytest.raises(SymasipError, match="no display is marked"):
        verify(paper(r"\[ 1 = 1 \]"))
    assert verdicts(paper("\\input{gone}\n% symasip: chek\nCHECK\\[ 1 = 1 \\] CHECK")) == "unread unread holds unread"
    assert verdicts(paper("% symasip: let x = (\nCHECK\\[ x = 1 \\]")) == "unread unread"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1", "cp1252", "cp1250", "cp1251"])
def test_encodings(paper, encoding):
    path = paper("Erlang, café, Čech, Хинчин “quoted”.\nCHECK\\[ \\E[X_1]\u00a0= \\rho_1 \\]")
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding, "ignore"))
    assert verdicts(path) == "holds"


@pytest.mark.parametrize(
    "claim",
    [
        r"\langle X_1 \rangle = \mathop{\mathbb{E}}[X_1] = \operatorname{\mathbf{E}} X_1 = "
        r"{\rm E}\{X_1\} = \lambda/\mu_1",
        r"\mathbb{V}[X_1] = \mathbb{V}\mathrm{ar}(X_1) = \mathbb{C}\mathrm{ov}(X_1, X_1) = \mathrm{var}(X_1)",
        r"\Pr\{X_1 > 0\} = \E[[X_1 > 0]] = \E[I(X_1 > 0)] = \E\chi_{\{X_1 > 0\}} = \E \llbracket X_1 > 0 \rrbracket",
        r"\E[X_1 \,\big|\, X_1 > 0] = \E\left[X_1 \middle| X_1 \not= 0\right] = 1 + \E X_1",
        r"\left. \frac{\partial}{\partial z} G(z, 1) \right|_{z=1} = \frac{d}{dz} \E[z^{X_1}] \Big|_{z = 1} = \E X_1",
        r"f^{(2)}(1) = f^{\prime\prime}(1) = \E[X_1 (X_1 - 1)]",
        r"\E[X_1(t)] \sim \lambda t \quad (t \to 0)",
        r"\E[X_1(t)] \to \frac{\lambda}{\mu_1} \text{ as } t \to \infty",
        r"\E[X_1(t)] \xrightarrow{t \to \infty} \E[X_1]",
        r"\sum_{1 \le i < j \le 2} \mu_i \mu_j = \mu_1 \sum_{1 < k \le 2} \mu_k",
        r"\mathbb{P}(X_1 \ge j) = \Bigl(\frac{\lambda}{\lambda + \mu_1}\Bigr)^j \quad "
        r"\text{for every } j \in \mathbb{N}_0",
        r"\E[L] = \underbrace{\lambda/\mu_1}_{\text{site 1}} + \textcolor{red}{\lambda/\mu_2}",
        r"\E[L] = \rho + \lambda/\mu_2, \quad \text{where } \rho = \lambda/\mu_1",
        r"\left( \begin{array}{cc} \E X_1 & 1 \end{array} \right) = \begin{pmatrix} \lambda/\mu_1 & 1 \end{pmatrix}",
    ],
)
def test_spellings(claim):
    assert verify("asip:2", claim, let="f(z) = G(z, 1)").verdict == "holds"


def test_time_as_a_subscript():
    claim = r"\mathbb{E}[S_t] = bt\,\mathbb{P}(A_t \ge B_t + 1) + at\,\mathbb{P}(B_t \ge A_t + 2)"
    assert verify(Synchronization(["a", "b"]), claim, let=["A_t = A_1(t)", "B_t = A_2(t)"]).evidence == "proof"


@pytest.mark.parametrize(
    "claim",
    [
        r"z + \E[z^{X_1}] \big|_{z=1} = 2",
        r"\E[L] \sim \lambda",
        r"\frac{d}{dz} \left. G(z, 1) \right|_{z=1} = 0",
        r"\lambda^{(2)} = 1",
    ],
)
def test_what_has_two_readings_is_refused(claim):
    with pytest.raises(SymasipError, match="column"):
        verify("asip:2", claim)


LEAKY = {"family": "queue", "arrivals": "Erlang(2, a)", "service": "mu"}


@pytest.mark.parametrize(
    ("model", "claim", "words"),
    [
        ("asip:2", "E(L) = 2*lambda/mu_1", "at equal rates, mu_1 = mu_2"),
        ("asip:2", "E(T) = lambda/mu_1 + 1/mu_2", "the left side is in time^1, and the right side has no one unit"),
        (Asip("a", "b", "n"), "Var(X_n) = a/b + (2*n - 1)*a^2/b^2", "it does hold for n = 1"),
        (LEAKY, "P(N == 0) = P(W == 0)", None),
        (LEAKY, "before(P(N == 0)) = 1 - a/(2*mu)", "at an arbitrary time"),
        (Asip("a", ["b", "c"], capacities=1), "throughput = 1/(1/a + 1/b + 1/c)", "--method decomposition"),
    ],
)
def test_diagnoses(model, claim, words):
    (verdict,) = verify(model, claim).claims
    assert verdict.verdict == "fails"
    assert (words or "just before the event") in "; ".join(verdict.diagnosis)


def test_rates_are_not_tied_under_a_derivative():
    (verdict,) = verify("asip:2", "diff(E(X_2), mu_1) < 0").claims
    assert verdict.verdict == "fails"
    assert "equal rates" not in "; ".join(verdict.diagnosis)


PIECES = re.findall(
    r"\S+",
    r"""\[ \] $$ { } & \\ = + ^ _ # #1 % \def \let \newcommand \a \b [ ] 1 x \E \frac \left \right. \begin{align}
    \end{align} \begin{cases} \end{cases} \label \input \iffalse \else \fi \text \quad , \end{document} \begin
    \underbrace \langle | \sim \to \begin{array} \end{array} \mathbb \tag ( )""",
)


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*PIECES, "\n", "\n% symasip: check\n"]), max_size=25), st.booleans())
def test_the_reader_survives_any_text(tmp_path_factory, pieces, inside):
    text = " ".join(pieces)
    path = tmp_path_factory.getbasetemp() / "fuzz.tex"
    path.write_text(f"{PREAMBLE}% symasip: check\n" + (rf"\begin{{align}} {text} \end{{align}}" if inside else text))
    try:
        outcome = verify(path, time_limit=5).status
    except SymasipError as error:
        outcome = error.status
    assert outcome in (0, 1, 2, 3)


def test_many_claims_are_all_read(paper):
    path = paper("".join(rf"\def\c{{{k}}} CHECK\[ \c \E[X_1] = {k} \rho_1 \]" for k in range(500)))
    claims = read_manuscript(path, load("asip:2"), {}, (), 15).claims
    assert [entry.formula.split()[0] for entry in claims[::100]] == [
        "0\\mathbb{E}[X_{1}]",
        *(f"{k}00\\mathbb{{E}}[X_{{1}}]" for k in range(1, 5)),
    ]


def test_the_example_manuscript():
    result = verify(ROOT / "derivations" / "example-manuscript.tex")
    assert result.status == 0
    assert [claim.label for claim in result.claims[:3]] == ["eq:means", "eq:pgf", "eq:variance"]
    assert "equal rates" in result.claims[-1].diagnosis[0]


def test_the_errata_page_is_that_of_the_files(cli):
    assert (ROOT / "docs" / "errata.md").read_text("utf-8") == runpy.run_path(ROOT / "docs" / "errata.py")["page"]()
    assert list(cli("sources", "--json").json["sources"]) == list(sources().sources)
