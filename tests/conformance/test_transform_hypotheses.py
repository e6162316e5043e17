"""Models and queries that just miss a hypothesis of a method for ASIPs, workloads or queues."""

import math

import mpmath
import pytest
import sympy as sp

from symasip import Asip, LeakyAsip, Queue, RenewalAsip, derive, distribution, series
from symasip.language.latex import latex
from symasip.language.printing import plain, sympy_syntax
from symasip.runtime.errors import InputError, LimitError, NotApplicableError, UndefinedError

HEAVY = "Pareto(1, 3/2)"
LINE = Asip(1, [1, 1])
MD1 = Queue("a", "Deterministic(1)")


def number(model, query, **options):
    return float(derive(model, query, **options).value)


def test_the_product_form_is_for_the_first_sites_alone():
    """Gate 2 empties the site, and after gate 1 it holds the work of one more interval."""
    model = RenewalAsip(["1/2", "1/2"], 1, ["0", "Poisson(1)"])
    # Each opening is gate 2 with chance 1/2, and the work of an interval has the PGF 1/(2 - z).
    z = sp.Rational(1, 3)
    work = 1 / (2 - z)
    assert derive(model, "after(E((1/3)^X_2))").expr == 1 / (2 - work)
    with pytest.raises(NotApplicableError, match="first k sites"):
        derive(model, "after(E(exp(-s*X_2)))", method="product-form")


@pytest.mark.parametrize(
    ("query", "truth"),
    [
        ("integrate(Indicator(x > 0), x, -1, 1)", 1),
        ("integrate(Indicator(x < 0), x, -2, 1)", 2),
        ("integrate(sqrt(x^2), x, -1, 0)", 0.5),
        ("integrate(exp(-Abs(x)), x, -oo, oo)", 2),
        ("integrate(Abs(z)*G(z, z), z, -1, 1)", mpmath.quad(lambda z: abs(z) / (2 - z) ** 2, [-1, 0, 1])),
    ],
)
def test_the_variable_of_an_integral_may_be_negative(query, truth):
    assert number(LINE, query) == pytest.approx(float(truth), rel=1e-13)


@pytest.mark.parametrize(
    ("query", "options", "truth"),
    [
        ("limit(Abs(x)/x, x, -1)", {}, -1),
        ("limit(sqrt(x^2 + 1)/x, x, -oo)", {}, -1),
        ("diff(Abs(x), x)", {"values": {"x": -2}}, -1),
        ("f'(-2)", {"let": "f(x) = Abs(x)"}, -1),
        ("integrate(Abs(a), a, -1, 1)", {}, 1),
        ("limit(rho, a, -1)", {"let": "rho = Abs(a)/a"}, -1),
    ],
)
def test_the_point_of_a_limit_or_a_derivative_may_be_negative(query, options, truth):
    assert number(MD1, query, **options) == truth


def test_the_variable_of_an_integral_reaches_into_values_and_notation():
    assert derive(LINE, "integrate(y, x, 0, 1)", values={"y": "x^2"}).expr == sp.Rational(1, 3)
    assert str(derive(LINE, "integrate(g, x, 0, x)", let="g = x^2").expr) == "x**3/3"
    assert str(derive(LINE, "h(x)", let="h(y) = integrate(y*x, x, 0, 1)").expr) == "x/2"


def test_a_rate_moves_no_atom():
    """In halves, X_1 is geometric: it is the arrivals in an exponential time of rate 1/2."""
    model = RenewalAsip(["1/2", "1/2"], 1, ["CompoundPoisson(a, Deterministic(1/2))", "0"])
    assert number(model, "limit(P(X_1 > 10), a, 1)") == pytest.approx((2 / 3) ** 21, rel=1e-13)
    assert number(model, "diff(P(X_1 >= 10), a)", values={"a": 1}) == pytest.approx(20 * (2 / 3) ** 19 * 2 / 9)


def test_jumps_that_cancel_do_not_make_a_limit_undefined():
    with pytest.raises(NotApplicableError, match="not known whether"):
        derive(MD1, "limit(P(T == t), t, 1)", values={"a": "1/2"})


def test_a_condition_that_may_be_impossible_gives_no_result():
    with pytest.raises(LimitError, match="no digit"):
        derive(MD1, "E(W | W == 20)", values={"a": "1/2"})


def test_a_limit_may_lie_on_the_edge_of_stability():
    assert derive(MD1, "limit((1 - a)*E(W), a, 1)").expr == sp.S.Half
    assert derive(MD1, "integrate(P(N == 0), a, 0, 1)").expr == sp.S.Half
    for query, load in (("limit((1 - a)*E(W), a, 2)", 1), ("diff(P(N == 0), a)", 2)):
        with pytest.raises(UndefinedError, match="a < 1"):
            derive(MD1, query, values={"a": load})
    with pytest.raises(NotApplicableError, match=r"a < 1.* at that edge"):  # from the left the slope is -1
        derive(MD1, "diff(P(N == 0), a)", values={"a": 1})


