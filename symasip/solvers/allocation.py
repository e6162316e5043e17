"""The best way to share a total capacity among the sites of a model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Protocol

import sympy as sp

from symasip.algebra.certified.accuracy import Accuracy
from symasip.language.printing import sympy_syntax
from symasip.models.base import Model
from symasip.models.hooks import hook
from symasip.runtime.errors import InputError

EXACT, APPROXIMATE = "exact", "decomposition"  # the methods of the search


@dataclass(frozen=True, repr=False)
class Allocation:
    """The best `capacities` found. The throughput is within `error` of `decimal`; if simulated, with 95% confidence."""

    capacities: tuple[int, ...]
    decimal: str
    optimal: bool
    method: str
    error: float = 0.0
    expr: sp.Expr | None = None  # the throughput as a fraction, where that is known
    known: Accuracy = field(default_factory=Accuracy)

    @property
    def throughput(self) -> sp.Expr:
        """The throughput, with no more digits than are known."""
        digits = len(Decimal(self.decimal).as_tuple().digits)
        is_whole = self.expr is not None and self.expr == sp.Rational(self.decimal)
        return sp.Float(self.decimal, max(digits, 15) if is_whole else digits)

    @property
    def accuracy(self) -> str:
        """That of the throughput of these capacities. Whether they are the best is told by `optimal`."""
        return self.known.level

    @property
    def doubts(self) -> tuple[str, ...]:
        return self.known.doubts

    @property
    def exact(self) -> bool:
        return self.method != APPROXIMATE

    def to_json(self) -> dict[str, Any]:
        return {
            "capacities": list(self.capacities),
            "throughput": self.decimal,
            "optimal": self.optimal,
            "exact": self.exact,
            "accuracy": self.accuracy,
            "doubts": list(self.doubts),
            "method": self.method,
            "error": self.error,
            "expr": None if self.expr is None else sympy_syntax(self.expr),
        }

    def __str__(self) -> str:
        doubt = f" +- {self.error:.2g} ({'95%, simulated' if self.method == 'simulation' else 'by bounds'})"
        lines = [f"capacities {' '.join(map(str, self.capacities))}", f"throughput {self.decimal}"]
        if self.error:
            lines[1] += doubt
        if self.doubts:
            lines.append(f"The throughput is an estimate: {'; '.join(self.doubts)}.")
        if not self.exact:
            lines.append("This is optimal for the decomposition, which is not exact.")
        else:
            lines.append("This is optimal." if self.optimal else "This is the best found, and is not proved optimal.")
        return "\n".join(lines)

    __repr__ = __str__


class Allocator(Protocol):
    def best(self, total: int, method: str | None, seed: int, time_limit: float) -> Allocation:
        """Return the best allocation that `method` finds."""

    def beside_true(self, totals: Sequence[int]) -> list[tuple[Allocation, Allocation]]:
        """Return the approximation's best allocation of each total, and the same with its true throughput."""


@hook("allocation")
def allocator_of(model: Model, totals: Sequence[Any], digits: int) -> Allocator:
    """Return the searches for these totals, or refuse them. Rules alone have no capacities to choose."""
    raise InputError(f"capacities are allocated to the sites of an ASIP, and this is a {model.family} model")
