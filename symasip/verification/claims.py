"""The verdict on one claim: read it, derive its sides, and judge each link, for each size if need be."""

import itertools
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symasip.algebra.fractions import sympy_rational
from symasip.algebra.identities import KINKS
from symasip.algebra.signs import in_unit_interval
from symasip.language import queries
from symasip.language.builder import Builder
from symasip.language.claims import parse_claim
from symasip.language.lookup import Record
from symasip.language.printing import plain
from symasip.language.reading import Reading, read
from symasip.language.scope import RangeError, SizeNeededError
from symasip.language.syntax import Node, full_name
from symasip.models.setting import Setting
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, NotApplicableError, UndefinedError
from symasip.solvers.derivation import ADVICE
from symasip.verification.diagnosis import diagnosis
from symasip.verification.links import corrected, judge_links
from symasip.verification.points import points
from symasip.verification.unsolved import follows_from_equations
from symasip.verification.verdicts import Statement, Verdict

_INSTANCES = 6  # values of a size, a site or a count
_SAMPLES = 6
_FURTHEST = 300  # how far to look for values that meet the conditions
_FAR = (9, 17)  # values at which a counterexample is also looked for


class _Outside(Exception):
    """The claim says nothing about this instance."""


def judge(setting: Setting, text: str, method: str | None, time_limit: float, alone: bool = True) -> Verdict:
    """Return the verdict on the claim `text`. Bad input raises an error; work beyond a limit is `undecided`.

    Unless the claim stands `alone`, a value that it has no use for may be meant for another.
    """
    claim = _Claim(setting, text, method, time_limit, alone)
    try:
        with limits.time_limit(time_limit, "the claim", ADVICE):
            fixed = claim.fixed_values()
            verdict = _at(claim.verdict(setting.with_values(fixed), top=True), fixed)
            verdict = _at(verdict, {name: value for name, value in setting.values.items() if value.is_number}, "")
    except _Outside:
        raise InputError("the conditions of the claim hold nowhere, or only for sites that do not exist") from None
    except (LimitError, NotApplicableError) as error:
        verdict = Verdict("undecided", reason=str(error))
    if verdict.verdict == "fails":
        with suppress(_Outside):
            reasons = diagnosis(setting.with_values(fixed), verdict, lambda s: claim.read(s, Record())[0], method)
            verdict = replace(verdict, diagnosis=(*verdict.diagnosis, *reasons))
    return replace(
        verdict, claim=text, statement=claim.statement or verdict.statement, notes=(*claim.notes, *verdict.notes)
    )


def _decimal(node: Node) -> str | None:
    if node.kind == "neg" and (digits := _decimal(node.args[0])):
        return f"-{digits}"
    return node.text if node.kind == "number" else None


