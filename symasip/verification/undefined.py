"""Names that mean nothing in a claim. The author may have defined them elsewhere, so no claim fails by one."""

from collections.abc import Collection, Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from symasip.language import queries
from symasip.language.names import stem
from symasip.language.roles import roles_in
from symasip.language.scope import Scope
from symasip.runtime.errors import suggestion
from symasip.verification.verdicts import Statement

ABOUT_THE_MODEL = (queries.Moment, queries.Transform, queries.Quantity, queries.Applied)
_MOST_ADVISED = 6  # names
_RUNNING = frozenset({*"hstuvwxyz", "tau", "theta", "alpha", "epsilon"})  # by custom times, steps and arguments


def undefined_names(statement: Statement, scope: Scope) -> list[str]:
    """Return the names of the sides that are no parameter and no notation, are not quantified and have no role."""
    return sorted(_names(sp.Tuple(*statement.sides)) - _meant(statement, scope) - statement.quantified)


def in_the_way(statement: Statement, link: int, scope: Scope) -> list[str]:
    """Return the undefined names because of which a false link proves nothing against the claim."""
    everywhere = _names(sp.Tuple(*statement.sides))
    left, right = (_names(side) for side in statement.sides[link : link + 2])
    has_query = any(side.has(*ABOUT_THE_MODEL) for side in statement.sides)
    # A condition on an unknown name, as in "for rho < 1", may well restrict the parameters.
    found = sorted(_names(sp.Tuple(*statement.conditions)) - everywhere - _meant(statement, scope))
    for name in undefined_names(statement, scope):
        is_on_one_side = (name in left) != (name in right)
        if name in statement.bounded:  # a bound quantifies a name, unless it may be a constant
            may_be_constant = statement.relations[link] == "=" or name in statement.described
            if has_query and is_on_one_side and may_be_constant:
                found.append(name)
        elif is_on_one_side or (has_query and name in left):
            found.append(name)
    return found


def undefined_sizes(statement: Statement, scope: Scope, floors: Collection[str]) -> list[str]:
    """Return the whole names such as c and K that the model lacks, and for which the claim gives no range."""
    if not any(side.has(*ABOUT_THE_MODEL) for side in statement.sides):
        return []
    whole = {str(s) for s in sp.Tuple(*statement.sides, *statement.conditions).free_symbols if s.is_integer}
    unranged = whole - statement.quantified - (statement.bounded & {*floors})
    servers = ("c", "s") if scope.sites is None else ("c",)  # in an ASIP, s counts events
    return sorted(name for name in unranged if (name in servers or name.isupper()) and not scope.is_parameter(name))


def varied_in_vain(formulas: Sequence[sp.Basic], scope: Scope) -> list[str]:
    """Return the names in which a mean is varied as in a parameter, though the model has no such parameter.

    The rho of limit((1 - rho)*E(N), rho, 1) is one, on a model with the rates lambda and mu.
    """
    found = set()
    for operation in sp.Tuple(*formulas).atoms(queries.Calculus):
        body, variable = operation.args[:2]
        means, letter = body.atoms(*ABOUT_THE_MODEL), stem(variable.name)
        if not means or scope.is_parameter(variable.name):
            continue
        if isinstance(operation, queries.Integral) or any(mean.has(variable) for mean in means):
            is_site = variable.is_integer and variable.is_positive
            is_in_vain = letter == "rho" or (is_site and isinstance(scope.sites, sp.Integer))
        else:
            is_in_vain = letter.rstrip("p") not in _RUNNING  # a p stands for a prime
        if is_in_vain:
            found.add(variable.name)
    return sorted(found)


def advice(names: list[str], scope: Scope) -> str:
    """Say which `let` would help."""
    lines = []
    for name in names[:_MOST_ADVISED]:
        hint = suggestion(name, scope.parameters)
        lines.append(f'{name} is not a parameter of the model, and is not defined: give a let "{name} = ...".{hint}')
    return "\n".join(lines)


def _names(formula: sp.Basic) -> set[str]:
    indexed = formula.atoms(sp.Indexed)
    found = {s.name for s in formula.free_symbols if type(s) is sp.Symbol and not s.is_integer}
    found -= {str(item.base) for item in indexed}
    found |= {f"{item.base}_{item.indices[0]}".replace(" ", "") for item in indexed}
    return found | {call.func.__name__ for call in formula.atoms(AppliedUndef)}


def _meant(statement: Statement, scope: Scope) -> set[str]:
    whole = sp.Tuple(*statement.sides, *statement.conditions)
    meant = {name for name in roles_in(list(statement.sides), scope.observables) if stem(name) != "rho"}
    for name in _names(whole):
        if scope.is_parameter(name) or name.partition("_")[0] in scope.families:
            meant.add(name)
    for operation in whole.atoms(queries.Calculus):  # its variable, and the points between which that runs
        meant.update(*map(_names, operation.args[1:]))
    for call in whole.atoms(AppliedUndef):  # E(g(X)) is about any function g
        if call.has(queries.RandomVariable):
            meant.add(call.func.__name__)
    return meant
