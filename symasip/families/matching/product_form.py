"""Skill-based service in the order of arrival: a product form, summed over the sets of types and of idle servers.

Hypotheses: each set of types arrives more slowly than the servers that can serve any of them work. The function is of
the numbers waiting and of the number of idle servers, in steady state.

Equation: a list of waiting customers has the weight of the product, over its places, of the arrival rate there over the
rate of all servers that can serve someone up to there. The list of idle servers is weighted alike, with the roles
exchanged. The tests check these weights against the balance equations of the lists.

Source: Adan and Weiss (2014) for `fcfs-alis`; Adan, Kleiner, Righter and Weiss (2018) for `matching`.

>>> from symasip import Matching, derive
>>> servers = {"m_1": {"rate": 2, "serves": ["a", "b"]}, "m_2": {"rate": 2, "serves": ["a"]}}
>>> derive(Matching({"a": 1, "b": 1}, servers, "matching"), "E(N_b)", method="product-form").expr
7/6
"""

import functools
import itertools
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.matrices.arithmetics import Arithmetic, calculate
from symasip.algebra.rational.fractions import ONE, ZERO, Scalar, total
from symasip.dynamics.networks.structure import members
from symasip.families.matching.model import Matching
from symasip.language.printing import plain
from symasip.language.prose import Written
from symasip.language.queries import RandomVariable
from symasip.solvers.chains import validity
from symasip.solvers.integrands import of_counts
from symasip.solvers.method import Method
from symasip.solvers.problem import Plan, Problem
from symasip.solvers.theorems import Theorem

PRODUCT_FORMS = {
    "fcfs-alis": Theorem("the product form of skill-based service under FCFS-ALIS", "Adan and Weiss, 2014"),
    "matching": Theorem("the product form of the FCFS matching queue", "Adan, Kleiner, Righter and Weiss, 2018"),
}
_CUSTOMERS = Written(
    "prod(lambda(c_l)/mu(servers of c_1, ..., c_l), l)", r"\prod_l \lambda_{c_l} / \mu_{S(c_1, \dots, c_l)}"
)
_SERVERS = Written(
    "prod(mu(m_k)/lambda(types of m_1, ..., m_k), k)", r"\prod_k \mu_{m_k} / \lambda_{C(m_1, \dots, m_k)}"
)


@dataclass(frozen=True)
class _System:
    """Some types of customers, and all the servers that serve any of them."""

    types: list[str]
    waiting: list[RandomVariable]
    arrivals: list[sp.Expr]
    speeds: list[sp.Expr]
    skills: list[frozenset[int]]


def _bearing_on(model: Matching, function: sp.Expr) -> _System:
    """Return the types that `function` counts, and those that share servers with them, directly or through others."""
    kept = {c for c, count in enumerate(model.waiting) if function.has(count, RandomVariable("K"))}
    for _ in model.types:
        kept = kept.union(*(skills for skills in model.skills if kept.intersection(skills)))
    types = sorted(kept) or list(range(len(model.types)))
    servers = [m for m, skills in enumerate(model.skills) if set(skills) <= set(types)]
    return _System(
        [model.types[c] for c in types],
        [model.waiting[c] for c in types],
        [model.arrivals[c] for c in types],
        [model.speeds[m] for m in servers],
        [frozenset(map(types.index, model.skills[m])) for m in servers],
    )


