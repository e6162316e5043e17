"""Which methods apply to a query, and why the others do not."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symasip.language import queries
from symasip.language.printing import plain
from symasip.models.setting import Setting
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.choice import AVERAGED, methods_of, obstacle
from symasip.solvers.reduction import Reduction


@dataclass(frozen=True)
class Applicability:
    name: str
    applies: bool
    reason: str


@dataclass(frozen=True, repr=False)
class Survey:
    """Each of the `methods`, and the `method` that `derive` takes by itself, if there is one."""

    query: sp.Expr
    method: str | None
    methods: tuple[Applicability, ...]

    def to_json(self) -> dict[str, Any]:
        return {"query": plain(self.query), "method": self.method, "methods": [vars(m) for m in self.methods]}

    def __str__(self) -> str:
        width = max(len(method.name) for method in self.methods)
        rows = [f"  {m.name:{width}}  {'applies' if m.applies else 'no':7}  {m.reason}" for m in self.methods]
        choice = f"derive uses {self.method}" if self.method else "no method applies"
        return "\n".join([f"For {plain(self.query)}, {choice}. In the order of trying:", *rows])

    __repr__ = __str__


class _Listing(Reduction):
    """Reduces a query to its means, and leaves them unknown."""

    def __init__(self, setting: Setting, query: sp.Expr) -> None:
        super().__init__(setting, [query])
        self.functions: list[sp.Expr] = []
        self.chosen: list[str] = []

    def plan(self, function: sp.Expr) -> tuple[str, Callable[[], sp.Expr]]:
        try:
            name = super().plan(function)[0]
        except NotApplicableError:
            if function.is_Add or self._site_by_site(function) is not None:
                raise
            name = ""
        self.functions.append(function)
        self.chosen.append(name)
        return name, lambda: sp.Dummy(positive=True)

    def _calculus(self, query: queries.Calculus) -> sp.Expr:
        return self.value(query.args[0])

    def _repeated(self, big: sp.Sum | sp.Product) -> sp.Expr:
        return self.value(big.function)


def survey_of(setting: Setting, query: sp.Expr) -> Survey:
    listing = _Listing(setting, query)
    listing.value(query)
    rows: dict[str, Applicability] = {}  # one name may cover methods for several structures
    for method in methods_of(setting.model):
        reasons = (obstacle(method, listing.problem, function) for function in listing.functions)
        reason, earlier = next(filter(None, reasons), None), rows.get(method.name)
        if earlier is None:
            rows[method.name] = Applicability(method.name, reason is None, reason or method.summary)
        elif earlier.applies:
            continue
        elif reason is None:
            del rows[method.name]  # it is tried only now
            rows[method.name] = Applicability(method.name, True, method.summary)
        elif reason not in earlier.reason:
            rows[method.name] = Applicability(method.name, False, f"{earlier.reason}; or else, {reason}")
    if setting.model.averaged() != setting.model:
        rows[AVERAGED] = Applicability(AVERAGED, True, "not exact, and only when named: each clock becomes a rate")
    chosen = " and ".join(dict.fromkeys(listing.chosen)) or "algebra"
    return Survey(query, chosen if all(listing.chosen) else None, tuple(rows.values()))
