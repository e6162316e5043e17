"""The ASIP with a constant leak. The transform is bounded, so the zeros of its kernel fix the boundary terms.

Hypotheses: two sites with exponential gates of rates lambda_1 and lambda_2, fed by subordinators with the Laplace
exponents eta_1 and eta_2. Site 1 leaks at the rate r while it holds work, and the share p of that enters site 2.

Equation: with phi(x) = r x - eta_1(x) and kappa(y) = lambda_1 + lambda_2 + p r y + eta_2(y), the joint LST F satisfies

    (kappa(y) - phi(x)) F(x, y) = lambda_1 F(y, y) + lambda_2 F(x, 0) - (x - p y) B(y),

where B(y) is a multiple of E[exp(-y X_2); X_1 = 0]. Putting y = 0, x = y and the zero of the kernel in it gives three
linear equations for F(x, 0), F(y, y) and B(y). The method makes these substitutions in the equation that the steps
show, and solves the results for their Taylor coefficients.

Source: Boxma, Kella and Yechiali (2020), section 3.

>>> from symasip import LeakyAsip, derive
>>> model = LeakyAsip(gates=[1, 3], inputs=["CompoundPoisson(6, Exponential(2))", 0], leak=2, share="1/2")
>>> derive(model, "E(X_1)", method="kernel").expr
3/2
"""

import functools

import sympy as sp

from symasip.algebra.special.functions import Root
from symasip.algebra.taylor import Series, constant, product, quotient, series_of
from symasip.families.leaky_asip.equations import applied, boundary, while_first_is_empty
from symasip.families.leaky_asip.joint_lst import Leak, involves_second_site, order_of_zero, plan_with
from symasip.families.leaky_asip.model import LeakyAsip
from symasip.families.leaky_asip.terms import ZERO, Linear, Terms, at, coefficient, gathered, separated
from symasip.language.prose import equal
from symasip.language.queries import JointLST
from symasip.solvers.integrands.functionals import Functional
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem


def plan(problem: Problem, function: sp.Expr) -> Plan:
    return plan_with(_ConstantLeak, problem, function)


class _Substitutions:
    """What the functional equation becomes at y = 0, at x = y, and at the zero x = theta of its kernel."""

    def __init__(self, model: LeakyAsip, terms: Terms) -> None:
        self.model, self.terms = model, terms
        self.theta = sp.Symbol(model.fresh("theta"))
        self.phi = equal(applied("phi", terms.x), -terms.kernel_x)
        self.whole = equal((terms.kernel_y - self.phi.lhs) * JointLST(terms.x, terms.y), terms.gain)
        self.alone = Linear.of(at(self.whole, {terms.y: ZERO}), JointLST(terms.x, ZERO))

    @functools.cached_property
    def alone_zero(self) -> sp.Expr:
        """The zero of the kernel of site 1 alone, which is a constant less phi(x)."""
        return applied("psi", self.alone.loss + self.phi.lhs)

    @functools.cached_property
    def idle(self) -> sp.Eq:
        """The value of B(0), for which the right side of site 1 alone vanishes with its kernel."""
        right = at(self.alone.gain, {self.terms.x: self.alone_zero})
        found = Linear.of(equal(ZERO, right), boundary(self.model, ZERO))
        return equal(found.unknown, found.gain / found.loss)

    @functools.cached_property
    def at_zero(self) -> Linear:
        right = at(self.whole.rhs, {self.terms.x: self.theta})
        return Linear.of(equal(ZERO, right), boundary(self.model, self.terms.y))

    @functools.cached_property
    def total(self) -> Linear:
        return Linear.of(at(self.whole, {self.terms.x: self.terms.y}), JointLST(self.terms.y, self.terms.y))

    @functools.cached_property
    def lost(self) -> sp.Expr:
        """The factor (1 - p) y with which the total loses B(y)."""
        return gathered(-coefficient(self.total.gain, boundary(self.model, self.terms.y)), self.terms.y)

    @functools.cached_property
    def boundary_parts(self) -> tuple[sp.Expr, sp.Expr]:
        """The parts x and p y of the factor x - p y of B(y)."""
        in_x, in_y = separated(self.terms.boundary, self.terms.x, self.terms.y)
        return in_x, gathered(-in_y, self.terms.y)

    @functools.cached_property
    def surplus(self) -> sp.Expr:
        """The ratio of B(y) to E[exp(-y X_2); X_1 = 0], by its definition."""
        definitions = {equation.lhs: equation.rhs for equation in self.terms.printed}
        return coefficient(definitions[boundary(self.model, self.terms.y)], while_first_is_empty(self.terms.y))


