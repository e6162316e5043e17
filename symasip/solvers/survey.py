"""The `methods` command: which methods apply to a query, and why the others do not."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symasip.families.files import ModelLike
from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.reading import Value
from symasip.models.setting import Notation, Setting
from symasip.runtime import limits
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

    functions: list[sp.Expr]
    chosen: list[str]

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


def methods(
    model: ModelLike,
    query: str | sp.Expr,
    *,
    values: Mapping[str, Value] | None = None,
    let: Notation = (),
    digits: int = 15,
) -> Survey:
    """Tell which methods apply to `query`, without running any to its end.

    >>> methods("asip:3", "Cov(X_1, X_3)").method
    'moments'
    """
    with limits.time_limit(limits.SECONDS, "comparing the methods"):
        setting = Setting.of(model, values, let, digits)
        formula = setting.read(query).formulas[0]
        listing = _Listing(setting, [formula])
        listing.functions, listing.chosen = [], []
        listing.value(formula)
        rows: list[Applicability] = []
        for method in methods_of(setting.model):
            reasons = (obstacle(method, listing.problem, function) for function in listing.functions)
            reason = next(filter(None, reasons), None)
            row = Applicability(method.name, reason is None, reason or method.summary)
            same = [
                i for i, earlier in enumerate(rows) if earlier.name == row.name
            ]  # a name may cover several structures
            if not same or (row.applies and not rows[same[0]].applies):
                rows = [earlier for earlier in rows if earlier.name != row.name] + [row]
            elif not rows[same[0]].applies and row.reason not in rows[same[0]].reason:
                rows[same[0]] = Applicability(row.name, False, f"{rows[same[0]].reason}; or else, {row.reason}")
        if setting.model.averaged() != setting.model:
            rows.append(Applicability(AVERAGED, True, "not exact, and only when named: each clock becomes a rate"))
    chosen = " and ".join(dict.fromkeys(listing.chosen)) or "algebra"
    return Survey(formula, chosen if all(listing.chosen) else None, tuple(rows))
