"""Reading the keys of a `chain`."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from symasip.language.builder import Builder
from symasip.language.names import CONSTANTS, FUNCTIONS, KEYWORDS, canonical
from symasip.language.parsing.parser import Parser, parse
from symasip.language.parsing.syntax import full_name
from symasip.language.queries import RandomVariable
from symasip.language.reading import as_text, parameter_formula, read_parameter_formula
from symasip.language.scope import Scope
from symasip.models.base import keyed
from symasip.models.rules import Rule, Update
from symasip.runtime.errors import InputError, suggestion

_RESERVED = (FUNCTIONS - {"F", "G"}) | KEYWORDS | CONSTANTS | {"time", "visits", "rate", "passage"}
_RULE_KEYS = ("when", "rate", "then")
_QUOTED = 60  # characters of its assignments, by which a rule is named


def read_state(state: Any) -> dict[RandomVariable, sp.Tuple]:
    """Return each variable with its two bounds."""
    with keyed("state"):
        if not isinstance(state, Mapping) or not state:
            raise InputError('give each variable its range, as in state = { N = "0..oo", S = "0..1" }')
    bounds: dict[RandomVariable, sp.Tuple] = {}
    for key, span in state.items():
        with keyed("state", f"the range of {key}"):
            name = canonical(str(key))
            if not re.fullmatch("[A-Za-z]+(_[A-Za-z0-9]+)?", name) or name.partition("_")[0] in _RESERVED:
                raise InputError(f"'{key}' cannot name a variable. Use a name such as N, Q_1 or busy")
            ends = span if isinstance(span, list | tuple) else re.split(r"\.\.\.?|…", as_text(span))
            if len(ends) != 2:
                raise InputError(f'write it as "0..5" or "0..oo", not as {span!r}')
            if RandomVariable(name) in bounds:
                raise InputError("this variable is given twice")
            bounds[RandomVariable(name)] = sp.Tuple(*map(read_parameter_formula, ends))
    names = {variable.name for variable in bounds}
    if in_bounds := names & set(map(str, sp.Tuple(*bounds.values()).free_symbols)):
        name = min(in_bounds)
        with keyed("state"):
            raise InputError(f"a bound cannot depend on the variable {name}; put that in the guards of the rules")
    return bounds


def read_start(start: Any, bounds: Mapping[RandomVariable, sp.Tuple]) -> sp.Tuple:
    with keyed("start"):
        if not isinstance(start, Mapping):
            raise InputError("give values by name, as in start = { N = 1 }")
        given = {_variable(str(key), tuple(bounds)): read_parameter_formula(value) for key, value in start.items()}
    return sp.Tuple(*(given.get(variable, low) for variable, (low, _) in bounds.items()))


def is_discrete(time: Any) -> bool:
    with keyed("time"):
        if (word := str(time).strip().lower()) not in (kinds := ("continuous", "discrete")):
            raise InputError(f'it is "continuous" or "discrete".{suggestion(word, kinds)}')
    return word == "discrete"


def read_rules(rules: Any, variables: tuple[RandomVariable, ...], zeros: Sequence[str] = ()) -> tuple[Rule, ...]:
    """Parameters are positive, so that K > 0 is true, except for those named in `zeros`."""
    scope = Scope(declares=True, values={name: sp.Symbol(name, nonnegative=True) for name in zeros})
    with keyed("rules"):
        if not isinstance(rules, list | tuple) or not rules:
            raise InputError('give a list such as [{ when = "N > 0", rate = "mu", then = "N = N - 1" }]')
    read = []
    for number, rule in enumerate(rules, start=1):
        with keyed("rules", f"rule {number}"):
            read.append(_rule(number, rule, variables, scope))
    return tuple(read)


def _variable(name: str, variables: Sequence[RandomVariable]) -> RandomVariable:
    if (variable := RandomVariable(canonical(name))) not in variables:
        names = [variable.name for variable in variables]
        raise InputError(f"unknown variable {name}. The state has {', '.join(names)}")
    return variable


def _rule(number: int, rule: Any, variables: tuple[RandomVariable, ...], scope: Scope) -> Rule:
    if not isinstance(rule, Mapping):
        raise InputError("it must be a table with the keys rate and then, and optionally when")
    keys = {str(key).strip().lower(): value for key, value in rule.items()}
    if unknown := keys.keys() - set(_RULE_KEYS):
        key = min(unknown)
        raise InputError(f"unknown key '{key}'.{suggestion(key, _RULE_KEYS) or ' The keys are when, rate and then.'}")
    if missing := {"rate", "then"} - keys.keys():
        raise InputError(f"the key '{min(missing)}' is missing")
    builder = Builder(scope, bound={variable.name: variable for variable in variables})
    rate = parameter_formula(builder, parse(as_text(keys["rate"]), scope.vocabulary(builder.bound)))
    guard = _guard(keys.get("when", True), builder, scope)
    text = ", ".join(map(as_text, keys["then"])) if isinstance(keys["then"], list | tuple) else as_text(keys["then"])
    update = _update(text, variables, builder, scope)
    return Rule(f"rule {number} ({' '.join(text.split())[:_QUOTED]}) fires", rate, update, guard)


def _guard(when: Any, builder: Builder, scope: Scope) -> sp.Basic:
    if when is True or not as_text(when).strip():
        return sp.true
    parser = Parser(as_text(when), scope.vocabulary(builder.bound))
    events = parser.listed()
    parser.finish()
    guard = sp.And(*(parameter_formula(builder, node, event=True) for node in events))
    for part in sorted(guard.atoms(sp.Rel), key=str):
        if not part.has(RandomVariable) and not scope.values:
            name = min(map(str, part.free_symbols))
            raise InputError(f"unknown variable {name}: each comparison of a guard must involve the state")
    return guard


def _update(text: str, variables: tuple[RandomVariable, ...], builder: Builder, scope: Scope) -> Update:
    parser = Parser(text, scope.vocabulary(builder.bound))
    update: dict[sp.Expr, sp.Expr] = {}
    while not update or parser.accept(",", ";", "and"):
        variable = _variable(full_name(parser.plain_name()), variables)
        parser.expect("=", "'=', as in N = N + 1")
        if variable in update:
            raise InputError(f"{variable.name} is assigned twice")
        update[variable] = parameter_formula(builder, parser.sum())
    parser.finish()
    return tuple(update.items())
