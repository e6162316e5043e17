"""The named quantities of a model that are no means."""

from collections.abc import Callable

import sympy as sp

from symasip.models.base import Model
from symasip.models.hooks import hook
from symasip.solvers.chains.qbd import matrix_geometric
from symasip.solvers.problem import Problem


@hook("methods")
def quantity_of(
    model: Model, query: sp.Expr, problem: Problem, method: str | None, value: Callable[[sp.Basic], sp.Basic]
) -> sp.Expr:
    """Derive `query`, by the `method` named if there is one, and with `value` for any query that it comes down to.

    From the rules alone there are the entries of the matrices R and G.
    """
    name, row, column = query.args
    return problem.remembered(name, lambda: matrix_geometric.matrix(problem, str(name), method))[row, column]
