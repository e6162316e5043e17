"""A model that is nothing but its rules. Its variables, parameters and words all follow from them."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import sympy as sp
from sympy.logic.boolalg import Boolean

from symasip.dynamics.qbd import qbd_of
from symasip.language.printing import plain
from symasip.language.prose import Passage
from symasip.language.queries import Observable, RandomVariable
from symasip.language.reading import read_parameter_formula
from symasip.language.scope import Scope, SizeNeededError
from symasip.models.base import Model, keyed, read_assumptions, sorted_parameters
from symasip.models.rules import Rule, Rules
from symasip.runtime.errors import InputError

_MATRICES = (
    Observable("rate_matrix", "the matrix R of a quasi-birth-and-death chain", random=False),
    Observable("passage_matrix", "its matrix G", random=False),
)
_DESCRIBED_RULES = 40


class Count(NamedTuple):
    """A variable of the state: its least and its greatest value, and where it starts. These may be parameters."""

    variable: RandomVariable
    low: sp.Expr = sp.S.Zero
    high: sp.Expr = sp.oo
    start: sp.Expr = sp.S.Zero


class RuleModel(Model):
    """A family gives its `counts` and its `moves`, as formulas in its fields."""

    assume: tuple[sp.Basic, ...] = ()
    discrete: bool = False  # whether time runs in steps, so that a rate is a probability

    def __post_init__(self) -> None:
        """Make formulas of the fields, and check them. A family with its own constructor does that there."""
        for name, value in self._fields().items():
            if name != "assume":
                with keyed(name):
                    self._set(**{name: _as_field(value)})
        self._set(assume=read_assumptions(self.assume))
        self._check_names()
        self._check_parameters()
        self._check()
        self._check_assumptions()

    @abstractmethod
    def counts(self) -> Sequence[Count]:
        """Return the variables of the state."""

    @abstractmethod
    def moves(self) -> Sequence[Rule]:
        """Return the rules, whose guards and updates may still have parameters."""

    @cached_property
    def _counts(self) -> tuple[Count, ...]:
        return tuple(map(_read_count, self.counts()))

    @cached_property
    def _moves(self) -> tuple[Rule, ...]:
        state = [count.variable for count in self._counts]
        return tuple(_read_rule(rule, state) for rule in self.moves())

    @property
    def _sizes(self) -> list[sp.Expr]:
        return [size for count in self._counts for size in (count.low, count.high, count.start)]

    @property
    def observables(self) -> Mapping[str, Observable]:  # type: ignore[override]
        clock = "steps" if self.discrete else "time"
        own = (Observable(count.variable.name, "a variable of the state", clock=clock) for count in self._counts)
        passages = (
            Observable("time_to", "the time from the start until an event first holds", counts=self.discrete),
            Observable("visits", "the steps spent in one event before another holds"),
        )
        return {o.name: o for o in (*own, *passages, *_MATRICES)}

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        formulas = {f for rule in self._moves for f in (rule.rate, rule.guard, *dict(rule.update).values())}
        return sorted_parameters(*self._sizes, *formulas)

    @cached_property
    def shape(self) -> tuple[sp.Symbol, ...]:
        shapes = {f for rule in self._moves for f in (rule.guard, *dict(rule.update).values())}
        kinks = {kink for rule in self._moves for kink in rule.rate.atoms(sp.Min, sp.Max, sp.Abs, sp.Rel)}
        return sorted_parameters(*self._sizes, *shapes, *(kink for kink in kinks if kink.has(RandomVariable)))

    @property
    def switches(self) -> tuple[sp.Symbol, ...]:
        return self.parameters

    def scope(self) -> Scope:
        state = tuple(count.variable for count in self._counts)
        return Scope(
            frozenset(map(str, self.parameters)), observables=self.observables, state=state, phases=self._phases
        )

    def _phases(self) -> int:
        return len(qbd_of(self.rules()).first_block)

    def rules(self) -> Rules:
        return self._rules

    @cached_property
    def _rules(self) -> Rules:
        if self.shape:
            raise SizeNeededError(f"the states of the chain depend on {self.shape[0]}: give it a value with --set")
        state = tuple(count.variable for count in self._counts)
        bounds = tuple((int(count.low), None if count.high is sp.oo else int(count.high)) for count in self._counts)
        start = tuple(int(count.start) for count in self._counts)
        return Rules(state, self._moves, (), bounds, start, self.discrete)

    def conditions(self) -> tuple[sp.Basic, ...]:
        return self.assume

    def amounts(self) -> list[sp.Expr]:
        updates = (value for rule in self._moves for _, value in rule.update)
        return [*self._sizes, *dict.fromkeys(updates)]

    def declared_ranges(self) -> dict[str, tuple[sp.Expr, sp.Expr]]:
        return {count.variable.name: (count.low, count.high) for count in self._counts}

    def size_conditions(self) -> list[sp.Basic]:
        conditions = []
        for count in self._counts:
            conditions += [count.low <= count.start, count.start <= count.high]
        return [condition for condition in conditions if condition is not sp.true]

    def _check_names(self) -> None:
        state = [count.variable for count in self._counts]
        for variable in state:
            if not isinstance(variable, RandomVariable) or variable.index is not None:
                raise InputError(f'{plain(variable)} must be a variable with no index, such as RandomVariable("N1")')
            if state.count(variable) > 1:
                raise InputError(f"{plain(variable)} is in the state twice")

    def _check_parameters(self) -> None:
        """Refuse a parameter that stays in the rules when the fields change, since no value would reach it there."""
        formulas = self._formulas()
        others = {symbol: sp.Dummy(positive=True) for symbol in sorted_parameters(*formulas.values())}
        renamed = self._changed(**{name: formula.xreplace(others) for name, formula in formulas.items()})
        for parameter in renamed.parameters:
            if parameter not in others.values():
                raise InputError(
                    f"the parameter {parameter} must be in a field that is a formula or a list of them, "
                    "and the rules must take it from there"
                )

    def _check(self) -> None:
        for variable, low, high, start in self._counts:
            span = f"{plain(low)}..{plain(high)}"
            with keyed("state", f"the range of {variable.name}"):
                if _is_broken(low) or (high is not sp.oo and _is_broken(high)):
                    raise InputError(f"{span} must run from a whole number to a whole number or to oo")
                if (high - low).is_negative:
                    raise InputError(f"{span} is empty")
            with keyed("start"):
                if _is_broken(start) or (start - low).is_negative or (high - start).is_negative:
                    raise InputError(f"{variable.name} = {plain(start)} is no whole number in {span}")

    def description(self) -> list[Passage]:
        blanks, ranges = [], []
        for variable, low, high, _ in self._counts:
            if high is sp.oo:
                blanks.append("{}")
                ranges.append(sp.Ge(variable, low, evaluate=False))
            else:
                blanks.append("{} from {} to {}")
                ranges += [variable, low, high]
        starts = [sp.Eq(count.variable, count.start, evaluate=False) for count in self._counts]
        passages = [
            Passage(
                f"A Markov chain in {'discrete' if self.discrete else 'continuous'} time on the whole numbers "
                f"{', '.join(blanks)}. It starts at {', '.join(['{}'] * len(starts))}.",
                (*ranges, *starts),
            ),
            *map(self._in_words, self._moves[:_DESCRIBED_RULES]),
        ]
        if (more := len(self._moves) - _DESCRIBED_RULES) > 0:
            passages.append(Passage(f"There are {more:,} more rules."))
        return passages + self._assumed_in_words()

    def _in_words(self, rule: Rule) -> Passage:
        how = "with probability {}" if self.discrete else "at rate {}"
        sentence = f"{how}, {' and '.join(['{} becomes {}'] * len(rule.update))}."
        inline = (rule.rate, *(item for pair in rule.update for item in pair))
        if rule.guard is sp.true:
            return Passage(sentence[0].upper() + sentence[1:], inline)
        return Passage(f"While {{}}, {sentence}", (rule.guard, *inline))


def _is_broken(size: sp.Expr) -> bool:
    """Tell whether `size` is a number, and no whole one."""
    return bool(size.is_number and not size.is_Integer)


def _as_formula(value: Any) -> sp.Basic:
    """Return a number or a formula as SymPy's, and exactly. A float counts as its shortest decimal."""
    if isinstance(value, bool):  # N == 0 compares two formulas, and is False in every state
        raise InputError(f"{value} is Python's truth value, as from == or !=; write sp.Eq, sp.Ne, sp.true or sp.false")
    if not isinstance(value, Real | sp.Basic):
        raise InputError(f"{value!r} is neither a number nor a SymPy formula")
    formula = sp.sympify(value)
    return formula.xreplace({number: read_parameter_formula(float(number)) for number in formula.atoms(sp.Float)})


