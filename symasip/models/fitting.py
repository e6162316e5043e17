"""Phase-type laws that are fitted to moments or to observed times."""

import math
from collections.abc import Iterable

import sympy as sp

from symasip.algebra.signs import is_positive
from symasip.models.distributions import Distribution
from symasip.models.phase_types import Erlang, HyperExponential, PhaseType
from symasip.runtime.errors import InputError, LimitError

_MOST_STAGES = 50
_SAMPLE_DIGITS = 8


def sample_moments(sample: Iterable[float]) -> list[sp.Expr]:
    try:
        times = [float(time) for time in sample]
    except (TypeError, ValueError):
        raise InputError("the sample must be a list of numbers") from None
    if len(set(times)) < 2 or not all(0 <= time < math.inf for time in times):
        raise InputError("the sample needs two different times at least, all finite and none negative")
    return [sp.Rational(f"{math.fsum(time**r for time in times) / len(times):.{_SAMPLE_DIGITS}g}") for r in (1, 2, 3)]


def with_short_decimals(law: Distribution) -> Distribution:
    """Return the law with short decimals for its parameters, as a sample has no more digits to give."""

    def rounded(item: sp.Basic) -> sp.Basic:
        return (
            sp.Tuple(*map(rounded, item))
            if isinstance(item, sp.Tuple)
            else sp.Rational(str(item.evalf(_SAMPLE_DIGITS)))
        )

    start, rates = map(rounded, law.args)
    return law.func(sp.Tuple(1 - sum(start[1:]), *start[1:]) if isinstance(start, sp.Tuple) else start, rates)


def of_three_moments(*moments: sp.Expr) -> Distribution:
    """Given the order n, the mean of a stage is a two-point variable whose moments are m_r / (n (n + 1) ...)."""
    if not all(moment.is_number for moment in moments):
        raise InputError("a fit to three moments needs numbers")
    if not is_positive(moments[0] * moments[2] - moments[1] ** 2):
        raise InputError("no positive time has these moments: the third times the first must exceed the second squared")
    for n in range(1, _MOST_STAGES + 1):
        a, b, c = (moment / sp.rf(n, r) for r, moment in enumerate(moments, start=1))
        if b == a * a and c == a**3:
            return Erlang(sp.Integer(n), 1 / a)
        if is_positive(b - a * a) and is_positive(a * c - b * b):
            middle = (c - a * b) / (2 * (b - a * a))
            half = sp.sqrt(middle**2 - (a * c - b * b) / (b - a * a))
            p = sp.expand((middle + half - a) * half / (2 * half**2))
            rates = [sp.expand((middle + side * half) / (middle**2 - half**2)) for side in (1, -1)]
            if n == 1:
                return HyperExponential(sp.Tuple(p, 1 - p), sp.Tuple(*rates))
            rows = sp.diag(*(sp.Matrix(Erlang(sp.Integer(n), rate).phases().matrix) for rate in rates)).tolist()
            return PhaseType(
                sp.Tuple(p, *[0] * (n - 1), 1 - p, *[0] * (n - 1)), sp.Tuple(*(sp.Tuple(*r) for r in rows))
            )
    raise LimitError(f"matching these three moments takes more than {_MOST_STAGES} stages, which is the limit; fit two")
