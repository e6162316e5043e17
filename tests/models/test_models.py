"""Models from files, short forms and Python."""

from fractions import Fraction

import pytest
import sympy as sp

from symasip import Asip, SymasipError, derive, load

CLEAN = 'family = "asip"  # naïve\narrivals = "lambda"\ngates = ["mu_1", 0.34]\n'


def test_a_file_a_dictionary_and_python_give_the_same_model(tmp_path):
    (tmp_path / "m.toml").write_text(CLEAN, encoding="utf-8")
    in_python = Asip(arrivals=sp.Symbol("lambda"), gates=["μ₁", Fraction(17, 50)])
    assert load(tmp_path / "m.toml") == in_python == load({"family": "asip", "arrivals": "λ", "gates": ["mu1", 0.34]})


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace('"lambda"', "“lambda”").replace(" = ", "\u00a0=\u00a0").encode(),
        CLEAN.replace("family", "Family").replace('"asip"', '"ASIP"').replace("gates", "GATES").encode(),
    ],
)
def test_a_file_as_people_save_it(tmp_path, data):
    (tmp_path / "m.toml").write_bytes(data)
    assert load(tmp_path / "m.toml") == Asip("lambda", ["mu_1", "0.34"])


@pytest.mark.parametrize("comment", ["é".encode() + b"\xe9", "очередь".encode("cp1251"), "排队".encode("gbk")])
def test_an_unclear_encoding_is_not_guessed(tmp_path, comment):
    (tmp_path / "m.toml").write_bytes(b"\n# " + comment + b"\n" + CLEAN.encode("ascii", "ignore"))
    with pytest.raises(SymasipError, match=r"m.toml:2: the encoding .* UTF-8"):
        load(tmp_path / "m.toml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("gates", "gate", r"m.toml:3: unknown key 'gate'. Did you mean 'gates'"),
        ("family", "famly", "'family' is missing.*famly"),
        ('"asip"', '"assip"', "m.toml:1: unknown family.*'asip'"),
        ("0.34", "-1", "m.toml:3: gate 2: a rate must be a positive number, not -1"),
        ("0.34", "0", "positive"),
        ("0.34", "inf", "finite"),
        ("0.34", "true", "expected a number"),
        ("0.34", '"0,34"', "point"),
        ("0.34", '"mu*(2"', "m.toml:3: gates, entry 2: the bracket"),
        ("0.34", '"E(X_1)"', "only numbers, parameters"),
        ("0.34", r'"\theta"', "m.toml:3: in double quotes"),
        ("0.34", r'"\mu"', "single quotes"),
        ('"lambda"', "lambda", "m.toml:2: not valid TOML(.|\n)*in quotes"),
        ('"lambda"', "[1, 2, 3]", "3 entries for 2 sites"),
        ('"lambda"', "[0, 0]", "one site at least"),
        ('arrivals = "lambda"', "", "'arrivals' is missing"),
        ('["mu_1", 0.34]', '"mu"', "sites"),
        ('["mu_1", 0.34]', '"mu"\nsites = 2.5', "m.toml:4: sites: .*whole number"),
        ('["mu_1", 0.34]', '"3 - k"\nsites = 4', "gate 3"),
        ('["mu_1", 0.34]', '"mu"\nsites = 1000000', "limit"),
        ("0.34]", '0.34]\nassume = ["lambda < nu"]', "nu is not a parameter"),
        ("0.34]", "0.34]\nformat = 2", "format 2"),
    ],
)
def test_a_fault_in_a_file_is_named_with_its_line(tmp_path, old, new, words):
    (tmp_path / "m.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    with pytest.raises(SymasipError, match=words):
        load(tmp_path / "m.toml")


@pytest.mark.parametrize(
    ("source", "words"), [("asip:0", "positive"), ("asp:3", "asip:N"), ("none.toml", "no such file"), (3, "expected")]
)
def test_a_bad_source(source, words):
    with pytest.raises(SymasipError, match=words):
        load(source)


@pytest.mark.parametrize(
    ("model", "values", "words"),
    [
        ("asip:2", {"mu_1": -2}, "mu_1 must be a positive number"),
        ("asip:2", {"mu_1": 0}, "gate 1"),
        ("asip:2", {"lamda": 1}, "Did you mean 'lambda'"),
        ("asip:2", {"mu_3": 1}, "not in the model"),
        ("asip:2", {"mu_1": "mu_2", "mu_2": "mu_1"}, "itself"),
        ("asip:n", {"mu_1": 1}, "give n a value"),
        ("asip:n", {"n": 2, "mu_3": 1}, "mu_3 does not exist"),
        (Asip("lambda", ["mu"], assume=["lambda < mu"]), {"lambda": 2, "mu": 1}, "assumes lambda < mu"),
    ],
)
def test_bad_values(model, values, words):
    with pytest.raises(SymasipError, match=words):
        derive(model, "E(X_1)", values=values)


def test_values_may_be_formulas_and_sympy_objects():
    mu = sp.Symbol("mu", positive=True)
    result = derive("asip:n", "E(T)", values={"n": 2, sp.Symbol("mu_1"): sp.Symbol("mu"), "mu2": "2*mu_1"})
    assert result.expr == 3 / (2 * mu)


def test_a_rate_that_may_be_negative_becomes_a_condition():
    assert list(map(str, derive(Asip(1, ["1 - p"]), "E(L)").conditions)) == ["1 - p > 0"]
