"""Open networks of Jackson's kind: the law is a product of birth-and-death laws, one for each station."""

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

_OUTSIDE = -1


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
        for height in (2**power for power in range(41)):
            validity.mover(problem).row((height,) * len(lines))
    if rest.has(sp.zoo, sp.nan) or (rest.is_number and rest < 0):
        raise NotApplicableError("the probabilities of the services grow with the contents, and come to exceed 1")
    return {tidy(rest): False}


@on_relevant_part
def plan(problem: Problem, function: sp.Expr) -> Plan:
    rules, function = problem.rules(), of_counts.steady(function)
    variables = rules.variables
    if len(variables) < 2 or set(rules.limits) != {(0, None)}:
        raise NotApplicableError("the state must be two or more variables that each run from 0 to oo")
    validity.mover(problem)
    arrivals = [sp.S.Zero] * len(variables)
    served: list[list[tuple[Rule, int]]] = [[] for _ in variables]
    for rule in (rule for rule in rules.rules if rule.rate != 0 and rule.guard is not sp.false):
        source, target = _transfer(rule, variables)
        if source != _OUTSIDE:
            served[source].append((rule, target))
        elif target != _OUTSIDE:
            arrivals[target] += rule.rate
    routing: list[dict[int, sp.Expr]] = [{} for _ in variables]
    services = []
    for station, own in enumerate(served):
        services.append(service := tidy(sp.Add(*(rule.rate for rule, _ in own))))
        for rule, target in own:
            if rule.guard != own[0][0].guard or (share := tidy(rule.rate / service)).has(RandomVariable):
                raise NotApplicableError("where a customer goes next must not depend on the state")
            routing[station][target] = routing[station].get(target, sp.S.Zero) + share
    inner = [{j: share for j, share in row.items() if j != _OUTSIDE} for row in routing]
    fed = reached(inner, [i for i, rate in enumerate(arrivals) if rate != 0])
    drained = reached(transposed(inner), [i for i, row in enumerate(routing) if _OUTSIDE in row])
    if fed - drained and all(rate.is_number for rate in (*arrivals, *entries(routing))):
        raise UnstableError("the model is unstable, so it has no steady state: some customers can never leave")
    if len(fed & drained) < len(variables):
        raise NotApplicableError("customers must reach each station from outside, and leave from it in the end")
    field = Field.of([*arrivals, *entries(inner)])
    system = [{j: -field(p) for j, p in row.items()} | {i: field(sp.S.One)} for i, row in enumerate(transposed(inner))]
    flows = [to_sympy(flow) for flow in Elimination(system).solve(list(map(field, arrivals)))]
    lines = []
    for x, flow, service, own in zip(variables, flows, services, served, strict=True):
        alone = (
            Rule("an arrival fires", flow, ((x, x + 1),)),
            Rule(own[0][0].event, service, ((x, x - 1),), own[0][0].guard),
        )
        lines.append(birth_death.line_of(problem, Rules((x,), alone, (), ((0, None),), (0,))))
    may_grow = rules.discrete and any(rule.rate.has(RandomVariable) for rule in rules.rules)
    far = _far_margins(problem, sp.Add(*arrivals), flows, lines) if may_grow else {}
    work = birth_death.mean_over(lines, function)

    def solve() -> sp.Expr:
        validity.require_valid(problem, far=far)
        flow = sp.Function(problem.fresh("Lambda"))
        problem.step(
            "These rules are an open network. By partial balance its stations are independent in steady state, each "
            "as if it were fed by a Poisson stream at the rate that the traffic equations give:",
            equations=[equal(flow(x), rate) for x, rate in zip(variables[:8], flows, strict=False)],
        )
        return work()

    return solve


JACKSON = Method(
    "product-form",
    "customers move singly between stations, each served at a rate that depends on its own content alone",
    plan,
)
