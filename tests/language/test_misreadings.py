"""A formula is read as its author means it, or refused, or the guess is named."""

import pytest

from symasip import Asip, Chain, Queue, SymasipError, derive, verify
from symasip.language.guesses import guesses
from symasip.language.parsing.claims import parse_claim
from symasip.models.setting import Setting

SINGLE = Setting.of(Queue("lambda", "mu"), let=["rho = lambda/mu", "p_n = P(N == n)", "g = E(z^N)"])
TANDEM = Chain(
    {"X": "0..oo", "Y": "0..oo"},
    [
        {"rate": "a", "then": "X = X + 1"},
        {"when": "X > 0", "rate": "b", "then": "X = X - 1, Y = Y + 1"},
        {"when": "Y > 0", "rate": "d", "then": "Y = Y - 1"},
    ],
)


def read(text, setting=SINGLE):
    return setting.read(text).formulas[0]


@pytest.mark.parametrize(
    ("spelling", "simple"),
    [
        (r"2e-1 + 2e-05*mu", "1/5 + mu/50000"),
        (r"1e-3 \lambda + 1.5e-3", "lambda/1000 + 3/2000"),
        (r"P(T < 5e-7) \rho", "P(T < 5/10^7)*rho"),
        (r"\Pi_{k=1}^3 (k + \mu) + \Sigma^{n}_{k=0} p_k", "(1 + mu)*(2 + mu)*(3 + mu) + sum(P(N == k), k, 0, n)"),
        (r"(1 - \rho)^+ \mu", "Max(1 - rho, 0)*mu"),
        (r"\frac{n2^n}{2}", "n*2^n/2"),
        (r"\mu(n + 1) + p_0 (\rho)^n + \mu (n)!", "mu*(n + 1) + p_0*rho^n + mu*n!"),
        (r"E[N]^2 - E[N^2] + \mathbb{E} N^3 + \E{N}^4", "(E(N))^2 - E(N*N) + E(N^3) + (E(N))^4"),
        (r"\sum_{k=0}^1 p_k + \sum_{k=2}^3 p_k + \mu", "p_0 + p_1 + p_2 + p_3 + mu"),
        (r"\prod_{k=1}^2 \lambda/(k\mu) \cdot \sum_{j=1}^2 j", "3*rho^2/2"),
        (r"{\lambda \over \mu}^2 + {(1 - \rho)}^2 + \rho^{(n + 1)}", "rho^2 + (1 - rho)^2 + rho^(n + 1)"),
        (r"1 + \rho + \dots + \rho^3 + \rho^4", "sum(rho^k, k, 0, 4)"),
        (r"\int_0^1 x \text{ d}x + E[\mathbf{1}_{N > 0} 1_{N < 2}]", "integrate(x, x, 0, 1) + E(I(N > 0)*I(N < 2))"),
        (r"\int_0^1 e^-x \, dx", "integrate(exp(-x), x, 0, 1)"),
    ],
)
def test_what_is_certain_is_read(spelling, simple):
    assert read(spelling) == read(simple) != 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r"\frac{2e-1}{e}", r"write 2\*e - 1"),
        ("(3e+1)/e", "two ways"),
        (r"\rho + 3e-8", "two ways"),
        (r"\max_k p_k", "extremum"),
        (r"\min_{1 \le k \le 2} p_k", "extremum"),
        (r"\Sigma_k p_k", "both limits"),
        (r"\Lambda_{k=1}^n k", "no known operator"),
        (r"\mathbb{E}_0[N]", "subscript on E"),
        (r"p_{0j}", "one index"),
        (r"p_N", "random variable"),
        (r"q_{i+1,j}", "not defined"),
        (r"\lambda(n) p_n", "function or a product"),
        (r"p_n(t)", "function or a product"),
        ("g(1)", "function or a product"),
        ("x[k]", "function or a product"),
        (r"E[\mu]", "mean time is 1/mu"),
        (r"P(\mu > t)", "constant parameter"),
        (r"E[\rho^2]", "constant parameter"),
        ("E(W_q)", "no random variable W_q"),
        (r"Var(\tau)", "no random variable tau"),
        (r"\mathbb{E}[N - 1]^+", "inside the mean"),
        ("E(N - E(N))^2", "inside the mean"),
        (r"\mathbb{E}{N}^2", "inside the mean"),
        (r"\log{x}^2", "inside log"),
        (r"\prod_{k=1}^2 (1 + k) / \lambda", "belongs to the product"),
        (r"\prod_{k=1}^n \frac{\lambda}{\mu} p_0", "belongs to the product"),
        (r"\sum_{k=0}^n k + \rho^k", "reaches this term"),
        (r"\lim_{t \to \infty} 1 - e^{-t}", "reaches this term"),
        (r"1/\sum_{k=0}^2 \rho^k \cdot \mu", "denominator"),
        (r"\sum_{n \ge k} \rho^k", "which name is the index"),
        (r"\sum_{k=1}^n-1 k", "where this limit ends"),
        (r"\lim_{x \uparrow 0} |x|/x", "from below"),
        (r"\lim_{x \to 1^-} |x - 1|/(x - 1)", "from below"),
        (r"\int_0^\infty x \, dF(x)", "differential"),
        (r"\left. z^2 \right|_{z=0}^{1}", "difference"),
        (r"\left. z^2 \right|_0 x^1", "expected a bracket"),
        (r"e^-\lambda t", "exponent ends"),
        ("e^2t", "exponent ends"),
        ("√2x", "root ends"),
        (r"E[N^{[2]}]", "label"),
        (r"p_j^{(n+1)}", "label"),
        ("f^2(x)", "after its argument"),
        (r"[z^n] G(z)", "coefficient"),
        (r"{\lambda t}^n", "print nothing"),
        (r"1/{x + 1}", "print nothing"),
        (r"1 + \rho^2 + \dots + \rho^6", "step by one"),
        (r"\rho + \dots + \rho^5 + \rho^7", "step by one"),
        (r"1 - \rho + \rho^2 - \dots + \rho^4", "signs"),
        (r"\rho (1 - \rho) \; (3)", "number of the equation"),
        ("Max(1,000)", "without commas"),
        (r"0{,}5", "without commas"),
        (r"5 \text{ s}", "the word 's'"),
        (r"\phi - \varphi", "two forms"),
        (r"x \mathbf{x}", "two forms"),
        (r"\rho \mathbf{e}", "vector"),
    ],
)
def test_what_has_two_readings_is_refused(text, words):
    with pytest.raises(SymasipError, match=words):
        read(text)


