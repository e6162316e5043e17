"""Parameters of the model that a query also uses as its time, or as the argument of a transform.

A parameter is a constant. With arrivals at the rate 1 + sin(t), the t of E(X_1(t)) would be two things at once.
The formula is examined without its values, so that a value cannot hide the clash.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from symasip.language import queries
from symasip.language.builder import Builder
from symasip.language.lookup import Record
from symasip.language.parsing.syntax import Node
from symasip.language.queries import RandomVariable, loose_variables
from symasip.language.scope import Scope, SizeNeededError
from symasip.runtime.errors import SymasipError

_ARGUMENTS = frozenset({"s", "theta", "x", "z"})  # by custom the arguments of transforms and distribution functions


def check_clashes(scope: Scope, nodes: Sequence[Node], formulas: Sequence[sp.Basic]) -> tuple[str, ...]:
    """Refuse a parameter in two roles, in the `formulas` that were built from `nodes`. Return notes on near misses."""
    timed = any(_times(formula) for formula in formulas)
    if not timed and not scope.parameters & {"t", *_ARGUMENTS}:
        return ()
    notes = []
    for node, formula in zip(nodes, formulas, strict=False):
        general = _without_values(scope, node, formula)
        if name := next(_parameters_as_times(scope, general), None):
            raise node.error(
                f"{name} is both a parameter of the model and the time of the query. A parameter is a constant, "
                "so rates cannot vary in time: rename the parameter, or call the time by another name"
            )
        for operation in general.atoms(queries.Calculus):
            body, variable = operation.args[:2]
            if scope.is_parameter(variable.name) and variable.name in _arguments(body):
                raise node.error(
                    f"{variable} is both a parameter of the model and the argument of a transform or a law, so it is "
                    "unclear which of them varies: call the argument by another name"
                )
        for name in sorted(_arguments(general) & scope.parameters):
            notes.append(f"{name} is read as the parameter of the model, and not as a free argument")
    if timed and "t" in scope.parameters:
        notes.append("t is a constant parameter of the model: its rates do not vary in time")
    return tuple(dict.fromkeys(notes))


def _without_values(scope: Scope, node: Node, formula: sp.Basic) -> sp.Basic:
    """Build `node` again with only the values that it needs as sizes and indices."""
    kept: dict[str, sp.Expr] = {}
    while len(kept) < len(scope.values):
        record = Record()
        try:
            return Builder(replace(scope, values=kept), record=record).formula(node)
        except SizeNeededError:
            needed = record.indices & scope.values.keys() - kept.keys()
            if not needed:
                break
            kept |= {name: scope.values[name] for name in needed}
        except SymasipError:
            break
    return formula


def _times(formula: sp.Basic) -> set[sp.Expr]:
    return {variable.time for variable in formula.atoms(RandomVariable)} - {queries.STEADY}


def _parameters_as_times(scope: Scope, formula: sp.Basic) -> Iterator[str]:
    """Yield each parameter that is a whole time, as in X(d), and a parameter t in any time, as in X(2*t) or T > t.

    A time that is computed from the parameters, as in X(1/mu), is no clash.
    """
    for time in sorted(_times(formula), key=str):
        for symbol in time.free_symbols:
            if scope.is_parameter(str(symbol)) and (symbol == time or str(symbol) == "t"):
                yield str(symbol)
    if "t" in scope.parameters and "t" not in scope.fixed_times:
        for relation in formula.atoms(sp.Rel):
            durations = [v for v in loose_variables(relation) if not scope.observables[v.kind].counts]
            if durations and "t" in map(str, relation.args):
                yield "t"


def _arguments(formula: sp.Basic) -> set[str]:
    """Return the customary letters that stand in the argument of a transform, or beside a variable in an event."""
    places: list[sp.Basic] = list(formula.atoms(queries.Transform))
    places += [part for part in formula.atoms(sp.exp, sp.Rel) if loose_variables(part)]
    places += [power.base for power in formula.atoms(sp.Pow) if loose_variables(power.exp)]
    return {str(symbol) for place in places for symbol in place.free_symbols} & _ARGUMENTS
