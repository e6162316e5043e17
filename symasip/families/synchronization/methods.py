"""The methods of the family, in the order of trying."""

from symasip.families.synchronization.mm1 import MM1
from symasip.families.synchronization.model import Synchronization
from symasip.families.synchronization.streams import STREAMS
from symasip.solvers.choice import methods_of
from symasip.solvers.method import Method

METHODS = (STREAMS, MM1)


@methods_of.register(Synchronization)
def _methods(model: Synchronization) -> tuple[Method, ...]:
    return METHODS
