"""Rules that keep a finite family of functions to itself: closed moment equations, and the substitution recursion.

Hypotheses: the functions are products of x^p z^x, one for each unbounded variable, in a given phase. Rates and
assignments that are linear in the state keep the degree. Constant rates and assignments that move whole contents only
rearrange the z. No boundary term may be left.

Equation: for each function f of the family, the generator gives d/dt E[f] = E[Q f], which is 0 in steady state. These
are the equations of the means only if the chain does not explode and no mass is lost at infinity. Both follow if the
moments of the next order grow at most exponentially. With the rate N^3 up and down they do not: the equation then says
that the mean is conserved, and it is not.

Source: the equation is Dynkin's formula; see Meyn and Tweedie (1993) for when it holds. Reuveni, Eliazar and Yechiali
(2011) solve the ASIP by substitution.

>>> from symasip import Chain, derive
>>> site = Chain({"N": "0..oo"}, [{"rate": "a", "then": "N = N + 1"}, {"rate": "b", "then": "N = 0"}])
>>> derive(site, "E(N)", method="moments").expr
a/b
>>> derive(site, "P(N == 0)", method="generating-function").expr
b/(a + b)
"""

import functools
import itertools
import math
from collections.abc import Iterable

import sympy as sp

from symasip.algebra.calculus import derivatives
from symasip.algebra.calculus.exponentials import Key, exponential_terms
from symasip.algebra.matrices.arithmetics import Arithmetic, calculate, entries, transposed
from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.matrices.markov import closed_classes, long_run, reached
from symasip.algebra.rational.forms import size, to_sympy
from symasip.algebra.rational.fractions import ZERO, Field
from symasip.algebra.signs import possible_signs, signs_given
from symasip.dynamics.transitions import NEAR_STATES
from symasip.dynamics.unguarded import Unguarded, unguarded
from symasip.language.prose import equal
from symasip.language.queries import STEADY, Indicator, expectation
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError, UndefinedError
from symasip.solvers.chains import budgets, display, validity
from symasip.solvers.chains.focus import on_relevant_part
from symasip.solvers.chains.laws import in_time
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem
from symasip.solvers.theorems import Theorem

Unknown = tuple[Key, int]  # a function, and the position of its phase

BRANCHING = Theorem("the criterion of criticality for a branching process", "Athreya and Ney, 1972")

_SHOWN = 6  # equations in a step
_SAMPLE = 3  # of the equations, where there are too many to show
_MOST_WRITTEN = 200  # the unknowns that a shown equation may refer to


class _System:
    """The unknowns that some functions lead to. Row i of `rows` is the generator applied to unknown i.

    Only `phases` count: in steady state, those that are not left for good.
    """

    def __init__(self, chain: Unguarded, phases: list[int], asked: list[Unknown]) -> None:
        self.chain, self.phases, self.unknowns = chain, phases, list(dict.fromkeys(asked))
        self.position = {unknown: i for i, unknown in enumerate(self.unknowns)}
        self.rows: list[dict[int, sp.Expr]] = []
        for key, phase in self.unknowns:  # the list grows as it is read
            row = {}
            for other, rate in chain.applied(key, phase).items():
                if other[1] not in phases:
                    continue
                if _degree(other[0]) > _degree(key) or not {z for _, z in other[0]} <= {1, *(z for _, z in key)}:
                    raise NotApplicableError("the equations do not close: each refers to further functions")
                if other not in self.position:
                    self.position[other] = len(self.unknowns)
                    self.unknowns.append(other)
                row[self.position[other]] = rate
            self.rows.append(row)
            if len(self.unknowns) > limits.STATES:
                raise NotApplicableError(f"the equations have more than {limits.STATES:,} unknowns")

    def function(self, i: int) -> sp.Expr:
        key, phase = self.unknowns[i]
        event = sp.And(*map(sp.Eq, self.chain.finite, self.chain.phases[phase]))
        return sp.Mul(*(x**p * z**x for x, (p, z) in zip(self.chain.counts, key, strict=True))) * Indicator(event)

    def block(self, members: list[int]) -> list[dict[int, sp.Expr]]:
        index = {i: k for k, i in enumerate(members)}
        return [{index[j]: -rate for j, rate in self.rows[i].items() if j in index} for i in members]


def _degree(key: Key) -> int:
    return sum(power for power, _ in key)


def _is_moment(key: Key) -> bool:
    return all(z == 1 for _, z in key)


