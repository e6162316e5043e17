"""A chain with one unbounded variable, the level: its finite boundary, and the steps that repeat above it."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp

from symasip.algebra.matrices.markov import closed_classes
from symasip.algebra.matrices.matrix_roots import Formulas
from symasip.dynamics.excursions import Excursions
from symasip.dynamics.networks.structure import members
from symasip.dynamics.transitions import Mover, Row, State, mover_of, name_of
from symasip.language.printing import plain
from symasip.language.queries import Indicator
from symasip.models.rules import Rules
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError

Phase = tuple[int, ...]  # the other variables
# How often the height is doubled in the search for a faulty rule, by how dear the rates are to work out.
_SYMBOLIC_DOUBLINGS, _EXPONENTIAL_DOUBLINGS, _DOUBLINGS = 2, 10, 41


class BoundedError(NotApplicableError):
    """The level has no upper bound in name, but the chain cannot climb beyond some height."""


class Step(NamedTuple):
    """A change of the level by `amount`, or if it `resets`, to `amount`."""

    amount: int
    resets: bool
    phase: Phase
    rate: sp.Expr  # it may depend on the level


@dataclass(frozen=True)
class Qbd:
    """From level `base` on, each phase has the same `steps`.

    `boundary` has the rows of the states below that can be reached, and `entered` those of the first block. Each closed
    class of phases is reached at levels of any height.
    """

    mover: Mover
    position: int
    base: int
    steps: dict[Phase, list[Step]]
    boundary: dict[State, Row]
    entered: dict[State, Row]

    @property
    def level(self) -> sp.Expr:
        return self.mover.variables[self.position]

    def state(self, level: int, phase: Phase) -> State:
        return (*phase[: self.position], level, *phase[self.position :])

    def phase(self, state: State) -> Phase:
        return (*state[: self.position], *state[self.position + 1 :])

    @functools.cached_property
    def all_steps(self) -> list[Step]:
        return [step for steps in self.steps.values() for step in steps]

    @functools.cached_property
    def width(self) -> int:
        """How many levels make a block, so that no step skips a block."""
        return max([1, *(abs(step.amount) for step in self.all_steps if not step.resets)])

    @functools.cached_property
    def first_block(self) -> list[State]:
        return [self.state(self.base + offset, phase) for offset in range(self.width) for phase in self.steps]

    @functools.cached_property
    def index(self) -> dict[State, int]:
        return {state: i for i, state in enumerate(self.first_block)}

    @functools.cached_property
    def _between_blocks(self) -> tuple[Formulas, Formulas, Formulas]:
        down, within, up = blocks = tuple([{} for _ in self.index] for _ in range(3))  # type: ignore[var-annotated]
        for state, i in self.index.items():
            steps = self.steps[self.phase(state)]
            within[i][i] = -sp.Add(*(step.rate for step in steps))
            for step in steps:
                if step.resets:
                    continue
                jump, offset = divmod(state[self.position] - self.base + step.amount, self.width)
                row, j = blocks[1 + jump][i], self.index[self.state(self.base + offset, step.phase)]
                row[j] = row.get(j, sp.S.Zero) + step.rate
        return down, within, up

    @functools.cached_property
    def rates_vary(self) -> bool:
        return any(step.rate.has(self.level) for step in self.all_steps)

    def require_constant_rates(self) -> None:
        if self.rates_vary:
            raise NotApplicableError(f"the rates go on depending on the level {plain(self.level)}")

    @property
    def blocks(self) -> tuple[Formulas, Formulas, Formulas]:
        """The rates a block down, within a block (with the diagonal), and a block up. Resets go nowhere."""
        self.require_constant_rates()
        return self._between_blocks

    @functools.cached_property
    def _excursions(self) -> Excursions:
        return Excursions(*([sum(1 << j for j in row) for row in block] for block in self._between_blocks))

    @functools.cached_property
    def _resetting(self) -> dict[State, int]:
        """For each state that a reset leads to, the mask of the states of a block that have that reset."""
        masks: dict[State, int] = {}
        for state, i in self.index.items():
            for step in self.steps[self.phase(state)]:
                if step.resets:
                    target = self.state(step.amount, step.phase)
                    masks[target] = masks.get(target, 0) | 1 << i
        return masks

    def next_low(self, state: State) -> list[State]:
        """Return the states that can come next, if the chain is watched only up to its first block."""
        row = self.mover.row(state)
        if state not in self.index:
            return list(row)
        i = self.index[state]
        above = self._excursions.above(1 << i) if self._resetting else 0
        return [
            *(target for target in row if target[self.position] < self.base),
            *(self.first_block[j] for j in members(self._excursions.sideways[i])),
            *(target for target, mask in self._resetting.items() if mask & above),
        ]

    def far_phases(self, states: Iterable[State]) -> set[Phase]:
        """Return the phases that the excursions from `states` can have at levels of any height."""
        mask = sum(1 << self.index[state] for state in states if state in self.index)
        return {self.phase(self.first_block[i]) for i in members(self._excursions.far(mask))}

    @functools.cached_property
    def lasting_phases(self) -> set[Phase]:
        """The phases at high levels that the chain cannot leave for good by way of its boundary."""
        states = [*self.boundary, *self.entered]
        position = {state: i for i, state in enumerate(states)}
        links = [{position[target] for target in self.next_low(state)} for state in states]
        return self.far_phases(states[i] for own in closed_classes(links, position.values()) for i in own)

    def closed_phases(self) -> list[list[Phase]]:
        """Return the classes of phases that are never left while the level is high, nor have a reset."""
        phases = list(self.steps)
        position, reset = {phase: i for i, phase in enumerate(phases)}, len(phases)
        links = [{reset if s.resets else position[s.phase] for s in steps} for steps in self.steps.values()]
        classes = closed_classes([*links, set()], position.values())
        return [[phases[i] for i in own] for own in classes if reset not in own]


def eventually(expr: sp.Basic, level: sp.Expr, is_rate: bool = False) -> tuple[sp.Basic, int | None]:
    """Return the form without cases that `expr` has at all high levels, and a level from which it does."""
    lowest: list[int] = []

    def sign(difference: sp.Expr) -> int:
        """Return the sign at high levels, and add to `lowest` the levels beyond its roots and poles."""
        n = sp.Dummy()
        sides = [side.as_poly(n) for side in sp.together(difference.xreplace({level: n})).as_numer_denom()]
        if any(side is None or not all(c.is_Rational for c in side.coeffs()) for side in sides):
            raise NotApplicableError(f"the rules do not come to repeat as {plain(level)} grows")
        lowest.extend(int(sp.floor(root)) + 1 for side in sides if side.degree() > 0 for root in side.real_roots())
        return int(sp.sign(sides[0].LC() * sides[1].LC()))

    def settled(part: sp.Basic) -> sp.Basic:
        if part == level or not part.has(level):
            return part
        if isinstance(part, sp.Piecewise):
            return next((settled(case.expr) for case in part.args if settled(case.cond)), sp.nan)
        args = [settled(arg) for arg in part.args]
        if isinstance(part, sp.Rel):
            return part.func(sign(args[0] - args[1]), 0)
        if isinstance(part, sp.Max | sp.Min):
            side = 1 if isinstance(part, sp.Max) else -1
            return functools.reduce(lambda a, b: a if side * sign(a - b) >= 0 else b, args)
        if isinstance(part, sp.Abs):
            return args[0] * sign(args[0])
        if isinstance(part, sp.KroneckerDelta):
            return sp.Integer(sign(args[0] - args[1]) == 0)
        return Indicator(args[0]) if isinstance(part, Indicator) else part.func(*args)

    form = settled(expr)
    if is_rate and form.has(level):  # a rate also changes its nature where a factor vanishes
        for factor in sp.Mul.make_args(sp.factor_terms(form)):
            rational = not factor.free_symbols and factor.xreplace({level: sp.Dummy()}).is_rational_function()
            if factor.has(level) and rational:
                sign(factor)  # records the level beyond its roots
    return form, max(lowest, default=None)


def _steps(mover: Mover, position: int, phase: Phase) -> tuple[list[Step], int]:
    """Return the steps of `phase` at high levels, and a level from which they hold."""
    level, others = mover.variables[position], [v for i, v in enumerate(mover.variables) if i != position]
    now, floors, steps = dict(zip(others, map(sp.Integer, phase), strict=True)), [mover.rules.limits[position][0]], []

    def late(expr: sp.Basic, is_rate: bool = False) -> sp.Basic:
        form, floor = _eventually(expr.xreplace(now), level, is_rate)
        if floor is not None:
            floors.append(floor)
        return form

    for rule in mover.rules.rules:
        if not late(rule.guard) or (rate := late(rule.rate, is_rate=True)) == 0:
            continue
        after = {level: level, **now} | {variable: late(value) for variable, value in rule.update}
        moved, target = after.pop(level), tuple(after.values())
        resets = bool(moved.is_Integer)
        if not all(value.is_Integer for value in (moved if resets else moved - level, *target)):
            raise NotApplicableError(f"{name_of(rule)} neither moves {plain(level)} by a fixed step nor resets it")
        step = Step(int(moved if resets else moved - level), resets, tuple(map(int, target)), rate)
        if step[:3] != (0, False, phase):
            steps.append(step)
            floors.append(step.amount + 1 if resets else floors[0] - step.amount)
    return steps, max(floors)


_eventually = functools.lru_cache(maxsize=4096)(eventually)


def qbd_of(rules: Rules) -> Qbd:
    """Return the structure of `rules`, or say why they have none."""
    if isinstance(found := _qbd_or_refusal(rules), NotApplicableError):
        raise type(found)(*found.args)
    return found


@functools.lru_cache(maxsize=8)
def _qbd_or_refusal(rules: Rules) -> Qbd | NotApplicableError:
    """Many methods ask, and a refusal may take as long to find as the levels."""
    try:
        return _qbd(rules)
    except NotApplicableError as error:
        return error.with_traceback(None)


def _qbd(rules: Rules) -> Qbd:
    """Raise the base until the steps repeat from it on, and add phases until the boundary leads to no other."""
    unbounded = [i for i, (_, high) in enumerate(rules.limits) if high is None]
    if len(unbounded) != 1:
        raise NotApplicableError("the chain must have exactly one unbounded variable")
    mover, (position,) = mover_of(rules), unbounded
    analysed = functools.cache(functools.partial(_steps, mover, position))
    qbd = Qbd(mover, position, rules.first[position], {}, {}, {})
    while True:
        low, outside = _explored(qbd)
        if fresh := {qbd.phase(state) for state in outside} - qbd.steps.keys():
            qbd = _with_phases(qbd, fresh, analysed)
        elif outside:  # a jump from the boundary skips the first block
            qbd = replace(qbd, base=max(state[position] for state in outside) - qbd.width + 1, steps={})
        elif not (far := qbd.far_phases(low)):
            raise BoundedError(f"{plain(qbd.level)} stays bounded")
        elif any(far.isdisjoint(phases) for phases in qbd.closed_phases()):
            qbd = replace(qbd, base=qbd.base + qbd.width, steps={})
        else:
            _check(qbd, far)
            boundary = {state: mover.row(state) for state in low if state not in qbd.index}
            return replace(qbd, boundary=boundary, entered={s: mover.row(s) for s in low if s in qbd.index})


def _explored(qbd: Qbd) -> tuple[list[State], list[State]]:
    """Return the states up to the first block that can be reached, and those beyond that the boundary leads to."""
    waiting, seen = [qbd.mover.rules.first], {qbd.mover.rules.first}
    low, outside = [], []
    for state in waiting:  # the list grows as it is read
        if state[qbd.position] >= qbd.base and state not in qbd.index:
            outside.append(state)
            continue
        low.append(state)
        if len(low) > limits.BOUNDARY_STATES:
            raise NotApplicableError(f"more than {limits.BOUNDARY_STATES:,} states lie below the levels that repeat")
        for target in qbd.next_low(state):
            if target not in seen:
                seen.add(target)
                waiting.append(target)
    return low, outside


def reached_up_to(qbd: Qbd, level: int) -> list[State]:
    """Return the states that can be reached, up to `level` or to the first block, whichever is higher."""
    return _explored(replace(qbd, base=max(qbd.base, level)))[0]


def _with_phases(qbd: Qbd, fresh: set[Phase], analysed: Callable[[Phase], tuple[list[Step], int]]) -> Qbd:
    """Add the phases that `fresh` leads to. If the steps of one repeat only from a higher level, start anew there."""
    steps = dict(qbd.steps)
    while fresh:
        if (floor := max(analysed(phase)[1] for phase in fresh)) > qbd.base:
            return replace(qbd, base=floor, steps={})
        steps |= {phase: analysed(phase)[0] for phase in fresh}
        fresh = {step.phase for phase in fresh for step in steps[phase] if not step.resets} - steps.keys()
        if len(steps) > limits.PHASES:
            break
    grown = replace(qbd, steps=dict(sorted(steps.items())))
    if len(steps) * grown.width > limits.PHASES:
        raise NotApplicableError(f"a block of levels has more than {limits.PHASES:,} states")
    return grown


def _check(qbd: Qbd, phases: set[Phase]) -> None:
    """Let the mover name a rule that is at fault at a high level in one of `phases`."""
    for phase in sorted(phases):
        rates = sp.Tuple(*(step.rate for step in qbd.steps[phase]))
        if not rates.has(qbd.level):
            powers = 0
        elif rates.free_symbols:
            powers = _SYMBOLIC_DOUBLINGS
        elif rates.has(sp.factorial) or any(power.exp.has(qbd.level) for power in rates.atoms(sp.Pow)):
            powers = _EXPONENTIAL_DOUBLINGS
        else:
            powers = _DOUBLINGS
        for height in (0, *(2**power for power in range(powers))):
            qbd.mover.row(qbd.state(qbd.base + height, phase))
