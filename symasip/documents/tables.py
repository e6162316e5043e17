"""The tables of an appendix."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from symasip.documents.blocks import Math, Stress, Table, Text
from symasip.documents.phrases import decimal, math, with_symbols
from symasip.numeric.charts import Chart
from symasip.solvers.allocation import Allocation
from symasip.verification.files import AllocationTable, Exhibit
from symasip.verification.verdicts import Verdict

ALLOCATIONS = (
    "The capacities are the decomposition's best, with a power for how often each is repeated. "
    "Their true throughput is derived where all are equal, and else estimated, with its error."
)
_GAP = 3.5  # digits between two columns
Column = tuple[str, Text, list[Text]]  # an alignment, a heading, and the cells


def _length(text: Text) -> float:
    words = "".join(part.text if isinstance(part, Stress) else part for part in text if isinstance(part, str | Stress))
    return 0.95 * len(words) + sum(part.width for part in text if isinstance(part, Math))


def _need(column: Column) -> float:
    _, heading, cells = column
    words = (
        word for part in heading for word in ([(w,) for w in part.split()] if isinstance(part, str) else [(part,)])
    )
    return _GAP + max(*map(_length, cells), *map(_length, words), _length(heading) / 2, 2)


def _table(columns: Sequence[Column], line: float) -> Table:
    needs = list(map(_need, columns))
    shares = (round(need / max(line, sum(needs)) - 0.0005, 3) for need in needs)
    sides, head, cells = zip(*columns, strict=True)
    return Table(tuple(zip(sides, shares, strict=True)), head, tuple(zip(*cells, strict=True)))


def _printed(cell: str) -> Text:
    try:
        float(cell)
    except ValueError:
        return (cell,)
    return (decimal(cell.strip().replace("_", "")),)


def of_notation(notation: Sequence[tuple[sp.Expr, str]], line: float) -> Table:
    rows = tuple(((math(variable),), with_symbols(meaning)) for variable, meaning in notation)
    first = min(round((_GAP + max(7, *(_length(row[0]) for row in rows))) / line, 3), 0.4)
    return Table((("l", first), ("l", round(min(0.99 - first, 62 / line), 3))), (("Name",), ("Meaning",)), rows)


def of_chart(exhibit: Exhibit, chart: Chart, line: float) -> Iterator[Table]:
    """Yield as many blocks of columns as the line asks for."""
    axes, cells = exhibit.request.axes, [[(decimal(cell),) for cell in cells] for _, cells in chart.table()]
    keys: list[Column] = [("r", (math(sp.Symbol(axis.name)),), [*own]) for axis, own in zip(axes, cells, strict=False)]
    block: list[Column] = []
    for curve, own, printed in zip(chart.curves, cells[len(axes) :], exhibit.printed, strict=False):
        group: list[Column] = [("r", (curve.column.label or math(curve.query),), [*own])]
        if printed:
            group.append(("r", ("printed",), list(map(_printed, printed))))
        if block and sum(map(_need, (*keys, *block, *group))) > line:
            yield _table([*keys, *block], line)
            block = []
        block += group
    yield _table([*keys, *block], line)


def of_allocations(table: AllocationTable, rows: Sequence[tuple[Allocation, Allocation]], line: float) -> Table:
    def runs(capacities: Sequence[int]) -> Text:
        counts = ((room, len(list(run))) for room, run in itertools.groupby(capacities))
        return tuple(part for room, n in counts for part in (Math(f"{room}^{{{n}}}" if n > 1 else str(room), 2), " "))

    def true(found: Allocation) -> Text:
        error = (" ", Math(r"\pm", 2), " ", decimal(f"{found.error:.2g}")) if found.error else ()
        return (decimal(found.decimal), *error)

    columns: list[Column] = [
        ("r", ("total",), [(decimal(str(total)),) for total in table.totals]),
        ("l", ("capacities",), [runs(best.capacities) for best, _ in rows]),
        ("r", ("derived",), [(decimal(best.decimal),) for best, _ in rows]),
    ]
    if table.printed:
        columns.append(("r", ("printed",), list(map(_printed, table.printed))))
    columns.append(("r", ("true",), [true(found) for _, found in rows]))
    return _table(columns, line)


def _theorems(verdicts: Sequence[Verdict]) -> dict[str, int]:
    """Number the theorems that the verdicts start from, in the order of their first use."""
    sources = dict.fromkeys(source for verdict in verdicts for source in verdict.sources)
    return {source: number for number, source in enumerate(sources, start=1)}


def _evidence(verdict: Verdict, theorems: Mapping[str, int]) -> str:
    evidence = verdict.evidence or "none"
    if verdict.doubts:
        evidence += ", on an estimate"
    if verdict.instances:
        evidence += f": {verdict.range}"
    if numbers := sorted(theorems[source] for source in verdict.sources):
        evidence += f" [{', '.join(f'T{number}' for number in numbers)}]"
    return evidence


def key_to_verdicts(verdicts: Sequence[Verdict]) -> Text:
    """Return the sentence that names, once each, the theorems that are marked in the table of verdicts."""
    if not (theorems := _theorems(verdicts)):
        return ()
    entries = "; ".join(f"[T{number}] {source}" for source, number in theorems.items())
    return (f"A marked verdict starts from a theorem that is not derived here: {entries}.",)


def of_verdicts(verdicts: Sequence[Verdict]) -> Table:
    theorems = _theorems(verdicts)
    rows = tuple(
        (
            (verdict.label,),
            (verdict.verdict if verdict.verdict == "holds" else Stress(verdict.verdict),),
            with_symbols(_evidence(verdict, theorems)),
        )
        for verdict in verdicts
    )
    return Table((("l", 0.37), ("l", 0.25), ("l", 0.37)), (("Claim",), ("Verdict",), ("Evidence",)), rows)
