"""The generator and the functional equation of a network with phases, in Kronecker form."""

from collections.abc import Sequence

import sympy as sp

from symasip.dynamics.networks.structure import Network
from symasip.dynamics.networks.transform import pgf_terms
from symasip.language.latex import latex
from symasip.language.printing import plain
from symasip.language.prose import Written, equal


def _name(letter: str, network: Network, marker: sp.Symbol) -> Written:
    number = network.clocks[marker].name.partition("_")[2]
    return Written(f"{letter}_{number}", f"{letter}_{{{number}}}")


def _joined(pieces: Sequence[sp.Basic], sign: str, command: str) -> Written:
    return Written(f" {sign} ".join(map(plain, pieces)), f" {command} ".join(map(latex, pieces)))


def definitions(network: Network) -> list[sp.Eq]:
    """Define each clock's quiet and firing matrices C and D, and from them T and the F on all phases together."""
    identity = Written("I", "I")
    equations = [equal(Written("T", "T"), _joined([_name("C", network, m) for m in network.clocks], "(+)", r"\oplus"))]
    for marker in network.clocks:
        factors = [_name("D", network, marker) if other == marker else identity for other in network.clocks]
        equations.append(equal(_name("F", network, marker), _joined(factors, "(x)", r"\otimes")))
    for marker, clock in network.clocks.items():
        for letter, entries in (("C", clock.quiet), ("D", clock.firing)):
            rates, sizes = {(i, j): rate for i, j, rate in entries}, range(clock.size)
            matrix = sp.ImmutableMatrix([[rates.get((i, j), sp.S.Zero) for j in sizes] for i in sizes])
            equations.append(equal(_name(letter, network, marker), matrix))
    return equations


def _times(left: sp.Basic, right: sp.Basic, bracket: bool = False) -> Written:
    if bracket:
        return Written(f"{plain(left)}*({plain(right)})", rf"{latex(left)} \left({latex(right)}\right)")
    return Written(f"{plain(left)}*{plain(right)}", f"{latex(left)} {latex(right)}")


def functional_equations(network: Network, z: Sequence[sp.Symbol], t: sp.Symbol) -> list[sp.Eq]:
    """Return the equations of the row vector g of PGFs by phase, in steady state and in time."""
    loss, gains = pgf_terms(network, z)
    names = {marker: sp.Symbol(plain(_name("F", network, marker))) for marker in network.clocks}
    own = sp.Symbol("T") + sp.expand(sp.Add(*names) - sp.Add(*(loss.diff(m) * m for m in names))).xreplace(names)
    own -= loss.xreplace(dict.fromkeys(names, sp.S.Zero))
    g = sp.Function("g")

    def change(*time: sp.Symbol) -> sp.Expr:
        moved = [_times(g(*time, *at), gain.xreplace(names)) for at, gain in gains.items()]
        return sp.Add(_times(g(*time, *z), own, bracket=True), *moved)

    total = equal(sp.Function("G")(*z), _times(g(*z), Written("1", r"\mathbf{1}")))
    return [equal(change(), sp.S.Zero), equal(sp.Derivative(g(t, *z), t), change(t)), total]


def generator_equation(network: Network) -> sp.Eq:
    """Return Q, in which P_i is the 0-1 matrix of what event i does to the contents."""
    identity, terms = Written("I", "I"), []
    first = 0 if len(network.feeders) == 1 else 1  # a single stream of arrivals is event 0, so that gate i is event i
    for number, transfer in enumerate(network.transfers, start=first):
        moves = Written(f"P_{number}", f"P_{{{number}}}")
        if transfer.rate in network.clocks:
            terms.append(_joined([moves, _name("F", network, transfer.rate)], "(x)", r"\otimes"))
        else:
            terms.append(
                transfer.rate
                * _joined([Written(f"({plain(moves)} - I)", f"({latex(moves)} - I)"), identity], "(x)", r"\otimes")
            )
    return equal(Written("Q", "Q"), sp.Add(_joined([identity, Written("T", "T")], "(x)", r"\otimes"), *terms))