class _Sums:
    """Sets are bit masks."""

    def __init__(self, model: _System, arithmetic: Arithmetic) -> None:
        self.arithmetic, self.model = arithmetic, model
        self.rates, self.speeds = (list(map(arithmetic.of, rates)) for rates in (model.arrivals, model.speeds))
        self.waiting, self.idle = functools.cache(self._waiting), functools.cache(self._idle)
        self.idle_among = functools.cache(self._idle_among)

    def _waiting(self, types: int, point: of_counts.Point, orders: of_counts.Orders) -> Scalar:
        """Return a Taylor coefficient of the weight of all lists that hold just these types."""
        if any(order and not types >> c & 1 for c, order in enumerate(orders)):
            return ZERO
        if not types:
            return ONE
        gains, loss = [], total([self.speeds[m] for m in members(servers_of(self.model, types))])
        for c in members(types):  # the last customer is of type c, and is the first of that type or not
            z, lower = self.arithmetic.of(point[c]), (*orders[:c], orders[c] - 1, *orders[c + 1 :])
            earlier = [self.waiting(kept, point, lower) for kept in (types, types ^ 1 << c)] if orders[c] else []
            gains.append(self.rates[c] * total([z * self.waiting(types ^ 1 << c, point, orders), *earlier]))
            loss = loss - self.rates[c] * z
        return total(gains) / loss

    def _idle(self, servers: int) -> Scalar:
        """Return the weight of all orders of these idle servers."""
        if not servers:
            return ONE
        types = frozenset().union(*(self.model.skills[m] for m in members(servers)))
        gain = total([self.speeds[m] * self.idle(servers ^ 1 << m) for m in members(servers)])
        return gain / total([self.rates[c] for c in sorted(types)])

    def _idle_among(self, free: int, count: int) -> Scalar:
        return total([self.idle(sum(1 << m for m in some)) for some in itertools.combinations(members(free), count)])

    def coefficient(self, idle: int, point: of_counts.Point, orders: of_counts.Orders) -> Scalar:
        """Return a Taylor coefficient of the weight of all states with so many idle servers."""
        everyone = (1 << len(self.speeds)) - 1
        groups: dict[int, list[Scalar]] = {}
        for types in range(1 << len(self.rates)):  # no idle server can serve a waiting customer
            if (free := everyone & ~servers_of(self.model, types)).bit_count() >= idle:
                groups.setdefault(free, []).append(self.waiting(types, point, orders))
        return total([total(weights) * self.idle_among(free, idle) for free, weights in groups.items()])


def servers_of(model: _System, types: int) -> int:
    return sum(1 << m for m, skills in enumerate(model.skills) if any(types >> c & 1 for c in skills))


def require_stable(problem: Problem, model: _System) -> None:
    """Each set of types must bring less than the servers that can serve any of them can do."""
    widest = {servers_of(model, types): types for types in sorted(range(1, 1 << len(model.types)), key=int.bit_count)}
    for servers, types in widest.items():
        work = sp.Add(*(model.arrivals[c] for c in members(types)))
        speed = sp.Add(*(model.speeds[m] for m in members(servers)))
        names = ", ".join(model.types[c] for c in members(types))
        reason = (
            f"customers of type {names} arrive at rate {plain(work)}, and their servers have the rate {plain(speed)}"
        )
        validity.require_stable(problem, validity.inequality(speed - work), reason)


def _explain(problem: Problem, discipline: str) -> None:
    problem.cite(PRODUCT_FORMS[discipline])
    waiting = "List the waiting customers in the order of their arrival. By partial balance, a list has the weight {}."
    if discipline == "fcfs-alis":
        idle = (
            "The idle servers, listed from the longest idle on, add the factor {}, if none of them can serve a "
            "waiting customer."
        )
        problem.step(f"{waiting} {idle}", _CUSTOMERS, _SERVERS)
    else:
        problem.step(waiting, _CUSTOMERS)
    problem.step(
        "The weights of all lists with a given set of types follow from those of the smaller sets, by the type "
        "of the last customer. Their sum is the normalisation."
    )


def plan(problem: Problem, function: sp.Expr) -> Plan:
    whole = problem.model_as(Matching)
    function = whole.in_state(function)
    model = _bearing_on(whole, function)
    counts = range(len(model.speeds) + 1 if whole.discipline == "fcfs-alis" else 1)  # of the idle servers
    weights = [
        of_counts.in_taylor(function.xreplace({RandomVariable("K"): sp.Integer(k)}), model.waiting) for k in counts
    ]

    def work(arithmetic: Arithmetic) -> sp.Expr:
        sums, flat = _Sums(model, arithmetic), ((sp.S.One,) * len(model.types), (0,) * len(model.types))
        mass = total([sums.coefficient(k, *flat) for k in counts])
        groups: dict[sp.Expr, list[Scalar]] = {}  # each is divided by the mass once, after it is summed
        for k, terms in enumerate(weights):
            for key, weight in terms.items():
                number, rest = weight.as_coeff_Mul(rational=True)
                groups.setdefault(rest, []).append(arithmetic.of(number) * sums.coefficient(k, *key))
        return sp.Add(*(rest * arithmetic.formula(total(terms) / mass) for rest, terms in groups.items()))

    def solve() -> sp.Expr:
        require_stable(problem, model)
        _explain(problem, whole.discipline)
        points = (z for terms in weights for point, _ in terms for z in point)
        return calculate([*model.arrivals, *model.speeds, *points], problem.parts, problem.digits, work)

    return solve


MATCHING_PRODUCT = Method(
    "product-form",
    "partial balance gives a product over the places of the waiting customers and of the idle servers",
    plan,
)
