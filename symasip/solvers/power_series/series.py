"""The power series of a query, to a given order or until its sum settles."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.language.names import canonical
from symasip.language.reading import Value, read_parameter_formula, read_query
from symasip.models.setting import Setting
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, located, suggestion
from symasip.solvers.bound_variables import with_empty_ranges
from symasip.solvers.choice import AVERAGED
from symasip.solvers.instability import light_traffic_doubt
from symasip.solvers.power_series import expansion
from symasip.solvers.power_series.numbers import check_sum
from symasip.solvers.power_series.result import Series
from symasip.solvers.reduction import Reduction
from symasip.solvers.sites import require_sites

SERIES_ADVICE = "Lower --order, give the rates values with --set, or raise --time-limit."
_FIRST_ORDER = 8  # at which a tolerance is first tried


@dataclass(frozen=True)
class SeriesRequest:
    """The options of a series, which are those of the command."""

    parameter: str | sp.Symbol | None = None
    order: int = 10
    sum: str = "partial"
    tolerance: float | None = None
    heavy: Value | None = None
    method: str | None = None
    up_to: int = 2
    steps: bool = False

    def __post_init__(self) -> None:
        check_sum(self.sum, also=["compare"])
        if self.method not in (None, AVERAGED):
            raise InputError(f"the only method that a series takes is {AVERAGED}, and not '{self.method}'")
        for name, count in (("order", self.order), ("level", self.up_to)):
            if not isinstance(count, int) or count < 0:
                raise InputError(f"the {name} must be a whole number, 0 or more, not {count}")
        if self.order > limits.ORDER:
            raise LimitError(
                f"order {self.order:,} needs at least {self.order + 1:,} coefficients, and the limit on the order is "
                f"{limits.ORDER:,}"
            )
        if self.tolerance is not None and not 0 < self.tolerance < math.inf:
            raise InputError(f"the tolerance must be a positive number, not {self.tolerance}")


def series_of(setting: Setting, query: str | sp.Expr, request: SeriesRequest) -> Series:
    """Expand `query`. A sum that does not exist is refused here, and not when it is first printed."""
    setting, variable, symbol, unit, point = _variable(setting, request.parameter)
    formula = setting.read(query).formulas[0].xreplace({variable: unit * symbol})
    if formula.is_Matrix:
        raise InputError("a series needs a number, and this query is a matrix")
    leading = None
    if request.heavy is not None:
        with located("--heavy"):
            leading = read_parameter_formula(request.heavy).xreplace({variable: unit * symbol})
    reduction = Reduction(setting, [formula])
    problem = reduction.problem
    expand = reduction.expander(formula, symbol, problem)
    require_sites(formula, setting.scope.sites, problem)

    def through(last: int) -> Series:
        coefficients, used = expand(last)
        if request.method:
            used += f" ({request.method})"
        scaled = tuple(c if unit == 1 else tidy(c / unit**k) for k, c in enumerate(coefficients))
        scaled = tuple(with_empty_ranges(c, problem.conditions) for c in scaled)
        return Series(
            setting,
            formula,
            variable,
            symbol,
            unit,
            scaled,
            used,
            point,
            request.sum,
            leading,
            request.up_to,
            request.steps,
            requirements=tuple(problem.conditions),
            sources=tuple(map(str, problem.theorems)),
        )

    result = through(request.order if request.tolerance is None else min(request.order, _FIRST_ORDER))
    if result.point is None or not result.is_numeric:
        if request.tolerance is not None or request.sum != "partial":
            missing = sorted(map(str, result.free_symbols | ({variable} if point is None else set())))
            raise InputError(f"to sum the series, give {', '.join(missing) or 'the function'} a value with --set")
    elif request.tolerance is not None:
        result = _within(request.tolerance, request.order, result, through)
    if expansion.NAME in problem.methods and (doubt := light_traffic_doubt(problem, symbol)):
        result = replace(result, notes=(*result.notes, doubt))
    result.add_up()
    return result


def _within(tolerance: float, most: int, result: Series, through: Callable[[int], Series]) -> Series:
    """Double the order until the sum moves by less than `tolerance`, and cut the series there."""
    while (stop := result.stopping_order(tolerance)) is None:
        if result.order >= most:
            return replace(result, notes=(f"the tolerance {tolerance:g} is not met by order {most}",))
        result = through(min(2 * result.order, most))
    return replace(result, coefficients=result.coefficients[: stop + 1])


def _variable(
    setting: Setting, parameter: str | sp.Symbol | None
) -> tuple[Setting, sp.Symbol, sp.Symbol, sp.Expr, sp.Expr | None]:
    """Return the setting with the parameter free, the series' variable, the parameter, their ratio, and the point."""
    name = canonical(str(parameter)) if parameter is not None else setting.original.arrival_parameter().name
    variable, point = sp.Symbol(name, positive=True), setting.values.get(name)
    if setting.original.scope().is_parameter(name):
        if name == str(setting.original.scope().sites):
            raise InputError(f"{name} is the number of sites; a series needs a rate")
        return setting.without_value(name), variable, variable, sp.S.One, point
    defined = any(definition.key == name for definition in setting.scope.definitions)
    if not defined and name != "rho":
        known = [*map(str, setting.original.parameters), "rho"]
        hint = suggestion(name, known) or f" They are: {', '.join(known)}."
        raise InputError(f"{name} is not a parameter of the model.{hint}")
    symbol = setting.original.arrival_parameter()
    if point is not None and symbol.name in setting.values:
        raise InputError(f"give a value to {name} or to {symbol}, and not to both")
    rate, setting = setting.values.get(symbol.name), setting.without_value(name).without_value(symbol.name)
    unit = (
        tidy(read_query(name, setting.scope).formulas[0] / symbol) if defined else setting.model.load_per_unit(symbol)
    )
    if unit.has(symbol) or not unit.free_symbols <= set(setting.model.parameters):
        raise InputError(f"{name} must be {symbol} times a formula in the other parameters")
    if point is not None and not point.is_nonnegative:
        raise InputError(f"{name} must not be negative")
    return setting, variable, symbol, unit, point if rate is None else unit * rate
