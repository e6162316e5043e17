"""The `export` command and its result."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import sympy as sp

from symasip.commands.load import load
from symasip.families.files import ModelLike
from symasip.families.registry import check_method
from symasip.language.reading import Value
from symasip.models.setting import Notation, Setting
from symasip.numeric.exporting.export import LANGUAGES, TARGETS, Export, exported_chain, exported_formula, written
from symasip.numeric.exporting.language import Names
from symasip.runtime import files, limits
from symasip.runtime.errors import InputError, suggestion
from symasip.solvers.derivation import ADVICE, Derivation, derived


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
        if target == "matlab":
            name = _matlab_name(path, name)
    check_method(method, model)
    with limits.time_limit(time_limit, "the export", ADVICE):
        if isinstance(model, Derivation):
            if target == "prism":
                result = exported_chain(model.setting.model, model.query)
            elif query is not None or values or let or method:
                raise InputError("a derived result is exported as it is: give the query and its options to derive")
            else:
                result = exported_formula(model, target, name)
        elif target == "prism":
            setting = Setting.of(load(model), values, let, digits)
            result = exported_chain(setting.model, None if query is None else setting.read(query).formulas[0])
        elif query is None:
            raise InputError("export needs a query, or a result of derive in place of the model")
        else:
            setting = Setting.of(load(model), values, let, digits)
            result = exported_formula(derived(setting, setting.read(query), method), target, name)
    return result if path is None else written(result, path)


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
