"""Formulas as plain text, in the order that authors use. What is printed reads back as itself."""

from collections.abc import Sequence

import sympy as sp
from flint import fmpz
from sympy.printing.precedence import PRECEDENCE, precedence
from sympy.printing.str import StrPrinter

from symasip.algebra.special import functions
from symasip.language import order, queries


def plain(expr: sp.Basic) -> str:
    """Return `expr` as a user would type it.

    >>> rate, mu, z = sp.symbols("lambda mu z")
    >>> plain(mu**2 / (mu + rate * (1 - z)))
    'mu^2/(lambda*(1 - z) + mu)'
    """
    return str(_Typed().doprint(expr))


def sympy_syntax(expr: sp.Basic) -> str:
    """Return `expr` in the syntax of SymPy's `str`."""
    return str(_Ordered().doprint(expr))


def derivative_marks(orders: Sequence[int], bracket: str) -> str:
    """Return the primes of a function of one argument, or else its orders in a `bracket` such as "^(%s)"."""
    if len(orders) == 1:
        return "'" * orders[0]
    return bracket % ", ".join(map(str, orders)) if any(orders) else ""


class _Ordered(StrPrinter):
    power = "**"

    def _print(self, expr: sp.Basic, **options: object) -> str:
        if type(expr) is sp.Symbol:  # by far the most frequent case
            return str(expr.name)
        if isinstance(expr, sp.Indexed):
            return self._print_Indexed(expr)
        return str(super()._print(expr, **options))

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        return f"{expr.base}[{self._print(expr.indices[0])}]"

    def _print_Integer(self, expr: sp.Integer) -> str:
        return str(fmpz(expr.p))  # Python's own conversion refuses long numbers

    def _print_Rational(self, expr: sp.Rational) -> str:
        return f"{fmpz(expr.p)}/{fmpz(expr.q)}"

    def _print_Add(self, expr: sp.Add, **options: object) -> str:
        first, *others = (self._print(term) for term in order.terms(expr))
        return first + "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in others)

    def _factor(self, expr: sp.Expr) -> str:
        return f"({self._print(expr)})" if expr.is_Add or expr.is_Mul else self._print(expr)

    def _print_Mul(self, expr: sp.Expr) -> str:
        negative, above, below = order.fraction(expr)
        sign = "-" if negative else ""
        text = sign + ("*".join(map(self._factor, above)) or "1")
        if not below:
            return text
        under = "*".join(map(self._factor, below))
        return f"{text}/{under}" if len(below) == 1 else f"{text}/({under})"

    def _tight(self, expr: sp.Expr) -> str:
        loose = precedence(expr) <= PRECEDENCE["Pow"] and not isinstance(expr, sp.Indexed)
        return f"({self._print(expr)})" if loose else self._print(expr)

    def _print_Pow(self, expr: sp.Pow, **options: object) -> str:
        if order.is_below(expr):
            return self._print_Mul(expr)
        if expr.exp is sp.S.Half:
            return f"sqrt({self._print(expr.base)})"
        return f"{self._tight(expr.base)}{self.power}{self._tight(expr.exp)}"

    def _print_MatrixBase(self, expr: sp.MatrixBase) -> str:
        rows = ", ".join(f"[{self.stringify(row, ', ')}]" for row in expr.tolist())
        return f"Matrix([{rows}])"

    def _print_Dummy(self, expr: sp.Dummy) -> str:
        return str(expr.name)

    def _print_Derivative(self, expr: sp.Expr) -> str:
        if not isinstance(expr, queries.Derivative):
            return str(super()._print_Derivative(expr))
        body, variable, times, point = map(self._print, expr.args)
        text = f"Derivative({body}, {variable if times == '1' else f'({variable}, {times})'})"
        return text if point == variable else f"Limit({text}, {variable}, {point})"

    def _print_Root(self, expr: functions.Root) -> str:
        return f"psi({self._print(expr.args[2])})"

    def _print_Quadrature(self, expr: functions.Quadrature) -> str:
        return f"Integral({self._print(expr.body)}, ({self.stringify(expr.args[1:], ', ')}))"

    def _print_Inversion(self, expr: functions.Inversion) -> str:
        transform, point = self.stringify(expr.args[:2], ", "), self._print(expr.args[2])
        if not expr.is_from_left:
            return f"InverseLaplaceTransform({transform}, {point}, None)"
        x = self._print(functions.bound_variable("x", [expr.body, expr.variable, expr.args[2]]))
        return f"Limit(InverseLaplaceTransform({transform}, {x}, None), {x}, {point}, dir='-')"

    def _print_PoissonSum(self, expr: sp.Expr) -> str:
        return str(self._print(expr.written_out()))

    def _print_Hyper(self, expr: functions.Hyper) -> str:
        upper, lower = (f"[{self.stringify(side, ', ')}]" for side in expr.args[:2])
        return f"hyper({upper}, {lower}, {self._print(expr.args[2])})"

    def _print_hyp2f1(self, expr: sp.Expr) -> str:
        return "hyper(({}, {}), ({},), {})".format(*map(self._print, expr.args))

    def _print_Exponent(self, expr: functions.Exponent) -> str:
        _, orders, point = expr.args
        if not any(orders):
            return f"{expr.name}({self.stringify(point, ', ')})"
        moved = {k: f"xi_{k}" for k, order in enumerate(orders) if order}
        inside = ", ".join(moved.get(k) or self._print(x) for k, x in enumerate(point))
        steps = ", ".join(f"({name}, {orders[k]})" for k, name in moved.items())
        names, at = ", ".join(moved.values()), self.stringify([point[k] for k in moved], ", ")
        return f"Subs(Derivative({expr.name}({inside}), {steps}), ({names},), ({at},))"

    def _print_RootSum(self, expr: sp.RootSum) -> str:
        return f"RootSum({self._print(expr.poly.as_expr())}, {self._print(expr.fun)})"


