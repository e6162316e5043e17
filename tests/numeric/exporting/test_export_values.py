"""Exported code is run, one batch for each language, and must give the certified values."""

import os
import re
import shutil
import subprocess
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
import pytest
import sympy as sp
from flint import acb, fmpq

from symasip.algebra.certified import balls
from symasip.algebra.program import Program
from symasip.commands.derive import derive
from symasip.commands.export import export
from symasip.numeric.exporting.routine import Routine
from symasip.solvers.derivation import Derivation

TOOLS = {"python": None, "c": "gcc", "matlab": "octave", "r": "Rscript"}
NOT_C = ("python", "matlab", "r")


def equal_rates(sites):
    return {"family": "asip", "sites": sites, "arrivals": "lambda", "gates": "mu"}


@dataclass
class Example:
    """Each point lists the arguments in order. All points go to a function at once, where it takes arrays."""

    query: str
    points: list[tuple]
    model: object = "asip:1"
    targets: tuple[str, ...] = tuple(TOOLS)
    derive_again: bool = False  # take the reference from a derivation with the values set
    formula: sp.Expr | None = None  # exported in place of the derived one, which is tidier
    vector: tuple[float, ...] = field(default=())  # the rates mu, given as the second argument

    @cached_property
    def derivation(self):
        result = derive(self.model, self.query)
        if self.formula is None:
            return result
        return Derivation(result.setting, self.formula, Program(self.formula), (), "algebra", True, ())

    @cached_property
    def expected(self):
        names = [name for name in Routine(self.derivation).parameters if not (self.vector and name == "mu")]
        rates = {f"mu_{site}": rate for site, rate in enumerate(self.vector, start=1)}
        return [x for point in self.points for x in self._values(dict(zip(names, point, strict=True)), rates)]

    def _values(self, point, rates):
        program = self.derivation.program
        if self.derive_again:
            values = {name: sp.Rational(Fraction(x)) for name, x in (point | rates).items()}
            program = derive(self.model, self.query, values=values).program
        at = {symbol: exactly(point[symbol.name]) for symbol in program.free_symbols}
        entries = program.result if isinstance(program.result, sp.MatrixBase) else [program.result]
        values = [acb(balls.evaluate(Program(entry, program.parts), at, 600)) for entry in entries]
        assert all(value.rad() <= 1e-14 * abs(value.mid()) for value in values)
        return [complex(value.mid()) for value in values]


def exactly(x):
    return acb(x) if isinstance(x, complex) else fmpq(*Fraction(x).as_integer_ratio())


