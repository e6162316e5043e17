"""Chains written once as text, and a solver for them that shares no code with the package."""

import functools
import math
import re
from fractions import Fraction

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import expm_multiply, spsolve

from symasip import Chain

NAMES = {"Min": min, "Max": max, "Abs": abs, "exp": math.exp, "sqrt": math.sqrt, "Indicator": int}


@functools.cache
def _code(text):
    return compile(text.strip().replace("^", "**"), "<formula>", "eval")


class Example:
    """`state` reads "N 0..oo, S 0..1", and each rule "guard : rate : assignments", with ; between assignments."""

    def __init__(self, state, *rules, values="", start=None, time="continuous", cap=150):
        self.state = dict(part.split() for part in state.split(","))
        self.rules = [[part.strip() for part in rule.split(":")] for rule in rules]
        self.values = {name: Fraction(value) for name, value in re.findall(r"(\w+)=(\S+)", values)}
        self.start, self.time, self.cap = start or {}, time, cap

    @functools.cached_property
    def model(self):
        rules = [{"when": when, "rate": rate, "then": then.replace(";", ",")} for when, rate, then in self.rules]
        return Chain(self.state, rules, self.start, self.time)

    def at(self, text, state):
        return eval(_code(text), {**NAMES, **self._floats, **dict(zip(self.state, state, strict=True))})

    @functools.cached_property
    def _floats(self):
        return {name: float(value) for name, value in self.values.items()}

    @functools.cached_property
    def _explored(self):
        """The states, start first, and the generator. A move beyond the cap does not happen."""
        lows = {name: int(span.split("..")[0]) for name, span in self.state.items()}
        states = [tuple({**lows, **self.start}.values())]
        position, moves = {states[0]: 0}, []
        for state in states:
            for when, rate, then in self.rules:
                if (when and not self.at(when, state)) or not self.at(rate, state):
                    continue
                changes = {a.split("=")[0].strip(): self.at(a.split("=", 1)[1], state) for a in then.split(";")}
                target = tuple(int(changes.get(name, x)) for name, x in zip(self.state, state, strict=True))
                if max(target) <= self.cap and target != state:
                    if target not in position:
                        position[target] = len(states)
                        states.append(target)
                    moves.append((self.at(rate, state), position[state], position[target]))
        rates, sources, targets = zip(*moves, strict=True)
        matrix = csr_array((np.array(rates, float), (sources, targets)), shape=(len(states),) * 2)
        return states, (matrix - diags_array(matrix.sum(axis=1))).tocsr()

    def column(self, text):
        return np.array([self.at(text, state) for state in self._explored[0]], float)

    @functools.cached_property
    def law(self):
        """The long-run law, as the law after a very long exponential time, three times over."""
        generator = self._explored[1]
        law, system = np.eye(1, generator.shape[0])[0], (diags_array(np.full(generator.shape[0], 1e-7)) - generator).T
        for _ in range(3):
            law = spsolve(system.tocsc(), law)
            law /= law.sum()
        return law

    def mean(self, text):
        return self.law @ self.column(text)

    def mean_at(self, text, time):
        generator, values = self._explored[1], self.column(text)
        if self.time == "continuous":
            return expm_multiply(generator * time, values)[0]
        for _ in range(time):
            values = values + generator @ values
        return values[0]

    def _solved(self, until, gains, discount=0):
        generator, going = self._explored[1], self.column(until) == 0
        system = (diags_array(np.full(len(going), float(discount))) - generator)[going][:, going]
        found = np.zeros(len(going))
        found[going] = spsolve(system.tocsc(), gains[going])
        return found

    def time_moment(self, until, order):
        """A moment of the time until the event, for a chain in continuous time; in discrete time, the mean."""
        found = np.ones(len(self._explored[0]))
        for k in range(1, order + 1):
            found = k * self._solved(until, found)
        return found[0]

    def time_transform(self, until, s):
        return self._solved(until, self._explored[1] @ self.column(until), s)[0]

    def visits(self, event, until):
        steps = 1 if self.time == "discrete" else -self._explored[1].diagonal()
        return self._solved(until, self.column(event) * steps)[0]