class _Typed(_Ordered):
    power = "^"

    def _call(self, name: str, *args: sp.Basic) -> str:
        return f"{name}({', '.join(map(self._print, args))})"

    def _subscripted(self, name: str, index: sp.Expr) -> str:
        return f"{name}_{self._print(index)}" if index.is_Atom else f"{name}_({self._print(index)})"

    def _print_ImaginaryUnit(self, expr: sp.Expr) -> str:
        return "sqrt(-1)"

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        return self._subscripted(str(expr.base), expr.indices[0])

    def _print_RandomVariable(self, expr: queries.RandomVariable) -> str:
        name = expr.name if expr.index is None else self._subscripted(expr.name, expr.index)
        return name if expr.time is queries.STEADY else self._call(name, expr.time)

    def _print_Relational(self, expr: sp.Rel) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op.replace('==', '=')} {self._print(expr.rhs)}"

    def _events(self, expr: sp.Basic, word: str) -> str:
        parts = (f"({self._print(a)})" if isinstance(a, sp.Or) else self._print(a) for a in expr.args)
        return word.join(sorted(parts))

    def _print_And(self, expr: sp.And) -> str:
        return self._events(expr, " and ")

    def _print_Or(self, expr: sp.Or) -> str:
        return self._events(expr, " or ")

    def _print_Not(self, expr: sp.Not) -> str:
        return f"not ({self._print(expr.args[0])})"

    def _print_Moment(self, expr: queries.Moment) -> str:
        given = "" if expr.given is sp.true else f" | {self._print(expr.given)}"
        return f"{self._call(expr.symbol, *expr.operands)[:-1]}{given})"

    def _print_Transform(self, expr: queries.Transform) -> str:
        return self._call(expr.symbol, *expr.args)

    def _print_Indicator(self, expr: queries.Indicator) -> str:
        return self._call("Indicator", *expr.args)

    def _print_Quantity(self, expr: queries.Quantity) -> str:
        name, *position = expr.args
        return f"{name}[{self.stringify([k + 1 for k in position], ', ')}]" if position else str(name)

    def _print_MatrixBase(self, expr: sp.MatrixBase) -> str:
        return queries.matrix_name(expr) or super()._print_MatrixBase(expr)

    def _print_Quadrature(self, expr: functions.Quadrature) -> str:
        return self._call("integrate", *expr.args)

    def _print_Inversion(self, expr: functions.Inversion) -> str:
        return self._call("inverse_laplace_from_left" if expr.is_from_left else "inverse_laplace", *expr.args[:3])

    def _print_hyp2f1(self, expr: sp.Expr) -> str:
        return self._call("hyp2f1", *expr.args)

    def _print_Exponent(self, expr: functions.Exponent) -> str:
        _, orders, point = expr.args
        return self._call(expr.name + derivative_marks(orders, "^(%s)"), *point)

    def _print_Applied(self, expr: queries.Applied) -> str:
        return self._call(str(expr.args[0]), *expr.args[1:])

    def _print_AtEpoch(self, expr: queries.AtEpoch) -> str:
        return self._call(str(expr.args[0]), expr.args[1])

    def _print_Derivative(self, expr: sp.Expr) -> str:
        if not isinstance(expr, queries.Derivative):
            text = self._print(expr.expr)
            for variable, times in expr.variable_count:
                how_often = "" if times == 1 else f", {times}"
                text = f"diff({text}, {self._print(variable)}{how_often})"
            return text
        body, variable, times, point = expr.args
        if isinstance(body, queries.Applied) and body.args[1:] == (variable,):
            return self._call(str(body.args[0]) + "'" * times, point)
        text = self._call("diff", body, variable) if times == 1 else self._call("diff", body, variable, times)
        return text if point == variable else f"limit({text}, {self._print(variable)}, {self._print(point)})"

    def _print_SeriesSum(self, expr: queries.SeriesSum) -> str:
        return self._call("series", *expr.args[: 3 if str(expr.args[3]) == "partial" else 4])

    def _print_Limit(self, expr: queries.Limit) -> str:
        return self._call("limit", *expr.args[:3])

    def _print_Integral(self, expr: sp.Expr) -> str:
        return (
            self._call("integrate", *expr.args) if isinstance(expr, queries.Integral) else self._over("integrate", expr)
        )

    def _over(self, name: str, expr: sp.Expr) -> str:
        text = self._print(expr.function)
        for limits in expr.limits:
            text = f"{name}({text}, {', '.join(map(self._print, limits))})"
        return text

    def _print_Sum(self, expr: sp.Sum) -> str:
        return self._over("sum", expr)

    def _print_Product(self, expr: sp.Product) -> str:
        return self._over("prod", expr)
