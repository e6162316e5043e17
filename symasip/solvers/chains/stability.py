"""When a chain is positive recurrent, from its mean drift far out."""

from contextlib import suppress

import sympy as sp

from symasip.algebra.matrices.arithmetics import Arithmetic, entries
from symasip.algebra.matrices.markov import closed_classes, weights
from symasip.algebra.rational.forms import tidy, to_sympy
from symasip.algebra.rational.fractions import Field, total
from symasip.algebra.signs import signs_given
from symasip.dynamics.qbd import Phase, Qbd, Step, qbd_of
from symasip.dynamics.quadrant import Steps, Walk, drift, walk_of
from symasip.language.printing import plain
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import budgets
from symasip.solvers.chains.validity import far_margins, inequality, require_stable
from symasip.solvers.problem import Problem
from symasip.solvers.theorems import Theorem

NEUTS = Theorem("Neuts's drift condition", "Neuts, 1981")
FOSTER = Theorem("Foster's criterion", "Foster, 1953")
WALK_DRIFTS = Theorem("the drift conditions for a walk in the quarter plane", "Fayolle, Malyshev and Menshikov, 1995")

_PROBED_HEIGHTS = tuple(round(1.1**k) for k in range(290))  # above the base, up to about 10^12


def check(problem: Problem) -> bool:
    """Record the condition for stability or refuse an unstable chain, and tell whether its structure gave one."""
    if all(high is not None for _, high in problem.rules().limits):
        return True
    with suppress(NotApplicableError):
        of_qbd(problem, qbd_of(problem.rules()))
        return True
    with suppress(NotApplicableError):
        of_walk(problem, walk_of(problem.rules()))
        return True
    return False


def mean_drifts(problem: Problem, qbd: Qbd) -> list[sp.Expr]:
    """Return the drift of the level in each of `qbd.closed_phases()`, with the level held fixed."""
    level, means = sp.Dummy("n", positive=True), []
    for phases in qbd.closed_phases():
        if _is_tethered(qbd, phases):
            raise NotApplicableError(f"in some phases {plain(qbd.level)} never again moves far from where it is")
        index = {phase: i for i, phase in enumerate(phases)}
        rates: list[dict[int, sp.Expr]] = [{} for _ in phases]
        for phase, row in zip(phases, rates, strict=True):
            for step in qbd.steps[phase]:
                j = index[step.phase]
                row[j] = row.get(j, sp.S.Zero) + step.rate.xreplace({qbd.level: level})
        drifts = [_own_drift(qbd.steps[phase]).xreplace({qbd.level: level}) for phase in phases]
        arithmetic = Arithmetic(Field.of([*entries(rates), *drifts], budgets.PHASES), problem.parts)
        law = weights(arithmetic, arithmetic.matrix(rates), range(len(phases)))
        mean = total([w * arithmetic.of(drifts[i]) for i, w in law.items()]) / total(list(law.values()))
        means.append(to_sympy(mean).xreplace({level: qbd.level}))
    return means


def _own_drift(steps: list[Step]) -> sp.Expr:
    return sp.Add(*(step.amount * step.rate for step in steps))


def _is_tethered(qbd: Qbd, phases: list[Phase]) -> bool:
    """Tell whether each way back to a phase also leads back to the level. No drift then does not mean wandering."""
    offsets, waiting = {phases[0]: 0}, [phases[0]]
    for phase in waiting:  # the list grows as it is read
        for step in qbd.steps[phase]:
            if step.phase not in offsets:
                offsets[step.phase] = offsets[phase] + step.amount
                waiting.append(step.phase)
            elif offsets[step.phase] != offsets[phase] + step.amount:
                return False
    return True


def of_qbd(problem: Problem, qbd: Qbd, in_the_mean: bool = False) -> None:
    """Require that the level drifts down when it is high. This is Neuts's condition where the rates are constant.

    A drift up carries the chain away. But with no drift, or one that is small beside the noise, the chain may well
    come down; it is then unstable only if it must always climb again, or must come down in a finite time `in_the_mean`.
    """
    level = qbd.level
    far_margins(problem, qbd)  # refuses unless the rates can be valid at all levels
    if qbd.rates_vary and any(step.resets for step in qbd.all_steps):
        raise NotApplicableError("the drift does not decide for resets among rates that vary")
    if qbd.rates_vary and len(qbd.steps) > 1 and _falls_in_each_phase(problem, qbd):
        problem.cite(FOSTER)
        return
    for phases, mean in zip(qbd.closed_phases(), mean_drifts(problem, qbd), strict=True):
        rise, is_noisy = mean, False
        if qbd.rates_vary:
            rise, is_noisy = _leading(mean, level), _is_noisy(qbd, phases, mean)
        signs = signs_given(rise, problem.given)
        may_come_down = signs != {-1} if is_noisy else signs in ({0}, {0, 1})
        must_climb = in_the_mean or not qbd.lasting_phases.isdisjoint(phases)
        if may_come_down and not must_climb:
            raise NotApplicableError(
                f"the drift of {plain(level)} does not decide, since the chain may stay low for good"
            )
        problem.cite(FOSTER if qbd.rates_vary else NEUTS)
        shown = f"at high levels the mean drift of {plain(level)} is {plain(mean)}"
        is_sharp = must_climb and not (qbd.rates_vary and _rest_may_fall(problem, mean, level))
        require_stable(problem, condition := inequality(-rise), f"{shown}, and it must be negative", is_sharp)
        if condition is not sp.true:
            when = "just when" if is_sharp else "when"
            problem.step(
                f"The chain is stable {when} {{}} has a negative mean drift at high levels: {{}}.", level, condition
            )


