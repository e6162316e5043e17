"""The ranges of the variables that limits, integrals, sums and series bind.

A formula comes with conditions, such as lambda < mu. Once lambda is bound, a condition on it must hold wherever
lambda goes, and turns into conditions on the symbols that stay free. The *margin* of an inequality is its greater side
less its smaller one, and its *edge* is where the margin is 0.
"""

from collections.abc import Sequence
from contextlib import suppress

import sympy as sp

from symasip.algebra.calculus.limits import is_opaque_in, jumps
from symasip.algebra.identities import KINKS
from symasip.algebra.program import Program
from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import ANY, in_unit_interval, is_nonnegative, possible_signs, signs_given
from symasip.language import queries
from symasip.language.printing import plain
from symasip.models.base import Model
from symasip.runtime.errors import NotApplicableError, UndefinedError
from symasip.solvers.problem import Problem, in_unit_disc

_INEQUALITY = (sp.Gt, sp.Ge, sp.Lt, sp.Le)
_GRID = 101  # a prime, so that the points miss a round number at which a condition only touches its edge


def require_at_points(
    query: queries.Calculus, program: Program, more: list[sp.Expr], body: Problem, problem: Problem
) -> None:
    """Require, where the variable goes, the conditions of the `body` and those that make the model a model."""
    variable = query.args[1]
    points = more if isinstance(query, queries.Integral) else more[-1:]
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
    from_above = point == 0 and isinstance(query, queries.Limit)
    sides = [1] if from_above else [1, -1]
    for side in sides:
        near = {c: margin.xreplace({variable: point + side * small}) for c, margin in margins.items()}
        leading = {c: _leading_coefficient(margin, small, sp.S.Zero) for c, margin in near.items()}
        if failing_here := [c for c, first in leading.items() if 1 not in signs_given(first, given)]:
            failing += failing_here
        else:
            open_sides.append(leading)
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
        distance = sp.sign(end) * share / (1 - share) if end.is_infinite else (end - start) * share
        point = start + distance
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


def _is_on_edge(condition: sp.Basic, variable: sp.Symbol, point: sp.Expr) -> bool:
    if not isinstance(condition, sp.Gt | sp.Lt) or not condition.has(variable) or point.is_infinite:
        return False
    margin = (condition.gts - condition.lts).xreplace({variable: point})
    return not margin.has(sp.nan, sp.zoo) and tidy(margin) == 0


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
    if signs == {-1}:
        return sp.false
    return sp.true if signs == {1} else sp.Gt(leading, 0)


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


def inside(variable: sp.Symbol, low: sp.Expr, high: sp.Expr, given: Sequence[sp.Basic]) -> list[sp.Basic]:
    """Return what holds of the variable of an integral, apart from its two ends."""
    if high is not sp.oo and (low.is_infinite or -1 in signs_given(high - low, given)):
        return []
    if low.is_finite is False:
        return []
    above = sp.Gt(variable, low, evaluate=False)
    return [above] if high is sp.oo else [sp.Lt(variable, high, evaluate=False), above]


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
