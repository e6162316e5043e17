"""Birth and death with rates that depend on the state: detailed balance, summed as a hypergeometric series.

Hypotheses: the chain is in steady state and has one variable, each of whose values leads just to its two neighbours.
From some level on, the rates up, u(n), and down, d(n), are products and quotients of factors that are linear in n.

Equation: the flows across each cut balance, u(n) p(n) = d(n + 1) p(n + 1). The ratio of successive probabilities is
then a rational function of n, so their sum is a hypergeometric series.

Source: Karlin and McGregor (1957), whose criterion tells whether the chain comes back.

>>> from symasip import Chain, derive
>>> rules = [{"rate": "a", "then": "N = N + 1"}, {"rate": "b*N", "then": "N = N - 1"}]
>>> derive(Chain({"N": "0..oo"}, rules), "P(N == 0)", method="birth-death").expr
exp(-a/b)
"""

from dataclasses import dataclass, replace

import sympy as sp

from symasip.algebra.calculus.hypergeometric import Terms, terms_of, with_gauss_sums
from symasip.algebra.rational.forms import size, tidy
from symasip.algebra.signs import is_nonnegative, possible_signs, signs_given
from symasip.dynamics.qbd import Qbd, qbd_of
from symasip.dynamics.thresholds import Piece, taylor_terms
from symasip.dynamics.transitions import Mover, Row
from symasip.language.printing import plain
from symasip.language.prose import equal
from symasip.models.rules import Rules
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import validity
from symasip.solvers.chains.focus import on_relevant_part
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem, in_unit_disc
from symasip.solvers.theorems import Theorem

RECURRENCE = Theorem("the criterion of recurrence for birth and death", "Karlin and McGregor, 1957")
_LONGEST_UNNAMED = 12  # the size of a normalising constant that is not given a name


