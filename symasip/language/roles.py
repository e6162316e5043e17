"""The natural range of each argument of a query, from the way that the query uses it."""

from collections.abc import Iterator, Mapping

import sympy as sp

from symasip.language import queries
from symasip.language.queries import Observable, RandomVariable, loose_variables

# role: the assumptions of its symbol. The earlier role wins when a name has two.
ROLES: dict[str, dict[str, bool]] = {
    "index": {"integer": True, "positive": True},
    "count": {"integer": True, "nonnegative": True},
    "pgf": {},  # the interval [0, 1]
    "time": {"nonnegative": True},
    "other": {"positive": True},
}


def symbol_for(name: str, role: str) -> sp.Symbol:
    return sp.Symbol(name, **ROLES[role])


def role_of(symbol: sp.Symbol) -> str:
    if symbol.is_integer:
        return "index" if symbol.is_positive else "count"
    if symbol.is_positive:
        return "other"
    return "time" if symbol.is_nonnegative else "pgf"


def roles_in(exprs: list[sp.Basic], observables: Mapping[str, Observable]) -> dict[str, str]:
    """Return the role of each name that has one."""
    order = list(ROLES)
    found: dict[str, str] = {}
    for expr in exprs:
        for symbol, role in _uses(expr, observables):
            found[str(symbol)] = min(role, found.get(str(symbol), role), key=order.index)
    return found


def counts_with(name: str, exprs: list[sp.Basic], observables: Mapping[str, Observable]) -> bool:
    """Tell whether `name` has a role other than that of a site's number, such as the end of a sum over the sites."""
    events = (event for expr in exprs for event in expr.atoms(sp.Rel) if loose_variables(event))
    on_sites = (event for event in events if all(observables[v.kind].is_site for v in loose_variables(event)))
    hidden = {event: sp.Dummy() > 0 for event in on_sites if name not in map(str, event.free_symbols)}
    return roles_in([expr.xreplace(hidden) for expr in exprs], observables).get(name, "index") != "index"


def _uses(expr: sp.Basic, observables: Mapping[str, Observable]) -> Iterator[tuple[sp.Symbol, str]]:
    """Yield each use of a symbol that gives it a role, with that role."""
    for node in sp.preorder_traversal(expr):
        for part, role in _places(node, observables):
            yield from _all_of(part, role)


def _places(node: sp.Basic, observables: Mapping[str, Observable]) -> list[tuple[sp.Basic, str]]:
    """Return the parts of `node` to whose symbols it gives a role, each with that role."""
    if isinstance(node, RandomVariable):
        clock = "count" if observables[node.kind].clock == "steps" else "time"
        return [(node.time, clock), (node.args[1], "index")]
    if isinstance(node, sp.Indexed):
        return [(node.indices[0], "index")]
    if isinstance(node, queries.Transform):
        role = "pgf" if isinstance(node, queries.JointPGF) else "time"
        return [(argument, role) for argument in node.args]
    if isinstance(node, queries.Applied):
        return [(argument, "time") for argument in node.args[1:]]
    if isinstance(node, sp.Rel | sp.Min | sp.Max | sp.Abs) and (variables := loose_variables(node)):
        return [(node, "count" if all(observables[v.kind].counts for v in variables) else "time")]
    if isinstance(node, sp.exp) and loose_variables(node):
        return [(node, "time")]
    if node.is_Pow and loose_variables(node.exp):
        return [(node.base, "pgf")]
    if node.is_Pow and loose_variables(node.base):
        return [(node.exp, "count")]
    if isinstance(node, sp.binomial):
        return [(node.args[1], "count")]
    if isinstance(node, sp.factorial | sp.KroneckerDelta):
        return [(node, "count")]
    if isinstance(node, sp.Sum | sp.Product):
        return [(ends, "count") for ends in _ends_of_counts(node, observables)]
    return []


def _ends_of_counts(big: sp.Sum | sp.Product, observables: Mapping[str, Observable]) -> Iterator[sp.Expr]:
    """Yield a formula in the finite limits of each index that is used as a count."""
    for index, low, high in big.limits:
        if (index, "count") in _uses(big.function, observables):
            yield low if high.is_finite is False else low + high


def _all_of(part: sp.Basic, role: str) -> Iterator[tuple[sp.Symbol, str]]:
    if part.is_Symbol:
        yield part, role
    elif not isinstance(part, RandomVariable | queries.Query | sp.Indexed):
        is_rounded = isinstance(part, sp.floor | sp.ceiling) and role in ("count", "index")
        for arg in part.args:  # what is rounded need not be whole
            yield from _all_of(arg, "time" if isinstance(part, sp.exp) or is_rounded else role)