a, rho = sp.symbols("a rho", positive=True)
k, n = sp.symbols("k n", integer=True, nonnegative=True)
RATES = (0.75, 1.5, 2, 3.25)
LEAK = {
    "family": "leaky-asip",
    "gates": [1, 3],
    "inputs": ["CompoundPoisson(2, Erlang(3, 4))", "Drift(1)"],
    "leak": 2,
    "share": "1/2",
}
EXAMPLES = {
    "variance": Example("Var(X_3)", [RATES, (2, 1, 1, 1)], "asip:3"),
    "constant": Example("P(L == 0) + 1/2", [()], {"family": "asip", "arrivals": 1, "gates": [2, 3]}),
    "complex": Example("G(z_1, z_2, z_3)", [(*RATES, 0.5j, -0.25 + 0.5j, 0.5)], "asip:3", NOT_C),
    "thousands_of_parts": Example(
        "G(z_1, z_2, z_3, z_4, z_5, z_6, z_7)", [(*RATES, 1, 2, 3, 4, 0.5, 0, 1, -0.5, 0.25, 0.75, 0.5)], "asip:7"
    ),
    "integer_array": Example("a^20/20!", [(10,), (3,)]),
    "oversized_integer": Example("25!*a", [(1,), (2,)]),
    "halves": Example("1/2 + a^(1/3) - 2/3*a^(-3/2) + (2/3)^a", [(8,), (2,)]),
    "long_ratio": Example("(10^400 + 1)/(3*10^399 + 7)*a", [(1,)]),
    "long_coefficients": Example("((10^400 + 1)*a + 3^830)/(7^473*a^2 + 10^399)", [(1,), (0.5,)]),
    "number_out_of_range": Example("10^400*a^2", [(1e-190,)]),
    "huge_coefficients": Example("P(X_100 == 2)", [(1, 1), (1000, 2000), (1e-5, 3e-5)], equal_rates(100)),
    "many_factors": Example("E(z^L)", [(1, *range(10**6, 10**6 + 60), 0.5)], "asip:60"),
    "bessel": Example("exp(-2*t)*besseli(0, 2*t)", [(400,), (0.5,), (14,), (16,), (20000,)]),
    "bessel_orders": Example(
        "exp(-t)*(besseli(j - 3, t) + besseli(j + 1/2, t))", [(1, 2), (40, 900), (40, 2000), (3, 800), (200, 100)]
    ),
    "bessel_negative": Example("besseli(3, 1 - t) + besseli(-5/2, t) + besseli(-3/2, t)", [(1,), (4,), (0.25,)]),
    "binomial": Example("P(L == j)", [(1, 1, 2000, 2000), (1, 2, 3, 0)], equal_rates("n")),
    "binomial_edges": Example("binomial(x - 4, j)", [(2, 7), (5, 7), (3, 1), (3, 4.5), (4, 0.5), (0, 4)]),
    "factorial": Example("exp(-t)*t^j/factorial(j)", [(1000, 1000), (0, 2), (3, 0.5)]),
    "signed_power": Example("binomial(2*j, j)*(x - 1)^j", [(801, 0.75), (0, 1), (2, 1), (3, 4)]),
    "logarithm": Example("log(factorial(j)) + log(x)", [(500, 2)]),
    "poisson_sum": Example("exp(-t)*sum(t^k/factorial(k), k, 0, c)", [(900, 900), (2, 1)]),
    "shared_in_sum": Example("1", [(1, 2), (3, 0)], formula=sp.Sum((rho + k) ** 2 + 1 / (rho + k), (k, 0, n))),
    "bound_and_free": Example(
        "1", [(2, 3, 1)], formula=(rho + k) ** 2 / (rho + k + sp.Sum(sp.Product(rho + k, (k, 1, k)), (k, 0, n)))
    ),
    "long_sum": Example("1", [(1,), (0.5,)], formula=sp.Add(*(1 / (rho + i) for i in range(4000)))),
    "sum_in_a_case": Example("P(X_k == 0)", [(1, 2, 1), (1, 2, 2), (1, 2, 700)], equal_rates("n")),
    "kinks": Example(
        "Abs(a - 2) + Min(a, b, 3) + Max(a, 2*b) + floor(a/2) + ceiling(b) + pi*sin(a)*cos(b) + e", [(1, 2.5), (5, 1)]
    ),
    "cases": Example(
        "Piecewise((1, a < 1 or a > 5), (a, a != 2 and b <= 2), (2^(-KroneckerDelta(a, 2)), True))",
        [(0.5, 1), (3, 1), (2, 1), (3, 3), (6, 3)],
    ),
    "polylog": Example("polylog(2, lambda/(lambda + mu_1))", [(1, 1), (50, 1)]),
    "polylog_anywhere": Example("polylog(3, -x)", [(0.5,), (4,)], targets=("python",)),
    "at_one": Example("(1 - rho)/(1 - rho^4)", [(1,), (0.5,)]),
    "equal_rates": Example(
        "P(X_3 == j)", [(*RATES, 2), (1, 2, 2, 3, 0), (1, 2, 3, 2, 1), (1, 2, 3, 3, 2), (1, 2, 2, 2, 3)], "asip:3",
        derive_again=True,
    ),
    "equal_rates_in_time": Example(
        "P(T > t)", [(1, 2, 3, 1), (2, 2, 1, 0.5), (2, 2, 2, 1)], "asip:3", derive_again=True
    ),
    "roots": Example("P(B > t)", [(*RATES, 1), (0.125, 1, 1, 1, 2)], "asip:3", NOT_C),
    "vector": Example("E(z^L) + E(X_1)", [(1, 3, 0.5), (2, 3, 0)], "asip:n", NOT_C, True, vector=(2, 3, 5)),
    "vector_entry": Example("E(X_k) + 1/n", [(1, 3, 2)], "asip:n", NOT_C, True, vector=(2, 3, 5)),
    "matrix": Example(
        "Matrix([[Var(X_1), Cov(X_1, X_2), 0], [-1, E(X_2), 1/2]])", [RATES[:3], (1, 2, 3)], "asip:2", NOT_C
    ),
    "implicit_root": Example("F(x, y)", [(2, 1), (0.5, 3)], LEAK),
    "complex_root": Example("psi(u)", [(0.5 + 2j,), (3 - 1j,)], LEAK, NOT_C),
    "integrals": Example("F(x, 0)", [(2,), (0.25,)], LEAK | {"leak": "X_1", "inputs": ["Poisson(1)", 0]}),
    "hypergeometric": Example("F(x, 0)", [(2,)], LEAK | {"leak": "X_1", "inputs": ["CompoundPoisson(1/2, 2)", 0]}),
    "reserved_names": Example(
        "lambda + 2*gamma + 3*beta + 4*N + 5*c + 6*i + 7*j + 8*np + 9*end + 10*value + 11*blank + 12*double + 13*part_1"
        " + (N + c + i)^2/(N + c + i + 1)^c",
        [tuple(range(1, 14))],
        {"family": "asip", "arrivals": "lambda", "gates": ["np + end + value", "blank + double + part_1"]},
    ),
}  # fmt: skip


