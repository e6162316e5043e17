"""The result of a derivation."""

import math
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import sympy as sp
from flint import acb, ctx

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import CERTIFIED, ESTIMATED, Accuracy, Ball, SummedSeries
from symasip.algebra.certified.decimals import ball_string
from symasip.algebra.certified.ends import DivergenceError
from symasip.algebra.identities import residual
from symasip.algebra.program import Part, Program, symbols_in
from symasip.algebra.rational.forms import size
from symasip.algebra.rational.fractions import generators_of
from symasip.algebra.signs import in_unit_interval, signs_given
from symasip.algebra.special.functions import Binding, Exponent, Hyper, Quadrature, Root
from symasip.language import queries
from symasip.language.latex import latex
from symasip.language.names import natural_key
from symasip.language.printing import plain, sympy_syntax
from symasip.language.prose import Passage, equal
from symasip.language.reading import Reading
from symasip.models.setting import Setting
from symasip.runtime import limits
from symasip.runtime.errors import LimitError, NotApplicableError, UndefinedError
from symasip.runtime.threads import exclusive
from symasip.solvers.operations import holds_on_disc, model_conditions, require_sites, with_empty_ranges
from symasip.solvers.problem import CONCLUSION
from symasip.solvers.reduction import Reduction

ADVICE = "Give parameters a value with --set, take fewer sites, or raise --time-limit."
_TYPESET_PARTS = 200
_HANDY_SIZE, _UNWIELDY_SIZE = 3_000, 200_000  # symbols of an expression; SymPy takes seconds over the second
_FRACTION_TERMS = 20_000
_FRACTION_STEPS = 10 * limits.STEPS_PER_SECOND


