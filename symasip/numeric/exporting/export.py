"""The targets of an export, the code for each, and what `export` returns."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import sympy as sp

from symasip.algebra.certified.accuracy import EXACT
from symasip.models.base import Model
from symasip.numeric.exporting.language import Language
from symasip.numeric.exporting.routine import Routine
from symasip.numeric.exporting.statements import function_of
from symasip.numeric.exporting.targets import c, julia, mathematica, matlab, prism, python, r, tex
from symasip.runtime.files import write_text
from symasip.solvers.derivation import Derivation

LANGUAGES: dict[str, Language] = {
    language.title.lower(): language
    for language in (python.Python(), c.C(), julia.Julia(), matlab.Matlab(), r.R(), mathematica.Mathematica())
}
TARGETS = (*LANGUAGES, "latex", "prism")


@dataclass(frozen=True, repr=False)
class Export:
    """Exported code. Its function takes one argument for each of `parameters`, in that order."""

    code: str
    function: str
    parameters: tuple[str, ...]
    files: tuple[Path, ...] = ()
    accuracy: str = EXACT  # of the formula that the code computes, in the arithmetic of its language
    doubts: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        written = [str(path) for path in self.files]
        return {
            "code": self.code,
            "function": self.function,
            "parameters": list(self.parameters),
            "files": written,
            "accuracy": self.accuracy,
            "doubts": list(self.doubts),
        }

    def __str__(self) -> str:
        if not self.files:
            return self.code
        caveat = f"\nThis is an estimate: {'; '.join(self.doubts)}." if self.doubts else ""
        return f"wrote {self.files[0]}{caveat}"

    __repr__ = __str__


def exported_formula(derivation: Derivation, target: str, name: str | None) -> Export:
    """Return the formula as a function in one of LANGUAGES, or as a display if the target is "latex"."""
    routine = Routine(derivation)
    name = name or routine.default_name
    if target == "latex":
        lines, accuracy = tex.display(routine), derivation.known
    else:
        function = function_of(routine, LANGUAGES[target], name)
        name, lines, accuracy = function.name, LANGUAGES[target].framed(function), routine.accuracy
    return Export(_code(lines), name, routine.parameters, accuracy=accuracy.level, doubts=accuracy.doubts)


def exported_chain(model: Model, query: sp.Expr | None) -> Export:
    """Return the model in the PRISM language, with the property that asks for `query`."""
    lines, parameters = prism.program(model, query)
    return Export(_code(lines), "chain", parameters)


def written(export: Export, path: Path) -> Export:
    """Write the code to `path`, and return the export with that file."""
    write_text(path, export.code)
    return replace(export, files=(path,))


def _code(lines: list[str]) -> str:
    return "\n".join(lines) + "\n"
