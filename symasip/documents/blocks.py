"""The pieces of a document, in no particular format."""

from dataclasses import dataclass
from typing import TypeAlias

from symasip.dynamics.diagrams import Diagram
from symasip.numeric.charts import Chart


@dataclass(frozen=True)
class Math:
    tex: str
    width: float = 0  # an estimate, in digits


@dataclass(frozen=True)
class Stress:
    text: str


@dataclass(frozen=True)
class Reference:
    """A pointer to a numbered `equation` or `step`."""

    kind: str
    label: str
    number: int


Text: TypeAlias = tuple[str | Math | Stress | Reference, ...]  # a string in it is plain text, whoever wrote it


@dataclass(frozen=True)
class Heading:
    level: int
    text: Text
    label: str = ""


@dataclass(frozen=True)
class Paragraph:
    text: Text
    runs_on: bool = False  # whether it goes on from the display before it


@dataclass(frozen=True)
class Equation:
    rows: tuple[Math, ...]
    number: int

    @property
    def reference(self) -> Reference:
        return Reference("equation", f"eq:{self.number}", self.number)


@dataclass(frozen=True)
class Displays:
    equations: tuple[Equation, ...]


@dataclass(frozen=True)
class Step:
    reference: Reference
    text: Text
    equations: tuple[Equation, ...]


@dataclass(frozen=True)
class Steps:
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class Table:
    """Each column has an alignment, "l" or "r", and a share of the line."""

    columns: tuple[tuple[str, float], ...]
    head: tuple[Text, ...]
    rows: tuple[tuple[Text, ...], ...]


@dataclass(frozen=True)
class Figure:
    chart: Chart
    number: int
    description: str


Block: TypeAlias = Heading | Paragraph | Displays | Steps | Table | Figure | Diagram