@dataclass(frozen=True, repr=False, eq=False)
class Derivation:
    """A derived formula, with the steps that led to it and the conditions under which it holds."""

    setting: Setting
    query: sp.Expr
    program: Program
    steps: tuple[Passage, ...]
    method: str
    exact: bool
    requirements: tuple[sp.Basic, ...]  # the conditions outside which the quantity does not exist
    notes: tuple[str, ...] = ()
    show_steps: bool = False
    stability: tuple[sp.Basic, ...] = ()  # those of the requirements that a steady state needs
    derived_as: Accuracy = field(default_factory=Accuracy)  # that of the formula, before its numbers were rounded
    enclosure: Program | None = None  # the formula before that, whose balls know their errors
    sources: tuple[str, ...] = ()  # the theorems that the derivation starts from, each with its source

    @cached_property
    def expr(self) -> sp.Expr:
        """The whole formula, with no named parts. A long one comes as a reduced fraction, if that is shorter."""
        inexact = {ball for formula in self.program.formulas for ball in formula.atoms(Ball)}
        with exclusive():
            whole = with_empty_ranges(self._written_out(), self.requirements)
            return whole.xreplace({ball: _as_float(ball, self.setting.digits) for ball in inexact})

    def _written_out(self) -> sp.Expr:
        length = self.program.written_size
        if length > _HANDY_SIZE and self.where and not self.program.result.is_Matrix:
            with suppress(LimitError, ZeroDivisionError), limits.work_limit(_FRACTION_STEPS, "reducing the formula"):
                fraction = _reduced(self.program)
                if size(fraction) < length:
                    return fraction
        if length > _UNWIELDY_SIZE and self.where:
            warnings.warn(
                f"written out, {plain(self.query)} has about 10^{math.log10(length):.0f} symbols and no short form was "
                "found, so subs and print may not finish. Use .program, which keeps its named parts, or lambdify.",
                stacklevel=4,
            )
            return self.program.unsimplified()
        return self.program.whole()

    @property
    def unrounded(self) -> "Derivation":
        """The result for further arithmetic, which must not take a rounded value for an exact one."""
        return self if self.enclosure is None else replace(self, program=self.enclosure, enclosure=None)

    @property
    def where(self) -> tuple[Part, ...]:
        return self.program.parts

    @cached_property
    def _digits(self) -> balls.Digits:
        no_value = balls.Digits(None, self.derived_as)
        if self.program.result is sp.oo:
            return no_value
        if self.program.free_symbols or isinstance(self.program.result, sp.MatrixBase):
            return no_value
        if self.program.result.is_Float:
            return balls.Digits(str(self.program.result), self.derived_as)
        try:
            found = balls.digits_of(self.program, self.setting.digits)
        except NotApplicableError:
            return no_value
        except ZeroDivisionError:
            raise UndefinedError(f"{plain(self.query)} is not defined: its value is not finite") from None
        if found.text is None and found.accuracy.is_numerical:
            raise LimitError(
                f"no digit of {plain(self.query)} has settled in its numerical rule. It may be 0, or may not exist."
            )
        text = "0" if found.text is None and residual(self.program) == 0 else found.text
        return balls.Digits(text, found.accuracy & self.derived_as)

    @property
    def decimal(self) -> str | None:
        """The value as text, once no parameter is left. Unless it is an estimate, every digit is right."""
        return self._digits.text

    @property
    def known(self) -> Accuracy:
        """What the result rests on, in the form that combines with others."""
        return self._digits.accuracy

    @property
    def accuracy(self) -> str:
        """One of "exact", "certified" and "estimated"."""
        return self._digits.accuracy.level

    @property
    def doubts(self) -> tuple[str, ...]:
        """What has not been proved of an estimate."""
        return self._digits.accuracy.doubts

    @property
    def value(self) -> sp.Float | None:
        """The value, with no more digits than are known."""
        return None if self.decimal is None else sp.Float(self.decimal, self.digits)

    @property
    def digits(self) -> int:
        """How many digits of the value are known."""
        if self.decimal is None:
            return 0
        if self.program.result.is_Rational:
            return self.setting.digits
        return len(Decimal(self.decimal).as_tuple().digits)

    @cached_property
    def arguments(self) -> tuple[sp.Symbol, ...]:
        """The free names that are no parameters of the model."""
        names = (s for s in self.query.free_symbols | self.program.free_symbols if type(s) is sp.Symbol)
        free = (
            s
            for s in names
            if not self.setting.scope.is_parameter(s.name) and not self.setting.scope.has_members(s.name)
        )
        return tuple(sorted(free, key=lambda symbol: natural_key(symbol.name)))

    @cached_property
    def times(self) -> set[sp.Symbol]:
        """The arguments that are times. Unlike a transform's, they have no meaning outside their range."""
        events = (event for event in self.query.atoms(sp.Rel, sp.Min, sp.Max) if event.has(queries.RandomVariable))
        uses = [*events, *(variable.time for variable in self.query.atoms(queries.RandomVariable))]
        return {symbol for use in uses for symbol in use.free_symbols if symbol in self.arguments}

    @cached_property
    @exclusive()
    def singularities(self) -> tuple[sp.Expr, ...]:
        """The denominators that may vanish. Where the quantity exists, the formula is 0/0 there."""
        found: dict[sp.Expr, None] = {}
        names = {name for name, _ in self.where}
        margins = (condition.lhs for condition in self.requirements if isinstance(condition, sp.Gt))
        required = {side * margin for margin in margins for side in (1, -1)}
        for formula in self.program.formulas if len(names) <= _TYPESET_PARTS else ():
            guarded = {power for cases in formula.atoms(sp.Piecewise) for power in cases.atoms(sp.Pow)}
            for power in sorted(formula.atoms(sp.Pow) - guarded, key=sp.default_sort_key):
                for factor in sp.Mul.make_args(power.base) if power.exp.is_negative and power.exp.is_Integer else ():
                    symbols = symbols_in(factor)
                    if (
                        symbols
                        and symbols <= self.program.free_symbols
                        and factor not in required
                        and not _has_root(factor)
                        and size(factor) < 30
                    ):
                        found[factor] = None
                        required.add(-factor)
        plain_ones = (f for f in found if not f.has(sp.Sum, sp.Product, Hyper, Quadrature, sp.factorial, sp.exp))
        return tuple(sorted((f for f in plain_ones if 0 in signs_given(f, self.requirements[:8])), key=plain))

    @cached_property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """Where the formula holds, besides the parameters being positive."""
        ranges: list[sp.Basic] = []
        for s in self.arguments:
            if (s.is_positive and not s.is_integer) or sp.Ge(s, 1) in self.requirements:
                continue
            if not in_unit_interval(s):
                ranges.append(sp.Ge(s, int(bool(s.is_positive)), evaluate=False))
            else:
                ranges += [sp.Le(sp.Abs(s), 1)] if holds_on_disc(self.query, s) else [sp.Ge(s, 0), sp.Le(s, 1)]
        nonzero = (sp.Ne(factor, 0, evaluate=False) for factor in self.singularities)
        return tuple(dict.fromkeys((*self.requirements, *ranges, *nonzero)))

    @cached_property
    def latex(self) -> str:
        text = latex(self.program.result)
        if len(self.where) > _TYPESET_PARTS:
            return rf"{text} \quad \text{{(with {len(self.where)} named parts)}}"
        parts = r", \quad ".join(latex(equal(*part)) for part in self.where)
        return rf"{text}, \quad \text{{where }} {parts}" if parts else text

    @exclusive()
    def to_json(self) -> dict[str, Any]:
        program = self.program.map(lambda formula: with_empty_ranges(formula, self.requirements))
        content: dict[str, Any] = {
            "query": plain(self.query),
            "expr": sympy_syntax(program.result),
            "where": [[str(name), sympy_syntax(definition)] for name, definition in program.parts],
            "latex": self.latex,
            "value": self.decimal,
            "exact": self.exact,
            "accuracy": self.accuracy,
            "doubts": list(self.doubts),
            "method": self.method,
            "conditions": [sympy_syntax(condition) for condition in self.conditions],
            "notes": list(self.notes),
            "sources": list(self.sources),
        }
        if self.show_steps:
            content["steps"] = [step.to_json() for step in self.steps]
        return content

    def formula_lines(self, most: int = 40) -> list[str]:
        """Return the result as lines of text, with at most `most` of its named parts."""
        formula, value = plain(self.program.result), self.decimal
        lines = [f"{plain(self.query)} = {formula}"]
        if self.program.result.is_Float:
            lines = [f"{plain(self.query)} ~ {value}"]
        elif value is not None and value != formula:
            exactly = self.program.result.is_Rational and sp.Rational(value) == self.program.result
            lines = [f"{lines[0]} {'=' if exactly else '~'} {value}"]
            if len(formula) > 400:
                lines = [
                    f"{plain(self.query)} ~ {value}",
                    f"(the exact value has {len(formula):,} characters; --json gives it)",
                ]
        if self.where:
            lines += ["where", *(f"  {plain(equal(*part))}" for part in self.where[:most])]
        if len(self.where) > most:
            lines.append(f"  ... and {len(self.where) - most:,} more named parts; --json gives them all")
        if self.accuracy == CERTIFIED:
            lines.append(f"(numerically, by {self.method}; each digit is certified)")
        if self.accuracy == ESTIMATED and self.exact:
            lines.append(f"(an estimate, by {self.method}: {'; '.join(self.doubts)})")
        return lines

    def condition_lines(self) -> list[str]:
        """Return the line that says where the formula holds, if it has conditions."""
        whole = [f"{symbol} whole" for symbol in self.arguments if symbol.is_integer]
        return [f"for {', '.join([*map(plain, self.conditions), *whole])}"] if self.conditions else []

    @exclusive()
    def __str__(self) -> str:
        lines = [f"{number}. {step}" for number, step in enumerate(self.steps, start=1) if self.show_steps]
        lines += [""] * bool(lines) + self.formula_lines()
        if not self.exact:
            lines.append(f"This is not exact: it is the {self.method} approximation, and so only an estimate.")
        return "\n".join([*lines, *self.condition_lines(), *(f"Note: {note}." for note in self.notes)])

    __repr__ = __str__

    @exclusive()
    def _repr_latex_(self) -> str:
        value = "" if self.decimal is None or self.program.result.is_Integer else rf" \approx {self.decimal}"
        formula = f"= {self.latex}" if not self.program.result.is_Float else ""
        return rf"$\displaystyle {latex(self.query)} {formula}{value}$" + caveat_in_latex(self.doubts)


