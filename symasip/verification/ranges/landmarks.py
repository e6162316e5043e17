"""The values of an index or a size at which a claim may change: those beside its and the model's constants."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress

import sympy as sp
from flint import acb, fmpq

from symasip.algebra.certified import balls
from symasip.algebra.identities import KINKS
from symasip.algebra.program import Program
from symasip.language.queries import Observable, Passing, Query, RandomVariable, loose_variables
from symasip.models.base import Model
from symasip.models.whole import formulas_of
from symasip.runtime.errors import SymasipError
from symasip.verification.ranges.stated import real_roots

_X = sp.Symbol("x")
_DOUBLINGS = 64  # of the value, in the search for a change of sign
_COSTLY_DOUBLINGS = 12  # where the work grows with the value
_FAR_JUMP = 100  # past this, only the first jump of a rounded amount is looked at
_COMPARING = (sp.Rel, sp.Min, sp.Max, sp.KroneckerDelta)


def thresholds(claim: Sequence[sp.Basic], model: Model, whole: Collection[str]) -> list[int]:
    """Return the whole numbers on each side of every point at which the claim or the model switches.

    >>> from symasip import Asip
    >>> n = sp.Symbol("n")
    >>> thresholds([sp.Min(n / 10, 4) + sp.floor(n / 30)], Asip(1, [1]), ["n"])
    [29, 30, 31, 39, 40, 41, 59, 60, 61]
    """
    observables = model.scope().observables
    turns: set[int] = set()
    for amount in model.amounts():
        turns.update(int(abs(c)) for c in amount.atoms(sp.Rational))
    margins: set[sp.Expr] = set()
    for formula in {*claim, *formulas_of(model)}:
        margins.update(_margins(formula, observables))
    for margin in margins:
        if margin.has(Query):  # where a mean passes a constant is not known, so the constant itself is taken
            turns.update(int(abs(c)) for c in margin.atoms(sp.Rational))
        for curve in _curves(margin, observables, whole):
            turns.update(_sign_changes(curve))
    return sorted({turn + step for turn in turns for step in (-1, 0, 1)})


def coefficients(claim: Sequence[sp.Basic], model: Model | None = None) -> list[int]:
    """Return the whole numbers at and just above all constants. At these an inequality is apt to turn."""
    found = set()
    for formula in {*claim, *formulas_of(model)}:
        for constant in formula.atoms(sp.Rational) - {0}:
            size = max(abs(constant), 1 / abs(constant))
            found |= {int(sp.ceiling(size)), int(size) + 1}
    return sorted(found)


def has_kink_around_mean(claim: Sequence[sp.Basic]) -> bool:
    """Tell whether an equation may be an inequality in disguise, as Min(E(L), 20) = E(L) is."""
    kinks = sp.Tuple(*claim).atoms(*KINKS, sp.Rel)
    # Cases turn where their conditions do, and a kink in a random variable is averaged over.
    return any(kink.has(Query) and not isinstance(kink, sp.Piecewise) and not loose_variables(kink) for kink in kinks)


def degree(formula: sp.Basic, name: str) -> int:
    """Return a bound on the number of values of `name` at which a polynomial part of `formula` can vanish."""
    if formula.is_Symbol:
        return 1 if formula.name == name else 0
    if formula.is_Pow and formula.exp.is_Integer:
        return degree(formula.base, name) * max(int(formula.exp), 0)
    if isinstance(formula, sp.binomial) and formula.args[1].is_Integer:
        return degree(formula.args[0], name) * int(formula.args[1])
    degrees = [degree(arg, name) for arg in formula.args]
    return sum(degrees) if formula.is_Mul else max(degrees, default=0)


def _margins(formula: sp.Basic, observables: Mapping[str, Observable]) -> Iterator[sp.Expr]:
    """Yield the amounts whose sign decides which branch of `formula` applies."""
    for part in sp.preorder_traversal(formula):
        if isinstance(part, _COMPARING):
            yield from (first - second for first, second in itertools.combinations(part.args, 2))
        elif isinstance(part, sp.Abs | sp.factorial | sp.sign):
            yield part.args[0]
        elif isinstance(part, sp.floor | sp.ceiling):
            yield part
        elif isinstance(part, sp.binomial):
            yield from (part.args[0] - part.args[1], part.args[1])
        elif isinstance(part, sp.Sum | sp.Product):
            yield from (high - low for _, low, high in part.limits if not high.is_infinite)
        elif isinstance(part, Passing):
            for event in part.args[0].events:
                yield from _margins(event, observables)
        elif isinstance(part, RandomVariable):
            counted = [part.args[1]]
            if part.kind in observables and observables[part.kind].clock == "steps":
                counted.append(part.time)
            yield from (RandomVariable("#") - count for count in counted if count.is_Integer and count > 0)
        elif part.is_Pow and not part.exp.is_Integer:
            yield part.base


def _curves(margin: sp.Expr, observables: Mapping[str, Observable], whole: Collection[str]) -> Iterator[sp.Expr]:
    """Yield `margin` as a function of each whole quantity in it, with 1 for all other unknowns."""
    variables = margin.atoms(RandomVariable)
    counts = [v for v in variables if v.kind not in observables or observables[v.kind].counts]
    counts += [s for s in margin.free_symbols if s.is_integer or str(s) in whole]
    ones = dict.fromkeys([*variables, *margin.atoms(sp.Indexed), *margin.free_symbols], sp.S.One)
    for count in counts:
        with suppress(TypeError, ValueError):  # at these values a comparison inside has no meaning
            yield margin.xreplace(ones | {count: _X})


def _sign_changes(curve: sp.Expr) -> list[int]:
    """Return the whole numbers at or just below which `curve` changes its sign, or if it is rounded, jumps twice."""
    if not curve.has(_X):
        return []
    if curve.is_polynomial(_X) and (roots := real_roots(curve, _X)):
        return [int(sp.floor(root + sp.S.Half)) for root in roots]
    is_rounded = isinstance(curve, sp.floor | sp.ceiling)

    def branch(x: int) -> int | None:
        with suppress(ArithmeticError, SymasipError):
            value = balls.evaluate(Program(curve), {_X: fmpq(x)}, 128)
            return round(float(acb(value).real.mid())) if is_rounded else balls.sign(value)
        return None

    found = []
    doublings = _COSTLY_DOUBLINGS if curve.has(sp.Sum, sp.Product, sp.factorial, sp.binomial) else _DOUBLINGS
    for low, high in itertools.pairwise(2**k for k in range(doublings)):
        before, after = branch(low), branch(high)
        while before is not None and after is not None and before != after:
            turn = high
            while turn - low > 1:
                middle = (low + turn) // 2
                low, turn = (middle, turn) if branch(middle) == before else (low, middle)
            found.append(turn)
            if is_rounded and (len(found) == 2 or turn > _FAR_JUMP):
                return found if turn <= _FAR_JUMP else found[:1]
            low, before = turn, branch(turn)
    return found
