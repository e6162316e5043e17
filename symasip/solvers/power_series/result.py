"""The result of `series`: the coefficients, their sum, and what they tell of the function."""

import math
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import sympy as sp
from flint import acb, fmpq_poly

from symasip.algebra.certified import balls
from symasip.algebra.certified.accuracy import Accuracy
from symasip.algebra.certified.decimals import ball_string
from symasip.algebra.program import Program, as_one_formula
from symasip.algebra.rational import acceleration, pade
from symasip.algebra.rational.forms import tidy
from symasip.algebra.rational.fractions import generators_of, rational, sympy_rational
from symasip.dynamics.state_orders import State
from symasip.language import queries
from symasip.language.latex import latex
from symasip.language.printing import plain, sympy_syntax
from symasip.language.prose import Passage, equal
from symasip.models.rules import Rules
from symasip.models.setting import Setting
from symasip.runtime import limits
from symasip.runtime.errors import NotApplicableError, SymasipError, UndefinedError
from symasip.runtime.threads import exclusive
from symasip.solvers.choice import AVERAGED
from symasip.solvers.derivation import Derivation, caveat_in_latex
from symasip.solvers.integrands.growth import grows_slowly
from symasip.solvers.integrands.least_order import least_order
from symasip.solvers.power_series import expansion, heavy_traffic, light_traffic
from symasip.solvers.power_series.numbers import SUMS, HeavyTraffic, Numbers, number
from symasip.solvers.power_series.scheme import Coefficient, scheme
from symasip.solvers.problem import in_unit_disc
from symasip.solvers.reduction import Reduction

_CLOSED_FORM_STEPS = 4 * limits.STEPS_PER_SECOND
_LONG = 200  # characters; a longer coefficient is shown rounded in text
_LONGEST = 4_000  # characters; a longer formula is cut short in text
_TOLERANCE_BITS = 60  # the precision of the sums that are compared with a tolerance


