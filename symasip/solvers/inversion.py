"""Tails of a workload or a time, by inverting its transform.

Hypotheses: the function has thresholds on one amount Y, or on one sum of amounts with positive weights. The order of
the thresholds is known, and another method derives the transform.

Equation: as a function of t, E[g; Y <= t] has the Laplace transform E[g exp(-s Y)]/s. Where that is rational, partial
fractions invert it, and where it is rational in s and in delays exp(-d s), the series in the delays does. Any other is
inverted numerically, which at an atom of Y would give the middle of the jump, so such a point is refused.

Source: Abate and Whitt (1995), for the numerical inversion.

>>> from symasip import Asip, derive
>>> derive(Asip(1, ["Deterministic(1)"] * 3), "P(T > 2)", method="inversion").expr
1/6
"""

import functools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.program import Program, as_one_formula
from symasip.algebra.rational.fractions import TooLargeError, generators_of
from symasip.algebra.rational.poles import inverse_laplace
from symasip.algebra.signs import is_nonnegative, is_positive, possible_signs
from symasip.algebra.special import delays
from symasip.algebra.special.functions import DelayedInversion, Exponent, Inversion, Root, bound_variable
from symasip.dynamics.thresholds import linear_form, on_side, with_indicators, written_out
from symasip.language.printing import plain
from symasip.language.prose import equal
from symasip.language.queries import Indicator, RandomVariable, expectation
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem

_CLOSEST = 50  # a point must be further from an atom than its own size over this
_BUDGET = 3_000  # terms of a rational transform that is split into partial fractions
_WRITTEN_DELAYS = 12  # an inverse with more terms than this is left as `inverse_laplace`


@dataclass(frozen=True)
class _Transforms:
    methods: Sequence[Method]
    has_unknown_branches: bool
    has_hidden_zeros: bool

    def plan(self, problem: Problem, function: sp.Expr) -> Plan:
        if not function.has(RandomVariable):
            return lambda: written_out(function)
        for method in self.methods[:-1]:
            with suppress(NotApplicableError):
                return method.attempt(problem, function)
        return self.methods[-1].attempt(problem, function)


def inversion_of(
    methods: Sequence[Method], has_unknown_branches: bool = False, has_hidden_zeros: bool = False
) -> Method:
    """Return the method that inverts the transforms which `methods` derive.

    With `has_unknown_branches`, their square roots are known on the real axis only. With `has_hidden_zeros`, an
    implicit root may cancel one of their poles, which partial fractions would not see.
    """
    summary = "the tail's Laplace transform is inverted, exactly if it is rational in s and in delays, else numerically"
    return Method(
        "inversion", summary, functools.partial(_plan, _Transforms(methods, has_unknown_branches, has_hidden_zeros))
    )


@dataclass(frozen=True)
class _Threshold:
    """Where the sum of `weights` times contents reaches `level`, the function gains `at`, and beyond it `after` too."""

    weights: dict[RandomVariable, sp.Expr]
    level: sp.Expr
    at: sp.Expr
    after: sp.Expr


def _plan(transforms: _Transforms, problem: Problem, function: sp.Expr) -> Plan:
    function = problem.model.in_sites(function)
    contents = {
        v: sp.Dummy(real=True) for v in sorted(function.atoms(RandomVariable), key=plain) if problem.model.is_amount(v)
    }
    back = {name: variable for variable, name in contents.items()}
    function = with_indicators(function.xreplace(contents), list(back))
    if sure := _below_zero(function, list(back)):
        function = function.xreplace(sure)
        with suppress(NotApplicableError):
            return transforms.plan(problem, function.xreplace(back))
    total, flips = _thresholds(function, list(back))
    levels = sorted({level for _, level in flips.values()}, key=functools.cmp_to_key(_compare))
    weights = {back[name]: total.diff(name) for name in total.free_symbols}

    def piece(passed: int, on: sp.Expr | None = None) -> sp.Expr:
        """Return the function beyond the first `passed` levels, or with `on` just at that level."""
        signs = {i: slope if level in levels[:passed] else -slope for i, (slope, level) in flips.items()}
        signs |= {i: sp.S.Zero for i, (_, level) in flips.items() if level == on}
        return function.xreplace({i: on_side(i, sign) for i, sign in signs.items()}).xreplace(back)

    thresholds = [
        _Threshold(weights, level, piece(k, level) - piece(k), piece(k + 1) - piece(k, level))
        for k, level in enumerate(levels)
    ]
    s = bound_variable("s", [function, *problem.model.parameters])
    damping = sp.exp(-s * total.xreplace(back))
    gains = {gain for threshold in thresholds for gain in (threshold.at, threshold.after) if gain != 0}
    plans = {gain: transforms.plan(problem, gain * damping) for gain in gains}
    highest = piece(len(levels))  # starting from this piece, no mean is infinite unless that of the function is
    far_out = transforms.plan(problem, highest)

    def up_to(gain: sp.Expr, threshold: _Threshold, closed: bool) -> sp.Expr:
        if gain == 0:
            return sp.S.Zero
        image = problem.parts.program(plans[gain]() / s)
        problem.step(
            "As a function of its threshold, the mean below it has the Laplace transform",
            equations=[equal(sp.Function("f")(s), expectation(gain * damping) / s)],
        )
        return _inverted(transforms, problem, image, s, threshold, closed)

    def solve() -> sp.Expr:
        value = far_out() if highest != 0 else sp.S.Zero
        for threshold in thresholds:
            value -= up_to(threshold.at, threshold, closed=False) + up_to(threshold.after, threshold, closed=True)
        return value

    return solve


