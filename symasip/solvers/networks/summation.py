"""The law of the contents in closed form, by partial fractions, summed against the query.

Hypotheses: the contents are in steady state, and each pole of their PGF involves one argument alone. For a query that
ties contents together, that needs exponential clocks and arrivals at one site. The method serves a symbolic j, as in
P(X_3 = j), and comparisons between sites, as in P(X_2 > X_3).

Equation: the functional equation gives the PGF as a rational function. A partial fraction c/(1 - r w)^(p + 1) adds
c binomial(x + p, p) r^x to P(X = x), and the sum of such terms against the query has a closed form.

Source: Flajolet and Sedgewick (2009) for the coefficients of rational functions, and Elliott (1903) for the sums over
counts that are compared with each other.

>>> from symasip import Asip, derive
>>> derive(Asip(1, [1]), "P(X_1 = j)", method="summation").expr
1/(2*2**j)
"""

from contextlib import suppress

import sympy as sp

from symasip.algebra.names import fresh_stem
from symasip.algebra.rational.forms import size, to_sympy
from symasip.algebra.rational.fractions import Field, Scalar
from symasip.algebra.rational.poles import ROOT, over_roots, taylor_terms
from symasip.dynamics.networks.closure import closure
from symasip.dynamics.thresholds import separated, untied, written_out
from symasip.language import queries
from symasip.language.prose import equal
from symasip.runtime.errors import NotApplicableError, UndefinedError
from symasip.solvers.integrands.contents import Blocks, Epoch, in_blocks
from symasip.solvers.integrands.lattice_sums import lattice_sum
from symasip.solvers.method import Method
from symasip.solvers.networks import generating_function, recursion
from symasip.solvers.problem import Plan, Problem, in_unit_disc

_MOST_BLOCKS = 4  # contents that a query may tie together
_SHOWN_SIZE = 120  # from this size on, the step does not show the law


def plan(problem: Problem, function: sp.Expr) -> Plan:
    epoch, groups = in_blocks(problem, function)
    if epoch.time is not queries.STEADY:
        raise NotApplicableError("the law is a sum of geometric terms only in steady state")
    network = problem.network(phases=True)
    entries = [site for site, rate in enumerate(network.inflow) if rate != 0]
    for group in groups:
        if len(group.masks) > _MOST_BLOCKS:
            raise NotApplicableError(f"the query ties more than {_MOST_BLOCKS} contents together")
        if len(group.masks) > 1 and sum(site < max(group.masks.values()).bit_length() for site in entries) > 1:
            raise NotApplicableError("with arrivals at several sites, the poles of the joint PGF mix its arguments")
        for region in untied(group.function, list(group.masks)):
            bases = (piece.base for _, pieces in separated(region, list(group.masks)) for piece in pieces.values())
            if network.clocks and (len(group.masks) > 1 or not all(map(in_unit_disc, bases))):
                raise NotApplicableError(
                    "with phases, it gives the law of one content, against a function of slow growth"
                )

    def solve() -> sp.Expr:
        with recursion.divergence_unproved(sum(len(group.masks) for group in groups) > 1):
            return sp.Add(*(_mean(problem, group) for group in groups))

    return solve


def _mean(problem: Problem, group: Blocks) -> sp.Expr:
    if not group.masks:
        return written_out(group.function)
    counts, network, steady = list(group.masks), problem.network(phases=True), Epoch()
    taken = {str(s) for s in (*problem.model.parameters, *group.function.free_symbols)}
    arguments = _names("w", len(counts), taken)
    closed = closure(network, [[(mask, w, 0) for mask, w in zip(group.masks.values(), arguments, strict=True)]])
    recursion.show_equations(problem, closed, steady, generating_function.REASON)
    if (root := closed.roots[0]) is None:
        return sp.S.Zero
    system = recursion.system_of(problem, closed)
    field = Field.of([*system.table, *arguments], recursion.MOST_TERMS)
    terms: list[tuple[Scalar, sp.Expr, sp.Expr | None]] = [
        (system.combination(field, {root: sp.S.One}), sp.S.One, None)
    ]
    for argument, count in zip(arguments, counts, strict=True):  # only a single content has irrational poles
        terms = [
            (c, shape * f, roots) for value, shape, _ in terms for c, f, roots in taylor_terms(value, argument, count)
        ]
    written = [(to_sympy(c).xreplace({arguments[0]: ROOT}), shape, roots) for c, shape, roots in terms]
    law = sp.Add(*(over_roots(roots, c * shape) for c, shape, roots in written))
    short = size(law) < _SHOWN_SIZE and not law.has(sp.RootSum)
    shown = dict(zip(counts, _names("x", len(counts), taken), strict=True))
    event = sp.And(*(sp.Eq(steady.content(mask), shown[count]) for count, mask in group.masks.items()))
    problem.step(
        "The PGF is a rational function with known poles. Its partial fractions give the law as a sum of "
        "geometric terms, which is then summed against the query" + (":" if short else "."),
        equations=[equal(queries.Probability(event, sp.true), law.xreplace(shown))] if short else [],
    )
    checks = None if network.clocks else problem
    if checks and len(counts) > 1:
        with suppress(UndefinedError):
            return sp.Add(*(c * lattice_sum(checks, group.function * f, counts) for c, f, _ in written))
        return lattice_sum(checks, group.function * law, counts)  # terms of the law that diverge apart may cancel
    return sp.Add(*(over_roots(roots, c * lattice_sum(checks, group.function * f, counts)) for c, f, roots in written))


def _names(letter: str, count: int, taken: set[str]) -> list[sp.Symbol]:
    stem = fresh_stem(letter, taken)
    return [sp.Symbol(f"{stem}_{i + 1}" if count > 1 else stem) for i in range(count)]


SUMMATION = Method("summation", "partial fractions give the law as a sum of geometric terms", plan)
