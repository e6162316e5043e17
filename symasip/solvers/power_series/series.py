"""The `series` command."""

import math
from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.families.files import ModelLike, load
from symasip.language.names import canonical
from symasip.language.reading import Value, read_parameter_formula, read_query
from symasip.models.setting import Notation, Setting
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, located, suggestion
from symasip.solvers.choice import AVERAGED
from symasip.solvers.operations import require_sites, with_empty_ranges
from symasip.solvers.power_series import expansion, heavy_traffic
from symasip.solvers.power_series.numbers import check_sum
from symasip.solvers.power_series.result import Series
from symasip.solvers.reduction import Reduction, light_traffic_doubt

_ADVICE = "Lower --order, give the rates values with --set, or raise --time-limit."


def series(
    model: ModelLike,
    query: str | sp.Expr,
    parameter: str | sp.Symbol | None = None,
    order: int = 10,
    *,
    sum: str = "partial",
    tolerance: float | None = None,
    heavy: Value | None = None,
    method: str | None = None,
    up_to: int = 2,
    steps: bool = False,
    values: Mapping[str, Value] | None = None,
    let: Notation = (),
    digits: int = 15,
    time_limit: float = limits.SECONDS,
) -> Series:
    """Expand `query` in `parameter` by the power-series algorithm, and sum the series if that has a value.

    With `tolerance`, stop at the first order, up to `order`, at which two more terms change the sum by less.

    >>> series("asip:2", "P(X_1 == 1 and X_2 == 1)", "lambda", 2).coefficients
    (0, 0, 1/(mu_2*(mu_1 + mu_2)))
    """
    check_sum(sum, also=["compare"])
    if method not in (None, AVERAGED):
        raise InputError(f"the only method that a series takes is {AVERAGED}, and not '{method}'")
    for name, count in (("order", order), ("level", up_to)):
        if not isinstance(count, int) or count < 0:
            raise InputError(f"the {name} must be a whole number, 0 or more, not {count}")
    if order > limits.ORDER:
        raise LimitError(
            f"order {order:,} needs at least {order + 1:,} coefficients, and the limit on the order is {limits.ORDER:,}"
        )
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise InputError(f"the tolerance must be a positive number, not {tolerance}")
    with limits.time_limit(time_limit, "the series", _ADVICE):
        setting, variable, symbol, unit, point = _variable(
            Setting.of(load(model).averaged() if method else model, values, let, digits), parameter
        )
        formula = setting.read(query).formulas[0].xreplace({variable: unit * symbol})
        if formula.is_Matrix:
            raise InputError("a series needs a number, and this query is a matrix")
        with located("--heavy"):
            leading = None if heavy is None else read_parameter_formula(heavy).xreplace({variable: unit * symbol})
        reduction = Reduction(setting, [formula])
        problem = reduction.problem
        expand = reduction.expander(formula, symbol, problem)
        require_sites(formula, setting.scope.sites, problem)

        def through(last: int) -> Series:
            coefficients, used = expand(last)
            used += f" ({method})" * bool(method)
            scaled = tuple(c if unit == 1 else tidy(c / unit**k) for k, c in enumerate(coefficients))
            scaled = tuple(with_empty_ranges(c, problem.conditions) for c in scaled)
            found = Series(setting, formula, variable, symbol, unit, scaled, used, point, sum, leading, up_to, steps)
            return replace(found, requirements=tuple(problem.conditions))

        result = through(order if tolerance is None else min(order, 8))
        if result.point is None or not result.is_numeric:
            if tolerance is not None or sum != "partial":
                missing = sorted(map(str, result.free_symbols | ({variable} if point is None else set())))
                raise InputError(f"to sum the series, give {', '.join(missing) or 'the function'} a value with --set")
        elif tolerance is not None:
            while (stop := result.stopping_order(tolerance)) is None and result.order < order:
                result = through(min(2 * result.order, order))
            warnings = () if stop is not None else (f"the tolerance {tolerance:g} is not met by order {order}",)
            result = replace(
                result, coefficients=result.coefficients[: (order if stop is None else stop) + 1], notes=warnings
            )
        if expansion.NAME in problem.methods and (doubt := light_traffic_doubt(problem, symbol)):
            result = replace(result, notes=(*result.notes, doubt))
        result.decimal  # noqa: B018 (a sum that does not exist is refused here, within the time limit)
        return result


def _variable(
    setting: Setting, parameter: str | sp.Symbol | None
) -> tuple[Setting, sp.Symbol, sp.Symbol, sp.Expr, sp.Expr | None]:
    """Return the setting with the parameter free, the series' variable, the parameter, their ratio, and the point."""
    name = (
        canonical(str(parameter)) if parameter is not None else heavy_traffic.arrival_parameter(setting.original).name
    )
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
    symbol = heavy_traffic.arrival_parameter(setting.original)
    if point is not None and symbol.name in setting.values:
        raise InputError(f"give a value to {name} or to {symbol}, and not to both")
    rate, setting = setting.values.get(symbol.name), setting.without_value(name).without_value(symbol.name)
    unit = (
        tidy(read_query(name, setting.scope).formulas[0] / symbol)
        if defined
        else heavy_traffic.load(setting.model, symbol)
    )
    if unit.has(symbol) or not unit.free_symbols <= set(setting.model.parameters):
        raise InputError(f"{name} must be {symbol} times a formula in the other parameters")
    if point is not None and not point.is_nonnegative:
        raise InputError(f"{name} must not be negative")
    return setting, variable, symbol, unit, point if rate is None else unit * rate
