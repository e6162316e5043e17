"""A finite chain in the PRISM language, which the model checkers PRISM and Storm read."""

import sympy as sp

from symasip.algebra.rational.forms import tidy
from symasip.algebra.signs import is_nonnegative
from symasip.dynamics.rule_model import RuleModel
from symasip.dynamics.transitions import mover_of
from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.queries import Indicator, Passing, RandomVariable
from symasip.models.rules import Rule, Rules
from symasip.numeric.exporting.routine import comment_lines
from symasip.numeric.exporting.targets.prism_text import INTEGERS, Writer
from symasip.runtime.errors import NotApplicableError

_LISTED_STATES = 2_000  # of a chain that is searched for a state in which it can stay
_LONGEST_DESCRIPTION = 2_000  # characters


def program(model: object, query: sp.Expr | None) -> tuple[list[str], tuple[str, ...]]:
    """Return the lines of the model, with the property for `query` in a comment, and the constants left open."""
    if not isinstance(model, RuleModel) or any(high is None for _, high in model.rules().limits):
        raise NotApplicableError(
            "the PRISM language is for a chain that is given by rules, with a bound on each variable"
        )
    rules = model.rules()
    if any(abs(end or 0) >= INTEGERS for ends in rules.limits for end in ends):
        raise NotApplicableError("the bounds of a variable must fit in the 32 bits of PRISM's integers")
    mover_of(rules)  # refuses a faulty rule
    reward = sp.S.Zero if query is None else _reward(query, rules.discrete)
    constants = sorted({*model.parameters, *reward.free_symbols}, key=str)
    writer = Writer(rules, constants)
    rewards = {} if query is None else _without_negatives(reward, rules)
    lines = [f"// {line}" for line in comment_lines(["Written by symasip.", str(model)[:_LONGEST_DESCRIPTION]])]
    if query is not None:
        asked = " - ".join(f'R{{"{name}"}}=? [ {_path(query, rules.discrete, writer)} ]' for name in rewards)
        lines.append(f"// {comment_lines([plain(query)])[0]} is the property {asked}")
    lines.append("dtmc" if rules.discrete else "ctmc")
    lines += [f"const double {writer.names[constant]};" for constant in constants]
    lines += ["", "module chain"]
    for variable, (low, high), first in zip(rules.variables, rules.limits, rules.first, strict=True):
        lines.append(f"  {writer.names[variable]} : [{low}..{high}] init {first};")
    lines += _step(rules, writer) if rules.discrete else _commands(rules, writer)
    lines.append("endmodule")
    for name, function in rewards.items():
        lines += ["", f'rewards "{name}"', f"  true : {writer.text(function)};", "endrewards"]
    return lines, tuple(constant.name for constant in constants)


def _guard(rule: Rule) -> sp.Basic:
    return rule.guard & (rule.rate > 0) if rule.rate.has(RandomVariable) else rule.guard


def _update(rule: Rule, writer: Writer) -> str:
    return " & ".join(f"({writer.names[v]}' = {writer.integer(value)})" for v, value in rule.update) or "true"


def _commands(rules: Rules, writer: Writer) -> list[str]:
    return [f"  [] {writer.text(_guard(r))} -> {writer.text(r.rate)} : {_update(r, writer)};" for r in rules.rules]


def _step(rules: Rules, writer: Writer) -> list[str]:
    """Return one command for all rules, since PRISM would choose at random among several that apply."""
    branches = [
        f"({writer.text(_guard(rule))} ? {writer.text(rule.rate)} : 0) : {_update(rule, writer)}"
        for rule in rules.rules
    ]
    if (staying := _staying(rules)) != 0:
        chance = staying if writer.is_exact(staying) else sp.Max(0, staying, evaluate=False)
        branches.append(f"{writer.text(chance)} : true")
    return ["  [] true ->", *(f"    {branch} +" for branch in branches[:-1]), f"    {branches[-1]};"]


def _staying(rules: Rules) -> sp.Expr:
    """Return the probability that no rule fires. In doubles, 1 - 0.8 - 0.2 would be negative."""
    mover = mover_of(rules)
    states, complete = mover.reachable(_LISTED_STATES)
    if complete and all(tidy(sp.Add(*(rate for *_, rate in mover.firings(state)))) == 1 for state in states):
        return sp.S.Zero
    totals: dict[sp.Basic, sp.Expr] = {}
    for rule in rules.rules:
        totals[_guard(rule)] = totals.get(_guard(rule), sp.S.Zero) + rule.rate
    terms = [sp.S.One]
    for guard, total in totals.items():
        scale, rest = tidy(total).as_content_primitive()
        terms.append(-scale * sp.Piecewise((rest, guard), (0, True), evaluate=guard is sp.true))
    return sp.Add(*terms)


def _function(query: sp.Expr) -> sp.Expr:
    return query.operands[0] if isinstance(query, queries.Expectation) else Indicator(query.operands[0])


def _reward(query: sp.Expr, discrete: bool) -> sp.Expr:
    """Return the reward of a state, by which a property can ask for `query`."""
    if isinstance(query, queries.Expectation | queries.Probability) and query.given is sp.true:
        function = _function(query)
        if isinstance(function, Passing) and (function.counted is None or discrete):
            return Indicator(sp.true if function.counted is None else function.counted)
        variables = function.atoms(RandomVariable)
        time, *others = {v.time for v in variables} or [queries.STEADY]
        if not others and not function.has(Passing, queries.Query) and (time is queries.STEADY or time.is_number):
            return function.xreplace({v: RandomVariable(v.name) for v in variables})
    raise NotApplicableError(
        "a PRISM property can ask for one mean or probability, in the long run or at a given time, or for "
        "E(time_to(...)). Leave the query out to export the model alone"
    )


def _path(query: sp.Expr, discrete: bool, writer: Writer) -> str:
    """Return what stands between the brackets of the property."""
    function = _function(query)
    if isinstance(function, Passing):
        return f"F {writer.text(function.until)}"
    time = next((variable.time for variable in function.atoms(RandomVariable)), queries.STEADY)
    return "S" if time is queries.STEADY else f"I={time if discrete else float(time)}"


def _without_negatives(reward: sp.Expr, rules: Rules) -> dict[str, sp.Expr]:
    """Return the reward by its name, or if it may be negative, two rewards whose difference it is."""
    events = {event: sp.Dummy(nonnegative=True) for event in reward.atoms(Indicator)}
    ranges = zip(rules.variables, rules.limits, strict=True)
    above_least = {variable: low + sp.Dummy(nonnegative=True) for variable, (low, _) in ranges}
    if is_nonnegative(reward.xreplace(events).xreplace(above_least)):
        return {"value": reward}
    return {"value": sp.Max(reward, 0, evaluate=False), "negative": sp.Max(-reward, 0, evaluate=False)}
