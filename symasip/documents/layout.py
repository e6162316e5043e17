"""The options that say how an appendix is set."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from symasip.documents.rendering import check_templates
from symasip.language.names import canonical
from symasip.runtime.errors import InputError, suggestion

DETAILS = ("brief", "normal", "full")
_POINTS = {"pt": 1.0, "bp": 72.27 / 72, "mm": 72.27 / 25.4, "cm": 72.27 / 2.54, "in": 72.27, "pc": 12.0}
_PAGE, _ARTICLE, _GUTTER, _DIGIT = 455.0, 345.0, 10.0, 5.3  # points
_NARROWEST_COLUMN, _WIDEST_TEXT = 170, 560  # points


@dataclass(frozen=True)
class Layout:
    fragment: bool
    detail: str
    width: float  # of the text, in points
    columns: int
    prefix: str
    symbols: Mapping[str, str]
    templates: Path | None

    @property
    def line(self) -> float:
        """The width of a column, in digits."""
        return (self.width + _GUTTER) / self.columns / _DIGIT - _GUTTER / _DIGIT

    @classmethod
    def of(
        cls,
        fragment: bool,
        detail: str,
        width: str | None,
        columns: int,
        prefix: str,
        symbols: Mapping[str, str] | None,
        templates: str | os.PathLike[str] | None,
    ) -> "Layout":
        """Return the layout for the options of `report`, and refuse any that is wrong."""
        if (level := str(detail).strip().lower()) not in DETAILS:
            raise InputError(f"the detail is brief, normal or full.{suggestion(level, DETAILS)}")
        if columns not in (1, 2):
            raise InputError(f"the number of columns is 1 or 2, not {columns}")
        points = _ARTICLE if fragment and columns == 1 else _PAGE
        if width is not None:
            if not (match := re.fullmatch(r"\s*(\d+\.?\d*)\s*(pt|bp|mm|cm|in|pc)\s*", str(width).lower())):
                raise InputError(f"give the width with its unit, as in 345pt or 12.2cm, not '{width}'")
            points = float(match[1]) * _POINTS[match[2]]
        least = _NARROWEST_COLUMN * columns
        if not least <= points <= _WIDEST_TEXT:
            raise InputError(
                f"the width of the text must be from {least}pt to {_WIDEST_TEXT}pt, and it is {points:.0f}pt"
            )
        if not re.fullmatch(r"[A-Za-z0-9:._-]*", prefix):
            raise InputError(f"a prefix of labels may hold letters, digits and :._- only, not '{prefix}'")
        own = {canonical(str(name)): str(tex).strip() for name, tex in (symbols or {}).items()}
        for name, tex in own.items():
            if not tex or re.search(r"[%$&#<>\n]|\\\\|\\$", tex) or tex.count("{") != tex.count("}"):
                raise InputError(f"the symbol for {name} must be a piece of a LaTeX formula, not '{tex}'")
        if templates is not None:
            check_templates(Path(templates))
        return cls(fragment, level, points, columns, prefix, own, None if templates is None else Path(templates))