def caveat_in_latex(doubts: Sequence[str]) -> str:
    """Return the words that follow an estimate in a notebook."""
    words = re.sub(r"[\\$]", "", "; ".join(doubts))
    return f" (an estimate: {words})" if doubts else ""


def _reduced(program: Program) -> sp.Expr:
    """Return one fraction in lowest terms, with the same inside each root, exponential and logarithm."""
    names = {name for name, _ in program.parts}
    functions = {
        function: function.func(*(_reduced(Program.needed(arg, program.parts)) for arg in function.args))
        for function in generators_of(program.formulas)
        if isinstance(function, sp.Pow | sp.exp | sp.log) and symbols_in(function) & names
    }
    if functions:
        program = program.map(lambda formula: formula.xreplace(functions))
    return Program.needed(program.result, program.parts).reduced(_FRACTION_TERMS)


def _as_float(ball: Ball, digits: int) -> sp.Float:
    text = known_text(ball, max(digits, 15))
    return sp.Float(text, len(Decimal(text).as_tuple().digits))


def known_text(ball: Ball, digits: int) -> str:
    """Return as many of the first `digits` digits of `ball` as are known."""
    with ctx.workprec(4 * digits + 64):
        return ball_string(ball.as_arb(), digits) or "0"


def _has_root(factor: sp.Expr) -> bool:
    return any(power.exp.is_Rational and not power.exp.is_Integer for power in factor.atoms(sp.Pow))


