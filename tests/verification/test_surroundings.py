"""The text around a display keeps a true one from failing, and lets a false one fail."""

import pytest

from symasip import Chain, SymasipError, verify

SERVERS = """family = "chain"
state = { N = "0..oo" }
rules = [{ rate = "lambda", then = "N = N + 1" }, { when = "N > 0", rate = "Min(N, c)*mu", then = "N = N - 1" }]
"""
ONE = "% symasip: model servers.toml\n% symasip: set c=1\n% symasip: let p_n = P(N = n)\n"
THREE = ONE.replace("c=1", "c=3")
TWO_SITES = "% symasip: model asip:2\n"
BUSY = r"\[ P(N > 0, N = n) = p_n \]"  # false only at n = 0
FREE = r"\[ \lambda p_n = (n+1) \mu p_{n+1} \]"  # true for n < c
FULL = r"\[ \lambda p_n = c \mu p_{n+1} \]"  # true for n >= c - 1
WRONG = r"\[ p_n = (\lambda/\mu)^{2n} p_0 \]"  # true only at n = 0
TWICE = r"\[ E[L] = 2 \lambda/\mu_1 \]"  # true at equal rates


def align(*rows):
    return r"\begin{align}" + r" \\ ".join(rows) + r"\end{align}"


def claims(tmp_path, text):
    (tmp_path / "servers.toml").write_text(SERVERS)
    (tmp_path / "paper.tex").write_text(text.replace("@", "\n% symasip: check\n"))
    return verify(tmp_path / "paper.tex").claims


@pytest.mark.parametrize(
    "text",
    [
        ONE + rf"@{BUSY} for positive $n$.",
        ONE + rf"@{BUSY} for \ensuremath{{n \ge 1}}.",
        ONE + rf"@{BUSY} for \begin{{math}}n \ge 1\end{{math}}.",
        ONE + rf"@{BUSY} for $n$ $\geq$ 1.",
        ONE + r"@\[ P(N > 0, N = n) = p_n. \] This holds for nonzero $n$.",
        ONE + rf"Fix $n \ge 1$. We have @{BUSY}",
        ONE + "@" + align(r"\lambda p_{n-1} &= \mu p_n, \quad n \ge 1,", "P(N > 0, N = n) &= p_n"),
        THREE + rf"For $n$ below $c$, @{FREE}",
        THREE + rf"When all servers are busy, @{FULL}",
        TWO_SITES + rf"Now let $\mu_2 = \mu_1$. We get @{TWICE}",
        TWO_SITES + rf"\paragraph{{Case $\mu_2 = \mu_1$.}} The mean of $L$ is @{TWICE}",
        TWO_SITES + rf"If the gates are identical, @{TWICE}",
    ],
)
def test_a_display_does_not_fail_outside_the_range_that_its_text_gives(tmp_path, text):
    verdict = claims(tmp_path, text)[-1]
    assert verdict.verdict == "undecided"
    assert "the text beside it" in verdict.reason


@pytest.mark.parametrize(
    "text",
    [
        ONE + rf"In an empty system too, @{BUSY}",
        ONE + rf"For all $n$, @{BUSY}",
        ONE + rf"With $n$ customers, @{BUSY} for $n \ge 0$.",
        ONE + rf"For $n \ge 1$ we have \[ x = y. \] Also @{BUSY}",
        ONE + rf"@{WRONG} for positive $n$.",
        ONE + rf"If the queue is stable, @{WRONG}",
        ONE + "@" + align(r"p_n &= 2 p_{n+1}", r"\lambda p_n &= \mu p_{n+1}, \quad \text{for } n \ge 0"),
        ONE + "@" + align(r"E[N] &= \lambda/\mu \tag{since $\lambda < \mu$}"),
        ONE + r"@\[ p_1 = \frac{\lambda}{\mu} \; p_0 = \frac{\lambda}{\mu} \]",
        THREE + rf"With $c$ servers, the chance of $n$ customers obeys @{FREE}",
        ONE + rf"If $\lambda > \mu$ there is no steady state. Otherwise @{WRONG}",
        TWO_SITES + rf"By the same argument, @{TWICE}",
        TWO_SITES + rf"The mean load is equal to @{TWICE}",
        TWO_SITES + r"For $k = 1, \dots, n$, @\[ E[X_k] = \lambda/\mu_1 \]",
    ],
)
def test_a_false_display_fails_beside_text_that_does_not_excuse_it(tmp_path, text):
    assert claims(tmp_path, text)[0].verdict == "fails"


@pytest.mark.parametrize("span", [r"(n \ge 1)", r"\text{where } n \ge 1", r"n \in \{1, 2, \ldots\}"])
@pytest.mark.parametrize("row", [r"\sum_{n=1}^\infty p_n &= 1", "p_n &= p_0"])
def test_the_range_of_an_earlier_row_does_not_shield_a_false_one(tmp_path, span, row):
    _, second = claims(tmp_path, ONE + "@" + align(rf"\lambda p_{{n-1}} &= \mu p_n, \quad {span}", row))
    assert second.verdict == "fails"


@pytest.mark.parametrize("unclosed", [r"\begin{equation} 1 = 1", r"\[ 1 = 1", "$$ 1 = 1"])
def test_an_unclosed_display_costs_no_other_its_verdict(tmp_path, unclosed):
    first, second = claims(tmp_path, f"{TWO_SITES}@{unclosed}\n\nMore text.@$$ 1 = 2 $$")
    assert "never closed" in first.reason
    assert second.verdict == "fails"


@pytest.mark.parametrize(
    ("model", "claim", "note"),
    [
        ("asip:3", "E(X_k) = lambda/mu_k for k = 0..n", "not judged at k = 0"),
        ("asip:n", "E(X_k) = lambda/mu_k for k = 0..n", "not judged at k = 0"),
        ("asip:n", "E(X_k) = lambda/mu_k for k = 1..n+1", "not judged at k = 2"),
        ("asip:n", "E(X_k) = lambda/mu_k for k = 1..n", ""),
        ("asip:1", "1/(a - 1)^2 > 0 for a > 0", "not judged where a - 1 = 0"),
        ("asip:1", "(a^2 - 1)/(a - 1) = a + 1 for a > 0", "not judged where a - 1 = 0"),
        ("asip:1", "1/(a - 1)^2 > 0 for a > 1", ""),
    ],
)
def test_a_stated_value_at_which_a_claim_says_nothing_is_noted(model, claim, note):
    (verdict,) = verify(model, claim).claims
    assert verdict.verdict == "holds"
    assert note in str(verdict) if note else "not judged" not in str(verdict)


@pytest.mark.parametrize("claim", ["sum(P(N = 0), K, 1, 2) = 2*P(N = 0)", "sum(K*P(N = 0), K, 1, 2) = 3*P(N = 0)"])
def test_a_sum_does_not_pretend_to_vary_the_model(claim):
    rules = [{"when": "N < K", "rate": 1, "then": "N = N + 1"}, {"when": "N > 0", "rate": 2, "then": "N = N - 1"}]
    with pytest.raises(SymasipError, match="cannot vary"):
        verify(Chain({"N": "0..K"}, rules), claim)
