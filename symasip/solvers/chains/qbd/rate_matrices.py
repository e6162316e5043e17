"""The matrices R and G of a chain whose levels repeat, by each of the four textbook routes."""

import sympy as sp

from symasip.algebra.matrices import cyclic_reduction, matrix_roots, residues
from symasip.algebra.matrices.arithmetics import Arithmetic, calculate, combined, entries, transposed
from symasip.algebra.matrices.matrix_roots import Formulas, Quadratic
from symasip.algebra.rational.forms import size
from symasip.algebra.rational.fractions import ONE
from symasip.dynamics.qbd import Qbd
from symasip.language.prose import Written, equal
from symasip.runtime.errors import NotApplicableError
from symasip.solvers.chains import display
from symasip.solvers.chains.qbd import linear_rates
from symasip.solvers.problem import Problem
from symasip.solvers.theorems import Theorem

GEOMETRIC, ANALYTIC, SPECTRAL, TRANSFORM = "matrix-geometric", "matrix-analytic", "spectral", "generating-function"

GEOMETRIC_FORM = Theorem("Neuts's matrix-geometric form", "Neuts, 1981")
LEAST_SOLUTION = Theorem("the theorem that G is the least solution of its equation", "Latouche and Ramaswami, 1999")
ZERO_COUNT = Theorem("the count of the determinant's zeros in the unit disc", "Gail, Hantler and Taylor, 1996")

_SHOWN = 4  # the phases of a matrix that a step shows
_LONGEST_MATRIX = 120  # the size of its entries in all
_LISTED_ZEROS = 6  # in a step
_LONGEST_ZERO = 30  # the size of each

_R_EQUATION = equal(Written("A_0 + R*A_1 + R^2*A_2", "A_0 + R A_1 + R^2 A_2"), sp.S.Zero)
_G_EQUATION = equal(Written("A_2 + A_1*G + A_0*G^2", "A_2 + A_1 G + A_0 G^2"), sp.S.Zero)
_R_FROM_G = equal(sp.Symbol("R"), Written("-A_0*(A_1 + A_0*G)^(-1)", "-A_0 (A_1 + A_0 G)^{-1}"))


def show_blocks(problem: Problem, qbd: Qbd) -> None:
    down, within, up = qbd.blocks
    names = sp.symbols("A_0 A_1 A_2")
    blocks = f", in blocks of {qbd.width}" if qbd.width > 1 else ""
    shown = []
    if len(within) <= _SHOWN:
        shown = list(map(equal, names, map(display.shown_matrix, (up, within, down))))
    problem.step(
        f"From {{}} on the levels repeat{blocks}. The rates up, within and down, between the {len(within)} states of "
        "one, are the matrices {}, {} and {}" + (":" if shown else "."),
        sp.Eq(qbd.level, qbd.base, evaluate=False),
        *names,
        equations=shown,
    )


def _show(problem: Problem, words: str, name: str, matrix: Formulas, *more: sp.Basic) -> None:
    short = len(matrix) <= _SHOWN and sum(map(size, entries(matrix))) < _LONGEST_MATRIX
    named = any(entry.free_symbols & problem.parts.definitions.keys() for entry in entries(matrix))
    shown = [equal(sp.Symbol(name), display.shown_matrix(matrix))] if short and not named else []
    problem.step(words + (":" if more or shown else "."), equations=[*more, *shown])


def explicit(problem: Problem, equation: Quadratic, stochastic: bool) -> tuple[Formulas, str] | None:
    """Return the solution in closed form, and the structure that gave it."""
    if stochastic and (found := matrix_roots.rank_one(equation, problem.parts, problem.digits, True)):
        return found, "the steps down have rank one, so that the phase after one does not depend on the phase before"
    if found := matrix_roots.triangular(equation, problem.parts, problem.digits):
        return found, "the blocks are triangular, so its diagonal solves scalar equations and the rest follows"
    if found := matrix_roots.rank_one(equation, problem.parts, problem.digits, False):
        return found, "the constant term has rank one, and so has the solution: one scalar root gives it"
    return None


