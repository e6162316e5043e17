"""The one form of a method."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from symasip.runtime.errors import NotApplicableError
from symasip.solvers.problem import Plan, Problem
from symasip.solvers.theorems import Theorem


@dataclass(frozen=True)
class Method:
    """A way to derive the mean of a function of the random variables.

    `plan` checks the hypotheses, and returns the work to do. Either may raise NotApplicableError with the hypothesis
    that fails. A method that is not `exact` runs only when it is named. It starts from the theorems in `assumes`.
    """

    name: str
    summary: str
    plan: Callable[[Problem, sp.Expr], Plan]
    exact: bool = True
    assumes: tuple[Theorem, ...] = ()

    def attempt(self, problem: Problem, function: sp.Expr) -> Plan:
        """Plan on a branch of `problem`. If the method turns out not to apply, it leaves no trace there."""
        branch = problem.branch()
        work = self.plan(branch, function)

        def solve() -> sp.Expr:
            branch.catch_up(problem)  # other plans may have run since
            for theorem in self.assumes:
                branch.cite(theorem)
            try:
                value = work()
            except NotApplicableError:
                raise
            except Exception:  # a refusal such as "unstable" rests on what has been found
                problem.merge(branch)
                raise
            problem.merge(branch)
            return value

        return solve
