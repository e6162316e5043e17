"""Derivatives, limits, integrals and infinite sums of a derived formula, and the checks that they exist."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import sympy as sp
from flint import acb

from symasip.algebra.calculus import derivatives, integrals
from symasip.algebra.calculus.continuity import may_lose_mass
from symasip.algebra.calculus.convergence import is_infinite, may_cancel, needs_its_signs
from symasip.algebra.calculus.exceptional import away_from_edges, away_from_jumps
from symasip.algebra.calculus.limits import limit, may_jump_at, with_plain_powers
from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Ball, resting_on
from symasip.algebra.identities import KINKS
from symasip.algebra.program import Program, as_one_formula
from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import is_nonnegative, signs_given
from symasip.algebra.special.functions import DelayedInversion, Hyper, Inversion, Quadrature
from symasip.language import queries
from symasip.language.printing import plain
from symasip.runtime.errors import NotApplicableError, UndefinedError, UnstableError
from symasip.solvers.problem import Problem

_MOST_SKIPPED = 100  # terms of an exponential series that a sum may leave out at its start
_JUMP_BITS = 64  # the precision at which the two sides of a jump are compared


def applied(query: queries.Calculus, program: Program, more: list[sp.Expr], problem: Problem) -> Program:
    """Apply `query` to `program`, the formula of its body. `more` are the arguments that follow its variable."""
    variable, inputs = query.args[1], [*program.formulas, *more]
    if isinstance(query, queries.Integral):
        low, high = more
        with unless_it_cancels(program, variable):
            program = Program(_integral(as_one_formula(program, "an integral"), variable, low, high, problem))
    else:
        point = more[-1]
        if isinstance(query, queries.Derivative):
            for _ in range(int(more[0])):
                program = _differentiated(query, program, point, problem)
        _require_no_jump(program, variable, point, problem)
        if point != variable:
            program = _limit_at(query, program, point, problem)
    return Program(resting_on(inputs, program.result), program.parts)


def _differentiated(query: queries.Calculus, program: Program, point: sp.Expr, problem: Problem) -> Program:
    """Return the first derivative of `program`, which must be continuous at `point`."""
    body, variable = query.args[:2]
    if point not in (variable, 0) and may_jump_at(program, variable, point):
        _check_jump(query, limit(program, variable, point, problem.given))
    _require_no_jump(program, variable, point, problem)
    derivative = derivatives.derivative(program, variable).shortened()
    if body.has(sp.sin, sp.cos):
        _check_waves(derivative, variable)
    return derivative


def _limit_at(query: queries.Calculus, program: Program, point: sp.Expr, problem: Problem) -> Program:
    """Return the limit of `program` at `point`, and require the conditions under which it is that of the query."""
    body, variable = query.args[:2]
    if body.has(queries.Integral, sp.Sum, sp.Product) and may_lose_mass(program, variable, point):
        raise NotApplicableError(
            f"the limit in {variable} is not shown to pass under an integral or a sum with no closed form"
        )
    _require_sums(program, variable, point, problem)
    with unless_it_cancels(program, variable):
        found = limit(program, variable, point, problem.given)
    for condition in away_from_edges(program, found, variable, point, [*problem.given, *problem.conditions]):
        problem.require(condition)
    _check_jump(query, found)
    _require_thresholds(found, problem)
    return found


def _require_no_jump(program: Program, variable: sp.Symbol, point: sp.Expr, problem: Problem) -> None:
    for condition in away_from_jumps(program, variable, point, problem.given):
        problem.require(condition)


@contextmanager
def unless_it_cancels(program: Program, variable: sp.Symbol) -> Iterator[None]:
    """Withdraw a finding that `program` diverges in `variable`, if its infinite terms may add up to 0.

    They may if it has inexact numbers, cases or counts: the mean number of visits to n is finite for a transient n.
    """
    try:
        yield
    except UnstableError:
        raise
    except UndefinedError as error:
        if any(formula.has(Ball) for formula in program.formulas):
            raise NotApplicableError(
                "the formula has numbers that are not exact, so it is not known whether its infinite terms cancel"
            ) from None
        parts = sp.Tuple(*program.formulas)
        cases = (*parts.atoms(sp.Rel, *KINKS), *filter(_is_root_of_a_square, parts.atoms(sp.Pow)))
        deciding = {symbol for case in cases if not case.has(variable) for symbol in case.free_symbols}
        deciding |= {count for count in program.free_symbols - {variable} if count.is_integer and not count.is_positive}
        if names := ", ".join(sorted(map(str, deciding & program.free_symbols))):
            raise NotApplicableError(f"whether this is finite may depend on {names}; give a value with --set") from None
        if names := ", ".join(
            sorted(str(symbol) for symbol in program.free_symbols - {variable} if not symbol.is_Dummy)
        ):
            raise type(error)(f"{error}, for general values of {names}") from None  # a special one may cancel it
        raise


def _is_root_of_a_square(power: sp.Pow) -> bool:
    """Tell whether `power` hides an absolute value, as sqrt((a + b)^2 - 4 a b) does."""
    if not power.exp.is_Rational or power.exp.is_Integer or not power.base.free_symbols:
        return False
    polynomial = sp.Mul(*power.base.as_numer_denom()).as_poly()
    if polynomial is None or polynomial.domain not in (sp.ZZ, sp.QQ):
        return False
    return any(count > 1 and not factor.is_monomial for factor, count in polynomial.sqf_list()[1])


def check_cancelled(unclosed: Sequence[sp.Expr], program: Program) -> None:
    """Refuse a formula from which an integral or a sum that may be infinite has dropped out."""
    for part in dict.fromkeys(unclosed):
        if not any(formula.has(part) for formula in program.formulas) and not may_cancel(part):
            raise NotApplicableError(f"{plain(part)} is not shown to converge, so it may not be cancelled")


def check_remaining(unclosed: Sequence[sp.Expr], program: Program, problem: Problem) -> None:
    """Refuse a formula with a sum or a product that is infinite. Where that rests on trials, it is only noted."""
    for part in dict.fromkeys(unclosed):
        is_left_to_quadrature = isinstance(part, Quadrature) and not part.free_symbols
        remains = any(formula.has(part) for formula in program.formulas)
        if remains and not is_left_to_quadrature and is_infinite(part, problem.conditions):
            if not part.free_symbols:
                raise UndefinedError(f"{plain(part)} diverges")
            problem.note(f"{plain(part)} diverges at each value of its symbols that was tried")


def check_compared(left: sp.Expr, right: sp.Expr, given: Sequence[sp.Basic]) -> None:
    """Refuse to compare two formulas that share an infinite sum or product, which their difference would lose."""
    for part in sorted(left.atoms(sp.Sum, sp.Product) & right.atoms(sp.Sum, sp.Product), key=sp.default_sort_key):
        is_outermost = part.free_symbols <= left.free_symbols
        if is_outermost and part.limits[-1][2] is sp.oo and is_infinite(part, given):
            raise NotApplicableError(f"{plain(part)} is not shown to converge, so it may not be cancelled")


def _check_waves(derivative: Program, variable: sp.Symbol) -> None:
    """Refuse the derivative of a Fourier series or integral, term by term, unless it converges absolutely."""
    parts = {part for formula in derivative.formulas for part in formula.atoms(sp.Sum, Quadrature)}
    if any(part.has(variable) and needs_its_signs(part) for part in parts):
        raise NotApplicableError(f"the derivative in {variable} is not shown to pass under an infinite sum or integral")


def _require_thresholds(program: Program, problem: Problem) -> None:
    """Leave out the threshold 0 of a numerical inversion, at which the limiting law may have gained an atom."""
    for law in sorted(sp.Tuple(*program.formulas).atoms(Inversion), key=sp.default_sort_key):
        if not isinstance(law, DelayedInversion) and law.args[2].free_symbols <= program.free_symbols:
            problem.require(sp.Gt(law.args[2], 0))


def _require_sums(program: Program, variable: sp.Symbol, point: sp.Expr, problem: Problem) -> None:
    """Require Gauss's condition of each hypergeometric series whose argument tends to 1, the end of its range."""
    for series in sorted(sp.Tuple(*program.formulas).atoms(Hyper), key=sp.default_sort_key):
        upper, lower, argument = series.args
        ends = any(a.is_Integer and a <= 0 for a in upper)
        if len(upper) > len(lower) and not ends and point.is_finite and argument.xreplace({variable: point}) == 1:
            if 1 not in (signs := signs_given(margin := tidy(sum(lower) - sum(upper)), problem.given)):
                raise NotApplicableError(f"the series {plain(series)} diverges at {variable} = {plain(point)}")
            if signs != {1}:
                problem.require(sp.Gt(margin, 0))


