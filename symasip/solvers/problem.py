"""A derivation in progress: the model, and the steps, named parts and conditions found so far."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import TypeVar, cast

import sympy as sp
from sympy.core.symbol import Str

from symasip.algebra.names import fresh_name
from symasip.algebra.program import Parts
from symasip.algebra.rational.forms import size, tidy
from symasip.algebra.signs import is_nonnegative, is_positive, possible_signs, signs_given
from symasip.dynamics.networks.structure import Network, network_of
from symasip.language.prose import Passage, equal
from symasip.language.queries import AtEpoch
from symasip.language.scope import SizeNeededError
from symasip.models.base import Model
from symasip.models.distributions import Distribution
from symasip.models.rules import Rules
from symasip.runtime.errors import DivergenceError, NotApplicableError, UndefinedError
from symasip.solvers.theorems import Theorem

CONCLUSION = "Hence"
_SHORT = 14  # the size up to which a formula needs no name
_COMPARED_MARGINS = 20  # the earlier conditions that are searched for one that implies a new one
Plan = Callable[[], sp.Expr]  # what a method returns once it has found that it applies


T = TypeVar("T")
M = TypeVar("M", bound=Model)


@dataclass
class Problem:
    """The findings are lists that grow in place, so a problem `about` another model adds to the same derivation."""

    model: Model
    parts: Parts
    chooser: Callable[["Problem", sp.Expr], Plan]
    digits: int = 15
    epoch: str = ""  # "after" or "before" the family's event; else at any time
    context: list[sp.Basic] = field(default_factory=list)  # a claim's conditions, and the ranges of integrals
    part: Rules | None = None  # the part of the model's chain that matters, if a method is to see no more
    subject: tuple[Model | Rules, ...] = ()  # what has taken the place of the user's model, in turn

    # What the derivation shows.
    steps: list[Passage] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    methods: dict[str, bool] = field(default_factory=dict)  # the names of those used, with whether each is exact
    theorems: list[Theorem] = field(default_factory=list)

    # What later work builds on.
    conditions: list[sp.Basic] = field(default_factory=list)
    stability: list[sp.Basic] = field(default_factory=list)  # those of the conditions that a steady state needs
    borderline: list[sp.Basic] = field(default_factory=list)  # of those, the ones that may be stable with equality too
    solved: set[Hashable] = field(default_factory=set)  # the unknowns whose equations a step has given
    known: dict[tuple[Hashable, ...], object] = field(default_factory=dict)  # see `remembered`

    def branch(self) -> "Problem":
        """Return a problem that knows what this one does, and whose own findings stay apart until they are merged."""
        branch = Problem(
            self.model, self.parts, self.chooser, self.digits, self.epoch, self.context, self.part, self.subject
        )
        branch.catch_up(self)
        return branch

    def catch_up(self, other: "Problem") -> None:
        """Take over those findings of `other` that later work builds on."""
        _extend(self.conditions, other.conditions)
        _extend(self.stability, other.stability)
        _extend(self.borderline, other.borderline)
        self.solved.update(other.solved)
        self.known.update(other.known)

    def merge(self, branch: "Problem") -> None:
        """Take over all findings of `branch`."""
        self.catch_up(branch)
        _extend(self.steps, branch.steps)
        _extend(self.notes, branch.notes)
        _extend(self.theorems, branch.theorems)
        for name, exact in branch.methods.items():
            self.used(name, exact)

    def about(self, model: Model) -> "Problem":
        """Return the problem for a model to which a method has reduced this one."""
        return replace(self, model=model, part=None, subject=(*self.subject, model))

    def restricted(self, part: Rules) -> "Problem":
        """Return the problem for a part of the chain that suffices."""
        return replace(self, part=part, subject=(*self.subject, part))

    def plan(self, function: sp.Expr) -> Plan:
        """Return the work for the mean of `function`, by the first of the model's methods that applies."""
        return self.chooser(self, function)

    def remembered(self, key: Hashable, work: Callable[[], T]) -> T:
        """Return the result of `work`, which is done once for all means of the derivation."""
        if (self.subject, key) not in self.known:
            self.known[self.subject, key] = work()
        return cast(T, self.known[self.subject, key])

    @property
    def given(self) -> list[sp.Basic]:
        """All that is known to hold of the symbols."""
        return [*reversed(self.context), *self.model.conditions(), *self.stability]

    def rules(self) -> Rules:
        if self.part is not None:
            return self.part
        try:
            return self.model.rules()
        except SizeNeededError as error:
            raise NotApplicableError(str(error)) from None

    def model_as(self, family: type[M]) -> M:
        """Return the model, for a method that is listed for this family alone."""
        assert isinstance(self.model, family)
        return self.model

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

    def used(self, method: str, exact: bool = True) -> None:
        """Record the name of a method. What works inside an approximation is not listed beside it."""
        if all(self.methods.values()):
            self.methods.setdefault(method, exact)

    def cite(self, theorem: Theorem) -> None:
        """Record that the derivation takes `theorem` from its source."""
        _extend(self.theorems, [theorem])
        self.step(f"We use {theorem}.")

    def note(self, text: str) -> None:
        _extend(self.notes, [text])

    def named(self, stem: str, formula: sp.Expr) -> sp.Expr:
        """Return the shortest form of `formula`, or a name for it if that is still long."""
        return formula if size(formula := tidy(formula)) <= _SHORT else self.parts.name(stem, formula)

    def fresh(self, *choices: str, beside: Iterable[sp.Basic] = ()) -> str:
        """Return a name for a step, unlike the parameters, the variables and the symbols of the formulas `beside`."""
        symbols = sp.Tuple(*beside).atoms(sp.Symbol)
        return fresh_name(*choices, taken=(*self.model.parameters, *self.model.observables, *symbols))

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
            if signs != {1} and not any(is_nonnegative(margin - other) for other in needed[:_COMPARED_MARGINS]):
                needed = [other for other in needed if not is_nonnegative(other - margin)] + [margin]
        for margin in needed:
            self.require(sp.Gt(tidy(margin), 0))


def in_unit_disc(z: sp.Expr) -> bool:
    """Tell whether |z| <= 1 on the ranges of the arguments."""
    return is_nonnegative(1 - z) and is_nonnegative(1 + z)


def _extend(items: list[T], more: Iterable[T]) -> None:
    """Append what `items` does not hold yet."""
    held = set(items)
    items.extend(item for item in dict.fromkeys(more) if item not in held)
