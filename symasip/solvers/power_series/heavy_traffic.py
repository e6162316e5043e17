"""The load of an ASIP, and the behaviour of a measure as the arrival rate grows."""

import sympy as sp

from symasip.algebra.laurent import TooShortError, expanded
from symasip.algebra.program import Program, as_one_formula
from symasip.algebra.rational.forms import tidy
from symasip.families.asip.model import Asip
from symasip.language.printing import plain
from symasip.models.base import Model
from symasip.runtime.errors import InputError, NotApplicableError
from symasip.solvers.power_series.numbers import HeavyTraffic


def arrival_parameter(model: Model) -> sp.Symbol:
    """Return the one parameter of the arrivals."""
    if not isinstance(model, Asip) or len(found := model.arrival_clock().free_symbols) != 1:
        raise InputError("name the parameter of the series with --in: the arrivals do not have exactly one")
    return found.pop()


def load(model: Model, parameter: sp.Symbol) -> sp.Expr:
    """Return rho over the arrival parameter, where rho is the arrival rate times the mean traversal time."""
    if not isinstance(model, Asip) or model.has_capacities or not model.has_one_entry or not model.sites.is_Integer:
        raise NotApplicableError("rho is defined for a line of a given size with one entry; define it with --let")
    per_unit = tidy(model.arrival(1) * sp.Add(*map(model.wait, range(1, model.sites + 1))) / parameter)
    if per_unit.has(parameter):
        raise NotApplicableError(f"rho is not proportional to {parameter}")
    return per_unit


def heavy_traffic(model: Model, parameter: sp.Symbol, formula: Program, unit: sp.Expr = sp.S.One) -> HeavyTraffic:
    """Return the leading term of `formula` for large x, which is `unit` times the parameter."""
    for terms in (4, 40):
        try:
            series = expanded(formula.substituted({parameter: 1 / parameter}), parameter, terms, {}).stripped()
        except TooShortError:
            continue
        except NotApplicableError:
            break
        if series.terms:
            per_unit, growth = load(model, parameter), -series.low
            normalised = series.terms[0] / (per_unit / model.scope().sites) ** growth
            return HeavyTraffic(growth, series.terms[0] / unit**growth, normalised, per_unit / unit)
    shown = plain(as_one_formula(formula, "the heavy-traffic limit"))[:80]
    raise NotApplicableError(f"{shown} does not behave as a whole power of {parameter} when that is large")
