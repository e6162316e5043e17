"""Finite chains as the matrices of SymPy and SciPy, in both directions."""

import math
import numbers
from typing import Any

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.dynamics.generator import generator_entries
from symasip.dynamics.transitions import State, mover_of
from symasip.language.printing import plain
from symasip.language.reading import read_parameter_formula
from symasip.models.rules import Rule, Rules
from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, located

_ROUNDING = 1e-9  # by how much, relatively, the floats of a row may miss their sum


def listed(rules: Rules) -> tuple[list[State], dict[tuple[int, int], sp.Expr]]:
    """Return the reachable states in ascending order, and the entries of the chain's matrix."""
    rows, complete = mover_of(rules).reachable(limits.LISTED_STATES)
    if not complete:
        raise LimitError(f"the chain has more than {limits.LISTED_STATES:,} states, which is the limit for a matrix")
    rows = dict(sorted(rows.items()))
    return list(rows), generator_entries(rows, rules.discrete)


def as_sympy(rules: Rules) -> sp.Matrix:
    states, entries = listed(rules)
    if len(states) > limits.STATES:
        raise LimitError(f"{len(states):,} states is beyond the limit of {limits.STATES:,} for SymPy. Use to_scipy.")
    return sp.Matrix(sp.SparseMatrix(len(states), len(states), entries))


def as_scipy(rules: Rules) -> Any:
    from scipy.sparse import csr_array

    states, entries = listed(rules)
    if free := sorted(map(str, sp.Tuple(*set(entries.values())).free_symbols)):
        raise InputError(f"a SciPy matrix needs numbers: give {', '.join(free)} a value")
    values = [rate.p / rate.q if rate.is_Rational else float(rate) for rate in entries.values()]
    return csr_array((values, tuple(zip(*entries, strict=True))), shape=(len(states),) * 2)


def _entries(matrix: Any) -> tuple[int, dict[tuple[int, int], Any]]:
    if hasattr(matrix, "tocoo"):
        matrix = matrix.tocoo(copy=True)
        matrix.sum_duplicates()
        places = zip(matrix.row.tolist(), matrix.col.tolist(), strict=True)
        shape, entries = matrix.shape, dict(zip(places, matrix.data.tolist(), strict=True))
    else:
        rows = matrix.tolist() if hasattr(matrix, "tolist") else matrix
        if not isinstance(rows, list | tuple) or not all(isinstance(row, list | tuple) for row in rows):
            raise InputError("expected a matrix of SymPy, SciPy or NumPy, or a list of rows")
        shape = (len(rows), *{len(row) for row in rows})
        entries = {(i, j): entry for i, row in enumerate(rows) for j, entry in enumerate(row) if entry != 0}
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError("the matrix must be square, and not empty")
    if len(entries) > limits.LISTED_STATES:
        raise LimitError(f"the matrix has more entries than the limit of {limits.LISTED_STATES:,}. Write it as rules.")
    return shape[0], entries


def _is_float(entry: Any) -> bool:
    return isinstance(entry, sp.Float) or (isinstance(entry, numbers.Real) and not isinstance(entry, numbers.Rational))


def _checked_sum(i: int, row: dict[int, sp.Expr], discrete: bool, is_rounded: bool) -> sp.Expr:
    """Return the sum of row `i`, or refuse a wrong one. A row that was given with floats may miss by their rounding."""
    whole = tidy(sp.Add(*row.values()))
    gap = whole - 1 if discrete else whole
    if gap == 0 or (is_rounded and gap.is_number and abs(gap) <= _ROUNDING * math.fsum(map(abs, row.values()))):
        return whole
    kind = "a transition matrix sum to 1" if discrete else "a generator sum to 0"
    raise InputError(f"the rows of {kind}, and row {i} sums to {plain(whole.evalf(6) if is_rounded else whole)}")


def rules_of(matrix: Any, variable: sp.Expr, discrete: bool) -> tuple[int, tuple[Rule, ...]]:
    """Return the size of `matrix`, and a rule for each entry off its diagonal."""
    size, entries = _entries(matrix)
    rounded = {i for (i, _), entry in entries.items() if _is_float(entry)}
    known: dict[Any, sp.Expr] = {}
    rows: list[dict[int, sp.Expr]] = [{} for _ in range(size)]
    for (i, j), entry in sorted(entries.items(), key=lambda item: item[0]):
        if entry not in known:
            with located(f"row {i}, column {j}"):
                known[entry] = read_parameter_formula(entry)
        rows[i][j] = known[entry]
    rules = []
    for i, row in enumerate(rows):
        whole = _checked_sum(i, row, discrete, is_rounded=i in rounded)
        guard, scale = sp.Eq(variable, i, evaluate=False), 1 / whole if discrete else 1
        for j, rate in row.items():
            if rate.is_negative and (discrete or j != i):
                raise InputError(f"the entry in row {i}, column {j} is negative")
            if j != i:
                rules.append(Rule(f"the move from {i} to {j} fires", rate * scale, ((variable, sp.Integer(j)),), guard))
    return size, tuple(rules)
