"""A finite chain in the PRISM language, which the model checkers PRISM and Storm read."""

import re

import sympy as sp

from symasip.language import queries
from symasip.language.printing import plain
from symasip.language.queries import Indicator, Passing, RandomVariable
from symasip.models.chain import Chain
from symasip.models.moves import mover_of
from symasip.numeric.exporting.routine import comment_lines
from symasip.runtime.errors import NotApplicableError

_RESERVED = re.compile(
    "[ACEFGIPRSTUWX]|[PR]m(ax|in)|LRA|bool|clock|const|c?[dt]?tmc|ctmc|double|end[a-z]*|false|filter|formula|func|global|"
    "init|invariant|int|label|ma|max|mdp|min|module|nondeterministic|prob|probabilistic|pta|rate|rewards|stochastic|"
    "system|true|floor|ceil|pow|mod|log|round|chain|value"
)
_JOINS = {sp.Add: " + ", sp.Mul: " * ", sp.And: " & ", sp.Or: " | "}
_CALLS = {sp.Min: "min", sp.Max: "max", sp.floor: "floor", sp.ceiling: "ceil"}


def name_of(symbol: sp.Expr) -> str:
    return f"{symbol.name}_" if _RESERVED.fullmatch(symbol.name) else str(symbol.name)


def _text(expr: sp.Basic, whole: bool = False) -> str:
    """Return `expr` in brackets where it needs any. If it is `whole`, it has the type int."""
    if whole:
        return (
            _text(expr)
            if all(n.is_Integer for n in expr.atoms(sp.Number)) and not expr.has(sp.Pow)
            else f"floor({_text(expr)} + 1/2)"
        )
    if expr.is_Symbol or isinstance(expr, RandomVariable):
        return name_of(expr)
    if expr in (sp.true, sp.false):
        return str(bool(expr)).lower()
    if expr.is_Rational:
        if max(abs(expr.p), expr.q) >= 2**31:
            return f"({expr.p}.0/{expr.q}.0)"
        return str(expr) if expr.is_Integer and expr >= 0 else f"({expr})"
    if expr.func in _JOINS:
        return f"({_JOINS[expr.func].join(map(_text, expr.args))})"
    if expr.func in _CALLS:
        return f"{_CALLS[expr.func]}({', '.join(map(_text, expr.args))})"
    if isinstance(expr, sp.Rel):
        return f"({_text(expr.lhs)} {expr.rel_op.replace('==', '=')} {_text(expr.rhs)})"
    if isinstance(expr, sp.Not):
        return f"(!{_text(expr.args[0])})"
    if expr.is_Pow:
        if expr.exp.is_negative:
            return f"(1 / {_text(expr.base**-expr.exp)})"
        return f"pow({_text(expr.base)}, {_text(expr.exp)})"
    if isinstance(expr, Indicator | sp.KroneckerDelta):
        return f"({_text(expr.args[0] if isinstance(expr, Indicator) else sp.Eq(*expr.args))} ? 1 : 0)"
    if isinstance(expr, sp.Abs):
        return _text(sp.Max(expr.args[0], -expr.args[0], evaluate=False))
    if isinstance(expr, sp.Piecewise) and expr.args[-1].cond is sp.true:
        cases = "".join(f"{_text(case.cond)} ? {_text(case.expr)} : (" for case in expr.args[:-1])
        return f"({cases}{_text(expr.args[-1].expr)}{')' * len(expr.args)}"
    raise NotApplicableError(f"the PRISM language cannot express {plain(expr)}")


def _property(query: sp.Expr, discrete: bool) -> tuple[str, sp.Expr]:
    """Return the property that asks for `query`, and the reward of a state."""
    if isinstance(query, queries.Expectation | queries.Probability) and query.given is sp.true:
        function = query.operands[0] if isinstance(query, queries.Expectation) else Indicator(query.operands[0])
        variables = function.atoms(RandomVariable)
        if isinstance(function, Passing) and (function.counted is None or discrete):
            return f'R{{"value"}}=? [ F {_text(function.until)} ]', Indicator(
                sp.true if function.counted is None else function.counted
            )
        time, *others = {v.time for v in variables} or [queries.STEADY]
        if not others and not function.has(Passing, queries.Query) and (time is queries.STEADY or time.is_number):
            when = "S" if time is queries.STEADY else f"I={time if discrete else float(time)}"
            return f'R{{"value"}}=? [ {when} ]', function.xreplace({v: RandomVariable(v.name) for v in variables})
    raise NotApplicableError(
        "a PRISM property can ask for one mean or probability, in the long run or at a given time, or for "
        "E(time_to(...)). Leave the query out to export the model alone"
    )


def program(model: object, query: sp.Expr | None) -> tuple[list[str], tuple[str, ...]]:
    """Return the lines of the model, with the property for `query` in a comment, and the constants left open."""
    if not isinstance(model, Chain) or any(high is None for _, high in model.rules().limits):
        raise NotApplicableError("the PRISM language is for the chain family, with a bound on each variable")
    rules, asked = model.rules(), None if query is None else _property(query, model.discrete)
    mover_of(rules)
    constants = sorted({*model.parameters, *(asked[1].free_symbols if asked else ())}, key=str)
    lines = [f"// {line}" for line in comment_lines(["Written by symasip.", str(model)[:2_000]])]
    lines += [f"// {comment_lines([plain(query)])[0]} is the property {asked[0]}"] if asked else []
    lines += [
        "dtmc" if model.discrete else "ctmc",
        *(f"const double {name_of(c)};" for c in constants),
        "",
        "module chain",
    ]
    for variable, (low, high), first in zip(rules.variables, rules.limits, rules.first, strict=True):
        lines.append(f"  {name_of(variable)} : [{low}..{high}] init {first};")
    moves = []
    for rule in rules.rules:
        update = " & ".join(f"({name_of(v)}' = {_text(value, whole=True)})" for v, value in rule.update)
        fires = rule.guard & (rule.rate > 0 if rule.rate.has(RandomVariable) else sp.true)
        moves.append((fires, rule.rate, update))
    if model.discrete:  # PRISM would choose at random among several commands that apply, so there is just one
        chances = [f"({_text(guard)} ? {_text(rate)} : 0)" for guard, rate, _ in moves]
        branches = [f"{chance} : {update}" for chance, (_, _, update) in zip(chances, moves, strict=True)]
        lines += ["  [] true ->", *(f"    {branch} +" for branch in branches), f"    1 - {' - '.join(chances)} : true;"]
    else:
        lines += [f"  [] {_text(guard)} -> {_text(rate)} : {update};" for guard, rate, update in moves]
    lines.append("endmodule")
    if asked:
        lines += ["", 'rewards "value"', f"  true : {_text(asked[1])};", "endrewards"]
    return lines, tuple(constant.name for constant in constants)
