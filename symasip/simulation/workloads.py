"""What the simulations of workloads share: the epochs, and the variables that follow from the contents."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symasip.algebra.certified.balls import decimal_string
from symasip.algebra.program import Program
from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.queries import RandomVariable
from symasip.models.base import Model
from symasip.models.distributions import Pareto
from symasip.models.inputs import Subordinator
from symasip.runtime.errors import NotApplicableError
from symasip.simulation.experiments import Block, Experiment, Floats, Variable
from symasip.simulation.means import Mean

ANY_TIME = "any time"


def at_epoch(query: sp.Expr, state: Sequence[sp.Expr] = ()) -> sp.Expr:
    """Return after(...) or before(...) as a query whose variables carry the epoch in their names."""
    epoch, body = query.args

    def marked(expr: sp.Basic) -> sp.Basic:
        if isinstance(expr, RandomVariable):
            return RandomVariable(f"{epoch} {expr.name}", *expr.args[1:])
        if isinstance(expr, queries.Transform):
            return marked(queries.expectation(expr.integrand(state)))
        if isinstance(expr, queries.AtEpoch) or not expr.has(RandomVariable, queries.Transform):
            return expr
        return expr.func(*map(marked, expr.args))

    return marked(body)


def observed(variables: Collection[Variable], contents: Floats, last: Floats | None = None) -> Block:
    """Return the variables, from a row of contents for each draw and the gate that opened `last`."""
    tables = {"X": contents, "L": np.cumsum(contents, axis=1), "M": np.array([last]).T}
    return {variable: tables[variable.name[-1]][:, variable.site - 1] for variable in variables}


class WorkloadLaboratory:
    """Sets up the experiments on a model of workloads whose parameters are numbers."""

    def __init__(self, model: Model, draws: Callable[[Any, str, Any], Experiment]) -> None:
        self.model, self.draws = model, draws
        self.state = tuple(RandomVariable("X", site + 1) for site in range(model.scope().sites or 0))
        self.laws = sp.Tuple(*(field for field in vars(model).values() if isinstance(field, sp.Tuple)))
        if unknown := self.laws.atoms(Subordinator):
            raise NotApplicableError(f"{plain(min(unknown, key=plain))} is unspecified, so it cannot be simulated")

    def doubts(self, means: Sequence[Mean]) -> list[str]:
        if self.laws.has(Pareto):
            return ["with a Pareto law a mean or its variance may be infinite, and the error then too small"]
        return []

    def define(self, query: sp.Expr) -> sp.Expr:
        if not isinstance(query, queries.Applied):
            return at_epoch(query)
        name, *arguments = (self.define(a) if isinstance(a, queries.Applied) else a for a in query.args)
        value = self.model.function(str(name), *arguments)
        if value.has(queries.Query):
            raise NotApplicableError(f"in a simulation, the argument of {name} must be a number")
        return value if value is sp.oo else sp.Rational(decimal_string(Program(value), 20) or 0)

    def source(self, variable: Variable) -> str:
        return variable.name.rpartition(" ")[0] or ANY_TIME

    def experiment(self, source: str, variables: Collection[Variable], method: str | None) -> Experiment:
        if method == "events":
            raise NotApplicableError(f"a {self.model.family} is simulated by the walkers, which make exact draws")
        return self.draws(self.model, source, variables)
