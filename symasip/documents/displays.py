"""Displayed formulas that fit the page: long sums are broken, and long factors get names."""

import itertools
import re
from collections.abc import Collection, Iterable, Sequence

import sympy as sp

from symasip.algebra.names import fresh_name
from symasip.algebra.program import Part
from symasip.algebra.rational.poles import ROOT
from symasip.algebra.special.functions import Inversion, Quadrature
from symasip.algebra.special.poisson import PoissonSum
from symasip.documents.widths import OverRoots, row_width, stands_beside, width
from symasip.language import order, queries
from symasip.language.latex import latex
from symasip.verification.verdicts import Statement

_MOST_ROWS, _MOST_COLUMNS = 16, 10  # of a matrix that is set whole
_UNSPLIT = 3  # rows or columns that stay together when a matrix is cut into blocks
_SPREAD_TERMS = 3  # of a sum over which a factor is spread
_NARROWEST_NAMED = 5  # digits; a name for a narrower part saves no room


def _widest_inside(term: sp.Expr) -> sp.Expr | None:
    """Return the widest integrand of `term`, or the widest argument of a function in it."""
    integrands = (part.args[0] for part in term.atoms(Quadrature, queries.Integral, Inversion))
    arguments = (arg for part in term.atoms(sp.Function, queries.Applied, queries.AtEpoch) for arg in part.args)
    parts = (p for p in (*integrands, *arguments) if isinstance(p, sp.Expr) and not queries.loose_variables(p))
    return max(sorted(parts, key=sp.default_sort_key), key=width, default=None)


def _terms(expr: sp.Expr, room: float) -> list[sp.Expr]:
    """Return the terms of `expr`. A simple factor is spread over a short sum that would not fit beside it."""
    if expr.is_Mul and width(expr) > room - 3:
        sums = [
            factor
            for factor in expr.args
            if factor.is_Add and len(factor.args) <= _SPREAD_TERMS and stands_beside(factor)
        ]
        if len(sums) == 1 and width(expr / sums[0]) < room / 3:
            return [term * (expr / sums[0]) for term in order.terms(sums[0])]
    return order.terms(expr) if expr.is_Add else [expr]


Display = list[tuple[str, float]]  # rows of LaTeX, each with its width