@dataclass(frozen=True)
class BirthDeath:
    """The law of a variable less its lower bound, up to a factor: `head`, and from there on `scale` times `tail`."""

    problem: Problem
    variable: sp.Expr
    low: int
    head: tuple[sp.Expr, ...]
    scale: sp.Expr
    tail: Terms
    ratio: sp.Expr  # of the next probability to this one, in the variable
    odds: Terms  # the products of the odds of a step up, far out
    checked: Mover  # has met the rates of the low levels, which must be positive
    far: validity.Margins  # keep the rates so at all other levels

    @property
    def population(self) -> sp.Expr | None:
        """The parameter that bounds the variable, if one does."""
        return None if self.tail.last is None else self.tail.last.as_coeff_Add()[1]

    def normalise(self) -> sp.Expr:
        """Return the sum of the weights. Record the steps, and the conditions for a steady state."""
        problem = self.problem
        p = sp.Function(problem.fresh("p"))
        problem.step(
            "The flow from each value of {} to the next equals the flow back. From {} on, this reads",
            *(self.variable, sp.Integer(self.low + len(self.head))),
            equations=[equal(p(self.variable + 1), self.ratio * p(self.variable))],
        )
        if self.population is None:
            self._require_stable()
        else:
            problem.require(sp.Eq(self.population, sp.floor(self.population)))
        mass = tidy(self._weight(sp.S.One, 0))
        problem.step("The sum of these terms is a hypergeometric series, which gives the normalisation.")
        return problem.parts.name("Z", mass) if size(mass) > _LONGEST_UNNAMED else mass

    def _require_stable(self) -> None:
        """The weights must have a finite sum, and the chain must come back: one that explodes may have such a sum too.

        By Karlin and McGregor's criterion it comes back just when the reciprocals of `odds` have an infinite sum.
        """
        problem, name, limit = self.problem, plain(self.variable), self.tail.limit_ratio
        problem.cite(RECURRENCE)
        if limit.has(sp.zoo):
            validity.require_stable(problem, sp.false, f"{name} only ever rises")
        elif limit == 1:
            reason = f"the probabilities of {name} would have an infinite sum"
            validity.require_stable(problem, validity.inequality(-1 - self.tail.exponent), reason)
        else:
            reason = f"the ratio of successive probabilities of {name} tends to {plain(limit)}, and it must be below 1"
            condition = sp.false if limit is sp.oo else validity.inequality(1 - limit)
            is_sharp = 1 not in signs_given(-1 - self.tail.exponent, problem.given)
            validity.require_stable(problem, condition, reason, is_sharp)
        reason = f"{name} may explode, rising beyond all bounds in a finite time"
        if (odds := self.odds.limit_ratio) == 1:
            if -1 in signs_given(1 - self.odds.exponent, problem.given):
                validity.require_stable(problem, validity.inequality(1 - self.odds.exponent, strict=False), reason)
        elif odds != limit:
            condition = sp.false if odds is sp.oo else validity.inequality(1 - odds)
            validity.require_stable(problem, condition, reason, is_sharp=False)

    def _require_sum(self, z: sp.Expr, order: int) -> None:
        """Require that the weights, times k^order z^k, have an absolute sum."""
        if self.tail.last is not None or self.tail.limit_ratio == 0:
            return
        margin = tidy(1 - self.tail.limit_ratio * (z if is_nonnegative(z) else sp.Abs(z)))
        if margin == 0:
            if z != 1 or order:
                self.problem.require_convergence([-1 - self.tail.exponent - order])
        elif not in_unit_disc(z):
            self.problem.require_convergence([margin])
        elif order and self.tail.limit_ratio == 1 and z.free_symbols:  # on the rim, the moment itself must be finite
            self.problem.require(sp.Or(sp.Lt(sp.Abs(z), 1), validity.inequality(-1 - self.tail.exponent - order)))

    def _weight(self, z: sp.Expr, order: int) -> sp.Expr:
        """Return the sum of the weights times binomial(k, order) z^(k - order)."""
        count = len(self.head)
        if z == 0:
            return self.head[order] if order < count else self.scale * self.tail.term(sp.Integer(order - count))
        self._require_sum(z, order)
        w = sp.Dummy()
        head = sp.Add(*(weight * w**k for k, weight in enumerate(self.head)))
        whole = head + self.scale * w**count * self.tail.sum(w)
        return with_gauss_sums(whole.diff(w, order).xreplace({w: z})) / sp.factorial(order)

    def mean(self, piece: Piece, mass: sp.Expr) -> sp.Expr:
        """Return the mean of `piece`, where `mass` is the sum of the weights."""
        if piece.last is not None:
            k = sp.Symbol(self.problem.fresh("k", beside=[piece.last]), integer=True, nonnegative=True)
            return sp.Sum(self._at(k) * k**piece.power * piece.base**k, (k, 0, piece.last)) / mass
        if piece.at is not None and not piece.at.is_Integer:
            return self._at(piece.at) / mass
        return sp.Add(*(c * self._weight(z, a) for c, z, a in taylor_terms(piece))) / mass

    def _at(self, k: sp.Expr) -> sp.Expr:
        early = ((weight, sp.Eq(k, i)) for i, weight in enumerate(self.head))
        weight = sp.Piecewise(*early, (self.scale * self.tail.term(k - len(self.head)), True))
        if is_nonnegative(k):
            return weight
        shift, rest = k.as_coeff_Add()  # below 0 the factorials have poles, which a factor 0 would not remove
        return sp.Piecewise((weight, sp.Ge(rest, -shift).canonical), (0, True))