def test_a_function_needs_a_value_only_where_its_event_holds():
    assert number(LINE, "E(1/X_1 | I == 1)") == pytest.approx(math.log(2), rel=1e-13)
    with pytest.raises(UndefinedError, match="no value"):
        derive(LINE, "E(I/(I + 1))")


def test_degenerate_functions():
    for method in ("elimination", "decomposition"):
        assert derive(Asip(1, [1, 1], capacities=[1, 2]), "P(L == X_1 + X_2)", method=method).expr == 1
    with pytest.raises(NotApplicableError):
        derive(LINE, "E(0^X_1*X_2)", method="product-form")


@pytest.mark.parametrize("function", ["uppergamma(X_1/20 + 1, 1)", "1/(1 - erf(X_1/10))", "sqrt(X_2 + 30 - X_1)"])
def test_no_series_is_summed_for_a_mean_that_does_not_exist(function):
    with pytest.raises(NotApplicableError, match="which a sum would not show"):
        derive(LINE, f"E({function})")


@pytest.mark.parametrize(
    ("model", "count"),
    [(Asip(1, [HEAVY]), "L"), (Queue("1/4", HEAVY), "N"), (RenewalAsip(["1"], HEAVY, ["Poisson(1)"]), "X_1")],
)
def test_signs_do_not_make_an_infinite_moment_finite(model, count):
    with pytest.raises(UndefinedError, match="infinite"):
        derive(model, f"E({count}^2*(-1)^{count})")


def test_a_heavy_tail_counts_only_where_it_reaches_the_query():
    """The gates alternate. After gate 2, site 2 holds only its own arrivals in a time that is exponential."""
    model = RenewalAsip([[0, 1], [1, 0]], 1, [f"CompoundPoisson(1, {HEAVY})", "Poisson(1)"])
    assert derive(model, "E(X_2^2 | M == 2)").expr == 3
    with pytest.raises(UndefinedError, match="infinite"):
        derive(model, "E(X_2^2 | M == 1)")


def test_a_shared_leak_may_damp_an_infinite_moment():
    model = LeakyAsip([1, 1], [f"CompoundPoisson(1, {HEAVY})", "0"], "X_1", "1/2")
    with pytest.raises(NotApplicableError):
        derive(model, "E(X_1^2*exp(-X_2))")


def test_roots_meet_at_the_edge_of_stability():
    with pytest.raises(NotApplicableError, match="edge of stability"):
        derive(Queue("Deterministic(d)", 1), "limit((d - 1)*E(W), d, 1)")


def test_an_integral_may_start_at_an_atom():
    assert derive(Queue("1/2", 1), "integrate(P(W >= t), t, 0, oo)").expr == 1


@pytest.mark.parametrize(("duration", "truth"), [("T", 2), ("B", 2), ("D", sp.Rational(3, 2))])
def test_a_slow_gate_that_no_particle_meets_has_no_say_in_a_tail(duration, truth):
    assert derive(Asip([0, 1], ["1/10", 1]), f"E(exp({duration}/2))").expr == truth


def test_a_finite_sum_cannot_diverge():
    result = derive(Queue("1/2", 1), "E(9^N*Indicator(N < j))")
    assert result.expr.subs(result.arguments[0], 3) == sum(sp.Rational(9**n, 2 ** (n + 1)) for n in range(3))


def test_a_series_has_no_sum_where_the_queue_is_unstable():
    with pytest.raises(UndefinedError, match="a < 1"):
        str(series(Queue("a", 1), "E(N)", parameter="a", order=6, sum="pade", values={"a": 2}))


def test_a_line_of_any_length():
    line = Asip("a", "mu", sites="n")
    assert str(derive(line, "E(L_{k-1})").expr) == "a*(k - 1)/mu"
    with pytest.raises(NotApplicableError):
        derive(line, "P(L > j)")
    load = derive(Asip(1, [2, 1, 1]), "E(L_{k-1})")
    assert [load.expr.subs(load.arguments[0], k) for k in (1, 2)] == [0, sp.S.Half]


def test_an_integrand_may_be_singular_at_an_irrational_end():
    arcsine = derive(LINE, "integrate(1/sqrt(2 - x^2), x, 0, sqrt(2))")
    assert (arcsine.decimal, arcsine.accuracy) == ("1.57079632679490", "certified")
    truth = math.e * math.sqrt(math.pi) * math.erf(1)
    assert number(LINE, "integrate(1/sqrt(1 - log(x)), x, 1, e)") == pytest.approx(truth, rel=1e-13)


def test_a_numerical_rate_matrix_leaves_a_tail_its_digits():
    """By Wiener and Hopf, the poles of the wait's LST are the zeros of (4 + s)^2 (1 - s)^2 - 16 on the left."""
    with mpmath.workdps(30):
        a, b = (-zero for zero in mpmath.polyroots([1, 6, 1, -24]) if zero.real < 0)
        tail = sum(y * (4 - x) ** 2 / (16 * (y - x)) * mpmath.exp(-x) for x, y in ((a, b), (b, a)))
    assert number(Queue("Erlang(2, 1)", "Erlang(2, 4)"), "P(W > 1)") == pytest.approx(float(tail), rel=1e-13)