class _Claim:
    def __init__(self, setting: Setting, text: str, method: str | None, time_limit: float, alone: bool) -> None:
        self.chain, self.conditions = parse_claim(text, setting.scope.vocabulary())
        self.method, self.time_limit, self.alone = method, time_limit, alone
        self.given = self.outermost = setting
        self.statement: Statement | None = None
        self.notes: tuple[str, ...] = ()

    def fixed_values(self) -> dict[str, sp.Expr]:
        """Return the numbers that conditions such as `if k = 1` give to names."""
        single = (node.args for node in self.conditions if node.kind == "in" and node.args[1].kind == "list")
        scope = self.given.scope
        fixed = {
            full_name(a): Builder(scope).scalar(b.args[0]) for a, b in single if a.kind == "name" and len(b.args) == 1
        }
        defined = {*scope.values, *scope.observables, *(definition.key for definition in scope.definitions)}
        return {name: value for name, value in fixed.items() if value.is_number and name not in defined}

    def read(self, setting: Setting, record: Record) -> tuple[Statement, Reading]:
        conditions = [node for node in self.conditions if node.kind != "name"]

        def build(builder: Builder) -> list[sp.Basic]:
            events = [builder.event(node) for node in conditions]
            if sp.false in events:
                raise _Outside
            return [*map(builder.value, self.chain.args), *events]

        reading = read(setting.scope, build, [*self.chain.args, *conditions], record)
        _check_ranges(setting, conditions, reading)
        count = len(self.chain.args)
        for node, condition in zip(conditions, reading.formulas[count:], strict=True):
            if condition.has(queries.Query):
                raise node.error("a condition may only be about parameters and arguments; give one claim at a time")
        events = tuple(
            part for event in reading.formulas[count:] for part in sp.And.make_args(event) if part is not sp.true
        )
        decimals = {i: digits for i, side in enumerate(self.chain.args) if (digits := _decimal(side))}
        return Statement(reading.formulas[:count], tuple(self.chain.text.split()), events, decimals), reading

    def verdict(self, setting: Setting, top: bool = False) -> Verdict:
        record = Record()
        if top:
            self.outermost = setting
        size_name = None if (sites := setting.scope.sites) is None or sites.is_Integer else str(sites)
        try:
            statement, reading = self.read(setting, record)
        except SizeNeededError:
            if not (name := size_name or min(record.indices, default=None)):
                raise
            return self._by_instances(setting, name, 1)
        if top:
            if self.alone:
                setting.check_used(record.used, reading.formulas)
            self.statement, self.notes = statement, reading.notes
        for condition in (*statement.conditions, *setting.model.assume):
            if solved := _solved(condition):
                return _at(self.verdict(setting.with_values(solved)), solved)
        free = set().union(*(formula.free_symbols for formula in reading.formulas))
        whole = sorted(
            (s for s in free if type(s) is sp.Symbol and s.is_integer), key=lambda s: (not s.is_positive, s.name)
        )
        name, lowest = size_name, 1
        if not name and whole:
            name = whole[0].name
            lowest = int(bool(whole[0].is_positive) and not any(c.has(whole[0]) for c in statement.conditions))
        if not size_name and not self.method and _follows(setting, statement):
            return Verdict("holds", "proof", statement=statement)
        if not name:
            return self._symbolic_or_sampled(setting, statement)
        general = None
        with suppress(NotApplicableError, LimitError), limits.time_limit(self.time_limit / 4, "the general case"):
            general = judge_links(
                setting, statement, self.method, proof_only=bool(size_name) or bool(whole[0].is_positive)
            )
        if general and (general.evidence == "proof" or general.verdict == "fails"):
            return general
        verdict = self._by_instances(setting, name, lowest)
        if (
            verdict.verdict == "holds"
            and top
            and set(statement.relations) != {"="}
            and (size_name or not whole[0].is_positive)
        ):
            checked = "; ".join(verdict.instances)
            verdict = self._far_failure(setting, name) or Verdict(
                "undecided", reason=f"true for {checked}, which says little of an inequality in {name}"
            )
        if verdict.verdict == "fails" and top:
            with (
                suppress(NotApplicableError, LimitError),
                limits.time_limit(self.time_limit / 4, "the general formula"),
            ):
                verdict = corrected(verdict, setting, statement, self.method)
        return verdict

    def _symbolic_or_sampled(self, setting: Setting, statement: Statement) -> Verdict:
        """Judge with the parameters free, or if those formulas are too large, at numbers put in beforehand."""
        parameters = setting.model.parameters
        try:
            with limits.time_limit(self.time_limit / (2 if parameters else 1), "the claim", ADVICE):
                return judge_links(setting, statement, self.method)
        except (LimitError, NotApplicableError):
            if not parameters or any(side.atoms(sp.core.function.AppliedUndef) for side in statement.sides):
                raise
        agreeing, undecided = 0, None
        for point, generic in itertools.islice(points(parameters, ()), 600):
            values = {str(name): sympy_rational(value) for name, value in point.items()}
            with suppress(_Outside, InputError, UndefinedError, *[LimitError] * (not generic)):
                with limits.time_limit(self.time_limit / (1 if generic else 40), "one point"):
                    verdict = _at(self.verdict(setting.with_values(values)), values)
                if verdict.verdict == "fails":
                    return replace(verdict, subject=None, formula=None)
                undecided = verdict if verdict.verdict == "undecided" else undecided
                if (agreeing := agreeing + generic) == _SAMPLES or (undecided and agreeing == 2):
                    break
        if undecided:
            return replace(undecided, subject=None, formula=None)
        if (
            agreeing < _SAMPLES
            or set(statement.relations) != {"="}
            or any(kink.free_symbols for side in statement.sides for kink in side.atoms(*KINKS))
        ):
            return Verdict("undecided", reason="true at all points tried, but the formulas are too large for a proof")
        reason = f"true at {_SAMPLES} random values of the parameters; there is no formula short enough for a proof"
        return Verdict("holds", "numeric", statement=statement, reason=reason)

    def _instance(self, setting: Setting, name: str, value: int) -> Verdict | None:
        point = {name: sp.Integer(value)}
        try:
            smaller = setting.with_values(point)
            smaller.scope  # noqa: B018 (values that break the model's assumptions give no instance)
        except InputError:
            return None
        with suppress(_Outside, RangeError):
            return _at(self.verdict(smaller), point)
        return None

    def _by_instances(self, setting: Setting, name: str, lowest: int) -> Verdict:
        """Judge the claim for the first few values of `name` at which it says something, and some far ones."""
        sites = setting.scope.sites
        last_site = int(sites) if sites is not None and sites.is_Integer else None
        verdicts: dict[int, Verdict] = {}
        undefined = 0
        for value in range(lowest, _FURTHEST):
            try:
                verdict = self._instance(setting, name, value)
            except UndefinedError:  # a ratio may well be 0/0 at the first values
                if (undefined := undefined + 1) > 2:
                    raise
                continue
            if verdict and verdict.verdict != "holds":
                small = f"it does hold for {name} = {', '.join(map(str, verdicts))}"
                return replace(verdict, diagnosis=(*verdict.diagnosis, *[small] * bool(verdicts and verdict.sides)))
            if verdict:
                verdicts[value] = verdict
            if len(verdicts) == _INSTANCES or (verdicts and not verdict and last_site and value > last_site):
                break
        if not verdicts:
            raise _Outside
        for value in (*_FAR, last_site or 0) if len(verdicts) == _INSTANCES and setting is self.outermost else ():
            with suppress(LimitError, NotApplicableError, UndefinedError):
                if value > max(verdicts) and (verdict := self._far_instance(setting, name, value)):
                    return verdict
        listed = [f"{name} = {', '.join(map(str, verdicts))}"]
        if any(verdict.instances for verdict in verdicts.values()):
            listed = [
                f"{name} = {v} with {inner}".removesuffix(" with ")
                for v, w in verdicts.items()
                for inner in w.instances or [""]
            ]
        numeric = next((verdict for verdict in verdicts.values() if verdict.evidence == "numeric"), None)
        shown = list(verdicts.values())[min(2, len(verdicts) - 1)]
        return replace(
            shown,
            evidence="numeric" if numeric else "instances",
            reason=numeric.reason if numeric else "",
            instances=tuple(listed),
            subject=None,
            formula=None,
        )

    def _far_failure(self, setting: Setting, name: str) -> Verdict | None:
        with suppress(LimitError, NotApplicableError, UndefinedError):
            return next(filter(None, (self._far_instance(setting, name, value) for value in (30, 100, 300))), None)
        return None

    def _far_instance(self, setting: Setting, name: str, value: int) -> Verdict | None:
        """Look for a counterexample at a larger value, with numbers for the rates so that it is quick."""
        with limits.time_limit(self.time_limit / 8, "a larger instance"):
            try:
                larger = setting.with_values({name: sp.Integer(value)})
                rates = {p.name: sp.Rational(i % 7 + 2, i % 3 + 1) for i, p in enumerate(larger.model.parameters)}
                larger = setting.with_values(rates | {name: sp.Integer(value)})
            except InputError:
                return None
            verdict = self._instance(larger, name, value)
        return _at(verdict, rates) if verdict and verdict.verdict == "fails" else None


