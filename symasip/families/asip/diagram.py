"""The diagram of an ASIP."""

from symasip.algebra.rational.forms import size
from symasip.dynamics.diagrams import COLUMNS, LONGEST_RATE, Arrow, Diagram, Node, diagram_of
from symasip.families.asip.model import Asip
from symasip.language.latex import latex
from symasip.language.queries import RandomVariable


@diagram_of.register(Asip)
def _diagram(model: Asip) -> Diagram | None:
    """Draw the sites in a row. An arrow has its clock's rate, if that is short."""
    if not model.has_one_entry:
        return None
    short = model.sites.is_Integer and model.sites <= COLUMNS
    sites = list(range(1, model.sites + 1)) if short else [1, 2, None, model.sites]
    nodes = [
        Node(latex(RandomVariable("X", k)) if k else r"\cdots", x, 0, bool(k)) for x, k in enumerate(sites, start=1)
    ]
    rates = [model.arrival(1), *(None if k is None else model.gate(k) for k in sites)]
    labels = ["" if rate is None or size(rate) > LONGEST_RATE else latex(rate) for rate in rates]
    ends = [Node("", x, 0, False) for x in (0, len(sites) + 1)]
    return Diagram([ends[0], *nodes, ends[1]], [Arrow(i, i + 1, label) for i, label in enumerate(labels)], 21)
