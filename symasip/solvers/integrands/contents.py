"""A function of the contents, written in the totals of the fewest disjoint blocks of sites."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.signs import in_unit_interval, is_nonnegative, is_positive
from symasip.dynamics.networks.closure import Factor
from symasip.dynamics.networks.structure import members, span
from symasip.dynamics.thresholds import written_out
from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.queries import STEADY, Indicator, RandomVariable
from symasip.runtime.errors import NotApplicableError, UndefinedError
from symasip.solvers.problem import Problem

_WRITTEN_SITES = 10  # up to so many, a step writes a mean as the joint PGF with all its arguments


@dataclass(frozen=True)
class Epoch:
    """When the state is seen: in steady state, at a time, or after a number of events."""

    time: sp.Expr = STEADY
    in_steps: bool = False

    def content(self, mask: int) -> sp.Expr:
        """Return the total of the sites in `mask`, by its shortest name."""
        sites = [site + 1 for site in members(mask)]
        if (
            not self.in_steps
            and len(sites) > 1
            and mask == span(sites[0], sites[-1])
            and (sites[0] == 1 or len(sites) > 3)
        ):
            before = RandomVariable("L", sites[0] - 1, self.time) if sites[0] > 1 else 0
            return RandomVariable("L", sites[-1], self.time) - before
        return sp.Add(*(RandomVariable("Y" if self.in_steps else "X", site, self.time) for site in sites))

    def mean(self, factors: Sequence[Factor], size: int) -> sp.Expr:
        """Return the query for the mean of a product of binomial(S, a) * z^(S - a)."""
        if not factors:
            return sp.S.One
        if self.time is STEADY and size <= _WRITTEN_SITES and all(not order and z != 0 for _, z, order in factors):
            arguments = {site: z for mask, z, _ in factors for site in members(mask)}
            return queries.JointPGF(*(arguments.get(site, sp.S.One) for site in range(size)))
        events, product = [], sp.S.One
        for mask, z, order in factors:
            total = self.content(mask)
            if z == 0:
                events.append(sp.Eq(total, order))
            else:
                product *= sp.binomial(total, order) * z ** (total - order)
        return queries.expectation(product * Indicator(sp.And(*events)))


@dataclass(frozen=True)
class Blocks:
    """`function` of the symbols in `masks`, each of which is the total of some sites."""

    function: sp.Expr
    masks: dict[sp.Symbol, int]


def in_blocks(problem: Problem, function: sp.Expr) -> tuple[Epoch, list[Blocks]]:
    """Return the epoch of `function`, and its terms in blocks. Refuse a function of anything but contents."""
    variables = function.atoms(RandomVariable)
    for variable in sorted(variables, key=plain):
        if not problem.model.observables[variable.name].counts:
            raise NotApplicableError(f"{plain(variable)} is a duration, and not a content")
        if not _is_of_sites(problem, variable):
            raise NotApplicableError(f"{plain(variable)} is not the content of a site")
        if variable.args[1].free_symbols:
            raise NotApplicableError(f"the site of {plain(variable)} is not a number")
    size = problem.network(phases=True).size
    epochs = {Epoch(v.time, v.name == "Y" and v.time is not STEADY) for v in variables}
    if len(epochs) > 1:
        raise NotApplicableError("the contents are taken at different times")
    if function.has(sp.Sum, sp.Product) and any(big.has(RandomVariable) for big in function.atoms(sp.Sum, sp.Product)):
        raise NotApplicableError("a sum or product of random variables has no given length")
    terms = sp.Add.make_args(by_first_site(function, size) if function.has(RandomVariable("I")) else function)
    groups: dict[frozenset[RandomVariable], sp.Expr] = {}
    for term in terms:
        key = frozenset(term.atoms(RandomVariable))
        groups[key] = groups.get(key, 0) + term
    return epochs.pop(), [_in_blocks(term, size) for term in groups.values()]


def _is_of_sites(problem: Problem, variable: RandomVariable) -> bool:
    """Tell whether the sites' contents give `variable`. A chain may call a variable X or L, but it has no sites."""
    observable = problem.model.observables[variable.name]
    return observable.is_site or (variable.name in ("X", "Y", "L") and observable.index != "none")