def _monomials(chain: Unguarded, phases: list[int], degree: int) -> list[Unknown]:
    count = len(chain.counts)
    choices = itertools.combinations_with_replacement(range(count), degree)
    return [(tuple((c.count(k), sp.S.One) for k in range(count)), phase) for c in choices for phase in phases]


def _degree_in(chain: Unguarded, formula: sp.Expr) -> float:
    names = {x: sp.Dummy(real=True) for x in chain.counts}
    keys = exponential_terms(formula.xreplace(names), list(names.values()))
    return max((_degree(key) if _is_moment(key) else math.inf for key in keys), default=0)


def _shapes(chain: Unguarded, phases: Iterable[int]) -> set[tuple[float, float]]:
    """Return the degree of the rate of each move, with that of its jump."""
    return {
        (_degree_in(chain, rate), max(_degree_in(chain, new - x) for new, x in zip(news, chain.counts, strict=True)))
        for phase in phases
        for rate, news, _ in chain.moves[phase]
    }


def _check_growth(chain: Unguarded, degree: int) -> None:
    """Refuse unless the generator keeps the polynomials of the next degree to themselves, in all phases."""
    phases = list(range(len(chain.phases)))
    if all(rate + jump <= 1 for rate, jump in _shapes(chain, phases)):
        return
    for key, phase in _monomials(chain, phases, max(degree, 1) + 1):
        if any(_degree(other) > _degree(key) or not _is_moment(other) for other, _ in chain.applied(key, phase)):
            raise NotApplicableError("the rates grow so fast that the chain may explode, or its equations be invalid")


def _finite_when(problem: Problem, system: _System, degree: int) -> list[sp.Basic]:
    """Return the conditions for the block of the moments of one degree to be an M-matrix, which bounds them in time."""
    block = system.block(_of_degree(system, degree))
    if any(1 in signs_given(entry, problem.given) for i, row in enumerate(block) for j, entry in row.items() if j != i):
        raise NotApplicableError("it is not known that the moments stay finite")
    field = Field.of(entries(block), budgets.LINEAR_SYSTEM)
    try:
        pivots = Elimination([{j: field(entry) for j, entry in row.items()} for row in block]).pivots.values()
    except ZeroDivisionError:
        raise NotApplicableError("a mean is conserved or grows for ever, so the chain may be unstable") from None
    return list(dict.fromkeys(validity.inequality(to_sympy(pivot)) for pivot in pivots))


def _of_degree(system: _System, degree: int) -> list[int]:
    return [i for i, (key, _) in enumerate(system.unknowns) if _is_moment(key) and _degree(key) == degree]


def _fed(system: _System) -> set[int]:
    """Return the unknowns that arrivals from outside lead to."""
    return reached(transposed(system.rows), _of_degree(system, 0))


def _is_branching(problem: Problem, means: _System) -> bool:
    """Tell whether the counts are a branching process, all of whose types occur. It escapes if its means grow.

    With several phases that does not follow: rare long stays in one can make a mean infinite in a stable chain.
    """
    chain, variables = means.chain, problem.rules().variables
    if len(means.phases) > 1 or not _shapes(chain, means.phases) <= {(0, 0), (1, 0)}:
        return False
    states, _ = validity.mover(problem).reachable(NEAR_STATES)
    return all(any(of_counts.values_at(means.function(i), variables, states)) for i in _of_degree(means, 1))


def _subtracts(chain: Unguarded) -> bool:
    """Tell whether an assignment takes something off a count, other than by a death at a rate that vanishes with it.

    That may cancel the arrivals: N = 2*N - 1 doubles the mean, and yet keeps N at 1.
    """
    for rate, news, _ in itertools.chain(*chain.moves):
        for x, new in zip(chain.counts, news, strict=True):
            is_death = (new - x).is_Integer and rate.xreplace({x: sp.S.Zero}) == 0
            if not is_death and any(term.could_extract_minus_sign() for term in sp.Add.make_args(sp.expand(new))):
                return True
    return False


def _is_infinite(system: _System, weights: dict[int, sp.Expr], degree: int) -> bool:
    """Tell whether the query has an infinite mean if the moments of `degree` grow in time without bound.

    They may grow through ever rarer paths while the chain dies out, unless arrivals feed them. And they may cancel.
    """
    if not all(_is_moment(key) for key, _ in system.unknowns) or _subtracts(system.chain):
        return False
    highest = max(_degree(system.unknowns[i][0]) for i in weights)
    leading = {i: possible_signs(weight) for i, weight in weights.items() if _degree(system.unknowns[i][0]) == highest}
    counted = _fed(system) & reached(system.rows, leading)
    return len(frozenset().union(*leading.values())) == 1 and counted >= set(_of_degree(system, degree))