def test_a_mean_of_a_rate_is_refused_with_a_value_too_and_a_constant_time_has_one():
    with pytest.raises(SymasipError, match="constant parameter"):
        verify(Queue("lambda", "S"), r"P(N > 0) = \lambda E[S]", values={"S": 2})
    waiting = r"E[W] = \frac{\lambda E[S^2]}{2(1 - \lambda E[S])}"
    assert verify(Queue("lambda", "Deterministic(S)"), waiting, values={"S": 2}).verdict == "holds"
    assert derive("asip:1", "E(z^S_0)", let="S_k = sum(X_j, j, 1, k)").expr == 1


@pytest.mark.parametrize("head", ["p_{i,j}", "p_{ij}", "p_i_j"])
def test_notation_with_two_indices(head):
    setting = Setting.of(TANDEM, let=[f"{head} = P(X == i and Y == j)", "p_{0,0} = 7"])
    for text, first, second in [("p_{i+1,j}", "i + 1", "j"), ("p_{0j}", 0, "j"), ("p_{j0}", "j", 0), ("p_{01}", 0, 1)]:
        assert read(text, setting) == read(f"P(X == {first} and Y == {second})", setting)
    assert read(r"\sum_{j=0}^1 p_{0j}", setting) == read("7 + p_{0,1}", setting)
    for text in ("p_{i+1j}", "p_{i}", "p_{1,2,3}"):
        with pytest.raises(SymasipError, match="fits no definition"):
            read(text, setting)


def test_two_indices_in_a_claim():
    let = "p_{i,j} = P(X == i and Y == j)"
    assert verify(TANDEM, "b p_{i+1,j} = a p_{ij}", let=let).verdict == "holds"
    assert verify(TANDEM, "d p_{1j} = a p_{0j}", let=let).verdict == "fails"


def test_parameters_with_two_digits():
    setting = Setting.of(Asip("q_01", ["q_1", "q_21", "q_22"]))
    assert len(setting.model.parameters) == 4
    assert read(r"\sum_{j=1}^2 q_{2j} + \sum_{j=1}^1 q_{0j}", setting) == read("q_21 + q_22 + q_01", setting)


def test_marks_between_two_relations_do_not_multiply():
    assert verify("asip:1", r"P(X_1 \ge j) = (\lambda/(\lambda + \mu_1))^j & j \ge 1").verdict == "holds"
    with pytest.raises(SymasipError, match="second claim"):
        verify("asip:1", r"E[T] = 1/\mu_1 \cdot x \\ y = 1")
    with pytest.raises(SymasipError, match="factorial"):
        verify("asip:1", r"n!=\prod_{k=1}^n k")


def test_a_factorial_before_an_equals_sign_in_a_manuscript(tmp_path):
    path = tmp_path / "paper.tex"
    path.write_text("% symasip: model asip:1\n% symasip: check\n\\[ 3!=6 \\]\n% symasip: check\n\\[ 3!=7 \\]\n")
    assert [claim.verdict for claim in verify(path).claims] == ["holds", "fails"]


def in_a_manuscript(folder, display):
    (folder / "model.toml").write_text('family = "queue"\narrivals = 1\nservice = 3\n')
    comments = ("model model.toml", "let p_n = P(N == n)", "check")
    (folder / "paper.tex").write_text("".join(f"% symasip: {comment}\n" for comment in comments) + display)
    return verify(folder / "paper.tex").claims


