"""The `methods` command."""

from collections.abc import Mapping

import sympy as sp

from symasip.commands.load import load
from symasip.families.files import ModelLike
from symasip.language.reading import Value
from symasip.models.setting import Notation, Setting
from symasip.runtime import limits
from symasip.solvers.survey import Survey, survey_of


def methods(
    model: ModelLike,
    query: str | sp.Expr,
    *,
    values: Mapping[str, Value] | None = None,
    let: Notation = (),
    digits: int = 15,
) -> Survey:
    """Tell which methods apply to `query`, without running any to its end.

    >>> methods("asip:3", "Cov(X_1, X_3)").method
    'moments'
    """
    with limits.time_limit(limits.SECONDS, "comparing the methods"):
        setting = Setting.of(load(model), values, let, digits)
        return survey_of(setting, setting.read(query).formulas[0])
