"""What an opening gate does to a function of the workloads, and the transform equations that follow."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import sympy as sp

from symasip.families.renewal_asip.model import RenewalAsip
from symasip.language.prose import equal
from symasip.models.inputs import joint_exponent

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


def transform_equations(model: RenewalAsip, fresh: Callable[[str], str]) -> list[sp.Eq]:
    """Return the equations of the LSTs just after each gate has opened, and the definitions that they use."""
    s = [sp.Symbol(fresh(f"s_{k + 1}"), nonnegative=True) for k in range(model.size)]
    xi = [sp.Function(fresh(f"xi_{k + 1}")) for k in range(model.size)]
    kinds = list(dict.fromkeys((model.intervals[i][j], model.sources(i, j)) for i, j in model.moves))
    works = {kind: sp.Function(fresh(f"A_{n}" if kinds[1:] else "A")) for n, kind in enumerate(kinds, start=1)}
    equations = []
    for gate in range(model.size):
        at = shifted(s, gate, sp.S.Zero)
        terms = (
            model.routing[i][j] * works[model.intervals[i][j], model.sources(i, j)](*at) * xi[i](*at)
            for i, j in model.moves
            if j == gate
        )
        equations.append(equal(xi[gate](*s), sp.Add(*terms)))
    for (law, feeds), work in works.items():
        equations.append(equal(work(*s), law.series_term(joint_exponent(feeds, s), 0)))
    return equations
