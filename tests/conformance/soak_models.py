"""Random chains that only look like a structure which some method knows, and queries on them."""

import random
from dataclasses import dataclass, field
from fractions import Fraction

from soak_reference import Text

RATES = ["1/3", "1/2", "2/3", "1", "1", "3/2", "2", "3", "4", "5"]
OPEN = (0, None)


@dataclass
class Drawn:
    """A rate in `text` is `(number)*shape`. `aside` has rules for a variable Z that nothing else depends on."""

    text: Text
    traits: list
    marks: list = field(default_factory=lambda: [0, 1, 2])  # the levels at which something happens
    explodes: bool = False
    bounded_rates: bool = True
    aside: list = field(default_factory=list)
    queries: list = field(default_factory=list)  # (query, name of the reference's function, its arguments)
    symbols: dict = field(default_factory=dict)  # the name that stands for the number of a rule, by position

    def add(self, guard, number, then, shape=""):
        self.text.rules.append((guard, f"({number})*{shape or 1}", then))

    def mark(self, level):
        self.marks.append(level)
        self.text.far = max(self.text.far, level + 6)
        return level


def both(*guards):
    return " and ".join(guard for guard in guards if guard)


def single_line(rng):
    """One variable that nearly moves as a birth-and-death chain."""
    top = rng.choice([None] * 7 + [rng.randint(3, 30), rng.randint(701, 820)])
    drawn = Drawn(Text({"N": (0, top)}, []), ["line" if top is None else "finite line"])
    twists = ["far threshold", "two modes", "odd level", "absorption", "parity", "batches", "resets", "stiff", "start"]
    twists = rng.sample(twists, rng.choice([1, 1, 2, 2, 3]))
    drawn.traits += twists
    unit = 2 if "parity" in twists else 1

    def level(highest):
        return drawn.mark(rng.randint(1, min(highest, top or highest)))

    stops = f"N != {rng.choice([0, 0, level(9)])}" if "absorption" in twists else ""

    def move(guard, number, jump, shape=""):
        room = f"N >= {-jump}" if jump < 0 else "" if top is None else f"N <= {top - jump}"
        drawn.add(both(guard, room, stops), number, f"N = N {'+' if jump > 0 else '-'} {abs(jump)}", shape)

    serving = rng.choice(["", "", "", f"Min(N, {rng.randint(2, 4)})", "N", "(N + 2)", "N^2"])
    arriving = rng.choice(["", "", "(N + 1)"]) if serving in ("N", "(N + 2)", "N^2") else ""
    drawn.bounded_rates = serving == "" or serving.startswith("Min")
    drawn.mark(0 if drawn.bounded_rates else 40)
    edges = [level(rng.choice([8, 60, 250])) for twist in twists if twist in ("far threshold", "two modes")]
    edges = sorted({*edges, *([level(max(edges) + 40)] if "two modes" in twists else [])})
    for low, high in zip([None, *edges], [*edges, None], strict=True):
        guard = both("" if low is None else f"N > {low}", "" if high is None else f"N <= {high}")
        up, down = sorted(rng.choices(RATES, k=2), key=Fraction, reverse=rng.random() < (0.5 if high else 0.15))
        if "stiff" in twists and drawn.bounded_rates:
            up = f"{up}/{10 ** rng.randint(2, 6)}"
        move(guard, up, unit, arriving)
        move(guard, down, -unit, serving)
    if "batches" in twists:
        move("", rng.choice(["1/8", "1/4", "1"]), unit * rng.choice([2, 3, -2]))
    if "odd level" in twists:
        drawn.add(both(f"N == {level(40)}", stops), rng.choice(RATES), f"N = {level(50) - 1}")
    if "resets" in twists:
        drawn.add(stops, rng.choice(RATES), f"N = {level(4) - 1}")
    if "start" in twists or "absorption" in twists:
        drawn.text.start["N"] = level(rng.choice([3, 12]))
    return drawn


