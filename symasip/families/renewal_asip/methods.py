"""The methods of the family, in the order of trying."""

from symasip.families.renewal_asip.gate_products import GATE_PRODUCTS
from symasip.families.renewal_asip.gate_recursion import GATE_RECURSION
from symasip.families.renewal_asip.model import RenewalAsip
from symasip.solvers.choice import methods_of
from symasip.solvers.inversion import inversion_of
from symasip.solvers.method import Method

_TRANSFORMS = (GATE_PRODUCTS, GATE_RECURSION)
METHODS = (*_TRANSFORMS, inversion_of(_TRANSFORMS))


@methods_of.register(RenewalAsip)
def _methods(model: RenewalAsip) -> tuple[Method, ...]:
    return METHODS
