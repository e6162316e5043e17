"""The methods of the family, in the order of trying."""

from symasip.families.asip.capacities import CAPPED_ELIMINATION
from symasip.families.asip.decomposition import DECOMPOSITION
from symasip.families.asip.little import LITTLE
from symasip.families.asip.model import Asip
from symasip.families.asip.product_form import PRODUCT_FORM
from symasip.families.asip.saturation import SATURATION
from symasip.families.asip.throughput import flow
from symasip.families.asip.window import WINDOW
from symasip.solvers.choice import methods_of
from symasip.solvers.inversion import inversion_of
from symasip.solvers.method import Method
from symasip.solvers.networks.direct_sum import DIRECT_SUM
from symasip.solvers.networks.elimination import DURATIONS
from symasip.solvers.networks.generating_function import GENERATING_FUNCTION
from symasip.solvers.networks.moments import MOMENTS
from symasip.solvers.networks.summation import SUMMATION
from symasip.solvers.power_series.last_resort import SUMMED_SERIES
from symasip.solvers.quantities import quantity_of

_CLOSED = (PRODUCT_FORM, MOMENTS, GENERATING_FUNCTION, DURATIONS, SUMMATION)
_LAST = (inversion_of([WINDOW]), DIRECT_SUM, SUMMED_SERIES)
_CAPPED = (SATURATION, CAPPED_ELIMINATION, DECOMPOSITION)
METHODS = (*_CLOSED, LITTLE, WINDOW, *_LAST, *_CAPPED)


@methods_of.register(Asip)
def _methods(model: Asip) -> tuple[Method, ...]:
    if model.has_capacities:
        return _CAPPED
    if model.is_classical:
        return (*_CLOSED, LITTLE, WINDOW, *_LAST)
    # With general clocks, the methods that need no phases lead.
    # The window needs the phases of the arrivals, unless those are Poisson.
    if model.has_poisson_arrivals:
        return (LITTLE, WINDOW, *_CLOSED, *_LAST)
    return (LITTLE, *_CLOSED, WINDOW, *_LAST)


quantity_of.register(Asip)(flow)