def with_phases(rng):
    """A level and a phase. The phases need not all be reached, or at all levels, or be left again."""
    count, top = rng.choice([2, 2, 3, 3, 4]), rng.choice([None] * 9 + [rng.randint(240, 380)])
    drawn = Drawn(Text({"N": (0, top), "S": (0, count - 1)}, []), ["phases" if top is None else "finite phases"])
    room = "" if top is None else f"N < {top - 1}"
    kinds = ["cycle", "cycle", "boundary phase", "one way", "coupled", "retrials", "far threshold", "stiff"]
    drawn.traits.append(kind := rng.choice(kinds))
    if kind == "retrials":
        drawn.bounded_rates = False
        drawn.mark(40)
        drawn.add("S == 0", rng.choice(RATES), "S = 1")
        drawn.add(both("S == 1", room), rng.choice(RATES[:6]), f"N = N + {rng.choice([1, 1, 2])}")
        drawn.add("S == 1", rng.choice(RATES[4:]), "S = 0")
        drawn.add("S == 0 and N > 0", rng.choice(RATES), "N = N - 1; S = 1", rng.choice(["N", "N", "(N + 1)"]))
        if rng.random() < 0.5:
            drawn.add(rng.choice(["N == 0", "N == 3", "S == 1"]), rng.choice(RATES), f"S = {count - 1}")
            drawn.add(f"S == {count - 1}", rng.choice(RATES), "S = 0")
        return drawn
    for phase in range(count):
        here, onward = f"S == {phase}", (phase + 1) % count
        up, down = sorted(rng.choices(RATES, k=2), key=Fraction, reverse=rng.random() < 0.2)
        rise, fall = (f"; S = {rng.randrange(count)}" if kind == "coupled" else "" for _ in range(2))
        if rng.random() < 0.85:
            drawn.add(both(here, room), up, f"N = N + {rng.choice([1, 1, 1, 1, 2])}{rise}")
        if rng.random() < 0.85:
            drawn.add(both(here, "N > 0"), down, f"N = N - 1{fall}")
        rate = rng.choice(RATES)
        if kind == "boundary phase":
            drawn.add(both(here, rng.choice(["N == 0", "N == 0", "N <= 2", "N > 0"])), rate, f"S = {onward}")
        elif kind == "far threshold":
            edge = drawn.mark(rng.randint(3, 60))
            drawn.add(both(here, f"N {rng.choice(['>', '<', '=='])} {edge}"), rate, f"S = {onward}")
        elif kind == "one way" and onward:
            drawn.add(both(here, rng.choice(["", "N == 0"])), rate, f"S = {rng.randint(onward, count - 1)}")
        elif kind == "stiff":
            drawn.add(here, f"{rate}*{rng.choice(['1/10000', '1000000'])}", f"S = {onward}")
        elif kind == "cycle":
            drawn.add(here, rate, f"S = {onward}")
    if rng.random() < 0.2:
        drawn.traits.append("resets")
        drawn.add(f"S == {rng.randrange(count)}", rng.choice(RATES), f"N = {rng.randint(0, 2)}; S = 0")
    drawn.text.start = {"N": drawn.mark(rng.choice([0, 0, 1, 1, 5])), "S": rng.choice([0, 0, 0, count - 1])}
    return drawn


