"""The truth about a chain, from its text alone: exact rates, 250 bits, and an elimination that never subtracts.

An unbounded chain is cut at two heights, both beyond its last threshold. The reference speaks only if what lies at the
cut clearly falls from the one to the other, or clearly does not. Otherwise it says that it cannot tell.
"""

import functools
import heapq
import re
from dataclasses import dataclass, field

import numpy as np
from flint import arb, ctx, fmpq
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

BITS = 250
MOST_STATES = {0: 0, 1: 2_500, 2: 1_200}  # beyond these a cut is not raised again, by the number of unbounded variables
MOST_WORK = 600_000  # products, to follow a chain in time
NAMES = {"Min": min, "Max": max, "Indicator": int, "Q": fmpq}


@functools.cache
def compiled(text):
    """Python divides whole numbers in floating point, so each divisor is made a fraction."""
    python = re.sub(r"/(\d+)", r"/Q(\1)", text.strip().replace("^", "**"))
    return compile(python or "True", "<formula>", "eval")


@dataclass
class Text:
    """A chain as it is written. Beyond the height `far`, no rule changes and no drift changes its sign."""

    ranges: dict  # name: (low, high or None)
    rules: list  # (guard, rate, assignments)
    start: dict = field(default_factory=dict)
    discrete: bool = False
    far: int = 0

    @property
    def first(self):
        return tuple(self.start.get(name, low) for name, (low, _) in self.ranges.items())

    def at(self, formula, state):
        return eval(compiled(formula), NAMES, dict(zip(self.ranges, state, strict=True)))

    def height(self, state):
        return sum(x - low for x, (low, high) in zip(state, self.ranges.values(), strict=True) if high is None)

    def row(self, state):
        """Return the exact rate to each other state."""
        row = {}
        for guard, formula, assignments in self.rules:
            if not self.at(guard, state) or not (rate := self.at(formula, state)):
                continue
            after = dict(zip(self.ranges, state, strict=True))
            for assignment in assignments.split(";"):
                name, value = assignment.split("=", 1)
                after[name.strip()] = int(self.at(value, state))
            assert rate > 0, (formula, state)
            for name, (low, high) in self.ranges.items():
                assert low <= after[name] and (high is None or after[name] <= high), (assignments, state)
            if (target := tuple(after.values())) != state:
                row[target] = row.get(target, 0) + fmpq(rate)
        assert not self.discrete or sum(row.values()) <= 1, state
        return row


@dataclass(frozen=True)
class Truth:
    """`settles` tells whether the chain has a long-run law, or the passage surely ends. None is "cannot tell"."""

    value: arb | None = None
    error: arb | None = None
    settles: bool | None = None
    infinite: bool = False


@dataclass(frozen=True)
class _Cut:
    """A mean within a cut, the chances that lie at the cut, and the part of the mean that does."""

    value: arb
    edges: tuple
    part: arb
    size: int
    trapped: bool = False


def reached(links, sources):
    found, waiting = set(sources), list(sources)
    while waiting:
        for target in links.get(waiting.pop(), ()):
            if target not in found:
                found.add(target)
                waiting.append(target)
    return found


def reversed_links(rows):
    back = {}
    for state, row in rows.items():
        for target in row:
            back.setdefault(target, []).append(state)
    return back


def closed_classes(rows):
    """Return the classes that have no way out, except to states that are not in `rows`."""
    position = {state: i for i, state in enumerate(rows)}
    links = [(position[state], position[t]) for state, row in rows.items() for t in row if t in position]
    sources, targets = np.array(links, int).reshape(-1, 2).T
    graph = csr_array((np.ones(len(links)), (sources, targets)), shape=(len(rows),) * 2)
    labels = connected_components(graph, connection="strong")[1]
    left, classes = set(labels[sources[labels[sources] != labels[targets]]].tolist()), {}
    for state, label in zip(rows, labels.tolist(), strict=True):
        if label not in left:
            classes.setdefault(label, set()).add(state)
    return list(classes.values())


