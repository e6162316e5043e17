"""The methods of the family, in the order of trying."""

from symasip.families.queue.gm1 import GM1
from symasip.families.queue.mg1 import MG1
from symasip.families.queue.model import Queue
from symasip.families.queue.phph1 import PHPH1
from symasip.solvers.choice import methods_of
from symasip.solvers.inversion import inversion_of
from symasip.solvers.method import Method

_TRANSFORMS = (MG1, GM1, *PHPH1)
METHODS = (*_TRANSFORMS, inversion_of(_TRANSFORMS))


@methods_of.register(Queue)
def _methods(model: Queue) -> tuple[Method, ...]:
    return METHODS
