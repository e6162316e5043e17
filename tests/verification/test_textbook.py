"""A section on M/M/c as a textbook has it, with the number of servers left open."""

import pytest

from symasip import verify

MODEL = """format = 1
family = "chain"
state = { N = "0..oo" }
rules = [
    { rate = "lambda", then = "N = N + 1" },
    { when = "N > 0", rate = "Min(N, c)*mu", then = "N = N - 1" },
]
"""
PREAMBLE = r"""\documentclass{article}
\newcommand{\E}{\mathbb{E}}
\begin{document}
% symasip: model mmc.toml
% symasip: let a = \lambda/\mu
% symasip: let \rho = \lambda/(c\mu)
% symasip: let p_n = P(N = n)
% symasip: let \Pi_W = P(N \ge c)
% symasip: let L = \E[N]
% symasip: let L_q = \E[\max(N - c, 0)]
% symasip: let W_q = L_q/\lambda
"""
ERLANG = r"\frac{a^c}{c!} \left( (1 - \rho) \sum_{n=0}^{c-1} \frac{a^n}{n!} + \frac{a^c}{c!} \right)^{-1}"
CASES = r"\begin{cases} \frac{a^n}{n!} p_0, & 0 \le n \le c, \\ \frac{a^n}{c!\, c^{%s}} p_0, & n > c \end{cases}"
DISPLAYS = {
    "empty": (r"\lambda p_0 = \mu p_1", "holds"),
    "low": (r"(\lambda + n\mu) p_n = \lambda p_{n-1} + (n+1)\mu p_{n+1}, \quad 1 \le n < c", "holds"),
    "low-too-far": (r"(\lambda + n\mu) p_n = \lambda p_{n-1} + (n+1)\mu p_{n+1}, \quad 1 \le n \le c", "fails"),
    "high": (r"(\lambda + c\mu) p_n = \lambda p_{n-1} + c\mu p_{n+1}, \quad n \ge c", "holds"),
    "head": (r"p_n = \frac{(c\rho)^n}{n!} p_0, \qquad n = 0, 1, \ldots, c", "holds"),
    "tail": (r"p_{c+n} = \rho^n \frac{(c\rho)^c}{c!} p_0, \qquad n = 0, 1, 2, \ldots", "holds"),
    "tail-no-factorial": (r"p_n = \frac{a^n}{c^{n-c+1}} p_0, \qquad n \ge c", "fails"),
    "cases": ("p_n = " + CASES % "n-c", "holds"),
    "cases-exponent": ("p_n = " + CASES % "n-1", "fails"),
    "norm": (r"p_0 = \left( \sum_{n=0}^{c-1} \frac{a^n}{n!} + \frac{a^c}{c!} \frac{1}{1-\rho} \right)^{-1}", "holds"),
    "norm-limit": (r"p_0 = \left( \sum_{n=0}^{c} \frac{a^n}{n!} + \frac{a^c}{c!(1-\rho)} \right)^{-1}", "fails"),
    "erlang": (r"\Pi_W = \frac{p_c}{1 - \rho} = " + ERLANG, "holds"),
    "queue": (r"L_q = \Pi_W \frac{\rho}{1 - \rho} = \frac{a^c \rho}{c! (1-\rho)^2} p_0, \quad \rho < 1", "holds"),
    "wait": (r"W_q = \frac{\Pi_W}{\mu - \lambda}", "fails"),
    "little": (r"L = L_q + a", "holds"),
    "bound": (r"\Pi_W \le \rho", "holds"),
    "undefined": (r"L = \lambda w", "undecided"),
}


def judged(tmp_path, labels, check="", trailing="", assume=""):
    (tmp_path / "mmc.toml").write_text(MODEL + (f"assume = '{assume}'\n" if assume else ""))
    displays = [
        f"% symasip: check {check}\n\\begin{{equation}}\\label{{{label}}}\n"
        f"{DISPLAYS[label][0]}{trailing}.\n\\end{{equation}}\n"
        for label in labels
    ]
    (tmp_path / "paper.tex").write_text(PREAMBLE + "".join(displays) + "\\end{document}\n")
    return {claim.label: claim for claim in verify(tmp_path / "paper.tex").claims}


def test_each_display_gets_its_verdict(tmp_path):
    claims = judged(tmp_path, DISPLAYS, check="for c = 1..4")
    assert {label: claim.verdict for label, claim in claims.items()} == {k: v for k, (_, v) in DISPLAYS.items()}
    assert claims["little"].instances == ("c = 1, 2, 3, 4",)
    assert claims["tail-no-factorial"].counterexample["c"] == 3  # c! = c up to 2
    assert claims["wait"].counterexample["c"] == 2
    assert 'let "w = ..."' in claims["undefined"].reason


@pytest.mark.parametrize(
    "way",
    [
        {"check": r"expect=holds for $1 \le c \le 4$"},
        {"check": r"for c \in \{1, 2, 3, 4\} expect=holds"},
        {"trailing": r", \qquad c = 1, \dots, 4"},
        {"trailing": r" \quad \text{for } c = 1, 2, 3, 4"},
        {"assume": "c <= 4"},
        {"assume": r"c \in \{1, \dots, 4\}"},
    ],
)
def test_the_range_may_be_stated_anywhere(tmp_path, way):
    claims = judged(tmp_path, ["bound"], **way)
    assert (claims["bound"].verdict, claims["bound"].instances) == ("holds", ("c = 1, 2, 3, 4",))


def test_without_a_range_an_inequality_is_left_open(tmp_path):
    claims = judged(tmp_path, ["empty", "bound"])
    assert [claim.verdict for claim in claims.values()] == ["holds", "undecided"]
