"""The `lambdify` function."""

from symasip.models.setting import check_digits
from symasip.numeric.compiled import Compiled
from symasip.runtime.errors import InputError
from symasip.solvers.derivation import Derivation


def lambdify(result: Derivation, *, digits: int | None = None) -> "Compiled":
    """Return `result` as a function that broadcasts like one of NumPy's.

    Values are right to about 12 digits, also where the formula is 0/0, cancels or overflows
    inside. With `digits`, they are SymPy numbers, right to that many. A call warns if a value has
    fewer digits, or none. The function's `accuracy` covers the formula and the values returned so far.

    >>> from symasip import derive
    >>> tail = lambdify(derive("asip:2", "P(T > t)"))
    >>> tail.parameters
    ('mu_1', 'mu_2', 't')
    >>> tail(mu_1=1, mu_2=[1, 2], t=1).round(6)
    array([0.735759, 0.600424])
    """
    if not isinstance(result, Derivation):
        raise InputError(f"lambdify takes a result of derive, not {type(result).__name__}")
    if digits is not None:
        check_digits(digits)
    return Compiled(result.unrounded, digits)
