"""Birth and death with rates that depend on the state: detailed balance, summed as a hypergeometric series."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symasip.algebra.forms import size, tidy
from symasip.algebra.hypergeometric import Terms, terms_of
from symasip.algebra.signs import is_nonnegative, signs_given
from symasip.dynamics.thresholds import Piece, taylor_terms
from symasip.language.printing import plain
from symasip.language.prose import equal
from symasip.language.queries import RandomVariable
from symasip.models.ladder import ladder_of
from symasip.models.rules import Rules
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import basics
from symasip.solvers.problem import Plan, Problem, in_unit_disc

NAME = "birth-death"
SUMMARY = "the one variable moves by single steps, so the flow up equals the flow down"


@dataclass(frozen=True)
class Line:
    """The law of a variable less its lower bound, up to a factor: `head`, and from there on `scale` times `tail`."""

    problem: Problem
    variable: sp.Expr
    low: int
    head: tuple[sp.Expr, ...]
    scale: sp.Expr
    tail: Terms
    ratio: sp.Expr  # of the next probability to this one, in the variable

    @cached_property
    def mass(self) -> sp.Expr:
        """The sum of the weights. Asking for it records the steps, and the condition for it to be finite."""
        problem, name = self.problem, plain(self.variable)
        p = sp.Function(basics.fresh(problem, "p").name)
        problem.step(
            "The flow from each value of {} to the next equals the flow back. From {} on, this reads",
            *(self.variable, sp.Integer(self.low + len(self.head))),
            equations=[equal(p(self.variable + 1), self.ratio * p(self.variable))],
        )
        if (limit := self.tail.limit_ratio) == 1:
            if is_nonnegative(1 + sp.Add(*self.tail.upper) - sp.Add(*self.tail.lower)):  # Gauss's test
                basics.require_stable(problem, sp.false, f"the probabilities of {name} would have an infinite sum")
            raise NotApplicableError(f"the ratio of successive probabilities of {name} tends to 1")
        reason = f"the ratio of successive probabilities of {name} tends to {plain(limit)}, and it must be below 1"
        basics.require_stable(problem, sp.false if limit is sp.oo else basics.inequality(1 - limit), reason)
        mass = tidy(self._weight(sp.S.One, 0))
        problem.step("The sum of these terms is a hypergeometric series, which gives the normalisation.")
        return problem.parts.name("Z", mass) if size(mass) > 12 else mass

    def _weight(self, z: sp.Expr, order: int) -> sp.Expr:
        """Return the sum of the weights times binomial(k, order) z^(k - order)."""
        count = len(self.head)
        if z == 0:
            return self.head[order] if order < count else self.scale * self.tail.term(sp.Integer(order - count))
        if not in_unit_disc(z):
            self.problem.require_convergence([1 - self.tail.limit_ratio * (z if is_nonnegative(z) else sp.Abs(z))])
        w = sp.Dummy()
        whole = sp.Add(*(weight * w**k for k, weight in enumerate(self.head))) + self.scale * w**count * self.tail.sum(
            w
        )
        return whole.diff(w, order).xreplace({w: z}) / sp.factorial(order)

    def mean(self, piece: Piece) -> sp.Expr:
        mass = self.mass
        if piece.last is not None:
            k = sp.Symbol(basics.fresh(self.problem, "k", piece.last).name, integer=True, nonnegative=True)
            return sp.Sum(self._at(k) * k**piece.power * piece.base**k, (k, 0, piece.last)) / mass
        if piece.at is not None and not piece.at.is_Integer:
            return self._at(piece.at) / mass
        return sp.Add(*(c * self._weight(z, a) for c, z, a in taylor_terms(piece))) / mass

    def _at(self, k: sp.Expr) -> sp.Expr:
        early = ((weight, sp.Eq(k, i)) for i, weight in enumerate(self.head))
        return sp.Piecewise(*early, (self.scale * self.tail.term(k - len(self.head)), True))


def line_of(problem: Problem, rules: Rules) -> Line:
    """Recognise a birth-and-death chain that can reach all of its range."""
    if len(rules.variables) > 1:
        raise NotApplicableError("the chain must have one variable")
    ladder, low = ladder_of(rules), rules.limits[0][0]
    rows = [ladder.boundary.get((n,), {}) for n in range(low, ladder.base)] + [ladder.mover.row((ladder.base,))]
    moves = {(step.amount, step.resets) for step in ladder.all_steps}
    if moves - {(1, False), (-1, False)} or any(
        row.keys() - {(n - 1,)} != {(n + 1,)} or (n > low and (n - 1,) not in row) for n, row in enumerate(rows, low)
    ):
        raise NotApplicableError("each state must lead just to its two neighbours")
    level = ladder.level
    up, down = (sp.Add(*(step.rate for step in ladder.all_steps if step.amount == side)) for side in (1, -1))
    ratio = tidy(up / down.xreplace({level: level + 1}))
    ratios = [rows[k][low + k + 1,] / rows[k + 1][low + k,] for k in range(len(rows) - 1)]
    while ratios and tidy(ratio.xreplace({level: sp.Integer(low + len(ratios) - 1)}) - ratios[-1]) == 0:
        ratios.pop()
    weights = [sp.S.One]
    for factor in ratios:
        weights.append(tidy(weights[-1] * factor))
    k = sp.Dummy("k", integer=True, nonnegative=True)
    if any(signs_given(rate.xreplace({level: ladder.base + k}), problem.given) != {1} for rate in (up, down)):
        far = (rate.xreplace({level: ladder.base + k}) for rate in (up, down))
        if any(rate.has(k) and signs_given(rate, problem.given) != {1} for rate in far):
            raise NotApplicableError("it is not known that the rates stay positive")
    tail = terms_of(ratio.xreplace({level: low + len(ratios) + k}), k)
    return Line(problem, level, low, tuple(weights[:-1]), weights[-1], tail, ratio)


def mean_over(lines: list[Line], function: sp.Expr) -> Plan:
    """Return the plan for the mean of a function of independent birth-and-death variables."""
    counts = [line.variable for line in lines]
    shifted = function.xreplace({line.variable: line.variable + line.low for line in lines})
    terms = basics.pieces_of(shifted, counts)

    def solve() -> sp.Expr:
        basics.require_valid(lines[0].problem)
        for line in lines:
            line.mass  # noqa: B018 (the whole chain must be stable, whichever variables the query has)
        flat = Piece()
        products = (
            (c, *(line.mean(p) for line, p in zip(lines, pieces, strict=True) if p != flat)) for c, pieces in terms
        )
        return sp.Add(*(sp.Mul(*factors) for factors in products))

    return solve


def plan(problem: Problem, function: sp.Expr) -> Plan:
    line = line_of(problem, problem.rules())
    if not line.ratio.has(RandomVariable) and any(s.is_integer for s in function.free_symbols):
        raise NotApplicableError("with constant rates, the geometric form gives the law at a symbolic count")
    return mean_over([line], basics.steady(function))
