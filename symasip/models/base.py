"""What every model family provides."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import sympy as sp

from symasip.algebra.names import fresh_name
from symasip.algebra.signs import possible_signs
from symasip.algebra.special.functions import Exponent
from symasip.language.names import natural_key
from symasip.language.printing import plain
from symasip.language.prose import Passage
from symasip.language.queries import Observable, RandomVariable
from symasip.language.reading import read_parameter_formula
from symasip.language.scope import Scope
from symasip.models.rules import Rules
from symasip.runtime.errors import InputError, NotApplicableError, located

_LISTED_VALUES = 8  # in a refusal


class KeyedError(InputError):
    """A fault in one key of a model. The reader of a file adds the key's line."""

    key = ""


class Model(ABC):
    """A model is a frozen dataclass. The free names in its fields are positive parameters.

    A family that is nothing but its rules is quicker written as a `RuleModel`.
    """

    family: ClassVar[str]
    package: ClassVar[str | None] = None  # the family's folder, whose modules may override the engines' hooks
    observables: ClassVar[Mapping[str, Observable]]
    has_epochs: ClassVar[bool] = False  # whether there is an event for after(...) and before(...)
    is_always_stable: ClassVar[bool] = False
    shows_rules: ClassVar[bool] = True  # whether an appendix shows the equations and the diagram
    assume: tuple[sp.Basic, ...]

    @abstractmethod
    def scope(self) -> Scope:
        """Return the names that a query on this model may use."""

    @abstractmethod
    def rules(self) -> Rules:
        """Return the transitions."""

    @abstractmethod
    def conditions(self) -> tuple[sp.Basic, ...]:
        """Return what must hold of the parameters, besides their being positive."""

    @abstractmethod
    def description(self) -> list[Passage]:
        """Return the model in words."""

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The free parameters, in the order in which authors list them."""
        return sorted_parameters(*self._formulas().values())

    @property
    def shape(self) -> tuple[sp.Symbol, ...]:
        """The parameters on which the states and the structure depend, and not just the rates."""
        return ()

    @property
    def switches(self) -> tuple[sp.Symbol, ...]:
        """The parameters whose value 0 may take a move out of the model, so that a formula no longer holds."""
        return ()

    @property
    def is_line(self) -> bool:
        """Whether the state is the contents X_k of sites in a line."""
        scope = self.scope()
        return scope.sites is not None and not scope.state

    def amounts(self) -> list[sp.Expr]:
        """Return the formulas that are numbers of customers: bounds, starts, new values and capacities."""
        return []

    def declared_ranges(self) -> dict[str, tuple[sp.Expr, sp.Expr]]:
        """Return the two ends of each variable for which the model declares a range."""
        return {}

    def size_conditions(self) -> list[sp.Basic]:
        """Return what must hold of the whole parameters for the start to be a state."""
        return []

    def is_amount(self, variable: RandomVariable) -> bool:
        """Tell whether `variable` is a workload or a time, whose tails come from its Laplace transform."""
        return not self.observables[variable.kind].counts

    def arrival_parameter(self) -> sp.Symbol:
        """Return the parameter in which a series is taken, unless the user names one."""
        raise InputError("name the parameter of the series with --in: the arrivals do not have exactly one")

    def load_per_unit(self, parameter: sp.Symbol) -> sp.Expr:
        """Return the load rho over `parameter`."""
        raise NotApplicableError("rho is defined for a line of a given size with one entry; define it with --let")

    def fresh(self, name: str) -> str:
        """Return `name`, changed if a parameter has it."""
        return fresh_name(name, taken=self.parameters)

    def function(self, name: str, *arguments: sp.Expr) -> sp.Expr:
        """Return the value of a function that the scope lists. Unless the family defines it, it is an exponent."""
        return Exponent(name, [0] * len(arguments), arguments)

    @property
    def regime(self) -> sp.Basic:
        """What the model's functions and formulas take for granted, where its parameters leave that open."""
        return sp.true

    def in_state(self, query: sp.Expr) -> sp.Expr:
        """Write the variables that are mere multiples of others through those."""
        return query

    def in_sites(self, function: sp.Expr) -> sp.Expr:
        """Write the loads L_k and L through the contents X_k."""
        function, sites = self.in_state(function), self.scope().sites or 0
        loads = {v: sites if v.index is None else v.index for v in function.atoms(RandomVariable) if v.name == "L"}
        if sp.Tuple(*loads.values(), *(v.args[1] for v in function.atoms(RandomVariable))).free_symbols:
            raise NotApplicableError("the site must be a number")
        return function.xreplace({v: sp.Add(*(RandomVariable("X", k + 1) for k in range(n))) for v, n in loads.items()})

    def atom_steps(self, weights: Mapping[RandomVariable, sp.Expr]) -> set[sp.Expr]:
        """Return amounts whose whole multiples add up to every positive atom of a weighted sum of amounts."""
        steps = {weight * step for variable, weight in weights.items() for step in self._atom_steps(variable)}
        return steps - {0}

    def _atom_steps(self, variable: RandomVariable) -> set[sp.Expr]:
        return set()

    def grains(self) -> set[sp.Expr]:
        """Return the amounts near whose multiples a workload or a time may have narrow peaks."""
        return set()

    def _check(self) -> None:  # noqa: B027 (a family need not have checks)
        """Refuse fields that make no model. This runs again whenever values are put in."""

    def _check_assumptions(self) -> None:
        unknown = {str(s) for condition in self.assume for s in condition.free_symbols} - self.scope().parameters
        if unknown:
            with keyed("assume"):
                raise InputError(f"{min(unknown)} is not a parameter of the model")

    def _assumed_in_words(self) -> list[Passage]:
        return [Passage("It is assumed that {}.", (sp.And(*self.assume),))] if self.assume else []

    def averaged(self) -> Self:
        """Return the model with each clock replaced by a rate."""
        return self

    def averaging(self) -> Passage:
        """Return in words the approximation that `averaged` makes, or refuse if the family has none."""
        raise NotApplicableError(f"the {self.family} family has no approximation by averaged phases")

    def substituted(self, values: Mapping[str, sp.Expr]) -> Self:
        """Return the model with those of `values` put in that are for its parameters."""
        scope = self.scope()
        own = {name: value for name, value in values.items() if scope.is_parameter(name)}
        for name, value in own.items():
            if value.is_infinite or value.is_real is False or possible_signs(value) == {-1}:
                raise InputError(f"{name} must be a positive number, not {plain(value)}")
        if not own:
            return self
        listed = list(own.items())[:_LISTED_VALUES]
        with located("with " + ", ".join(f"{name} = {plain(value)}" for name, value in listed)):
            return self._with(own)

    def _with(self, values: Mapping[str, sp.Expr]) -> Self:
        """Return the model with `values` put in for its parameters."""
        formulas = {name: put(formula, values) for name, formula in self._formulas().items()}
        model = self._changed(**formulas, assume=read_assumptions(assumed(self.assume, values)))
        model._check()
        return model

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def _formulas(self) -> dict[str, sp.Basic]:
        return {name: value for name, value in self._fields().items() if isinstance(value, sp.Basic)}

    def _changed(self, **fields: Any) -> Self:
        """Return a copy with other fields. It bypasses the constructor, which reads the keys of a file."""
        model = object.__new__(type(self))
        model._set(**self._fields() | fields)
        return model

    def __str__(self) -> str:
        return "\n".join(map(str, self.description()))

    def _repr_markdown_(self) -> str:
        return "\n\n".join(passage._repr_markdown_() for passage in self.description())

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)


