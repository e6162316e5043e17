"""Padé approximants of a series of numbers, also where the table is degenerate, and their poles."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from flint import arb, arb_mat, arb_poly, ctx, fmpq, fmpq_mat, fmpq_poly, nmod_mat

from symasip.algebra.certified.balls import Number

_PRIME = 2**61 - 1
_SPARE_TERMS = 2  # a guessed rational function must also predict this many coefficients
_GUESS_DEGREE = 40  # the highest of a guessed denominator
_POLE_DEGREE = 16  # the highest of an approximant whose poles are sought
_DOUBLET = 1e-7  # relative distance; a pole this near a zero is one of Froissart's doublets, and spurious
_SAME_POLE = 0.1  # relative distance, within which two approximants share a pole


def _hankel(a: Sequence[Any], top: int, bottom: int) -> list[list[Any]]:
    """Row i says that the denominator times the series has no term of order top + 1 + i."""
    return [[a[top + 1 + i - j] if top + 1 + i >= j else 0 for j in range(bottom + 1)] for i in range(bottom)]


def _residues(a: Sequence[fmpq]) -> list[int]:
    return [int(c.p % _PRIME) * pow(int(c.q % _PRIME), _PRIME - 2, _PRIME) % _PRIME for c in a]


def _regular(a: Sequence[fmpq], top: int, bottom: int) -> tuple[int, int]:
    """Step down the diagonal to the nearest entry whose equations are regular. In a block, it is the same function."""
    residues = _residues(a)
    while bottom and top >= 0 and nmod_mat([row[1:] for row in _hankel(residues, top, bottom)], _PRIME).rank() < bottom:
        top, bottom = top - 1, bottom - 1
    return top, bottom


def approximant(a: Sequence[Number], top: int, bottom: int) -> tuple[arb_poly, arb_poly]:
    """Return the numerator and the denominator of [top/bottom], in balls at the working precision."""
    if all(isinstance(c, fmpq) for c in a):
        top, bottom = _regular(a, top, bottom)
    balls = [arb(c) if isinstance(c, fmpq) else c.real for c in a]
    below = arb_poly([1])
    while bottom and top >= 0:
        rows = _hankel(balls, top, bottom)
        with suppress(ZeroDivisionError):
            solution = arb_mat([row[1:] for row in rows]).solve(arb_mat([[-row[0]] for row in rows]))
            below = arb_poly([1, *solution.entries()])
            break
        top, bottom = top - 1, bottom - 1
    return arb_poly((arb_poly(balls) * below).coeffs()[: max(top + 1, 0)]), below


def rational_function(a: Sequence[Number]) -> tuple[fmpq_poly, fmpq_poly] | None:
    """Guess the rational function of lowest degree that has all these coefficients, with some to spare."""
    if not all(isinstance(c, fmpq) for c in a):
        return None
    last = len(a) - 1 - _SPARE_TERMS
    residues = _residues(a)
    for bottom in range(min(last // 2, _GUESS_DEGREE) + 1):
        top = last - bottom
        rows = [[residues[k - j] for j in range(bottom + 1)] for k in range(top + 1, len(a))]
        if nmod_mat(rows, _PRIME).rank() <= bottom:
            below = fmpq_poly([1])
            if bottom:
                exact = _hankel(a, top, bottom)
                try:
                    solution = fmpq_mat([row[1:] for row in exact]).solve(fmpq_mat([[-row[0]] for row in exact]))
                except ZeroDivisionError:
                    continue
                below = fmpq_poly([1, *solution.entries()])
            above = fmpq_poly((fmpq_poly(list(a)) * below).coeffs()[: len(a)])
            if above.degree() <= top:
                return above, below
    return None


def roots(polynomial: fmpq_poly) -> list[complex]:
    return [complex(root.mid()) for root, _ in polynomial.complex_roots()]


def singularities(a: Sequence[Number]) -> list[complex]:
    """Estimate the singularities: the poles that two neighbouring approximants share, or their nearest."""
    half = min((len(a) - 1) // 2, _POLE_DEGREE)
    if half <= 1:
        return []
    found = []
    with ctx.workprec(200 + 60 * half):
        for degree in (half, half - 1):
            above, below = (fmpq_poly([_midpoint(c) for c in p.coeffs()]) for p in approximant(a, degree, degree))
            zeros = roots(above) if above.degree() > 0 else []
            poles = roots(below) if below.degree() > 0 else []
            found.append([p for p in poles if all(abs(p - z) > _DOUBLET * abs(p) for z in zeros)])
    shared = [p for p in found[0] if any(abs(p - q) < _SAME_POLE * abs(p) for q in found[1])]
    return shared or sorted(found[0], key=abs)[:1]


def _midpoint(ball: arb) -> fmpq:
    mantissa, exponent = ball.mid().man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)
