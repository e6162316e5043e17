"""Why a claim fails, where a simple reason exists: the nearby claim that does hold."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import sympy as sp
from flint import acb, fmpq
from sympy.core.symbol import Str

from symasip.algebra.certified import balls
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import tidy
from symasip.language import queries
from symasip.language.names import stem
from symasip.language.printing import plain
from symasip.language.roles import role_of
from symasip.models.setting import Setting
from symasip.runtime import limits
from symasip.runtime.errors import SymasipError
from symasip.solvers.choice import AVERAGED, approximations
from symasip.solvers.reduction import Reduction
from symasip.verification.links import judge_links
from symasip.verification.verdicts import Statement

_STEPS = 2 * limits.STEPS_PER_SECOND  # for each reason
_EPOCHS = {"": "at an arbitrary time", "after": "just after the event", "before": "just before the event"}
_DEGREES = range(-9, 10)  # the powers of time that are recognised as a unit
_SCALING_ERROR = 1e-12  # relative; within this, a value scales by such a power
AT_EQUAL_RATES = "it does hold at equal rates"
Reader = Callable[[Setting], Statement]


def diagnosis(setting: Setting, point: Mapping[str, sp.Expr], read: Reader, method: str | None) -> list[str]:
    """Return the reasons found. `point` has those values of the counterexample that must stay, such as its size."""
    setting = setting.with_values(point)
    where = ", ".join(f"{name} = {plain(value)}" for name, value in point.items())
    found: list[str] = []
    for reason in (_units, _equal_rates, _epochs, _approximations):
        with suppress(Exception), limits.work_limit(_STEPS, "the diagnosis"):  # the verdict stands without one
            found += [f"for {where}, {text}" if where else text for text in reason(setting, read, method)]
    return found


def _holds(setting: Setting, statement: Statement, method: str | None) -> bool:
    with suppress(SymasipError):
        return judge_links(setting, statement, method).verdict == "holds"
    return False


def _equal_rates(setting: Setting, read: Reader, method: str | None) -> Iterator[str]:
    parameters = [p for p in setting.model.parameters if not p.is_integer]
    groups = [
        [p for p in parameters if stem(p.name) == name] for name in dict.fromkeys(stem(p.name) for p in parameters)
    ]
    varied = {str(term.args[1]) for side in read(setting).sides for term in side.atoms(queries.Calculus)}
    if len(groups) > 1 and _are_rates(setting):
        groups.append(parameters)
    for group in groups:
        if len(group) > 1 and varied.isdisjoint(map(str, group)):  # else the tied rates would vary along with it
            equal = setting.with_values({p.name: group[0] for p in group[1:]})
            with suppress(SymasipError):
                if _holds(equal, read(equal), method):
                    yield f"{AT_EQUAL_RATES}, {' = '.join(map(str, group))}"
                    return


def _epochs(setting: Setting, read: Reader, method: str | None) -> Iterator[str]:
    if not setting.model.has_epochs:
        return
    statement = read(setting)
    if all(isinstance(term, queries.Calculus) for side in statement.sides for term in side.atoms(queries.Query)):
        return  # nothing in it depends on the epoch
    bare = [side.replace(lambda e: isinstance(e, queries.AtEpoch), lambda e: e.args[1]) for side in statement.sides]
    for epoch, words in _EPOCHS.items():
        sides = (
            queries.AtEpoch(Str(epoch), s) if epoch and s.has(queries.Query) and not s.is_Matrix else s for s in bare
        )
        if (moved := replace(statement, sides=tuple(sides))) != statement and _holds(setting, moved, method):
            yield f"it does hold {words}"


def _approximations(setting: Setting, read: Reader, method: str | None) -> Iterator[str]:
    names = approximations(setting.model)
    for name in names:
        if name == AVERAGED and setting.model.averaged() == setting.model:
            continue
        if name != method and _holds(setting, read(setting), name):
            yield f"it does hold under the approximation --method {name}"
    if method in names and _holds(setting, read(setting), None):
        yield "it does hold for the model itself"


def _are_rates(setting: Setting) -> bool:
    """Tell whether doubling all parameters just makes the model twice as fast."""
    with suppress(SymasipError):
        rules, doubled = setting.model.rules(), {p: 2 * p for p in setting.model.parameters}
        return not rules.discrete and all(tidy(r.rate.xreplace(doubled) - 2 * r.rate) == 0 for r in rules.rules)
    return False


def _units(setting: Setting, read: Reader, method: str | None) -> Iterator[str]:
    """Change the unit of time. One side then scales by a power of that change, and the other should too."""
    statement = read(setting)
    if len(statement.sides) != 2 or any(s.is_Matrix or s == 0 for s in statement.sides) or not _are_rates(setting):
        return
    reduction = Reduction(setting, list(statement.sides), method, statement.conditions)
    programs = list(map(reduction.program, statement.sides))
    events = (e for e in sp.Tuple(*statement.sides).atoms(sp.Rel, sp.Min, sp.Max) if e.has(queries.RandomVariable))
    times = sp.Tuple(*events, *(v.time for v in sp.Tuple(*statement.sides).atoms(queries.RandomVariable))).free_symbols
    powers = {}
    for symbol in sorted(programs[0].free_symbols | programs[1].free_symbols, key=str):
        role = "rate" if symbol in setting.model.parameters else role_of(symbol)
        if role == "other":
            return
        if role == "time" and symbol in times:
            powers[symbol] = -1
        elif role in ("rate", "time"):  # the argument of a Laplace transform is a rate
            powers[symbol] = 1
        else:
            powers[symbol] = 0
    degrees = [_degree(program, powers) for program in programs]
    if degrees[0] != degrees[1]:
        left, right = map(_unit, degrees)
        yield f"it is inconsistent in the unit of time: the left side {left}, and the right side {right}"


def _degree(program: Program, powers: Mapping[sp.Symbol, int]) -> int | None:
    """Return the power of c by which `program` scales, if each symbol scales by c to its own power."""
    values = []
    for scale in (fmpq(1), fmpq(2), fmpq(4)):
        point = {
            symbol: fmpq(1) if symbol.is_integer else fmpq(i + 3, 2 * i + 11) * scale**power
            for i, (symbol, power) in enumerate(powers.items())
        }
        values.append(acb(balls.evaluate(program, point, 200)))
    for degree in _DEGREES:
        if all(abs(values[k] / values[0] / 2 ** (k * degree) - 1) < _SCALING_ERROR for k in (1, 2)):
            return degree
    return None


def _unit(degree: int | None) -> str:
    if degree is None:
        return "has no one unit"
    return f"is in time^{-degree}" if degree else "is a pure number"
