"""A function of the workloads as a sum of functionals, on which inputs and openings act simply."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import sympy as sp

from symasip.algebra.signs import is_nonnegative, signs_given
from symasip.dynamics.thresholds import on_side, separated, with_indicators, written_out
from symasip.language.printing import plain
from symasip.language.queries import Indicator, RandomVariable
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.problem import in_unit_disc

Entry = TypeVar("Entry")


class Form(NamedTuple):
    """With x the total of `sites`: x^order / order!, or if it `counts`, the indicator that x is `order`.

    Either is a Taylor coefficient, of exp(u x) or of u^x. So on a sum x + y it is a convolution in the order.
    """

    counts: bool
    sites: tuple[int, ...]  # 1 for a site that it adds up, else 0
    order: int


class Functional(NamedTuple):
    """The function exp(-rates . X) times each of `forms`."""

    rates: tuple[sp.Expr, ...]
    forms: tuple[Form, ...] = ()

    @classmethod
    def of(cls, rates: tuple[sp.Expr, ...], forms: Iterable[Form]) -> "Functional":
        """Return the functional without its factors that are 1."""
        return cls(rates, tuple(sorted(f for f in forms if f.order or (f.counts and any(f.sites)))))

    @property
    def order(self) -> int:
        return sum(form.order for form in self.forms)

    @property
    def is_one(self) -> bool:
        return not self.forms and all(rate == 0 for rate in self.rates)

    def before(self, gate: int) -> "Functional | None":
        """Return the function of the contents before `gate` opens that equals this one after it. None is zero."""
        forms = [form._replace(sites=shifted(form.sites, gate, 0)) for form in self.forms]
        if any(form.order and not any(form.sites) for form in forms):
            return None
        return Functional.of(shifted(self.rates, gate, sp.S.Zero), forms)

    def splits(self) -> Iterator[tuple["Functional", "Functional"]]:
        """Yield pairs (g, h) such that f(x + y) is the sum of g(x) h(y). The last g is f itself."""
        for orders in itertools.product(*(range(form.order + 1) for form in self.forms)):
            pairs = list(zip(self.forms, orders, strict=True))
            yield (
                Functional.of(self.rates, (form._replace(order=r) for form, r in pairs)),
                Functional.of(self.rates, (form._replace(order=form.order - r) for form, r in pairs)),
            )


def shifted(arguments: Sequence[Entry], gate: int, outside: Entry) -> tuple[Entry, ...]:
    """Give the site of `gate` the argument of the place where its content goes."""
    return (*arguments[:gate], (*arguments, outside)[gate + 1], *arguments[gate + 1 :])


def functionals(function: sp.Expr, size: int, counted: int, given: Sequence[sp.Basic]) -> dict[Functional, sp.Expr]:
    """Return the weight of each functional in `function`. The first `counted` sites hold whole particles."""
    variables = {v: sp.Dummy(real=True) for v in sorted(function.atoms(RandomVariable), key=plain)}
    sites = {name: _sites(variable, size) for variable, name in variables.items()}
    fluid = [name for name in sites if any(sites[name][counted:])]
    weights: dict[Functional, sp.Expr] = {}
    for part, empty in _by_atoms(with_indicators(function.xreplace(variables), list(sites)), fluid):
        for weight, pieces in separated(part, list(sites)):
            rates, forms = [sp.S.Zero] * size, [Form(True, sites[name], 0) for name in empty]
            for name, piece in pieces.items():
                if piece.last is not None or (piece.at is not None and not piece.at.is_Integer):
                    raise NotApplicableError("a probability is derived for a given count: set its value")
                if piece.at is not None:
                    forms.append(Form(True, sites[name], int(piece.at)))
                elif piece.base == 0:
                    raise NotApplicableError("write 0^X as Indicator(X == 0)")
                else:
                    forms.append(Form(False, sites[name], piece.power))
                    weight, rate = weight * sp.factorial(piece.power), _rate(piece.base, name in fluid, given)
                    rates = [old + rate if inside else old for old, inside in zip(rates, sites[name], strict=True)]
            functional = Functional.of(tuple(rates), forms)
            weights[functional] = weights.get(functional, 0) + written_out(weight)
    return {functional: weight for functional, weight in weights.items() if weight != 0}


def _sites(variable: RandomVariable, size: int) -> tuple[int, ...]:
    last = sp.Integer(size) if variable.index is None else variable.index
    if not last.is_Integer:
        raise NotApplicableError(f"the site of {plain(variable)} must be a number")
    return tuple(int(k == last or (variable.name == "L" and k < int(last))) for k in range(1, size + 1))


def _by_atoms(function: sp.Expr, fluid: list[sp.Symbol]) -> Iterator[tuple[sp.Expr, list[sp.Symbol]]]:
    """Split off the atoms at zero: yield parts smooth in `fluid`, each with the variables that must be zero."""
    if not fluid:
        yield function, []
        return
    variable, *others = fluid
    sides = {}
    for indicator in function.atoms(Indicator):
        if indicator.has(variable):
            event = indicator.args[0]
            if not (slope := sp.expand((event.lhs - event.rhs) / variable)).is_Rational:
                raise NotApplicableError("it compares a workload with 0 only")
            sides[indicator] = on_side(indicator, slope)
    positive = function.xreplace(sides)
    yield from _by_atoms(positive, others)
    if sides:
        for part, empty in _by_atoms((function - positive).xreplace({variable: sp.S.Zero}), others):
            yield part, [variable, *empty]


def _rate(base: sp.Expr, fluid: bool, given: Sequence[sp.Basic]) -> sp.Expr:
    """Return s such that exp(-s) is `base`, which must lie in the unit disc."""
    rate = sp.S.Zero
    for factor in sp.Mul.make_args(base):
        root, power = factor.as_base_exp()
        if root is sp.E and -1 not in signs_given(-power, given):
            rate -= power
        elif in_unit_disc(factor) and (is_nonnegative(root) or not fluid):
            rate -= power * sp.log(root)
        else:
            raise NotApplicableError("a transform is derived for LST arguments from 0 on, and PGF arguments up to 1")
    return rate
