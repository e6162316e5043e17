"""Sums and products for a line with one entry, which hold for any number of sites.

Hypotheses: all clocks are exponential, and particles arrive at the first site alone, at rate lambda. The function is a
sum of functions of one variable each, in steady state.

Equation: traced back in time, the first k sites hold the arrivals during a window made of one exponential time for each
gate, so E(z^L_k) is the product of mu_i/(mu_i + lambda (1 - z)) over i <= k. The window of all sites is the traversal
time T, and it gives D and I. With Q = E(exp(-(lambda + s) T)), the LST of the busy period solves the renewal equation
(lambda + s) B = (lambda + s) Q + lambda B - lambda Q B.

Source: Reuveni, Eliazar and Yechiali (2011, 2012); for one site among equal gates, Reuveni, Hirschberg, Eliazar and
Yechiali (2014).

>>> from symasip import Asip, derive
>>> derive(Asip(1, [2, 3]), "E(B)", method="product-form").expr
1
"""

from collections.abc import Callable

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.poles import falling_weights
from symasip.algebra.signs import is_nonnegative
from symasip.algebra.taylor import linear, linear_parts, quotient, series_of
from symasip.dynamics.thresholds import separated, written_out
from symasip.families.asip.model import Asip
from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.prose import equal
from symasip.language.queries import Indicator, RandomVariable
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.integrands.contents import at_infinity, by_variable
from symasip.solvers.method import Method
from symasip.solvers.networks.elimination import stretches
from symasip.solvers.problem import Plan, Problem, in_unit_disc
from symasip.solvers.theorems import Theorem

BALLOT_THEOREM = Theorem("the ballot theorem", "Bertrand, 1887")

_HIGHEST_ORDER = 8  # with unequal gates; beyond it the closed form is longer than the recursion
_EXPANDED_BINOMIAL = 4  # the highest lower index at which a binomial coefficient is written as a product
_SHOWN_LOAD_GATES, _SHOWN_TRAVERSAL_GATES = 6, 12  # the most unequal gates whose factors a step writes out
_INDICES = ("i", "k", "m", "l", "r", "ii", "kk")


def busy_period_equation(busy: sp.Expr, through: sp.Expr, rate: sp.Expr, s: sp.Symbol) -> sp.Eq:
    """Return the renewal equation of `busy`, the LST of B at s, where `through` is the LST of T at rate + s.

    The next arrival has the LST rate/(rate + s), and the part 1 - through of that comes before the traversal ends.
    Both sides are multiplied by rate + s.
    """
    return equal((rate + s) * busy, (rate + s) * through + rate * busy - rate * through * busy)


def plan(problem: Problem, function: sp.Expr) -> Plan:
    model = problem.model_as(Asip)
    if not model.has_one_entry:
        raise NotApplicableError("particles must arrive at the first site of a line alone")
    if not model.is_classical:
        raise NotApplicableError("all clocks must be exponential")
    line = _Products(problem, model, function)
    if function.has(first := RandomVariable("I")):  # the system is empty just when I is infinite
        load = RandomVariable("L")
        function = function.xreplace(
            {load > 0: first < sp.oo, load >= 1: first < sp.oo, sp.Eq(load, 0): sp.Eq(first, sp.oo)}
        )
    constant, groups = by_variable(function)
    plans = [line.plan(variable, part) for variable, part in groups.items()]
    return lambda: sp.Add(constant, *(solve() for solve in plans))