@pytest.mark.parametrize("feed", ["CompoundPoisson(1, Exponential(1))", "Poisson(1)"])
def test_a_transform_is_continuous_at_the_zero_of_its_kernel(feed):
    model = LeakyAsip([1, 2], [feed, "0"], 2, "1/2")
    beside = number(model, "E(exp(-(psi(1) + 10^-9)*X_1))")
    assert number(model, "limit(E(exp(-s*X_1)), s, psi(1))") == pytest.approx(beside, rel=1e-8)


def test_the_zero_of_a_kernel_with_any_exponent():
    model = LeakyAsip(["b", 2], ["Subordinator(eta)", "0"], "r", "1/2")
    gap = derive(model, "limit(E(exp(-s*X_1)), s, psi(b)) - E(exp(-psi(b)*X_1))").expr
    assert sp.cancel(gap) == 0


@pytest.mark.parametrize(
    ("query", "truth"),
    [
        ("limit((x - 6)/(log(x) - log(2) - log(3)), x, 6)", 6),
        ("limit((log(x) - log(2) - log(3))/(x - 6), x, 6)", 1 / 6),
        ("limit((x - sqrt(2))/(x^2 - 2), x, sqrt(2))", 8**-0.5),
        ("(a + b)*limit((x - a - b)/(x^2 - a^2 - 2*a*b - b^2), x, a + b)", 0.5),
    ],
)
def test_a_limit_at_a_hidden_zero(query, truth):
    assert number(LINE, query) == pytest.approx(truth, rel=1e-13)


def test_a_zero_that_is_not_proved_gives_no_limit():
    with pytest.raises(NotApplicableError, match="cannot find"):
        derive(LINE, "limit((x - 1)/(sin(x)^2 + cos(1)^2 - 1), x, 1)")


@pytest.mark.parametrize(
    "law", ["Exponential(1)", "Erlang(2, 1/2)", "Fit(2, 1/2)", "Pareto(1, 3)", "PhaseType([1, 0], [[-2, 2], [1, -3]])"]
)
def test_a_law_has_no_transform_beyond_its_first_pole(law):
    for transform in (distribution(law).transform, distribution(law).age_transform):
        for s in (-1, -5):
            with pytest.raises(UndefinedError, match="infinite"):
                transform(s)


def test_laws_at_the_edges_of_their_arguments():
    assert distribution("Erlang(2, 2)").transform(-1) == 4
    assert distribution("Uniform(0, 1)").transform(0.0) == 1
    assert distribution("Fit(1, 1)").moment(sp.S.Half) == sp.sqrt(sp.pi) / 2
    assert distribution("Fit(1, 1/2)").moment(-1) == 2
    with pytest.raises(UndefinedError, match="infinite"):
        distribution("Fit(1, 1)").moment(-1)
    with pytest.raises(NotApplicableError):
        distribution("Uniform(0, 1)").moment(0.5)


def test_the_capacities_of_a_line_of_any_length_are_checked_where_they_are_used():
    with pytest.raises(InputError, match="site 5 has 0"):
        derive(Asip(1, 1, sites="n", capacities="5 - k"), "E(X_6)")


@pytest.mark.parametrize(
    ("model", "query", "edge"),
    [
        (LeakyAsip([1, 2], ["Poisson(1)", 0], "X_1", "1 - p"), "P(X_2 == 0)", 1),
        (LeakyAsip([1, 2], ["Poisson(1)", 0], "(1 - p)*X_1", 1), "P(X_2 == 0)", 1),
        (LeakyAsip([1, 2], ["Poisson(1) + Drift(1)", 0], 2, "p"), "P(L == 0)", 0),
        (RenewalAsip(["1/2"] * 2, 1, [0, 0], [{"input": "Poisson(1)", "weights": ["p", "1 - p"]}]), "P(X_2 == 0)", 1),
    ],
)
def test_the_formula_of_an_atom_excludes_the_edge_where_the_atom_jumps(model, query, edge):
    result = derive(model, query)
    at_edge = {sp.Symbol("p", positive=True): sp.Integer(edge)}
    assert number(model, query, values={"p": edge}) > result.expr.xreplace(at_edge) + 0.1
    assert sp.false in [condition.xreplace(at_edge) for condition in result.conditions]


@pytest.mark.parametrize(("printer", "mark"), [(plain, "_from_left("), (sympy_syntax, "dir='-'"), (latex, "^{-}")])
def test_an_inverse_that_is_a_limit_from_the_left_is_printed_as_one(printer, mark):
    for query, count in (("P(T == t)", 1), ("P(T < t)", 1), ("P(T <= t)", 0)):
        assert printer(derive(MD1, query).expr).count(mark) == count


@pytest.mark.parametrize("level", ["t", "x", "2*x + 1"])
def test_the_mass_of_an_atom_does_not_read_back_as_zero(level):
    mass = sp.sympify(sympy_syntax(derive(Queue("1/2", "Deterministic(1)"), f"P(T == {level})").expr))
    (limit,) = mass.atoms(sp.Limit)
    _, variable, point, side = limit.args
    assert (point, str(side)) == (sp.sympify(level), "-")
    assert not point.has(variable)
