"""How far a light-traffic series must go before it has seen a function's shape.

The series to order N depends only on the states with at most N particles. Up to order 40, that of
Min(X_1, 40) is the series of X_1, and any sum of it settles on the wrong value.
"""

import itertools
import math

import sympy as sp

from symasip.language.queries import Indicator, Query, RandomVariable

_KINKS = (sp.Rel, sp.Min, sp.Max, sp.Abs, sp.KroneckerDelta, sp.floor, sp.ceiling, sp.sign)


def least_order(expr: sp.Basic) -> float:
    """Return the order from which a sum of the series of `expr` can be judged. It is infinite if that is not known."""
    scale = 0.0
    for node in sp.preorder_traversal(expr):
        if not node.has(RandomVariable) or node.is_Add or node.is_Mul or isinstance(node, Query):
            continue
        if isinstance(node, _KINKS):
            gaps = [a - b for a, b in itertools.combinations(node.args, 2)] or list(node.args)
            scale = max(scale, *(_scale(gap, kink=True) for gap in gaps))
        elif isinstance(node, sp.Function) or (node.is_Pow and not (node.exp.is_Integer and node.exp > 0)):
            scale = max([scale, *(_scale(arg, kink=False) for arg in node.args if arg.is_Add)])
    return 2 * scale if scale > 1 else 0


def _scale(formula: sp.Expr, kink: bool) -> float:
    """Return the ratio of the largest coefficient to the smallest step, which bounds where `formula` turns."""
    if not formula.has(RandomVariable):
        return 0
    sizes = []
    for term in sp.Add.make_args(sp.expand_mul(sp.expand_multinomial(formula))):
        coefficient, rest = term.as_independent(RandomVariable, as_Add=False)
        roots = [f.base if f.is_Pow and f.exp.is_Integer else f for f in sp.Mul.make_args(rest)]
        if kink and not all(root == 1 or isinstance(root, (RandomVariable, Indicator, *_KINKS)) for root in roots):
            return math.inf
        if coefficient.is_number:
            sizes.append(abs(coefficient))
    if not sizes:
        return 0
    # 101 X_1 > 100 X_2 looks like X_1 >= X_2 until a hundred particles are there.
    exact = kink and all(size.is_Rational for size in sizes)
    ratio = max(sizes) / (sp.gcd_list(sizes) if exact else min(sizes))
    return math.inf if kink and not exact else math.ceil(min(ratio, 10**9))
