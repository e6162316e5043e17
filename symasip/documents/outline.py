"""The text of an appendix: which blocks come in which order, at each level of detail."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from symasip import __version__
from symasip.algebra.certified.accuracy import CERTIFIED
from symasip.algebra.program import Part
from symasip.documents import tables
from symasip.documents.blocks import (
    Block,
    Displays,
    Equation,
    Figure,
    Heading,
    Math,
    Paragraph,
    Reference,
    Step,
    Steps,
    Stress,
    Text,
)
from symasip.documents.content import Appendix, ModelSection
from symasip.documents.displays import Display, Typesetter
from symasip.documents.phrases import as_typed, decimal, listed, math, on_accuracy, prose, sentence, with_symbols
from symasip.documents.widths import width
from symasip.language.prose import Passage, equal
from symasip.numeric.charts import Chart
from symasip.solvers.derivation import Derivation
from symasip.solvers.power_series.result import Series
from symasip.solvers.problem import CONCLUSION
from symasip.verification.files import Entry
from symasip.verification.verdicts import Verdict

_FEW_CLAIMS = 5  # up to this many, normal detail states also the claims that hold
_WIDEST_BESIDE_VALUE = 400  # digits; of a wider formula that has a value, only the value is shown
_LONGEST_CORRECTION = 400  # symbols of a derived formula that is shown beside a claim that fails


class Outline:
    def __init__(self, appendix: Appendix, detail: str, line: float) -> None:
        self.appendix, self.detail, self.line = appendix, detail, line
        self.typeset, self.numbers = Typesetter(appendix.names(), line), itertools.count(1)

    def blocks(self) -> Iterator[Block]:
        appendix, file = self.appendix, self.appendix.file
        yield Heading(1, (file.title,), "sec")
        yield from (Paragraph((part,)) for part in file.note.split("\n\n") if part.strip())
        yield from self._models()
        for number, (entry, result) in enumerate(appendix.results, start=1):
            if isinstance(result, Series):
                yield from self._series(entry, result, number)
            else:
                yield from self._derivation(entry, result, number)
        for number, (exhibit, chart) in enumerate(appendix.tables, start=1):
            yield from _titled(exhibit.label, f"tab:{number}", exhibit.note)
            yield from tables.of_chart(exhibit, chart, self.line)
            yield from _on_estimates(chart)
        for number, (table, rows) in enumerate(appendix.allocations, start=len(appendix.tables) + 1):
            words = f"The model is {table.model}. {tables.ALLOCATIONS}" if table.model else tables.ALLOCATIONS
            yield from _titled(table.label, f"tab:{number}", f"{table.note} {words}".strip())
            yield tables.of_allocations(table, rows, self.line)
        for number, (exhibit, chart) in enumerate(appendix.figures, start=1):
            yield from _titled(exhibit.label, f"fig:{number}", exhibit.note)
            yield Figure(chart, number, exhibit.label)
            yield from _on_estimates(chart)
        if appendix.claims:
            yield from self._verdicts()
        yield Heading(2, ("References" if file.source else "Software",), "references")
        if file.source:
            yield Paragraph((file.source,))
        yield Paragraph((f"The formulas were derived from the model by symasip, version {__version__}.",))

    def _numbered(self, displays: Iterable[Display]) -> tuple[Equation, ...]:
        return tuple(Equation(tuple(Math(*row) for row in display), next(self.numbers)) for display in displays)

    def _shown(self, displays: Iterable[Display]) -> Displays:
        return Displays(self._numbered(displays))

    def _where(self, displays: Sequence[Display], parts: Iterable[Part] = ()) -> Iterator[Block]:
        """Show a formula, and then the definitions of the names in it."""
        yield self._shown(displays[:1])
        if names := [*displays[1:], *self.typeset.definitions(parts)]:
            yield Paragraph(("where",), runs_on=True)
            yield self._shown(names)

    def _models(self) -> Iterator[Block]:
        models = self.appendix.models
        yield Heading(2, ("Models and notation" if len(models) > 1 else "Model and notation",), "model")
        yield Paragraph(("All parameters are positive, and a quantity without a time is taken in steady state.",))
        if notation := self.appendix.notation:
            yield tables.of_notation(notation, self.line)
        for position, model in enumerate(models):
            yield from self._model(model, len(models) > 1, self.detail == "full" or position == 0)

    def _model(self, model: ModelSection, named: bool, with_equations: bool) -> Iterator[Block]:
        name: Text = (Stress(f"Model {model.name}."), " ") if named else ()
        yield Paragraph((*name, *(part for passage in model.description for part in (*prose(passage), " "))))
        if self.detail == "brief":
            return
        if model.diagram and (with_equations or model.diagram.caption):
            if model.diagram.caption:
                yield Paragraph(prose(model.diagram.caption))
            yield model.diagram
            if model.diagram.names:
                yield Paragraph(("Its longer rates are",), runs_on=True)
                yield self._shown(self.typeset.definitions(model.diagram.names))
        if model.equations and with_equations:
            example = f"Take {model.shown_sites} sites as an example. " if model.shown_sites else ""
            yield Paragraph(with_symbols(example + model.equations.caption))
            yield self._shown(self.typeset.equations(model.equations.equations))

    def _scene(self, entry: Entry) -> Text:
        values = listed(equal(sp.Symbol(name), value) for name, value in entry.setting.values.items())
        if len(self.appendix.models) > 1:
            return ("Take the model ", Stress(entry.model), *((", with ", *values) if values else ()), ". ")
        return ("Let ", *values, ". ") if values else ()

    def _steps(self, passages: Sequence[Passage], section: int) -> tuple[Step, ...]:
        if self.detail == "brief":
            return ()
        steps: list[Step] = []
        for number, passage in enumerate(passages, start=1):
            text = prose(passage)
            if passage.template == CONCLUSION and steps:
                last = steps[-1].equations
                text = ("From ", last[0].reference, ",") if len(last) == 1 else ("By step ", steps[-1].reference, ",")
            reference = Reference("step", f"step:{section}:{number}", number)
            steps.append(Step(reference, text, self._numbered(self.typeset.equations(passage.equations))))
        return tuple(steps)

    def _derivation(self, entry: Entry, result: Derivation, number: int) -> Iterator[Block]:
        title: Text = ("Derivation of ", math(result.query)) if width(result.query) < self.line / 3 else ("Derivation",)
        yield Heading(2, (entry.label,) if entry.label else title, f"result:{number}")
        caveat = "." if result.exact else ", which is an approximation."
        yield Paragraph((*self._scene(entry), *as_typed(entry.note), "The method is ", Stress(result.method), caveat))
        if steps := self._steps(result.steps, number):
            yield Steps(steps)
        span: Text = ("Steps ", steps[0].reference, " to ", steps[-1].reference, " give") if len(steps) > 2 else ()
        yield Paragraph(span or ("The result is",), runs_on=True)
        formula, sides, signs = result.program.result, [result.query], []
        if result.decimal is None or not (formula.is_Float or width(formula) > _WIDEST_BESIDE_VALUE):
            sides, signs = [*sides, formula], ["="]
        if result.decimal is not None and not formula.is_Integer:
            sides, signs = [*sides, decimal(result.decimal).tex], [*signs, r"\approx"]
        yield from self._where(self.typeset.chain(sides, signs), result.where)
        closing: Text = ("This holds for ", *listed(result.conditions), ". ") if result.conditions else ()
        if result.singularities:
            closing += ("Where a denominator vanishes, the value is the limit. ",)
        if result.sources and not steps:  # the steps name them
            closing += (f"It starts from {' and '.join(result.sources)}. ",)
        if result.accuracy == CERTIFIED and result.decimal is not None:
            closing += ("The value is numerical, and each of its digits is certified. ",)
        closing += on_accuracy(result.doubts)
        if closing := closing + tuple(part for note in result.notes for part in _with_names(note)):
            yield Paragraph(closing, runs_on=True)

    def _series(self, entry: Entry, result: Series, number: int) -> Iterator[Block]:
        yield Heading(2, (entry.label or "A power series",), f"result:{number}")
        opening = (*self._scene(entry), *as_typed(entry.note))
        if result.unit != 1:
            opening += ("The variable of the series is ", math(equal(result.parameter, result.unit * result.rate)), ".")
        if opening:
            yield Paragraph(opening)
        if steps := self._steps(result.steps, number):
            yield Steps(steps)
        power = math(result.parameter ** sp.Symbol("k"))
        yield Paragraph(("The coefficient ", Math("f(k)"), " of ", power, " in ", math(result.query), " is"), True)
        chains = (self.typeset.chain([f"f({k})", c], ["="]) for k, c in enumerate(result.coefficients))
        yield self._shown(itertools.chain(*chains))
        if result.closed_form is not None:
            yield Paragraph(
                (f"The series is that of a rational function, which is {result.closed_form_status}:",), True
            )
            yield from self._where(self.typeset.chain([result.query, result.closed_form], ["="]))
        closing: Text = ()
        if result.decimal is not None:
            error = decimal(f"{result.error_estimate:.1e}")
            closing = ("Its ", Stress(result.sum), " sum is ", decimal(result.decimal), ", to about ", error, ". ")
        closing += on_accuracy(result.doubts)
        if closing := closing + tuple(part for warning in result.warnings for part in sentence(warning)):
            yield Paragraph(closing, runs_on=True)

    def _verdicts(self) -> Iterator[Block]:
        appendix = self.appendix
        yield Heading(2, ("Verdicts",), "verdicts")
        meaning = (
            "A claim holds by a proof, by proofs for the instances listed, or by numeric agreement at random points. "
            "It fails only with a counterexample. "
        )
        yield Paragraph((meaning + appendix.verification.tally,))
        yield tables.of_verdicts(appendix.verification.claims)
        if key := tables.key_to_verdicts(appendix.verification.claims):
            yield Paragraph(key)
        everything = self.detail == "full" or (self.detail == "normal" and len(appendix.claims) <= _FEW_CLAIMS)
        for entry, verdict in appendix.claims:
            if everything or verdict.verdict != "holds" or verdict.doubts:
                yield from self._verdict(entry, verdict)
        if appendix.file.unchecked:
            yield Heading(3, ("Not checked.",))
            yield from (Paragraph((Stress(f"{label}:"), f" {reason}")) for label, reason in appendix.file.unchecked)

    def _verdict(self, entry: Entry, verdict: Verdict) -> Iterator[Block]:
        yield Heading(3, (f"{verdict.label}: {verdict.verdict}.",))
        if statement := verdict.statement:
            conditions = (", for ", *listed(statement.conditions), ",") if statement.conditions else ()
            yield Paragraph((*self._scene(entry), "The claim is", *conditions))
            yield from self._where(self.typeset.statement(statement))
        text: Text = ()
        if verdict.sides and statement:
            point = listed(equal(sp.Symbol(name), x) for name, x in (verdict.counterexample or {}).items())
            left, right = map(decimal, verdict.sides)
            if len(statement.relations) > 1:
                text += (f"Link {verdict.link} of the chain breaks. ",)
            text += ("At ", *point, ", its") if point else ("Its",)
            text += (" left side is ", left, " and its right side is ", right, ". ")
        if verdict.verdict == "fails" and verdict.formula and verdict.formula.size < _LONGEST_CORRECTION:
            yield Paragraph((*text, "The derived formula is"), runs_on=True)
            chain = self.typeset.chain([verdict.subject, verdict.formula.result], ["="])
            yield from self._where(chain, verdict.formula.parts)
            text = ()
        reasons = verdict.diagnosis if verdict.verdict == "fails" else (verdict.reason, *verdict.diagnosis)
        text += tuple(part for reason in reasons for part in _with_names(reason))
        text += on_accuracy(verdict.doubts, "This verdict rests on an estimate")
        if text := text + as_typed(entry.note):
            yield Paragraph(text, runs_on=True)


def _with_names(words: str) -> Text:
    """Return a sentence in which names such as mu_1 are set as mathematics."""
    pieces = re.split(
        r"\b((?:lambda|mu|nu|rho|theta|psi|eta)(?:_\w)?|[A-Za-z]_\w)\b", "".join(map(str, sentence(words)))
    )
    return tuple(math(sp.Symbol(piece)) if i % 2 else piece for i, piece in enumerate(pieces) if piece)


def _on_estimates(chart: Chart) -> Iterator[Block]:
    if caveats := chart.caveats():
        yield Paragraph(tuple(f"{caveat}. " for caveat in caveats))


def _titled(title: str, label: str, note: str) -> Iterator[Block]:
    yield Heading(2, (title,), label)
    if note:
        yield Paragraph((note,))
