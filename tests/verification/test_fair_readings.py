"""No verdict rests on a reading, or on a range, that the author may not have meant."""

import pytest

from symasip import Asip, Chain, Queue, SymasipError, verify


def line(up, down, span="0..oo", below=True):
    rules = [{"when": below, "rate": up, "then": "N = N + 1"}, {"when": "N > 0", "rate": down, "then": "N = N - 1"}]
    return Chain({"N": span}, rules)


GEOMETRIC = Asip(1, [1])  # G(z) = 1/(2 - z), and T is exponential with mean 1
EQUAL = Asip("lambda", "mu", "n")  # E(L) = n lambda/mu
HALF = line(1, 2)  # P(N = n) = 2^(-n - 1)
TWO = line("lambda", "Min(N, 2)*mu")
ROOM = line("rho", 1, "0..K", "N < K")
SINGLE = Queue("lambda", "mu")
CASES = (
    r"p_n = \begin{cases} \frac{a^n}{n!} p_0, & n = 0, \dots, LAST, \\ \rho p_{n-1}, & n = c+1, c+2, \dots \end{cases}"
)
SERVERS = """family = "chain"
state = { N = "0..oo" }
rules = [{ rate = "lambda", then = "N = N + 1" }, { when = "N > 0", rate = "Min(N, c)*mu", then = "N = N - 1" }]
"""


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (HALF, r"P(N = m) P(N = n) \le 1/16 \quad m, n = 1, 2, 3"),
        (GEOMETRIC, r"E(e^{-sT}) E(e^{-uT}) < 1/4 \quad s, u > 1"),
        ("asip:1", r"E(X_1) < 1/\mu_1 \quad \forall \lambda, \mu_1 < 1"),
        ("asip:2", "diff(E(L), mu_1) = -lambda/mu_1^2 if mu_2 = mu_1"),
        ("asip:2", "diff(E(L), mu_1) = diff(E(L), mu_2) if mu_1 = mu_2"),
        (ROOM, "P(K - N = n)*rho^n = P(N = K) for K = 1..2"),
        (GEOMETRIC, r"E[z^{X_1}] = \frac{1}{2 - z}, \quad |z| \le 1"),
        (GEOMETRIC, "G(z) = 1/(2 - z) for -1 < z < 1"),
        (Queue(1, 2), "P(W >= t) = exp(-t)/2 for t > 0"),
        (Queue(1, 2), "P(T >= t) = exp(-t) for t >= 0"),
        (Queue(1, 2), r"P(T > t) = \begin{cases} 1 & t < 0 \\ e^{-t} & t \ge 0 \end{cases}"),
        (line(1, 1, "0..2", "N < 2"), r"P(N = n) = \begin{cases} 1/3 & n \le 2 \\ 0 & n > 2 \end{cases}"),
        (SINGLE, r"\mu(n + 1) P(N = 1) = \lambda(n + 1) P(N = 0)"),
    ],
)
def test_what_is_true_as_meant_holds(model, claim):
    assert verify(model, claim).verdict == "holds"


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (HALF, r"P(N > x) = 2^{-x-1} \quad x \in [0, 5]"),
        (HALF, "P(N > a) = 2^(-a - 1) for 0.5 < a < 3"),
        (HALF, "P(N = n) = 2^(-n - 1) for n + 2 > 0"),
        (HALF, "P(N = n) = 2^(-n - 1) for n >= -m, m = 1..2"),
        (ROOM, "P(N = n + 1) = rho*P(N = n) for n = 0..5, K = 1..6"),
        (EQUAL, "E(L) = n*lambda/mu + floor(n/8)*floor((n - 8)/15)"),
        (GEOMETRIC, "G(z) = 1/(2 - Abs(z)) for Abs(z) <= 1"),
        (GEOMETRIC, "G(z) = 1/(2 - sqrt(z^2)) for Abs(z) <= 1"),
        (GEOMETRIC, "G(z) = 1/(3 - z) for Abs(z) <= 1"),
        (GEOMETRIC, "P(T > t) <= exp(-a*t) for a > 0"),
        (SINGLE, r"E(N) = \frac{r}{1 + r}, \quad r = \lambda/\mu < 1"),
        (TWO, "E(Min(N, c)) = lambda/mu for c >= 1"),
        (Queue("1/100", "Deterministic(50)"), "P(T > t) = 1"),
        (Queue(1, 2), "P(W >= t) = exp(-t)/2 for t >= 0"),
        (line(1, 1, "0..2", "N < 2"), r"P(N = n) = \begin{cases} 1/3 & n \le 2 \\ 1 & n > 2 \end{cases}"),
        (ROOM, r"P(N = n) = \begin{cases} \rho^n P(N = 0) & n \le K + 1 \\ 0 & \text{otherwise} \end{cases}"),
    ],
)
def test_what_is_false_as_meant_fails(model, claim):
    assert verify(model, claim).verdict == "fails"