class _ConstantLeak(Leak):
    def __init__(self, problem: Problem, model: LeakyAsip, terms: Terms) -> None:
        super().__init__(problem, model, terms)
        self.shown = shown = problem.remembered(_Substitutions, lambda: _Substitutions(model, terms))
        self.reflects = terms.boundary != 0
        self.idle = ZERO  # B(0)
        if self.reflects:
            self.idle = shown.idle.rhs.xreplace({shown.alone_zero: self.psi(shown.alone_zero.args[1])})
        self.marginal = functools.cache(self._marginal)
        self.boundary = functools.cache(self._boundary)
        self.zero = functools.cache(self._zero)

    def explain(self, functional: Functional) -> None:
        shown, step, x, y = self.shown, self.problem.step, self.terms.x, self.terms.y
        if self.reflects:
            step(
                "Let {} be the right inverse of the convex function below. At {} the kernel vanishes for {}. The "
                "transform is bounded, so the right side vanishes there too:",
                *(sp.Symbol("psi"), equal(y, 0), equal(x, shown.alone_zero)),
                equations=[shown.phi, shown.alone.equation, shown.idle],
            )
        else:
            step(
                "The leak does not exceed the drift, so there is no boundary term. Put {} for site 1 alone, and "
                "then {} for the total; the equation then gives the joint transform.",
                *(equal(y, 0), equal(x, y)),
                equations=[shown.phi, shown.alone.equation, shown.total.equation],
            )
        if self.reflects and involves_second_site(functional):
            zero = equal(shown.theta, applied("psi", self.terms.kernel_y))
            step(
                "For any {} the kernel vanishes at {}. That, and the equation at {}, are two linear equations for "
                "{} and {}:",
                *(y, equal(x, shown.theta), equal(x, y), shown.at_zero.unknown, shown.total.unknown),
                equations=[zero, shown.at_zero.equation, shown.total.equation],
            )
        if functional.order:
            step("Moments are Taylor coefficients, which these equations give order by order.")

    def leaves(self, variable: sp.Symbol, point: sp.Expr) -> dict[sp.Expr, Series]:
        return super().leaves(variable, point) | {applied("phi", variable): lambda k: self.phi(point)(k)}

    def phi(self, x: sp.Expr) -> Series:
        return self.series(self.shown.phi.rhs, self.terms.x, x)

    def psi(self, level: sp.Expr) -> sp.Expr:
        """Return the positive x at which phi is `level`."""
        variable = sp.Dummy(positive=True)
        return Root.of(self.phi(variable)(0), variable, level)

    def _alone(self, leaves: dict[sp.Expr, Series]) -> tuple[Series, Series]:
        """Return the numerator and the denominator of F(x, 0), from the series of x and phi(x)."""
        leaves = leaves | {boundary(self.model, ZERO): constant(self.idle)}
        return series_of(self.shown.alone.gain, leaves), series_of(self.shown.alone.loss, leaves)

    def _marginal(self, x: sp.Expr) -> Series:
        """Return the series of F(x, 0)."""
        gain, loss = self._alone(self.leaves(self.terms.x, x))
        return quotient(gain, loss, self.named, order_of_zero(loss(0)))

    def _theta(self, y: sp.Expr) -> Series:
        """Return the series of the zero of the kernel, from phi(theta(y)) = kappa(y)."""
        kappa = self.kappa(y)
        theta = self.psi(kappa(0))
        phi = self.phi(theta)

        @functools.cache
        def fall(power: int, k: int) -> sp.Expr:
            """Return a coefficient of (theta(y) - theta(y - u))^power."""
            if power == 1:
                return self.named((kappa(k) - sp.Add(*(phi(m) * fall(m, k) for m in range(2, k + 1)))) / phi(1))
            return self.named(sp.Add(*(fall(1, m) * fall(power - 1, k - m) for m in range(1, k - power + 2))))

        return lambda k: -fall(1, k) if k else theta

    def _zero(self, y: sp.Expr) -> tuple[Series, Series]:
        """Return the series of theta(y) - p y and of F(theta(y), 0)."""
        shown, theta = self.shown, self._theta(y)
        gap = series_of(shown.at_zero.loss, self.leaves(self.terms.y, y) | {shown.theta: theta})
        gain, loss = self._alone({self.terms.x: theta, shown.phi.lhs: self.kappa(y)})
        return gap, quotient(gain, loss, self.named)

    def _diagonal(self, y: sp.Expr) -> Series:
        alone = self.marginal(y)
        parts = self.shown.total.loss.as_independent(applied("phi", self.terms.y), as_Add=True)
        of_second, of_first = (self.series(part, self.terms.y, y) for part in parts)
        lost = self.series(self.shown.lost, self.terms.y, y)

        def loss(k: int) -> sp.Expr:
            return of_second(k) + of_first(k)  # the conditions on the moments of the jumps are listed in this order

        if y == 0 or self.shown.lost == 0:  # then a coefficient needs at most the lower ones of B
            return quotient(lambda k: self.second * alone(k) - product(lost, self.boundary(y), k), loss, self.named)
        gap, seen = self.zero(y)  # eliminate B(y) from the two linear equations
        return quotient(
            lambda k: self.second * (product(gap, alone, k) - product(lost, seen, k)),
            lambda k: product(gap, loss, k) + self.first * lost(k),
            self.named,
            order_of_zero(self.kappa(y)(0) - self.phi(y)(0)),
        )

    def _boundary(self, y: sp.Expr) -> Series:
        """Return the series of B(y), from the equation at the zero of the kernel."""
        if not self.reflects:
            return constant(ZERO)
        gap, seen = self.zero(y)

        @functools.cache
        def edge(k: int) -> sp.Expr:
            if y == 0 and not k:
                return self.idle
            gain = self.first * self.diagonal(y)(k) + self.second * seen(k)
            return self.named((gain - product(gap, edge, k, start=1)) / gap(0))

        return edge

    def _joint(self, x: sp.Expr, y: sp.Expr, i: int, j: int) -> sp.Expr:
        if y == 0 and not j:
            return self.marginal(x)(i)
        if x == y and not i:  # the other coefficients of this order make up the rest of the total's
            return self.named(self.diagonal(y)(j) - sp.Add(*(self.joint(y, y, m, j - m) for m in range(1, j + 1))))
        kappa, phi = self.kappa(y), self.phi(x)
        zero = order_of_zero(kappa(0) - phi(0))
        a = i + zero  # at a zero of the kernel, the next coefficient of the equation holds this one
        gain = self._right_side(x, y, a, j)
        gain -= product(kappa, lambda m: self.joint(x, y, a, m), j, start=1)
        gain += product(phi, lambda m: self.joint(x, y, m, j), a, start=1 + zero)
        return self.named(gain / (-phi(1) if zero else kappa(0) - phi(0)))

    def _right_side(self, x: sp.Expr, y: sp.Expr, i: int, j: int) -> sp.Expr:
        """Return a Taylor coefficient of the right side of the functional equation."""
        in_x, in_y = self.shown.boundary_parts
        taken, passed = self.series(in_x, self.terms.x, x), self.series(in_y, self.terms.y, y)
        edge = self.boundary(y)
        gain = ZERO if j else self.second * self.marginal(x)(i)
        if i == 0:
            gain += self.first * self.diagonal(y)(j) - taken(0) * edge(j) + product(passed, edge, j)
        elif taken(i) != 0:
            gain -= taken(i) * edge(j)
        return gain

    def first_empty(self, y: sp.Expr) -> Series:
        if not self.reflects:
            return super().first_empty(y)
        return lambda k: self.boundary(y)(k) / self.shown.surplus

    def _taken(self, x: sp.Expr, empty: sp.Expr) -> Series:
        """Return the series of the boundary term as y grows, if both sites are empty with the probability `empty`."""
        if not self.reflects:
            return constant(ZERO)
        taken = self.series(self.shown.boundary_parts[0], self.terms.x, x)
        return lambda k: empty * self.shown.surplus * taken(k)

    def both_empty(self) -> sp.Expr:
        """With no share, the right side of `second_empty_unshared` vanishes at the zero of its kernel."""
        if not self.reflects or self.model.share != 0 or (rate := self._entry_rate(2)) is sp.oo:
            return super().both_empty()
        theta = self.psi(self.terms.level + rate)
        return self.second * self.marginal(theta)(0) / (self._taken(theta, sp.S.One)(0) - self.first)

    def second_empty_unshared(self, x: sp.Expr, rate: sp.Expr) -> Series:
        """Solve the functional equation as y grows, where eta_2(y) tends to `rate`."""
        both, alone = self.both_empty(), self.marginal(x)
        taken, phi, level = self._taken(x, both), self.phi(x), constant(self.terms.level + rate)
        return quotient(
            lambda k: constant(self.first * both)(k) + self.second * alone(k) - taken(k),
            lambda k: level(k) - phi(k),
            self.named,
            order_of_zero(level(0) - phi(0)),
        )


CONSTANT_LEAK = Method(
    "kernel", "the zeros of the kernel fix the unknown boundary terms of the functional equation", plan
)
