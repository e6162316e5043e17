"""M/G/1 and G/M/1 solve the equations that they print: with another equation, they give its solution."""

import pytest
import sympy as sp

from symasip import Queue, derive, series, verify
from symasip.families.queue import gm1, mg1
from symasip.language.prose import equal

QUERIES = ["E(W)", "E(W^3)", "P(W == 0)", "E(T*exp(-T))"]


def recording(monkeypatch, module, name, build):
    """Put `build` in the place of an equation's function, and return the list of the equations that it builds."""
    built = []

    def recorded(*arguments):
        built.append(build(*arguments))
        return built[-1]

    monkeypatch.setattr(module, name, recorded)
    return built


def printed(result):
    return [equation for step in result.steps for equation in step.equations]


@pytest.mark.parametrize("query", QUERIES)
def test_half_the_load_in_the_pollaczek_khinchine_equation_gives_the_wait_at_half_the_load(monkeypatch, query):
    queue, lighter = Queue(1, "Erlang(2, 3)"), Queue("1/2", "Erlang(2, 3)")
    true, expected, original = derive(queue, query).expr, derive(lighter, query).expr, mg1.pollaczek_khinchine
    built = recording(
        monkeypatch, mg1, "pollaczek_khinchine", lambda wait, residual, load: original(wait, residual, load / 2)
    )
    result = derive(queue, query, method="generating-function")
    assert result.expr == expected != true
    assert built[-1] in printed(result)


def test_an_equation_of_another_form_is_solved_too(monkeypatch):
    """W(s) = R(s)^2 makes the wait two residual times, each uniform on (0, 1/2)."""
    recording(monkeypatch, mg1, "pollaczek_khinchine", lambda wait, residual, load: equal(wait, residual**2))
    found = [derive(Queue(1, "Deterministic(1/2)"), query).expr for query in ("E(W)", "Var(W)", "P(W == 0)")]
    assert found == [sp.Rational(1, 2), sp.Rational(1, 24), 0]


def test_the_number_follows_its_printed_generating_function(monkeypatch):
    """In M/M/1 the stay is exponential, here at rate 2. So the arrivals in it at rate 3 are geometric."""
    original = mg1.arrivals_in_stay
    built = recording(monkeypatch, mg1, "arrivals_in_stay", lambda z, rate: original(z, 3 * rate))
    result = derive(Queue(1, 3), "P(N == 2)", method="generating-function")
    assert result.expr == sp.Rational(2, 5) * sp.Rational(3, 5) ** 2
    assert built[-1] in printed(result)


@pytest.mark.parametrize("arrivals", ["Deterministic(1)", "Erlang(2, 2)"])
def test_twice_the_rate_in_the_equation_of_the_ratio_gives_the_numbers_of_a_faster_server(monkeypatch, arrivals):
    query, original = "before(E(N))", gm1.ratio_equation
    true, expected = (float(derive(Queue(arrivals, rate), query).decimal) for rate in (2, 4))
    built = recording(monkeypatch, gm1, "ratio_equation", lambda sigma, lst, rate: original(sigma, lst, 2 * rate))
    result = derive(Queue(arrivals, 2), query, method="embedded-chain")
    assert float(result.decimal) == pytest.approx(expected, rel=1e-12)
    assert expected < true / 2
    assert built[-1] in printed(result)


def test_the_wait_follows_the_equation_of_the_ratio(monkeypatch):
    """In M/M/1 at the rates 1 and 2 the changed root is 1/4, and a wait that is not 0 has the rate 2 (1 - 1/4)."""
    recording(monkeypatch, gm1, "ratio_equation", lambda sigma, lst, rate: equal(sigma, lst(2 * rate * (1 - sigma))))
    assert derive(Queue(1, 2), "E(W)", method="embedded-chain").expr == sp.Rational(1, 6)


@pytest.mark.parametrize(
    ("method", "query", "authors"),
    [
        ("generating-function", "E(W)", ["Wolff", "Pollaczek"]),
        ("generating-function", "E(N)", ["Wolff", "Pollaczek", "Haji"]),
        ("embedded-chain", "E(N)", ["Kendall"]),
    ],
)
def test_a_derivation_names_the_theorems_that_it_starts_from(method, query, authors):
    sources = derive(Queue(1, 2), query, method=method).sources
    assert len(sources) == len(authors)
    assert all(author in source for author, source in zip(authors, sources, strict=True))


def test_a_verdict_names_them_too():
    (verdict,) = verify(Queue(1, "Deterministic(1/2)"), "E(W) = 1/4").claims
    assert verdict.verdict == "holds"
    assert str(mg1.POLLACZEK_KHINCHINE) in verdict.sources


def test_a_series_keeps_the_sources_of_its_closed_form():
    queue = Queue("a", "Deterministic(d)")
    assert derive(queue, "series(E(W), a, 2)").sources == derive(queue, "E(W)").sources != ()


def test_the_series_command_names_the_theorems_of_what_it_expands():
    model = Queue("a", "Deterministic(d)")
    assert series(model, "E(W)", "a", 2).to_json()["sources"] == list(derive(model, "E(W)").sources) != []