UP, DOWN = ": a : N = N + 1", "N > 0 : mu : N = N - 1"
SETUP = (
    UP,
    "N > 0 and S == 0 : c : S = 1",
    "N > 1 and S == 1 : mu : N = N - 1",
    "N == 1 and S == 1 : mu : N = 0; S = 0",
)
PLANE = "X 0..oo, Y 0..oo"
EXAMPLES = {
    "mm1": Example("N 0..oo", UP, DOWN, values="a=1 mu=2"),
    "mm3": Example("N 0..oo", UP, ": Min(N, 3)*mu : N = N - 1", values="a=2 mu=1"),
    "infinite servers": Example("N 0..oo", UP, ": N*mu : N = N - 1", values="a=3 mu=2"),
    "impatience": Example("N 0..oo", UP, ": Min(N, 2)*mu + Max(N - 2, 0)*c : N = N - 1", values="a=3 mu=1 c=2/3"),
    "discouraged": Example("N 0..oo", ": a/(N + 1) : N = N + 1", DOWN, values="a=3 mu=2"),
    "immigration": Example("N 0..oo", ": a + b*N : N = N + 1", ": mu*N : N = N - 1", values="a=1 b=1/2 mu=3/2"),
    "from two": Example("N 2..oo", UP, "N > 2 : mu*N^2 : N = N - 1", values="a=5 mu=1/3"),
    "below zero": Example("N -3..oo", UP, "N > -3 : mu : N = N - 1", values="a=1 mu=2"),
    "batches": Example("N 0..oo", UP, ": b : N = N + 3", DOWN, values="a=1 b=1/3 mu=4"),
    "bulk service": Example("N 0..oo", UP, "N > 0 : mu : N = Max(N - 3, 0)", values="a=3/2 mu=1"),
    "both batches": Example("N 0..oo", ": a : N = N + 2", "N > 2 : mu : N = N - 3", values="a=1 mu=2"),
    "disasters": Example("N 0..oo", UP, DOWN, ": c : N = 0", values="a=2 mu=1 c=1"),
    "restarts": Example("N 0..oo", UP, DOWN, ": c : N = 3", values="a=1 mu=1 c=1/2"),
    "discrete": Example(
        "N 0..oo", ": a : N = N + 1", ": b : N = N + 2", DOWN, values="a=1/8 b=1/16 mu=5/8", time="discrete"
    ),
    "set-up": Example("N 0..oo, S 0..1", *SETUP, values="a=1 mu=2 c=3/2"),
    "double root": Example("N 0..oo, S 0..1", *SETUP, values="a=1 mu=3 c=2"),
    "threshold": Example(
        "N 0..oo, S 0..1",
        "S == 1 or N < 2 : a : N = N + 1",
        "S == 0 and N == 2 : a : N = 3; S = 1",
        *SETUP[2:],
        values="a=1 mu=2",
    ),
    "breakdowns": Example(
        "S 0..1, N 0..oo",
        UP,
        "N > 0 and S == 1 : mu : N = N - 1",
        "S == 1 : b : S = 0",
        "S == 0 : c : S = 1",
        values="a=1 mu=3 b=1 c=2",
    ),
    "negative root": Example("N 0..oo, S 0..1", ": a : N = N + 1; S = 1 - S", DOWN, values="a=1 mu=2"),
    "cycle": Example(
        "N 0..oo, S 0..2",
        "S < 2 : a : N = N + 1; S = S + 1",
        "S == 2 : b : N = N + 1; S = 0",
        "N > 0 : mu*(S + 1) : N = N - 1",
        values="a=1 b=2 mu=2",
    ),
    "erlang arrivals": Example(
        "N 0..oo, S 0..1", "S == 0 : a : S = 1", "S == 1 : a : S = 0; N = N + 1", DOWN, values="a=2 mu=2"
    ),
    "three repairmen": Example(
        "N 0..oo, S 0..3",
        UP,
        ": (3 - S)*c : S = S + 1",
        ": S*b : S = S - 1",
        ": Min(N, S)*mu : N = N - 1",
        values="a=1 b=1 c=2 mu=1",
    ),
    "phase resets": Example(
        "N 0..oo, S 0..1",
        UP,
        "S == 0 and N > 0 : mu : N = N - 1",
        "S == 0 : b : S = 1; N = 0",
        "S == 1 : c : S = 0",
        values="a=1 b=1/2 c=1 mu=1",
    ),
    "retrials": Example(
        "N 0..oo, S 0..1",
        "S == 0 : a : S = 1",
        "S == 1 : a : N = N + 1",
        "S == 1 : mu : S = 0",
        "S == 0 : N*c : N = N - 1; S = 1",
        values="a=1 mu=2 c=3",
    ),
    "batches, no waiting": Example("N 0..oo", ": a : N = N + 2", ": N*mu : N = N - 1", values="a=2 mu=1"),
    "disasters, no waiting": Example("N 0..oo", UP, ": N*mu : N = N - 1", ": c : N = 0", values="a=2 mu=1 c=1/2"),
    "batches, impatience": Example(
        "N 0..oo", ": a : N = N + 2", "N > 0 : mu + (N - 1)*c : N = N - 1", values="a=1 mu=2 c=1"
    ),
    "modulated servers": Example(
        "N 0..oo, S 0..1", ": a*(1 + S) : N = N + 1", ": N*mu : N = N - 1", ": c : S = 1 - S", values="a=1 mu=1 c=2"
    ),
    "feedback": Example(
        PLANE,
        ": a : X = X + 1",
        "X > 0 : mu : X = X - 1; Y = Y + 1",
        ": Min(Y, 2)*c : Y = Y - 1",
        ": Min(Y, 2)*c/3 : Y = Y - 1; X = X + 1",
        values="a=1 mu=4 c=2",
        cap=40,
    ),
    "gates": Example(PLANE, ": a : X = X + 1", ": b : Y = Y + X; X = 0", ": c : Y = 0", values="a=1 b=3 c=4", cap=50),
    "gates in a loop": Example(
        PLANE,
        ": a : X = X + 2",
        ": b : Y = Y + X; X = 0",
        ": c : Y = 0",
        ": mu : X = X + Y; Y = 0",
        values="a=1/2 b=3 c=4 mu=1",
        cap=70,
    ),
    "gate and particles": Example(
        PLANE, ": a : X = X + 1", ": b : Y = Y + X; X = 0", ": c*Y : Y = Y - 1", values="a=1 b=2 c=1", cap=40
    ),
    "re-entrant": Example(
        PLANE,
        "Y == 0 : a : X = X + 1",
        "X > 0 : b : X = X - 1; Y = Y + 1",
        "Y > 0 : c : Y = Y - 1",
        values="a=1 b=3 c=2",
        cap=60,
    ),
    "priority": Example(
        PLANE,
        ": a : X = X + 1",
        ": b : Y = Y + 1",
        "X > 0 : mu : X = X - 1",
        "X == 0 and Y > 0 : c : Y = Y - 1",
        values="a=1/2 b=1/3 mu=3 c=2",
        cap=40,
    ),
    "shortest": Example(
        PLANE,
        "Y == 0 : a : Y = 1",
        "Y > 0 : a : X = X + 1; Y = Y - 1",
        "Y > 0 : mu : Y = Y - 1",
        "X > 0 : mu*(1 + Indicator(Y == 0)) : X = X - 1; Y = Y + 1",
        values="a=1 mu=1",
        cap=30,
    ),
    "coupled": Example(
        PLANE,
        ": a : X = X + 1",
        ": a : Y = Y + 1",
        "X > 0 : mu + c*Indicator(Y == 0) : X = X - 1",
        "Y > 0 : mu : Y = Y - 1",
        values="a=1 mu=3 c=1",
        cap=40,
    ),
    "machines": Example(
        "N 0..4, S 0..1",
        ": (4 - N)*a : N = N + 1",
        "N > 0 and S == 0 : mu : S = 1",
        "S == 1 : c : S = 0; N = N - 1",
        values="a=1 mu=3 c=5",
    ),
    "ruin": Example(
        "N 0..5",
        "N > 0 and N < 5 : a : N = N + 1",
        "N > 0 and N < 5 : b : N = N - 1",
        values="a=1/3 b=1/2",
        start={"N": 2},
        time="discrete",
    ),
    "two fates": Example(
        "N 0..oo, S 0..2",
        "S == 0 : b : S = 1",
        "S == 0 : c : S = 2",
        "S > 0 : a : N = N + 1",
        "N > 0 : S*mu : N = N - 1",
        values="a=1 b=1 c=2 mu=2",
    ),
}
