"""The `series` command."""

from collections.abc import Mapping

import sympy as sp

from symasip.commands.load import load
from symasip.families.files import ModelLike
from symasip.language.reading import Value
from symasip.models.setting import Notation, Setting
from symasip.runtime import limits
from symasip.solvers.power_series.result import Series
from symasip.solvers.power_series.series import SERIES_ADVICE, SeriesRequest, series_of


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
    request = SeriesRequest(parameter, order, sum, tolerance, heavy, method, up_to, steps)
    with limits.time_limit(time_limit, "the series", SERIES_ADVICE):
        original = load(model)
        return series_of(Setting.of(original.averaged() if method else original, values, let, digits), query, request)
