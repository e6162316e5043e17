"""The theorems that methods start from, and do not derive."""

from typing import NamedTuple


class Theorem(NamedTuple):
    name: str  # as it stands in a sentence: "Little's law"
    source: str  # the authors and the year

    def __str__(self) -> str:
        return f"{self.name} ({self.source})"


PASTA = Theorem("the theorem that Poisson arrivals see time averages", "Wolff, 1982")
LITTLES_LAW = Theorem("Little's law", "Little, 1961")