class keyed:
    """A block whose refusals concern `key`, and start with `place`."""

    def __init__(self, key: str, place: str = "") -> None:
        self.key, self.place = key, place or key

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError) and not isinstance(error, KeyedError):
            fault = KeyedError(f"{self.place}: {error}")
            fault.key = self.key
            raise fault from None


def sorted_parameters(*formulas: sp.Basic) -> tuple[sp.Symbol, ...]:
    return tuple(sorted(sp.Tuple(*formulas).free_symbols, key=lambda symbol: natural_key(symbol.name)))


def put(expr: sp.Basic, values: Mapping[str, sp.Expr]) -> sp.Basic:
    """Put in `values`, by name. The index of a sum is no parameter, whatever it is called."""
    indices = {index for big in expr.atoms(sp.Sum, sp.Product) for index in big.variables}
    try:
        return expr.xreplace({s: values[s.name] for s in expr.atoms(sp.Symbol) - indices if s.name in values})
    except TypeError:
        raise InputError(f"{plain(expr)} has no meaning for these values") from None


def read_assumptions(assume: object) -> tuple[sp.Basic, ...]:
    """Read the key `assume`, dropping what is true anyway."""
    items: Iterable[object] = assume if isinstance(assume, list | tuple) else [assume]
    read = []
    for item in items:
        with keyed("assume"):
            condition = item if isinstance(item, sp.Basic) else read_parameter_formula(item, event=True)
            if condition is sp.false:
                raise InputError(f"'{item}' cannot hold, since all parameters are positive")
            positive = {s: sp.Symbol(s.name, positive=True) for s in condition.free_symbols if not s.is_positive}
            read += sp.ordered(sp.And.make_args(condition.xreplace(positive)))
    return tuple(condition for condition in read if condition is not sp.true)


def assumed(assume: tuple[sp.Basic, ...], values: Mapping[str, sp.Expr]) -> tuple[sp.Basic, ...]:
    """Put `values` into the assumptions, and refuse values that break one."""
    for condition in assume:
        if put(condition, values) is sp.false:
            raise InputError(f"the model assumes {plain(condition)}, which these values break")
    return tuple(put(condition, values) for condition in assume)
