"""The `chain` family: any Markov chain on whole numbers, given by rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import sympy as sp

from symasip.dynamics.rule_model import Count, RuleModel
from symasip.families.chain import keys, matrices
from symasip.language.queries import RandomVariable
from symasip.language.reading import Value, read_values
from symasip.models.base import put, read_assumptions
from symasip.models.rules import Rule


def _put_in_rules(rules: tuple[Rule, ...], values: Mapping[str, sp.Expr]) -> tuple[Rule, ...]:
    def changed(rule: Rule) -> Rule:
        update = tuple((variable, put(value, values)) for variable, value in rule.update)
        return replace(rule, rate=put(rule.rate, values), update=update, guard=put(rule.guard, values))

    return tuple(map(changed, rules))


@dataclass(frozen=True, init=False)
class Chain(RuleModel):
    """A Markov chain in which, while a rule's guard holds, its assignments happen at once at its rate.

    >>> rules = [{"when": "N < 2", "rate": "a", "then": "N = N + 1"}, {"rate": "b*N", "then": "N = N - 1"}]
    >>> Chain({"N": "0..2"}, rules).to_sympy()
    Matrix([
    [-a,      a,    0],
    [ b, -a - b,    a],
    [ 0,    2*b, -2*b]])
    """

    family: ClassVar[str] = "chain"
    package: ClassVar[str | None] = __package__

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
        return self._changed(transitions=rules, assume=assume, _written=None, _values=())

    def counts(self) -> list[Count]:
        declared = zip(self.variables, self.bounds, self.start, strict=True)
        return [Count(variable, low, high, start) for variable, (low, high), start in declared]

    def moves(self) -> tuple[Rule, ...]:
        return self.transitions

    @property
    def _moves(self) -> tuple[Rule, ...]:
        return self.transitions  # they are checked as they are read, and a matrix may have very many

    def states(self, values: Mapping[str, Value] | None = None) -> list[tuple[int, ...]]:
        """Return the states that a finite chain can reach, in ascending order."""
        return matrices.listed(self.substituted(read_values(values)).rules())[0]

    def to_sympy(self, values: Mapping[str, Value] | None = None) -> sp.Matrix:
        """Return the generator on `states()`, or in discrete time the transition matrix."""
        return matrices.as_sympy(self.substituted(read_values(values)).rules())

    def to_scipy(self, values: Mapping[str, Value] | None = None) -> Any:
        """Return the same matrix as a sparse array of floats. Every parameter needs a value."""
        return matrices.as_scipy(self.substituted(read_values(values)).rules())

    def _with(self, values: Mapping[str, sp.Expr]) -> Self:
        history, transitions = (*self._values, values), _put_in_rules(self.transitions, values)
        if self._written and 0 in values.values():
            zeros = [name for given in history for name, value in given.items() if value == 0]
            transitions = keys.read_rules(self._written, self.variables, zeros)
            for given in history:
                transitions = _put_in_rules(transitions, given)
        return super()._with(values)._changed(transitions=transitions, _values=history)