def line_of(problem: Problem, rules: Rules) -> BirthDeath:
    """Recognise a birth-and-death chain that can reach all of its range, or all up to a population."""
    if len(rules.variables) > 1:
        raise NotApplicableError("the chain must have one variable")
    qbd, low = qbd_of(rules), rules.limits[0][0]
    rows = [(qbd.boundary | qbd.entered).get((n,), {}) for n in range(low, qbd.base + 1)]
    if not _has_single_steps(qbd, rows, low):
        raise NotApplicableError("each state must lead just to its two neighbours")
    level = qbd.level
    up, down = (sp.Add(*(step.rate for step in qbd.all_steps if step.amount == side)) for side in (1, -1))
    ratio = tidy(up / down.xreplace({level: level + 1}))
    ratios = [rows[k][low + k + 1,] / rows[k + 1][low + k,] for k in range(len(rows) - 1)]
    while ratios and tidy(ratio.xreplace({level: sp.Integer(low + len(ratios) - 1)}) - ratios[-1]) == 0:
        ratios.pop()
    weights = [sp.S.One]
    for factor in ratios:
        weights.append(tidy(weights[-1] * factor))
    k, population = sp.Dummy("k", integer=True, nonnegative=True), _population(qbd, up)
    left = 1 if population is None else population - level
    far = validity.far_margins(problem, qbd) if rules.discrete else {}
    for rate in (tidy(up / left), down):
        if rate != 0:
            far |= validity.at_all_levels(problem, qbd, rate, True)
    first = low + len(ratios)
    tail, odds = (terms_of(tidy(r / left).xreplace({level: first + k}), k) for r in (ratio, up / down))
    checked, top = Mover(rules), qbd.base if population is None else qbd.base - 1
    for n in range(low, top + 1):
        checked.row((n,))
    if population is not None:
        tail = replace(tail, last=population - first)
    return BirthDeath(problem, level, low, tuple(weights[:-1]), weights[-1], tail, ratio, odds, checked, far)


def _has_single_steps(qbd: Qbd, rows: list[Row], low: int) -> bool:
    """Tell whether no step goes further than a neighbour, and the `rows` of the levels from `low` on lead to both."""
    if any(step.resets or abs(step.amount) != 1 for step in qbd.all_steps):
        return False
    for n, row in enumerate(rows, low):
        if row.keys() - {(n - 1,)} != {(n + 1,)} or (n > low and (n - 1,) not in row):
            return False
    return True


def _population(qbd: Qbd, up: sp.Expr) -> sp.Expr | None:
    """Return the M of a factor M - N in the rate up, if it is a parameter plus a whole number.

    The chain is then finite. M must be whole, since the rate would otherwise skip 0 and turn negative.
    """
    if not up.has(qbd.level) or qbd.mover.rules.discrete:
        return None
    for factor in sp.Mul.make_args(sp.factor_terms(up)):
        for root in (qbd.level + factor, qbd.level - factor):
            shift, rest = root.as_coeff_Add()
            if shift.is_Integer and rest.is_Symbol:
                others = tidy(up / (root - qbd.level)).xreplace({qbd.level: sp.Integer(qbd.base)})
                if 1 in possible_signs(others):  # else the factor is N - M, which grows
                    return root
    return None


def mean_over(lines: list[BirthDeath], function: sp.Expr) -> Plan:
    """Return the plan for the mean of a function of independent birth-and-death variables."""
    counts = [line.variable for line in lines]
    shifted = function.xreplace({line.variable: line.variable + line.low for line in lines})
    whole = {line.population: sp.Dummy(integer=True, positive=True) for line in lines if line.population is not None}
    terms = of_counts.pieces_of(shifted.xreplace(whole), counts)

    def solve() -> sp.Expr:
        masses = []
        for line in lines:  # the whole chain must be stable, whichever variables the query has
            validity.require_valid(line.problem, line.checked, line.far)
            masses.append(line.normalise())
        products = []
        for coefficient, pieces in terms:
            factors = zip(lines, pieces, masses, strict=True)
            means = [line.mean(piece, mass) for line, piece, mass in factors if piece != Piece()]
            products.append(sp.Mul(coefficient, *means))
        mean = sp.Add(*products)
        return mean.xreplace({stand_in: population for population, stand_in in whole.items()})

    return solve


@on_relevant_part
def plan(problem: Problem, function: sp.Expr) -> Plan:
    line = line_of(problem, problem.rules())
    if not qbd_of(problem.rules()).rates_vary and any(s.is_integer for s in function.free_symbols):
        raise NotApplicableError("with constant rates, the geometric form gives the law at a symbolic count")
    return mean_over([line], of_counts.steady(function))


BIRTH_DEATH = Method("birth-death", "the one variable moves by single steps, so the flow up equals the flow down", plan)
