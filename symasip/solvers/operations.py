"""Derivatives, limits and integrals of a derived formula, within the range on which it was derived."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import sympy as sp
from flint import acb

from symasip.algebra.calculus import derivatives, integrals
from symasip.algebra.calculus.continuity import may_lose_mass
from symasip.algebra.calculus.convergence import is_infinite, may_cancel, needs_its_signs
from symasip.algebra.calculus.exceptional import away_from_edges, away_from_jumps
from symasip.algebra.calculus.limits import is_opaque_in, jumps, limit, may_jump_at, with_plain_powers
from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Ball, resting_on
from symasip.algebra.identities import KINKS
from symasip.algebra.program import Program, as_one_formula
from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import ANY, in_unit_interval, is_nonnegative, possible_signs, signs_given
from symasip.algebra.special.functions import DelayedInversion, Hyper, Inversion, Quadrature
from symasip.language import queries
from symasip.language.printing import plain
from symasip.models.base import Model
from symasip.runtime.errors import NotApplicableError, UndefinedError, UnstableError
from symasip.solvers.problem import Problem, in_unit_disc

_INEQUALITY = (sp.Gt, sp.Ge, sp.Lt, sp.Le)
_GRID = 101  # a prime, so that the points miss a round number at which a condition only touches its edge


def applied(query: queries.Calculus, program: Program, more: list[sp.Expr], problem: Problem) -> Program:
    """Apply `query` to `program`, the formula of its body."""
    variable, sources = query.args[1], [*program.formulas, *more]
    if isinstance(query, queries.Integral):
        low, high = more
        with unless_it_cancels(program, variable):
            program = Program(_integral(as_one_formula(program, "an integral"), variable, low, high, problem))
    else:
        for _ in range(int(more[0]) if isinstance(query, queries.Derivative) else 0):
            if more[-1] not in (variable, 0) and may_jump_at(program, variable, more[-1]):
                _check_jump(query, limit(program, variable, more[-1], problem.given))
            _require_no_jump(program, variable, more[-1], problem)
            program = derivatives.derivative(program, variable).shortened()
            if query.args[0].has(sp.sin, sp.cos):
                _check_waves(program, variable)
        _require_no_jump(program, variable, more[-1], problem)
        if more[-1] != variable:
            if query.args[0].has(queries.Integral, sp.Sum, sp.Product) and may_lose_mass(program, variable, more[-1]):
                raise NotApplicableError(
                    f"the limit in {variable} is not shown to pass under an integral or a sum with no closed form"
                )
            _require_sums(program, variable, more[-1], problem)
            with unless_it_cancels(program, variable):
                body, program = program, limit(program, variable, more[-1], problem.given)
            for condition in away_from_edges(body, program, variable, more[-1], [*problem.given, *problem.conditions]):
                problem.require(condition)
            _check_jump(query, program)
            _require_thresholds(program, problem)
    return Program(resting_on(sources, program.result), program.parts)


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


def require_at_points(
    query: queries.Calculus, program: Program, more: list[sp.Expr], body: Problem, problem: Problem
) -> None:
    """Require, where the variable goes, the conditions of the `body` and those that make the model a model."""
    variable, points = query.args[1], more if isinstance(query, queries.Integral) else more[-1:]
    if query.args[0].has(queries.Query):
        _check_range(query, variable, points)
    if body is problem:  # a derivative at any point leaves the conditions as they are
        return
    for condition in body.conditions:
        _require_at(query, points, condition, program, problem)
    if query.args[0].has(queries.Moment, queries.Transform, queries.Quantity, queries.Applied):
        for condition in body.model.conditions():
            if condition.has(variable) and condition not in body.model.assume:
                inner = [point for point in points if not _is_on_edge(condition, variable, point)]
                _require_at(query, inner, condition, program, problem)
    for point in points:
        _require_approach(query, point, body, problem)


def _require_at(
    query: queries.Calculus, points: list[sp.Expr], condition: sp.Basic, program: Program, problem: Problem
) -> None:
    """Require a condition of the body at `points`. A limit or an integral may approach its edge."""
    variable = query.args[1]
    if isinstance(condition, sp.Ne) and not variable.is_integer and not condition.has(*KINKS):  # single points
        problem.require(sp.Ne(sp.factor(condition.lhs - condition.rhs).as_independent(variable, as_Add=False)[0], 0))
        return
    edges = [point for point in points if _is_on_edge(condition, variable, point)]
    in_heavy_traffic = isinstance(query, queries.Limit) and condition in problem.stability
    if edges and in_heavy_traffic and is_opaque_in(program, variable):  # its roots meet there
        raise NotApplicableError("a limit at the edge of stability is derived only for a rational function")
    if edges and in_heavy_traffic:
        _require_divisors(program, variable, edges[0], problem)
    from_above = isinstance(query, queries.Limit) and points == [0]
    may_touch = len(edges) == 1 and (in_heavy_traffic or from_above or isinstance(query, queries.Integral))
    for point in points:
        if not (may_touch and point in edges):
            if (there := _condition_at(condition, variable, point)) is sp.false:
                if point in edges and isinstance(query, queries.Limit | queries.Derivative):
                    raise NotApplicableError(f"this needs {plain(condition)}, and no limit is taken at that edge")
                raise UndefinedError(f"this needs {plain(condition)}, which fails at {variable} = {plain(point)}")
            problem.require(there)
    if isinstance(query, queries.Integral) and len(points) == 2:
        _require_between(condition, variable, points, problem)


def _require_approach(query: queries.Calculus, point: sp.Expr, body: Problem, problem: Problem) -> None:
    """Require a side of `point` on which the conditions of the `body` hold. One may be 0 there, and fail on both."""
    variable, small = query.args[1], sp.Dummy(positive=True)
    laws = [c for c in body.model.conditions() if c not in body.model.assume]
    margins = {c: c.gts - c.lts for c in (*body.conditions, *laws) if isinstance(c, _INEQUALITY) and c.has(variable)}
    margins = {c: margin for c, margin in margins.items() if margin.is_rational_function(variable)}
    if point.is_infinite or not margins.keys() & set(body.conditions):
        return
    given = [c for c in body.model.conditions() if not c.has(variable)]
    open_sides, failing = [], []
    for side in (1,) if point == 0 and isinstance(query, queries.Limit) else (1, -1):
        near = {c: margin.xreplace({variable: point + side * small}) for c, margin in margins.items()}
        leading = {c: _leading_coefficient(margin, small, sp.S.Zero) for c, margin in near.items()}
        failing += (here := [c for c, first in leading.items() if 1 not in signs_given(first, given)])
        open_sides += [] if here else [leading]
    if not open_sides:
        raise UndefinedError(f"this needs {plain(failing[0])}, which fails near {variable} = {plain(point)}")
    for condition, first in open_sides[0].items():
        is_needed = condition in body.conditions and all(side[condition] == first for side in open_sides)
        if is_needed and _is_on_edge(condition, variable, point) and signs_given(first, given) != {1}:
            problem.require(sp.Gt(first, 0))


def _require_between(condition: sp.Basic, variable: sp.Symbol, ends: list[sp.Expr], problem: Problem) -> None:
    """Check a condition that holds at both `ends` of an integral, and may fail between them."""
    if not condition.has(variable):
        return
    margin = condition.gts - condition.lts if isinstance(condition, _INEQUALITY) else None
    if margin is not None and _is_least_at_an_end(margin, variable):
        return
    polynomial = None if margin is None else sp.Mul(*margin.as_numer_denom()).as_poly(variable)
    if polynomial is not None and polynomial.domain in (sp.ZZ, sp.QQ) and all(end.is_comparable for end in ends):
        roots = polynomial.real_roots(multiple=False)
        fails = any(count % 2 and min(ends) < root < max(ends) for root, count in roots)
    else:
        fails = _fails_on_a_grid(condition, variable, ends)
        problem.note(f"this needs {plain(condition)} for each {variable} between {' and '.join(map(plain, ends))}")
    if fails:
        raise UndefinedError(f"this needs {plain(condition)}, which fails between the limits of the integral")


def _is_least_at_an_end(margin: sp.Expr, variable: sp.Symbol) -> bool:
    """Tell whether `margin` is monotone or concave. Its derivatives do not show that if it has a jump or a pole."""
    if any(switch.has(variable) for switch in jumps(Program(margin))):
        return False
    if any(p.base.has(variable) and p.exp.is_negative and 0 in possible_signs(p.base) for p in margin.atoms(sp.Pow)):
        return False
    return not {-1, 1} <= possible_signs(margin.diff(variable)) or 1 not in possible_signs(margin.diff(variable, 2))


def _fails_on_a_grid(condition: sp.Basic, variable: sp.Symbol, ends: list[sp.Expr]) -> bool:
    """Tell whether `condition` is false at one of some points between the `ends`, of which one may be infinite."""
    start, end = ends[::-1] if ends[0].is_infinite else ends
    for step in range(1, _GRID):
        share = sp.Rational(step, _GRID)
        point = start + (sp.sign(end) * share / (1 - share) if end.is_infinite else (end - start) * share)
        with suppress(TypeError):  # the condition has no value there
            if point.is_infinite is not True and condition.xreplace({variable: point}) is sp.false:
                return True
    return False


def _require_divisors(program: Program, variable: sp.Symbol, point: sp.Expr, problem: Problem) -> None:
    """Leave out the arguments at which a limit is 0/0: on the edge of stability a PGF tends to 0, except at 1."""
    for power in sorted(sp.Tuple(*program.formulas).atoms(sp.Pow), key=sp.default_sort_key):
        if power.exp.is_negative and power.base.has(variable) and power.base.free_symbols <= program.free_symbols:
            for factor in sp.Mul.make_args(tidy(power.base.xreplace({variable: point}))):
                if factor.free_symbols - set(problem.model.parameters) and 0 in signs_given(factor, problem.given):
                    problem.require(sp.Ne(factor, 0))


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


def _condition_at(condition: sp.Basic, variable: sp.Symbol, point: sp.Expr) -> sp.Basic:
    """Return `condition` at `point`, or close to it if that is infinite or a pole."""
    if not isinstance(condition, _INEQUALITY) or not condition.has(variable):
        return condition.xreplace({variable: point})
    margin = condition.gts - condition.lts
    has_value = not margin.xreplace({variable: point}).has(sp.nan, sp.zoo, sp.AccumBounds)
    if (point.is_infinite or (point == 0 and not has_value)) and margin.is_rational_function(variable):
        return sp.Gt(_leading_coefficient(margin, variable, point), 0)
    if not has_value:
        raise NotApplicableError(f"it is not known whether {plain(condition)} as {variable} tends to {plain(point)}")
    return condition.xreplace({variable: point})


def _leading_coefficient(margin: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> sp.Expr:
    """Return the coefficient that gives a rational function its sign just above 0, or towards an infinite `point`."""
    small = sp.Dummy(positive=True)
    near = sp.cancel(margin.xreplace({variable: small if point == 0 else sp.sign(point) / small}))
    above, below = (sp.Poly(side, small).EC() for side in sp.fraction(near))
    return tidy(above / below)


def conditions_near_zero(problem: Problem, parameter: sp.Symbol) -> list[sp.Basic]:
    """Return the conditions of a power series. Refuse one of what exists only where `parameter` is not small."""
    conditions = []
    for condition in (*problem.model.conditions(), *problem.conditions):
        if (near := _near_zero(condition, parameter)) is not sp.false:
            conditions.append(near)
        elif condition in problem.model.assume and condition not in problem.conditions:
            conditions.append(condition)
        else:
            raise UndefinedError(f"this needs {plain(condition)}, so it has no series around {parameter} = 0")
    return conditions


def _near_zero(condition: sp.Basic, parameter: sp.Symbol) -> sp.Basic:
    """Return what makes `condition` hold for small `parameter`, or itself if that is not known."""
    if not isinstance(condition, _INEQUALITY) or not condition.has(parameter):
        return condition
    margin = condition.gts - condition.lts
    is_rational = margin.is_rational_function(parameter)
    leading = _leading_coefficient(margin, parameter, sp.S.Zero) if is_rational else margin.subs(parameter, 0)
    if leading.is_finite is False or leading is sp.nan or leading == 0:
        return condition
    signs = possible_signs(leading)
    return sp.false if signs == {-1} else sp.true if signs == {1} else sp.Gt(leading, 0)


def model_conditions(query: sp.Basic, model: Model) -> list[sp.Basic]:
    """Return the conditions of `model`, less those that `require_at_points` has put at the points of `query`."""
    bound = [p for p in model.parameters if query.has(p) and not _depends_on(query, p)]
    return [condition for condition in model.conditions() if condition in model.assume or not condition.has(*bound)]


def _depends_on(query: sp.Basic, parameter: sp.Symbol) -> bool:
    """Tell whether `parameter` or a quantity of the model stands outside the limits and integrals that bind it."""
    if isinstance(query, queries.Limit | queries.Integral | queries.Derivative) and query.args[1] == parameter:
        return any(_depends_on(point, parameter) for point in query.args[2:])
    if query == parameter or isinstance(query, queries.Moment | queries.Transform | queries.Quantity | queries.Applied):
        return True
    return any(_depends_on(arg, parameter) for arg in query.args)


def require_sites(query: sp.Expr, sites: sp.Expr | None, problem: Problem) -> None:
    """Require that the sites which `query` names exist."""
    for variable in sorted(query.atoms(queries.RandomVariable), key=plain):
        if (index := variable.args[1]).free_symbols and index.free_symbols <= query.free_symbols:
            problem.require(sp.Le(index, sites))
            problem.require(sp.Ge(index, int(variable.name != "L")))
        elif index.is_Integer and sites is not None:
            problem.require(sp.Ge(sites, index))


def with_empty_ranges(formula: sp.Basic, given: Sequence[sp.Basic]) -> sp.Basic:
    """Write `formula` for SymPy, to which a sum from 3 to 1 is minus the term at 2, and not empty."""

    def bounded(big: sp.Sum | sp.Product) -> sp.Expr:
        ranges, known = [], list(given)
        for index, low, high in reversed(big.limits):  # from the outermost, whose range holds in the others
            margins = [0, *(c.gts - c.lts for c in known if isinstance(c, _INEQUALITY))]
            in_order = (high - low).is_infinite or any(is_nonnegative(high - low + 1 - margin) for margin in margins)
            ranges.append((index, low, high if in_order else sp.Max(high, low - 1)))
            known = [*inside_range(index, low, high), *known]
        return big.func(with_empty_ranges(big.function, known), *reversed(ranges))

    def inside_range(index: sp.Symbol, low: sp.Expr, high: sp.Expr) -> list[sp.Basic]:
        return [sp.Le(a, b) for a, b in ((index, high), (low, index)) if not (b - a).is_infinite]

    done: dict[sp.Basic, sp.Basic] = {}  # a formula with its parts written out repeats them many times

    def visit(node: sp.Basic) -> sp.Basic:
        if node in done:
            return done[node]
        if isinstance(node, sp.Sum | sp.Product):
            done[node] = bounded(node)
        else:
            args = tuple(map(visit, node.args))
            done[node] = node if args == node.args else node.func(*args)
        return done[node]

    return visit(formula)


def existing_sites(term: sp.Expr, index: sp.Symbol, sites: sp.Expr | None) -> list[sp.Basic]:
    """Return the conditions for the sites that `index` numbers in `term` to exist."""
    conditions = []
    for variable in sorted(term.atoms(queries.RandomVariable), key=plain) if sites is not None else ():
        if (site := variable.args[1]).has(index) and site.free_symbols <= term.free_symbols:
            conditions += [sp.Le(site, sites), sp.Ge(site, int(variable.name != "L"))]
    return conditions


def require_of_terms(condition: sp.Basic, index: sp.Symbol, low: sp.Expr, high: sp.Expr, problem: Problem) -> None:
    """Require `condition` of each term of a sum or a product, by the end of the range where it is hardest to meet."""
    if not condition.has(index) or condition.has(sp.Indexed):  # one on mu_k stays, for all k
        problem.require(condition)
        return
    margin = condition.gts - condition.lts if isinstance(condition, _INEQUALITY) else None
    rises = ANY if margin is None else possible_signs(margin.xreplace({index: index + 1}) - margin)
    if {-1, 1} <= rises:
        raise NotApplicableError(f"it is not known whether {plain(condition)} for each {index}")
    end = high if -1 in rises else low
    if (there := _condition_at(condition, index, end)) is sp.false:
        raise NotApplicableError(f"the terms are derived for {plain(condition)}, which fails at {index} = {plain(end)}")
    problem.require(there)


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


def _is_on_edge(condition: sp.Basic, variable: sp.Symbol, point: sp.Expr) -> bool:
    if not isinstance(condition, sp.Gt | sp.Lt) or not condition.has(variable) or point.is_infinite:
        return False
    margin = (condition.gts - condition.lts).xreplace({variable: point})
    return not margin.has(sp.nan, sp.zoo) and tidy(margin) == 0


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
        balls.evaluate(program, {}, 64)
    except balls.JumpError:
        inversion, *others = inversions

        def value(side: int) -> acb:
            one_sided = program.map(lambda formula: formula.xreplace({inversion: inversion.on_side(side)}))
            return acb(balls.evaluate(one_sided, {}, 64))

        if others or value(-1).overlaps(value(1)):
            raise NotApplicableError(
                f"a part of {plain(query)} jumps at that point, and it is not known whether the whole does"
            ) from None
        raise UndefinedError(f"{plain(query)} is not defined: the limits from the two sides differ") from None


def _check_range(query: queries.Calculus, variable: sp.Symbol, points: list[sp.Expr]) -> None:
    """A formula is derived for its argument's natural range, and says nothing outside it."""
    if variable.is_integer and not (isinstance(query, queries.Limit) and points[0] is sp.oo):
        raise NotApplicableError(
            f"{variable} is a whole number here, so it has no derivative, integral or finite limit"
        )
    for point in points:
        inside = in_unit_disc(point) if in_unit_interval(variable) else point is sp.oo or is_nonnegative(point)
        if point != variable and not inside and (variable.is_nonnegative or in_unit_interval(variable)):
            natural = f"|{variable}| <= 1" if in_unit_interval(variable) else f"{variable} >= 0"
            raise NotApplicableError(f"the formula is derived for {natural}, and {plain(point)} may lie outside that")


def inside(variable: sp.Symbol, low: sp.Expr, high: sp.Expr, given: Sequence[sp.Basic]) -> list[sp.Basic]:
    """Return what holds of the variable of an integral, apart from its two ends."""
    if high is not sp.oo and (low.is_infinite or -1 in signs_given(high - low, given)):
        return []
    bounds = [sp.Gt(variable, low, evaluate=False)] + [sp.Lt(variable, high, evaluate=False)] * (high is not sp.oo)
    return bounds[::-1] if low.is_finite is not False else []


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
    if ratio.has(index) or not low.is_Integer or not 0 <= low <= 100:
        return None
    first = term.xreplace({index: sp.S.Zero})
    if first == 0 or first.has(sp.nan, sp.zoo):  # the formula need not hold before the first term
        first = term.xreplace({index: low}) * sp.factorial(low) / ratio**low
    return first * (sp.exp(ratio) - sp.Add(*(ratio**k / sp.factorial(k) for k in range(low))))