class Typesetter:
    """Sets the formulas of one document. The names that it invents are never used twice."""

    def __init__(self, taken: Iterable[str], line: float) -> None:
        self.line = line  # in digits
        stems = {re.split(r"[_(]", name)[0] for name in taken}
        letter = fresh_name("A", "C", "H", "K", "U", "V", taken=stems)
        self._fresh = (sp.Symbol(f"{letter}_{number}") for number in itertools.count(1))
        self._pending: list[tuple[sp.Symbol, sp.Expr]] = []

    def equations(self, equations: Iterable[sp.Basic]) -> list[Display]:
        return [display for e in equations for display in self.chain(e.args, ["="])]

    def definitions(self, parts: Iterable[Part]) -> list[Display]:
        return [display for part in parts for display in self.chain(part, ["="])]

    def statement(self, statement: Statement) -> list[Display]:
        return self.chain([statement.decimals.get(i, side) for i, side in enumerate(statement.sides)], statement.signs)

    def chain(self, sides: Sequence[sp.Expr | str], signs: Sequence[str]) -> list[Display]:
        """Return the display of a chain of relations, followed by those of the names that it needed."""
        displays = [self._display(sides, signs)]
        while self._pending:
            name, definition = self._pending.pop(0)
            displays.append(self._display([name, definition], ["="]))
        return displays

    def _display(self, sides: Sequence[sp.Expr | str], signs: Sequence[str]) -> Display:
        sizes = [len(side) if isinstance(side, str) else width(side) for side in sides]
        large = any(
            isinstance(side, sp.MatrixBase) and (side.rows > _MOST_ROWS or side.cols > _MOST_COLUMNS) for side in sides
        )
        if (whole := sum(sizes) + 3 * len(signs)) <= self.line - 7 and not large:
            texts = [side if isinstance(side, str) else latex(side) for side in sides]
            return [(texts[0] + "".join(f" {s} {t}" for s, t in zip(signs, texts[1:], strict=True)), whole)]
        leads = sizes[0] <= self.line / 6
        room = self.line - 12 - (sizes[0] if leads else 2)
        rows = self._lines(sides[0], room)
        for sign, side in zip(signs, sides[1:], strict=True):
            first, *others = self._lines(side, room)
            rows += [f"{rows.pop()} {sign} {first}" if leads else rf"\quad {{}}{sign} {first}"]
            rows += [rf"\qquad {line}" for line in others]
            leads = False
        return [(row, self.line) for row in rows]

    def _matrix(self, matrix: sp.MatrixBase, room: float) -> sp.MatrixBase:
        """Name the long entries. If there are too many rows or columns, name the four blocks instead."""
        if matrix.rows <= _MOST_ROWS and matrix.cols <= min(_MOST_COLUMNS, room / 6):
            cell = max((room - 4) / matrix.cols - 2, 4)
            return (
                matrix
                if width(matrix) <= room
                else matrix.applyfunc(lambda e: self._named(e) if width(e) > cell else e)
            )
        rows, columns = (
            [slice(0, count)] if count <= _UNSPLIT else [slice(0, count // 2), slice(count // 2, count)]
            for count in matrix.shape
        )
        blocks = [[sp.ImmutableMatrix(matrix[i, j]) for j in columns] for i in rows]
        return sp.ImmutableMatrix([[self._named(b) if any(b) else 0 for b in row] for row in blocks])

    def _lines(self, expr: sp.Expr | str, room: float) -> list[str]:
        if isinstance(expr, str):
            return [expr]
        if expr.is_Integer and len(digits := latex(expr)) > room:
            return [digits[i : i + int(room)] for i in range(0, len(digits), int(room))]
        if isinstance(expr, sp.MatrixBase):
            return [latex(expr if queries.matrix_name(expr) else self._matrix(expr, room))]
        expr = expr.xreplace({s: s.written_out() for s in expr.atoms(PoissonSum)})
        expr = expr.xreplace({s: OverRoots(s.poly.as_expr(), s.fun.expr) for s in expr.atoms(sp.RootSum)})
        lines, used = [""], 0.0
        for term in _terms(expr, room):
            term = self._narrowed(term, room - 3)
            text = latex(term)
            if lines[0]:  # the braces make TeX space the sign as an operator, also at the start of a line
                text = f"{{}}- {text[1:]}" if text[0] == "-" else f"{{}}+ {text}"
            if lines[-1] and used + width(term) + 2.5 > room:
                lines, used = [*lines, ""], 0.0
            lines[-1] += f" {text[2:]}" if lines[-1] else text
            used += width(term) + 2.5
        return lines

    def _named(self, expr: sp.Expr, bound: Collection[sp.Symbol] = ()) -> sp.Symbol:
        """Return a name for `expr`: a function of those of its symbols that are `bound` outside it."""
        for name, definition in self._pending:
            if definition == expr:
                return name
        name = next(self._fresh)
        if ROOT in expr.free_symbols and not expr.has(OverRoots):
            name = sp.Function(name.name)(ROOT)
        elif arguments := sorted(expr.free_symbols & set(bound), key=str):
            name = sp.Function(name.name)(*arguments)
        self._pending.append((name, expr))
        return name

    def _narrowed(self, term: sp.Expr, room: float) -> sp.Expr:
        """Give names to the widest parts of `term` until it fits."""
        while width(term) > room:
            if term.is_Rational:
                return (
                    term
                    if term.q == 1
                    else sp.sign(term) * self._named(sp.Integer(abs(term.p))) / self._named(sp.Integer(term.q))
                )
            bound = term.atoms(sp.Symbol) - term.free_symbols
            inner = (part for part in sp.preorder_traversal(term) if part is not term and isinstance(part, sp.Expr))
            free = [
                p
                for p in inner
                if isinstance(p, sp.Add | sp.Rational | sp.Piecewise)
                and not (p.free_symbols & bound or queries.loose_variables(p))
            ]
            widest = max(free, key=width, default=None)
            if widest is not None and width(widest) > room / 3:
                term = term.xreplace({widest: self._named(widest)})
                continue
            if (inside := _widest_inside(term)) is not None and width(inside) > room / 3:
                term = term.xreplace({inside: self._named(inside, bound)})
                continue
            rows = order.fraction(term)[1:] if term.is_Mul else ([], [])
            row = max(rows, key=row_width)
            if len(row) < 2:
                break
            count = max(1, sum(row_width(row[: i + 1]) <= room - 3 for i in range(len(row) - 1)))
            chunk = sp.Mul(*row[:count])
            if chunk.is_Atom:
                chunk = max(row, key=width)
            if width(chunk) < _NARROWEST_NAMED:
                break
            power = 1 if row is rows[0] else -1
            term = term / chunk**power * self._named(chunk) ** power
        return term