def holds_on_disc(query: sp.Basic, z: sp.Symbol) -> bool:
    """Tell whether a formula derived for z in [0, 1] holds for |z| <= 1: whether `query` takes a PGF in that disc."""
    means = query.atoms(queries.Moment, sp.Sum)
    powers = {power.args for mean in means for power in mean.atoms(sp.Pow) if not power.exp.is_number}
    powers |= {(base, sp.S.One) for transform in query.atoms(queries.Transform) for base in transform.bases}
    for base, exponent in powers:
        if not base.has(z):
            continue
        counts = {v: sp.Dummy(nonnegative=True) for v in exponent.atoms(queries.RandomVariable)}
        growth = exponent.xreplace(counts) - exponent.xreplace(dict.fromkeys(counts, sp.S.Zero))
        if not is_nonnegative(growth) or not base.is_polynomial(z):
            return False
        largest = sum(a if is_nonnegative(a) else sp.Abs(a) for a in sp.Poly(base, z).coeffs())
        if not is_nonnegative(1 - largest):
            return False
    return True


def _integral(formula: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr, problem: Problem) -> sp.Expr:
    try:
        return integrals.integral(formula, variable, low, high, problem.given)
    except integrals.KinkedIntegralError:
        if (integral := integrals.quadrature(formula, variable, low, high)).free_symbols:
            raise
    doubts: set[str] = set()
    value = acb(balls.evaluate(Program(integral), {}, 4 * problem.digits + 96, doubts))
    if not value.is_finite() or not value.imag.contains(0):
        raise NotApplicableError("no real value of this integral was found. It may not exist")
    return Ball.around(value.real, doubts)