def by_first_site(function: sp.Expr, size: int) -> sp.Expr:
    """Remove I, by splitting on the first occupied site."""
    first = RandomVariable("I")
    terms = []
    for site in range(1, size + 1):
        value = function.xreplace({first: sp.Integer(site)})
        none_before = Indicator(sp.Eq(RandomVariable("L", site - 1), 0)) if site > 1 else 1
        load = RandomVariable("L", site)
        if value.has(RandomVariable):  # as 1/X_1, it need have no value where the site is empty
            terms.append(value * none_before * Indicator(load > 0))
        else:
            terms += [value * none_before, -value * Indicator(sp.Eq(load, 0))]
    zeros = dict.fromkeys(function.atoms(RandomVariable) - {first}, sp.S.Zero)
    events = {event: event.xreplace(zeros | {first: sp.oo}) for event in function.atoms(Indicator)}
    empty = function.xreplace(events).xreplace(zeros)
    return sp.Add(*terms, at_infinity(empty, first) * Indicator(sp.Eq(RandomVariable("L", size), 0)))


def by_variable(function: sp.Expr) -> tuple[sp.Expr, dict[RandomVariable, sp.Expr]]:
    """Split `function` into a constant and a part for each random variable, or refuse if it joins two."""
    groups: dict[RandomVariable, sp.Expr] = {}
    constant = sp.S.Zero
    for term in sp.Add.make_args(function):
        variables = sorted(term.atoms(RandomVariable), key=plain)
        if len(variables) > 1:
            raise NotApplicableError(f"it does not give {plain(variables[0])} and {plain(variables[1])} jointly")
        if variables:
            groups[variables[0]] = groups.get(variables[0], 0) + term
        else:
            constant += written_out(term)
    return constant, groups


def at_infinity(function: sp.Expr, first: RandomVariable) -> sp.Expr:
    """Return the value of a function of I in the empty system. A PGF's z^I counts as 0 there, also at 1."""
    events = {i: i.xreplace({first: sp.oo}) for i in function.atoms(Indicator)}
    function = function.xreplace(events)
    powers = [p for p in function.atoms(sp.Pow, sp.exp) if p.exp.has(first) and p.free_symbols]
    value = function.xreplace({p: _far_power(p, first) for p in powers}).xreplace({first: sp.oo})
    if value.has(sp.nan, sp.AccumBounds):
        raise UndefinedError("I is infinite in the empty system, where this function has no value. Try E(I | L > 0)")
    if value.has(sp.oo, -sp.oo, sp.zoo):
        raise UndefinedError("I is infinite in the empty system, so this moment is infinite. Try E(I | L > 0)")
    return value


def _far_power(power: sp.Expr, first: RandomVariable) -> sp.Expr:
    """Return 0 for a power with symbols that dies out as I grows, or refuse."""
    base, exponent = power.as_base_exp()
    slope = sp.expand_mul(exponent.xreplace({first: first + 1}) - exponent)
    if not (base.has(first) or slope.has(first)):
        if is_positive(slope) and (in_unit_interval(base) or is_positive(1 - base**2)):
            return sp.S.Zero
        if is_positive(base - 1) and is_nonnegative(-slope):  # as exp(-s*I)
            return sp.S.Zero
        if is_positive(base - 1) and is_positive(slope):
            return sp.oo
    raise NotApplicableError(f"I is infinite in the empty system, and it is not known what {plain(power)} is there")


def _in_blocks(function: sp.Expr, size: int) -> Blocks:
    masks = {}
    for variable in sorted(function.atoms(RandomVariable), key=plain):
        last = size if variable.index is None else int(variable.index)
        masks[variable] = span(1 if variable.name == "L" else last, last)
    cells: list[int] = []
    for mask in masks.values():
        pieces = [part for cell in cells for part in (cell & mask, cell & ~mask)]
        cells = [part for part in [*pieces, mask & ~sum(cells)] if part]
    symbols = {sp.Dummy("S", real=True): cell for cell in sorted(cells)}
    totals = {v: sp.Add(*(s for s, cell in symbols.items() if cell & mask)) for v, mask in masks.items()}
    return _joined(function.xreplace(totals), symbols)


def _joined(function: sp.Expr, symbols: dict[sp.Symbol, int]) -> Blocks:
    """Join the blocks that occur only in the same sums, with the same weights, and drop those that do not occur."""
    uses: dict[sp.Symbol, set[object]] = {symbol: set() for symbol in symbols}
    stack = [function]
    while stack:
        part = stack.pop()
        if part in uses:
            uses[part].add(part)
        for arg in part.args:
            weight, rest = arg.as_independent(*uses, as_Add=False) if part.is_Add else (1, None)
            if rest in uses:
                uses[rest].add((part, weight))
            else:
                stack.append(arg)
    kept: dict[frozenset[object], sp.Symbol] = {}
    for symbol, places in uses.items():
        if (first := kept.setdefault(frozenset(places), symbol)) != symbol or not places:
            mask = symbols.pop(symbol)
            function = function.xreplace({symbol: sp.S.Zero})
            if places:
                symbols[first] |= mask
    return Blocks(function, symbols)
