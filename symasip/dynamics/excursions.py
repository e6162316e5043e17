"""Where a chain can go among blocks of levels that repeat, whatever its rates are.

A state of a block is a number, and a set of them is a bit mask. No search up to a fixed height could replace this:
a phase, or a way back to the boundary, may open only after a long climb.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from symasip.dynamics.networks.structure import members


def _image(links: Sequence[int], mask: int) -> int:
    found = 0
    for state in members(mask):
        found |= links[state]
    return found


@dataclass(frozen=True)
class Excursions:
    """For each state of a block, those that one step leads to: a block down, within the block, and a block up."""

    down: list[int]
    within: list[int]
    up: list[int]

    @functools.cached_property
    def sideways(self) -> list[int]:
        """The states of the same block that come next: after one step, or when an excursion above returns."""
        landings, order = list(self.down), list(range(len(self.down)))  # the pattern of the matrix G, as it grows
        while True:
            before, sideways = list(landings), list(self.within)
            onward = functools.cache(functools.partial(_image, landings))
            for state in order:
                sideways[state] |= onward(self.up[state])
                landings[state] |= onward(sideways[state])
            if landings == before:
                return sideways
            order.reverse()

    def above(self, mask: int) -> int:
        """Return the states that can be met in any higher block, from those of `mask`."""
        found = fresh = _image(self.up, mask)
        while fresh:
            fresh = (_image(self.sideways, fresh) | _image(self.up, fresh)) & ~found
            found |= fresh
        return found

    def far(self, mask: int) -> int:
        """Return the states that can be met in blocks of any height, from those of `mask`."""
        found = self.above(mask)
        while (higher := self.above(found)) != found:
            found = higher
        return found
