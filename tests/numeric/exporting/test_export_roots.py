"""Exported code where a real formula passes through complex numbers, and beside C's other headers."""

import re
import shutil
import subprocess
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.linalg import expm
from test_export_values import TOOLS, in_c, in_matlab, in_python, in_r

from symasip import derive, export


def cycle(*rates, **keys):
    last = len(rates) - 1
    rules = [{"when": f"N == {i}", "rate": r, "then": f"N = {(i + 1) % len(rates)}"} for i, r in enumerate(rates)]
    return {"family": "chain", "state": {"N": f"0..{last}"}, "rules": rules, **keys}


def generator(*rates):
    return np.roll(np.diag(rates), 1, axis=1) - np.diag(rates)


@dataclass
class Example:
    derivation: object
    points: list
    expected: list
    vector: tuple = ()


@pytest.fixture(scope="module")
def examples():
    # The roots are conjugate, double, real, and conjugate at a late time.
    rates = [(1, 1, 1, 1), (1, 1, 4, 1), (1, 1, 9, 0.5), (2, 3, 1, 800)]
    steps = [(0.5, 0.5, 0.25, 7), (0.125, 0.0625, 0.875, 4)]
    return {
        "f_symbolic": Example(
            derive(cycle("a", "b", "c"), "P(N(t) == 0)"), rates, [expm(generator(*r) * t)[0, 0] for *r, t in rates]
        ),
        "f_steps": Example(
            derive(cycle("a", "b", "c", time="discrete"), "P(N(n) == 1)"),
            steps,
            [np.linalg.matrix_power(np.eye(3) + generator(*r), n)[0, 1] for *r, n in steps],
        ),
        "f_three": Example(derive(cycle(1, 1, 1), "P(N(t) == 0)"), [(1,)], [0.429704639580390]),
        "f_four": Example(derive(cycle(1, 1, 1, 3), "P(N(t) == 2)"), [(2,)], [expm(2 * generator(1, 1, 1, 3))[0, 2]]),
    }


@pytest.mark.parametrize("target", TOOLS)
def test_conjugate_roots_give_a_real_value_in_each_language(target, examples, tmp_path):
    if TOOLS[target] and not shutil.which(TOOLS[target]):
        pytest.skip(f"{TOOLS[target]} is not installed")
    found = {"python": in_python, "c": in_c, "matlab": in_matlab, "r": in_r}[target](examples, tmp_path)
    for name, example in examples.items():
        np.testing.assert_allclose(found[name], example.expected, rtol=1e-12, equal_nan=False, err_msg=name)
        assert not found[name].imag.any()


def test_the_languages_that_are_not_run_take_no_root_of_a_negative_number(examples):
    result = examples["f_symbolic"].derivation
    assert set(re.findall(r"sqrt\((\w+)", export(result, to="julia").code)) == {"max"}
    assert "Re[" in export(result, to="mathematica").code


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs a C compiler")
def test_c_compiles_beside_the_standard_headers(tmp_path):
    names = ["NULL", "EOF", "stdin", "EDOM", "BUFSIZ", "SIGINT", "xor", "FILE", "DBL_MAX", "SEEK_SET"]
    model = {"family": "asip", "arrivals": " + ".join(names), "gates": [1]}
    headers = "stdio stdlib errno signal iso646 float limits string time stddef assert".split()  # noqa: SIM905
    code = "".join(f"#include <{header}.h>\n" for header in headers) + export(model, "E(L)", to="c", name="remove").code
    (tmp_path / "a.c").write_text(code)
    done = subprocess.run(["gcc", "-c", "-Werror", "a.c"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
