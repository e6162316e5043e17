"""The `chain` family: any Markov chain on whole numbers, given by rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import sympy as sp

from symasip.dynamics.qbd import qbd_of
from symasip.families.chain import keys, matrices
from symasip.language.printing import plain
from symasip.language.prose import Passage
from symasip.language.queries import Observable, RandomVariable
from symasip.language.reading import Value, read_values
from symasip.language.scope import Scope, SizeNeededError
from symasip.models.base import Model, assumed, keyed, put, read_assumptions, sorted_parameters
from symasip.models.rules import Rule, Rules
from symasip.runtime.errors import InputError

_MATRICES = (
    Observable("rate_matrix", "the matrix R of a quasi-birth-and-death chain", random=False),
    Observable("passage_matrix", "its matrix G", random=False),
)
_DESCRIBED_RULES = 40


def _put_in_rules(rules: tuple[Rule, ...], values: Mapping[str, sp.Expr]) -> tuple[Rule, ...]:
    def changed(rule: Rule) -> Rule:
        update = tuple((variable, put(value, values)) for variable, value in rule.update)
        return replace(rule, rate=put(rule.rate, values), update=update, guard=put(rule.guard, values))

    return tuple(map(changed, rules))


@dataclass(frozen=True, init=False)
class Chain(Model):
    """A Markov chain in which, while a rule's guard holds, its assignments happen at once at its rate.

    >>> rules = [{"when": "N < 2", "rate": "a", "then": "N = N + 1"}, {"rate": "b*N", "then": "N = N - 1"}]
    >>> Chain({"N": "0..2"}, rules).to_sympy()
    Matrix([
    [-a,      a,    0],
    [ b, -a - b,    a],
    [ 0,    2*b, -2*b]])
    """

    family: ClassVar[str] = "chain"

    variables: tuple[RandomVariable, ...]
    bounds: sp.Tuple
    start: sp.Tuple
    transitions: tuple[Rule, ...]
    discrete: bool
    assume: tuple[sp.Basic, ...]
    # The rules as they were given, and the values put in since: a value of 0 needs them read again.
    _written: Any = field(default=None, compare=False, repr=False)
    _values: tuple[Mapping[str, sp.Expr], ...] = field(default=(), compare=False, repr=False)

    def __init__(
        self,
        state: Mapping[str, Any],
        rules: Sequence[Mapping[str, Value]],
        start: Mapping[str, Value] | None = None,
        time: str = "continuous",
        assume: Value | Sequence[Value] = (),
    ) -> None:
        bounds = keys.read_state(state)
        self._set(
            variables=tuple(bounds),
            bounds=sp.Tuple(*bounds.values()),
            start=keys.read_start({} if start is None else start, bounds),
            transitions=keys.read_rules(rules, tuple(bounds)),
            discrete=keys.is_discrete(time),
            assume=read_assumptions(assume),
        )
        self._set(_written=[dict(rule) for rule in rules])
        self._check()
        self._check_assumptions()

    @classmethod
    def from_matrix(cls, matrix: Any, *, start: int = 0, time: str = "continuous") -> "Chain":
        """Return the chain of a generator, or in discrete time of a transition matrix. Its variable X counts from 0.

        The matrix is SymPy's, SciPy's or NumPy's, or a list of rows. A float counts as its shortest decimal.
        """
        size, rules = matrices.rules_of(matrix, RandomVariable("X"), keys.is_discrete(time))
        return cls({"X": f"0..{size - 1}"}, [{"rate": 0, "then": "X = X"}], {"X": start}, time).with_rules(rules)

    def with_rules(self, rules: tuple[Rule, ...], assume: tuple[sp.Basic, ...] = ()) -> Self:
        model = object.__new__(type(self))
        model._set(**{key: getattr(self, key) for key in ("variables", "bounds", "start", "discrete")})
        model._set(transitions=rules, assume=assume)
        return model

    def states(self, values: Mapping[str, Value] | None = None) -> list[tuple[int, ...]]:
        """Return the states that a finite chain can reach, in ascending order."""
        return matrices.listed(self.substituted(read_values(values)).rules())[0]

    def to_sympy(self, values: Mapping[str, Value] | None = None) -> sp.Matrix:
        """Return the generator on `states()`, or in discrete time the transition matrix."""
        return matrices.as_sympy(self.substituted(read_values(values)).rules())

    def to_scipy(self, values: Mapping[str, Value] | None = None) -> Any:
        """Return the same matrix as a sparse array of floats. Every parameter needs a value."""
        return matrices.as_scipy(self.substituted(read_values(values)).rules())

    @property
    def observables(self) -> Mapping[str, Observable]:  # type: ignore[override]
        clock = "steps" if self.discrete else "time"
        own = (Observable(v.name, "a variable of the state", clock=clock) for v in self.variables)
        passages = (
            Observable("time_to", "the time from the start until an event first holds", counts=self.discrete),
            Observable("visits", "the steps spent in one event before another holds"),
        )
        return {o.name: o for o in (*own, *passages, *_MATRICES)}

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        formulas = {f for rule in self.transitions for f in (rule.rate, rule.guard, *dict(rule.update).values())}
        return sorted_parameters(self.bounds, self.start, *formulas)

    def scope(self) -> Scope:
        return Scope(
            frozenset(map(str, self.parameters)),
            observables=self.observables,
            state=self.variables,
            phases=self._phases,
        )

    def _phases(self) -> int:
        return len(qbd_of(self.rules()).first_block)

    def rules(self) -> Rules:
        return self._rules

    @cached_property
    def shape(self) -> tuple[sp.Symbol, ...]:
        """The parameters on which the states and the structure depend, and not just the rates."""
        shapes = {f for rule in self.transitions for f in (rule.guard, *dict(rule.update).values())}
        kinks = {kink for rule in self.transitions for kink in rule.rate.atoms(sp.Min, sp.Max, sp.Abs, sp.Rel)}
        return sorted_parameters(self.bounds, self.start, *shapes, *(k for k in kinks if k.has(RandomVariable)))

    @cached_property
    def _rules(self) -> Rules:
        if free := self.shape:
            raise SizeNeededError(f"the states of the chain depend on {free[0]}: give it a value with --set")
        bounds = tuple((int(low), None if high is sp.oo else int(high)) for low, high in self.bounds)
        return Rules(self.variables, self.transitions, (), bounds, tuple(map(int, self.start)), self.discrete)

    def conditions(self) -> tuple[sp.Basic, ...]:
        return self.assume

    def _with(self, values: Mapping[str, sp.Expr]) -> Self:
        history, transitions = (*self._values, values), _put_in_rules(self.transitions, values)
        if self._written and 0 in values.values():
            zeros = [name for given in history for name, value in given.items() if value == 0]
            transitions = keys.read_rules(self._written, self.variables, zeros)
            for given in history:
                transitions = _put_in_rules(transitions, given)
        model = object.__new__(type(self))
        model._set(variables=self.variables, discrete=self.discrete, transitions=transitions)
        model._set(_written=self._written, _values=history)
        model._set(bounds=put(self.bounds, values), start=put(self.start, values))
        model._set(assume=read_assumptions(assumed(self.assume, values)))
        model._check()
        return model

    def _check(self) -> None:
        for variable, (low, high), start in zip(self.variables, self.bounds, self.start, strict=True):
            span = f"{plain(low)}..{plain(high)}"
            with keyed("state", f"the range of {variable.name}"):
                if any(end.is_number and not end.is_Integer for end in (low, *[high] * (high is not sp.oo))):
                    raise InputError(f"{span} must run from a whole number to a whole number or to oo")
                if (high - low).is_negative:
                    raise InputError(f"{span} is empty")
            with keyed("start"):
                if (
                    (start.is_number and not start.is_Integer)
                    or (start - low).is_negative
                    or (high - start).is_negative
                ):
                    raise InputError(f"{variable.name} = {plain(start)} is no whole number in {span}")

    def description(self) -> list[Passage]:
        ranges = [
            sp.Ge(v, low, evaluate=False) if high is sp.oo else sp.Tuple(v, low, high)
            for v, (low, high) in zip(self.variables, self.bounds, strict=True)
        ]
        blanks = ", ".join("{} from {} to {}" if isinstance(r, sp.Tuple) else "{}" for r in ranges)
        starts = [sp.Eq(v, value, evaluate=False) for v, value in zip(self.variables, self.start, strict=True)]
        passages = [
            Passage(
                f"A Markov chain in {'discrete' if self.discrete else 'continuous'} time on the whole numbers "
                f"{blanks}. It starts at {', '.join(['{}'] * len(starts))}.",
                (*sp.flatten(ranges, cls=sp.Tuple), *starts),
            )
        ]
        for rule in self.transitions[:_DESCRIBED_RULES]:
            guards = [rule.guard] * (rule.guard is not sp.true)
            how = "with probability {}" if self.discrete else "at rate {}"
            sentence = f"{'While {}, ' * len(guards)}{how}, {' and '.join(['{} becomes {}'] * len(rule.update))}."
            inline = (*guards, rule.rate, *(item for pair in rule.update for item in pair))
            passages.append(Passage(sentence[0].upper() + sentence[1:], inline))
        if (more := len(self.transitions) - _DESCRIBED_RULES) > 0:
            passages.append(Passage(f"There are {more:,} more rules."))
        return passages + self._assumed_in_words()
