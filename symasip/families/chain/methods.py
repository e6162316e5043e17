"""The methods of the family, in the order of trying."""

from symasip.families.asip.product_form import PRODUCT_FORM
from symasip.families.chain.as_asip import on_line
from symasip.families.chain.model import Chain
from symasip.solvers.chains.closed_equations import CLOSED_MOMENTS
from symasip.solvers.chains.methods import CHAIN_METHODS
from symasip.solvers.choice import methods_of
from symasip.solvers.method import Method
from symasip.solvers.networks.generating_function import GENERATING_FUNCTION
from symasip.solvers.networks.moments import MOMENTS
from symasip.solvers.networks.summation import SUMMATION

_AS_ASIP = tuple(map(on_line, (PRODUCT_FORM, MOMENTS, GENERATING_FUNCTION, SUMMATION)))
_PLACE = CHAIN_METHODS.index(CLOSED_MOMENTS)  # they give shorter formulas than the general methods from here on
METHODS = (*CHAIN_METHODS[:_PLACE], *_AS_ASIP, *CHAIN_METHODS[_PLACE:])


@methods_of.register(Chain)
def _methods(model: Chain) -> tuple[Method, ...]:
    return METHODS
