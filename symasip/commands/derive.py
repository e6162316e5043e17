"""The `derive` command."""

from collections.abc import Mapping

import sympy as sp

from symasip.commands.load import load
from symasip.families.files import ModelLike
from symasip.families.registry import check_method
from symasip.language.reading import Value
from symasip.models.setting import Notation, Setting
from symasip.runtime import limits
from symasip.solvers.derivation import ADVICE, Derivation, derived


def derive(
    model: ModelLike,
    query: str | sp.Expr,
    *,
    values: Mapping[str, Value] | None = None,
    let: Notation = (),
    method: str | None = None,
    digits: int = 15,
    steps: bool = False,
    time_limit: float = limits.SECONDS,
) -> Derivation:
    """Derive the formula for `query`, and its value if `values` leaves no parameter free.

    The result always holds its steps; `steps` only makes it print them.

    >>> derive("asip:2", "E(X_2)")
    E(X_2) = lambda/mu_2
    >>> derive("asip:2", "P(L == 0)", values={"lambda": 1, "mu_1": 2, "mu_2": "0.5"}).expr
    2/9
    """
    check_method(method, model)
    with limits.time_limit(time_limit, "the derivation", ADVICE):
        setting = Setting.of(load(model), values, let, digits)
        return derived(setting, setting.read(query), method, steps)
