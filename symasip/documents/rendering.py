"""Filling in the templates. A folder of the user's may override any of them."""

from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from jinja2.sandbox import SandboxedEnvironment

from symasip.runtime.errors import InputError, suggestion
from symasip.runtime.files import read_text

_OWN = Path(str(resources.files("symasip.templates").joinpath("__init__.py"))).parent


def check_templates(folder: Path) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder of templates")
    known = [path.name for path in _OWN.glob("*.j2")]
    if not (given := {path.name for path in folder.iterdir()}).intersection(known):
        hint = "".join(suggestion(name, known) for name in sorted(given)[:20])
        raise InputError(f"{folder} holds no template.{hint} Their names are: {', '.join(sorted(known))}")


def rendered(name: str, folder: Path | None, filters: Mapping[str, Callable[..., Any]], **content: Any) -> str:
    def source(name: str) -> tuple[str, str, None] | None:
        paths = (own / Path(name).name for own in (folder, _OWN) if own)
        return next(((read_text(path), str(path), None) for path in paths if path.is_file()), None)

    environment = SandboxedEnvironment(
        loader=jinja2.FunctionLoader(source),
        block_start_string=r"\BLOCK{",  # TeX never writes these, so its own braces and # pass unchanged
        block_end_string="}",
        variable_start_string=r"\VAR{",
        variable_end_string="}",
        comment_start_string=r"\COMMENT{",
        comment_end_string="}",
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(filters, kind=lambda block: type(block).__name__)
    try:
        return environment.get_template(name).render(**content)
    except jinja2.TemplateSyntaxError as error:
        raise InputError(f"{error.filename}:{error.lineno}: {error.message}") from None
    except (jinja2.TemplateError, TypeError, ValueError, ArithmeticError) as error:
        if folder is None:
            raise
        raise InputError(f"a template in {folder} cannot be filled in: {error}") from None
