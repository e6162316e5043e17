"""The event loop. It is compiled once, for all models; importing this module imports Numba."""

import numpy as np
from numpy.typing import NDArray

from symasip.runtime.kernels import kernel
from symasip.simulation.experiments import Floats
from symasip.simulation.instructions import AFFINE, CHOOSE, DIVIDE, EQUAL, FLOOR, GREATEST, LEAST, LESS, NEAR, POWER

RUNNING, STUCK = -1, -2  # any other status is the position of a rate that is negative or no number
_NEARLY_INFINITE = 1e300  # divided by what has overflowed, a larger number need not be close to 0


@kernel
def _operate(operation: int, a: float, b: float, c: float) -> float:
    if operation == CHOOSE:
        return b if a != 0 else c
    if operation == LESS:
        return 1.0 if a < b else 0.0
    if operation == EQUAL:
        return 1.0 if a == b else 0.0
    if operation == LEAST:
        return a if a < b else b
    if operation == GREATEST:
        return a if a > b else b
    if operation == DIVIDE:
        return np.nan if abs(a) > _NEARLY_INFINITE and abs(b) == np.inf else a / b
    if operation == POWER:
        return a**b
    if operation == NEAR:
        return b if abs(a - b) < c * abs(b) else a
    return np.floor(a) if operation == FLOOR else np.log(a)


@kernel
def _result(operation: int, a: float, b: float, c: float) -> float:
    """Most instructions are affine. Kept apart from the others, that case is small enough to be inlined."""
    return a * b + c if operation == AFFINE else _operate(operation, a, b, c)


@kernel
def advance(
    code: NDArray[np.uint32],
    starts: NDArray[np.uint32],
    rates: NDArray[np.uint32],
    constant: float,
    odds: Floats,
    aliases: NDArray[np.uint32],
    registers: Floats,
    states: Floats,
    until: Floats,
    goals: Floats,
    chained: bool,
    row: int,
    waits: Floats,
    picks: Floats,
) -> tuple[int, int, int]:
    """Run each of `states` from `row` on, until its time is `until` or its last variable equals its goal.

    If `chained`, each row starts where the one before it ended. An event takes one of the exponential `waits`
    and one of the uniform `picks`; when those run out, a new call goes on from the row returned. Also return
    how many were used, and a status.
    """
    used, status = 0, RUNNING
    width, fixed, varying = states.shape[1], len(odds), len(rates)
    last, mean_wait = np.uint32(width - 1), 1 / constant
    while row < len(states):
        for slot in range(width):
            registers[slot] = states[row, slot]
        time, end, goal, ended = registers[0], until[row], goals[row], True
        while registers[last] != goal:
            if used == len(waits):
                ended = False
                break
            wait, pick = waits[np.uint64(used)], picks[np.uint64(used)]
            used += 1
            rule = -1
            if varying:
                for i in range(starts[-2], starts[-1]):
                    a, b, c = registers[code[i, 2]], registers[code[i, 3]], registers[code[i, 4]]
                    registers[code[i, 1]] = _result(code[i, 0], a, b, c)
                total = constant
                for i in range(varying):
                    total += registers[rates[i]]
                    if not 0 <= registers[rates[i]] < np.inf:
                        status = i
                if total == 0 and end == np.inf:
                    status = STUCK
                if status != RUNNING:
                    ended = False
                    break
                mean_wait, rest = 1 / total, pick * total - constant
                pick *= total / constant
                for i in range(varying):
                    if rest >= 0 and registers[rates[i]] > 0:
                        rule = fixed + i
                        rest -= registers[rates[i]]
            time += wait * mean_wait
            if not time < end:  # the wait that is cut short is forgotten, as an exponential one may be
                time = end
                break
            if rule < 0:
                pick *= fixed
                column = np.uint32(min(int(pick), fixed - 1))
                alias = aliases[column]
                rule = int(column if pick - column < odds[column] else alias)
            j, stop = np.uint64(starts[np.uint64(rule)]), np.uint64(starts[np.uint64(rule + 1)])
            while j < stop:
                a, b, c = registers[code[j, 2]], registers[code[j, 3]], registers[code[j, 4]]
                registers[code[j, 1]] = _result(code[j, 0], a, b, c)
                j += np.uint64(1)
        registers[0] = time
        for slot in range(width):
            states[row, slot] = registers[slot]
        if not ended:
            break
        row += 1
        if chained and row < len(states):
            for slot in range(width):
                states[row, slot] = registers[slot]
    return row, used, status


@kernel
def advance_clocks(
    code: NDArray[np.uint32],
    starts: NDArray[np.uint32],
    registers: Floats,
    states: Floats,
    due: Floats,
    until: Floats,
    goals: Floats,
    row: int,
    laws: NDArray[np.int64],
    intervals: Floats,
    taken: NDArray[np.int64],
) -> tuple[int, int, int]:
    """Run the states as `advance` does, where rule i next fires at due[row, i].

    It then takes the next of the `intervals` of its law. Return the row reached, the number of events, and the
    law whose intervals ran out, or RUNNING.
    """
    used, width, clocks = 0, states.shape[1], len(laws)
    earliest = np.empty(2 * clocks, np.int64)  # a tournament: node j has the winner of the nodes 2j and 2j + 1
    earliest[clocks:] = np.arange(clocks)
    while row < len(states):
        for slot in range(width):
            registers[slot] = states[row, slot]
        for node in range(clocks - 1, 0, -1):
            left, right = earliest[2 * node], earliest[2 * node + 1]
            earliest[node] = left if due[row, left] <= due[row, right] else right
        status = RUNNING
        while registers[width - 1] != goals[row]:
            rule = earliest[1]
            if not due[row, rule] < until[row]:
                registers[0] = until[row]
                break
            law = laws[rule]
            if taken[law] == intervals.shape[1]:
                status = law
                break
            registers[0] = due[row, rule]
            due[row, rule] += intervals[law, taken[law]]
            taken[law] += 1
            used += 1
            for j in range(starts[rule], starts[rule + 1]):
                a, b, c = registers[code[j, 2]], registers[code[j, 3]], registers[code[j, 4]]
                registers[code[j, 1]] = _result(code[j, 0], a, b, c)
            node = (clocks + rule) >> 1
            while node:
                left, right = earliest[2 * node], earliest[2 * node + 1]
                earliest[node] = left if due[row, left] <= due[row, right] else right
                node >>= 1
        for slot in range(width):
            states[row, slot] = registers[slot]
        if status != RUNNING:
            return row, used, status
        row += 1
    return row, used, RUNNING
