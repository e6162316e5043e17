"""From a query to a formula: each operator is reduced to means, which the methods derive."""

import copy
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symasip.algebra.calculus import integrals
from symasip.algebra.certified.accuracy import Ball, resting_on
from symasip.algebra.identities import residual
from symasip.algebra.laurent import Slope
from symasip.algebra.program import Program, as_one_formula
from symasip.algebra.rational.forms import size, tidy
from symasip.algebra.rational.radicals import with_radicals
from symasip.algebra.signs import in_unit_interval, is_nonnegative, possible_signs
from symasip.algebra.special.functions import Quadrature
from symasip.algebra.zeros import looks_zero
from symasip.dynamics.thresholds import switch_of, written_out
from symasip.language import queries
from symasip.language.lookup import settled
from symasip.language.printing import plain
from symasip.language.prose import equal
from symasip.language.queries import Indicator, RandomVariable, expectation
from symasip.models.setting import Setting
from symasip.runtime.errors import (
    InputError,
    LimitError,
    NotApplicableError,
    UndefinedError,
    UnstableError,
)
from symasip.runtime.progress import announce
from symasip.solvers import bound_variables, operations
from symasip.solvers.choice import AVERAGED, approximations, choose, new_problem
from symasip.solvers.instability import check_light_traffic, needed_for_stability
from symasip.solvers.integrands.growth import has_mean_in_light_traffic
from symasip.solvers.integrands.lattice_sums import lattice_sum
from symasip.solvers.networks import direct_sum
from symasip.solvers.power_series import last_resort
from symasip.solvers.power_series.expansion import Expansion
from symasip.solvers.power_series.heavy_traffic import heavy_traffic
from symasip.solvers.power_series.numbers import Numbers, check_sum, sum_at
from symasip.solvers.problem import Problem
from symasip.solvers.quantities import quantity_of
from symasip.solvers.sites import existing_sites, first_site

_NUMERICAL = (direct_sum.DIRECT_SUM.name, last_resort.SUMMED_SERIES.name)
_ORDERED = (sp.Max, sp.Min, sp.Lt, sp.Le, sp.Gt, sp.Ge)
_BY_CASES = 12  # sites; up to here a symbolic site is answered site by site if no formula in it exists
_FEW_PARTS = 50  # a formula with fewer named parts is simplified along the way
_TRIED_PARTS = _TRIED_SIZE = 2_000  # from so many parts in all, or this size of a mean, no step seeks its short form
_SHOWN_SIZE = 60  # of the longest result that a step states
_ZERO_TEST_SIZE = 500  # from this size on, a divisor is not tested for being 0