def columns(example):
    """Return the arguments as arrays, which are of integers where they can be."""
    arguments = [np.array(column) for column in zip(*example.points, strict=True)]
    return [*arguments[:1], np.array(example.vector), *arguments[1:]] if example.vector else arguments


def run(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stderr
    return done


def parsed(output):
    """Read lines of a name, the real parts and the imaginary parts."""
    rows = {name: np.array(numbers, float).reshape(2, -1) for name, *numbers in map(str.split, output.splitlines())}
    return {name: real + 1j * imaginary for name, (real, imaginary) in rows.items()}


def in_python(examples, folder):
    results = {}
    for name, example in examples.items():
        exec(export(example.derivation, name=name).code, namespace := {})
        results[name] = np.ravel(namespace[name](*columns(example)))
    return results


def in_c(examples, folder):
    declarations, calls = [], []
    for name, example in examples.items():
        exported = export(example.derivation, to="c", name=name, output=folder / f"{name}.c")
        declarations.append(f"double {name}({', '.join(['double'] * len(exported.parameters)) or 'void'});")
        values = [f"{name}({', '.join(map(str, point))})" for point in example.points]
        calls.append(f'printf("{name}{" %.17g" * len(values)}{" 0" * len(values)}\\n", {", ".join(values)});')
    (folder / "main.c").write_text("\n".join(["#include <stdio.h>", *declarations, "int main(void) {", *calls, "}"]))
    sources = [path.name for path in folder.glob("*.c")]
    run(
        ["gcc", "-std=c99", "-Wall", "-Wextra", "-Wshadow", "-pedantic", "-Werror", *sources, "-lm", "-o", "main"],
        folder,
    )
    return parsed(run([folder / "main"], folder).stdout)


def written(example, whole, other):
    forms = (whole if column.dtype.kind == "i" else other for column in columns(example))
    lists = (", ".join(str(x).replace("j", "i") for x in column.tolist()) for column in columns(example))
    return ", ".join(form.format(text) for form, text in zip(forms, lists, strict=True))


def in_matlab(examples, folder):
    lines = []
    for name, example in examples.items():
        export(example.derivation, to="matlab", output=folder / f"{name}.m")
        lines.append(f"v = permute({name}({written(example, 'int32([{}])', '[{}]')}), [2, 1, 3, 4]);")
        lines.append(f"printf('{name}%s\\n', sprintf(' %.17g', real(v), imag(v)));")
    (folder / "main.m").write_text("\n".join(lines))
    return parsed(run(["octave", "--no-gui", "--norc", "--quiet", "--no-history", "main.m"], folder).stdout)


def in_r(examples, folder):
    lines = ["options(warn = 2)", "invisible(compiler::enableJIT(0))"]
    for name, example in examples.items():
        export(example.derivation, to="r", name=name, output=folder / f"{name}.R")
        lines += [f"source('{name}.R')", f"v <- {name}({written(example, 'as.integer(c({}))', 'c({})')})"]
        lines.append("if (length(dim(v)) == 3) v <- aperm(v, c(2, 1, 3))")
        lines.append(f"cat('{name}', sprintf('%.17g', c(Re(v), Im(v))), '\\n')")
    (folder / "main.R").write_text("\n".join(lines))
    return parsed(run(["Rscript", "--vanilla", "main.R"], folder).stdout)


@pytest.mark.parametrize("target", TOOLS)
def test_exported_code_gives_the_certified_values(target, tmp_path):
    if TOOLS[target] and not shutil.which(TOOLS[target]):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{TOOLS[target]} is not installed")
    examples = {f"f_{name}": example for name, example in EXAMPLES.items() if target in example.targets}
    found = {"python": in_python, "c": in_c, "matlab": in_matlab, "r": in_r}[target](examples, tmp_path)
    for name, example in examples.items():
        assert len(found[name]) == len(example.expected), name
        np.testing.assert_allclose(found[name], example.expected, rtol=1e-10, atol=0, equal_nan=False, err_msg=name)
        assert name.startswith("f_complex") or not found[name].imag.any(), name


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("at_one", 0.25),
        ("bessel", 0.0141069),
        ("integer_array", 41.1032),
        ("oversized_integer", 1.55112e25),
        ("shared_in_sum", 15.8333),
    ],
)
def test_the_references_are_the_known_values(name, value):
    assert EXAMPLES[name].expected[0] == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("target", ["julia", "mathematica"])
def test_code_that_is_not_run_has_balanced_brackets_and_short_lines(target):
    for name, example in EXAMPLES.items():
        if name not in ("polylog_anywhere", "long_sum", "thousands_of_parts"):
            code = re.sub(r"(?m)^#.*|\(\*[\s\S]*?\*\)", "", export(example.derivation, to=target).code)
            assert all(code.count(left) == code.count(right) for left, right in ("()", "[]", "{}")), name
            assert target == "mathematica" or max(map(len, code.splitlines())) <= 120, name
