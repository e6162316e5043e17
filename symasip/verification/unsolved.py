"""Proofs that need no solution: a claim that follows from the model's equations as they stand.

A functional equation, or one in time, holds for any size at which it can be written down, long
after its solution has become too large to compare with.
"""

from collections.abc import Callable, Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from symasip.algebra.identities import residual
from symasip.algebra.program import Program
from symasip.dynamics.networks.closure import Factor, equation_of
from symasip.dynamics.networks.structure import members
from symasip.language import queries
from symasip.models.setting import Setting
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.integrands.contents import Epoch
from symasip.solvers.networks.recursion import combination, event_rate
from symasip.solvers.problem import in_unit_disc
from symasip.solvers.reduction import Reduction

_ROUNDS = 6
Key = tuple[tuple[Factor, ...], bool]  # a function of the contents, and whether time is counted in events


def follows_from_equations(setting: Setting, pairs: Sequence[tuple[sp.Expr, sp.Expr]]) -> bool:
    """Tell whether the sides of each pair become equal when the model's equations are applied a few times."""
    unsolved = _Unsolved(setting, [side for pair in pairs for side in pair])
    unsolved.unknowns = {}
    try:
        return all(unsolved.vanishes(unsolved.value(left) - unsolved.value(right)) for left, right in pairs)
    except NotApplicableError:
        return False


class _Unsolved(Reduction):
    """Leaves each mean as an unknown function of time."""

    unknowns: dict[Key, sp.FunctionClass]

    def plan(self, function: sp.Expr) -> tuple[str, Callable[[], sp.Expr]]:
        self.problem.network(phases=True)  # refuses a model that has no such equations
        epoch, terms = combination(self.problem, function)
        if not all(in_unit_disc(z) for _, factors in terms for _, z, _ in factors):
            raise NotApplicableError("a mean may be infinite")
        return "", lambda: sp.Add(*(weight * self._unknown(factors, epoch) for weight, factors in terms))

    def _unknown(self, factors: Sequence[Factor], epoch: Epoch) -> sp.Expr:
        joined: dict[sp.Expr, int] = {}
        for mask, z, order in factors:
            if not order and z != 1:
                joined[z] = joined.get(z, 0) | mask
        blocks = [*(factor for factor in factors if factor[2]), *((mask, z, 0) for z, mask in joined.items())]
        key = tuple(sorted(blocks, key=lambda factor: factor[0])), epoch.in_steps
        if not blocks:
            return sp.S.One
        return self.unknowns.setdefault(key, sp.Function(f"#{len(self.unknowns)}"))(epoch.time)

    def _change(self, mean: sp.Expr, time: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Return (loss, gain) such that the mean changes at `time` at the rate gain - loss * mean."""
        factors, in_steps = self._key(mean)
        loss, terms = equation_of(self.problem.network(), factors)
        return loss, sp.Add(*(rate * self._unknown(other, Epoch(time, in_steps)) for rate, other in terms))

    def _key(self, mean: sp.Expr) -> Key:
        return next(key for key, function in self.unknowns.items() if function == mean.func)

    def _means_in(self, expr: sp.Expr) -> list[sp.Expr]:
        return [call for call in expr.atoms(AppliedUndef) if call.func in self.unknowns.values()]

    def _calculus(self, query: queries.Calculus) -> sp.Expr:
        body, time, *more = query.args
        if not isinstance(query, queries.Derivative) or more != [1, time] or self.setting.scope.is_parameter(time.name):
            raise NotApplicableError("only a first derivative in time is given by the equations")
        value, slopes = self.value(body), {}
        for mean in self._means_in(value):
            factors, in_steps = self._key(mean)
            if mean.args != (time,) or in_steps or any(z.has(time) for _, z, _ in factors):
                raise NotApplicableError("only a first derivative in time is given by the equations")
            loss, gain = self._change(mean, time)
            slopes[sp.Derivative(mean, time)] = gain - loss * mean
        return value.diff(time).xreplace(slopes)

    def _repeated(self, big: sp.Sum | sp.Product) -> sp.Expr:
        raise NotApplicableError("the unknowns may depend on the index")

    def vanishes(self, difference: sp.Expr) -> bool:
        for _ in range(_ROUNDS):
            if (reduced := residual(Program(difference))) is None or reduced == 0:
                return reduced == 0
            means = self._means_in(reduced)
            later = [
                m for m in means if self._key(m)[1] and (m.args[0] - 1).is_nonnegative and not m.args[0].is_Integer
            ]
            steady = [m for m in means if m.args[0] is queries.STEADY]
            if later:
                difference = reduced.xreplace({mean: self._stepped_back(mean) for mean in later})
            elif steady:
                highest = max(steady, key=lambda mean: (_height(self._key(mean)[0]), str(mean)))
                loss, gain = self._change(highest, queries.STEADY)
                difference = reduced.xreplace({highest: gain / loss})
            else:
                break
        return False

    def _stepped_back(self, mean: sp.Expr) -> sp.Expr:
        before = mean.args[0] - 1
        loss, gain = self._change(mean, before)
        return mean.func(before) + (gain - loss * mean.func(before)) / event_rate(self.problem)


def _height(factors: Sequence[Factor]) -> tuple[int, int]:
    """Rank functions so that each one's equation refers to lower ones."""
    ends = {end for mask, _, _ in factors for end in members(mask ^ (mask << 1))}
    return sum(order for _, _, order in factors), sum(ends)