def occupation(rows, states, discount=0):
    """Return the map from an inflow to the mean time in each of `states` until they are left, after Grassmann et al."""
    inner = {i: {j: arb(rate) for j, rate in rows[i].items() if j in states} for i in states}
    exits = {i: arb(discount + sum(rate for j, rate in rows[i].items() if j not in states)) for i in states}
    sources = {i: set() for i in states}
    for i, row in inner.items():
        for j in row:
            sources[j].add(i)
    heap, done = sorted((len(inner[i]) * len(sources[i]), i) for i in states), []
    while heap:
        cost, k = heapq.heappop(heap)
        if k not in inner or cost != len(inner[k]) * len(sources[k]):
            continue
        row = inner.pop(k)
        leaving = sum(
            row.values(), exits[k]
        ).mid()  # rounding errors only add up, while the radii of balls would double
        shares = {j: (rate / leaving).mid() for j, rate in row.items()}
        column = {i: inner[i].pop(k) for i in sources[k]}
        done.append((k, leaving, shares, column))
        for j in row:
            sources[j].discard(k)
        for i, rate in column.items():
            exits[i] += (rate * exits[k] / leaving).mid()
            own = inner[i]
            for j, share in shares.items():
                if j in own:
                    own[j] += rate * share
                elif j != i:
                    own[j] = rate * share
                    sources[j].add(i)
        for i in {*row, *column}:
            heapq.heappush(heap, (len(inner[i]) * len(sources[i]), i))

    def solve(inflow):
        gains, times = {i: arb(inflow.get(i, 0)) for i in states}, {}
        for k, _, shares, _ in done:
            for j, share in shares.items():
                gains[j] += gains[k] * share
        for k, leaving, _, column in reversed(done):
            times[k] = sum((times[i] * rate for i, rate in column.items()), gains[k]).mid() / leaving
        return times

    return solve


def flow(rows, times, into):
    return sum((time * rate for i, time in times.items() for j, rate in rows[i].items() if into(j)), arb(0))


def falls(before, after):
    return after == 0 or after < 0.3 * before


def stays(before, after):
    return before > 0 and after > before * (1 - arb(10) ** -12)