def _in_decimals(setting: Setting, query: sp.Expr, program: Program) -> tuple[Setting, Program, Accuracy]:
    """Return a value that rests on balls with just the digits that they support."""
    accuracy = Accuracy()

    def rounded(entry: sp.Expr) -> tuple[sp.Expr, int]:
        nonlocal accuracy
        if entry.is_Rational and program.result.is_Matrix:
            return entry, setting.digits
        try:
            found = balls.digits_of(Program(entry, program.parts), setting.digits)
        except DivergenceError:
            raise UndefinedError(f"{plain(query)} is not defined: an integral in it diverges") from None
        except ZeroDivisionError:
            raise UndefinedError(f"{plain(query)} is not defined: its value is not finite") from None
        if found.text is None:
            raise LimitError(f"no digit of {plain(query)} has settled: it may be 0, or too small. Try simulate.")
        accuracy &= found.accuracy
        digits = len(Decimal(found.text).as_tuple().digits)
        return sp.Float(found.text, digits), digits

    if program.result.is_Matrix:
        matrix = program.result.applyfunc(lambda entry: rounded(entry)[0])
        return setting, Program(matrix), accuracy
    value, digits = rounded(program.result)
    return replace(setting, digits=digits), Program(value), accuracy


def _with_numbers_merged(query: sp.Expr, program: Program, digits: int) -> Program:
    """Do the arithmetic between inexact numbers now. Done on their printed digits, it could cancel them all."""
    known: dict[sp.Basic, sp.Expr] = {}

    def merged(expr: sp.Basic) -> sp.Basic:
        if not expr.args or not isinstance(expr, sp.Expr | sp.MatrixBase) or not expr.has(Ball):
            return expr
        if expr.is_Matrix:
            return expr.applyfunc(merged)
        if not expr.free_symbols:
            return _as_ball(expr, digits)
        if expr.is_Add or expr.is_Mul:
            number = expr.func(*(arg for arg in expr.args if not arg.free_symbols))
            return expr.func(merged(number), *(merged(arg) for arg in expr.args if arg.free_symbols))
        return expr.func(*map(merged, expr.args)) if isinstance(expr, sp.Pow | sp.exp | sp.log) else expr

    parts = []
    for name, definition in program.parts:
        if (definition := merged(definition.xreplace(known))).has(Ball) and size(definition) == 1:
            known[name] = definition
        else:
            parts.append((name, definition))
    result = merged(program.result.xreplace(known))
    if any(isinstance(factor, Ball) and factor.as_arb().contains(0) for factor in sp.Mul.make_args(result)):
        raise LimitError(f"no digit of {plain(query)} has settled: it may be 0, or too small")
    return Program(result, tuple(parts))


