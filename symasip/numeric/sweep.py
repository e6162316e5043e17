"""Writing a chart as a table or a plot, and what `sweep` returns."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symasip.algebra.certified.accuracy import EXACT
from symasip.numeric.charts import Request, chart
from symasip.numeric.curves import SWEEP_ADVICE
from symasip.runtime import limits
from symasip.runtime.files import replacing
from symasip.runtime.jobs import Workers


@dataclass(frozen=True, repr=False)
class Sweep:
    """The `files` written, and the table: its `columns`, and `rows` of decimal text.

    `accuracy` is the least of any cell. Each of `doubts` names a column that is an estimate, and what is not proved.
    """

    files: tuple[Path, ...]
    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    accuracy: str = EXACT
    doubts: tuple[str, ...] = ()

    @property
    def csv(self) -> str:
        stream = io.StringIO()
        # A spreadsheet would run a heading that starts like a formula.
        headings = [f"({name})" if name[0] in "-+=@" else name for name in self.columns]
        csv.writer(stream, lineterminator="\n").writerows([headings, *self.rows])
        return stream.getvalue()

    def to_json(self) -> dict[str, Any]:
        table = {} if self.files else {"rows": [list(row) for row in self.rows]}
        return {
            "files": [str(path) for path in self.files],
            "columns": list(self.columns),
            **table,
            "accuracy": self.accuracy,
            "doubts": list(self.doubts),
        }

    @property
    def payload(self) -> str:
        """What the command line prints on standard output. The rest of the text goes to standard error."""
        return "\n".join(f"wrote {path}" for path in self.files) or self.csv.rstrip()

    def __str__(self) -> str:
        return "\n".join([self.payload, *(f"Note: {doubt}." for doubt in self.doubts)])

    __repr__ = __str__


def swept(request: Request, path: Path | None, workers: Workers, time_limit: float) -> Sweep:
    """Return the table for `request`. With `path`, write the table or the plot that its ending asks for."""
    content = chart(request, workers, time_limit)
    with limits.time_limit(time_limit, "the table", SWEEP_ADVICE):
        headings, cells = zip(*content.table(), strict=True)
    rows = tuple(zip(*cells, strict=True))
    result = Sweep((path,) if path else (), headings, rows, content.accuracy.level, tuple(content.caveats()))
    if path is None:
        return result
    kind = path.suffix.lower().removeprefix(".")
    if kind == "csv":
        data = result.csv.encode()
    else:
        from symasip.numeric.plots import draw  # Matplotlib is slow to import

        data = draw(content, kind)
    with replacing(path) as scratch:
        scratch.write_bytes(data)
    return result
