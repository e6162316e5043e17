"""The workloads under a Markov renewal order of the gates, by looking back one opening at a time.

Hypotheses: the routing of the gates is irreducible, and given the length of an interval, work enters by
subordinators. The query is a transform, a moment, an atom at zero or the probability of a count, at any epoch.

Equation: let xi_j(s) be the joint LST just after an opening, on the event that it was gate j. Let T_j replace s_j by
s_{j+1}, which is 0 beyond the last site, and let A_ij be the LST of the work that enters between gates i and j. Then

    xi_j(s) = the sum over i of p_ij A_ij(T_j s) xi_i(T_j s).

Arguments only move towards the first site, so the recursion ends; the gates with T_j s = s give a small linear system.
A moment or a probability is a Taylor coefficient, a `Functional`, and is carried through the same recursion. The
solver works on these, and not on the displayed equations, which a test checks its results against.

Source: Boxma, Kella and Yechiali (2020), section 2.

>>> from symasip import RenewalAsip, derive
>>> model = RenewalAsip(routing=["p", "1 - p"], intervals="nu", inputs=["Drift(c)", 0])
>>> derive(model, "before(E(X_1))", method="gate-recursion").expr
c/(nu*p)
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import sympy as sp
from flint import fmpq, fmpq_mat

from symasip.algebra.matrices.linear import Elimination, Named, unsorted_product, unsorted_sum
from symasip.algebra.rational.forms import TIDY_TERMS, size, to_sympy
from symasip.algebra.rational.fractions import Field, TooLargeError, rational, sympy_rational
from symasip.families.renewal_asip.equations import transform_equations
from symasip.families.renewal_asip.increments import Increments
from symasip.families.renewal_asip.model import RenewalAsip
from symasip.language.queries import RandomVariable
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, UndefinedError
from symasip.runtime.progress import announce
from symasip.solvers.integrands.functionals import Functional, functionals
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem
from symasip.solvers.theorems import Theorem

TIME_AVERAGES = Theorem("the formula for the time averages of a semi-regenerative process", "Asmussen, 2003")
Term = tuple[sp.Expr, sp.Expr]  # a weight and a mean
_SHOWN_SITES = 4  # with more, the steps leave the equations out
_UNNAMED_SIZE = 2  # a formula this short gets no name
_TIDY_ARGUMENTS = 300  # beyond these, SymPy is not asked to sort and collect the terms
_LONG_BITS = 2_000  # a longer fraction gets a name, so that the numbers do not grow with the system
_EPOCHS = {
    "after": "Just after an opening, the transform is the sum of the {}.",
    "before": "Just before an opening, each {} is multiplied by the LST of the work of the whole next interval.",
    "": "At any time, an interval is met in proportion to its mean length, and each {} is multiplied by the LST of "
    "the work that has entered in the age of that interval.",
}


def plan(problem: Problem, function: sp.Expr) -> Plan:
    model = problem.model_as(RenewalAsip)
    function = model.in_state(function)
    by_gate = [function.xreplace({RandomVariable("M"): sp.Integer(gate + 1)}) for gate in range(model.size)]
    split = {part: functionals(part, model.size, model.counted_sites, problem.given) for part in dict.fromkeys(by_gate)}

    def solve() -> sp.Expr:
        recursion = _Recursion(problem, model)
        _explain(problem, model, any(functional.forms for terms in split.values() for functional in terms))
        terms = [(gate, *term) for gate, part in enumerate(by_gate) for term in split[part].items()]
        for gate, functional, _ in terms:
            if functional.order and (modulus := _without_signs(functional)) != functional:
                recursion.require_finite(recursion.at_epoch(gate, modulus))
        value = sp.Add(*(weight * recursion.at_epoch(gate, functional) for gate, functional, weight in terms))
        recursion.require_finite(value)
        return value

    return solve


def _without_signs(functional: Functional) -> Functional:
    """Leave out each factor (-1)^X. The transform is smooth there, even where no mean exists."""
    return Functional.of(tuple(sp.S.Zero if rate.is_imaginary else rate for rate in functional.rates), functional.forms)


def _explain(problem: Problem, model: RenewalAsip, expanded: bool) -> None:
    xi, j = sp.symbols("xi_j j")
    looking_back = (
        "Let {} be the joint LST just after an opening, on the event that the gate was {}. The opening gives site {} "
        "the argument of the next site. Since the opening before it, work has entered whose LST is that of the "
        "interval, taken at the sum of the inputs' Laplace exponents"
    )
    if model.size <= _SHOWN_SITES:
        problem.step(looking_back + ":", xi, j, j, equations=transform_equations(model))
    else:
        problem.step(looking_back + ".", xi, j, j)
    ending = (
        "The gates that leave the arguments as they are give a linear system. The others move an argument towards "
        "the first site, so the recursion ends at zero, where {} is the long-run share of gate {} among the openings."
    )
    if expanded:
        ending += " Moments and probabilities are Taylor coefficients, which follow order by order."
    problem.step(ending, xi, j)
    if not problem.epoch:
        problem.cite(TIME_AVERAGES)
    problem.step(_EPOCHS[problem.epoch], xi)


def _identity(i: int, j: int) -> int:
    """Return an entry of the identity matrix."""
    return 1 if i == j else 0


class _Recursion:
    def __init__(self, problem: Problem, model: RenewalAsip) -> None:
        self.problem, self.model = problem, model
        self.earlier = [[i for i, j in model.moves if j == gate] for gate in range(model.size)]
        moves = {model.inputs[i][j]: (i, j) for i, j in model.moves}
        feeds = {feed: Increments(problem, model.sources(*move)) for feed, move in moves.items()}
        self.intervals = {(i, j): (model.intervals[i][j], feeds[model.inputs[i][j]]) for i, j in model.moves}
        self.shares = self._shares()
        self.solved: dict[Functional, list[sp.Expr]] = {}
        self.asked = 0
        self.infinite: dict[sp.Symbol, UndefinedError] = {}  # names for the weights that have no finite value

    def require_finite(self, mean: sp.Expr) -> None:
        """Refuse a mean that rests on an infinite weight. All gates are solved at once, and it may need only some."""
        if not self.infinite:
            return
        used = self.problem.parts.program(mean).free_symbols
        for name, error in self.infinite.items():
            if name in used:
                raise error

    def at_epoch(self, gate: int, functional: Functional) -> sp.Expr:
        """Return the mean of `functional` at the problem's epoch, on the event that `gate` opened last."""
        if (epoch := self.problem.epoch) == "after":
            return sp.S.Zero if functional.before(gate) is None else self.after(functional)[gate]
        moves, routing = self.model.moves, self.model.routing
        if epoch == "before":
            return self._total(term for i, j in moves if i == gate for term in self._carried(i, j, functional))
        lengths = {move: law.mean for move, (law, _) in self.intervals.items()}
        cycle = self._named(sp.Add(*(self.shares[i] * routing[i][j] * lengths[i, j] for i, j in moves)))
        met = ((lengths[i, j], self._total(self._carried(i, j, functional, aged=True))) for i, j in moves if i == gate)
        return self._total(met) / cycle

    def after(self, functional: Functional) -> list[sp.Expr]:
        """Return for each gate the mean of `functional` just after an opening, on the event that it was that gate."""
        if functional.is_one:
            return self.shares
        if functional not in self.solved:
            if (asked := self.asked + 1) > limits.FUNCTIONALS:
                raise LimitError(
                    f"this needs the transform at more than {limits.FUNCTIONALS:,} arguments, which is the limit. "
                    "Ask about fewer sites or about L_k, or use simulate."
                )
            self.asked = asked
            announce(f"solving for argument {asked:,}")
            self.solved[functional] = self._solve(functional)
        return self.solved[functional]

    def _solve(self, functional: Functional) -> list[sp.Expr]:
        images = [functional.before(gate) for gate in range(self.model.size)]
        kept = [gate for gate, image in enumerate(images) if image == functional]
        values = [sp.S.Zero] * self.model.size
        for j, image in enumerate(images):
            if image is not None and j not in kept:
                values[j] = self._total(term for i in self.earlier[j] for term in self._carried(i, j, image))
        *_, (_, lowest) = functional.splits()
        rows, gains = [], []
        for j in kept:
            stay = {i: self._weight(i, j, lowest) for i in self.earlier[j]}
            lower = [term for i in self.earlier[j] for term in self._carried(i, j, functional, whole=False)]
            gains.append(self._total([*lower, *((weight, values[i]) for i, weight in stay.items())]))
            rows.append(
                {n: _identity(i, j) - stay.get(i, sp.S.Zero) for n, i in enumerate(kept) if i == j or i in stay}
            )
        for j, value in zip(kept, self._solution(rows, gains), strict=True):
            values[j] = value
        return values

    def _weight(self, i: int, j: int, functional: Functional, aged: bool = False) -> sp.Expr:
        law, increments = self.intervals[i, j]
        try:
            mean = increments.mean(law, aged, functional)
        except UndefinedError as error:
            mean = sp.Dummy(positive=True)
            self.infinite[mean] = error
        return self.model.routing[i][j] * mean

    def _carried(
        self, i: int, j: int, functional: Functional, aged: bool = False, whole: bool = True
    ) -> Iterator[Term]:
        """Yield the terms of the mean when an interval from i to j ends; unless `whole`, without its own unknown."""
        splits = functional.splits() if functional.forms else [(functional, functional)]
        for held, entered in splits:
            if (whole or entered.order) and (mean := self.after(held)[i]) is not sp.S.Zero:
                yield self._weight(i, j, entered, aged), mean

    def _total(self, terms: Iterable[Term]) -> sp.Expr:
        number, others = fmpq(0), []
        for weight, mean in terms:
            if weight.is_Rational and mean.is_Rational:
                number += rational(weight) * rational(mean)
            elif weight is not sp.S.Zero and mean is not sp.S.Zero:
                others.append((weight, mean))
        if not others or self.asked <= _TIDY_ARGUMENTS:
            return self._named(sp.Add(sympy_rational(number), *(weight * mean for weight, mean in others)))
        products = [
            sp.Mul._from_args((w, m), True) if w.is_Rational and m.is_Symbol else unsorted_product(w, m)
            for w, m in others
        ]
        if number != 0:
            products.insert(0, sympy_rational(number))
        return self.problem.parts.add("u", unsorted_sum(*products))

    def _named(self, formula: sp.Expr) -> sp.Expr:
        if formula.is_Rational and formula.q.bit_length() > _LONG_BITS:
            return self.problem.parts.add("u", formula)
        return self.problem.parts.name("u", formula) if size(formula) > _UNNAMED_SIZE else formula

    def _solution(self, rows: list[dict[int, sp.Expr]], gains: list[sp.Expr]) -> list[sp.Expr]:
        if rows and all(entry.is_Rational for row in rows for entry in row.values()):
            inverse = fmpq_mat([[rational(row.get(n, sp.S.Zero)) for n in range(len(rows))] for row in rows]).inv()
            return [self._total(zip(map(sympy_rational, row), gains, strict=True)) for row in inverse.tolist()]
        parts = self.problem.parts
        factors = Elimination([{n: Named.of(entry, parts, "u") for n, entry in row.items()} for row in rows])
        return [self._named(Named.formula(v)) for v in factors.solve([Named.of(gain, parts, "u") for gain in gains])]

    def _shares(self) -> list[sp.Expr]:
        """Return the stationary law of the routing."""
        routing, last = self.model.routing, self.model.size - 1
        rows = [{i: _identity(i, j) - routing[i][j] for i in {j, *self.earlier[j]} - {last}} for j in range(last)]
        gains = list(routing[last][:last])
        with suppress(TooLargeError):
            field = Field.of([chance for row in routing for chance in row], TIDY_TERMS)
            factors = Elimination([{i: field(entry) for i, entry in row.items()} for row in rows])
            visits = [*factors.solve(list(map(field, gains))), field(sp.S.One)]
            return [self._named(to_sympy(count / sum(visits[1:], visits[0]))) for count in visits]
        counts = [*self._solution(rows, gains), sp.S.One]
        return [self._named(count / self._named(sp.Add(*counts))) for count in counts]


GATE_RECURSION = Method(
    "gate-recursion",
    "the transform just after an opening follows from that at arguments moved towards the first site",
    plan,
)
