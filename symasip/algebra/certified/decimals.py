"""Numbers as decimal text, correctly rounded, with no digit that is not known."""

import decimal

from flint import arb, fmpq

from symasip.runtime.errors import LimitError


def fraction_string(value: fmpq, digits: int) -> str:
    quotient = _context(digits).divide(decimal.Decimal(str(value.p)), decimal.Decimal(str(value.q)))
    return _written(quotient, digits)


def ball_string(ball: arb, digits: int, fewest: int = 1) -> str | None:
    """Return the most digits, up to `digits`, to which all numbers in `ball` round alike."""
    low, high = _bounds(ball, digits + 20)
    for kept in range(digits, fewest - 1, -1):
        if (rounded := _rounded(low, kept)) == _rounded(high, kept):
            return _written(rounded, kept)
    return None


def _context(digits: int) -> decimal.Context:
    return decimal.Context(digits, decimal.ROUND_HALF_UP, decimal.MIN_EMIN, decimal.MAX_EMAX)


def _bounds(ball: arb, digits: int) -> tuple[decimal.Decimal, decimal.Decimal]:
    middle, radius, exponent = ball.mid_rad_10exp(digits)
    if abs(exponent) > decimal.MAX_EMAX // 2:
        raise LimitError("the value is too large or too small to print as a decimal")
    return decimal.Decimal(f"{middle - radius}e{exponent}"), decimal.Decimal(f"{middle + radius}e{exponent}")


def _rounded(value: decimal.Decimal, digits: int) -> decimal.Decimal:
    return _context(digits).plus(value)


def _written(value: decimal.Decimal, digits: int) -> str:
    if not value:
        return "0"
    return f"{value:f}" if -7 < value.adjusted() < digits else f"{value:e}"
