"""LaTeX: a display to put into a document that loads amsmath and amssymb."""

import sympy as sp

from symasip.algebra.program import Parts
from symasip.algebra.rational.forms import size
from symasip.language import order
from symasip.language.latex import latex
from symasip.numeric.exporting.routine import Routine, comment_lines

_ROW = 32  # symbols and digits
_ROWS_IN_A_DISPLAY = 200  # TeX holds a whole display in memory


def display(routine: Routine) -> list[str]:
    """Return the query with its formula, and then the named parts. Long sums run over several rows."""
    program, query = routine.derivation.program, routine.derivation.query
    brackets = Parts([*routine.parameters, *(name.name for name, _ in program.parts)])
    equations = [(left, _narrowed(right, brackets)) for left, right in [(query, program.result), *program.parts]]
    rows = [row for left, right in [*equations, *brackets.definitions.items()] for row in _rows(left, right)]
    if program.result.is_Float or routine.derivation.doubts:
        rows[0] = rows[0].replace("&=", r"&\approx", 1)
    if routine.derivation.doubts:
        rows.append(r"&\quad \text{(an estimate)}")
    lines = [f"% {line}" for line in comment_lines(list(routine.remarks(with_limits=False)))]
    lines.append(r"\begingroup\allowdisplaybreaks")
    for start in range(0, len(rows), _ROWS_IN_A_DISPLAY):
        *others, last = rows[start : start + _ROWS_IN_A_DISPLAY]
        lines += [r"\begin{align*}", *(rf"  {row} \\" for row in others), f"  {last}", r"\end{align*}"]
    return [*lines, r"\endgroup"]


def _width(expr: sp.Expr) -> int:
    return size(expr) + sum(max(abs(number.p), number.q).bit_length() // 7 for number in expr.atoms(sp.Rational))


def _narrowed(expr: sp.Expr, brackets: Parts, inner: bool = False) -> sp.Expr:
    """Name the sums inside a term that are too long for a row. What binds a variable is left whole."""
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow) or _width(expr) <= _ROW:
        return expr
    expr = expr.func(*(_narrowed(arg, brackets, inner=True) for arg in expr.args))
    return brackets.name("A", expr) if inner and expr.is_Add and _width(expr) > _ROW else expr


def _rows(left: sp.Expr, right: sp.Expr) -> list[str]:
    rows, used = [f"{latex(left)} &="], 0
    for position, term in enumerate(order.terms(right) if right.is_Add else [right]):
        text, width = latex(term), _width(term) + 1
        if used and used + width > _ROW:
            rows.append(r"&\quad {}")
            used = 0
        if position == 0:
            rows[-1] += f" {text}"
        elif text[0] == "-":
            rows[-1] += f" - {text[1:]}"
        else:
            rows[-1] += f" + {text}"
        used += width
    return rows