def _as_amount(value: Any) -> sp.Expr:
    formula = _as_formula(value)
    if not isinstance(formula, sp.Expr):
        raise InputError(f"{plain(formula)} stands where a number is needed")
    return formula


def _as_condition(value: Any) -> sp.Basic:
    formula = _as_formula(value)
    if isinstance(formula, sp.Expr) or not isinstance(formula, Boolean):  # to SymPy, a symbol is both
        raise InputError(f"the guard {plain(formula)} is no condition, such as N > 0")
    return formula


def _read_count(count: Count) -> Count:
    """Return `count` in exact formulas. Its sizes may have parameters, and no variable of the state."""
    with keyed("state"):
        variable, *sizes = map(_as_amount, count)
        if any(size.has(RandomVariable) for size in sizes):
            raise InputError(f"the range and the start of {plain(variable)} must not depend on the state; use a guard")
        return Count(variable, *sizes)


def _read_rule(rule: Rule, state: Sequence[RandomVariable]) -> Rule:
    """Return `rule` in exact formulas, which must be in the variables of the `state`."""
    with keyed(rule.event):
        if not isinstance(rule.update, list | tuple) or not all(map(_is_pair, rule.update)):
            raise InputError("the update must be pairs of a variable and its new value, as in ((N, N + 1),)")
        rate, guard = _as_amount(rule.rate), _as_condition(rule.guard)
        update = tuple((variable, _as_amount(value)) for variable, value in rule.update)
        changed = [variable for variable, _ in update]
        used = sp.Tuple(rate, guard, *(value for _, value in update)).atoms(RandomVariable)
        for variable in (*changed, *sp.ordered(used)):
            if variable not in state:
                raise InputError(f"{plain(sp.sympify(variable))} is not a variable of the state")
            if changed.count(variable) > 1:
                raise InputError(f"{plain(variable)} gets two new values")
        return Rule(rule.event, rate, update, guard)


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2


def _as_field(value: Any) -> Any:
    """Return a number, a formula or a list of them exactly and in positive parameters, and all else as it is."""
    if isinstance(value, list | tuple):
        items = tuple(map(_as_field, value))
        return sp.Tuple(*items) if all(isinstance(item, sp.Basic) for item in items) else items
    if isinstance(value, bool) or not isinstance(value, Real | sp.Basic):
        return value
    formula = _as_formula(value)
    changes = {}
    for symbol in formula.free_symbols:
        if symbol.is_positive is False:
            raise InputError(f"{symbol} cannot be a parameter, since all parameters are positive")
        changes[symbol] = sp.Symbol(symbol.name, positive=True)
    return formula.xreplace(changes)