class Reduction:
    """Derives queries in one setting, and collects their steps in `problem`."""

    def __init__(
        self, setting: Setting, formulas: list[sp.Basic], method: str | None = None, given: Iterable[sp.Basic] = ()
    ) -> None:
        names = {str(s) for formula in formulas for s in formula.atoms(sp.Symbol)} | setting.scope.parameters
        self.setting, self.method = setting, method
        self.problem = new_problem(setting.model, names | setting.scope.families, setting.digits)
        self.problem.context.extend(given)
        if method == AVERAGED:
            self.problem.steps.append(setting.model.averaging())
            self.problem.model = setting.model.averaged()
            self.problem.used(AVERAGED, exact=False)
        self.expansion: Expansion | None = None  # if set, the means are left as names for their series
        self._means: dict[tuple[str, sp.Expr], sp.Expr] = {}
        self._unclosed: list[sp.Expr] = []  # the query's integrals and infinite sums that have no closed form

    @property
    def is_exact(self) -> bool:
        """Whether the formulas are for the model itself, and not for an approximation that the user has named."""
        return self.method is None or self.method not in approximations(self.setting.model)

    def program(self, query: sp.Expr) -> Program:
        """Return the formula for `query`, in the shortest form found."""
        self._unclosed.clear()
        program = self._implicit(query)
        operations.check_cancelled(self._unclosed, program)
        operations.check_remaining(self._unclosed, program, self.problem)
        return with_radicals(program, self.problem.parts)

    def check_dropped(self, part: sp.Expr) -> None:
        """Refuse a sum, a product or an integral that has cancelled as the query was read, if it may be infinite."""
        try:
            self.value(part)
        except NotApplicableError as error:
            if isinstance(error, integrals.DoubtfulIntegralError) and not part.free_symbols:
                raise
        operations.check_cancelled(self._unclosed, Program(sp.S.Zero))

    def _implicit(self, query: sp.Expr) -> Program:
        try:
            program = self.problem.parts.program(written_out(self.value(query))).shortened()
            if not program.parts:
                program = Program(program.result.replace(_divides_by_product, _inverted))
            if program.result.has(sp.nan, sp.zoo):
                raise ZeroDivisionError
        except ZeroDivisionError:
            raise UndefinedError(f"{plain(query)} is not defined: it divides by zero") from None
        return program

    def value(self, expr: sp.Basic) -> sp.Basic:
        """Return `expr` with each query in it replaced by its formula."""
        if isinstance(expr, sp.MatrixBase):
            return expr.applyfunc(self.value)
        if not expr.has(queries.Query, sp.Sum) or isinstance(expr, RandomVariable):
            return expr
        if isinstance(expr, queries.Moment):
            return self._moment(expr)
        if isinstance(expr, queries.Transform):
            return self._transform(expr)
        if isinstance(expr, queries.Calculus):
            return self._calculus(expr)
        if isinstance(expr, queries.Quantity):
            return quantity_of(self.problem.model, expr, self.problem, self.method, self.value)
        if isinstance(expr, queries.Applied):
            return self._applied(expr)
        if isinstance(expr, queries.AtEpoch):
            return self._at_epoch(str(expr.args[0]), expr.args[1])
        if isinstance(expr, sp.Sum | sp.Product) and not queries.loose_variables(expr):
            return self._repeated(expr)
        return self._composite(expr)

    def _composite(self, expr: sp.Basic) -> sp.Basic:
        """Apply arithmetic, a function or a comparison to the formulas of its arguments."""
        args = [self.value(arg) for arg in expr.args]
        is_arithmetic = expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer)
        if not is_arithmetic:  # a comparison or a function must see through names
            args = [self._closed(arg) if isinstance(arg, sp.Expr) else arg for arg in args]
        if expr.is_Pow and expr.exp.is_negative:
            self._check_divisor(expr.base, args[0])
            if expr.base.has(queries.Query):
                args[0] = args[0].xreplace(self._require_nonzero(args[0]))
            if args[0].has(sp.zoo) and not expr.base.has(sp.factorial, sp.gamma):  # SymPy takes 1/(1/0) for 0
                return sp.nan
        if isinstance(expr, _ORDERED) and any(arg.has(sp.nan, sp.zoo) or arg.is_extended_real is False for arg in args):
            raise UndefinedError(f"{plain(expr)} is not defined: it compares something that has no real value")
        result = expr.func(*args)
        operations.check_cancelled([part for part in self._unclosed if sp.Tuple(*args).has(part)], Program(result))
        return result

    def _check_divisor(self, query: sp.Expr, formula: sp.Expr) -> None:
        """Refuse to divide by what may be 0, since algebra could cancel it."""
        program = self.problem.parts.program(formula)
        if any(part.has(Ball) for part in program.formulas) and looks_zero(program):
            raise LimitError(f"no digit of the divisor {plain(query)} has settled: it may be 0, or too small")

    def _applied(self, query: queries.Applied) -> sp.Expr:
        name, *arguments = query.args
        arguments = [self._whole(self.value(argument)) for argument in arguments]
        if any(argument.has(RandomVariable) or argument.is_infinite for argument in arguments):
            raise NotApplicableError(f"the argument of {name} must be a finite number")
        if any(possible_signs(argument) == {-1} for argument in arguments):
            raise UndefinedError(f"{name} is defined for arguments that are not negative")
        if str(name) == "psi":
            self.problem.require(self.problem.model.regime)
        return self.problem.model.function(str(name), *arguments)

    def _at_epoch(self, epoch: str, query: sp.Expr) -> sp.Expr:
        if not self.setting.model.has_epochs:
            raise InputError(f"the {self.setting.model.family} family has no event for {epoch}(...) to refer to")
        outer, self.problem.epoch = self.problem.epoch, epoch
        try:
            return self.value(query)
        finally:
            self.problem.epoch = outer

    def _closed(self, formula: sp.Expr) -> sp.Expr:
        """Return `formula` without named parts, if it has such a form that is short."""
        program = self.problem.parts.program(formula)
        return formula if (short := program.shortened()).parts else short.result

    def mean(self, function: sp.Expr) -> sp.Expr:
        """Return the mean of a function of the random variables."""
        if not function.has(RandomVariable):
            return written_out(function)
        constant, rest = function.as_independent(RandomVariable, as_Add=False)
        if constant != 1:
            return written_out(constant) * self.mean(rest)
        if isinstance(function, sp.Sum) and not sp.Tuple(*function.limits).has(RandomVariable):
            return self._repeated(sp.Sum(expectation(function.function), *function.limits))
        if (key := (self.problem.epoch, function)) not in self._means:
            self._means[key] = resting_on([function], self._derived(function))
        return self._means[key]

    def _derived(self, function: sp.Expr) -> sp.Expr:
        """Hand the mean to a method. Where none applies, try its terms, or its sites, one by one."""
        problem = self.problem
        announce(f"deriving {plain(expectation(function))[:60]}")
        try:
            name, solve = self.plan(function)
        except NotApplicableError:
            terms = sp.expand_mul(sp.expand_multinomial(function)) if self.expansion else function
            if terms.is_Add:
                return self._term_by_term(terms)
            if (cases := self._site_by_site(function)) is None:
                raise
            return cases
        if name in _NUMERICAL and function.is_Add and self.method != name:  # some of the terms may have closed forms
            return self._term_by_term(function)
        steps = len(problem.steps)
        try:
            value = solve()
        except UnstableError as error:
            raise UnstableError(f"{error}.{needed_for_stability(self.setting, function, problem.epoch)}") from None
        except UndefinedError:
            if (in_contents := self._in_contents(function)) == function:
                raise
            del problem.steps[steps:]
            return self.mean(in_contents)
        self._conclude_if_short(function, value)
        return value

    def _conclude_if_short(self, function: sp.Expr, mean: sp.Expr) -> None:
        parts = self.problem.parts
        if len(parts.definitions) >= _TRIED_PARTS or size(mean) >= _TRIED_SIZE:
            return
        program = parts.program(mean)
        if len(program.parts) < _FEW_PARTS:
            short = program.shortened()
            if not short.parts and size(short.result) <= _SHOWN_SIZE:
                self.problem.conclude(equal(expectation(function), short.result))

    def _term_by_term(self, function: sp.Expr) -> sp.Expr:
        """Add the means of the terms. One that does not exist proves that of the sum, but two may cancel."""
        means, errors = [], []
        for term in function.args:
            try:
                means.append(self.mean(term))
            except UnstableError:
                raise
            except UndefinedError as error:
                errors.append(error)
        if len(errors) > 1:
            raise NotApplicableError(
                f"several terms of {plain(function)} have no finite mean, and it is not known whether they cancel. "
                f"Of the first, {errors[0]}"
            )
        if errors:
            raise errors[0]
        return sp.Add(*means)

    def _in_contents(self, function: sp.Expr) -> sp.Expr:
        """Write out the loads of a function in which, as in L - X_1, an infinite mean may cancel."""
        variables, sites = function.atoms(RandomVariable), self.setting.scope.sites
        if sites is None or not sites.is_Integer or self.setting.scope.state:
            return function
        if any(v.time is not queries.STEADY or v.args[1].free_symbols for v in variables):
            return function
        if len(variables) < 2 or not function.has(sp.Add):
            return function
        return self.problem.model.in_sites(function)

    def plan(self, function: sp.Expr) -> tuple[str, Callable[[], sp.Expr]]:
        if self.expansion:
            return self.expansion.plan(self.problem, function)
        return choose(self.problem, function, None if self.method == AVERAGED else self.method)

    def _site_by_site(self, function: sp.Expr) -> sp.Expr | None:
        """Return the mean with one case for each value of a symbolic site, if there are few."""
        sites = self.setting.scope.sites
        indices = {(v.args[1], first_site(v)) for v in function.atoms(RandomVariable) if v.args[1].free_symbols}
        if sites is None or not sites.is_Integer or sites > _BY_CASES or not indices:
            return None
        index = min(set().union(*(i.free_symbols for i, _ in indices)), key=str)
        cases = []
        for site in range(int(sites) + 2):
            if all(not (at := i.subs(index, site)).is_number or first <= at <= sites for i, first in indices):
                mean = self.mean(settled(function.xreplace({index: sp.Integer(site)})))
                cases.append((self._whole(mean), sp.Eq(index, site)))
        return sp.Piecewise(*cases) if cases else None

    def _whole(self, formula: sp.Expr) -> sp.Expr:
        return as_one_formula(self.problem.parts.program(formula).shortened(), "a formula with a symbolic index")

    def _vanishes(self, formula: sp.Expr) -> bool:
        program = self.problem.parts.program(formula)
        return len(program.parts) < _FEW_PARTS and size(formula) < _ZERO_TEST_SIZE and residual(program) == 0

    def _require_nonzero(self, divisor: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """Require each event on the arguments without which `divisor` is 0, and return what each switch then is."""
        found = {}
        for switch in sorted(divisor.atoms(sp.Piecewise, sp.KroneckerDelta), key=sp.default_sort_key):
            if (case := switch_of(switch)) is not None and divisor.xreplace({switch: sp.S.Zero}) == 0:
                found[switch], event = case
                self.problem.require(event)
        return found

    def _moment(self, query: queries.Moment) -> sp.Expr:
        operands, given = [self.value(operand) for operand in query.operands], self.value(query.given)
        if isinstance(query, queries.Expectation | queries.Probability):
            return self._conditional_mean(query, operands[0], given)
        f, g = operands[0], operands[-1]
        if isinstance(query, queries.Correlation):
            return self._correlation(query, f, g, given)
        first, second, both = (queries.Expectation(h, given) for h in (f, g, f * g))
        self.problem.step("By definition,", equations=[equal(query, both - first * second)])
        return self.value(both) - self.value(first) * self.value(second)

    def _conditional_mean(self, query: queries.Moment, operand: sp.Basic, given: sp.Basic) -> sp.Expr:
        """Return E(f | A) = E(f; A)/P(A). The `operand` is f, or for a probability the event whose indicator f is."""
        is_event = isinstance(query, queries.Probability)
        if given is sp.true:
            return self.mean(Indicator(operand) if is_event else operand)
        chance = self.mean(Indicator(given))
        if self._vanishes(chance):
            raise UndefinedError(f"the condition {plain(query.given)} is impossible: its probability is zero")
        self._check_divisor(expectation(Indicator(given)), chance)
        switched_on = self._require_nonzero(chance)
        joint = Indicator(operand & given) if is_event else operand * Indicator(given)
        self.problem.step(
            "By definition,", equations=[equal(query, expectation(joint) / expectation(Indicator(given)))]
        )
        return self.mean(joint).xreplace(switched_on) / chance.xreplace(switched_on)

    def _correlation(self, query: queries.Correlation, f: sp.Expr, g: sp.Expr, given: sp.Basic) -> sp.Expr:
        covariance, variances = queries.Covariance(f, g, given), [queries.Variance(h, given) for h in (f, g)]
        if any(self._vanishes(self.value(variance)) for variance in variances):
            raise UndefinedError(f"{plain(query)} is not defined: one of the variables is constant")
        self.problem.step("By definition,", equations=[equal(query, covariance / sp.sqrt(sp.Mul(*variances)))])
        return self.value(covariance) / sp.sqrt(self._closed(sp.Mul(*map(self.value, variances))))

    def _transform(self, query: queries.Transform) -> sp.Expr:
        transform = query.func(*map(self.value, query.args))
        function = transform.integrand(self.setting.scope.state)
        ranges = self.problem.model.declared_ranges()
        for z, x in zip(transform.bases, self.setting.scope.state, strict=False):
            may_be_negative = x.name in ranges and not is_nonnegative(ranges[x.name][0])
            if z == 0 and may_be_negative and not self._vanishes(self.mean(Indicator(x < 0))):
                raise UndefinedError(f"{plain(query)} is not defined, since {plain(x)} may be negative")
        before = len(self.problem.steps)
        value = self.mean(function)
        rename = {expectation(function): query}
        renamed = (
            replace(s, equations=tuple(_renamed(e, rename) for e in s.equations)) for s in self.problem.steps[before:]
        )
        self.problem.steps[before:] = [s for s in renamed if not any(e.lhs == e.rhs for e in s.equations)]
        return value

    def _apart(self) -> "Reduction":
        """Return the reduction for a formula in a bound variable. It finds all that formula's conditions anew."""
        apart = copy.copy(self)
        apart.problem, apart._means = replace(self.problem, conditions=[]), {}
        return apart

    def _repeated(self, big: sp.Sum | sp.Product) -> sp.Expr:
        """Return a sum in closed form if it has one, and else the sum or the product of the terms' formulas."""
        *inner, (index, low, high) = big.limits
        body = big.func(big.function, *inner) if inner else big.function
        if low is sp.oo:
            raise InputError(f"the lower limit of {plain(big)} must be finite")
        if (low + high).has(queries.Query):
            low, high = (self._whole(self.value(end)) for end in (low, high))
            if not all(end.is_integer or end is sp.oo for end in (low, high)):
                raise NotApplicableError(f"the limits of {plain(big)} are not known to be whole numbers")
        if body.has(queries.Query, sp.Sum):
            body = self._term(body, index, low, high)
        if isinstance(big, sp.Sum) and (closed := self._closed_sum(body, index, low, high)) is not None:
            return closed
        constant, rest = body.as_independent(index, as_Add=False) if isinstance(big, sp.Sum) else (sp.S.One, body)
        unclosed = big.func(rest, (index, low, high))
        if unclosed.has(sp.nan, sp.zoo) and not body.has(sp.nan, sp.zoo):  # in a case that the range may not reach
            raise NotApplicableError(
                f"the terms of {plain(big)} may divide by zero for some {index}; give its limits finite values"
            )
        if high is sp.oo and constant != 0:
            self._unclosed.append(unclosed)
        return constant * unclosed

    def _term(self, body: sp.Expr, index: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        """Return the formula of the general term, and require its conditions over the whole range."""
        apart = self._apart()
        if any(index in query.free_symbols for query in body.atoms(queries.Query)):
            apart.expansion = None  # the name of a mean's series would hide the index
        needed = existing_sites(body, index, self.setting.scope.sites)
        term = self._whole(apart.value(body))
        for condition in (*needed, *apart.problem.conditions):
            bound_variables.require_of_terms(condition, index, low, high, self.problem)
        return term

    def _closed_sum(self, term: sp.Expr, index: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
        if high is sp.oo or is_nonnegative(high - low + 1):
            offset = sp.Dummy(real=True)
            within = 1 if high is sp.oo else Indicator(offset <= high - low)
            with operations.unless_it_cancels(Program(term), index), suppress(NotApplicableError):
                terms = term.xreplace({index: low + offset}) * within
                return resting_on([term], lattice_sum(self.problem, terms, [offset]))
        return operations.known_series(term, index, low) if high is sp.oo else None

    def _calculus(self, query: queries.Calculus) -> sp.Expr:
        """Return a limit, a derivative, an integral or the sum of a series."""
        body, variable, *more = query.args  # then come the ends of an integral, or any order and the point
        more = [self._whole(self.value(item)) if isinstance(item, sp.Expr) else item for item in more]
        if isinstance(query, queries.Limit | queries.Derivative) and _leaves_its_range(body, variable, more[-1]):
            real = sp.Symbol(variable.name, real=True)
            return self._calculus(query.func(body.xreplace({variable: real}), real, *more))
        if self.expansion:
            if variable != self.expansion.parameter:
                raise NotApplicableError(
                    "take a limit, an integral or a derivative in another variable outside the series"
                )
            if not isinstance(query, queries.Derivative) or more[1] != variable:
                raise NotApplicableError(f"{variable} is the variable of the series, and cannot also be bound")
            return Slope(self.value(body), more[0])
        inner, query = self._for_body(query, more)
        if isinstance(query, queries.SeriesSum):
            program = Program(inner._series_sum(self.problem, *query.args[:2], *more))
        else:
            program = self._operated(inner, query, more)
        value = self.problem.parts.adopt(program)
        if isinstance(query, queries.Integral) and isinstance(value, Quadrature):
            self._unclosed.append(value)
        if not program.parts and size(short := tidy(value)) <= _SHOWN_SIZE:
            self.problem.conclude(equal(query, short))
        return value

    def _for_body(self, query: queries.Calculus, more: list[sp.Expr]) -> tuple["Reduction", queries.Calculus]:
        """Return the reduction in which the variable of `query` is free, and the query in that reduction's symbol."""
        variable = query.args[1]
        if variable.name in self.setting.values and self.setting.original.scope().is_parameter(variable.name):
            inner = Reduction(self.setting.without_value(variable.name), [], self.method)
            inner.problem = replace(self.problem, model=inner.problem.model, conditions=[], known={})
            inner._unclosed = self._unclosed
            if own := [p for p in inner.problem.model.parameters if p.name == variable.name and p != variable]:
                # Without its value, the number of sites is a whole symbol again.
                query = query.xreplace({variable: own[0]})
            return inner, query
        if isinstance(query, queries.Derivative) and more[1] == variable:  # the variable stays free
            return self, query
        inner = self._apart()
        if variable in self.problem.model.parameters:
            inner.problem.known = {}
        return inner, query

    def _operated(self, inner: "Reduction", query: queries.Calculus, more: list[sp.Expr]) -> Program:
        """Apply `query` to the formula that `inner` finds for its body, or else read it from the power series."""
        try:
            formula = inner._body(query, more)
            bound_variables.require_at_points(query, formula, more, inner.problem, self.problem)
            return operations.applied(query, formula, more, self.problem)
        except NotApplicableError:
            if not self._is_in_light_traffic(query, more[-1]):
                raise
        body, rate = query.args[:2]
        order = 0 if isinstance(query, queries.Limit) else int(more[0])
        coefficients, _ = inner.expander(body, rate, self.problem)(order)
        check_light_traffic(inner.problem, rate, self.problem)
        return Program(coefficients[order] * sp.factorial(order))

    def _is_in_light_traffic(self, query: queries.Calculus, point: sp.Expr) -> bool:
        """Tell whether `query` is taken where a parameter is 0, and has a series there that is more than formal."""
        body, variable = query.args[:2]
        if isinstance(query, queries.Integral) or point != 0 or not self.setting.scope.is_parameter(variable.name):
            return False
        means = (mean for mean in body.atoms(queries.Moment) if not isinstance(mean, queries.Probability))
        return all(has_mean_in_light_traffic(f) for mean in means for f in mean.operands)

    def _body(self, query: queries.Calculus, more: list[sp.Expr]) -> Program:
        context, outer = self.problem.context, len(self.problem.context)
        if isinstance(query, queries.Integral):
            context += bound_variables.inside(query.args[1], more[0], more[1], self.problem.given)
        try:
            return self._implicit(query.args[0])
        finally:
            del context[outer:]

    def expander(
        self, query: sp.Expr, parameter: sp.Symbol, outer: Problem
    ) -> Callable[[int], tuple[list[sp.Expr], str]]:
        """Return a function from an order to the coefficients of `query` in `parameter`, and the method's name.

        The conditions of the series are required of `outer`, and its theorems are cited there.
        """
        inner = Reduction(self.setting, [query], self.method if self.method == AVERAGED else None)
        inner.problem.epoch = self.problem.epoch
        inner.expansion = expansion = Expansion(parameter)
        program = inner.problem.parts.program(written_out(inner.value(query)))
        for condition in bound_variables.conditions_near_zero(inner.problem, parameter):
            outer.require(condition)
        self.problem.methods.update(inner.problem.methods)
        for theorem in inner.problem.theorems:
            outer.cite(theorem)

        def coefficients(order: int) -> tuple[list[sp.Expr], str]:
            terms = expansion.coefficients(inner.problem, query, program, order)
            return terms, " and ".join(inner.problem.methods) or "algebra"

        return coefficients

    def _series_sum(
        self, outer: Problem, body: sp.Expr, parameter: sp.Symbol, order: sp.Expr, name: sp.Basic, point: sp.Expr
    ) -> sp.Expr:
        check_sum(str(name))
        terms, _ = self.expander(body, parameter, outer)(int(order))
        numbers = Numbers(terms, lambda: heavy_traffic(self.problem.model, parameter, self.program(body)))
        return sum_at(numbers, str(name), point, self.setting.digits)


def _leaves_its_range(body: sp.Expr, z: sp.Symbol, point: sp.Expr) -> bool:
    """Tell whether `point` may be negative, where what is derived for z in [0, 1] need not hold."""
    may_be_negative = point != z and point is not sp.oo and not is_nonnegative(point)
    return in_unit_interval(z) and may_be_negative and not operations.holds_on_disc(body, z)


def _divides_by_product(expr: sp.Basic) -> bool:
    return bool(expr.is_Pow and isinstance(expr.base, sp.Product) and expr.exp.is_negative)


def _inverted(power: sp.Pow) -> sp.Expr:
    return sp.Product(tidy(1 / power.base.function), *power.base.limits) ** -power.exp


def _renamed(equation: sp.Basic, names: dict[sp.Expr, sp.Expr]) -> sp.Basic:
    return equal(equation.lhs.xreplace(names), equation.rhs.xreplace(names))
