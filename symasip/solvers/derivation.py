"""The result of a derivation."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import sympy as sp
from flint import ctx

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import CERTIFIED, ESTIMATED, Accuracy, Ball
from symasip.algebra.certified.decimals import ball_string
from symasip.algebra.identities import residual
from symasip.algebra.program import Part, Program, symbols_in
from symasip.algebra.rational.forms import size
from symasip.algebra.rational.fractions import generators_of
from symasip.algebra.signs import in_unit_interval, signs_given
from symasip.algebra.special.functions import Exponent, Hyper, Quadrature, Root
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
from symasip.solvers.bound_variables import model_conditions, with_empty_ranges
from symasip.solvers.operations import holds_on_disc
from symasip.solvers.problem import CONCLUSION
from symasip.solvers.reduction import Reduction
from symasip.solvers.rounding import in_decimals, with_numbers_merged
from symasip.solvers.sites import require_sites

ADVICE = "Give parameters a value with --set, take fewer sites, or raise --time-limit."
_TYPESET_PARTS = 200  # with more named parts, they are neither typeset nor searched for denominators
_HANDY_SIZE, _UNWIELDY_SIZE = 3_000, 200_000  # symbols of an expression; SymPy takes seconds over the second
_FRACTION_TERMS = 20_000
_FRACTION_STEPS = 10 * limits.STEPS_PER_SECOND
_DENOMINATOR_SIZE = 30  # from this size on, a denominator is not named in the conditions
_SIGN_CONDITIONS = 8  # the requirements that are used to show that a denominator is not 0
_LONGEST_VALUE = 400  # characters, of an exact value that is printed beside its digits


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

    def _evaluate(self) -> balls.Digits:
        """Find and keep the digits now, so that a value that does not exist is refused within the time limit."""
        return self._digits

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
        if len(self.where) > _TYPESET_PARTS:
            return ()
        found: dict[sp.Expr, None] = {}
        margins = (condition.lhs for condition in self.requirements if isinstance(condition, sp.Gt))
        covered = {side * margin for margin in margins for side in (1, -1)}
        for factor in _denominators(self.program):
            symbols = symbols_in(factor)
            if not symbols or not symbols <= self.program.free_symbols or factor in covered:
                continue
            if not _has_root(factor) and size(factor) < _DENOMINATOR_SIZE:
                found[factor] = None
                covered.add(-factor)
        plain_ones = (f for f in found if not f.has(sp.Sum, sp.Product, Hyper, Quadrature, sp.factorial, sp.exp))
        given = self.requirements[:_SIGN_CONDITIONS]
        return tuple(sorted((f for f in plain_ones if 0 in signs_given(f, given)), key=plain))

    @cached_property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """Where the formula holds, besides the parameters being positive."""
        ranges: list[sp.Basic] = []
        for s in self.arguments:
            if (s.is_positive and not s.is_integer) or sp.Ge(s, 1) in self.requirements:
                continue
            if not in_unit_interval(s):
                ranges.append(sp.Ge(s, 1 if s.is_positive else 0, evaluate=False))
            elif holds_on_disc(self.query, s):
                ranges.append(sp.Le(sp.Abs(s), 1))
            else:
                ranges += [sp.Ge(s, 0), sp.Le(s, 1)]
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
            if len(formula) > _LONGEST_VALUE:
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
        lines = []
        if self.show_steps and self.steps:
            lines += [*(f"{number}. {step}" for number, step in enumerate(self.steps, start=1)), ""]
        lines += self.formula_lines()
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


def _denominators(program: Program) -> Iterator[sp.Expr]:
    """Yield the factors that the formulas divide by, apart from those that a case guards."""
    for formula in program.formulas:
        guarded = {power for cases in formula.atoms(sp.Piecewise) for power in cases.atoms(sp.Pow)}
        for power in sorted(formula.atoms(sp.Pow) - guarded, key=sp.default_sort_key):
            if power.exp.is_negative and power.exp.is_Integer:
                yield from sp.Mul.make_args(power.base)


def _has_root(factor: sp.Expr) -> bool:
    return any(power.exp.is_Rational and not power.exp.is_Integer for power in factor.atoms(sp.Pow))


def _on_special_values(program: Program) -> list[str]:
    roots = {(root.body, root.variable) for formula in program.formulas for root in formula.atoms(Root)}
    notes = sorted(f"psi(u) is the largest {x.name} with {plain(phi)} = u" for phi, x in roots)
    if any(formula.has(Exponent) for formula in program.formulas):
        notes.append("the derivatives of an unspecified exponent are taken as finite")
    return notes


def _before_result(steps: Sequence[Passage], query: sp.Expr) -> tuple[Passage, ...]:
    """Return the steps without a last equation for `query`, since the result itself follows them."""
    if not steps or steps[-1].template != CONCLUSION:
        return tuple(steps)
    *earlier, last = steps
    others = tuple(equation for equation in last.equations if equation.lhs != query)
    return (*earlier, replace(last, equations=others)) if others else tuple(earlier)


def derived(setting: Setting, reading: Reading, method: str | None = None, show_steps: bool = False) -> Derivation:
    """Derive the first formula of `reading`."""
    query = reading.formulas[0]
    for part in dict.fromkeys(reading.record.cancelled):
        Reduction(setting, [part], method).check_dropped(part)
    reduction = Reduction(setting, [query], method)
    program = reduction.program(query)
    problem = reduction.problem
    require_sites(query, setting.scope.sites, problem)
    notes = [*reading.notes, *problem.notes, *_on_special_values(program)]
    accuracy = Accuracy.of(program.formulas)
    if not reduction.is_exact:
        accuracy &= Accuracy.enclosed([f"the {method} approximation is not the model"])
    enclosure = None
    if any(formula.has(Ball) for formula in program.formulas) and not program.free_symbols:
        enclosure = program
        setting, program, rounded = in_decimals(setting, query, program)
        accuracy &= rounded
    elif any(formula.has(Ball) for formula in program.formulas):
        program = with_numbers_merged(query, program, setting.digits)
    result = Derivation(
        setting,
        query,
        program,
        _before_result(problem.steps, query),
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
    result._evaluate()
    return result