def _rest_may_fall(problem: Problem, mean: sp.Expr, level: sp.Expr) -> bool:
    """Tell whether the `mean` drift may be negative where its leading term vanishes."""
    rest = mean - _leading(mean, level) * level ** _degree(mean, level)
    return -1 in signs_given(tidy(rest.xreplace({level: sp.Dummy(positive=True)})), problem.given)


def _falls_in_each_phase(problem: Problem, qbd: Qbd) -> bool:
    """Foster's criterion, with the level as its function."""
    drifts = (_leading(_own_drift(steps), qbd.level) for steps in qbd.steps.values())
    return all(signs_given(rise, problem.given) == {-1} for rise in drifts)


def _is_noisy(qbd: Qbd, phases: list[Phase], mean: sp.Expr) -> bool:
    """For rates that vary, refuse unless the `mean` drift decides. Tell whether the variance of the level outgrows it.

    The mean holds the level fixed while the phases mix. That is sound if it is as large as the rates, which are at
    most linear, or if the only fast steps soon lead to a phase that has none, as when a retrial finds a server.
    """
    level = qbd.level
    if _leading(mean, level) == 0:
        raise NotApplicableError("the drift vanishes at high levels")
    degrees = {step: _degree(step.rate, level) for step in qbd.all_steps}
    fastest = max(degrees[step] for phase in phases for step in qbd.steps[phase])
    if fastest > max(_degree(mean, level), 1):
        raise NotApplicableError("the rates outgrow the drift, which then does not decide")
    if len(qbd.steps) > 1 and max(degrees.values()) > 1:
        raise NotApplicableError("the level may move so fast in one phase that the mean drift does not decide")
    if any(degrees[step] < 0 and step.phase != phase for phase in phases for step in qbd.steps[phase]):
        raise NotApplicableError("the phases change ever more rarely, so that the mean drift does not decide")
    if fastest <= _degree(mean, level):
        return False
    if len(phases) == 1:
        return True
    fast = [{phases.index(step.phase) for step in qbd.steps[phase] if degrees[step] > 0} for phase in phases]
    if any(fast[own[0]] for own in closed_classes(fast, range(len(phases)))):
        raise NotApplicableError("the rates outgrow the drift, which then does not decide")
    return False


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
        drifts = mean_drifts(problem, qbd := qbd_of(problem.rules()))
    except NotApplicableError:
        return 0
    levels = [qbd.base + height for height in _PROBED_HEIGHTS]
    rising = [n for n in levels for d in drifts if not (d.xreplace({qbd.level: sp.Float(n, 60)}).n(15).is_negative)]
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
        if _are_parallel(walk.inside | steps) and falling[other] is not sp.false:
            raise NotApplicableError("along an axis the walk keeps to one line, so its drifts do not decide")
        if not any(step[other] for step in steps):  # the walk never leaves this axis, whatever the drift inside
            conditions.append(_decided(problem, -edge[axis]))
        rising = [sp.Ge(inside[other], 0, evaluate=False), *problem.given]
        implied = falling[other] is not sp.false and signs_given(margin, rising) == {1}
        conditions.append(sp.Or(_decided(problem, margin), sp.false if implied else sp.Not(falling[other])))
    neither_falls = [sp.Not(falling[0]), sp.Not(falling[1])]
    if any(isinstance(c, sp.Lt) and signs_given(c.gts - c.lts, neither_falls) <= {-1, 0} for c in conditions[1:]):
        conditions[0] = sp.true  # a condition on an axis implies it
    condition = _conjunction(conditions)
    problem.cite(WALK_DRIFTS)
    require_stable(problem, condition, "the walk drifts away, inside the quarter plane or along an axis")
    if condition is not sp.true:
        problem.step("By its drifts inside and along the axes, the walk is stable just when {}.", condition)


def _conjunction(conditions: list[sp.Basic]) -> sp.Basic:
    """Join `conditions`. One that is a bare inequality is taken as known within the others."""
    sure = {c: sp.true for c in conditions if isinstance(c, sp.Lt)}
    sure |= {sp.Not(c): sp.false for c in sure}
    return sp.And(*(c if c in sure else c.xreplace(sure) for c in conditions))


def _are_parallel(steps: Steps) -> bool:
    return all(i * m == j * k for i, j in steps for k, m in steps)


def _decided(problem: Problem, margin: sp.Expr) -> sp.Basic:
    """Return margin > 0, or its truth value if what is given decides it."""
    signs = signs_given(margin, problem.given)
    if 1 not in signs:
        return sp.false
    if signs == {1}:
        return sp.true
    return inequality(margin)
