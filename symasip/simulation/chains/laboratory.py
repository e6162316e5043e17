"""The experiments on a chain given by rules: long runs, paths to given times, and first passages."""

from collections.abc import Collection, Sequence

import sympy as sp

from symasip.language import queries
from symasip.language.printing import plain
from symasip.models.base import Model
from symasip.runtime.errors import InputError, NotApplicableError
from symasip.simulation.chains.long_runs import LongRun
from symasip.simulation.chains.on_chain import Survey
from symasip.simulation.chains.passages import Passage
from symasip.simulation.chains.paths import Path
from symasip.simulation.experiments import Experiment, Variable
from symasip.simulation.means import Mean

_STEADY, _PATH = "the steady state", "a path"


class ChainLaboratory:
    """Sets up the experiments on a chain whose parameters are numbers."""

    def __init__(self, model: Model, query: sp.Expr) -> None:
        self.family, self.state, self.survey = model.family, model.scope().state, Survey(model, query)

    def doubts(self, means: Sequence[Mean]) -> list[str]:
        return []

    def define(self, query: sp.Expr) -> sp.Expr:
        if isinstance(query, queries.AtEpoch):
            raise InputError(f"the {self.family} family has no event for {query.args[0]}(...) to refer to")
        raise NotApplicableError(f"{query.args[0]} is no mean, so it cannot be simulated")

    def source(self, variable: Variable) -> str:
        if variable.name in self.survey.passings:
            return f"the passage to {plain(self.survey.passings[variable.name].until)}"
        return _STEADY if variable.is_steady else _PATH

    def experiment(self, source: str, variables: Collection[Variable], method: str | None) -> Experiment:
        if method == "walkers":
            raise NotApplicableError("a chain is simulated by its events")
        return {_STEADY: LongRun, _PATH: Path}.get(source, Passage)(self.survey, variables)
