"""Formulas as LaTeX, in the order that authors use."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import sympy as sp
from flint import fmpz
from sympy.printing.latex import LatexPrinter

from symasip.algebra.special import functions
from symasip.language import order, queries
from symasip.language.names import ACCENTS, GREEK_NAMES
from symasip.language.printing import derivative_marks

_OPERATORS = {"E": r"\mathbb{E}", "P": r"\mathbb{P}"}
_MATRICES = {"rate_matrix": "R", "passage_matrix": "G"}
_BIG = (sp.Sum, sp.Product, sp.RootSum, queries.Calculus, functions.Quadrature)
_SYMBOLS: ContextVar[Mapping[str, str] | None] = ContextVar("symbols", default=None)


@contextmanager
def with_symbols(symbols: Mapping[str, str]) -> Iterator[None]:
    """Inside this block, write these names, stems of names and operators as an author does."""
    token = _SYMBOLS.set(symbols)
    try:
        yield
    finally:
        _SYMBOLS.reset(token)


def _own(name: str) -> str | None:
    text = (_SYMBOLS.get() or {}).get(name)
    return f"{{{text}}}" if text and not re.fullmatch(r"\\?[A-Za-z]+", text) else text


def latex(expr: sp.Basic) -> str:
    r"""Return `expr` as LaTeX.

    >>> rate, mu, z = sp.symbols("lambda mu_1 z")
    >>> print(latex(mu / (mu + rate * (1 - z))))
    \frac{\mu_{1}}{\lambda \left(1 - z\right) + \mu_{1}}
    """
    return str(_Latex({"mat_str": "pmatrix", "mat_delim": ""}).doprint(expr))


def _word(word: str) -> str:
    if word in GREEK_NAMES:
        return f"\\{word}"
    for accent in ACCENTS:
        if word.endswith(accent) and (len(word) == len(accent) + 1 or word[: -len(accent)] in GREEK_NAMES):
            return f"\\{accent}{{{_word(word[: -len(accent)])}}}"
    return word if len(word) == 1 or word.isdigit() else f"\\mathrm{{{re.sub('[^A-Za-z0-9]', '', word)}}}"


def name_latex(name: str) -> str:
    base, *subscripts = name.split("_")
    return _own(name) or (_own(base) or _word(base)) + (
        f"_{{{','.join(map(_word, subscripts))}}}" if subscripts else ""
    )


def bracketed(text: str) -> str:
    return rf"\left({text}\right)"


class _Latex(LatexPrinter):
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return name_latex(expr.name)

    _print_Dummy = _print_Symbol

    def _print_Rational(self, expr: sp.Rational) -> str:
        above = fmpz(abs(expr.p))
        sign = "-" if expr.p < 0 else ""
        return f"{sign}{above}" if expr.q == 1 else rf"{sign}\frac{{{above}}}{{{fmpz(expr.q)}}}"

    def _print_Add(self, expr: sp.Add, **options: object) -> str:
        first, *others = (self._print(term) for term in order.terms(expr))
        return first + "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in others)

    def _product(self, factors: list[sp.Expr], alone: bool = True) -> str:
        if len(factors) == 1 and alone:
            return str(self._print(factors[0]))
        text = ""
        for position, factor in enumerate(factors, start=1):
            piece = self._print(factor)
            if factor.is_Add or factor.is_Mul or (isinstance(factor, _BIG) and position < len(factors)):
                piece = bracketed(piece)
            if text:
                text += r" \cdot " if piece[0].isdigit() else " "
            text += piece
        return text

    def _print_Mul(self, expr: sp.Expr) -> str:
        negative, above, below = order.fraction(expr)
        sign = "-" if negative else ""
        if not below:
            return sign + self._product(above, alone=False)
        # Big operators, exponentials and tall brackets stand beside the fraction.
        beside = [f for f in above if isinstance(f, (*_BIG, sp.exp, sp.Piecewise)) or r"\frac" in self._print(f)]
        if len(below) > 1 and any(r"\frac" in self._print(f) for f in below):
            beside = []
        above = [factor for factor in above if factor not in beside]
        quotient = rf"\frac{{{self._product(above) or 1}}}{{{self._product(below)}}}"
        return f"{sign}{quotient} {self._product(beside, alone=False)}".rstrip()

    def _print_Pow(self, expr: sp.Pow) -> str:
        if order.is_below(expr):
            return self._print_Mul(expr)
        if expr.exp is sp.S.Half:
            return rf"\sqrt{{{self._print(expr.base)}}}"
        base, inner = self._print(expr.base), expr.base
        named = isinstance(inner, sp.Symbol | sp.Indexed | queries.RandomVariable | queries.Moment | sp.binomial)
        if not (named or inner.is_NumberSymbol or (inner.is_Integer and inner >= 0)):
            base = bracketed(base)
        exponent = f"{expr.exp.p}/{expr.exp.q}" if expr.exp.is_Rational and expr.exp.q > 1 else self._print(expr.exp)
        return f"{base}^{{{exponent}}}"

    def _print_binomial(self, expr: sp.binomial, exp: None = None) -> str:
        return rf"\binom{{{self._print(expr.args[0])}}}{{{self._print(expr.args[1])}}}"

    def _print_KroneckerDelta(self, expr: sp.KroneckerDelta, exp: None = None) -> str:
        return self._print(queries.Indicator(sp.Eq(*reversed(expr.args), evaluate=False)))

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        return f"{name_latex(str(expr.base))}_{{{self._print(expr.indices[0])}}}"

    def _arguments(self, args: tuple[sp.Basic, ...], brackets: str = "()", more: str = "") -> str:
        text = ", ".join(map(self._print, args)) + more
        tall = re.search(r"\\frac|\\sum|\\prod|\\binom|\\left|\^\{[A-Z-]", text)
        return rf"\!\left{brackets[0]}{text}\right{brackets[1]}" if tall else brackets[0] + text + brackets[1]

    def _print_AppliedUndef(self, expr: sp.Function) -> str:
        return name_latex(expr.func.__name__) + self._arguments(expr.args)

    def _print_Function(self, expr: sp.Function, exp: str | None = None) -> str:
        if isinstance(expr, sp.core.function.AppliedUndef):
            return self._print_AppliedUndef(expr)
        return str(super()._print_Function(expr, exp))

    def _print_RandomVariable(self, expr: queries.RandomVariable) -> str:
        name = name_latex(expr.name) + ("" if expr.index is None else f"_{{{self._print(expr.index)}}}")
        name = _own(f"{expr.name}_{expr.index}") or name
        return name if expr.time is queries.STEADY else name + self._arguments((expr.time,))

    def _events(self, expr: sp.Basic, word: str) -> str:
        parts = (bracketed(self._print(a)) if isinstance(a, sp.And | sp.Or) else self._print(a) for a in expr.args)
        return word.join(sorted(parts))

    def _print_And(self, expr: sp.And) -> str:
        return self._events(expr, r" \text{ and } ")

    def _print_Or(self, expr: sp.Or) -> str:
        return self._events(expr, r" \text{ or } ")

    def _print_Not(self, expr: sp.Not) -> str:
        return r"\text{not }" + bracketed(self._print(expr.args[0]))

    def _print_Moment(self, expr: queries.Moment) -> str:
        given = "" if expr.given is sp.true else rf" \mid {self._print(expr.given)}"
        operands = expr.operands
        if isinstance(operands[0], sp.And):
            operands = tuple(sorted(operands[0].args, key=self._print))
        name = _own(expr.symbol) or _OPERATORS.get(expr.symbol, rf"\operatorname{{{expr.symbol}}}")
        return name + self._arguments(operands, "[]" if expr.symbol == "E" else "()", given)

    # SymPy's printer has methods of these names for its own classes, and they would come first.
    _print_Expectation = _print_Probability = _print_Variance = _print_Covariance = _print_Moment

    def _print_Transform(self, expr: queries.Transform) -> str:
        return expr.symbol + self._arguments(expr.args)

    def _print_Indicator(self, expr: queries.Indicator) -> str:
        return rf"\mathbf{{1}}_{{\{{{self._print(expr.args[0])}\}}}}"

    def _print_Quantity(self, expr: queries.Quantity) -> str:
        place = ",".join(str(k + 1) for k in expr.args[1:])
        return f"{_MATRICES[str(expr.args[0])]}_{{{place}}}" if place else name_latex(str(expr.args[0]))

    def _print_MatrixBase(self, expr: sp.MatrixBase) -> str:
        return _MATRICES[name] if (name := queries.matrix_name(expr)) else str(super()._print_MatrixBase(expr))

    def _print_Passing(self, expr: queries.Passing) -> str:
        name = "visits" if expr.counted is not None else r"time\_to"
        return rf"\operatorname{{{name}}}" + self._arguments(expr.args[0].events)

    def _print_PoissonSum(self, expr: sp.Expr) -> str:
        return rf"\left({self._print(expr.written_out())}\right)"

    def _print_Hyper(self, expr: functions.Hyper) -> str:
        upper, lower = (", ".join(map(self._print, side)) for side in expr.args[:2])
        orders = f"{{}}_{{{len(expr.args[0])}}}F_{{{len(expr.args[1])}}}"
        return rf"{orders}\!\left({upper}; {lower}; {self._print(expr.args[2])}\right)"

    def _print_Applied(self, expr: queries.Applied) -> str:
        return name_latex(str(expr.args[0])) + self._arguments(expr.args[1:])

    def _print_Root(self, expr: functions.Root) -> str:
        return r"\psi" + self._arguments(expr.args[2:])

    def _print_Inversion(self, expr: functions.Inversion) -> str:
        head = rf"\mathcal{{L}}^{{-1}}_{{{self._print(expr.variable)}}}"
        head += self._arguments(expr.args[:1], "[]")
        if not expr.is_from_left:
            return head + self._arguments(expr.args[2:3])
        point = self._print(expr.args[2])
        return head + bracketed(f"{{{point if expr.args[2].is_Atom else bracketed(point)}}}^{{-}}")

    def _print_hyp2f1(self, expr: sp.Expr) -> str:
        return r"{{}}_2F_1\!\left({}, {}; {}; {}\right)".format(*map(self._print, expr.args))

    def _print_Exponent(self, expr: functions.Exponent) -> str:
        _, orders, point = expr.args
        return name_latex(expr.name) + derivative_marks(orders, "^{(%s)}") + self._arguments(point.args)

    def _print_AtEpoch(self, expr: queries.AtEpoch) -> str:
        return rf"\operatorname{{{expr.args[0]}}}" + self._arguments(expr.args[1:])

    def _operand(self, expr: sp.Expr) -> str:
        text = self._print(expr)
        return bracketed(text) if expr.is_Add or text[0] == "-" else str(text)

    def _print_Derivative(self, expr: sp.Expr) -> str:
        if not isinstance(expr, queries.Derivative):
            return str(super()._print_Derivative(expr))
        body, variable, times, point = expr.args
        if isinstance(body, queries.Applied) and body.args[1:] == (variable,):
            return name_latex(str(body.args[0])) + "'" * times + self._arguments((point,))
        power = "" if times == 1 else f"^{{{times}}}"
        name = self._print(variable)
        text = rf"\frac{{\partial{power}}}{{\partial {name}{power}}} {self._operand(body)}"
        return text if point == variable else rf"\lim_{{{name} \to {self._print(point)}}} {text}"

    def _print_SeriesSum(self, expr: queries.SeriesSum) -> str:
        body, _, order, name, _ = expr.args
        return rf"\mathrm{{{str(name).replace('-', ' ')}}}_{{{order}}} \, {self._operand(body)}"

    def _print_Limit(self, expr: sp.Expr) -> str:
        body, variable, point = expr.args[:3]
        return rf"\lim_{{{self._print(variable)} \to {self._print(point)}}} {self._operand(body)}"

    def _print_Integral(self, expr: sp.Expr) -> str:
        if not isinstance(expr, queries.Integral | functions.Quadrature):
            return str(super()._print_Integral(expr))
        variable, low, high = map(self._print, expr.args[1:])
        return rf"\int_{{{low}}}^{{{high}}} {self._operand(expr.args[0])} \, \mathrm{{d}}{variable}"

    _print_Quadrature = _print_Integral

    def _over(self, sign: str, expr: sp.Expr) -> str:
        spans = (map(self._print, limits) for limits in reversed(expr.limits))
        heads = " ".join(f"{sign}_{{{index}={low}}}^{{{high}}}" for index, low, high in spans)
        return f"{heads} {self._operand(expr.function)}"

    def _print_Sum(self, expr: sp.Sum) -> str:
        return self._over(r"\sum", expr)

    def _print_Product(self, expr: sp.Product) -> str:
        return self._over(r"\prod", expr)

    def _print_RootSum(self, expr: sp.RootSum) -> str:
        return rf"\sum_{{{self._print(expr.poly.as_expr())} = 0}} {self._operand(expr.fun.expr)}"
