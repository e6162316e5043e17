"""The methods of the family, in the order of trying."""

from symasip.families.leaky_asip.constant_leak import CONSTANT_LEAK
from symasip.families.leaky_asip.model import LeakyAsip
from symasip.families.leaky_asip.shot_noise import SHOT_NOISE_MOMENTS, SHOT_NOISE_QUADRATURE
from symasip.solvers.choice import methods_of
from symasip.solvers.inversion import inversion_of
from symasip.solvers.method import Method

_CONSTANT = (CONSTANT_LEAK, inversion_of([CONSTANT_LEAK], has_hidden_zeros=True))
_SHOT_NOISE = (SHOT_NOISE_MOMENTS, SHOT_NOISE_QUADRATURE, inversion_of([SHOT_NOISE_MOMENTS, SHOT_NOISE_QUADRATURE]))
METHODS = (*_CONSTANT, *_SHOT_NOISE)


@methods_of.register(LeakyAsip)
def _methods(model: LeakyAsip) -> tuple[Method, ...]:
    return _SHOT_NOISE if model.is_shot_noise else _CONSTANT
