"""The `export` command and its result."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import sympy as sp

from symasip.algebra.certified.accuracy import EXACT
from symasip.commands.load import load
from symasip.families.files import ModelLike
from symasip.families.registry import check_method
from symasip.language.reading import Value
from symasip.models.setting import Notation, Setting
from symasip.numeric.exporting.language import Language, Names
from symasip.numeric.exporting.routine import Routine
from symasip.numeric.exporting.statements import function_of
from symasip.numeric.exporting.targets import c, julia, mathematica, matlab, prism, python, r, tex
from symasip.runtime import files, limits
from symasip.runtime.errors import InputError, suggestion
from symasip.solvers.derivation import ADVICE, Derivation, derived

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


def export(
    model: ModelLike | Derivation,
    query: str | sp.Expr | None = None,
    *,
    to: str = "python",
    output: str | os.PathLike[str] | None = None,
    name: str | None = None,
    values: Mapping[str, Value] | None = None,
    let: Notation = (),
    method: str | None = None,
    digits: int = 15,
    time_limit: float = limits.SECONDS,
) -> Export:
    """Write the formula for `query` as a function in the language `to`. `model` may be a result of `derive`.

    >>> exported = export("asip:2", "E(z^X_1)", to="c")
    >>> exported.function, exported.parameters
    ('e_z_x_1', ('lambda', 'mu_1', 'z'))
    >>> print(exported.code.splitlines()[-2])
        return mu_1 / (lambda * (1.0 - z) + mu_1);
    """
    target = str(to).strip().lower()
    if target not in TARGETS:
        raise InputError(
            f"cannot export to '{to}'. The targets are: {', '.join(TARGETS)}.{suggestion(target, TARGETS)}"
        )
    if name is not None and not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
        raise InputError(f"'{name}' cannot name a function: use a letter, then letters, digits and underscores")
    path = None if output is None else Path(output)
    if path is not None:
        files.check_writable(path)
        name = _matlab_name(path, name) if target == "matlab" else name
    check_method(method, model)
    with limits.time_limit(time_limit, "the export", ADVICE):
        if target == "prism":
            setting = model.setting if isinstance(model, Derivation) else Setting.of(load(model), values, let, digits)
            asked = (
                model.query
                if isinstance(model, Derivation)
                else None
                if query is None
                else setting.read(query).formulas[0]
            )
            return _written(*prism.program(setting.model, asked), "chain", path)
        if isinstance(model, Derivation):
            if query is not None or values or let or method:
                raise InputError("a derived result is exported as it is: give the query and its options to derive")
            routine = Routine(model)
        elif query is None:
            raise InputError("export needs a query, or a result of derive in place of the model")
        else:
            setting = Setting.of(load(model), values, let, digits)
            routine = Routine(derived(setting, setting.read(query), method))
        name = name or routine.default_name
        if target == "latex":
            lines, accuracy = tex.display(routine), routine.derivation.known
        else:
            function = function_of(routine, LANGUAGES[target], name)
            name, lines = function.name, LANGUAGES[target].framed(function)
            accuracy = routine.accuracy
    return replace(_written(lines, routine.parameters, name, path), accuracy=accuracy.level, doubts=accuracy.doubts)


def _written(lines: list[str], parameters: tuple[str, ...], name: str, path: Path | None) -> Export:
    code = "\n".join(lines) + "\n"
    if path is not None:
        files.write_text(path, code)
    return Export(code, name, parameters, () if path is None else (path,))


def _matlab_name(path: Path, name: str | None) -> str:
    """MATLAB calls a function by the name of its file."""
    if not Names(LANGUAGES["matlab"]).is_free(path.stem):
        raise InputError(
            f"cannot write {path}: MATLAB calls a function by its file's name, and '{path.stem}' is reserved or is "
            "no name. Use a letter, then letters, digits and underscores, as in mean_load.m"
        )
    if name not in (None, path.stem):
        raise InputError(f"MATLAB calls a function by its file's name: write to {name}.m, or leave out the name")
    return path.stem