def branching(rng):
    """Rules whose moment equations close, whether or not they are valid."""
    drawn = Drawn(Text({"N": OPEN}, [], {"N": rng.choice([0, 1, 1, 3])}, far=40), ["branching"], bounded_rates=False)
    drawn.traits.append(kind := rng.choice(["plain", "environment", "one way", "resets", "noise", "explosion"]))
    phases = ["S == 0", "S == 1"] if kind in ("environment", "one way") else [""]
    for here in phases:
        birth, death = sorted(rng.sample(RATES[:3] + RATES[4:8], 2), key=Fraction, reverse=rng.random() < 0.3)
        if rng.random() < 0.7:
            drawn.add(here, rng.choice(RATES[:7]), f"N = N + {rng.choice([1, 1, 2])}")
        if rng.random() < 0.7:
            drawn.add(here, birth, "N = N + 1", "N")
        drawn.add(here, death, "N = N - 1", "N")
    if len(phases) > 1:
        drawn.text.ranges["S"] = (0, 1)
        drawn.add("S == 0", rng.choice(RATES), "S = 1")
    if kind == "environment":
        drawn.add("S == 1", rng.choice(RATES), "S = 0")
    elif kind == "resets":
        drawn.add("", rng.choice(RATES), f"N = {rng.choice([0, 0, 2])}")
    elif kind == "noise":
        power = rng.choice(["N^2", "N^3"])
        drawn.add("", "1", "N = N + 1", power)
        drawn.add("", "1", "N = N - 1", power)
    elif kind == "explosion":
        drawn.add("", rng.choice(["1/4", "1"]), "N = N + 1", "N^2")
        drawn.text.start["N"], drawn.explodes = 1, True
    return drawn


def plane(rng):
    """Two variables that nearly are a network, a priority queue, a walk or a line of gates."""
    top = rng.choice([None] * 9 + [rng.randint(27, 30)])
    drawn = Drawn(Text({"N": (0, top), "Y": (0, top)}, []), ["plane" if top is None else "finite plane"])
    kinds = ["network", "priority", "walk", "walk", "gates"]
    drawn.traits.append(kind := rng.choice(kinds if top is None else kinds[:-1]))

    def move(guard, number, n, y):
        rooms = [f"{x} > 0" if d < 0 else f"{x} < {top}" if d > 0 and top else "" for x, d in (("N", n), ("Y", y))]
        then = "; ".join(f"{x} = {x} {'+' if d > 0 else '-'} 1" for x, d in (("N", n), ("Y", y)) if d)
        drawn.add(both(guard, *rooms), number, then)

    def slow():
        return rng.choice(["1/4", "1/3", "1/2"] * 4 + ["6"])

    def fast():
        return rng.choice(["3", "4", "5"])

    move("", slow(), 1, 0)
    if kind == "network":
        move("", fast(), -1, 1)
        move("", fast(), 0, -1)
        for n, y in rng.sample([(0, 1), (1, -1), (-1, 0)], rng.randint(0, 2)):
            move("", slow(), n, y)
    elif kind == "priority":
        move("", slow(), rng.choice([0, 0, 1]), 1)
        move("", fast(), -1, rng.choice([0, 0, 1]))
        move("N == 0", fast(), rng.choice([0, 0, 1]), -1)
    elif kind == "walk":
        places = ["", "", "N == 0", "Y == 0", "N > 0", "Y > 0"]
        move(rng.choice(places), slow(), *rng.choice([(0, 1), (1, 1), (-1, 1)]))
        move(rng.choice(["", "", "Y == 0"]), fast(), -1, rng.choice([0, 0, 1]))
        move(rng.choice(["", "", "N == 0"]), fast(), rng.choice([0, 0, 1]), -1)
        move(rng.choice(places), rng.choice(RATES), *rng.choice([(-1, -1), (1, -1), (-1, 1), (-1, 0), (0, -1)]))
    else:
        drawn.add("", fast(), "Y = Y + N; N = 0")
        drawn.add(rng.choice(["", "", "N == 0"]), fast(), "Y = 0")
    twist = rng.choice(["", "", "", "odd state", "far threshold", "start"])
    if twist == "odd state":
        drawn.add(f"N == {drawn.mark(rng.randint(0, 9))} and Y == {rng.randint(0, 3)}", fast(), "N = 0; Y = 0")
    elif twist == "far threshold":
        move(f"N > {drawn.mark(rng.randint(3, 10))}", rng.choice(RATES), rng.choice([1, -1]), 0)
    elif twist == "start":
        drawn.text.start = {"N": rng.randint(0, 9), "Y": rng.randint(0, 2)}
    drawn.traits += [twist] if twist else []
    return drawn


