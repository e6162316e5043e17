"""Model files and short forms."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from symasip.families.registry import family_called
from symasip.models.base import KeyedError, Model
from symasip.runtime.errors import InputError, located, suggestion
from symasip.runtime.tables import Table, read_table

FORMAT = 1
ModelLike = Model | str | os.PathLike[str] | Mapping[str, Any]


def read_model(source: ModelLike) -> Model:
    """Return the model that a file, a short form or a table of keys gives."""
    if isinstance(source, Model):
        return source
    if isinstance(source, Mapping):
        return from_table(Table(dict(source)))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a model, a file or a short form such as 'asip:3', not {source!r}")
    if is_short_form(source):
        family, _, size = str(source).partition(":")
        with located(str(source)):
            if family.strip().lower() != "asip":
                raise InputError(f"no such file or short form; the short form is asip:N.{suggestion(family, ['asip'])}")
            return family_called("asip")(arrivals="lambda", gates="mu_k", sites=size)  # type: ignore[call-arg]
    return from_table(read_table(Path(source)))


def is_short_form(source: str | os.PathLike[str]) -> bool:
    family, colon, _ = str(source).partition(":")
    return bool(colon) and len(family) > 1 and family.strip().isalpha() and not os.path.exists(source)


def check_format(table: Table) -> None:
    """Refuse a file from a later version of the format."""
    if (version := table.get("format", int, FORMAT)) != FORMAT:
        with table.at("format"):
            raise InputError(f"this file has format {version}, and this symasip reads format {FORMAT}")


def from_table(table: Table) -> Model:
    """Return the model whose keys `table` holds."""
    keys = {key.strip().lower(): key for key in table.content}
    if "family" not in keys:
        with table.at():
            if keys.keys() & {"models", "claims", "results"}:
                raise InputError("this is a derivation file, where a model is needed; give it to verify or report")
            near = [f" Did you mean it by '{key}'?" for key in keys if suggestion(key, ["family"])]
            raise InputError(f"the key 'family' is missing, as in family = \"asip\".{''.join(near)}")
    name = table.get(keys["family"], str).strip().lower()
    with table.at(keys["family"]):
        family = family_called(name)
    arguments = inspect.signature(family).parameters
    table = table.keyed(["family", "format", *arguments])
    check_format(table)
    for key, argument in arguments.items():
        if argument.default is argument.empty:
            table.get(key, object)
    try:
        return family(**{key: value for key, value in table.content.items() if key in arguments})
    except KeyedError as error:
        with table.at(error.key):
            raise