def _check_jump(query: queries.Calculus, program: Program) -> None:
    """Refuse a limit at a jump. It is proved not to exist only where no other jump could cancel that one."""
    inversions = {part for formula in program.formulas for part in formula.atoms(DelayedInversion)}
    if program.free_symbols or not inversions:
        return
    try:
        balls.evaluate(program, {}, _JUMP_BITS)
    except balls.JumpError:
        inversion, *others = inversions

        def value(side: int) -> acb:
            one_sided = program.map(lambda formula: formula.xreplace({inversion: inversion.on_side(side)}))
            return acb(balls.evaluate(one_sided, {}, _JUMP_BITS))

        if others or value(-1).overlaps(value(1)):
            raise NotApplicableError(
                f"a part of {plain(query)} jumps at that point, and it is not known whether the whole does"
            ) from None
        raise UndefinedError(f"{plain(query)} is not defined: the limits from the two sides differ") from None


def known_series(term: sp.Expr, index: sp.Symbol, low: sp.Expr) -> sp.Expr | None:
    """Return the sum of `term` from `low` on if it is that of the exponential function, or of several, by constants."""
    term = with_plain_powers(term)
    if (whole := _exponential_series(term, index, low)) is not None:
        return whole
    sums = []
    for part in sp.Add.make_args(sp.expand_mul(term, deep=False)):
        if part == term or (found := _exponential_series(part, index, low)) is None:
            return None
        sums.append(found)
    return sp.Add(*sums)


def _exponential_series(term: sp.Expr, index: sp.Symbol, low: sp.Expr) -> sp.Expr | None:
    ratio = tidy(sp.combsimp(sp.powsimp(term.xreplace({index: index + 1}) / term)) * (index + 1))
    if ratio.has(index) or not low.is_Integer or not 0 <= low <= _MOST_SKIPPED:
        return None
    first = term.xreplace({index: sp.S.Zero})
    if first == 0 or first.has(sp.nan, sp.zoo):  # the formula need not hold before the first term
        first = term.xreplace({index: low}) * sp.factorial(low) / ratio**low
    return first * (sp.exp(ratio) - sp.Add(*(ratio**k / sp.factorial(k) for k in range(low))))
