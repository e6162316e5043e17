"""The `sources` command."""

import tomllib
from dataclasses import dataclass
from typing import Any

from symasip.verification.files import shipped


@dataclass(frozen=True, repr=False)
class Sources:
    """The name and the title of each derivation file that comes with symasip."""

    sources: dict[str, str]

    def to_json(self) -> dict[str, Any]:
        return {"sources": self.sources}

    def __str__(self) -> str:
        width = max(map(len, self.sources))
        return "\n".join(f"{name:{width}}  {title}" for name, title in self.sources.items())

    __repr__ = __str__


def sources() -> Sources:
    """List the shipped derivations. `verify` and `report` take one by its name.

    >>> "suijkerbuijk-2015" in sources().sources
    True
    """
    return Sources({name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in shipped().items()})