def _solved(condition: sp.Basic) -> dict[str, sp.Expr]:
    """Return the value that an equation gives to a name in which it is linear."""
    if isinstance(condition, sp.Eq):
        difference = condition.lhs - condition.rhs
        for name in (*condition.args, *sorted(difference.free_symbols, key=str)):
            if type(name) is sp.Symbol and (slope := difference.diff(name)).is_number and slope != 0:
                return {name.name: sp.expand(name - difference / slope)}
    return {}


def _check_ranges(setting: Setting, conditions: list[Node], reading: Reading) -> None:
    """Refuse to judge a claim whose stated range for an argument reaches beyond the one that is examined."""
    arguments = {s.name: s for f in reading.formulas for s in f.free_symbols if type(s) is sp.Symbol}
    real = {name: sp.Symbol(name, real=True) for name in arguments if not setting.scope.is_parameter(name)}
    stated = sp.And(*(Builder(setting.scope, real).event(node) for node in conditions if any(map(node.mentions, real))))
    for name, symbol in real.items():
        own = [part for part in sp.And.make_args(stated) if part.has(symbol)]
        bounds = [part for part in own if isinstance(part, sp.Gt | sp.Ge | sp.Lt | sp.Le)]
        bounds = [part for part in bounds if not (part.lts.is_Symbol and part.lts != symbol and part.lts.name in real)]
        # An end that the claim leaves open is the natural one.
        has_lower = any(part.lts != symbol for part in bounds)
        has_upper = any(part.gts != symbol for part in bounds) or sp.And(*own).subs(symbol, 1) is sp.false
        outside = [-sp.Rational(1, 1000), -1, -1000] * has_lower
        outside += [sp.Rational(1001, 1000), 2, 1000] * (has_upper and in_unit_interval(arguments[name]))
        for value in outside:
            if sp.And(*own).subs(symbol, value) is not sp.false:
                natural = "from 0 to 1" if in_unit_interval(arguments[name]) else "that are not negative"
                raise NotApplicableError(
                    f"the claim's range includes {name} = {value}, and only values {natural} are examined"
                )


def _follows(setting: Setting, statement: Statement) -> bool:
    """Tell whether the claim is a chain of equations between means that the model's own equations imply."""
    sides = statement.sides
    if set(statement.relations) != {"="} or any(isinstance(side, sp.MatrixBase) for side in sides):
        return False
    several = len({query for side in sides for query in side.atoms(queries.Moment, queries.Transform)}) > 1
    return several and follows_from_equations(setting, list(itertools.pairwise(sides)))


def _at(verdict: Verdict, values: dict[str, sp.Expr], where: str | None = None) -> Verdict:
    """Return `verdict`, found with `values` set, as one on the claim without them."""
    if verdict.counterexample is not None:
        numbers = {sp.Symbol(name, positive=True): value for name, value in verdict.counterexample.items()}
        fixed = {name: value.xreplace(numbers) for name, value in values.items()}
        where = ", ".join(f"{name} = {plain(value)}" for name, value in values.items()) if where is None else where
        reason = verdict.reason and where and f"for {where}, {verdict.reason.removeprefix('for ')}"
        reason = reason or verdict.reason
        return replace(verdict, counterexample=fixed | verdict.counterexample, reason=reason)
    return verdict