@pytest.mark.parametrize(
    ("display", "expected"),
    [
        (r"\[ \begin{cases} 3 p_n = p_{n-1} & n \ge 1 \\ p_0 = 2/3 \end{cases} \]", "holds holds"),
        (r"\begin{align} n \ge 1: \quad & 3 p_n = p_{n-1} \\ n = 0: \quad & p_n = 1/2 \end{align}", "holds fails"),
        (r"\[ \forall n > 0, \quad 3 p_n = p_{n-1}, \quad 9 p_{n+1} = p_{n-1} \]", "holds holds"),
    ],
)
def test_a_range_beside_a_claim_is_no_factor_and_no_claim(tmp_path, display, expected):
    assert " ".join(claim.verdict for claim in in_a_manuscript(tmp_path, display)) == expected


@pytest.mark.parametrize(
    ("display", "expected"),
    [
        (r"\[ p_n = 2/9 \tag{$n = 1$} \]", "undecided"),
        (r"\[ p_n = 1/9 \tag{$n = 1$} \]", "fails"),
        (r"\[ p_n = 1/9 \tag{for odd $n > 0$} \]", "undecided"),
        (r"\[ \begin{aligned} p_n &< 1/2 \\ 9 p_{n+1} &= p_{n-1} \end{aligned} \quad n \ge 1 \]", "undecided"),
        (r"\[ \begin{aligned} p_n &< 1/5 \\ 9 p_{n+1} &= p_{n-1} \end{aligned} \quad n \ge 1 \]", "fails"),
        (r"\begin{align} p_0 &= 2/3 - p_1 + p_1 \\ p_1 \\ &= 2/9 \end{align}", "undecided"),
    ],
)
def test_a_display_fails_only_however_it_is_meant(tmp_path, display, expected):
    assert in_a_manuscript(tmp_path, display)[0].verdict == expected


def guessed(claim):
    chain, conditions = parse_claim(claim, SINGLE.scope.vocabulary())
    return "; ".join(guesses([chain, *conditions], SINGLE.scope))


@pytest.mark.parametrize(
    ("claim", "words"),
    [
        (r"\lambda p_n = \mu(n + 1) p_{n+1}", "read as a product"),
        (r"g(1 - z) = 1", "read as a product"),
        (r"\mathbb{E}[N - 1]^2 = 1", "power of the mean"),
        (r"p_n = p_0 \prod_{k=1}^n \lambda/\mu", "divisor"),
        (r"\frac{d}{dz} G(z) \, z = 1", "all the factors"),
        (r"\frac{d}{dz} G(1) = E[N]", "free of z"),
        (r"\sum_{z=0}^1 g = 1", "does not reach"),
        (r"E[N^q] = \lambda E[W^q]", "label"),
        (r"p_b = \rho", "label"),
        (r"\lambda^+ = \mu", "positive part"),
        (r"F(t) = 1 - e^{-\mu t}", "LST"),
        (r"\pi = 1 - \rho", "3.14"),
        (r"|E[e^{itT}]| \le 1", "imaginary"),
        (r"p_n = \rho^n p_0 \; n \ge 0", "starts a condition"),
        (r"p_n \overset{n = 0}{=} 1 - \rho", "left out"),
        (r"E[N] = \rho \Big/ 1 - \rho", "large slash"),
        (r"\ln(1 - \rho)^2 = 2 \ln p_0", "second bracket"),
        (r"P(T > t) = \exp(\lambda - \mu) t", "ending with its bracket"),
        (r"E N \wedge 1 = \rho", "outside the mean"),
        (r"P(N \in \mathbb{N}) = 1", "starting at 1"),
        (r"P(N \ge [5/2]) = \rho^2", "whole part"),
        (r"P(W > t / W > 0) = 1", "slash in an event"),
        (r"E[N] = \rho \; E[T] = 1", "put a comma"),
        (r"1 + \dots + (2n - 1) = n^2", "steps of one"),
    ],
)
def test_a_guess_is_named(claim, words):
    assert words in guessed(claim)


@pytest.mark.parametrize(
    "claim",
    [
        r"G(z) = e^{\lambda(z - 1)} \mu(1 - \rho)",
        r"\mathbb{E}[N^2] - \mathbb{E}[N]^2 = \mu \cdot (n + 1)",
        r"p_x = \rho^x (1 - \rho) \overset{(a)}{=} \sqrt{\pi}",
        r"E[T^a] \ge 0, \quad a > 0",
        r"\frac{d}{dz} z G(z) = \prod_{k=1}^n \lambda/k",
        r"1 + 2 + \dots + 2n = n(2n + 1)",
    ],
)
def test_no_guess_where_the_reading_is_certain(claim):
    assert not guessed(claim)
