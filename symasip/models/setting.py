"""A model together with the user's values and notation: what every command starts from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from symasip.language.reading import Reading, Value, as_text, read_query, values_as_given
from symasip.language.scope import Scope, released, resolved
from symasip.models.base import Model
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, suggestion

_LISTED_NAMES = 12  # in a refusal
Notation = str | Sequence[str] | Mapping[str, str]


def check_digits(digits: int) -> None:
    if not isinstance(digits, int) or digits < 1:
        raise InputError(f"the number of digits must be a positive whole number, not {digits}")
    if digits > limits.DIGITS:
        raise LimitError(f"{digits:,} digits is beyond the limit of {limits.DIGITS:,}")


def definitions(let: Notation | None) -> tuple[str, ...]:
    """Return the option `let` as a tuple of definitions."""
    if isinstance(let, Mapping):
        return tuple(f"{name} = {as_text(formula)}" for name, formula in let.items())
    return (let,) if isinstance(let, str) else tuple(let or ())


def _formulas_among(values: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    return {name: value for name, value in values.items() if value.free_symbols}


@dataclass(frozen=True)
class Setting:
    original: Model
    values: Mapping[str, sp.Expr]
    notation: tuple[str, ...] = ()
    digits: int = 15
    ties: Mapping[str, sp.Expr] = field(default_factory=dict)  # the values that were given as formulas in other names

    @classmethod
    def of(
        cls, model: Model, values: Mapping[str, Value] | None = None, let: Notation | None = (), digits: int = 15
    ) -> "Setting":
        """Return the setting for the options of a command, and refuse any that is wrong."""
        check_digits(digits)
        given = values_as_given(values)
        return cls(model, resolved(given), definitions(let), digits, _formulas_among(given)).checked()

    def checked(self) -> "Setting":
        """Return the setting once its values suit the model and its notation has been read, or else refuse."""
        object.__setattr__(self, "scope", self._read_scope())  # kept, so that the notation is read once
        return self

    @cached_property
    def model(self) -> Model:
        """The model with the values put in."""
        return self.original.substituted(self.values)

    @cached_property
    def scope(self) -> Scope:
        """The names that a query may use."""
        return self._read_scope()

    def _read_scope(self) -> Scope:
        """Put the values into the model and read the notation. Refuse what is wrong in either."""
        given, now = self.original.scope(), self.model.scope()
        scope = replace(
            now,
            parameters=given.parameters | now.parameters,
            families=given.families,
            fixed_times=given.fixed_times,
            values=dict(self.values),
            ties=self.ties,
        )
        return scope.with_notation(self.notation)

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for settings that mean the same."""
        return self.original, tuple(self.values.items()), tuple(self.ties.items()), self.notation

    def with_values(self, values: Mapping[str, sp.Expr]) -> "Setting":
        """Return the setting with `values` too, also inside the values that it has."""
        earlier = {
            name: value.xreplace({s: values[str(s)] for s in value.free_symbols if str(s) in values})
            for name, value in self.values.items()
        }
        ties = {name: formula for name, formula in self.ties.items() if name not in values}
        return replace(self, values=earlier | dict(values), ties=ties | _formulas_among(values))

    def without_value(self, name: str) -> "Setting":
        """Return the setting as if `name` had never had a value, also inside the other values."""
        ties = {key: formula for key, formula in self.ties.items() if key != name}
        return replace(self, values=released(self.values, ties, name), ties=ties)

    def read(self, query: str | sp.Expr) -> Reading:
        """Read one query, and refuse a value that neither it nor the model has a name for."""
        reading = read_query(query, self.scope)
        self.check_used(reading.record.used, reading.formulas)
        return reading

    def check_used(self, used: Iterable[str], formulas: Iterable[sp.Basic] = ()) -> None:
        for name in self.values.keys() - set(used):
            if not self.scope.is_parameter(name) and not any(
                name in map(str, v.free_symbols) for v in (*self.values.values(), *self.ties.values())
            ):
                free = {str(symbol) for formula in formulas for symbol in formula.free_symbols}
                known = sorted(free | {str(parameter) for parameter in self.original.parameters})
                hint = suggestion(name, known) or f" The names are: {', '.join(known[:_LISTED_NAMES]) or 'none'}."
                raise InputError(f"a value is set for {name}, which is not in the model or the query.{hint}")
