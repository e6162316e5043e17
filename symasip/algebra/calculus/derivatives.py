"""Derivatives of programs."""

import sympy as sp

from symasip.algebra.program import Program, symbols_in
from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.fractions import generators_of
from symasip.runtime.errors import NotApplicableError


def derivative(program: Program, variable: sp.Symbol) -> Program:
    """Differentiate part by part, with the chain rule."""
    slopes: dict[sp.Symbol, sp.Expr] = {variable: sp.S.One}
    parts = []

    def slope(formula: sp.Expr) -> sp.Expr:
        if formula.is_Atom:
            return slopes.get(formula, sp.S.Zero)
        if formula.is_Add:
            return sp.Add(*map(slope, formula.args))
        if formula.is_Mul:
            changes = ((i, slope(factor)) for i, factor in enumerate(formula.args))
            return sp.Add(*(sp.Mul(*formula.args[:i], d, *formula.args[i + 1 :]) for i, d in changes if d != 0))
        if formula.is_Pow and formula.exp.is_Rational:
            change = slope(formula.base)
            return change if change == 0 else sp.Mul(formula.exp, formula.base ** (formula.exp - 1), change)
        used = [symbol for symbol in symbols_in(formula) if symbol in slopes]
        result = sp.Add(*(_partial(formula, symbol) * slopes[symbol] for symbol in used))
        if any(not isinstance(d.expr, sp.core.function.AppliedUndef) for d in result.atoms(sp.Derivative)):
            raise NotApplicableError(f"cannot differentiate this formula with respect to {variable}")
        return result

    for name, definition in program.parts:
        parts.append((name, definition))
        if (changed := slope(definition)) != 0:
            slopes[name] = sp.Dummy(name.name)
            parts.append((slopes[name], changed))
    return Program.needed(slope(program.result), parts)


class _Product(sp.Product):
    """A product with a logarithmic derivative. SymPy's own has three ranges, and an index with no name."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self * sp.Sum(tidy(self.function.diff(symbol) / self.function), *self.limits)


def _recast(formula: sp.Expr, old: type, new: type) -> sp.Expr:
    return formula.replace(lambda part: type(part) is old, lambda part: new(*part.args))


def _partial(formula: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Differentiate, also where SymPy does not: under a product, and at moving roots."""
    formula, result = _recast(formula, sp.Product, _Product), sp.S.Zero
    hidden = {big: sp.Dummy() for big in generators_of([formula]) if isinstance(big, sp.RootSum)}
    for big, stand_in in hidden.items():
        if big.has(symbol):
            (root,), body, polynomial = big.fun.variables, big.fun.expr, big.poly.as_expr()
            moved = body.diff(symbol) - body.diff(root) * polynomial.diff(symbol) / polynomial.diff(root)
            result += formula.xreplace(hidden).diff(stand_in) * sp.RootSum._new(big.poly, sp.Lambda(root, moved), False)
    result += formula.xreplace(hidden).diff(symbol)
    return _recast(result.xreplace({stand_in: big for big, stand_in in hidden.items()}), _Product, sp.Product)