class Reference:
    def __init__(self, text):
        self.text, self.row, self._law = text, functools.cache(text.row), functools.cache(self._long_run)
        self.near = max(text.far, text.height(text.first)) + 4
        lowest = self._rows(text.height(text.first) + 8)
        moving = (len({state[k] for state in lowest}) > 1 for k in range(len(text.ranges)))
        self.open = sum(moves and high is None for moves, (_, high) in zip(moving, text.ranges.values(), strict=True))

    def _rows(self, cap, until=None):
        rows, waiting = {}, [self.text.first]
        while waiting:
            state = waiting.pop()
            if state not in rows and self.text.height(state) <= cap and not (until and self.text.at(until, state)):
                rows[state] = self.row(state)
                waiting += rows[state]
        return rows

    def _compared(self, within, may_escape=False):
        """Raise the cut until the mean is known to 20 digits, or the states are too many."""
        cap = self.near + (8 if self.open > 1 else 50)
        cap += -cap % 12  # so that all cuts meet a period at the same place
        with ctx.workprec(BITS):
            after = within(cap)
            while True:
                before, cap = after, cap + (12 if self.open > 1 else cap)
                after = within(cap)
                edges = list(zip(before.edges, after.edges, strict=True))
                escapes, error = any(stays(*pair) for pair in edges), 4 * abs(after.value - before.value)
                returns = all(falls(*pair) for pair in edges)
                settles = False if escapes or after.trapped else True if returns else None
                known = falls(before.part, after.part) and (returns or (escapes and may_escape))
                if known and error <= abs(after.value) * 1e-20:
                    return Truth(after.value, error, settles)
                if escapes or after.size > MOST_STATES[self.open] / 2 or cap > 3_000:
                    if known and (returns or error <= abs(after.value) * 1e-12):
                        return Truth(after.value, error, settles)
                    steep = all(later <= earlier * 1e-9 for earlier, later in edges)
                    return Truth(settles=settles, infinite=steep and stays(before.part, after.part))

    def _long_run(self, cap):
        """Return the law, the greatest mass that a class has at the cut, and the chance to escape."""
        rows = self._rows(cap)
        while True:  # a state from which all ways lead beyond the cut is no closed class
            classes = closed_classes(rows)
            cut = (c for c in classes if any(target not in rows for state in c for target in rows[state]))
            high = [c for c in cut if min(map(self.text.height, c)) > cap - 12]
            if not high:
                break
            gone = set().union(*high)
            rows = {state: row for state, row in rows.items() if state not in gone}
        edge = {state for state, row in rows.items() if row.keys() - rows.keys()}
        times = occupation(rows, rows.keys() - set().union(*classes))({self.text.first: 1})
        law, heaviest = {}, arb(0)
        for members in classes:
            inner = {state: {t: rate for t, rate in rows[state].items() if t in rows} for state in members}
            root = min(members)
            weights = occupation(inner, members - {root})(inner[root]) | {root: arb(1)}
            chance = flow(rows, times, members.__contains__) if times else arb(1)
            mass = sum(weights.values())
            law |= {state: chance * weight / mass for state, weight in weights.items()}
            heaviest = heaviest.max(sum((weights[state] for state in members & edge), arb(0)) / mass)
        return law, heaviest, flow(rows, times, lambda state: state not in rows), len(rows)

    def steady(self, function):
        def within(cap):
            law, heaviest, escape, size = self._law(cap)
            terms = {state: chance * self.text.at(function, state) for state, chance in law.items()}
            last = (abs(term) for state, term in terms.items() if self.open and self.text.height(state) > cap - 6)
            return _Cut(sum(terms.values(), arb(0)), (heaviest, escape), sum(last, arb(0)), size)

        truth = self._compared(within)
        if truth.settles is False and not any(self.text.at(function, state) for state in self._rows(self.near + 24)):
            return Truth(arb(0), arb(0), False)  # the mean is 0 at all times, and the chain is still unstable
        return truth

    def passage(self, until, order=0, discount=0, counted=None):
        """Return E(T^order exp(-discount T); T < oo), or the mean number of visits to `counted` before T."""
        text = self.text
        if text.at(until, text.first):
            return Truth(arb(order == 0 and counted is None), arb(0), True)

        def within(cap):
            rows = self._rows(cap, until)
            back = reversed_links(rows)
            going = reached(back, back.keys() - rows.keys()) & rows.keys()
            solve = occupation(rows, going)
            times = solve({text.first: 1})
            escape = flow(rows, times, lambda state: state not in rows and not text.at(until, state))
            if counted is not None:
                steps = {i: 1 if text.discrete else sum(rows[i].values()) for i in going if text.at(counted, i)}
                value = sum((times[i] * count for i, count in steps.items()), arb(0))
            elif order:
                mean = sum(times.values(), arb(0))
                value = mean if order == 1 else 2 * sum(solve(times).values(), arb(0)) - (mean if text.discrete else 0)
            else:
                times = occupation(rows, going, discount)({text.first: 1}) if discount else times
                value = flow(rows, times, lambda state: text.at(until, state))
            return _Cut(value, (escape,), arb(0), len(rows), trapped=len(going) < len(rows))

        assert order <= 2 and not (order and discount)
        truth = self._compared(within, may_escape=True)
        if truth.settles is False and (order or counted):
            return Truth(settles=False, infinite=bool(order))
        return truth

    def at_time(self, function, time):
        """Return the mean at `time`, by uniformisation. The chain must not explode."""
        margin = 14 if self.open > 1 else 30
        with ctx.workprec(BITS):
            while True:
                cap = self.text.height(self.text.first) + margin
                if (found := self._followed(self._rows(cap), time)) is None:
                    return Truth()
                law, lost = found
                value = sum((chance * self.text.at(function, state) for state, chance in law.items()), arb(0))
                if lost * cap**4 < 1e-20 or (margin > 20 and self.open > 1):
                    return Truth(value, lost * cap**4 + arb(10) ** -40 * (not self.text.discrete), True)
                margin *= 2

    def _followed(self, rows, time):
        """Return the law of the paths that stay in `rows`, and the chance of the others."""
        leaving = {state: sum(row.values()) for state, row in rows.items()}
        pace = 1 if self.text.discrete else max(leaving.values()) + 1
        mean = float(pace * time)
        steps = int(time) if self.text.discrete else int(mean + 16 * mean**0.5 + 60)
        if steps * min(sum(map(len, rows.values())), 8 * steps**2) > MOST_WORK:
            return None
        moves = {i: {j: arb(rate / pace) for j, rate in row.items()} for i, row in rows.items()}
        for state, row in moves.items():
            row[state] = arb(1 - fmpq(leaving[state]) / pace)
        law, mixed, weight = {self.text.first: arb(1)}, {}, (-arb(pace * time)).exp()
        for step in range(steps):
            onward = {}
            for state, chance in law.items():
                mixed[state] = mixed.get(state, 0) + weight * chance
                for target, share in moves.get(state, {state: 1}).items():
                    onward[target] = onward.get(target, 0) + chance * share
            law, weight = onward, weight * pace * time / (step + 1)
        law = law if self.text.discrete else mixed
        lost = sum((chance for state, chance in law.items() if state not in rows), arb(0))
        return {state: chance for state, chance in law.items() if state in rows}, lost
