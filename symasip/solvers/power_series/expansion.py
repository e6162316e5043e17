"""The power series of a whole query, from the series of its means."""

from collections.abc import Callable

import sympy as sp

from symasip.algebra.laurent import TooShortError, Truncated, expanded
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import tidy
from symasip.dynamics.thresholds import written_out
from symasip.language.printing import plain
from symasip.runtime.errors import NotApplicableError, UndefinedError
from symasip.solvers.choice import choose
from symasip.solvers.power_series import light_traffic
from symasip.solvers.problem import Problem

NAME = "power-series"
_MOST_EXTRA = 40  # orders, that a division by a rare event may cost


class Expansion:
    """Stands in for the methods while a query is reduced: each mean becomes a name with a series."""

    def __init__(self, parameter: sp.Symbol) -> None:
        self.parameter = parameter
        self.functions: dict[sp.Symbol, sp.Expr] = {}
        self._known: dict[sp.Symbol, Truncated] = {}

    def plan(self, problem: Problem, function: sp.Expr) -> tuple[str, Callable[[], sp.Expr]]:
        """Use the algorithm if it applies, and else expand a closed form."""
        try:
            if function.has(self.parameter, *self.functions):
                raise NotApplicableError(f"the function itself depends on {self.parameter}")
            in_state = light_traffic.of_state(problem, function)
            light_traffic.means(problem.rules(), self.parameter, [in_state], 0)
        except NotApplicableError as obstacle:
            if function.has(self.parameter, *self.functions) and sp.expand_mul(sp.expand_multinomial(function)).is_Add:
                raise
            try:
                return choose(problem, function, None)
            except NotApplicableError:
                raise NotApplicableError(f"no series in {self.parameter}: {obstacle}") from None
        name = sp.Dummy("mean", real=True)
        self.functions[name] = in_state
        problem.used(NAME)
        return NAME, lambda: name

    def coefficients(self, problem: Problem, query: sp.Expr, program: Program, order: int) -> list[sp.Expr]:
        """Return the coefficients through `order` of `program`, the formula of `query`. Refuse a pole at 0."""
        series = self._series(problem, program, order)
        if series.low < 0:
            series.check_lowest_order()
            raise UndefinedError(
                f"{plain(query)} is infinite at {self.parameter} = 0; "
                f"multiply it by {plain(self.parameter**-series.low)}"
            )
        return [series[k] if program.result.is_Symbol else tidy(series[k]) for k in range(order + 1)]

    def _series(self, problem: Problem, program: Program, order: int) -> Truncated:
        """Return the series of `program` through `order`, taking more terms of the means if it divides by them."""
        names = [name for name in self.functions if name in program.free_symbols]
        extra = 0
        while extra <= _MOST_EXTRA:
            if any(name not in self._known or self._known[name].end <= order + extra for name in names):
                columns = light_traffic.means(
                    problem.rules(), self.parameter, [self.functions[n] for n in names], order + extra
                )
                self._known |= {n: Truncated(tuple(map(written_out, c))) for n, c in zip(names, columns, strict=True)}
            try:
                series = expanded(program, self.parameter, order + extra + 1, self._known)
            except TooShortError:
                extra = 2 * extra + 1
                continue
            if series.end > order:
                return series.stripped()
            extra += order + 1 - series.end
        raise UndefinedError(
            f"the query divides by a quantity whose first {_MOST_EXTRA} coefficients in {plain(self.parameter)} are 0, "
            "such as the probability of an impossible event"
        )
