"""Open networks of Jackson's kind: the law is a product of birth-and-death laws, one for each station.

Hypotheses: the network is in steady state. Customers arrive singly at constant rates, and station i serves at a rate
mu_i(n) that depends on its own content alone. A customer then goes on to j with a constant chance r_ij, or leaves.
Customers can reach each station, and can leave from it in the end.

Equation: the flows solve the traffic equations Lambda_j = lambda_j + sum of Lambda_i r_ij. The stations are then
independent, and station i has p_i(n + 1) = p_i(n) Lambda_i/mu_i(n + 1).

Source: Jackson (1957), and Jackson (1963) for rates that depend on the content. The product form is taken from there.

>>> from symasip import Chain, derive
>>> rules = [
...     {"rate": "1", "then": "A = A + 1"},
...     {"when": "A > 0", "rate": "2", "then": "A = A - 1, B = B + 1"},
...     {"when": "B > 0", "rate": "3", "then": "B = B - 1"},
... ]
>>> derive(Chain({"A": "0..oo", "B": "0..oo"}, rules), "E(A + B)", method="product-form").expr
3/2
"""

import sympy as sp

from symasip.algebra.matrices.arithmetics import entries, transposed
from symasip.algebra.matrices.linear import Elimination
from symasip.algebra.matrices.markov import reached
from symasip.algebra.rational.forms import tidy, to_sympy
from symasip.algebra.rational.fractions import Field
from symasip.dynamics.transitions import name_of
from symasip.language.prose import equal
from symasip.language.queries import RandomVariable
from symasip.models.rules import Rule, Rules
from symasip.runtime.errors import NotApplicableError, UnstableError
from symasip.solvers.chains import birth_death, validity
from symasip.solvers.chains.focus import on_relevant_part
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem
from symasip.solvers.theorems import Theorem

PRODUCT_FORM = Theorem("Jackson's product form", "Jackson, 1963")

_OUTSIDE = -1  # in the place of a station
_SHOWN = 8  # the stations whose flow a step gives
_PROBED_CONTENTS = tuple(2**power for power in range(41))  # at which the probabilities of a step are checked

Routing = dict[int, sp.Expr]  # the chance of each station, or of the outside, to come next


def _transfer(rule: Rule, variables: tuple[sp.Expr, ...]) -> tuple[int, int]:
    """Return the stations that `rule` takes a customer from and to."""
    changes = {variables.index(variable): value - variable for variable, value in rule.update if value != variable}
    ends = [[station for station, change in changes.items() if change == side] for side in (-1, 1)]
    used = sp.Tuple(rule.guard, rule.rate).atoms(RandomVariable)
    if max(map(len, ends)) > 1 or sum(map(len, ends)) < len(changes) or used - {variables[i] for i in ends[0]}:
        raise NotApplicableError(
            f"{name_of(rule)} does not move one customer at a rate that depends on its station alone"
        )
    return next(iter(ends[0]), _OUTSIDE), next(iter(ends[1]), _OUTSIDE)


def _far_margins(
    problem: Problem, arrivals: sp.Expr, flows: list[sp.Expr], lines: list[birth_death.BirthDeath]
) -> validity.Margins:
    """Return the chance of no move when all stations are very full, and with numbers check the way there."""
    services = [flow / line.tail.limit_ratio for flow, line in zip(flows, lines, strict=True)]
    rest = 1 - arrivals - sp.Add(*services)
    if not problem.model.parameters:
        for height in _PROBED_CONTENTS:
            validity.mover(problem).row((height,) * len(lines))
    if rest.has(sp.zoo, sp.nan) or (rest.is_number and rest < 0):
        raise NotApplicableError("the probabilities of the services grow with the contents, and come to exceed 1")
    return {tidy(rest): False}


