"""The command line."""

import os
import subprocess
import sys

import pytest
import sympy as sp

SET = ["--set", "lambda=1", "--set", "mu_1=2", "--set", "mu_2=0.5"]


def test_derive_as_json(cli):
    answer = cli("derive", "asip:2", "P(T > 1)", *SET, "--digits", 30, "--json", "--steps").json
    assert answer.keys() >= {"expr", "where", "latex", "value", "exact", "method", "conditions", "steps"}
    assert answer["value"] == str(sp.N(sp.sympify(answer["expr"]), 30))


def test_named_parts_are_defined_before_their_use(cli):
    answer = cli("derive", "asip:4", "G(a, b, c, d)", "--json").json
    known = {sp.Symbol(name): sp.S.One for name in ("a", "b", "c", "d", "rate", "mu_1", "mu_2", "mu_3", "mu_4")}
    for name, text in [*answer["where"], ("result", answer["expr"])]:
        known[sp.Symbol(name)] = sp.sympify(text.replace("lambda", "rate")).xreplace(known)
    assert (known[sp.Symbol("result")], answer["value"]) == (1, None)


def test_a_number_of_many_digits(cli):
    assert len(cli("derive", "asip:1", "3^20000", "--json").json["expr"]) == 9543


@pytest.mark.parametrize(
    ("words", "status"),
    [
        (["verify", "asip:2", "E(X_2) = lambda/mu_2"], 0),
        (["verify", "asip:2", "E(X_2) = lambda/mu_1"], 1),
        (["verify", "asip:2", "E(X_3) = 1"], 2),
        (["verify", "asip:2"], 2),
        (["derive", "asip:2", "E(X_1)", "--set", "lambda"], 2),
        (["derive", "asip:2", "E(X_1)", "--digits", "0"], 2),
        (["derive", "asip:2", "E(X_1)", "--method", "moment"], 2),
        (["derive", "asip:2", "E(X_1)", "--time-limit", "0"], 2),
        (["verify", "asip:2", "exp(lambda) >= 1 + lambda"], 3),
        (["derive", "asip:30", "G(z_1, ..., z_n)"], 3),
        (["equations", "asip:2", "--kind", "generator"], 0),
        (["equations", "asip:2", "--kind", "balance", "--up-to", "1"], 0),
        (["series", "asip:2", "P(X_2 > 0)", "--order", "4", "--sum", "compare", "--steps", *SET], 0),
        (["methods", "asip:2", "E(T)"], 0),
        (["report", "asip:2", "E(T)", "-o", "a.tex"], 0),
        (["export", "asip:2", "E(T)", "--to", "c"], 0),
        (["simulate", "asip:2", "E(L)", *SET, "--samples", "1000"], 0),
        (["sweep", "asip:1", "E(T)", "--over", "mu_1=1:2:3", "-o", "a.csv"], 0),
    ],
)
def test_exit_status_in_text_and_json(cli, words, status):
    as_text, as_json = cli(*words), cli(*words, "--json")
    assert as_text.exit_code == as_json.exit_code == status
    assert isinstance(as_json.json, dict)
    assert as_text.stderr.startswith("error: ") if "error" in as_json.json else as_text.stderr == ""


def test_help_has_examples_and_does_not_import_sympy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "symasip", "--help"], capture_output=True, text=True
    )
    assert "symasip derive asip:3" in run.stdout
    assert "sympy" not in run.stderr


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_progress_shows_at_a_terminal_on_standard_error():
    reader, terminal = os.openpty()
    command = [sys.executable, "-m", "symasip", "derive", "asip:2", "E(X_2)"]
    run = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=terminal, text=True, env=os.environ | {"TERM": "xterm"}
    )
    shown = os.read(reader, 100_000)
    os.close(reader)
    os.close(terminal)
    assert run.stdout == "E(X_2) = lambda/mu_2\n"
    assert b"deriving" in shown


@pytest.mark.parametrize(("top", "rise", "status"), [("700", "X < 700", 0), ("oo", "Y == 0", 2)])
def test_the_process_ends_without_noise(tmp_path, top, rise, status):
    model = tmp_path / "line.toml"
    model.write_text(
        f'family = "chain"\nstate = {{ X = "0..{top}", Y = "0..{top}" }}\nrules = [\n'
        f'  {{ when = "{rise}", rate = "3", then = "X = X + 1" }},\n'
        '  { when = "X > 0 and Y == 0", rate = "1", then = "X = X - 1, Y = Y + 1" },\n'
        '  { when = "Y > 0", rate = "3", then = "Y = Y - 1" },\n]\n'
    )
    run = subprocess.run([sys.executable, "-m", "symasip", "derive", model, "E(X)"], capture_output=True, text=True)
    assert run.returncode == status
    assert run.stderr.count("\n") == run.stderr.count("unstable") == (1 if status else 0)
