"""A chain with one unbounded variable, the level: its finite boundary, and the steps that repeat above it."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symasip.algebra.matrix_roots import Formulas
from symasip.language.printing import plain
from symasip.language.queries import Indicator
from symasip.models.moves import Mover, Row, State, mover_of, name_of
from symasip.models.rules import Rules
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError

Phase = tuple[int, ...]  # the other variables


class Step(NamedTuple):
    """A change of the level by `amount`, or if it `resets`, to `amount`."""

    amount: int
    resets: bool
    phase: Phase
    rate: sp.Expr  # it may depend on the level


@dataclass(frozen=True)
class Ladder:
    """From level `base` on, each phase has the same `steps`. `boundary` has the rows of the states below."""

    mover: Mover
    position: int
    base: int
    steps: dict[Phase, list[Step]]
    boundary: dict[State, Row]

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
    def blocks(self) -> tuple[Formulas, Formulas, Formulas]:
        """The rates a block down, within a block (with the diagonal), and a block up. Resets go nowhere."""
        if any(step.rate.has(self.level) for step in self.all_steps):
            raise NotApplicableError(f"the rates go on depending on the level {plain(self.level)}")
        if len(self.first_block) > limits.PHASES:
            raise NotApplicableError(f"a block of levels has more than {limits.PHASES:,} states")
        index = {state: i for i, state in enumerate(self.first_block)}
        down, within, up = blocks = tuple([{} for _ in index] for _ in range(3))  # type: ignore[var-annotated]
        for state, i in index.items():
            steps = self.steps[self.phase(state)]
            within[i][i] = -sp.Add(*(step.rate for step in steps))
            for step in (step for step in steps if not step.resets):
                jump, offset = divmod(state[self.position] - self.base + step.amount, self.width)
                row, j = blocks[1 + jump][i], index[self.state(self.base + offset, step.phase)]
                row[j] = row.get(j, sp.S.Zero) + step.rate
        return down, within, up


def eventually(expr: sp.Basic, level: sp.Expr) -> tuple[sp.Basic, int | None]:
    """Return the form without cases that `expr` has at all high levels, and a level from which it does."""
    lowest: list[int] = []

    def sign(difference: sp.Expr) -> int:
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
    if isinstance(form, sp.Expr):  # a rate also changes its nature where a factor vanishes
        for factor in sp.Mul.make_args(sp.factor_terms(form)) if form.has(level) else ():
            if (
                factor.has(level)
                and not factor.free_symbols
                and factor.xreplace({level: sp.Dummy()}).is_rational_function()
            ):
                sign(factor)
    return form, max(lowest, default=None)


def _steps(mover: Mover, position: int, phase: Phase) -> tuple[list[Step], int]:
    """Return the steps of `phase` at high levels, and a level from which they hold."""
    level, others = mover.variables[position], [v for i, v in enumerate(mover.variables) if i != position]
    now, floors, steps = dict(zip(others, map(sp.Integer, phase), strict=True)), [mover.rules.limits[position][0]], []

    def late(expr: sp.Basic) -> sp.Basic:
        form, floor = _eventually(expr.xreplace(now), level)
        floors.extend([] if floor is None else [floor])
        return form

    for rule in mover.rules.rules:
        if not late(rule.guard) or (rate := late(rule.rate)) == 0:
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


@functools.lru_cache(maxsize=4)
def ladder_of(rules: Rules) -> Ladder:
    """Return the structure of `rules`, or say why they have none."""
    unbounded = [i for i, (_, high) in enumerate(rules.limits) if high is None]
    if len(unbounded) != 1:
        raise NotApplicableError("the chain must have exactly one unbounded variable")
    mover, (position,) = mover_of(rules), unbounded
    ladder = Ladder(mover, position, rules.first[position], {}, {})
    analysed = functools.cache(functools.partial(_steps, mover, position))
    while True:
        base, top = ladder.base, ladder.base + ladder.width * min(len(ladder.steps) + 3, 8)
        rows, complete = mover.reachable(limits.BOUNDARY_STATES, lambda state: state[position] < top)  # noqa: B023
        if not complete:
            raise NotApplicableError(f"more than {limits.BOUNDARY_STATES:,} states lie below the levels that repeat")
        found = {rules.first, *(target for row in rows.values() for target in row)}
        phases = sorted({ladder.phase(state) for state in found if state[position] >= base})
        floor = max([base, *(analysed(phase)[1] for phase in phases)])
        for phase in phases if floor == base else ():  # the list grows as it is read
            phases += sorted({step.phase for step in analysed(phase)[0] if not step.resets} - set(phases))
            if len(phases) > limits.PHASES or (floor := max(floor, analysed(phase)[1])) > base:
                break
        steps = {phase: analysed(phase)[0] for phase in sorted(phases)}
        boundary = {state: row for state, row in rows.items() if state[position] < base}
        grown = Ladder(mover, position, base, steps, boundary)
        highest = max((target[position] for row in boundary.values() for target in row), default=base)
        if (floor := max(floor, highest - grown.width + 1)) == base and steps == ladder.steps:
            break
        ladder = Ladder(mover, position, floor, steps, boundary)
    if not any(state[position] >= top for state in found):
        raise NotApplicableError(f"{plain(ladder.level)} stays bounded")
    _check(grown)
    return grown


def _check(ladder: Ladder) -> None:
    """Let the mover name a rule whose rate turns negative at a high level."""
    for phase, steps in ladder.steps.items():
        if any(step.rate.has(ladder.level) for step in steps):
            exponents = (power.exp for step in steps for power in step.rate.atoms(sp.Pow))
            powers = (
                10
                if any(e.has(ladder.level) for e in exponents) or any(s.rate.has(sp.factorial) for s in steps)
                else 41
            )
            for height in (2**power for power in range(powers)):
                if height < 4 or not any(step.rate.free_symbols for step in steps):
                    ladder.mover.row(ladder.state(ladder.base + height, phase))
