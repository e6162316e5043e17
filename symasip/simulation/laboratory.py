"""The experiments that a model offers."""

from collections.abc import Collection, Sequence
from typing import Protocol

import sympy as sp

from symasip.models.base import Model
from symasip.models.hooks import hook
from symasip.simulation.experiments import Experiment, Variable
from symasip.simulation.means import Mean


class Laboratory(Protocol):
    """Sets up a family's experiments."""

    @property
    def state(self) -> tuple[sp.Expr, ...]:
        """The variables of the joint transform."""

    def define(self, query: sp.Expr) -> sp.Expr:
        """Return one of the family's own queries through moments."""

    def doubts(self, means: Sequence[Mean]) -> list[str]:
        """Return what the user should know of these means beforehand."""

    def source(self, variable: Variable) -> str:
        """Return the name of the experiment that observes `variable`."""

    def experiment(self, source: str, variables: Collection[Variable], method: str | None) -> Experiment: ...


@hook("sampling")
def laboratory_of(model: Model, query: sp.Expr) -> Laboratory:
    """Return the laboratory for `query` on a model whose parameters are numbers."""
    from symasip.simulation.chains.laboratory import ChainLaboratory  # sparse algebra is slow to import

    return ChainLaboratory(model, query)
