"""Claims with limits, derivatives and integrals, and values for which a general formula does not speak."""

import pytest

from symasip import Asip, Chain, Queue, SymasipError, Synchronization, derive, verify

SINGLE = Queue("lambda", "mu")
LOAD = Queue("rho", 1)
EQUAL = Asip("lambda", "mu", "n")  # E(L) = n lambda/mu
DRIFT = {"family": "leaky-asip", "gates": [1, 1], "inputs": ["Drift(c)", "0"], "leak": "r", "share": 1}
SLOTTED = Chain(
    {"N": "0..oo"},
    [
        {"when": "N == 0", "rate": "p", "then": "N = 1"},
        {"when": "N > 0", "rate": "p*(1 - q)", "then": "N = N + 1"},
        {"when": "N > 0", "rate": "q*(1 - p)", "then": "N = N - 1"},
    ],
    time="discrete",
)


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (SINGLE, "integrate(x^(a - 2), x, 0, 1) = 1/(a - 1) for a > 1"),
        (SINGLE, r"\lim_{x \to -\infty} |x|/x = -1"),
        (SINGLE, r"\lim_{x \to -1} \sqrt{x^2} = 1"),
        (SINGLE, "integrate(P(N = 0)*mu*exp(-mu*r), r, 0, oo) = 1 - lambda/mu"),
        (SINGLE, "limit(P(N = 0)*(1 - exp(-lambda*h))/h, h, 0) = mu*P(N = 1)"),
        (SINGLE, "limit(P(N > K), K, oo) = 0 for lambda = 1, mu = 2"),
        (LOAD, "limit((1 - rho)*E(N), rho, 1) = 1"),
        (LOAD, "E(N) > 1 for rho > 1/2"),
        (EQUAL, "limit(E(L)/n, n, oo) = lambda/mu"),
        (DRIFT, "E(X_1) = 0 for r > c"),
        (SLOTTED, "q*(1 - p)*P(N = n + 1) = p*(1 - q)*P(N = n) for n >= 1"),
    ],
)
def test_what_holds(model, claim):
    assert verify(model, claim).verdict == "holds"


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (SINGLE, r"\lim_{x \to -1} |x| = -1"),
        (EQUAL, "limit(E(L)/n, n, oo) = 0"),
        ("asip:2", "limit(E(X_1)/(lambda + mu_1 - mu_2), lambda, 0) = 0"),
        (Synchronization(["a", "b"]), "limit(P(S(t) = A_1(t)), t, oo) = 1 for a <= b"),
        (DRIFT, "E(X_1) = 0"),
    ],
)
def test_what_fails(model, claim):
    assert verify(model, claim).verdict == "fails"


@pytest.mark.parametrize(
    ("model", "claim", "words"),
    [
        (SINGLE, "integrate(x^(a - 2), x, 0, 1) = 1/(a - 1) for a > 0", "diverges at a = 1"),
        (SINGLE, "integrate(x^(20 - a), x, 0, 1) = 1/(21 - a) for a > 0", "diverges"),
        (SINGLE, "integrate(x^(-lambda), x, 1, oo) < oo", "diverges"),
        ("asip:2", "limit(exp(mu_1*t)*P(T > t), t, oo) = mu_2/(mu_2 - mu_1)", "not finite"),
        (LOAD, "E(N) = rho/(1 - rho) for rho > 1/2", "goes beyond"),
        (SINGLE, "limit((1 - rho)*E(N), rho, 1) = 1", "rho is not a parameter"),
        (SINGLE, "limit((1 - rho)*E(N), rho, 1) = 0", "rho is not a parameter"),
        (SINGLE, "limit(E(exp(-(1 - rho)*W)), rho, 1) = mu/(mu + 1)", "rho is not a parameter"),
        (SINGLE, "limit(E(W), c, oo) = 0", "c is not a parameter"),
        ("asip:2", "limit(P(L = 0), n, oo) = 0", "n is not a parameter"),
        (SINGLE, r"E(N) \approx 1200 \text{ if } \lambda = 1234, \mu = 1235", "significant"),
    ],
)
def test_what_is_undecided(model, claim, words):
    (verdict,) = verify(model, claim).claims
    assert verdict.verdict == "undecided"
    assert words in verdict.reason


def test_a_value_can_make_the_load_a_parameter():
    assert verify(SINGLE, "limit((1 - rho)*E(N), rho, 1) = 1", values={"lambda": "rho*mu"}).verdict == "holds"


def test_a_limit_in_the_number_of_sites_ignores_its_value():
    assert str(derive(EQUAL, "limit(E(L)/n, n, oo)", values={"n": 2}).expr) == "lambda/mu"


def test_a_name_is_no_set():
    with pytest.raises(SymasipError, match="not read as a set"):
        verify(SINGLE, "P(W > x) = lambda/mu*exp((lambda - mu)*x) for x in R")