def _below_zero(function: sp.Expr, contents: list[sp.Symbol]) -> dict[Indicator, sp.Expr]:
    """Return for each comparison with a negative level one with 0 that is as sure, and still needs a steady state."""
    values = {}
    for indicator in function.atoms(Indicator):
        if indicator.has(*contents):
            slopes, constant = linear_form(indicator, contents)
            if all(is_positive(constant / slope) for slope in slopes.values()):
                content, slope = next(iter(slopes.items()))
                values[indicator] = Indicator(content >= 0 if on_side(indicator, slope) == 1 else content < 0)
    return values


def _thresholds(function: sp.Expr, contents: list[sp.Symbol]) -> tuple[sp.Expr, dict[Indicator, tuple[sp.Expr, ...]]]:
    """Return the one sum of contents that is compared with levels, and each comparison's slope and level."""
    totals, flips = set(), {}
    for indicator in function.atoms(Indicator):
        if indicator.has(*contents):
            slopes, constant = linear_form(indicator, contents)
            unit = next(iter(slopes.values()))
            if any(slope / unit < 0 for slope in slopes.values()):
                raise NotApplicableError("the event compares the contents of sites with each other")
            if constant != 0:
                if not is_nonnegative(-constant / unit):
                    raise NotApplicableError("a threshold may be negative")
                totals.add(sp.Add(*(slope / unit * content for content, slope in slopes.items())))
                flips[indicator] = unit, -constant / unit
    if len(totals) != 1:
        raise NotApplicableError("it needs thresholds on just one content, or on one sum of them")
    return totals.pop(), flips


def _compare(first: sp.Expr, second: sp.Expr) -> int:
    if len(signs := possible_signs(first - second)) > 1 and signs not in ({0, 1}, {0, -1}):
        raise NotApplicableError(f"it is not known which of {plain(first)} and {plain(second)} is larger")
    return min(signs) + max(signs)


def _terms_needed(problem: Problem, threshold: _Threshold) -> sp.Expr:
    """Return the terms that resolve the peaks of the law and tell the level from an atom, or refuse."""
    steps, level = problem.model.atom_steps(threshold.weights), threshold.level
    peaks = _peaks(problem, threshold)
    if not steps:
        return peaks
    if not all(number.is_Rational for number in (*steps, level)):
        if threshold.at != 0 and threshold.after != 0:
            raise NotApplicableError(
                "the law may have atoms, so the threshold and the fixed amounts of work need values"
            )
        return peaks + sp.Add(*(3 * level / step for step in steps))
    spacing = sp.gcd_list(list(steps))
    if (gap := min(level % spacing, -level % spacing)) * _CLOSEST < level:
        raise NotApplicableError(
            f"the law may have atoms at multiples of {plain(spacing)}, and {plain(level)} is too near one for an "
            "inversion. Take a point between them, or simulate"
        )
    return peaks + 4 * level / gap


def _peaks(problem: Problem, threshold: _Threshold) -> sp.Expr:
    sizes = (weight * size for weight in set(threshold.weights.values()) for size in problem.model.grains())
    return sp.Add(*(3 * threshold.level / size for size in sizes))


def _inverted(
    transforms: _Transforms, problem: Problem, image: Program, s: sp.Symbol, threshold: _Threshold, closed: bool
) -> sp.Expr:
    """Return E[g; Y <= level], or unless `closed` E[g; Y < level], from the `image` E[g exp(-s Y)]/s."""
    formula, level = as_one_formula(image, "an inversion"), threshold.level
    roots = (
        power.base for power in formula.atoms(sp.Pow) if power.exp.is_Rational and power.exp.q == 2 and power.has(s)
    )
    if transforms.has_unknown_branches and any(base.as_poly(s) is None or sp.degree(base, s) > 2 for base in roots):
        raise NotApplicableError("the branch of a root in the transform is not known off the real axis")
    if delays.has_only_delays(formula, s):
        return _by_delays(problem, formula, s, threshold, closed)
    exact = not formula.has(Ball) and not (formula.has(Root) and transforms.has_hidden_zeros)
    if exact and all(g == s or not g.has(s) for g in generators_of([formula])):
        with suppress(TooLargeError):
            modes = inverse_laplace(image.as_fraction(_BUDGET), s)
            problem.step("This is a rational function, and its partial fractions invert it.")
            if not closed and not is_positive(level):  # an atom at 0 would count
                problem.require(sp.Gt(level, 0))
            return sp.Add(*(m.summed(m.coefficient * level**m.power * sp.exp(-m.rate * level)) for m in modes))
    least = _terms_needed(problem, threshold)
    if not is_positive(level):
        problem.require(sp.Gt(level, 0))
    if not formula.has(Exponent):
        problem.step(
            "It is inverted numerically, by Euler's summation of a Fourier series (Abate and Whitt, 1995). "
            "The error is estimated by doubling the number of terms, and only digits well above it are kept."
        )
    return Inversion(formula, s, level, least)


def _by_delays(problem: Problem, transform: sp.Expr, s: sp.Symbol, threshold: _Threshold, closed: bool) -> sp.Expr:
    """Return the inverse of `transform` at the level, or unless `closed` its limit from the left."""
    problem.step(
        "This is a series of rational functions times delays {}. Each term inverts by partial fractions, and is 0 "
        "before its delay has passed, so finitely many terms matter.",
        sp.exp(-sp.Symbol("d") * s),
    )
    level, unit = threshold.level, delays.common_unit(transform, s)
    if unit.is_number or (level / unit).is_Rational:  # in this unit of time the delays are rational
        transform, level = transform.xreplace({s: s / unit}) / unit, level / unit
    if level.is_Rational:
        with suppress(delays.NoSeriesError, TooLargeError):
            return delays.series_of(transform, s).formula(level, closed, _WRITTEN_DELAYS)
    return DelayedInversion(transform, s, level, _peaks(problem, threshold), sp.Integer(1 if closed else -1))
