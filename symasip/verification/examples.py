"""Concrete inputs that stand in for unspecified ones, so that a counterexample is one of a real model."""

from collections.abc import Iterable

import sympy as sp

from symasip.algebra.program import Program
from symasip.algebra.special.functions import Exponent


class Examples:
    """Gives each unspecified exponent two kinds of exponential jumps, with new symbols for their rates and sizes."""

    def __init__(self, formulas: Iterable[sp.Basic]) -> None:
        counts = {call.name: len(call.args[2]) for formula in formulas for call in formula.atoms(Exponent)}
        self.formulas = {name: _example(name, count) for name, count in sorted(counts.items())}

    def put_in(self, program: Program) -> Program:
        def concrete(call: Exponent) -> sp.Expr:
            variables, formula = self.formulas[call.name]
            for variable, order in zip(variables, call.args[1], strict=True):
                formula = formula.diff(variable, order)
            return formula.xreplace(dict(zip(variables, call.args[2], strict=True)))

        return (
            program.map(lambda f: f.replace(lambda e: isinstance(e, Exponent), concrete)) if self.formulas else program
        )

    def named(self, point: dict[str, sp.Expr]) -> dict[str, sp.Expr]:
        """Return `point` with each exponent as a formula, in place of the values of its symbols."""
        shown = {name: value for name, value in point.items() if "#" not in name}
        for name, (variables, formula) in self.formulas.items():
            values = {s: point.get(s.name, sp.S.One) for s in formula.free_symbols - set(variables)}
            shown[name] = formula.xreplace(values)
        return shown


def _example(name: str, count: int) -> tuple[list[sp.Symbol], sp.Expr]:
    variables = [sp.Symbol(f"s_{k + 1}" if count > 1 else "s", real=True) for k in range(count)]
    formula = sp.S.Zero
    for kind in "ab":
        rate, *sizes = (sp.Symbol(f"{name}#{kind}{k}", positive=True) for k in range(count + 1))
        work = sp.Add(*(size * s for size, s in zip(sizes, variables, strict=True)))
        formula += rate * work / (1 + work)
    return variables, formula