def _by_residues(problem: Problem, qbd: Qbd, equation: Quadratic, name: str) -> Formulas:
    if len(equation.linear) > residues.MOST_PHASES:
        raise NotApplicableError(f"the determinant is factored for up to {residues.MOST_PHASES} phases")
    x = sp.Symbol(problem.fresh("x" if name == "R" else "z"))
    found, determinant, zeros = residues.by_residues(equation, x, problem.parts, problem.digits, problem.given)
    terms = ("A_0", "A_2") if name == "R" else ("A_2", "A_0")
    written = Written(
        "det({} + {x}*A_1 + {x}^2*{})".format(*terms, x=x), r"\det({} + {x} A_1 + {x}^2 {})".format(*terms, x=x)
    )
    reason = (
        "A vector times a power of {} solves the repeating equations just where the determinant below vanishes"
        if name == "R"
        else "The PGF of the levels is finite, so its equation must be solvable at each {} where this vanishes"
    )
    listed = [zero for zero in dict.fromkeys(zeros) if size(zero) < _LONGEST_ZERO][:_LISTED_ZEROS]
    examples = f", among them {', '.join(['{}'] * len(listed))}" if listed else ""
    problem.cite(ZERO_COUNT)
    problem.step(
        f"{reason}. It has one zero in the unit disc for each phase{examples}. "
        f"They are the eigenvalues of {name}, which the residues there give, also where zeros coincide.",
        *(x, *listed),
        equations=[equal(written, determinant)] if size(determinant) < display.LONGEST_EQUATION else [],
    )
    if name == "R":
        linear_rates.explain(problem, qbd, x, determinant)
    return found


def passage_matrix(problem: Problem, qbd: Qbd, route: str, stable: bool | None = True) -> Formulas:
    """Return G. Unless the chain is known to be `stable`, its rows may sum to less than 1."""
    equation = Quadratic(*qbd.blocks, unit=stable)
    stochastic = bool(stable) and not any(step.resets for step in qbd.all_steps)
    words = "The matrix G of the phase in which the level below is first reached is the least solution of its equation"
    if route == TRANSFORM:
        return _by_residues(problem, qbd, equation, "G")
    problem.cite(LEAST_SOLUTION)
    if found := explicit(problem, equation, stochastic):
        _show(problem, f"{words}. Here {found[1]}", "G", found[0], _G_EQUATION)
        return found[0]
    matrix = cyclic_reduction.iterated(equation, problem.digits, stochastic)
    _show(problem, f"{words}, and is found by cyclic reduction", "G", matrix, _G_EQUATION)
    return matrix


def rate_matrix(problem: Problem, qbd: Qbd, route: str) -> Formulas:
    """Return R, for a stable chain."""
    problem.cite(GEOMETRIC_FORM)
    down, within, up = qbd.blocks
    equation = Quadratic(down, within, up, unit=True).transposed()
    if route == SPECTRAL:
        return transposed(_by_residues(problem, qbd, equation, "R"))
    lossless = not any(step.resets for step in qbd.all_steps)
    simple = lossless and matrix_roots.rank_one(equation.transposed(), problem.parts, problem.digits, True)
    if route == GEOMETRIC and not simple and (found := explicit(problem, equation, False)):
        words = f"The rate matrix R is the least solution of its equation. Here {found[1]}"
        _show(problem, words, "R", matrix := transposed(found[0]), _R_EQUATION)
        return matrix
    passages = passage_matrix(problem, qbd, route)
    pattern = equation.pattern()

    def work(arithmetic: Arithmetic) -> Formulas:
        a0, a1, g = map(arithmetic.matrix, (up, within, passages))
        visits = arithmetic.inverse(combined((-ONE, a1), (-ONE, arithmetic.product(a0, g))))
        rows = arithmetic.product(a0, visits)
        return arithmetic.formulas([{j: x for j, x in row.items() if pattern[j, i]} for i, row in enumerate(rows)])

    matrix = calculate(entries(up, within, passages), problem.parts, problem.digits, work)
    _show(problem, "The rate matrix follows", "R", matrix, _R_FROM_G)
    return matrix
