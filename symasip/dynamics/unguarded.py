"""Rules whose guards, in each phase, do not matter for the unbounded variables: a rate vanishes where one fails."""

import functools
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.calculus.exponentials import Key, exponential_terms
from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import possible_signs
from symasip.dynamics.transitions import mover_of, name_of
from symasip.language.queries import RandomVariable
from symasip.models.rules import Rule, Rules
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError

_PHASES = 200
_THRESHOLD = 20  # of a guard that may be needless


@dataclass(frozen=True)
class Unguarded:
    """`moves` has for each phase the rate, the new counts and the new phase of each rule. Phase 0 is the start."""

    counts: tuple[sp.Expr, ...]
    finite: tuple[sp.Expr, ...]
    phases: list[tuple[sp.Expr, ...]]
    moves: list[list[tuple[sp.Expr, tuple[sp.Expr, ...], int]]]

    @functools.cached_property
    def changes(self) -> list[dict[int, sp.Expr]]:
        """The rates between the phases."""
        rows: list[dict[int, sp.Expr]] = [{} for _ in self.phases]
        for phase, moves in enumerate(self.moves):
            for rate, _, target in moves:
                if target != phase:
                    rows[phase][target] = rows[phase].get(target, sp.S.Zero) + rate
        return rows

    def applied(self, key: Key, phase: int) -> dict[tuple[Key, int], sp.Expr]:
        """Return the generator applied to the product of x^p z^x in `phase`, in terms of such functions."""
        names = {x: sp.Dummy(real=True) for x in self.counts}

        def function(counts: tuple[sp.Expr, ...]) -> sp.Expr:
            return sp.Mul(*(x**p * z**x for x, (p, z) in zip(counts, key, strict=True)))

        terms = {}
        for source, moves in enumerate(self.moves):
            gain = sp.Add(*(rate * function(counts) for rate, counts, target in moves if target == phase))
            loss = sp.Add(*(rate for rate, _, _ in moves)) * function(self.counts) if source == phase else 0
            for other, coefficient in exponential_terms((gain - loss).xreplace(names), list(names.values())).items():
                if (coefficient := tidy(coefficient)) != 0:
                    terms[other, source] = coefficient
        return terms


@functools.lru_cache(maxsize=4)
def unguarded(rules: Rules) -> Unguarded:
    mover_of(rules)  # refuses faulty rules
    spans = dict(zip(rules.variables, rules.limits, strict=True))
    counts = tuple(v for v, (_, high) in spans.items() if high is None)
    finite = tuple(v for v in spans if v not in counts)
    if not counts or any(spans[x][0] for x in counts):
        raise NotApplicableError("there must be unbounded variables, and they must run from 0")
    phases = [tuple(sp.Integer(x) for v, x in zip(rules.variables, rules.first, strict=True) if v in finite)]
    table = []
    for phase in phases:  # the list grows as it is read
        now, moves = dict(zip(finite, phase, strict=True)), []
        for rule in rules.rules:
            if (guard := rule.guard.xreplace(now)) is sp.false or (rate := rule.rate.xreplace(now)) == 0:
                continue
            after = {x: x for x in counts} | now | {variable: value.xreplace(now) for variable, value in rule.update}
            target = tuple(after[v] for v in finite)
            _check(rule, guard, rate, after, now, counts)
            if target not in phases:
                phases.append(target)
            moves.append((rate, tuple(after[x] for x in counts), phases.index(target)))
        table.append(moves)
        if len(phases) > _PHASES:
            raise NotApplicableError(f"there are more than {_PHASES} phases")
    chain = Unguarded(counts, finite, phases, table)
    _check_far_states(rules, chain)
    return chain


def _check_far_states(rules: Rules, chain: Unguarded) -> None:
    """Closed equations would hide a fault of the rules far from the start. Where there may be one, look for it."""
    moves = [move for own in chain.moves for move in own]
    if rules.discrete and any(rate.has(RandomVariable) for rate, _, _ in moves):
        if not mover_of(rules).reachable(limits.STATES)[1]:
            raise NotApplicableError("the probabilities depend on an unbounded variable, and may come to exceed 1")
    elif any(_may_fall_below_zero(rate, news, chain.counts) for rate, news, _ in moves):
        mover_of(rules).reachable(limits.BOUNDARY_STATES // 4)


def _may_fall_below_zero(rate: sp.Expr, news: tuple[sp.Expr, ...], counts: tuple[sp.Expr, ...]) -> bool:
    for x, new in zip(counts, news, strict=True):
        jump = new - x
        if jump.is_Integer and any(rate.xreplace({x: sp.Integer(k)}) != 0 for k in range(min(-jump, _THRESHOLD))):
            return True
    return False


def _check(
    rule: Rule,
    guard: sp.Basic,
    rate: sp.Expr,
    after: dict[sp.Expr, sp.Expr],
    now: dict[sp.Expr, sp.Expr],
    counts: tuple[sp.Expr, ...],
) -> None:
    if any(not after[v].is_Integer or (after[v] != now[v] and rate.has(RandomVariable)) for v in now):
        raise NotApplicableError(f"in {name_of(rule)}, the change of phase depends on an unbounded variable")
    far = {x: sp.Dummy(integer=True, nonnegative=True) for x in counts}
    if guard is not sp.true and not all(_is_needless(test, rate, after, now) for test in sp.And.make_args(guard)):
        raise NotApplicableError(f"the guard of {name_of(rule)} leaves a boundary term")
    if rate.has(RandomVariable) and any(
        -1 in possible_signs(part.xreplace(far)) for part in sp.Mul.make_args(rate) if part.has(RandomVariable)
    ):
        raise NotApplicableError(f"the rate of {name_of(rule)} may turn negative")


def _is_needless(test: sp.Basic, rate: sp.Expr, after: dict[sp.Expr, sp.Expr], now: dict[sp.Expr, sp.Expr]) -> bool:
    """Tell whether `test` fails only at low values of one count, at which the rule has rate 0 or changes nothing."""
    x, *others = test.atoms(RandomVariable)
    if others:
        return False
    failing = [{x: k} for k in map(sp.Integer, range(_THRESHOLD)) if not test.xreplace({x: k})]
    if test.xreplace({x: sp.Dummy(integer=True, nonnegative=True) + _THRESHOLD}) is not sp.true:
        return False
    changes = [new - now.get(v, v) for v, new in after.items()]
    return all(rate.xreplace(at) == 0 or all(change.xreplace(at) == 0 for change in changes) for at in failing)
