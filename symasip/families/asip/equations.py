"""The equations of an ASIP, in the contents of its sites and with its phases in Kronecker form."""

import sympy as sp

from symasip.dynamics.equations import Equations, equations_of
from symasip.dynamics.generator import generator_on
from symasip.dynamics.networks import kronecker
from symasip.dynamics.networks.balance import balance, states_up_to
from symasip.dynamics.networks.structure import network_of
from symasip.dynamics.networks.transform import pgf_terms
from symasip.families.asip.model import Asip
from symasip.language.prose import equal
from symasip.runtime.errors import LimitError

_WRITTEN_SITES = 200


@equations_of.register(Asip)
def _equations(model: Asip, kind: str, up_to: int) -> Equations:
    if model.has_capacities:
        return equations_of.default(model, kind, up_to)
    rules = model.rules()
    if len(rules.state) > _WRITTEN_SITES:
        raise LimitError(f"equations are written out for up to {_WRITTEN_SITES} sites. Take a smaller model.")
    if kind == "transform":
        return _transform(model)
    states = states_up_to(rules, up_to)
    within = f"the states with at most {up_to} {'particle' if up_to == 1 else 'particles'}"
    if kind == "balance":
        flows = balance(rules, states, sp.Function(model.fresh("p")))
        return Equations(kind, f"The balance equations of {within}:", tuple(states), equations=tuple(flows))
    caption = f"The generator on {within}. Its diagonal also counts the transitions to higher levels."
    form: tuple[sp.Eq, ...] = ()
    if (network := network_of(rules)).clocks:
        caption += " A state lists the contents and then the phases. P_i is what event i does to the contents."
        form = (kronecker.generator_equation(network), *kronecker.definitions(network))
    return Equations(kind, caption, tuple(states), generator_on(rules, states), form)


def _transform(model: Asip) -> Equations:
    network = network_of(model.rules())
    z = [sp.Symbol(model.fresh(f"z_{site + 1}")) for site in range(network.size)]
    pgf, t = sp.Function("G"), sp.Symbol(model.fresh("t"))
    if network.clocks:
        caption = "The row vector g of the joint PGFs by phase satisfies, in steady state and at time t:"
        found = (*kronecker.functional_equations(network, z, t), *kronecker.definitions(network))
        return Equations("transform", caption, equations=found)
    loss, gains = pgf_terms(network, z)
    steady = equal(loss * pgf(*z), sp.Add(*(gain * pgf(*at) for at, gain in gains.items())))
    change = sp.Add(*(gain * pgf(t, *at) for at, gain in gains.items())) - pgf(t, *z) * loss
    caption = "The joint PGF satisfies, in steady state and at time t:"
    return Equations("transform", caption, equations=(steady, equal(sp.Derivative(pgf(t, *z), t), change)))
