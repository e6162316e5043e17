"""A model that is nothing but its rules. Its variables, parameters and words all follow from them."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import sympy as sp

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
        in_fields = sorted_parameters(*self._formulas().values())
        for parameter in self.parameters:
            if parameter not in in_fields:  # no value could be put in for it
                raise InputError(f"the parameter {parameter} must be in a field that is a formula or a list of them")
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
        return tuple(Count(*map(_as_formula, count)) for count in self.counts())

    @cached_property
    def _moves(self) -> tuple[Rule, ...]:
        return tuple(map(_in_formulas, self.moves()))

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
    """Return a number or a truth value of Python's as SymPy's. A float counts as its shortest decimal."""
    if isinstance(value, sp.Basic):
        return value
    if not isinstance(value, Real):
        raise InputError(f"{value!r} is neither a number nor a SymPy formula")
    number = sp.sympify(value)
    return read_parameter_formula(float(value)) if number.is_Float else number


def _in_formulas(rule: Rule) -> Rule:
    if all(isinstance(part, sp.Basic) for part in (rule.rate, rule.guard, *(value for _, value in rule.update))):
        return rule
    with keyed(rule.event):
        update = tuple((variable, _as_formula(value)) for variable, value in rule.update)
        return Rule(rule.event, _as_formula(rule.rate), update, _as_formula(rule.guard))


def _as_field(value: Any) -> Any:
    """Return a number, a formula or a list of them exactly and in positive parameters, and all else as it is."""
    if isinstance(value, list | tuple):
        items = tuple(map(_as_field, value))
        return sp.Tuple(*items) if all(isinstance(item, sp.Basic) for item in items) else items
    if isinstance(value, bool) or not isinstance(value, Real | sp.Basic):
        return value
    formula = _as_formula(value)
    changes = {number: _as_formula(float(number)) for number in formula.atoms(sp.Float)}
    for symbol in formula.free_symbols:
        if symbol.is_positive is False:
            raise InputError(f"{symbol} cannot be a parameter, since all parameters are positive")
        changes[symbol] = sp.Symbol(symbol.name, positive=True)
    return formula.xreplace(changes)
