"""The conditions under which the sites that a query names exist."""

import sympy as sp

from symasip.language import queries
from symasip.language.printing import plain
from symasip.solvers.problem import Problem


def first_site(variable: queries.RandomVariable) -> int:
    """Return the least index of `variable`. L_0 is the load of no site, and there is no X_0."""
    return 0 if variable.name == "L" else 1


def require_sites(query: sp.Expr, sites: sp.Expr | None, problem: Problem) -> None:
    """Require that the sites which `query` names exist."""
    for variable in sorted(query.atoms(queries.RandomVariable), key=plain):
        if (index := variable.args[1]).free_symbols and index.free_symbols <= query.free_symbols:
            problem.require(sp.Le(index, sites))
            problem.require(sp.Ge(index, first_site(variable)))
        elif index.is_Integer and sites is not None:
            problem.require(sp.Ge(sites, index))


def existing_sites(term: sp.Expr, index: sp.Symbol, sites: sp.Expr | None) -> list[sp.Basic]:
    """Return the conditions for the sites that `index` numbers in `term` to exist."""
    if sites is None:
        return []
    conditions = []
    for variable in sorted(term.atoms(queries.RandomVariable), key=plain):
        if (site := variable.args[1]).has(index) and site.free_symbols <= term.free_symbols:
            conditions += [sp.Le(site, sites), sp.Ge(site, first_site(variable))]
    return conditions
