"""A verdict is about the range that the claim states, and about whole values where only those exist."""

import pytest

from symasip import Asip, Chain, Queue, SymasipError, verify
from symasip.models.whole import whole_parameters


def line(up, down, span="0..oo", below=True, **keys):
    rules = [{"when": below, "rate": up, "then": "N = N + 1"}, {"when": "N > 0", "rate": down, "then": "N = N - 1"}]
    return Chain({"N": span}, rules, **keys)


GEOMETRIC = Asip(1, [1])  # G(z) = 1/(2 - z), and T is exponential with mean 1
EQUAL = Asip("lambda", "mu", "n")  # E(L) = n lambda/mu
HALF = line(1, 2)  # P(N = n) = 2^(-n - 1)
SERVERS = line("lambda", "Min(N, c)*mu")
ROOM = line("rho", 1, "0..K", "N < K")
THREE = line("rho", 1, "0..3", "N < 3")
SINGLE = Queue("lambda", "mu")


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (SERVERS, "c"),
        (ROOM, "K"),
        (line("a*Max(1 - N/M, 0)", "Min(b*N, d)"), "M"),
        (line("a + N", "b", below="N < q*K"), ""),
        (Chain({"N": "0..oo"}, [{"rate": "a", "then": "N = floor(p*N) + b"}], start={"N": "i"}), "b i"),
        (Asip("a", ["Erlang(m, b)", "d"], capacities=["C", 2]), "C m"),
    ],
)
def test_which_parameters_are_whole(model, names):
    assert sorted(whole_parameters(model)) == names.split()


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (GEOMETRIC, "G(z) <= 1 for 1.1 < z < 1.5"),
        (GEOMETRIC, r"G(z) \le 1 \quad \forall z \in \{1/2, 3/2\}"),
        (GEOMETRIC, "G(z) <= 1 for z >= 1"),
        (GEOMETRIC, "G(z) >= 1/2 for z <= 0"),
        (GEOMETRIC, "E(exp(-s*T)) <= 1 for s < 0"),
        (GEOMETRIC, "P(T > t) = exp(-t) for t > -1"),
        (GEOMETRIC, "x*E(X_1) > 0 for x >= 0"),
        ("asip:1", "mu_1*E(X_1) < 1000.5 for 1000 < lambda < 1001"),
        ("asip:1", r"mu_1*E(X_1) < 2.5 for lambda \in \{1, 2, 3\}"),
        (HALF, "P(N = n) = 2^(-n - 1) for n = -1..3"),
        (HALF, "n*P(N = 0) > 0 for n = 0..3"),
        (HALF, r"P(N > x) = 2^(-x - 1) for x \in \mathbb{R}_+"),
        (HALF, "sum(1/j, j, 1, m) < 5"),
        (THREE, "P(N = n + 1) = rho*P(N = n) for n <= 3"),
        (ROOM, "P(N = n) = 1 for n > K"),
        (SINGLE, "(x + 1)^2 = x^2 + 1"),
        (SINGLE, "E(N) = lambda/mu = rho"),
    ],
)
def test_what_is_false_in_the_stated_range_fails(model, claim):
    assert verify(model, claim).verdict == "fails"


@pytest.mark.parametrize(
    ("model", "claim", "name", "first"),
    [
        (EQUAL, "E(L) <= 7 if lambda = mu", "n", 8),
        (EQUAL, "E(L) = Min(n/10, 4)*10*lambda/mu", "n", 41),
        (EQUAL, "E(L) = n*lambda/mu + floor(sqrt(n)/5)", "n", 25),
        (EQUAL, "E(L) = n*lambda/mu + binomial(n, 22)", "n", 22),
        (EQUAL, "E(L) = n*lambda/mu + prod(n - j, j, 1, 18)", "n", 19),
        (Asip("lambda", "mu*(1 + floor(k/25))", "n"), "E(X_n) = lambda/mu", "n", 25),
        (Asip("lambda", [*["mu"] * 6, "mu/2", "mu"]), "E(X_k) <= lambda/mu", "k", 7),
        (line(1, 1, "0..K", "N < K and N < 20"), "P(N = K) = P(N = 0)", "K", 21),
    ],
)
def test_a_late_counterexample_is_found(model, claim, name, first):
    assert verify(model, claim).counterexample[name] == first


@pytest.mark.parametrize(
    ("model", "claim", "instances"),
    [
        (GEOMETRIC, r"G(z) = 1/(2 - z) \quad \forall z \in \{1/2, 3/2\}", ("z = 1/2, 3/2",)),
        (EQUAL, "E(L) <= 7 if lambda = mu, n <= 7", ("n = 1, 2, 3, 4, 5, 6, 7",)),
        (line(3, "2*Min(N, c)"), "E(Min(N, c)) = 3/2 for c = 1..3", ("c = 2, 3",)),
        (ROOM, "P(N = K) = rho^K*P(N = 0) for K = 1..3", ("K = 1, 2, 3",)),
        (THREE, "P(N = n + 1) = rho*P(N = n)", ("n = 0, 1, 2",)),
        (THREE, "P(N = n) = rho*P(N = n - 1)", ("n = 1, 2, 3",)),
        (THREE, "P(N = n) > 0", ("n = 0, 1, 2, 3",)),
    ],
)
def test_a_finite_range_is_exhausted(model, claim, instances):
    (verdict,) = verify(model, claim).claims
    assert (verdict.verdict, verdict.instances) == ("holds", instances)


@pytest.mark.parametrize(
    ("model", "claim", "words"),
    [
        (GEOMETRIC, "G(z) >= 1 for 1.1 < z < 1.5", "range includes"),
        (GEOMETRIC, r"G(z) = 1/(2 - z) \quad \forall z \in \{1/2, 3\}", "z = 3"),
        (SINGLE, "E(N) = lambda/(mu - lambda) for lambda < 2*mu", "goes beyond"),
        (line(3, "2*Min(N, c)"), "E(N) < 10 for c = 1..3", "unstable"),
        (EQUAL, "E(L) = Min(n, 10^6)*lambda/mu", "changes near n = 999999"),
        (SINGLE, r"\pi_0 = 1 - \rho", 'let "pi_0 = ..."'),
        (SINGLE, "P(N = 0) = 1 - rho for rho < 1", 'let "rho = ..."'),
        (SINGLE, "E(N) < 1 for rho < 1/2", 'let "rho = ..."'),
        (SINGLE, "E(N) = 1 for rho = 1/2", 'let "rho = ..."'),
        (SINGLE, "E(N) = f(lambda)", 'let "f = ..."'),
    ],
)
def test_what_is_declined_says_why(model, claim, words):
    (verdict,) = verify(model, claim).claims
    assert verdict.verdict == "undecided"
    assert words in verdict.reason


@pytest.mark.parametrize("claim", ["E(X_1) < 0 for 2 < lambda < 1", "E(X_k) = lambda/mu_k for k = 3..2"])
def test_an_empty_range_proves_nothing(claim):
    with pytest.raises(SymasipError, match="nowhere"):
        verify("asip:3", claim)
