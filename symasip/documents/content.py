"""What an appendix says, apart from how it is set."""

from contextlib import suppress
from dataclasses import dataclass

import sympy as sp

from symasip.documents.diagrams import Diagram, diagram_of
from symasip.dynamics.listing import Equations, equations_of
from symasip.language.prose import Passage
from symasip.language.queries import NO_INDEX, RandomVariable
from symasip.language.reading import read_query
from symasip.language.scope import PASSAGES
from symasip.models.base import Model
from symasip.numeric.allocation import Allocation, beside_true
from symasip.numeric.charts import Chart, chart
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, SymasipError, located
from symasip.runtime.jobs import Workers
from symasip.runtime.progress import track
from symasip.solvers.derivation import ADVICE, Derivation, derived
from symasip.solvers.expanding import series
from symasip.solvers.power_series import Series
from symasip.verification.checking import judge_file
from symasip.verification.files import AllocationTable, DerivationFile, Entry, Exhibit
from symasip.verification.verdicts import Verdict, Verification

_EQUATION_SITES = 6  # of a larger or a symbolic model, the equations of a smaller one are shown
_PARTS = 300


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

    def _formulas(self) -> list[sp.Basic]:
        statements = [verdict.statement for verdict in self.verification.claims if verdict.statement]
        return [*(result.query for _, result in self.results), *(side for s in statements for side in s.sides)]

    def names(self) -> set[str]:
        """Return the names in use, which typesetting must not take."""
        parameters = {str(p) for model in self.file.models.values() for p in model.parameters}
        return parameters | {str(symbol) for formula in self._formulas() for symbol in formula.atoms(sp.Symbol)}

    @property
    def notation(self) -> list[tuple[sp.Expr, str]]:
        """The random variables that the appendix speaks of, with their meanings."""
        used = {"X"} | {variable.kind for formula in self._formulas() for variable in formula.atoms(RandomVariable)}
        known = {name: o for model in self.file.models.values() for name, o in model.observables.items()}
        site = sp.Symbol("k")
        return [
            (
                RandomVariable(
                    name, NO_INDEX if o.index == "none" else site, sp.Symbol("s") if o.clock == "steps" else sp.oo
                ),
                o.meaning,
            )
            for name, o in known.items()
            if name in used and name not in PASSAGES
        ]


def _transform(model: Model) -> Equations | None:
    with suppress(SymasipError):  # a clock without phases gives no such equation
        return equations_of(model, "transform", 0)
    return None


def _model_section(name: str, model: Model, first: bool) -> ModelSection:
    if not first:
        return ModelSection(name, model.description(), None, None, diagram_of(model))
    if (sites := model.scope().sites) is None:
        return ModelSection(
            name, model.description(), _transform(model) if model.family == "chain" else None, None, diagram_of(model)
        )
    if sites.is_Integer:
        shown = _transform(model) if sites <= _EQUATION_SITES else None
        return ModelSection(name, model.description(), shown, None)
    example = model.substituted({str(sites): sp.Integer(3)}) if not model.assume else None
    return ModelSection(name, model.description(), _transform(example) if example else None, 3)


def _result(entry: Entry, method: str | None, time_limit: float) -> Derivation | Series:
    if entry.series:
        given = entry.setting
        with located(entry.place):
            options = {"values": given.values, "let": given.notation, "digits": given.digits, "time_limit": time_limit}
            return series(given.original, entry.formula, **{**entry.series, **options})
    with located(entry.place), limits.time_limit(time_limit, "the derivation", ADVICE):
        reading = entry.setting.read(entry.formula) if entry.alone else read_query(entry.formula, entry.setting.scope)
        result = derived(entry.setting, reading, entry.method or method)
        if len(result.where) > _PARTS:
            raise LimitError(
                f"{entry.formula} has {len(result.where):,} named parts, and an appendix prints up to {_PARTS}. "
                "Take fewer sites, or give parameters a value."
            )
        return result


def compose(file: DerivationFile, method: str | None, time_limit: float, workers: Workers) -> Appendix:
    """Derive the results of `file` and judge its claims."""
    results = [(entry, _result(entry, method, time_limit)) for entry in track(file.results, "deriving result")]
    models = [_model_section(name, model, i == 0) for i, (name, model) in enumerate(file.models.items())]

    def drawn(exhibit: Exhibit) -> tuple[Exhibit, Chart]:
        with located(exhibit.place):
            return exhibit, chart(exhibit.request, workers, time_limit)

    tables, figures = (list(map(drawn, exhibits)) for exhibits in (file.tables, file.figures))
    allocations = []
    for table in file.allocations:
        with located(table.place), limits.time_limit(time_limit, "the allocation"):
            allocations.append((table, beside_true(table.setting, table.totals)))
    return Appendix(file, models, results, judge_file(file, method, time_limit, workers), tables, figures, allocations)
