"""What an appendix says, apart from how it is set."""

from contextlib import suppress
from dataclasses import dataclass

import sympy as sp

from symasip.algebra.certified.accuracy import CERTIFIED, ESTIMATED, EXACT
from symasip.dynamics.diagrams import Diagram, diagram_of
from symasip.dynamics.equations import Equations, equations_of
from symasip.dynamics.rule_model import RuleModel
from symasip.language.lookup import Record
from symasip.language.parsing.parser import Parser
from symasip.language.prose import Passage, Written
from symasip.language.queries import NO_INDEX, RandomVariable
from symasip.language.reading import read_query
from symasip.models.base import Model
from symasip.models.setting import Setting
from symasip.numeric.charts import Chart, chart
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, SymasipError, located
from symasip.runtime.jobs import Workers
from symasip.runtime.progress import track
from symasip.solvers.allocation import Allocation, allocator_of
from symasip.solvers.derivation import ADVICE, Derivation, derived
from symasip.solvers.power_series.result import Series
from symasip.solvers.power_series.series import SERIES_ADVICE, SeriesRequest, series_of
from symasip.verification.checking import judge_file
from symasip.verification.files import AllocationTable, DerivationFile, Entry, Exhibit
from symasip.verification.verdicts import Verdict, Verification

_EQUATION_SITES = 6  # of a larger or a symbolic model, the equations of a smaller one are shown
_EXAMPLE_SITES = 3  # of that smaller model
_PARTS = 300  # the named parts of a result that are printed
_ALLOCATION_DIGITS = 6


@dataclass(frozen=True)
class ModelSection:
    name: str
    description: list[Passage]
    equations: Equations | None
    shown_sites: int | None  # the size that the equations are for, if it is not the model's own
    diagram: Diagram | None = None


@dataclass(frozen=True)
class Appendix:
    file: DerivationFile
    models: list[ModelSection]
    results: list[tuple[Entry, Derivation | Series]]
    verification: Verification
    tables: list[tuple[Exhibit, Chart]]
    figures: list[tuple[Exhibit, Chart]]
    allocations: list[tuple[AllocationTable, list[tuple[Allocation, Allocation]]]]

    @property
    def claims(self) -> list[tuple[Entry, Verdict]]:
        return list(zip(self.file.claims, self.verification.claims, strict=True))

    @property
    def accuracy(self) -> str:
        """The least accuracy of anything in the appendix."""
        levels = {result.accuracy for _, result in self.results}
        levels |= {chart.accuracy.level for _, chart in (*self.tables, *self.figures)}
        levels |= {found.accuracy for _, rows in self.allocations for row in rows for found in row}
        levels |= {verdict.accuracy for verdict in self.verification.claims}
        return next((level for level in (ESTIMATED, CERTIFIED) if level in levels), EXACT)

    def _formulas(self) -> list[sp.Basic]:
        statements = [verdict.statement for verdict in self.verification.claims if verdict.statement]
        return [*(result.query for _, result in self.results), *(side for s in statements for side in s.sides)]

    def names(self) -> set[str]:
        """Return the names in use, which typesetting must not take."""
        parameters = {str(p) for model in self.file.models.values() for p in model.parameters}
        steps = (e for _, result in self.results for step in result.steps for e in step.equations)
        stated = (e for model in self.models if model.equations for e in model.equations.equations)
        named = (sp.Symbol, sp.MatrixSymbol, RandomVariable, Written, sp.core.function.AppliedUndef)
        found = {str(part) for formula in (*self._formulas(), *steps, *stated) for part in formula.atoms(*named)}
        return parameters | found

    @property
    def notation(self) -> list[tuple[sp.Expr, str]]:
        """The appendix's random variables, with their meanings. A chain's rules define its own."""
        used = {variable.kind for formula in self._formulas() for variable in formula.atoms(RandomVariable)}
        models = self.file.models.values()
        state = {name for model in models if isinstance(model, RuleModel) for name in model.observables}
        known = {name: o for model in models for name, o in model.observables.items() if name not in state}
        notation: list[tuple[sp.Expr, str]] = []
        has_line = any(model.is_line for model in models)
        if has_line:
            pgf = Written("G(z_1, ..., z_n)", r"G(z_1, \dots, z_n)")
            notation.append((pgf, "the joint probability generating function (PGF) of the contents"))
            used.add("X")
        for name, observable in known.items():
            if name in used:
                index = NO_INDEX if observable.index == "none" else sp.Symbol("k")
                time = sp.Symbol("s") if has_line and observable.clock == "steps" else sp.oo
                notation.append((RandomVariable(name, index, time), observable.meaning))
        return notation