def _in_discrete_time(drawn):
    """Scale the rates so that even all of them together are a probability."""
    text = drawn.text
    total = sum(text.at(rate, [9] * len(text.ranges)) for _, rate, _ in text.rules)
    text.rules = [(guard, f"{rate}/{int(total) + 1}", then) for guard, rate, then in text.rules]
    text.discrete = True
    drawn.traits.append("discrete")


def _shifted(drawn, shift):
    """Let N run from `shift`, and leave the queries as they are."""

    def moved(formula):
        return formula.replace("N", f"(N - ({shift}))")

    def assigned(assignment):
        name, value = assignment.split("=")
        return f"{name}= {moved(value)} + ({shift if name.strip() == 'N' else 0})"

    text = drawn.text
    text.rules = [
        (moved(guard), moved(rate), ";".join(map(assigned, then.split(";")))) for guard, rate, then in text.rules
    ]
    text.ranges["N"] = tuple(None if end is None else end + shift for end in text.ranges["N"])
    text.start["N"] = text.start.get("N", 0) + shift
    text.far += abs(shift)
    drawn.traits.append("another lower bound")


def _query(rng, drawn):
    text, level = drawn.text, rng.choice(drawn.marks)
    other = next((name for name in text.ranges if name in "SY"), None)
    events = [f"N == {level}", f"N > {level}", "N == 0"]
    functions = ["N", "N", "N^2", "(1/2)^N", "(-1/2)^N", f"Min(N, {level + 1})"]
    if other:
        events.append(f"N == {level} and {other} == 1")
        functions += [f"N*{other}", f"N + {other}"]
    kind = rng.choice(["steady"] * 3 + ["passage"] * 2 + ["time"])
    if kind == "steady":
        function = rng.choice([*functions, rng.choice(["2^N", "(3/2)^N"]), *(f"Indicator({e})" for e in events)])
        return f"E({function})", "steady", (function,)
    if kind == "time":
        function = rng.choice(["N", "N^2", "(1/2)^N", "Indicator(N == 1)"])
        time = str(rng.randint(1, 12)) if text.discrete else rng.choice(["1/4", "1/2", "1"])
        return f"E({function.replace('N', f'N({time})')})", "at_time", (function, text.at(time, text.first))
    until = rng.choice([*events, "N == 0", "N == 0"])
    choices = [
        (f"E(time_to({until}))", (until, 1)),
        (f"E(time_to({until}))", (until, 1)),
        (f"E(time_to({until})^2)", (until, 2)),
        (f"P(time_to({until}) < oo)", (until,)),
        (f"E({f'(1/2)^time_to({until})' if text.discrete else f'exp(-time_to({until}))'})", (until, 0, 1)),
    ]
    if not drawn.aside:  # whose steps would count too
        choices.append((f"E(visits(N == 1, {until}))", (until, 0, 0, "N == 1")))
    query, arguments = rng.choice(choices)
    return query, "passage", arguments


def draw(seed):
    rng = random.Random(seed)
    drawn = rng.choice([single_line] * 4 + [with_phases] * 4 + [branching] * 2 + [plane] * 2)(rng)
    if rng.random() < 0.12:
        drawn.traits.append("a variable stays 0")
        drawn.text.ranges["X"] = OPEN
        drawn.add("X > 0", "2", "X = X + 1", "X")
        drawn.add("X > 0", "1", "X = X - 1", "X")
        drawn.add("X > 0", "1", "N = 1")
    if drawn.bounded_rates and rng.random() < 0.2:
        _in_discrete_time(drawn)
    elif rng.random() < 0.06:
        drawn.traits.append("a variable aside")
        drawn.aside = [("", "1", "Z = Z + 1"), ("", "2*Z", "Z = Z - 1")]
    if rng.random() < 0.25:
        positions = rng.sample(range(len(drawn.text.rules)), min(2, len(drawn.text.rules)))
        drawn.symbols = dict(zip(positions, "ab", strict=False))
    drawn.queries = [_query(rng, drawn) for _ in range(2)]
    if rng.random() < 0.1:
        _shifted(drawn, rng.choice([-3, -1, 2]))
    return drawn