def _ways(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """Return binomial(a + b, b), with a number as its lower index if a or b is one."""
    lower = a if sp.sympify(a).is_Integer and not b.is_Integer else b
    ways = sp.binomial(a + b, lower)
    if isinstance(ways, sp.binomial) and ways.args[1].is_Integer and ways.args[1] <= _EXPANDED_BINOMIAL:
        return sp.expand_func(ways)
    return ways


class _Products:
    def __init__(self, problem: Problem, model: Asip, function: sp.Expr) -> None:
        self.problem, self.model, self.rate = problem, model, model.arrival(1)
        self.equal_gates = not model.has_unequal_gates
        self.inner = sp.Symbol(problem.fresh(*_INDICES, beside=[function]), integer=True, positive=True)
        self.outer = sp.Symbol(problem.fresh(*_INDICES, beside=[function, self.inner]), integer=True, positive=True)
        self.z, self.s = sp.Symbol(problem.fresh("z")), sp.Symbol(problem.fresh("s"))

    def gate(self, site: sp.Expr) -> sp.Expr:
        return self.model.gate(1 if self.equal_gates else site)

    def over(self, big: type, term: Callable[[sp.Expr], sp.Expr], low: sp.Expr, high: sp.Expr) -> sp.Expr:
        """Return the sum or product of term(rate) over the gates `low` to `high`."""
        if self.equal_gates:
            one = term(self.gate(low))
            return (high - low + 1) * one if big is sp.Sum else one ** (high - low + 1)
        if sp.sympify(high - low).is_Integer:
            terms = [term(self.gate(low + i)) for i in range(high - low + 1)]
            return sp.Add(*terms) if big is sp.Sum else sp.Mul(*terms)
        return big(term(self.gate(self.inner)), (self.inner, low, high))

    def window(self, low: sp.Expr, high: sp.Expr, x: sp.Expr, order: sp.Expr | int) -> sp.Expr:
        """Return E[W^order * exp(-x W)] / order!, where W adds an exponential time for each gate."""
        whole = not (sp.sympify(low).is_Integer and sp.sympify(high).is_Integer)

        def named(stem: str, expr: sp.Expr) -> sp.Expr:
            return expr if whole else self.problem.parts.name(stem, expr)

        transform = self.over(sp.Product, lambda mu: mu / (mu + x), low, high) if x != 0 else sp.S.One
        if self.equal_gates:
            return transform * _ways(high - low, sp.sympify(order)) / (self.gate(low) + x) ** order
        sums = [named("S", self._power_sum(low, high, x, m)) for m in range(1, order + 1)]
        complete = [sp.S.One]  # Newton's identities, for the complete symmetric polynomials
        for r in range(1, order + 1):
            complete.append(sp.expand_mul(sp.Add(*(sums[m] * complete[r - 1 - m] for m in range(r))) / r, deep=False))
        return (named("Q", transform) if order else transform) * complete[order]

    def _power_sum(self, low: sp.Expr, high: sp.Expr, x: sp.Expr, power: int) -> sp.Expr:
        return self.over(sp.Sum, lambda mu: (mu + x) ** -power, low, high)

    def _check(self, order: sp.Expr | int, x: sp.Expr) -> None:
        if not self.equal_gates and not (sp.sympify(order).is_Integer and order <= _HIGHEST_ORDER):
            raise NotApplicableError(f"with unequal gates, the order must be a number up to {_HIGHEST_ORDER}")
        if not is_nonnegative(x):
            raise NotApplicableError("the transform is asked for outside the range where it always converges")

    def plan(self, variable: RandomVariable, function: sp.Expr) -> Plan:
        if variable.time is not queries.STEADY:
            raise NotApplicableError("the product form holds in steady state")
        sized = self.model.sites.is_Integer and not variable.args[1].free_symbols
        if variable.args[1].free_symbols and isinstance(self.model.gates, tuple) and not self.equal_gates:
            raise NotApplicableError("a symbolic site needs one formula for all gates")
        if variable.name == "L" or (variable.args[1] == 1 and not sized):
            count = self._count(function, variable)
            return lambda: count(self.model.sites if variable.index is None else variable.index)
        if variable.name in ("T", "B") or (variable.name == "D" and not sized):
            return self._duration(function, variable)
        if variable.name in ("X", "Y") and not sized:
            return self._one_site(function, variable)
        if variable.name == "I" and not sized:
            return lambda: self._first_site(function, variable)
        raise NotApplicableError(f"the law of {plain(variable)} is not a product")

    def _count(self, function: sp.Expr, variable: RandomVariable) -> Callable[[sp.Expr], sp.Expr]:
        """Return the mean of `function` with L_k in the place of `variable`, as a function of k."""
        count = sp.Dummy(real=True)
        terms: list[tuple[sp.Expr, sp.Expr, sp.Expr | int]] = []
        for constant, pieces in separated(function.xreplace({variable: count}), [count]):
            piece = pieces[count]
            if piece.last is not None:
                raise NotApplicableError("a content is bounded by a symbol")
            if not in_unit_disc(piece.base):
                raise NotApplicableError("the transform is asked for outside the range where it always converges")
            if piece.at is not None:
                terms.append((constant, self.rate, piece.at))
            else:
                weights = enumerate(falling_weights(piece.power))
                terms += [(constant * c * piece.base**a, self.rate * (1 - piece.base), a) for a, c in weights if c]
        for _, x, order in terms:
            self._check(order, sp.S.Zero if x != self.rate else x)

        def mean(sites: sp.Expr) -> sp.Expr:
            self._explain_count(sites, any(order != 0 for _, _, order in terms))
            return sp.Add(*(written_out(c) * self.rate**a * self.window(1, sites, x, a) for c, x, a in terms))

        return mean

    def _explain_count(self, sites: sp.Expr, coefficients: bool) -> None:
        z, i = self.z, self.inner
        x = self.rate * (1 - z)
        if self.equal_gates or not isinstance(self.model.gates, tuple):
            gate = self.gate(i)
        else:
            gate = sp.IndexedBase("gamma")[i]

        def pgf(k: sp.Expr) -> sp.Expr:
            return queries.expectation(z ** RandomVariable("L", k))

        self.problem.step(
            "An arrival adds one to {}, and an opening of gate {}, at rate {}, turns it into {}. "
            "The other gates leave it as it is, so in steady state",
            *(RandomVariable("L", i), i, gate, RandomVariable("L", i - 1)),
            equations=[equal((x + gate) * pgf(i), gate * pgf(i - 1))],
        )
        short = not sites.is_Integer or sites <= _SHOWN_LOAD_GATES or self.equal_gates
        product = self.window(1, sites, x, 0) if short else sp.Product(gate / (gate + x), (i, 1, sites))
        self.problem.step(
            "Starting from no sites at all, the recursion gives a product:", equations=[equal(pgf(sites), product)]
        )
        if coefficients:
            self.problem.step(
                "Its Taylor coefficients are the probabilities at {}, and the binomial moments at {}.",
                equal(z, 0),
                equal(z, 1),
            )

    def _one_site(self, function: sp.Expr, variable: RandomVariable) -> Plan:
        k = variable.args[1]
        constant, rest = function.as_independent(variable, as_Add=True)
        slope, rest = rest.as_independent(variable, as_Add=False)
        if rest == variable:

            def difference() -> sp.Expr:
                self._explain_count(k, coefficients=True)
                up_to, before = (queries.expectation(RandomVariable("L", site)) for site in (k, k - 1))
                self.problem.step("The mean of one site is {}.", up_to - before)
                return written_out(constant + slope * self.rate / self.gate(k))

            return difference
        if not self.equal_gates:
            raise NotApplicableError(
                f"with unequal gates, only the mean of {plain(variable)} has a formula for any size"
            )
        count, m = self._count(function, variable), self.outer

        def mixture() -> sp.Expr:
            weight = (m - 1) * sp.binomial(2 * k - m - 2, k - 2) / ((k - 1) * 2 ** (2 * k - m - 1))
            self.problem.cite(BALLOT_THEOREM)
            self.problem.step(
                "Traced back in time, the two borders of site {} step left at equal rates, and the site was empty "
                "if they meet. By the ballot theorem, the left one reaches the entry while the right one is at {} "
                "with probability {}, and the content is then distributed as {}.",
                *(k, m, weight, RandomVariable("L", m)),
            )
            empty = written_out(function.xreplace({variable: sp.S.Zero}))
            mixed = empty + sp.Sum(weight * tidy(count(m) - empty), (m, 2, k))
            return sp.Piecewise((count(sp.S.One), sp.Eq(k, 1)), (mixed, True))

        return mixture

    def _first(self, site: sp.Expr) -> sp.Expr:
        """Return P(I = site)."""
        self._explain_count(site, coefficients=False)
        value = self.rate / self.gate(site) * self.window(1, site, self.rate, 0)
        empty = [queries.Probability(sp.Eq(RandomVariable("L", k), 0), sp.true) for k in (site - 1, site)]
        law = queries.Probability(sp.Eq(RandomVariable("I"), site), sp.true)
        self.problem.step(
            "The first occupied site has the law {}, which is", empty[0] - empty[1], equations=[equal(law, value)]
        )
        return value

    def _within(self, site: sp.Expr, least: int) -> bool:
        """Require that `site` lies from `least` to the last site, or tell that it cannot."""
        if not site.is_integer or site.has(RandomVariable):
            return False
        if sp.false in (bounds := (sp.Ge(site, least), sp.Le(site, self.model.sites))):
            return False
        for bound in bounds:
            self.problem.require(bound)
        return True

    def _first_site(self, function: sp.Expr, first: RandomVariable) -> sp.Expr:
        n, k = self.model.sites, self.outer
        event = function.args[0] if isinstance(function, Indicator) else None
        if isinstance(event, sp.Eq) and first in event.args and self._within(site := sum(event.args) - first, 1):
            return self._first(site)
        if isinstance(event, sp.Rel) and event.canonical.lhs == first and not isinstance(event, sp.Eq | sp.Ne):
            event = event.canonical
            last = event.rhs - 1 if isinstance(event, sp.Ge | sp.Lt) else event.rhs
            if self._within(last, 0):  # I > last: the first sites are empty
                self._explain_count(last, coefficients=False)
                empty = self.window(1, last, self.rate, 0)
                return empty if isinstance(event, sp.Gt | sp.Ge) else 1 - empty
        inside = written_out(function.xreplace({first: k}))
        occupied = sp.Sum(inside * self._first(k), (k, 1, n)) if inside != 0 else 0
        self._explain_count(n, coefficients=False)
        return occupied + written_out(at_infinity(function, first)) * self.window(1, n, self.rate, 0)

    def _duration(self, function: sp.Expr, variable: RandomVariable) -> Plan:
        pieces = stretches(function, variable)
        if any(piece.start != 0 for piece in pieces):
            raise NotApplicableError("the tail of a duration is not a product")
        for piece in pieces:
            self._check(piece.power, piece.rate)
        moment = {"T": self._traversal, "B": self._busy_period, "D": self._draining}[variable.name]

        def solve() -> sp.Expr:
            mean = sp.Add(*(p.coefficient * sp.factorial(p.power) * moment(p.rate, p.power) for p in pieces))
            if any(piece.power for piece in pieces):
                self.problem.step("The derivatives of this transform give the moments.")
            if variable.name == "D":
                mean += written_out(function.xreplace({variable: sp.S.Zero})) * self.window(
                    1, self.model.sites, self.rate, 0
                )
            return mean

        return solve

    def _transform(self, name: str, s: sp.Expr) -> sp.Expr:
        return queries.expectation(sp.exp(-s * RandomVariable(name)))

    def _traversal(self, x: sp.Expr, order: int) -> sp.Expr:
        n = self.model.sites
        shown = []
        if not n.is_Integer or n <= _SHOWN_TRAVERSAL_GATES or self.equal_gates:
            shown.append(equal(self._transform("T", self.s), self.window(1, n, self.s, 0)))
        self.problem.step(
            "The gates have no memory and are independent, so the traversal time is a sum of independent "
            "exponential times, one for each gate, and its transform is the product of theirs"
            + (":" if shown else "."),
            equations=shown,
        )
        return self.window(1, n, x, order)

    def _busy_period(self, x: sp.Expr, order: int) -> sp.Expr:
        rate, s = self.rate, self.s
        passes = [self._traversal(x + rate, r) for r in range(order + 1)]
        busy, through = self._transform("B", s), self._transform("T", rate + s)
        equation = busy_period_equation(busy, through, rate, s)
        self.problem.step(
            "No particle overtakes another. So the busy period ends with the traversal of its first particle if no "
            "other arrives before that, and otherwise starts afresh at that arrival. This is the renewal equation",
            equations=[equation],
        )
        if self.model.sites.is_Integer:
            passes = [self.problem.parts.name("Q", value) for value in passes]
        gain, loss = linear_parts(equation, busy)
        leaves = {s: linear(x), through: passes.__getitem__}
        solution = quotient(series_of(gain, leaves), series_of(loss, leaves), tidy)
        coefficients = [solution(r) for r in range(order + 1)]  # in this order, no recursion is deep
        return coefficients[order]

    def _draining(self, x: sp.Expr, order: int) -> sp.Expr:
        k, n = self.outer, self.model.sites
        first = self._first(k)
        self.problem.step(
            "With the arrivals blocked and {}, the draining time is the traversal time from site {} on.",
            equal(RandomVariable("I"), k),
            k,
        )
        return sp.Sum(first * self.window(k, n, x, order), (k, 1, n))


PRODUCT_FORM = Method("product-form", "the transform is a product with one factor for each gate", plan)
