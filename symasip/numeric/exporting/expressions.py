"""Arithmetic as text in a target language, with names for what is repeated or long.

SymPy's code printers are not used: they order terms in their own way, print integers of any size as they
are, and can neither name a part nor put a loop inside a formula.
"""

import math
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

import sympy as sp

from symasip.algebra.certified.accuracy import Ball
from symasip.algebra.rational.forms import size
from symasip.algebra.special.functions import Exponent, Inversion
from symasip.language import order
from symasip.language.printing import plain
from symasip.numeric.exporting.calls import LOOPS, call, viewed
from symasip.numeric.exporting.language import WIDTH, Language, Names
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.derivation import known_text

_EXACT = 2**53  # a double holds every smaller integer
_RANGE_BITS, _RANGE_DIGITS = 1023, 300  # exponents within which a number is written as a double
_MOST_DIGITS = 32  # of a number that is not exact
_STATEMENT = 3 * (WIDTH - 20)  # characters
_MANY_FACTORS = 8
_NESTED = 4  # operands of Max in one statement
_TRUTHS = ("==", "!=", "<", "<=", ">", ">=", "And", "Or", "Not")
_LACKS = {
    "Indexed": "a vector of rates. Give the number of sites a value, as in --set n=5",
    "Matrix": "a matrix. Export its entries one by one, or export to python, julia, matlab or r",
    "RootSum": "a sum over the roots of a polynomial. Export to python, julia, matlab or r",
    "ImaginaryUnit": "a complex number. Export to python, julia, matlab or r",
    "expint": "the exponential integral of a Pareto law. Export to python or mathematica",
    "polylog": "a polylogarithm whose series is not known to converge. Export to python or mathematica",
    "Inversion": "the numerical inversion of a transform. Use symasip.lambdify or sweep, or export the transform",
    "Exponent": "an unspecified Laplace exponent. Give the model an input such as CompoundPoisson",
    "endless": "an infinite sum or product. Give it a finite upper limit, or export to mathematica",
}


class Binding(IntEnum):
    """How tightly a piece of text holds together."""

    TRUTH = 0
    SUM = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