def _require_finite(problem: Problem, system: _System, weights: dict[int, sp.Expr]) -> None:
    """Require finite means of all counts, which make the chain stable, and finite moments for the query."""
    means = _System(system.chain, system.phases, _monomials(system.chain, system.phases, 1))
    first = _finite_when(problem, means, 1)
    if any(condition is not sp.true for condition in first) and _is_branching(problem, means):
        problem.cite(BRANCHING)
        is_fed = _fed(means) >= set(_of_degree(means, 1))  # else a critical process dies out
        for condition in first:
            validity.require_stable(problem, condition, "a mean grows without bound", is_sharp=is_fed)
    for degree in sorted({_degree(key) for key, _ in system.unknowns if _is_moment(key)} - {0}):
        if sp.false not in (conditions := _finite_when(problem, system, degree)):
            if degree > 1:
                first += conditions
        elif _is_infinite(system, weights, degree):
            raise UndefinedError(f"the moments of order {degree} are infinite")
        else:
            raise NotApplicableError(f"the moments of order {degree} grow in time, which does not decide the long run")
    if sp.false in first:
        raise NotApplicableError("a mean grows in time, so it is not known that there is a steady state")
    for condition in first:
        problem.require(condition)


def _steady(problem: Problem, system: _System, weights: dict[int, sp.Expr]) -> sp.Expr:
    chain = system.chain
    if len(closed_classes(chain.changes, [0])) > 1:
        problem.note("the phases have several closed classes, so the long run depends on the start")
    _require_finite(problem, system, weights)
    constants = _of_degree(system, 0)
    blocks: dict[tuple[int, bool], list[int]] = {}  # each refers only to itself, and to those that sort before it
    for i, (key, _) in enumerate(system.unknowns):
        is_transform = not _is_moment(key)
        if is_transform or _degree(key) > 0:
            blocks.setdefault((_degree(key), is_transform), []).append(i)

    def work(arithmetic: Arithmetic) -> sp.Expr:
        phases = long_run(arithmetic, arithmetic.matrix(chain.changes), 0)
        zero, rows = arithmetic.of(sp.S.Zero), arithmetic.matrix(system.rows)
        known = {i: phases.get(system.unknowns[i][1], zero) for i in constants}
        for _, members in sorted(blocks.items()):
            gains = [sum((rate * known[j] for j, rate in rows[i].items() if j in known), zero) for i in members]
            known |= dict(zip(members, arithmetic.solver(arithmetic.matrix(system.block(members)))(gains), strict=True))
        return sp.Add(*(weight * arithmetic.formula(known[i]) for i, weight in weights.items()))

    return calculate(entries(system.rows, chain.changes), problem.parts, problem.digits, work)


def _transient(problem: Problem, system: _System, weights: dict[int, sp.Expr], time: sp.Expr) -> sp.Expr:
    s, rules = sp.Dummy("s"), problem.rules()
    first = [
        of_counts.values_at(system.function(i), rules.variables, [rules.first])[0] for i in range(len(system.rows))
    ]
    field = Field.of([s, *first, *weights.values(), *entries(system.rows)], budgets.LINEAR_SYSTEM)
    rows = [{j: -field(r) for j, r in row.items()} | {i: field(s - row.get(i, 0))} for i, row in enumerate(system.rows)]
    found = Elimination(rows).solve(list(map(field, first)))
    return in_time(problem, sum((field(weight) * found[i] for i, weight in weights.items()), ZERO), s, time)


def _shown_equations(system: _System) -> list[sp.Eq]:
    """Return the first few equations of the steady state, as far as they are short."""
    functions = map(system.function, range(min(len(system.rows), _MOST_WRITTEN)))
    means = [function if function == 1 else expectation(function) for function in functions]
    equations = []
    for i, row in enumerate(system.rows[:_SHOWN]):
        if row and max(row) < len(means):
            gains = sp.Add(*(rate * means[j] for j, rate in row.items() if j != i))
            equations.append(equal(-row.get(i, 0) * means[i], gains))
    short = [equation for equation in equations if size(equation) < display.LONGEST_EQUATION]
    return short if len(means) <= _SHOWN else short[:_SAMPLE]


