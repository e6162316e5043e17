"""A query as a function of conditional means."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import sympy as sp

from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.queries import Indicator, RandomVariable, loose_variables
from symasip.runtime.errors import InputError, NotApplicableError
from symasip.simulation.experiments import Variable
from symasip.simulation.formulas import Tree, tree_of

_CALCULUS = {queries.Derivative: "diff", queries.Limit: "limit", queries.Integral: "integrate"}


@dataclass(frozen=True)
class Mean:
    """The mean of `function` over the samples in which `given` holds.

    Both read `Variable`s, and under the keys 0, 1, ... the values of `inner`: the queries nested in them,
    as functions of earlier means.
    """

    function: Tree
    given: Tree
    variables: frozenset[Variable]
    inner: tuple[Tree, ...]
    depth: int  # of the nesting: a mean needs those of smaller depth first
    text: str
    given_text: str


@dataclass(frozen=True)
class Statistic:
    """A query: `formula` reads each of `means` under its position."""

    formula: Tree
    means: tuple[Mean, ...]


def statistic_of(query: sp.Expr, state: tuple[sp.Expr, ...], define: Callable[[sp.Expr], sp.Expr]) -> Statistic:
    """Reduce `query` to means. `define` gives a family's named number, or after(...), as a query of moments."""
    if isinstance(query, sp.MatrixBase):
        raise NotApplicableError("a simulation estimates one number: ask for the entries of the matrix one by one")
    reduction = _Reduction(state, define)
    formula = reduction.reduced(query)
    return Statistic(tree_of(formula, reduction.positions), tuple(reduction.means))


class _Reduction:
    def __init__(self, state: tuple[sp.Expr, ...], define: Callable[[sp.Expr], sp.Expr]) -> None:
        self.state, self.define = state, define
        self.means: list[Mean] = []
        self.positions: dict[sp.Basic, int] = {}
        self._symbols: dict[tuple[sp.Basic, sp.Basic], sp.Symbol] = {}

    def reduced(self, expr: sp.Basic) -> sp.Basic:
        """Return `expr` with a symbol for each mean."""
        return expr.xreplace({query: self._query(query) for query in _outermost(expr)})

    def _query(self, query: sp.Expr) -> sp.Expr:
        if isinstance(query, queries.Calculus):
            raise NotApplicableError(
                f"{_CALCULUS[type(query)]}(...) cannot be simulated: it is no function of finitely many "
                "expectations. Use derive, or simulate the query inside it at some points."
            )
        if query.free_symbols:
            raise NotApplicableError(f"{plain(query)} is in a sum or product whose limits are not numbers")
        if isinstance(query, queries.Transform):
            powers = (sp.Pow(z, x, evaluate=False) for z, x in zip(query.bases, self.state, strict=True) if z != 1)
            return self._mean(sp.Mul(*powers, evaluate=False), sp.true)
        if not isinstance(query, queries.Moment):
            return self.reduced(self.define(query))
        given = query.given
        if isinstance(query, queries.Probability):
            return self._mean(Indicator(query.operands[0]), given)
        if isinstance(query, queries.Expectation):
            shift, rest = _split(query.operands[0], sp.Add)
            return self.reduced(shift) + self._mean(rest, given)
        f, g = (_split(query.operands[i], sp.Add)[1] for i in (0, -1))  # a shift would only cancel digits
        covariance = self._covariance(f, g, given)
        if isinstance(query, queries.Correlation):
            return covariance / sp.sqrt(self._covariance(f, f, given) * self._covariance(g, g, given))
        return covariance

    def _covariance(self, f: sp.Expr, g: sp.Expr, given: sp.Basic) -> sp.Expr:
        return self._mean(f * g, given) - self._mean(f, given) * self._mean(g, given)

    def _mean(self, function: sp.Expr, given: sp.Basic) -> sp.Expr:
        if given is sp.false:
            raise InputError("the condition is impossible: its probability is zero")
        scale, function = _split(function, sp.Mul)
        if function == 1 and not loose_variables(given):
            return self.reduced(scale)
        if (function, given) not in self._symbols:
            mean = self._described(function, given)
            self._symbols[function, given] = symbol = sp.Symbol(f"mean {len(self.means)}", real=True)
            self.positions[symbol] = len(self.means)
            self.means.append(mean)
        return self.reduced(scale) * self._symbols[function, given]

    def _described(self, function: sp.Expr, given: sp.Basic) -> Mean:
        both = sp.Tuple(function, given)
        nested = _outermost(both)
        inner = [self.reduced(query) for query in nested]
        depths = (self.means[self.positions[s]].depth + 1 for formula in inner for s in formula.free_symbols)
        variables = {variable: Variable.of(variable) for variable in loose_variables(both)}
        inputs: dict[sp.Basic, Hashable] = {**variables, **{query: i for i, query in enumerate(nested)}}
        return Mean(
            tree_of(function, inputs),
            tree_of(given, inputs),
            frozenset(variables.values()),
            tuple(tree_of(formula, self.positions) for formula in inner),
            max(depths, default=0),
            plain(function.args[0] if isinstance(function, Indicator) else function),
            plain(given),
        )


def _outermost(expr: sp.Basic) -> list[sp.Expr]:
    """Return the queries in `expr` that no other query holds, in a fixed order."""
    if isinstance(expr, queries.Query):
        return [expr]
    return list(dict.fromkeys(query for argument in expr.args for query in _outermost(argument)))


def _is_random(expr: sp.Basic) -> bool:
    if isinstance(expr, queries.Query | RandomVariable):
        return isinstance(expr, RandomVariable)
    return any(map(_is_random, expr.args))


def _split(expr: sp.Expr, operation: type[sp.Add] | type[sp.Mul]) -> tuple[sp.Expr, sp.Expr]:
    """Return the terms or factors of `expr` that are not random, and the others."""
    parts = operation.make_args(expr)
    if not (fixed := [part for part in parts if not _is_random(part)]):
        return operation(), expr
    return operation(*fixed), operation(*filter(_is_random, parts))
