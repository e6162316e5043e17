"""The methods for any rules, in the order of trying: from short closed forms to certified numbers."""

from symasip.solvers.chains.birth_death import BIRTH_DEATH
from symasip.solvers.chains.closed_equations import CLOSED_MOMENTS, SUBSTITUTION
from symasip.solvers.chains.differential import DIFFERENTIAL
from symasip.solvers.chains.finite import FINITE
from symasip.solvers.chains.jackson import JACKSON
from symasip.solvers.chains.passages import PASSAGES
from symasip.solvers.chains.qbd.far_passages import FAR_PASSAGES
from symasip.solvers.chains.qbd.matrix_geometric import MATRIX_METHODS
from symasip.solvers.chains.quadrant.compensation import COMPENSATION
from symasip.solvers.chains.quadrant.kernel import KERNEL
from symasip.solvers.chains.quadrant.product_form import QUADRANT_PRODUCT
from symasip.solvers.chains.stepping import STEPPING
from symasip.solvers.chains.truncation.methods import TRUNCATED_PASSAGES, TRUNCATION
from symasip.solvers.inversion import inversion_of

CHAIN_METHODS = (
    STEPPING,
    FINITE,
    PASSAGES,
    BIRTH_DEATH,
    JACKSON,
    CLOSED_MOMENTS,
    *MATRIX_METHODS,
    SUBSTITUTION,
    DIFFERENTIAL,
    KERNEL,
    QUADRANT_PRODUCT,
    COMPENSATION,
    FAR_PASSAGES,
    inversion_of([FAR_PASSAGES], has_unknown_branches=True),
    TRUNCATION,
    TRUNCATED_PASSAGES,
)
