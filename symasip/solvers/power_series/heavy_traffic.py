"""The behaviour of a measure as the arrival rate grows."""

import sympy as sp

from symasip.algebra.laurent import TooShortError, expanded
from symasip.algebra.program import Program, as_one_formula
from symasip.language.printing import plain
from symasip.models.base import Model
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.power_series.numbers import HeavyTraffic

_TERMS = (4, 40)  # of the expansion at infinity; the second is tried if the first all cancel


def heavy_traffic(model: Model, parameter: sp.Symbol, formula: Program, unit: sp.Expr = sp.S.One) -> HeavyTraffic:
    """Return the leading term of `formula` for large x, which is `unit` times the parameter."""
    for terms in _TERMS:
        try:
            series = expanded(formula.substituted({parameter: 1 / parameter}), parameter, terms, {}).stripped()
        except TooShortError:
            continue
        except NotApplicableError:
            break
        if series.terms:
            per_unit, growth = model.load_per_unit(parameter), -series.low
            normalised = series.terms[0] / (per_unit / model.scope().sites) ** growth
            return HeavyTraffic(growth, series.terms[0] / unit**growth, normalised, per_unit / unit)
    shown = plain(as_one_formula(formula, "the heavy-traffic limit"))[:80]
    raise NotApplicableError(f"{shown} does not behave as a whole power of {parameter} when that is large")