def _as_ball(number: sp.Expr, digits: int) -> sp.Expr:
    """Return a formula in balls as one ball, or as it is if it has no real value that is quick to find."""
    if not number.has(Binding, SummedSeries):
        doubts: set[str] = set()
        with suppress(ArithmeticError, NotApplicableError), ctx.workprec(12 * digits + 200):
            value = acb(balls.evaluate(Program(number), {}, ctx.prec, doubts))
            if value.imag.is_zero():
                return -Ball.around(-value.real, doubts) if value.real < 0 else Ball.around(value.real, doubts)
    return number


def _on_special_values(program: Program) -> list[str]:
    roots = {(root.body, root.variable) for formula in program.formulas for root in formula.atoms(Root)}
    notes = sorted(f"psi(u) is the largest {x.name} with {plain(phi)} = u" for phi, x in roots)
    if any(formula.has(Exponent) for formula in program.formulas):
        notes.append("the derivatives of an unspecified exponent are taken as finite")
    return notes


def derived(setting: Setting, reading: Reading, method: str | None = None, show_steps: bool = False) -> Derivation:
    """Derive the first formula of `reading`."""
    query = reading.formulas[0]
    for part in dict.fromkeys(reading.record.cancelled):
        Reduction(setting, [part], method).check_dropped(part)
    reduction = Reduction(setting, [query], method)
    program = reduction.program(query)
    problem = reduction.problem
    require_sites(query, setting.scope.sites, problem)
    steps = problem.steps
    if steps and steps[-1].template == CONCLUSION:  # the result itself follows the steps
        others = tuple(equation for equation in steps[-1].equations if equation.lhs != query)
        steps = [*steps[:-1], *[replace(steps[-1], equations=others)] * bool(others)]
    notes = [*reading.notes, *problem.notes, *_on_special_values(program)]
    accuracy = Accuracy.of(program.formulas)
    if not reduction.is_exact:
        accuracy &= Accuracy.enclosed([f"the {method} approximation is not the model"])
    enclosure = None
    if any(formula.has(Ball) for formula in program.formulas) and not program.free_symbols:
        enclosure = program
        setting, program, rounded = _in_decimals(setting, query, program)
        accuracy &= rounded
    elif any(formula.has(Ball) for formula in program.formulas):
        program = _with_numbers_merged(query, program, setting.digits)
    result = Derivation(
        setting,
        query,
        program,
        tuple(steps),
        " and ".join(problem.methods) or "algebra",
        exact=reduction.is_exact,
        requirements=tuple(dict.fromkeys((*model_conditions(query, setting.model), *problem.conditions))),
        notes=tuple(notes),
        show_steps=show_steps,
        stability=tuple(c for c in problem.stability if c not in problem.borderline),
        derived_as=accuracy,
        enclosure=enclosure,
        sources=tuple(map(str, problem.theorems)),
    )
    result.decimal  # noqa: B018 (a value that does not exist is refused here, within the time limit)
    return result
