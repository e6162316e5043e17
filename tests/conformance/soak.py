"""The differential test: each method that claims to apply to a random chain, against the reference.

`python tests/soak.py --count 2000 --first 0` runs it at length, and `--count 1 --first SEED --show` one model.
"""

import argparse
import multiprocessing
import sys
import traceback
from collections import Counter
from dataclasses import dataclass, field, replace
from decimal import Decimal

import sympy as sp
from flint import arb, ctx
from soak_models import draw
from soak_reference import BITS, Reference, Truth

from symasip import Chain, SymasipError, derive, methods
from symasip.algebra.certified import balls
from symasip.runtime.errors import InputError, UndefinedError, UnstableError

SECONDS = 5  # for one derivation; beyond them it is a refusal


@dataclass
class Report:
    tally: Counter = field(default_factory=Counter)
    faults: list = field(default_factory=list)


def chain_of(drawn, symbols):
    """Return the model with `symbols` for the numbers of some rules, and the values of those."""
    text, rules, values = drawn.text, [], {}
    for position, (guard, rate, then) in enumerate([*text.rules, *drawn.aside]):
        if position in symbols:
            number, shape = rate[1:].split(")", 1)
            values[symbols[position]], rate = sp.sympify(number), symbols[position] + shape
        rules.append({"when": guard, "rate": rate, "then": then.replace(";", ",")})
    state = {name: f"{low}..{'oo' if high is None else high}" for name, (low, high) in text.ranges.items()}
    if drawn.aside:
        state["Z"] = "0..oo"
    return Chain(state, rules, text.start, "discrete" if text.discrete else "continuous"), values


def truth_of(drawn, reference, kind, arguments):
    if drawn.explodes and kind == "at_time":
        return Truth(settles=False)
    truth = getattr(reference, kind)(*arguments)
    if kind == "steady" and truth.settles is False and "Y" not in arguments[0] and (text := without_y(drawn.text)):
        return replace(Reference(text).steady(*arguments), settles=False)  # its own law, or the refusal, is right
    return truth


def without_y(text):
    """Return the chain without its variable Y, if no rule has both that and N."""
    rules = [rule for rule in text.rules if "Y" not in "".join(rule)]
    if "Y" not in text.ranges or any("N" in "".join(rule) for rule in text.rules if rule not in rules):
        return None
    return replace(text, ranges={name: span for name, span in text.ranges.items() if name != "Y"}, rules=rules)


def judge_digits(decimal, kind, truth):
    """Return how far the printed digits could be compared, or "wrong". The last may be off by one."""
    if truth.value is None:
        no_value = truth.infinite or (truth.settles is False and kind != "passage")
        return "wrong" if no_value else "not compared"
    with ctx.workprec(BITS):
        printed = Decimal(decimal)
        last = printed.as_tuple().exponent
        unit = arb(10) ** (last if "." in decimal or "e" in decimal.lower() else min(printed.adjusted() - 14, 0))
        unit = unit if printed else arb(10) ** -60
        if abs(arb(decimal) - truth.value) > unit + truth.error:
            return "wrong"
        return "compared in all digits" if truth.error < unit else "compared in the leading digits"


def judge_refusal(error, kind, truth):
    """Return whether what the refusal asserts could be confirmed, or "wrong". All drawn models are valid."""
    if isinstance(error, InputError):
        return "wrong"
    if not isinstance(error, UndefinedError):
        return "asserting nothing"
    if kind == "steady" and truth.settles is False:
        return "confirmed"
    if truth.value is not None or (isinstance(error, UnstableError) and kind == "steady" and truth.settles):
        return "wrong"
    return "confirmed" if truth.infinite or truth.settles is False else "not compared"


def at_values(result, values):
    """Return the digits of a formula at `values`, or refuse as its conditions do."""
    point = {sp.Symbol(name, positive=True): value for name, value in values.items()}
    for condition in result.conditions:
        if (holds := condition.xreplace(point)) is not sp.true:
            if holds is sp.false and condition in result.stability:
                raise UnstableError(f"the condition {condition} fails")
            return None
    return result.decimal or balls.digits_of(result.program.substituted(point), 15).text


def attempt(model, values, query, method, kind, truth):
    """Return the line of the tally, the judgement, and what was said."""
    try:
        result = derive(model, query, method=method, time_limit=SECONDS)
        decimal = at_values(result, values) if values else result.decimal
    except SymasipError as error:
        return f"refusals: {type(error).__name__}", judge_refusal(error, kind, truth), str(error)
    line = f"{'formulas' if values else 'answers'}: {result.method}, {result.accuracy}"
    return line, "not compared" if decimal is None else judge_digits(decimal, kind, truth), decimal


def other_methods(model, query):
    """Return the methods that claim to apply, but for the one that is chosen anyway."""
    try:
        survey = methods(model, query)
    except SymasipError:
        return []
    return [method.name for method in survey.methods if method.applies and method.name != survey.method]


def examine(seed, show=False):
    drawn, report = draw(seed), Report(Counter(models=1))
    reference, (model, _) = Reference(drawn.text), chain_of(drawn, {})
    if show:
        print(drawn.traits, model, sep="\n")
    for query, kind, arguments in drawn.queries:
        truth, place = truth_of(drawn, reference, kind, arguments), f"seed {seed}, {query}"
        runs = []
        for chain, values in [(model, {}), *([chain_of(drawn, drawn.symbols)] if drawn.symbols else [])]:
            try:
                runs += [(chain, values, name) for name in (None, *other_methods(chain, query))]
            except Exception:
                report.tally["crashes"] += 1
                report.faults.append(f"{place}, listing the methods: {traceback.format_exc(limit=-3)}")
        for chain, values, method in runs:
            where = f"{place}, by {method or 'default'}{f' in the symbols {values}' if values else ''}"
            try:
                line, judgement, said = attempt(chain, values, query, method, kind, truth)
            except Exception:
                report.tally["crashes"] += 1
                report.faults.append(f"{where}: {traceback.format_exc(limit=-3)}")
                continue
            report.tally[line] += 1
            if judgement == "wrong":
                report.tally["wrong answers"] += 1
                report.faults.append(f"{where}: {line}: {said}; the reference has {described(truth)}")
            else:
                report.tally[f"{line.split(':')[0]} {judgement}"] += 1
            if show:
                print(f"{where}: {line}: {said} ({judgement}; {described(truth)})")
    return report


def described(truth):
    value = "infinite" if truth.infinite else "no value" if truth.value is None else truth.value.str(18, radius=False)
    return f"{value}, settles: {truth.settles}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--show", action="store_true", help="print each model and each result")
    options = parser.parse_args()
    seeds, tally = range(options.first, options.first + options.count), Counter({"wrong answers": 0, "crashes": 0})
    with multiprocessing.get_context("spawn").Pool(options.jobs) as pool:
        reports = (examine(seed, True) for seed in seeds) if options.show else pool.imap_unordered(examine, seeds)
        for report in reports:
            tally.update(report.tally)
            for fault in report.faults:
                print(fault, flush=True)
            if tally["models"] % 100 == 0:
                print(f"{tally['models']:,} models so far", file=sys.stderr, flush=True)
    last = ("models", "wrong answers", "crashes")
    for line in (*sorted(tally.keys() - set(last)), *last):
        print(f"{tally[line]:7,}  {line}")
    return int(tally["wrong answers"] + tally["crashes"] > 0)


if __name__ == "__main__":
    sys.exit(main())