@pytest.mark.parametrize(
    ("model", "claim", "words"),
    [
        (SINGLE, r"\lambda P(N = n) = \mu(n + 1) P(N = n + 1)", "mu(...) is read as a product"),
        (GEOMETRIC, r"F(t) = 1 - e^{-t}", "read as the LST"),
        (GEOMETRIC, r"P(T > t) P(X_1 = n) < 1/10 \quad \forall t, n \ge 1", "write it for t too"),
        ("asip:2", r"E(L) < 2\lambda \quad \mu_k > 1, k = 1, 2", "one k at a time"),
        (GEOMETRIC, r"P(T > t) \le e^{-\theta t} \quad \text{where } \theta > 0", 'let "theta = ..."'),
        (SINGLE, "P(N = 0) = 1 - rho for 0 <= rho < 1", 'let "rho = ..."'),
        (TWO, "E(Min(N, c)) = lambda/mu", 'let "c = ..."'),
        (TWO, "2*mu*P(N = n + 1) = lambda*P(N = n) for n >= c", 'let "c = ..."'),
        (SINGLE, "E(Min(N, s)) = lambda/mu", 'let "s = ..."'),
        (SINGLE, "E(rho^N) = 1/(1 + rho)", 'let "rho = ..."'),
        (SINGLE, r"P(N = 0) = 1 - \lambda^{e}/\mu", "read as a power"),
        (Queue(1, 2), "P(T = t) = exp(-t)", "density"),
        (SINGLE, "E(N) = lambda/(mu - lambda) for lambda <= mu", "goes beyond"),
        (GEOMETRIC, "E(exp(s*T)) = 1/(1 - s) for s > 0", "goes beyond"),
        (GEOMETRIC, "G(1 - z) = 1/(1 + z) for Abs(z) <= 1", "range includes"),
        (line(1, 2, "0..K", "N < K"), "Indicator(P(N = K) < 10^(-200)) = 0", "says little"),
        (HALF, r"P(N = n) = \begin{cases} 2^{-n-1} & n \ge 0 \\ 1 & n = 2 \end{cases}", "two of the cases apply"),
    ],
)
def test_what_turns_on_a_guess_is_undecided(model, claim, words):
    (verdict,) = verify(model, claim).claims
    assert verdict.verdict == "undecided"
    assert words in verdict.reason


@pytest.mark.parametrize(
    ("let", "claim"),
    [
        (["L(lambda) = E(N)"], "L(2*lambda) = L(lambda)"),
        (["rho = lambda/mu", "L(rho) = E(N)"], "L(1/2) = 1"),
        (["rho = lambda/mu", "r(mu) = rho"], "r(1) = lambda"),
    ],
)
def test_an_argument_of_notation_does_not_pretend_to_change_the_model(let, claim):
    with pytest.raises(SymasipError, match="cannot change"):
        verify(SINGLE, claim, let=let)
    assert verify(SINGLE, "L(lambda) = lambda/(mu - lambda)", let="L(lambda) = E(N)").verdict == "holds"
    assert verify(SINGLE, "f(1) = E(exp(-T))", let="f(mu) = E(exp(-mu*T))").verdict == "holds"


def test_points_at_which_a_side_does_not_exist_are_owned_up_to():
    assert "a side has no real value" in str(verify("asip:1", "log((lambda - 2)^2) = 2*log(lambda - 2)"))


