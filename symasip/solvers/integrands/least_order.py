"""How far a light-traffic series must go before it has seen a function's shape.

The series to order N depends only on the states with at most N particles. Up to order 40, that of
Min(X_1, 40) is the series of X_1, and any sum of it settles on the wrong value.
"""

import itertools
import math

import sympy as sp

from symasip.language.queries import Indicator, Query, RandomVariable

_KINKS = (sp.Rel, sp.Min, sp.Max, sp.Abs, sp.KroneckerDelta, sp.floor, sp.ceiling, sp.sign)
_TAME_RATIO = 3  # a larger number beside a slow function, as in log(1 + X_1) - 6, may hide a far turn
_FARTHEST = 10**9  # a turn beyond this is as far out of reach as one there


def least_order(expr: sp.Basic) -> float:
    """Return the order from which a sum of the series of `expr` can be judged. It is infinite if that is not known."""
    scale = 0.0
    for node in sp.preorder_traversal(expr):
        if not node.has(RandomVariable) or node.is_Add or node.is_Mul or isinstance(node, Query):
            continue
        if isinstance(node, _KINKS):
            gaps = [a - b for a, b in itertools.combinations(node.args, 2)] or list(node.args)
            scale = max(scale, *(_scale(gap, kink=True) for gap in gaps))
            if isinstance(node, sp.floor | sp.ceiling):  # its first step is where the argument reaches 1
                scale = max(scale, _scale(node.args[0], kink=False))
        elif isinstance(node, sp.Function) or (node.is_Pow and not (node.exp.is_Integer and node.exp > 0)):
            is_exponential = node.is_Pow and node.base.is_number and node.base != 0
            arguments = [node.exp * sp.log(node.base)] if is_exponential else node.args
            scale = max([scale, *(_scale(arg, kink=False) for arg in arguments if isinstance(arg, sp.Expr))])
    return 2 * scale if scale > 1 else 0


def _scale(formula: sp.Expr, kink: bool) -> float:
    """Return the ratio of the largest coefficient to the smallest step, which bounds where `formula` turns."""
    if not formula.has(RandomVariable):
        return 0
    sizes, is_polynomial = [], True
    for term in sp.Add.make_args(sp.expand_mul(sp.expand_multinomial(formula))):
        coefficient, rest = term.as_independent(RandomVariable, as_Add=False)
        roots = [f.base if f.is_Pow and f.exp.is_Integer else f for f in sp.Mul.make_args(rest)]
        is_polynomial &= all(root == 1 or isinstance(root, (RandomVariable, Indicator, *_KINKS)) for root in roots)
        if coefficient.is_number:
            sizes.append(abs(coefficient))
    if kink and not is_polynomial:
        return math.inf
    if not sizes:
        return 0
    if kink:  # 101 X_1 > 100 X_2 looks like X_1 >= X_2 until a hundred particles are there
        if not all(size.is_Rational for size in sizes):
            return math.inf
        return math.ceil(min(max(sizes) / sp.gcd_list(sizes), _FARTHEST))
    ratio = math.ceil(min(max(*sizes, 1) / min(sizes), _FARTHEST))  # exp(-X_1/50) turns at 50, as does 1/(50 + X_1)
    return ratio if is_polynomial or ratio <= _TAME_RATIO else math.inf