def file_of_queries(setting: Setting, texts: list[str]) -> DerivationFile:
    """Return the derivation file that has each of `texts`: a relation as a claim, and a query as a result."""
    results: list[Entry] = []
    claims: list[Entry] = []
    record = Record()
    for text in texts:
        if Parser(text, setting.scope.vocabulary()).relation().kind == "relation":
            claims.append(Entry(f"Claim {len(claims) + 1}", text, "", setting, place=f"claim {len(claims) + 1}"))
        else:
            record.used |= read_query(text, setting.scope).record.used
            results.append(Entry("", text, "", setting))
    if not claims:
        setting.check_used(record.used)
    return DerivationFile("Derivations", {"": setting.model}, tuple(results), tuple(claims))


def _transform(model: Model) -> Equations | None:
    with suppress(SymasipError):  # a clock without phases gives no such equation
        return equations_of(model, "transform", 0)
    return None


def _model_section(name: str, model: Model, with_equations: bool) -> ModelSection:
    sites, example = model.scope().sites, None
    if with_equations and model.shows_rules:
        if sites is None or (sites.is_Integer and sites <= _EQUATION_SITES):
            example = model
        elif not sites.is_Integer and not model.assume:
            example = model.substituted({str(sites): sp.Integer(_EXAMPLE_SITES)})
    equations = _transform(example) if example else None
    diagram = diagram_of(model) if model.shows_rules else None
    return ModelSection(name, model.description(), equations, None if example is model else _EXAMPLE_SITES, diagram)


def _result(entry: Entry, method: str | None, time_limit: float) -> Derivation | Series:
    if entry.series:
        with located(entry.place), limits.time_limit(time_limit, "the series", SERIES_ADVICE):
            return series_of(entry.setting, entry.formula, SeriesRequest(**entry.series))
    with located(entry.place), limits.time_limit(time_limit, "the derivation", ADVICE):
        reading = entry.setting.read(entry.formula) if entry.alone else read_query(entry.formula, entry.setting.scope)
        result = derived(entry.setting, reading, entry.method or method)
        if len(result.where) > _PARTS:
            raise LimitError(
                f"{entry.formula} has {len(result.where):,} named parts, and an appendix prints up to {_PARTS}. "
                "Take fewer sites, or give parameters a value."
            )
        return result


def compose(file: DerivationFile, method: str | None, time_limit: float, workers: Workers, full: bool) -> Appendix:
    """Derive the results of `file` and judge its claims."""
    results = [(entry, _result(entry, method, time_limit)) for entry in track(file.results, "deriving result")]
    models = [_model_section(name, model, full or not i) for i, (name, model) in enumerate(file.models.items())]

    def drawn(exhibit: Exhibit) -> tuple[Exhibit, Chart]:
        with located(exhibit.place):
            return exhibit, chart(exhibit.request, workers, time_limit)

    tables, figures = (list(map(drawn, exhibits)) for exhibits in (file.tables, file.figures))
    allocations = []
    for table in file.allocations:
        with located(table.place), limits.time_limit(time_limit, "the allocation"):
            allocator = allocator_of(table.setting.model, table.totals, _ALLOCATION_DIGITS)
            allocations.append((table, allocator.beside_true(table.totals)))
    return Appendix(file, models, results, judge_file(file, method, time_limit, workers), tables, figures, allocations)
