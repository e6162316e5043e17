"""A derivation in progress: the model, and the steps, named parts and conditions found so far."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import sympy as sp
from sympy.core.symbol import Str

from symasip.algebra.forms import size, tidy
from symasip.algebra.program import Parts
from symasip.algebra.signs import is_nonnegative, is_positive, possible_signs, signs_given
from symasip.dynamics.network import Network, network_of
from symasip.language.prose import Passage, equal
from symasip.language.queries import AtEpoch
from symasip.language.scope import SizeNeededError
from symasip.models.base import Model
from symasip.models.distributions import Distribution
from symasip.models.rules import Rules
from symasip.runtime.errors import DivergenceError, NotApplicableError, UndefinedError

AVERAGED = "phase-averaged"  # no method of its own: it replaces the model, and runs only when named
DECOMPOSITION, MM1 = "decomposition", "mm1"
APPROXIMATIONS = (AVERAGED, DECOMPOSITION, MM1)
CONCLUSION = "Hence"
_SHORT = 14
Plan = Callable[[], sp.Expr]  # what a method returns once it has found that it applies


@dataclass
class Problem:
    model: Model
    parts: Parts
    digits: int = 15
    epoch: str = ""  # "after" or "before" the family's event; else at any time
    steps: list[Passage] = field(default_factory=list)
    conditions: list[sp.Basic] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    solved: set[Hashable] = field(default_factory=set)  # the unknowns whose equations a step has given
    context: list[sp.Basic] = field(default_factory=list)  # a claim's conditions, and the ranges of integrals
    stability: list[sp.Basic] = field(default_factory=list)  # those of the conditions that a steady state needs
    borderline: list[sp.Basic] = field(default_factory=list)  # of those, the ones that may be stable with equality too
    notes: list[str] = field(default_factory=list)
    known: dict[Hashable, Any] = field(default_factory=dict)  # what a method has found, for its later means

    @property
    def given(self) -> list[sp.Basic]:
        """All that is known to hold of the symbols."""
        return [*reversed(self.context), *self.model.conditions(), *self.stability]

    def rules(self) -> Rules:
        try:
            return self.model.rules()
        except SizeNeededError as error:
            raise NotApplicableError(str(error)) from None

    def network(self, phases: bool = False) -> Network:
        """Return the structure of the rules. Only a caller that can deal with `phases` gets one that has any."""
        network = network_of(self.rules())
        if network.clocks and not phases:
            raise NotApplicableError("this is derived for exponential clocks only; simulate estimates it for any")
        return network

    def step(self, template: str, *inline: sp.Basic, equations: Iterable[sp.Basic] = ()) -> None:
        """Record a step, unless it has been taken before."""
        step = Passage(template, tuple(map(sp.sympify, inline)), tuple(equations))
        if step not in self.steps:
            self.steps.append(step)

    def used(self, method: str) -> None:
        if method not in self.methods and not {*APPROXIMATIONS} & {*self.methods}:
            self.methods.append(method)

    def note(self, text: str) -> None:
        self.notes += [text] * (text not in self.notes)

    def named(self, stem: str, formula: sp.Expr) -> sp.Expr:
        """Return the shortest form of `formula`, or a name for it if that is still long."""
        return formula if size(formula := tidy(formula)) <= _SHORT else self.parts.name(stem, formula)

    def conclude(self, equation: sp.Eq) -> None:
        """Record a result of the steps so far, unless one of them shows it already."""
        if self.epoch:
            equation = equal(AtEpoch(Str(self.epoch), equation.lhs), equation.rhs)
        if any(equation in step.equations for step in self.steps):
            return
        earlier = self.steps.pop().equations if self.steps and self.steps[-1].template == CONCLUSION else ()
        self.step(CONCLUSION, equations=[*earlier, equation])

    def require(self, condition: sp.Basic) -> None:
        if condition is sp.false:
            raise UndefinedError("the query is asked outside the range where it exists")
        if condition is not sp.true and condition not in self.conditions:
            self.conditions.append(condition)

    def require_strictly(self, *amounts: sp.Expr) -> None:
        """Record that symbolic amounts must stay above 0. There an atom jumps, so its formula is no limit."""
        for symbol in sorted(sp.Tuple(*amounts).free_symbols, key=str):
            self.require(sp.Gt(symbol, 0, evaluate=False))
        for amount in amounts:
            if amount.free_symbols and not is_positive(amount):
                self.require(sp.Gt(amount, 0))

    def require_moment(self, law: Distribution | None, order: int) -> None:
        """Record that a moment of `law` must be finite, or refuse if it is not."""
        if law is not None and order:
            law.moment(order)
            self.require(law.finite_moment(order))

    def require_convergence(self, margins: Iterable[sp.Expr]) -> None:
        """Record that the mean is finite only where all of `margins` are positive, or refuse if one is not."""
        needed: list[sp.Expr] = []
        stable = [c for c in self.stability if c in self.conditions and c not in self.borderline]
        for margin in dict.fromkeys(margins):
            signs = possible_signs(margin)
            if 1 not in signs or (signs != {1} and stable and 1 not in signs_given(margin, stable)):
                raise DivergenceError("the mean or the sum diverges: its terms do not fall fast enough")
            if signs != {1} and not any(is_nonnegative(margin - other) for other in needed[:20]):
                needed = [other for other in needed if not is_nonnegative(other - margin)] + [margin]
        for margin in needed:
            self.require(sp.Gt(tidy(margin), 0))


@dataclass(frozen=True)
class Method:
    """A way to derive the mean of a function of the random variables.

    `plan` returns the work to do, or raises NotApplicableError with the hypothesis that fails.
    """

    name: str
    summary: str
    plan: Callable[[Problem, sp.Expr], Plan]

    @classmethod
    def of(cls, module: ModuleType) -> "Method":
        return cls(module.NAME, module.SUMMARY, module.plan)


def in_unit_disc(z: sp.Expr) -> bool:
    """Tell whether |z| <= 1 on the ranges of the arguments."""
    return is_nonnegative(1 - z) and is_nonnegative(1 + z)
