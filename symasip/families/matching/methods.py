"""The methods of the family, in the order of trying."""

from symasip.families.matching.model import Matching
from symasip.families.matching.product_form import MATCHING_PRODUCT
from symasip.solvers.choice import methods_of
from symasip.solvers.method import Method

METHODS = (MATCHING_PRODUCT,)


@methods_of.register(Matching)
def _methods(model: Matching) -> tuple[Method, ...]:
    return METHODS
