"""The low states and the phases that the equations of a chain are about.

None that can be reached may be missing, though the only way to it may lead over a far threshold. One too many does no
harm, since its probability is 0. They are found exactly if the chain is finite or its levels repeat.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress

import sympy as sp

from symasip.dynamics.qbd import BoundedError, Phase, qbd_of, reached_up_to
from symasip.dynamics.relevance import reachable_part
from symasip.dynamics.transitions import State, mover_of
from symasip.models.rules import Rule, Rules
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError

_MOST_STATES = 10 * limits.STATES
_TOO_MANY = f"this is more than the limit of {limits.STATES:,} states. Lower --up-to, or use to_scipy."


def unbounded(rules: Rules) -> list[sp.Expr]:
    return [variable for variable, (_, high) in zip(rules.variables, rules.limits, strict=True) if high is None]


def _height(rules: Rules, state: State) -> int:
    return sum(x - low for x, (low, high) in zip(state, rules.limits, strict=True) if high is None)


def _phase(rules: Rules, state: State) -> Phase:
    return tuple(x for x, (_, high) in zip(state, rules.limits, strict=True) if high is not None)


def fall(rules: Rules, rule: Rule) -> int | None:
    """Return the most by which `rule` lowers the level, or None if that has no known bound."""
    pinned = {t.lhs: t.rhs for t in sp.And.make_args(rule.guard) if isinstance(t, sp.Eq) and t.rhs.is_Integer}
    changes = [(value - variable).xreplace(pinned) for variable, value in rule.update if variable in unbounded(rules)]
    return -sum(min(int(change), 0) for change in changes) if all(c.is_Integer for c in changes) else None


def longest_fall(rules: Rules) -> int:
    return max((fall(rules, rule) or 0 for rule in rules.rules), default=0)


def arrives(rules: Rules, rule: Rule, state: State) -> sp.Basic:
    """Return the event that `rule` would lead to `state` from another one."""
    after = dict(zip(rules.variables, rules.variables, strict=True)) | dict(rule.update)
    return sp.And(rule.guard, *map(sp.Eq, after.values(), state), sp.Or(*map(sp.Ne, rules.variables, state)))


def states_up_to(rules: Rules, level: int) -> list[State]:
    """Return the states whose unbounded variables add up to at most `level`, level by level."""
    if level < 0:
        raise InputError(f"the level must not be negative, and is {level}")
    found = _exactly(rules, level)
    states = [state for state in (_perhaps(rules, level) if found is None else found) if _height(rules, state) <= level]
    if len(states) > limits.STATES:
        raise LimitError(_TOO_MANY)
    return sorted(states, key=lambda state: (_height(rules, state), state))


def phases_of(rules: Rules) -> list[Phase]:
    """Return the values of the bounded variables of a chain that has unbounded ones."""
    if (states := _exactly(rules, 0)) is None:
        return sorted(_possible_phases(rules))
    phases = {_phase(rules, state) for state in states}
    with suppress(NotApplicableError):
        phases |= qbd_of(rules).steps.keys()
    return sorted(phases)


def _exactly(rules: Rules, level: int) -> list[State] | None:
    """Return the states that can be reached, at least up to `level`, if the chain's structure tells which they are."""
    most = _MOST_STATES
    if unbounded(rules):
        try:
            qbd = qbd_of(rules)
            return reached_up_to(qbd, rules.limits[qbd.position][0] + level)
        except BoundedError:
            pass
        except NotApplicableError:
            most = limits.STATES
    rows, complete = mover_of(rules).reachable(most)
    if not complete and not unbounded(rules):
        raise LimitError(_TOO_MANY)
    return list(rows) if complete else None


def _in_phase(rules: Rules, phase: Phase) -> dict[sp.Expr, sp.Expr]:
    """Return a value for each variable that stands for any state of `phase`."""
    values = map(sp.Integer, phase)
    return {
        variable: low + sp.Dummy(integer=True, nonnegative=True) if high is None else next(values)
        for variable, (low, high) in zip(rules.variables, rules.limits, strict=True)
    }


def _possible_phases(rules: Rules) -> set[Phase]:
    """Return the phases that the rules lead to, if the unbounded variables may have any values."""
    spans = zip(rules.variables, reachable_part(rules).limits, strict=True)
    ranges = {v: range(low, high + 1) for v, (low, high) in spans if high is not None and v not in unbounded(rules)}
    waiting = [_phase(rules, rules.first)]
    found = set(waiting)
    for phase in waiting:  # the list grows as it is read
        point = _in_phase(rules, phase)
        for rule in reachable_part(rules).rules:
            if rule.guard.xreplace(point) is sp.false or rule.rate.xreplace(point) == 0:
                continue
            after = {variable: dict(rule.update).get(variable, variable).xreplace(point) for variable in ranges}
            choices = (_within(value, ranges[variable]) for variable, value in after.items())
            waiting += (fresh := set(itertools.islice(itertools.product(*choices), _MOST_STATES + 1)) - found)
            found |= fresh
        if len(found) > _MOST_STATES:
            raise LimitError(f"this is more than the limit of {_MOST_STATES:,} phases")
    return found


def _within(value: sp.Expr, span: range) -> Sequence[int]:
    if not value.is_Integer:
        return span
    return [int(value)] if int(value) in span else []


def _all_states(rules: Rules, phase: Phase, level: int) -> Iterator[State]:
    """Yield the states of `phase` up to `level`, whether or not they can be reached."""
    values, kept = iter(phase), reachable_part(rules).limits
    lowest = [low if high is None else next(values) for low, high in rules.limits]
    counts = [i for i, (_, high) in enumerate(rules.limits) if high is None]
    for height in range(level + 1):
        for raised in itertools.combinations_with_replacement(counts, height):
            state = tuple(x + raised.count(i) for i, x in enumerate(lowest))
            if all(low <= x and (high is None or x <= high) for x, (low, high) in zip(state, kept, strict=True)):
                yield state


def _perhaps(rules: Rules, level: int) -> set[State]:
    """Return the states up to `level` that the start leads to, or that any higher state does."""
    phases, top = _possible_phases(rules), level + longest_fall(rules)
    candidates = (state for phase in phases for state in _all_states(rules, phase, top))
    if len(states := list(itertools.islice(candidates, 10 * _MOST_STATES + 1))) > 10 * _MOST_STATES:
        raise LimitError(_TOO_MANY)
    low = {state for state in states if _height(rules, state) <= level}
    found = {rules.first, *(state for state in states if state not in low)}
    found |= _led_to(rules, found, low)
    points = [_in_phase(rules, phase) for phase in phases]
    for rule in (rule for rule in rules.rules if fall(rules, rule) is None):
        events = {state: arrives(rules, rule, state) for state in low - found}
        found |= {state for state, event in events.items() if any(event.xreplace(p) is not sp.false for p in points)}
    return {state for state in low & (found | _led_to(rules, found & low, low)) if _is_valid(rules, state)}


def _is_valid(rules: Rules, state: State) -> bool:
    """Rules need to make sense only in the states that can be reached."""
    try:
        mover_of(rules).row(state)
    except InputError:
        return False
    return True


def _led_to(rules: Rules, sources: set[State], allowed: set[State]) -> set[State]:
    waiting, found = list(sources), set[State]()
    for state in waiting:  # the list grows as it is read
        if _is_valid(rules, state):
            waiting += (fresh := (mover_of(rules).row(state).keys() & allowed) - found)
            found |= fresh
    return found
