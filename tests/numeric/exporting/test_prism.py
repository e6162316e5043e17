"""PRISM is stricter than Storm: it computes in doubles and 32-bit integers, and takes no negative reward."""

import re

import pytest
import stormpy
import sympy as sp

from symasip import SymasipError, derive, export


class Int(int):
    """One of PRISM's integers, which refuses what PRISM refuses or gets wrong."""

    def checked(self, value):
        assert abs(value) < 2**31, "an integer overflows"
        return Int(value) if isinstance(value, int) else value

    def __add__(self, other):
        return self.checked(int(self) + int(other)) if isinstance(other, int) else NotImplemented

    def __mul__(self, other):
        return self.checked(int(self) * int(other)) if isinstance(other, int) else NotImplemented

    def __neg__(self):
        return Int(-int(self))


def power(base, exponent):
    assert isinstance(base, float), "pow of two integers takes no negative exponent, and may overflow"
    return base**exponent


def evaluated(text, **names):
    text = re.sub(r"(?<![\w.])\d+(?![\w.])", r"Int(\g<0>)", text).replace(" = ", " == ").replace("true", "True")
    text = text.replace(" ? ", " and [").replace(" & ", " and ")
    while " : " in text:  # (a ? b : c), with a case that is a plain number last
        text = re.sub(r" : (\(?Int\(\d+\)\)?)\)", r"] or [\1])[0]", text, count=1)
    return eval(text, {"Int": Int, "pow": power, **names})


def walk(high, up, down, name="N", **keys):
    rules = [
        {"when": f"{name} < {high}", "rate": up, "then": f"{name} = {name} + 1"},
        {"when": f"{name} > 0", "rate": down, "then": f"{name} = {name} - 1"},
    ]
    return {"family": "chain", "state": {name: f"0..{high}"}, "rules": rules, **keys}


def chances(code, **names):
    return [evaluated(text, **names) for text in re.findall(r"(?m)^    (.*) : (?:true|\(\w+').*$", code)]


@pytest.mark.parametrize(("up", "down"), [("0.8", "0.2"), ("0.7", "0.3"), ("1 - N/10", "N/10"), ("p", "1 - p")])
def test_no_probability_is_negative_in_doubles(up, down):
    code = export(walk(10, up, down, time="discrete"), to="prism").code
    for n in range(11):
        found = chances(code, N=Int(n), p=0.8)
        assert min(found) >= 0
        assert sum(found) == pytest.approx(1, abs=1e-15)
    assert (": true;" in code) == (down != "N/10")  # that chain never stays


@pytest.mark.parametrize(
    ("up", "down"), [("Min((N + 1)/10, 0.55)", "0.45"), ("0.80000000000000000001", "0.19999999999999999999")]
)
def test_a_staying_probability_that_is_rounded_is_kept_from_falling_below_zero(up, down):
    assert re.search(r"(?m)^    max\(0, .* : true;", export(walk(10, up, down, time="discrete"), to="prism").code)


def test_powers_and_products_are_taken_in_doubles():
    code = export(walk(40, "2^(-N)", "N*(N + 1)*(N + 2)*10^6"), "E(N^6)", to="prism").code
    up, down = re.findall(r"-> (.*) : \(N'", code)
    (reward,) = re.findall(r"true : (.*);", code)
    assert [evaluated(text, N=Int(40)) for text in (up, down, reward)] == [2.0**-40, 40 * 41 * 42e6, 40**6]


def test_a_rounded_power_must_fit_in_an_integer():
    assert "floor" in export(walk(20, "1", "2"), "E(floor(2^N/3))", to="prism").code
    assert "floor" in export(walk(40, "1", "2"), "E(floor(100*2^(-N)))", to="prism").code
    with pytest.raises(SymasipError, match="32 bits"):
        export(walk(40, "1", "2"), "E(floor(2^N/3))", to="prism")


@pytest.mark.parametrize("query", ["E(N - 3)", "E((-1)^N*N^6)", "E(N^2/3)"])
def test_rewards_are_never_negative_and_give_the_mean(query, tmp_path):
    model = walk(6, "2^(-N)", "1/7 + N/3")
    code = export(model, query, to="prism", output=tmp_path / "a.prism").code
    for reward in re.findall(r"true : (.*);", code):
        assert min(evaluated(reward, N=Int(n)) for n in range(7)) >= 0
    program = stormpy.parse_prism_program(str(tmp_path / "a.prism"), prism_compatibility=True)
    means = []
    for part in re.search("is the property (.*)", code)[1].split(" - "):
        formulas = stormpy.parse_properties(part.replace("[ S ]", "[ LRA ]"), program)
        built = stormpy.build_model[stormpy.Rational](program, formulas)
        means.append(sp.Rational(str(stormpy.model_checking(built, formulas[0]).get_value(built.initial_states[0]))))
    assert means[0] - sum(means[1:]) == derive(model, query).expr


@pytest.mark.parametrize("name", ["observable", "observables", "pomdp", "popta", "minmin", "Pmaxmin", "Rminmax"])
def test_reserved_words_are_renamed(name):
    assert f"const double {name}_;" in export(walk(2, name, "1"), to="prism").code