def test_a_case_that_cannot_be_judged_is_noted():
    claim = r"P(T > t) = \begin{cases} 1 & t < 0 \\ e^{-t} & t \ge 0 \end{cases}"
    assert "one of the cases is not judged" in str(verify(Queue(1, 2), claim))
    assert verify(Queue(1, 2), claim.replace("1 &", "0 &")).verdict == "fails"


def test_a_narrower_range_than_the_stated_one_is_noted():
    (verdict,) = verify("asip:1", "mu_1*E(X_1) <= 1 for lambda = 1..3", values={"lambda": 1}).claims
    assert "only at the value that is set, lambda = 1" in str(verdict)
    assert "only at its whole values" in str(verify(HALF, "P(N > t) = 2^(-t - 1) for t > 0"))


@pytest.mark.parametrize(
    ("before", "display", "after", "expected"),
    [
        ("", r"p_0^{-1} = \sum_{n=0}^{c-1} \frac{a^n}{n!} + \frac{a^c}{c!(1-\rho)}.", "", "holds"),
        ("", r"p_0^{-1} = \sum_{n=0}^{c} \frac{a^n}{n!} + \frac{a^c}{c!(1-\rho)}.", "", "fails"),
        ("", r"p_n = \begin{cases} \frac{a^n}{n!} p_0 & n \le c \\ \rho^{n-c} p_c & n \ge c \end{cases}", "", "holds"),
        ("", CASES.replace("LAST", "c"), "", "holds"),
        ("", CASES.replace("LAST", "c+1"), "", "fails"),
        ("", r"E[z^N] = \sum_{n=0}^{c-1} p_n z^n + \frac{p_c z^c}{1 - \rho z}, \quad |z| \le 1", "", "holds"),
        ("", r"p_n = \frac{a^n}{n!} p_0", r"for $n \le c$.", "undecided"),
        (r"Hence. For \(n \le c\),", r"p_n = \frac{a^n}{n!} p_0.", "", "undecided"),
        (r"For $n \le c$, by Eq. (3) and Lemma 2.1,", r"p_n = \frac{a^n}{n!} p_0.", "", "undecided"),
        (r"Let $n \le c$. Then", r"p_n = \frac{a^n}{n!} p_0.", "", "undecided"),
        (r"For $n \le c$ we have \[ x = y \] and", r"p_n = \frac{a^n}{n!} p_0.", "", "undecided"),
        ("", r"p_n = \frac{a^n}{n!} p_0.", r"Here $n \le c$.", "undecided"),
        ("", r"p_n = \frac{a^n}{n!} p_0", r"for $n \in [0, c)$.", "undecided"),
        (r"Let $n \le c$. For all $n$,", r"p_n = \frac{a^n}{n!} p_0.", r"Now $n \le c$.", "fails"),
        (r"If $\rho < 1$ and $t > 0$ then", r"p_n = \frac{a^n}{(n+1)!} p_0", r"for $n \le c$.", "fails"),
        ("", r"E[\min(N, c)] = c\rho \quad \text{where } \rho = \frac{\lambda}{c\mu}", "", "holds"),
        ("", r"E[\min(N, c)] = \rho \quad \text{where } \rho = \frac{\lambda}{\mu}", "", "undecided"),
        ("% symasip: set c=1\n", r"p_0 = 1 - \rho", "", "fails"),
    ],
)
def test_a_manuscript_on_several_servers(tmp_path, before, display, after, expected):
    (tmp_path / "servers.toml").write_text(SERVERS)
    lets = (r"a = \lambda/\mu", r"\rho = a/c", "p_n = P(N = n)")
    head = "% symasip: model servers.toml\n" + "".join(f"% symasip: let {let}\n" for let in lets)
    text = f"{head}{before}\n% symasip: check for c = 1..4\n\\[ {display} \\]\n{after}\n"
    (tmp_path / "paper.tex").write_text(text)
    assert verify(tmp_path / "paper.tex").verdict == expected


def test_a_sum_over_the_first_occupied_site_ends_at_the_last_site():
    assert verify("asip:3", "sum(P(I == k), k, 1, n) + P(L == 0) = 1").verdict == "holds"
    assert verify("asip:3", "sum(P(X_1 == k), k, 0, n) = P(X_1 <= 3)").verdict == "fails"