@dataclass(frozen=True, repr=False, eq=False)
class Series:
    """The `coefficients` of `query` in `parameter`, which is `unit` times the model's `rate`."""

    setting: Setting
    query: sp.Expr
    parameter: sp.Symbol
    rate: sp.Symbol
    unit: sp.Expr
    coefficients: tuple[sp.Expr, ...]
    method: str
    point: sp.Expr  # None if the parameter has no value
    sum: str
    leading: sp.Expr | None  # the user's heavy-traffic term
    up_to: int
    show_steps: bool = False
    notes: tuple[str, ...] = ()
    requirements: tuple[sp.Basic, ...] = ()  # the conditions outside which the series does not exist
    sources: tuple[str, ...] = ()  # the theorems behind a closed form that was expanded

    @property
    def order(self) -> int:
        return len(self.coefficients) - 1

    @property
    def exact(self) -> bool:
        return self.sum != "linear" and AVERAGED not in self.method

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set().union(*(c.free_symbols for c in (*self.coefficients, self.point or sp.S.Zero)))

    @cached_property
    def _as_derivation(self) -> Derivation:
        row = Program(sp.ImmutableMatrix([self.coefficients]))
        return Derivation(self.setting, self.query, row, (), self.method, self.exact, self.requirements)

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """Where the coefficients hold, besides the parameters being positive."""
        return self._as_derivation.conditions

    @cached_property
    def is_numeric(self) -> bool:
        return not self.free_symbols and not any(c.atoms(sp.core.function.AppliedUndef) for c in self.coefficients)

    @property
    def _bits(self) -> int:
        return math.ceil(3.33 * self.setting.digits) + 40

    @cached_property
    def _numbers(self) -> Numbers:
        return Numbers(self.coefficients, self._heavy)

    @cached_property
    def _is_tame(self) -> bool:
        """Whether the measure plainly exists at every rate."""
        bases = (z for transform in self.query.atoms(queries.Transform) for z in transform.bases)
        moments = self.query.atoms(queries.Moment)
        return all(map(in_unit_disc, bases)) and all(grows_slowly(f) for moment in moments for f in moment.operands)

    @cached_property
    def _sum(self) -> acceleration.Sum | None:
        if self.point is None or not self.is_numeric:
            return None
        if not self._is_tame or not self.setting.model.is_always_stable:
            for condition in self._solved[1]:
                if condition.xreplace({self.rate: self.point / self.unit}) is sp.false:
                    fault = "is infinite" if self.setting.model.is_always_stable else "does not exist"
                    raise UndefinedError(
                        f"{plain(self.query)} {fault} at {self.parameter} = {plain(self.point)}, so its series "
                        f"has no sum there. It exists where {plain(condition)}"
                    )
        return self._numbers.summed("pade" if self.sum == "compare" else self.sum, self.point, self._bits)

    def add_up(self) -> str | None:
        """Work out the sum, if the series has a point, or refuse one that does not exist."""
        return _text(self._sum.value, self.setting.digits) if self._sum else None

    @cached_property
    def decimal(self) -> str | None:
        """The sum as text. Its digits are those of the approximant; `error_estimate` says how near that is."""
        return self.add_up()

    @property
    def value(self) -> sp.Float | None:
        if self._sum is None:
            return None
        text = ball_string(self._sum.value, self.setting.digits) or "0"
        return sp.Float(text, len(Decimal(text).as_tuple().digits))

    @cached_property
    @exclusive()
    def _accuracy(self) -> Accuracy:
        accuracy = Accuracy.of(self.coefficients)
        if AVERAGED in self.method:
            accuracy &= Accuracy.enclosed([f"the {AVERAGED} approximation is not the model"])
        if self._sum and not self._is_the_measure():
            accuracy &= Accuracy.enclosed(["the distance from the sum to the true value is not bounded"])
        return accuracy

    def _is_the_measure(self) -> bool:
        """Tell whether the sum has the digits of a closed form that a method has derived."""
        if self.point == 0 and self.sum in ("partial", "pade"):
            return True
        if self.error_estimate != 0 or self.closed_form_status != "proved":
            return False
        if any(c.xreplace({self.rate: self.point / self.unit}) is sp.false for c in self._solved[1]):
            return False
        with suppress(SymasipError, ZeroDivisionError):
            there = self._closed[0].xreplace({self.parameter: self.point})  # type: ignore[union-attr]
            found = balls.digits_of(Program(there), self.setting.digits)
            return not found.accuracy.doubts and Decimal(found.text or "nan") == Decimal(self.decimal or "nan")
        return False

    @property
    def accuracy(self) -> str:
        """That of the coefficients, and of the sum as a value of the measure."""
        return self._accuracy.level

    @property
    def doubts(self) -> tuple[str, ...]:
        return self._accuracy.doubts

    @property
    def error_estimate(self) -> float | None:
        return self._sum.error if self._sum else None

    def stopping_order(self, tolerance: float) -> int | None:
        """Return the first order past the leading term at which the last steps of the sum are below `tolerance`."""
        first = next((k for k, c in enumerate(self.coefficients) if c != 0), self.order)
        name = "pade" if self.sum == "compare" else self.sum
        for order in range(int(min(max(first, least_order(self.query)), self.order)) + 2, self.order + 1):
            with suppress(NotApplicableError):
                if (
                    Numbers(self.coefficients[: order + 1], self._heavy).summed(name, self.point, _TOLERANCE_BITS).error
                    < tolerance
                ):
                    return order
        return None

    @cached_property
    def _solved(self) -> tuple[Program | None, list[sp.Basic]]:
        """The closed form in the model's rate, if a method finds one soon, and where it holds."""
        with suppress(SymasipError), limits.work_limit(_CLOSED_FORM_STEPS, "the closed form"):
            reduction = Reduction(self.setting, [self.query])
            return reduction.program(self.query), reduction.problem.conditions
        return None, []

    @property
    def _derived(self) -> Program | None:
        return self._solved[0]

    @cached_property
    def _closed(self) -> tuple[sp.Expr, str] | tuple[None, None]:
        program = self._derived
        if program and all(g == self.rate or not g.has(self.rate) for g in generators_of(program.formulas)):
            with suppress(SymasipError):
                return tidy(as_one_formula(program, "it").xreplace({self.rate: self.parameter / self.unit})), "proved"
        if self.is_numeric and (guess := self._numbers.guess) and any(c != 0 for c in self.coefficients):
            above, below = (sp.Poly(map(sympy_rational, p.coeffs()[::-1]), self.parameter).as_expr() for p in guess)
            return tidy(above / below), "guessed"
        return None, None

    @property
    def closed_form(self) -> sp.Expr | None:
        """The measure as a rational function of the parameter, if it is found to be one."""
        return self._closed[0]

    @property
    def closed_form_status(self) -> str | None:
        """`proved` if a method derived the closed form, `guessed` if it only fits the coefficients."""
        return self._closed[1]

    @cached_property
    @exclusive()
    def radius(self) -> float | None:
        """The radius of convergence: from the closed form's poles, or else an estimate."""
        if not self.is_numeric:
            return None
        if self.closed_form is not None and self.closed_form.free_symbols <= {self.parameter}:
            below = sp.Poly(sp.denom(sp.cancel(self.closed_form)), self.parameter).all_coeffs()
            if all(c.is_Rational for c in below):
                return min(map(abs, pade.roots(fmpq_poly([rational(c) for c in below[::-1]]))), default=math.inf)
        return min(map(abs, self._numbers.singularities), default=None)

    def _heavy(self) -> HeavyTraffic:
        formula = self._derived if self.leading is None else Program(self.leading)
        if formula is None:
            raise NotApplicableError(
                "the heavy-traffic limit of this measure cannot be derived. "
                "Give its leading term, as in --heavy '2*lambda'"
            )
        return heavy_traffic.heavy_traffic(self.setting.model, self.rate, formula, self.unit)

    @cached_property
    @exclusive()
    def comparison(self) -> list[dict[str, Any]]:
        """Each sum's `value` and `error_estimate`, and its true `error` where the measure has a closed form."""
        if not self._sum:
            return []
        rows = []
        for name in SUMS:
            with suppress(NotApplicableError):
                found, error = self._numbers.summed(name, self.point, self._bits), None
                if self._derived and self._derived.free_symbols <= {self.rate}:
                    at = {self.rate: number(self.point / self.unit, 4 * self._bits)}
                    with suppress(ZeroDivisionError):
                        gap = acb(balls.evaluate(self._derived, at, 4 * self._bits)).real - found.value
                        error = 0.0 if gap.contains(0) else abs(float(gap.mid()))
                value = _text(found.value, self.setting.digits)
                rows.append({"sum": name, "value": value, "error_estimate": _finite(found.error), "error": error})
        return rows

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        notes = self.notes
        if self._sum and not self._is_tame and self._derived is None:
            notes += ("the function grows so fast that its mean may be infinite, which a sum would not show",)
        if self._sum and self.order < least_order(self.query):
            notes += ("the function turns at larger contents than this order shows, so the error may be far larger",)
        if (
            self._sum
            and self.sum in ("partial", "linear")
            and self.radius
            and float(self.point) >= self.radius * (1 - 1e-12)
        ):
            beyond = (
                f"{self.parameter} = {float(self.point):g} is not inside the radius of convergence, {self.radius:.6g}"
            )
            return (*notes, f"{beyond}, so the partial sums diverge; try --sum pade")
        return notes

    @cached_property
    def b(self) -> dict[tuple[int, State], sp.Expr]:
        """The coefficients b_k(x) of the state probabilities, by (k, x), through order `up_to` in all."""
        if expansion.NAME not in self.method:
            return {}
        return light_traffic.probabilities(self._rules, self.parameter, self.up_to)

    @property
    def _rules(self) -> Rules:
        return self.setting.model.rules().substituted({self.rate: self.parameter / self.unit})

    @cached_property
    def steps(self) -> tuple[Passage, ...]:
        if expansion.NAME not in self.method:
            return (Passage(f"The closed form, by the method {self.method}, is expanded in {{}}.", (self.parameter,)),)
        steps = scheme(self._rules, self.parameter)
        table = tuple(equal(Coefficient(k, *state), value) for (k, state), value in self.b.items())
        return (*steps, Passage("The first coefficients of the probabilities are", (), table))

    @exclusive()
    def to_json(self) -> dict[str, Any]:
        content: dict[str, Any] = {
            "query": plain(self.query),
            "parameter": str(self.parameter),
            "coefficients": list(map(sympy_syntax, self.coefficients)),
            "sum": self.sum,
            "value": self.decimal,
            "error_estimate": _finite(self.error_estimate),
            "radius": "oo" if self.radius == math.inf else self.radius,
            "closed_form": None if self.closed_form is None else sympy_syntax(self.closed_form),
            "closed_form_status": self.closed_form_status,
            "exact": self.exact,
            "accuracy": self.accuracy,
            "doubts": list(self.doubts),
            "method": self.method,
            "conditions": list(map(sympy_syntax, self.conditions)),
            "sources": list(self.sources),
            "warnings": list(self.warnings),
        }
        if self.sum == "compare":
            content["comparison"] = self.comparison
        if self.show_steps:
            content["steps"] = [step.to_json() for step in self.steps]
            content["b"] = [{"k": k, "state": list(x), "value": sympy_syntax(c)} for (k, x), c in self.b.items()]
        return content

    @exclusive()
    def __str__(self) -> str:
        lines = [*(f"{i}. {step}" for i, step in enumerate(self.steps, start=1)), ""] if self.show_steps else []
        scale = "" if self.unit == 1 else f" = {plain(self.unit * self.rate)}"
        lines.append(f"{plain(self.query)} in powers of {self.parameter}{scale}:")
        lines += [f"{k:>4}  {self._shown(c)}" for k, c in enumerate(self.coefficients)]
        lines += self._as_derivation.condition_lines()
        if self.closed_form is not None:
            lines.append(f"closed form ({self.closed_form_status}): {self._shown(self.closed_form)}")
        if self.radius is not None:
            estimate = "" if self.closed_form_status == "proved" else " (an estimate)"
            lines.append(f"radius of convergence{estimate}: {self.radius:.6g}")
        at = f"at {self.parameter} = {plain(self.point)}" if self.point is not None else ""
        if self.sum == "compare":
            lines.append(f"{at}:\n  {'sum':10} {'value':{self.setting.digits + 7}} error estimate  true error")
            for row in self.comparison:
                estimate, error = (
                    "unknown" if e is None else f"{e:.1e}" for e in (row["error_estimate"], row["error"])
                )
                lines.append(f"  {row['sum']:10} {row['value']:{self.setting.digits + 7}} {estimate:15} {error}")
        elif self._sum:
            mapping = f" with G = {float(self._numbers.mapping(self.point)):g}" if self.sum == "conformal" else ""
            lines.append(f"{self.sum} sum{mapping} {at}: {self.decimal} (error estimate {self._sum.error:.1e})")
        if self.doubts:
            lines.append(f"This is an estimate: {'; '.join(self.doubts)}.")
        return "\n".join([*lines, *(f"Warning: {warning}." for warning in self.warnings)])

    __repr__ = __str__

    def _shown(self, formula: sp.Expr) -> str:
        if len(text := plain(formula)) > _LONG and formula.is_number and self.is_numeric:
            return f"~ {balls.decimal_string(Program(formula), self.setting.digits)}"
        return text if len(text) <= _LONGEST else f"{text[:_LONG]} ... (--json gives it whole)"

    def _repr_latex_(self) -> str:
        terms = (latex(c * self.parameter**k) for k, c in enumerate(self.coefficients) if c != 0)
        written = " + ".join([*terms, f"O({latex(self.parameter ** (self.order + 1))})"]).replace("+ -", "- ")
        doubts = self.doubts if AVERAGED in self.method or Accuracy.of(self.coefficients).doubts else ()
        return rf"$\displaystyle {latex(self.query)} = {written}$" + caveat_in_latex(doubts)


def _finite(error: float | None) -> float | None:
    return error if error is not None and math.isfinite(error) else None


def _text(ball: Any, digits: int) -> str:
    """Return the digits of `ball`, without the zeros that end a short decimal."""
    text = ball_string(ball, digits) or "0"
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
