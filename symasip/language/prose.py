"""Sentences with formulas in them, which print as plain text or as LaTeX."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp
from sympy.core.symbol import Str

from symasip.language.latex import latex
from symasip.language.printing import plain


def equal(left: sp.Basic, right: sp.Basic) -> sp.Eq:
    """Return the equation as it stands, even if SymPy could decide it."""
    return sp.Eq(left, right, evaluate=False)


class Written(sp.Expr):
    """A piece of a display that no algebra is done on, such as a product of matrices, in plain text and LaTeX."""

    is_commutative = True
    is_number = False

    def __new__(cls, text: str | Str, tex: str | Str) -> "Written":
        return sp.Expr.__new__(cls, Str(str(text)), Str(str(tex)))

    def _sympystr(self, printer: object) -> str:
        return str(self.args[0])

    def _latex(self, printer: object) -> str:
        return str(self.args[1])


@dataclass(frozen=True, repr=False)
class Passage:
    """A sentence or a few, with `{}` for each formula of `inline`, followed by displayed `equations`."""

    template: str
    inline: tuple[sp.Basic, ...] = ()
    equations: tuple[sp.Basic, ...] = ()

    def written(self, formula: Callable[[sp.Basic], str], words: Callable[[str], str] = str) -> str:
        first, *others = self.template.split("{}")
        return words(first) + "".join(formula(f) + words(text) for f, text in zip(self.inline, others, strict=True))

    @property
    def text(self) -> str:
        return self.written(plain)

    def to_json(self) -> dict[str, object]:
        return {"text": self.text, "equations": [plain(equation) for equation in self.equations]}

    def __str__(self) -> str:
        return "\n    ".join([self.text, *map(plain, self.equations)])

    __repr__ = __str__

    def _repr_markdown_(self) -> str:
        return "\n\n".join([self.written(lambda f: f"${latex(f)}$"), *(f"$${latex(e)}$$" for e in self.equations)])