def _explain(problem: Problem, system: _System, steady: bool) -> None:
    words = f"The rules turn each function of the query into others of its kind, {len(system.rows):,} in all."
    if not steady:
        problem.step(f"{words} Each mean changes by its gains less its losses.")
        return
    equations = _shown_equations(system)
    ending = ", as in" if equations else "."
    problem.step(f"{words} In steady state the losses and gains of each balance{ending}", equations=equations)


def _in_unknowns(
    by_phase: list[of_counts.Taylor], phases: list[int], zeros: list[sp.Dummy]
) -> dict[of_counts.Orders, dict[Unknown, sp.Expr]]:
    """Return the weight of each unknown in the query, for each Taylor coefficient in `zeros` that is still to be taken.

    The chance that a count is a, is the coefficient of w^a in the PGF. Each count has its w among `zeros`.
    """
    groups: dict[of_counts.Orders, dict[Unknown, sp.Expr]] = {}
    for phase in phases:
        for (point, orders), weight in by_phase[phase].items():
            names = [sp.Dummy(real=True) for _ in point]
            factors = zip(names, point, orders, zeros, strict=True)
            product = sp.Mul(*(w**x if z == 0 else sp.binomial(x, a) * z**x / z**a for x, z, a, w in factors))
            group = groups.setdefault(tuple(a if z == 0 else 0 for z, a in zip(point, orders, strict=True)), {})
            for key, coefficient in exponential_terms(product, names).items():
                group[key, phase] = group.get((key, phase), 0) + weight * coefficient
    return groups


def _at_zero(problem: Problem, pgf: sp.Expr, zeros: list[sp.Dummy], orders: of_counts.Orders) -> sp.Expr:
    """Return the Taylor coefficient of `pgf` with these `orders` in the arguments `zeros`, at 0."""
    program = problem.parts.program(pgf)
    for w, order in zip(zeros, orders, strict=True):
        for _ in range(order):
            program = derivatives.derivative(program, w).shortened()
        program = program.substituted({w: sp.S.Zero})
    return problem.parts.adopt(program) / math.prod(map(math.factorial, orders))


def _plan(problem: Problem, function: sp.Expr, *, moments: bool) -> Plan:
    """Plan for a polynomial in the unbounded variables if `moments` is set, and otherwise for any other function."""
    time, function = of_counts.at_one_time(function)
    chain = unguarded(problem.rules())
    phases = list(range(len(chain.phases)))
    if time is STEADY:
        phases = sorted(phase for own in closed_classes(chain.changes, [0]) for phase in own)
    by_phase = [
        of_counts.in_taylor(function.xreplace(dict(zip(chain.finite, phase, strict=True))), chain.counts)
        for phase in chain.phases
    ]
    is_polynomial = all(z == 1 for terms in by_phase for point, _ in terms for z in point)
    if moments and not is_polynomial:
        raise NotApplicableError("the function is not a polynomial in the unbounded variables")
    if is_polynomial and not moments:
        raise NotApplicableError("the function is a polynomial in the unbounded variables")
    zeros = [sp.Dummy("w") for _ in chain.counts]
    groups = _in_unknowns(by_phase, phases, zeros)
    system = _System(chain, phases, [unknown for group in groups.values() for unknown in group])
    _check_growth(chain, max((_degree(key) for key, _ in system.unknowns), default=0))
    has_probabilities = sp.Tuple(*entries(system.rows)).has(*zeros)
    if has_probabilities and time is not STEADY:
        raise NotApplicableError("it gives probabilities only in steady state")

    def solve() -> sp.Expr:
        validity.require_valid(problem)
        if has_probabilities:
            problem.step(
                "The rules only rearrange the arguments of the PGF, whose Taylor coefficients are the probabilities."
            )
        else:
            _explain(problem, system, time is STEADY)
        value = sp.S.Zero
        for orders, group in groups.items():
            weights = {system.position[unknown]: weight for unknown, weight in group.items()}
            mean = _steady(problem, system, weights) if time is STEADY else _transient(problem, system, weights, time)
            value += _at_zero(problem, mean, zeros, orders)
        return value

    return solve


CLOSED_MOMENTS = Method(
    "moments",
    "the rules are linear in the state, so the moment equations close",
    on_relevant_part(functools.partial(_plan, moments=True)),
)
SUBSTITUTION = Method(
    "generating-function",
    "the rules only rearrange the arguments of the PGF",
    on_relevant_part(functools.partial(_plan, moments=False)),
)
