"""One long run, observed at steps that follow from its relaxation time."""

import math

from symasip.runtime.errors import LimitError
from symasip.simulation.experiments import Experiment

_WARM_UP = 60  # relaxation times
LONGEST = 2 * 10**7  # customers or events held at once


class PacedRun(Experiment):
    method = "events"

    def paced(self, relaxation: float) -> None:
        """Choose the warm-up and the steps between observations, from a relaxation time in steps."""
        self.warm_up, self.spacing = math.ceil(_WARM_UP * relaxation), math.ceil(relaxation / 8)
        if self.warm_up > LONGEST / 4:
            raise LimitError(
                "the model forgets its start too slowly to simulate, as near the edge of stability. Use derive."
            )
        self.steps, self.memory, self.width = self.spacing, self.warm_up / self.spacing, 8 * self.spacing
