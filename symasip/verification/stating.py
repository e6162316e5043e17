"""A claim as text, and what it states in a setting: its sides, the ranges of its names, and which of them are whole."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import sympy as sp

from symasip.algebra.identities import residual
from symasip.algebra.program import Program
from symasip.language import queries
from symasip.language.builder import Builder
from symasip.language.guesses import guesses
from symasip.language.lookup import Record
from symasip.language.parsing.claims import parse_claim, parse_conditions
from symasip.language.parsing.syntax import Node, full_name
from symasip.language.reading import read
from symasip.language.roles import role_of, symbol_for
from symasip.language.scope import Scope, SizeNeededError
from symasip.models.setting import Setting
from symasip.models.whole import whole_parameters
from symasip.runtime.errors import SymasipError
from symasip.solvers.reduction import Reduction
from symasip.verification.ranges.natural import is_overruled, natural_ends
from symasip.verification.ranges.stated import Span, plainly, renamed, signed_names, spans, stated_floors, without_bars
from symasip.verification.verdicts import Statement

_REAL_LETTERS = frozenset("stuvwxyz")


class OutsideError(Exception):
    """The claim says nothing in this setting."""


@dataclass(frozen=True)
class Case:
    """A claim in one setting. It has no `statement` if it can be read only once some of its names have values."""

    setting: Setting
    statement: Statement | None
    formulas: tuple[sp.Basic, ...]  # the sides, or as much of them as can be read
    stated: tuple[sp.Basic, ...]  # the conditions of the claim and the model's assumptions, in plain symbols
    symbols: dict[str, sp.Symbol]  # each name with its natural range
    whole: dict[str, Span]  # the whole names in the order in which they get values: sizes before what they bound
    record: Record
    notes: tuple[str, ...] = ()
    has_open_floor: bool = False  # whether a whole name starts below 0, at a value that depends on other names

    @property
    def is_void(self) -> bool:
        """Whether the conditions exclude all of the natural ranges."""
        return self.statement is not None and sp.false in self.statement.conditions


class Claim:
    """The syntax of a claim. `given` holds further conditions, which a manuscript states outside the display."""

    def __init__(self, setting: Setting, text: str, given: str = "") -> None:
        self.setting, self.text, self.given = setting, text, given
        vocabulary = setting.scope.vocabulary()
        self.chain, nodes = parse_claim(text, vocabulary)
        if given:
            nodes += parse_conditions(given, vocabulary)
        self._nodes = (self.chain, *nodes)
        self.descriptions = [node.args[0] for node in nodes if node.kind == "where"]
        nodes = [node.args[0] if node.kind == "where" else node for node in nodes if node.kind != "perhaps"]
        self.conditions = [node for node in nodes if node.kind != "name"]
        self.relations = tuple(self.chain.text.split())
        ranged = [node.args[0] for node in nodes if node.kind == "in"]
        self.quantified = frozenset(full_name(node) for node in (*nodes, *ranged) if node.kind == "name")
        # What the claim means by its ranges is settled by the first, most general reading.
        self._floors: dict[str, int] | None = None
        self._signed: set[str] = set()  # the names with a lower bound such as -K
        self._overruled: dict[tuple[str, str], bool] = {}

    @property
    def is_equation(self) -> bool:
        return set(self.relations) == {"="}

    def guesses(self, link: int) -> list[str]:
        """Return the guesses in reading the claim on which the failure of this link may rest."""
        return guesses(self._nodes, self.setting.scope, link)

    def with_last_cases_first(self) -> "Claim | None":
        """Return the claim in which the later of two typeset cases wins where both apply, if it has such cases."""
        other = copy(self)
        other.chain, other._overruled = _cases_reversed(self.chain), dict(self._overruled)
        return None if other.chain == self.chain else other

    def with_rounding(self) -> "Claim | None":
        """Return the claim in which each `=` beside a decimal fraction allows for rounding, if it has one."""
        is_fraction = ["." in (_decimal(side) or "") for side in self.chain.args]
        other = copy(self)
        other.relations = tuple(
            "approx" if relation == "=" and any(is_fraction[link : link + 2]) else relation
            for link, relation in enumerate(self.relations)
        )
        return None if other.relations == self.relations else other

    def comparing(self, sides: Sequence[Node], relation: str) -> "Claim":
        """Return the claim that `relation` holds between two other `sides`, under the same conditions."""
        other = copy(self)
        other.chain, other.relations = self.chain.beside(self.chain.kind, *sides, text=relation), (relation,)
        return other

    def in_outlying_cases(self) -> Iterator["Claim"]:
        """Yield the claim under each condition of its cases that leaves the natural range, as n > K and t < 0 do."""
        for side in (side for side in self.chain.args if side.kind == "call" and side.text == "Piecewise"):
            for condition in (case.args[-1] for case in side.args if case.args[-1].text != "True"):
                other = Claim(self.setting, self.text, self.given)
                other.conditions.append(condition)
                with suppress(OutsideError, SymasipError):
                    is_void = other.case(self.setting).is_void
                    if is_void or any(is_set for (_, end), is_set in other._overruled.items() if end == "upper"):
                        yield other

    def check_notation(self, scope: Scope) -> None:
        """Refuse "where rho = lambda/mu" if a `let` says otherwise. As a condition it would shrink the range unseen."""
        for node in self.descriptions:
            is_equation = node.kind == "in" or (node.kind == "relation" and node.text.split()[0] == "=")
            if not is_equation or all(own.key != full_name(node.args[0]) for own in scope.definitions):
                continue
            name, formula = node.args[:2]
            if formula.kind == "list" and len(formula.args) == 1:
                formula = formula.args[0]
            if formula.kind == "list" or not any(map(formula.mentions, scope.parameters)):
                continue
            if residual(Program(Builder(scope).scalar(name) - Builder(scope).scalar(formula))) != 0:
                raise name.error(f"a `let` defines {full_name(name)} otherwise. If this is a condition, write 'if'")

    def fixed_values(self, scope: Scope) -> dict[str, sp.Expr]:
        """Return the numbers that conditions such as `if k = 1` give to names."""
        defined = {*scope.values, *scope.observables, *(definition.key for definition in scope.definitions)}
        fixed: dict[str, sp.Expr] = {}
        for node in self.conditions:
            if node.kind == "in" and node.args[0].kind == "name" and node.args[1].kind == "list":
                name, values = full_name(node.args[0]), node.args[1].args
                if len(values) == 1 and name not in defined and self._uses(name, scope):
                    fixed.setdefault(name, Builder(scope).scalar(values[0]))
        return {name: value for name, value in fixed.items() if value.is_number}

    def _uses(self, name: str, scope: Scope) -> bool:
        others = [part for node in self.conditions for part in (node.args[1:] if node.kind == "in" else [node])]
        trees = [self.chain, *others, *(definition.body for definition in scope.definitions)]
        return scope.is_parameter(name) or any(tree.mentions(name) for tree in trees)

    def has_real_range(self, name: str) -> bool:
        """Tell whether the claim lets `name` run over real numbers: it says so, or a bound has a decimal point."""
        for node in self.conditions:
            ends: Sequence[Node] = ()
            if node.kind == "in" and full_name(node.args[0]) == name:
                collection = node.args[1]
                if collection.kind == "numbers" and collection.text.startswith("R"):
                    return True
                if collection.kind == "list" and collection.text in ("(", "["):
                    if name in _REAL_LETTERS:  # n in [0, K] is a range of whole numbers
                        return True
                    ends = collection.args
            elif node.kind == "relation" and name in map(full_name, node.args):
                ends = node.args
            if any("." in (_decimal(end) or "") for end in ends):
                return True
        return False

    def statement(self, setting: Setting) -> Statement:
        """Return the claim as read in a setting that gives all sizes that it needs."""
        if (statement := self.case(setting).statement) is None:
            raise SizeNeededError("the claim can be read only at a given size")
        return statement

    def case(self, setting: Setting) -> Case:
        record, count = Record(), len(self.chain.args)
        stated: list[sp.Basic] = []

        def build(builder: Builder) -> list[sp.Basic]:
            stated[:] = self._stated(builder.scope)
            events = [builder.event(node) for node in self.conditions]
            return [*map(builder.value, self.chain.args), *events]

        try:
            reading = read(setting.scope, build, [*self.chain.args, *self.conditions], record)
        except SizeNeededError:
            pieces = tuple(self._pieces(self.chain, setting.scope))
            case = self._case(setting, None, pieces, stated, record)
            if not case.whole:
                raise
            return case
        sides, events = reading.formulas[:count], reading.formulas[count:]
        for part in dict.fromkeys(record.cancelled):
            Reduction(setting, [part]).check_dropped(part)
        for node, event in zip(self.conditions, events, strict=True):
            if event.has(queries.Query):
                raise node.error("a condition may only be about parameters and arguments; give one claim at a time")
        conditions = tuple(
            part for event in events for part in sp.ordered(sp.And.make_args(event)) if part is not sp.true
        )
        decimals = {i: digits for i, side in enumerate(self.chain.args) if (digits := _decimal(side))}
        bounded = frozenset(str(symbol) for condition in stated for symbol in condition.free_symbols)
        governed = [node for node in self.conditions if node not in self.descriptions]
        described = frozenset(name for name in bounded if not any(node.mentions(name) for node in governed))
        statement = Statement(sides, self.relations, conditions, decimals, self.quantified, bounded, described)
        return replace(self._case(setting, statement, sides, stated, record), notes=reading.notes)

    def _stated(self, scope: Scope) -> list[sp.Basic]:
        """Build the conditions in plain symbols. With a positive x, SymPy would drop x >= 0 as true."""
        values = {name: plainly(value) for name, value in scope.values.items()}
        free = {name: sp.Symbol(name) for name in scope.parameters if name not in values}
        builder = Builder(replace(scope, values=values), bound=free)
        stated = [part for node in self.conditions for part in sp.And.make_args(builder.event(node))]
        if sp.false in stated:
            raise OutsideError
        return [plainly(condition) for condition in stated if condition is not sp.true]

    def _pieces(self, node: Node, scope: Scope) -> Iterator[sp.Basic]:
        """Yield the largest parts of a formula that can be read as they stand."""
        for build in (Builder.value, Builder.event):
            with suppress(SymasipError):
                yield build(Builder(scope), node)
                return
        for arg in node.args:
            yield from self._pieces(arg, scope)
        for position, definition in enumerate(scope.definitions):
            if node.kind == "name" and node.text == definition.name.text:
                yield from self._pieces(definition.body, replace(scope, definitions=scope.definitions[:position]))

    def _case(
        self,
        setting: Setting,
        statement: Statement | None,
        formulas: tuple[sp.Basic, ...],
        stated: list[sp.Basic],
        record: Record,
    ) -> Case:
        model = setting.model
        stated = [*stated, *map(plainly, model.assume)]
        stated = [condition for condition in stated if condition is not sp.true]
        symbols = _symbols(setting, statement, stated, record)
        stated = list(without_bars(stated, (name for name, own in symbols.items() if role_of(own) == "count")))
        if self._floors is None:
            self._floors, self._signed = stated_floors(stated), signed_names(stated)
        of_model = whole_parameters(model) | _counted_by_claim(setting, formulas, record)
        arguments = {name for name, symbol in symbols.items() if symbol.is_integer} - of_model
        if statement is not None:
            natural = self._natural(setting, formulas, stated, {symbols[name] for name in arguments})
            within = [renamed(condition, symbols) for condition in natural]
            within = [condition for condition in within if condition is not sp.true]
            statement = replace(statement, conditions=tuple(dict.fromkeys([*statement.conditions, *within])))
        else:
            natural = []
        floors = stated_floors(natural) | self._floors
        floors |= {name: floor for name, floor in stated_floors(stated).items() if name in self._signed}
        sites = str(setting.scope.sites)
        names = sorted(of_model, key=lambda name: (name != sites, name))
        names += sorted(arguments, key=lambda name: (name in self._signed, not symbols[name].is_positive, name))
        lowest = {name: floors.get(name, natural_floor(symbols[name])) for name in names}
        whole = spans(lowest, [*stated, *natural, *map(plainly, model.size_conditions())])
        has_open_floor = bool(signed_names(stated) & whole.keys())
        return Case(setting, statement, formulas, (*stated, *natural), symbols, whole, record, (), has_open_floor)

    def _natural(
        self, setting: Setting, sides: tuple[sp.Basic, ...], stated: list[sp.Basic], counts: set[sp.Symbol]
    ) -> list[sp.Basic]:
        conditions = []
        for end in natural_ends(sides, setting.model.declared_ranges(), counts):
            if not self._overruled.setdefault((end.name, end.side), is_overruled(end, stated)):
                conditions.append(end.condition)
        return [condition for condition in conditions if condition is not sp.true]


def natural_floor(symbol: sp.Symbol) -> int:
    return 0 if role_of(symbol) == "count" else 1


def _symbols(
    setting: Setting, statement: Statement | None, stated: list[sp.Basic], record: Record
) -> dict[str, sp.Symbol]:
    """Return the symbol of each free name, with its natural range."""
    symbols = {}
    for name in {str(symbol) for condition in stated for symbol in condition.free_symbols}:
        if name in record.counts:
            symbols[name] = symbol_for(name, "count")
        else:
            symbols[name] = symbol_for(name, "index" if name in record.indices else "other")
    if statement is None:
        symbols |= {name: symbol_for(name, "index") for name in record.indices if name.isidentifier()}
    else:
        for formula in (*statement.sides, *statement.conditions):
            symbols |= {symbol.name: symbol for symbol in formula.free_symbols if type(symbol) is sp.Symbol}
    return symbols | {parameter.name: parameter for parameter in setting.model.parameters}


def _counted_by_claim(setting: Setting, formulas: tuple[sp.Basic, ...], record: Record) -> set[str]:
    """Return the parameters that the claim takes as whole: in a range of whole numbers, or as a limit of a sum."""
    rounded = sp.Tuple(*sp.Tuple(*formulas).atoms(sp.floor, sp.ceiling)).free_symbols
    counted = record.counts | (record.indices - {str(symbol) for symbol in rounded})
    return counted & {parameter.name for parameter in setting.model.parameters}


def _cases_reversed(node: Node) -> Node:
    args = [_cases_reversed(arg) for arg in node.args]
    if node.kind == "call" and node.text == "Piecewise" and node.source[node.start] == "\\":
        otherwise = [case for case in args if case.args[-1].text == "True"]
        args = [case for case in reversed(args) if case not in otherwise] + otherwise
    return node.with_args(*args)


def _decimal(node: Node) -> str | None:
    if node.kind == "neg" and (digits := _decimal(node.args[0])):
        return f"-{digits}"
    return node.text if node.kind == "number" else None
