"""The same mathematics, as one would write it in plain SymPy."""

import functools

import sympy as sp


def symbols(n):
    return sp.Symbol("lam", positive=True), sp.symbols(f"mu1:{n + 1}", positive=True), sp.symbols(f"z1:{n + 1}")


def pgf(n):
    """Return the arguments and the joint PGF, as one expression from the substitution recursion."""
    rate, gates, z = symbols(n)

    @functools.cache
    def at(*arguments):
        following = (*arguments[1:], sp.S.One)
        moving = [i for i in range(n) if arguments[i] != following[i]]
        if not moving:
            return sp.S.One
        gain = sum(gates[i] * at(*arguments[:i], following[i], *arguments[i + 1 :]) for i in moving)
        return gain / (rate * (1 - arguments[0]) + sum(gates[i] for i in moving))

    return (rate, *gates, *z), at(*z)


def variance(n):
    """Return Var(X_n) from the moment equations, in SymPy's field of rational functions."""
    rate, gates, _ = symbols(n)
    _, rate, *mu = sp.field((rate, *gates), sp.QQ)

    @functools.cache
    def second(i, j):
        if i == j == 0:
            return rate * (2 * rate / mu[0] + 1) / mu[0]
        if i == j:
            return mu[i - 1] * (second(i - 1, i - 1) + 2 * second(i - 1, i)) / mu[i]
        gain = mu[i - 1] * second(i - 1, j) if i else rate * rate / mu[j]
        return (gain + (mu[j - 1] * second(i, j - 1) if j - 1 > i else 0)) / (mu[i] + mu[j])

    return second(n - 1, n - 1) - (rate / mu[-1]) ** 2