def _sorted_rules(rules: Rules) -> tuple[list[sp.Expr], list[list[tuple[Rule, int]]]]:
    """Return for each station the rate of arrivals from outside, and its rules of service, each with its target."""
    arrivals = [sp.S.Zero] * len(rules.variables)
    served: list[list[tuple[Rule, int]]] = [[] for _ in rules.variables]
    for rule in rules.rules:
        if rule.rate == 0 or rule.guard is sp.false:
            continue
        source, target = _transfer(rule, rules.variables)
        if source != _OUTSIDE:
            served[source].append((rule, target))
        elif target != _OUTSIDE:
            arrivals[target] += rule.rate
    return arrivals, served


def _routing(served: list[tuple[Rule, int]], service: sp.Expr) -> Routing:
    """Return where the rules of one station send a customer. Their rates add up to `service`."""
    routing: Routing = {}
    for rule, target in served:
        if rule.guard != served[0][0].guard or (share := tidy(rule.rate / service)).has(RandomVariable):
            raise NotApplicableError("where a customer goes next must not depend on the state")
        routing[target] = routing.get(target, sp.S.Zero) + share
    return routing


def _traffic(arrivals: list[sp.Expr], routing: list[Routing]) -> list[sp.Expr]:
    """Return the flow through each station, which solves the traffic equations. Refuse a network that is not open."""
    inner = [{j: share for j, share in row.items() if j != _OUTSIDE} for row in routing]
    fed = reached(inner, [i for i, rate in enumerate(arrivals) if rate != 0])
    drained = reached(transposed(inner), [i for i, row in enumerate(routing) if _OUTSIDE in row])
    if fed - drained and all(rate.is_number for rate in (*arrivals, *entries(routing))):
        raise UnstableError("the model is unstable, so it has no steady state: some customers can never leave")
    if len(fed & drained) < len(arrivals):
        raise NotApplicableError("customers must reach each station from outside, and leave from it in the end")
    field = Field.of([*arrivals, *entries(inner)])
    system = [{j: -field(p) for j, p in row.items()} | {i: field(sp.S.One)} for i, row in enumerate(transposed(inner))]
    return [to_sympy(flow) for flow in Elimination(system).solve(list(map(field, arrivals)))]


def _in_isolation(content: sp.Expr, flow: sp.Expr, service: sp.Expr, like: Rule) -> Rules:
    """Return one station with Poisson arrivals at the rate `flow`. It serves under the guard of the rule `like`."""
    arrival = Rule("an arrival fires", flow, ((content, content + 1),))
    departure = Rule(like.event, service, ((content, content - 1),), like.guard)
    return Rules((content,), (arrival, departure), (), ((0, None),), (0,))


@on_relevant_part
def plan(problem: Problem, function: sp.Expr) -> Plan:
    rules, function = problem.rules(), of_counts.steady(function)
    variables = rules.variables
    if len(variables) < 2 or set(rules.limits) != {(0, None)}:
        raise NotApplicableError("the state must be two or more variables that each run from 0 to oo")
    validity.mover(problem)  # refuses rules that show a fault near the start
    arrivals, served = _sorted_rules(rules)
    services = [tidy(sp.Add(*(rule.rate for rule, _ in own))) for own in served]
    flows = _traffic(arrivals, [_routing(own, service) for own, service in zip(served, services, strict=True)])
    lines = [
        birth_death.line_of(problem, _in_isolation(content, flow, service, like=own[0][0]))
        for content, flow, service, own in zip(variables, flows, services, served, strict=True)
    ]
    may_grow = rules.discrete and any(rule.rate.has(RandomVariable) for rule in rules.rules)
    far = _far_margins(problem, sp.Add(*arrivals), flows, lines) if may_grow else {}
    work = birth_death.mean_over(lines, function)

    def solve() -> sp.Expr:
        validity.require_valid(problem, far=far)
        flow = sp.Function(problem.fresh("Lambda"))
        problem.step(
            "These rules are an open network. By partial balance its stations are independent in steady state, each "
            "as if it were fed by a Poisson stream at the rate that the traffic equations give:",
            equations=[equal(flow(x), rate) for x, rate in zip(variables[:_SHOWN], flows, strict=False)],
        )
        return work()

    return solve


JACKSON = Method(
    "product-form",
    "customers move singly between stations, each served at a rate that depends on its own content alone",
    plan,
    assumes=(PRODUCT_FORM,),
)