class Text(NamedTuple):
    text: str
    binding: Binding = Binding.ATOM

    def within(self, binding: Binding) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Expressions:
    """Turns formulas into text, and collects in `lines` the statements that must come first."""

    def __init__(self, language: Language, names: Names, pointwise: bool) -> None:
        self.language, self.names, self.pointwise = language, names, pointwise
        self.lines: list[str] = []
        self.known: dict[sp.Basic, str] = {}  # what has a name in the present scope
        self.repeated: set[sp.Basic] = set()
        self.variables: list[str] = []
        self.used: set[str] = set()
        self.may_assign = True

    def find_repeats(self, formulas: Sequence[sp.Basic]) -> None:
        """Note what occurs twice in one scope. Loops, and cases of which one is run, are scopes of their own."""
        counts: Counter[sp.Basic] = Counter()
        stack = list(formulas)
        while stack:
            expr = stack.pop()
            if expr.args and not expr.is_Symbol:
                counts[expr] += 1
                if counts[expr] == 1:
                    name, operands = viewed(expr)
                    stack.extend(self._in_this_scope(name, operands))
        self.repeated = {expr for expr, count in counts.items() if count > 1 and _deserves_a_name(expr)}

    def _in_this_scope(self, name: str, operands: Sequence[sp.Basic]) -> Sequence[sp.Basic]:
        if name in (*LOOPS, "Quadrature"):
            return operands[2:]  # the limits
        if name == "Piecewise" and self.pointwise:
            return operands[1::2]  # the conditions
        return operands

    def spelled(self, operation: str, *operands: str) -> str:
        if operation not in self.language.spellings:
            raise self.refusal(operation)
        self.used.add(operation)
        return self.language.spellings[operation].format(*operands, all=", ".join(operands))

    def refusal(self, operation: str) -> NotApplicableError:
        lack = _LACKS.get(operation, f"{operation}. Ask for a query whose result is free of it, or export to latex")
        return NotApplicableError(f"code in {self.language.title} cannot express {lack}.")

    def assign(self, name: str, value: str, kind: str = "assign") -> None:
        self.lines += self.language.assignment(name, value, kind)

    def fresh(self, stem: str) -> str:
        self.variables.append(self.names.numbered(stem))
        return self.variables[-1]

    def named(self, value: Text) -> Text:
        if not self.may_assign or value.text.isidentifier():
            return value
        self.assign(name := self.fresh("part"), value.text, "constant")
        return Text(name)

    def of(self, expr: sp.Basic) -> Text:
        if expr in self.known:
            return Text(self.known[expr])
        value = self.written(expr)
        if expr in self.repeated and self.may_assign:
            value = self.named(value)
            self.known[expr] = value.text
        return value

    def operand(self, expr: sp.Basic) -> Text:
        value = self.of(expr)
        return self.named(value) if len(value.text) > _STATEMENT // 2 else value

    def written(self, expr: sp.Basic) -> Text:
        if expr.is_Rational:
            return self._number(expr)
        if expr.is_Float or isinstance(expr, Ball):
            return self._inexact(expr)
        if expr.is_Add:
            return self._sum(order.terms(expr))
        if expr.is_Mul or order.is_below(expr):
            return self._product(expr)
        if expr.is_Pow:
            return self._power(*expr.args)
        if isinstance(expr, sp.Indexed):
            vector, index = self.known[expr.base], expr.indices[0]
            if index.is_Integer and "from zero" in self.language.spellings:
                return Text(self.spelled("from zero", vector, str(index - 1)))
            return Text(self.spelled("Indexed", vector, self.of(index).text))
        if isinstance(expr, Inversion | Exponent):
            raise self.refusal("Inversion" if isinstance(expr, Inversion) else "Exponent")
        if expr is sp.E:
            return self.of(call("exp", 1))
        if expr is sp.S.NegativeInfinity:
            return Text(f"-{self.spelled('Infinity')}", Binding.SUM)
        return self.operation(*viewed(expr))

    def operation(self, name: str, operands: Sequence[sp.Basic]) -> Text:
        if name == "terms":  # a sum whose order is settled
            return self._sum([term for term in operands if term != 0])
        if name == "log" and operands[0].is_Rational and operands[0] > 0 and not self._fits(operands[0]):
            return _decimal(math.log(operands[0].p) - math.log(operands[0].q))
        if name == "re" and "re" not in self.language.spellings:  # the language has real numbers only
            return self.of(operands[0])
        texts = [self.operand(operand).within(Binding.SUM) for operand in operands]
        if name in ("Max", "Min", "And", "Or"):
            value = Text(texts[0])
            for count, text in enumerate(texts[1:], start=1):
                value = self.named(value) if count % _NESTED == 0 else value
                value = Text(self.spelled(name, value.text, text))
            return Text(value.text, Binding.TRUTH if name in _TRUTHS else Binding.ATOM)
        return Text(self.spelled(name, *texts), Binding.TRUTH if name in _TRUTHS else Binding.ATOM)

    def _fits(self, number: sp.Rational) -> bool:
        return self.language.exact or max(abs(number.p), number.q) < _EXACT

    def _number(self, number: sp.Rational) -> Text:
        if number.p < 0:
            return Text(f"-{self._number(-number).text}", Binding.SUM)
        if not self._fits(number):
            in_range = number.p.bit_length() - number.q.bit_length() < _RANGE_BITS
            return _decimal(number.p / number.q) if in_range else self.of(call("exp", call("log", number)))
        above, below = (self.language.whole_number.format(plain(part)) for part in number.as_numer_denom())
        return Text(above) if number.q == 1 else Text(f"{above}/{below}", Binding.PRODUCT)

    def _inexact(self, number: sp.Expr) -> Text:
        """Write the digits that are known, and no others."""
        text = str(number) if number.is_Float else known_text(number, _MOST_DIGITS)
        sign, digits, exponent = Decimal(text).as_tuple()
        if self.language.exact:
            written = self.spelled("decimal", "".join(map(str, digits)), str(len(digits)), str(exponent))
            return Text(f"-{written}", Binding.SUM) if sign else Text(written)
        in_range = abs(Decimal(text).adjusted()) < _RANGE_DIGITS
        return _decimal(float(text)) if in_range else self._number(sp.Rational(text))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Text:
        if exponent is sp.S.Half:
            return self.operation("sqrt", [base])
        if "(" in self.language.spellings["Pow"]:
            return self.operation("Pow", [base, exponent])
        return Text(
            self.spelled("Pow", *(self.operand(x).within(Binding.ATOM) for x in (base, exponent))), Binding.POWER
        )

    def _sum(self, terms: Sequence[sp.Expr]) -> Text:
        texts = [self.of(term).text for term in terms]
        steps = [f" - {text[1:]}" if text[0] == "-" else f" + {text}" for text in texts[1:]]
        return self._chain(texts[0], steps, Binding.SUM)

    def _product(self, expr: sp.Expr) -> Text:
        coefficient, rest = expr.as_coeff_Mul()
        if coefficient.is_Rational and not self._fits(coefficient):
            negative, above, below = order.fraction(rest)
            negative, above = negative != (coefficient.p < 0), [abs(coefficient), *above]
        else:
            negative, above, below = order.fraction(expr)
        times, over = self.spelled("times"), self.spelled("over")
        first, *upper = (self.operand(factor).within(Binding.POWER) for factor in above or [sp.S.One])
        lower = [self.operand(factor).within(Binding.POWER) for factor in below]
        steps = [times + text for text in upper]
        if len(lower) > _MANY_FACTORS:  # multiply and divide in turn, which keeps the running product in range
            places = [((i + 1) / len(above), step) for i, step in enumerate(steps)]
            places += [((i + 0.5) / len(below), over + text) for i, text in enumerate(lower)]
            steps = [step for _, step in sorted(places)]
        elif lower:
            divisor = self._chain(lower[0], [times + text for text in lower[1:]], Binding.PRODUCT)
            steps.append(over + divisor.within(Binding.POWER))
        value = self._chain(first, steps, Binding.PRODUCT)
        return Text(f"-{value.text}", Binding.SUM) if negative else value

    def _chain(self, first: str, steps: Sequence[str], binding: Binding) -> Text:
        """Join operations from left to right. A long chain runs up in a variable, so that no statement is deep."""
        text, name = first, ""
        for step in steps:
            if self.may_assign and len(text) + len(step) > _STATEMENT and text != name:
                kind, name = ("assign", name) if name else ("variable", self.fresh("part"))
                self.assign(name, text, kind)
                text = name
            text += step
        if name:
            self.assign(name, text)
            return Text(name)
        return Text(text, binding if steps or binding is Binding.SUM else Binding.POWER)


def _decimal(number: float) -> Text:
    return Text(repr(number), Binding.SUM if number < 0 else Binding.ATOM)


def _deserves_a_name(expr: sp.Basic) -> bool:
    if expr.is_Add or expr.is_Mul or expr.is_Pow:
        return not (order.is_negative(expr) or order.is_below(expr)) and size(expr) > 2
    return viewed(expr)[0] not in _TRUTHS
