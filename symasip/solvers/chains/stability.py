"""When a chain is positive recurrent, from its mean drift far out."""

from contextlib import suppress

import sympy as sp

from symasip.algebra.forms import tidy, to_sympy
from symasip.algebra.fractions import Field, total
from symasip.algebra.markov import closed_classes, weights
from symasip.algebra.scalars import Arithmetic, entries
from symasip.algebra.signs import signs_given
from symasip.dynamics.quadrant import Walk, drift, walk_of
from symasip.language.printing import plain
from symasip.models.ladder import Ladder, ladder_of
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains.basics import inequality, require_stable
from symasip.solvers.problem import Problem


def check(problem: Problem) -> bool:
    """Record the condition for stability or refuse an unstable chain, and tell whether its structure gave one."""
    if all(high is not None for _, high in problem.rules().limits):
        return True
    with suppress(NotApplicableError):
        of_ladder(problem, ladder_of(problem.rules()))
        return True
    with suppress(NotApplicableError):
        of_walk(problem, walk_of(problem.rules()))
        return True
    return False


def mean_drifts(problem: Problem, ladder: Ladder) -> list[sp.Expr]:
    """Return the drift of the level in each closed class of phases without a reset, with the level held fixed."""
    index, level = {phase: i for i, phase in enumerate(ladder.steps)}, sp.Dummy("n", positive=True)
    rates: list[dict[int, sp.Expr]] = [{} for _ in range(len(index) + 1)]  # the last stands for a reset
    drifts = [sp.S.Zero] * len(index)
    for phase, i in index.items():
        for step in ladder.steps[phase]:
            j, rate = len(index) if step.resets else index[step.phase], step.rate.xreplace({ladder.level: level})
            rates[i][j] = rates[i].get(j, sp.S.Zero) + rate
            drifts[i] += 0 if step.resets else step.amount * rate
    classes = [states for states in closed_classes(rates, index.values()) if len(index) not in states]
    if any(all(not step.amount for i in states for step in ladder.steps[list(index)[i]]) for states in classes):
        raise NotApplicableError(f"in some phases {plain(ladder.level)} never changes again")
    arithmetic = Arithmetic(Field.of([*entries(rates), *drifts], 20_000), problem.parts)
    laws = (weights(arithmetic, arithmetic.matrix(rates), states) for states in classes)
    means = (total([w * arithmetic.of(drifts[i]) for i, w in law.items()]) / total(list(law.values())) for law in laws)
    return [to_sympy(mean).xreplace({level: ladder.level}) for mean in means]


def of_ladder(problem: Problem, ladder: Ladder) -> None:
    """Require that the level drifts down when it is high. This is Neuts's condition where the rates are constant."""
    varying = any(step.rate.has(ladder.level) for step in ladder.all_steps)
    if varying and any(step.resets for step in ladder.all_steps):
        raise NotApplicableError("the drift does not decide for resets among rates that vary")
    for mean in mean_drifts(problem, ladder):
        rise = _leading(mean, ladder.level) if varying else mean
        if varying and rise == 0:
            raise NotApplicableError("the drift vanishes at high levels")
        if varying and max(_degree(step.rate, ladder.level) for step in ladder.all_steps) > max(
            _degree(mean, ladder.level), 1
        ):
            raise NotApplicableError("the rates outgrow the drift, which then does not decide")
        shown = f"at high levels the mean drift of {plain(ladder.level)} is {plain(mean)}"
        require_stable(problem, condition := inequality(-rise), f"{shown}, and it must be negative")
        if condition is not sp.true:
            problem.step(
                "The chain is stable just when {} has a negative mean drift at high levels: {}.",
                ladder.level,
                condition,
            )


def _sides(formula: sp.Expr, level: sp.Expr) -> list[sp.Poly]:
    n = sp.Dummy()
    sides = [side.as_poly(n) for side in sp.together(formula.xreplace({level: n})).as_numer_denom()]
    if None in sides:
        raise NotApplicableError("the drift is no rational function of the level")
    return sides


def _degree(formula: sp.Expr, level: sp.Expr) -> int:
    above, below = _sides(formula, level)
    return int(above.degree() - below.degree())


def last_rise(problem: Problem) -> int:
    """Return a level above which the drift is seen to be negative, for a chain with one unbounded variable."""
    try:
        drifts = mean_drifts(problem, ladder := ladder_of(problem.rules()))
    except NotApplicableError:
        return 0
    levels = [ladder.base + round(1.1**k) for k in range(290)]
    rising = [n for n in levels for d in drifts if not (d.xreplace({ladder.level: sp.Float(n, 60)}).n(15).is_negative)]
    return max(rising, default=0)


def _leading(mean: sp.Expr, level: sp.Expr) -> sp.Expr:
    """Return the coefficient that gives `mean` its sign far out, or 0 if it tends to 0."""
    sides = _sides(mean, level)
    return tidy(sides[0].LC() / sides[1].LC()) if sides[0].degree() >= sides[1].degree() else sp.S.Zero


def of_walk(problem: Problem, walk: Walk) -> None:
    """Require the condition of Fayolle, Malyshev and Menshikov (1995), on the drifts inside and along the axes."""
    inside = drift(walk.inside)
    if all(tidy(component) == 0 for component in inside):
        raise NotApplicableError("the walk has no drift inside")
    falling = [_decided(problem, -component) for component in inside]
    conditions = [sp.Or(*falling)]
    for axis, steps in enumerate((walk.horizontal, walk.vertical)):
        edge, other = drift(steps), 1 - axis
        margin = inside[other] * edge[axis] - inside[axis] * edge[other]  # minus the drift along the axis
        rising = [sp.Ge(inside[other], 0, evaluate=False), *problem.given]
        implied = falling[other] is not sp.false and signs_given(margin, rising) == {1}
        conditions.append(sp.Or(_decided(problem, margin), sp.false if implied else sp.Not(falling[other])))
    if any(
        isinstance(c, sp.Lt) and signs_given(c.gts - c.lts, [sp.Not(falling[0]), sp.Not(falling[1])]) <= {-1, 0}
        for c in conditions[1:]
    ):
        conditions[0] = sp.true
    sure = {c: sp.true for c in conditions if isinstance(c, sp.Lt)}
    sure |= {sp.Not(c): sp.false for c in sure}
    conditions = [c if c in sure else c.xreplace(sure) for c in conditions]
    require_stable(
        problem, condition := sp.And(*conditions), "the walk drifts away, inside the quarter plane or along an axis"
    )
    if condition is not sp.true:
        problem.step("By its drifts inside and along the axes, the walk is stable just when {}.", condition)


def _decided(problem: Problem, margin: sp.Expr) -> sp.Basic:
    signs = signs_given(margin, problem.given)
    return sp.false if 1 not in signs else sp.true if signs == {1} else inequality(margin)
