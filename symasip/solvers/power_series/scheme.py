"""The recursion of the power-series algorithm, written out from the rules for a reader."""

import sympy as sp

from symasip.dynamics.networks.structure import OUTSIDE, network_of
from symasip.language.prose import Passage, equal
from symasip.language.queries import Indicator
from symasip.models.rules import Rules
from symasip.solvers.power_series.light_traffic import has_homogeneous_moments

_WRITTEN_SITES = 5


class Coefficient(sp.Function):
    """b_k(x): the first argument is k."""

    def _sympystr(self, printer: sp.printing.str.StrPrinter) -> str:
        k, *state = map(printer._print, self.args)
        return f"b_{k if self.args[0].is_Atom else f'({k})'}({', '.join(state)})"

    def _latex(self, printer: sp.printing.latex) -> str:
        k, *state = map(printer._print, self.args)
        return f"b_{{{k}}}({', '.join(state)})"


class _Over(sp.Function):
    """A sum over the states that meet a condition."""

    def _sympystr(self, printer: sp.printing.str.StrPrinter) -> str:
        return f"sum({printer._print(self.args[0])} over {printer._print(self.args[1])})"

    def _latex(self, printer: sp.printing.latex) -> str:
        return rf"\sum_{{{printer._print(self.args[1])}}} {printer._print(self.args[0])}"


def scheme(rules: Rules, parameter: sp.Symbol) -> list[Passage]:
    """Return the steps that derive the recursion for `rules`."""
    k, m, x = sp.Symbol("k", integer=True), sp.Symbol("m", integer=True), sp.Symbol("x", real=True)
    homogeneous = has_homogeneous_moments(rules, parameter)
    order = sp.Abs(x) if homogeneous else sp.Function("l")(x)
    law = equal(sp.Function("p")(x), sp.Sum(Coefficient(k, x) * parameter ** (order + k), (k, 0, sp.oo)))
    steps = [
        Passage(
            "A state {} cannot be reached in fewer than {} transitions of rate proportional to {}"
            + (", which is its number of particles" if homogeneous else "")
            + ". So its probability has the series",
            (x, order, parameter),
            (law,),
        )
    ]
    if homogeneous and not rules.phases and len(rules.state) <= _WRITTEN_SITES:
        steps.append(
            Passage(
                "Put this into the balance equations and compare powers of {}. Each coefficient then needs only those "
                "of a lower order, or of states from which a gate leads to this one, so they follow one by one:",
                (parameter,),
                (_balance(rules, parameter, k, m),),
            )
        )
        empty = equal(Coefficient(k, 0), -_Over(Coefficient(k - order, x), sp.And(order > 0, order <= k)))
        steps.append(
            Passage(
                "The empty state follows from the normalisation, with {}:", (equal(Coefficient(0, 0), 1),), (empty,)
            )
        )
    else:
        steps.append(
            Passage(
                "Put this into the balance equations and compare powers of {}. The transitions that remain at {} order "
                "the states; states that lead to each other, such as phases, are solved together. The normalisation, "
                "and the balance between the closed classes at the next order, fix the states of order 0.",
                (parameter, equal(parameter, 0)),
            )
        )
    g, f = sp.Function("g"), sp.Function("f")
    measure = equal(f(k), _Over(g(x) * Coefficient(k - order, x), order <= k))
    sentence = "The mean of a function {} has at order {} the coefficient below."
    if homogeneous:
        sentence += (
            " Since each binomial moment is a single power of the rate, this is also the sum of the leading "
            "coefficients against the forward differences of the function at 0, which is what is computed where its "
            "values are rational."
        )
    return [*steps, Passage(sentence, (g(x), k), (measure,))]


def _balance(rules: Rules, parameter: sp.Symbol, k: sp.Symbol, m: sp.Symbol) -> sp.Eq:
    x = [sp.Symbol(f"x_{site + 1}") for site in range(len(rules.state))]

    def b(order: sp.Expr, *changes: tuple[int, sp.Expr]) -> sp.Expr:
        return Coefficient(order, *(dict(changes).get(site, count) for site, count in enumerate(x)))

    leaving, entering = sp.S.Zero, sp.S.Zero
    for transfer in network_of(rules).transfers:
        for site, _ in transfer.adds:
            arrived = Indicator(x[site] > 0) * b(k, (site, x[site] - 1))
            entering += transfer.rate / parameter * arrived - transfer.rate / parameter * Indicator(k > 0) * b(k - 1)
        for source, target in transfer.moves:
            leaving += transfer.rate * Indicator(x[source] > 0)
            if target == OUTSIDE:
                before = sp.Sum(b(k - m, (source, m)), (m, 1, k))
            else:
                before = sp.Sum(b(k, (source, m), (target, x[target] - m)), (m, 1, x[target]))
            entering += transfer.rate * Indicator(sp.Eq(x[source], 0)) * before
    return equal(leaving * b(k), entering)
