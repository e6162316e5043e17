"""Zeros that the form of a formula hides, as that of log(6) - log(2) - log(3) or of a kernel at its root.

Numbers can prove that a formula is not 0. Where they do not, it must not be divided by.
"""

import itertools
import random
from collections.abc import Iterator, Sequence
from contextlib import suppress

import sympy as sp
from flint import acb, fmpq

from symasip.algebra.certified import balls
from symasip.algebra.identities import residual
from symasip.algebra.program import Program
from symasip.algebra.rational.fractions import generators_of
from symasip.algebra.signs import in_unit_interval
from symasip.algebra.special.functions import Inversion, Quadrature, Root
from symasip.runtime.errors import InputError, NotApplicableError

_TRIALS = 12  # a root may be 0 for some values of the parameters, such as the unstable ones
_BITS = 512
_CASES = 100
_REGION_TRIALS = 40
_SLOW_TRIALS, _SLOW_BITS = 3, 112  # with an integral or an inversion


def looks_zero(program: Program) -> bool:
    """Tell whether `program` has been tried at some points, and could not be told from 0 at any.

    >>> looks_zero(Program(sp.log(6) - sp.log(2) - sp.log(3))), looks_zero(Program(sp.exp(-1000)))
    (True, False)
    """
    program = _with_members_given(program)
    is_slow = any(formula.has(Quadrature, Inversion) for formula in program.formulas)
    trials, bits = (_SLOW_TRIALS, _SLOW_BITS) if is_slow else (_TRIALS, _BITS)
    draws, symbols = random.Random(0), sorted(program.free_symbols, key=str)
    for _ in range(trials if symbols else 1):
        try:
            value = acb(balls.evaluate(program, {symbol: _drawn(symbol, draws) for symbol in symbols}, bits))
        except ZeroDivisionError:
            continue
        except InputError:  # the limit of a sum is not whole at the values drawn
            return False
        except (NotApplicableError, balls.ImpreciseError):  # as with an exponent that is left unspecified
            return any(formula.has(Root) for formula in program.formulas) and is_proved_zero(program)
        if value.is_finite() and not value.contains(0):
            return False
    return True


def vanishes_in_a_region(program: Program, given: Sequence[sp.Basic]) -> bool:
    """Tell whether `program` cannot be told from 0 at some random point, at which no inequality `given` is broken.

    >>> a, b = sp.symbols("a b", positive=True)
    >>> [vanishes_in_a_region(Program(abs(a - b) + a - b), given) for given in ([], [a > b])]
    [True, False]
    """
    margins = [Program(c.gts - c.lts) for c in given if isinstance(c, sp.Gt | sp.Ge | sp.Lt | sp.Le)]
    margins = [margin for margin in margins if margin.free_symbols & program.free_symbols]
    symbols = sorted(program.free_symbols.union(*(margin.free_symbols for margin in margins)), key=str)
    draws = random.Random(0)
    for _ in range(_REGION_TRIALS):
        point = {symbol: _drawn(symbol, draws) for symbol in symbols}
        with suppress(ArithmeticError, InputError):
            if not any(acb(balls.evaluate(margin, point, 64)).real < 0 for margin in margins):
                value = acb(balls.evaluate(program, point, _BITS))
                if value.is_finite() and value.contains(0):
                    return True
    return False


def vanishing_cases(program: Program) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Yield values of the whole symbols at which `program` looks 0. They are small, or near a number that it compares.

    >>> k = sp.Symbol("k", integer=True, positive=True)
    >>> list(vanishing_cases(Program(1 - sp.KroneckerDelta(k, 7))))
    [{k: 7}]
    """
    indices = {i for formula in program.formulas for big in formula.atoms(sp.Sum, sp.Product) for i in big.variables}
    symbols = sorted((s for s in program.free_symbols - indices if s.is_Symbol and s.is_integer), key=str)
    if not symbols:
        return
    switches = [part for formula in program.formulas for part in formula.atoms(sp.Rel, sp.KroneckerDelta)]
    marks = {1, *(abs(int(number)) for switch in switches for number in switch.atoms(sp.Integer))}
    values = sorted({sp.Integer(mark + step) for mark in marks for step in (-1, 0, 1) if mark + step >= 0})
    ranges = [[value for value in values if value > 0 or not symbol.is_positive] for symbol in symbols]
    for chosen in itertools.islice(itertools.product(*ranges), _CASES):
        case = dict(zip(symbols, chosen, strict=True))
        there = program.substituted(case)
        if not any(formula.has(sp.nan, sp.zoo) for formula in there.formulas) and looks_zero(there):
            yield case


def _with_members_given(program: Program) -> Program:
    """Put u + v i^2 for each parameter mu_i, with new symbols u and v, so that a sum over i has a value."""
    members = {member for formula in program.formulas for member in formula.atoms(sp.Indexed)}
    values = {}
    for member in members:
        u, v = (sp.Symbol(f"{member.base} {letter}", positive=True) for letter in "uv")
        values[member] = u + v * sp.Add(*(place * i**2 for place, i in enumerate(member.indices, start=1)))
    return program.map(lambda formula: formula.xreplace(values)) if values else program


def is_proved_zero(program: Program) -> bool:
    return residual(program) == 0 or residual(program.map(_by_equations_of_roots)) == 0


def _by_equations_of_roots(formula: sp.Expr) -> sp.Expr:
    """Use phi(x) = u at each root x to remove one function of x, such as exp(-x)."""
    unknown = sp.Dummy()
    for root in sorted(formula.atoms(Root), key=sp.default_sort_key):
        equation = root.at(root) - root.args[2]
        functions = [g for g in generators_of([equation]) if g != root and g.has(root)]
        if not functions:
            continue
        function = min(functions, key=str)
        linear = equation.xreplace({function: unknown})
        if (slope := linear.diff(unknown)) != 0 and not slope.has(unknown):
            value = -linear.xreplace({unknown: sp.S.Zero}) / slope
            formula = formula.xreplace({function: value, 1 / function: 1 / value})
    return formula


def _drawn(symbol: sp.Symbol, draws: random.Random) -> balls.Number:
    if symbol.is_integer:
        return fmpq(draws.randint(1, 20))
    return acb(draws.random() if in_unit_interval(symbol) else 30 ** draws.uniform(-1, 1))
