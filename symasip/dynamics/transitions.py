"""What the rules of a chain do in one state. Each rule is checked in each state where it is used."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.integer_functions import Exact, NotRationalError, exact_function
from symasip.algebra.signs import possible_signs
from symasip.language.printing import plain
from symasip.language.queries import Indicator
from symasip.models.rules import Rule, Rules
from symasip.runtime.errors import InputError, NotApplicableError, UndefinedError
from symasip.runtime.progress import announce

State = tuple[int, ...]
Row = dict[State, sp.Expr]
NEAR_STATES = 200  # those nearest to the start, in which the rules are always checked
ANNOUNCED_STATES = 20_000  # between two reports of progress
_KEPT_ROWS = 20_000


def state_function(expr: sp.Basic, variables: Sequence[sp.Expr]) -> Exact:
    """Return `expr` as a function of a state. A value that is no fraction or truth is a SymPy expression."""
    cases = expr.replace(lambda e: isinstance(e, Indicator), lambda e: sp.Piecewise((1, e.args[0]), (0, True)))
    used = [(i, variable) for i, variable in enumerate(variables) if expr.has(variable)]
    logarithms = expr.atoms(sp.log)

    @functools.cache
    def slowly(*values: int) -> Any:
        point = {variable: sp.Integer(value) for (_, variable), value in zip(used, values, strict=True)}
        try:
            if len(logarithms) > 1:  # over the primes, log(8)/log(2) is seen to be 3
                point |= {log: sp.factor_terms(sp.expand_log(log.xreplace(point), factor=True)) for log in logarithms}
            found = sp.Add(*(term_at(term, point) for term in expr.args)) if expr.is_Add else term_at(expr, point)
        except (TypeError, ValueError):  # a comparison with a quotient by zero
            return sp.nan
        if not isinstance(found, sp.Expr) and found.has(sp.Rel) and not found.free_symbols:
            raise NotApplicableError(f"it cannot be decided whether {plain(found)}")
        return found

    try:
        quickly = exact_function(cases, {variable: i for i, variable in enumerate(variables)})
    except NotRationalError:
        return lambda state: slowly(*[state[i] for i, _ in used])

    def value(state: Sequence[int]) -> Any:
        try:
            return quickly(state)
        except (NotRationalError, ZeroDivisionError):
            return slowly(*[state[i] for i, _ in used])

    return value


def event_function(event: sp.Basic, variables: Sequence[sp.Expr]) -> Callable[[Sequence[int]], bool]:
    """Return whether `event` holds, as a function of a state. It refuses a state in which that has no answer."""
    truth = state_function(event, variables)

    def holds(state: Sequence[int]) -> bool:
        if (found := truth(state)) is sp.nan:
            raise UndefinedError(f"{plain(event)} has no value at {_shown(variables, state)}")
        return bool(found)

    return holds


def _shown(variables: Sequence[sp.Expr], state: Sequence[int]) -> str:
    return ", ".join(f"{plain(variable)} = {value}" for variable, value in zip(variables, state, strict=True))


def term_at(term: sp.Basic, point: dict[sp.Expr, sp.Expr]) -> sp.Basic:
    """Put `point` in. An event that does not occur makes its term 0, whatever the other factors."""
    events = (factor for factor in sp.Mul.make_args(term) if isinstance(factor, Indicator)) if term.is_Mul else ()
    return sp.S.Zero if any(event.xreplace(point) == 0 for event in events) else term.xreplace(point)


def as_formula(value: Any) -> sp.Expr:
    """Return a value of `state_function` as a SymPy expression."""
    if isinstance(value, sp.Basic | int):
        return sp.sympify(value)
    return sp.Rational(int(value.p), int(value.q))


def name_of(rule: Rule) -> str:
    return rule.event.removesuffix(" fires")


class Mover:
    """Applies rules to states. `margins` collects the formulas in the parameters that must not be negative."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.variables = rules, rules.variables
        self.margins: dict[sp.Expr, bool] = {}  # with whether they must be positive
        self._function = functools.cache(lambda expr: state_function(expr, self.variables))
        self._signs = functools.cache(possible_signs)
        self._position = {variable: i for i, variable in enumerate(self.variables)}
        self._general: list[Rule] = []
        self._special: dict[tuple[int, int], list[Rule]] = {}  # the rules that need one variable at one value
        for rule in rules.rules:
            tests = (t for t in sp.And.make_args(rule.guard) if isinstance(t, sp.Eq) and t.rhs.is_Integer)
            key = next(((self._position[t.lhs], int(t.rhs)) for t in tests if t.lhs in self._position), None)
            (self._general if key is None else self._special.setdefault(key, [])).append(rule)
        self.row = functools.lru_cache(maxsize=_KEPT_ROWS)(self._row)

    def shown(self, state: State) -> str:
        return _shown(self.variables, state)

    def candidates(self, state: State) -> list[Rule]:
        return [*self._general, *(rule for key in enumerate(state) for rule in self._special.get(key, ()))]

    def firings(self, state: State) -> Iterator[tuple[Rule, State, sp.Expr]]:
        """Yield each rule that can fire, with the state that it leads to and its rate."""
        for rule in self.candidates(state):
            if (applies := self._function(rule.guard)(state)) is sp.nan:
                raise self._fault(rule, state, "its guard has no value")
            if not applies or (rate := as_formula(self._function(rule.rate)(state))) == 0:
                continue
            if not (rate.is_Rational and rate.p > 0) and not self._is_positive(rule, state, rate):
                continue
            target = list(state)
            for variable, formula in rule.update:
                position, value = self._position[variable], self._function(formula)(state)
                if type(value) is not int and not (value := as_formula(value)).is_Integer:
                    raise self._fault(
                        rule, state, f"it gives {plain(variable)} the value {plain(value)}, no whole number"
                    )
                low, high = self.rules.limits[position]
                if value < low or (high is not None and value > high):
                    span = f"{low}..{'oo' if high is None else high}"
                    raise self._fault(rule, state, f"it takes {plain(variable)} to {value}, outside its bounds {span}")
                target[position] = int(value)
            yield rule, tuple(target), rate

    def _is_positive(self, rule: Rule, state: State, rate: sp.Expr) -> bool:
        if rate.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
            raise self._fault(rule, state, "its rate has no finite real value")
        if 1 not in (signs := self._signs(rate)) and signs != {0}:
            raise self._fault(rule, state, f"its rate {plain(rate)} is negative")
        if len(signs) > 1:
            self.margins[tidy(rate)] = True
        return 1 in signs

    def _fault(self, rule: Rule, state: State, problem: str) -> InputError:
        return InputError(f"{name_of(rule)}, in the state {self.shown(state)}: {problem}")

    def _row(self, state: State) -> Row:
        """Return the rate to each other state."""
        row: Row = {}
        firings = list(self.firings(state))
        for _, target, rate in firings:
            if target != state:
                row[target] = row[target] + rate if target in row else rate
        if self.rules.discrete and -1 in (signs := self._signs(rest := 1 - sp.Add(*(rate for *_, rate in firings)))):
            if signs == {-1}:
                names = ", ".join(name_of(rule) for rule, *_ in firings)
                raise InputError(
                    f"{names}, in the state {self.shown(state)}: the probabilities sum to {plain(1 - rest)}, above 1"
                )
            self.margins.setdefault(tidy(rest), False)
        return row

    def reachable(
        self, most: int, goes_on: Callable[[State], Any] = lambda state: True
    ) -> tuple[dict[State, Row], bool]:
        """Return the rows of up to `most` states, nearest to the start first, and whether those are all.

        A state at which `goes_on` fails is left out, and not passed.
        """
        rows: dict[State, Row] = {}
        waiting, seen = [self.rules.first], {self.rules.first}
        for state in waiting:  # the list grows as it is read
            if goes_on(state):
                if len(rows) == most:
                    return rows, False
                if (len(rows) + 1) % ANNOUNCED_STATES == 0:
                    announce(f"exploring: {len(rows):,} states so far")
                rows[state] = row = self.row(state)
                fresh = [target for target in row if target not in seen]
                waiting += fresh
                seen.update(fresh)
        return rows, True


@functools.lru_cache(maxsize=8)
def mover_of(rules: Rules) -> Mover:
    """Return the mover of `rules`, once the states nearest to the start have shown no fault."""
    mover = Mover(rules)
    mover.reachable(NEAR_STATES)
    return mover
