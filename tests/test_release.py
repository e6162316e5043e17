"""What a release promises: its names, options and keys stay, and its files still open."""

from pathlib import Path

import pytest
import surface

import symasip

FILES = Path(__file__).with_name("format-1")
FAMILIES = {  # a query, and values for all parameters, of which the first is swept
    "asip": ("E(X_2)", "lambda=1 mu_1=2 mu_2=3"),
    "phases": ("E(X_2)", "lambda=1 mu_1=2 mu_2=3"),
    "capacities": ("E(X_2)", "lambda=1 mu_1=2 mu_2=3"),
    "renewal": ("E(X_2)", "a=1 c=2 nu=3 q=1/2"),
    "parallel": ("E(X_2)", "a=1 b=2 nu=3 p=1/2"),
    "leaky": ("E(X_1)", "a=1 b=2 c=1 lambda_1=1 lambda_2=2 p=1/2 r=3"),
    "shot-noise": ("E(X_1)", "a=1 b=2 c=1 lambda_1=1 lambda_2=2 p=1/2 r=3"),
    "chain": ("E(N)", "lambda=1 mu=3 theta=2"),
    "queue": ("E(W)", "lambda=1 d=1/3"),
    "matching": ("E(N)", "lambda_a=1 lambda_b=1 mu_1=4 mu_2=3"),
    "synchronization": ("E(S(2))", "a=1 b=2 mu=3"),
}
WITHOUT = {  # the families for which a command refuses
    "equations": {"queue", "matching"},
    "series": {"leaky", "synchronization"},
    "allocate": set(FAMILIES) - {"asip", "phases", "capacities"},
}


def test_the_public_surface_is_pinned(tmp_path):
    present, pinned = surface.present(tmp_path), surface.pinned()
    assert sorted(pinned - present) == [], "a release has these, so they must stay"
    assert sorted(present - pinned) == [], "run tests/surface.py to promise these too"


def test_a_derivation_file_of_format_1(tmp_path):
    report = symasip.report(FILES / "derivation.toml", output=tmp_path / "a.html")
    assert [claim.verdict for claim in report.verification.claims] == ["holds", "fails", "holds"]
    page = (tmp_path / "a.html").read_text("utf-8")
    parts = ("Every kind", "The mean load", "Light traffic", "Table 1", "Figure 1", "Table 2", "It is a definition")
    assert [part for part in parts if part not in page] == []


def test_a_manuscript_of_format_1():
    found = symasip.verify(FILES / "manuscript.tex")
    assert [(claim.label, claim.verdict) for claim in found.claims] == [("eq:load", "holds"), ("eq:wrong", "fails")]
    assert found.status == 0


@pytest.mark.parametrize("family", FAMILIES)
def test_each_command_works_or_refuses(cli, family):
    model, (query, values) = FILES / "models" / f"{family}.toml", FAMILIES[family]
    first, *others = (f"--set={value}" for value in values.split())
    swept, at = values.split()[0].split("=")

    def run(command, *words, given=(first, *others)):
        result = cli(command, model, *words, *given, "--json")
        if family in WITHOUT.get(command, ()):
            assert result.exit_code in (2, 3) and len(result.json["error"].split()) > 4, command
        else:
            assert result.exit_code == 0, (command, result.output)
        return result.json

    derived = run("derive", query)
    value = float(derived["value"])
    assert run("methods", query)["method"] == derived["method"]
    assert run("verify", f"{query} > {value * 0.99:.6f}")["claims"][0]["verdict"] == "holds"
    estimate = run("simulate", query, "--samples=20000")
    assert abs(estimate["estimate"] - value) < 5 * estimate["stderr"]
    assert float(run("sweep", query, f"--over={swept}={at},1.1", given=others)["rows"][0][1]) == pytest.approx(value)
    exported, scope = run("export", query, "--to=python", given=others), {}
    exec(exported["code"], scope)
    assert scope[exported["function"]](float(at)) == pytest.approx(value)
    assert len(run("report", query, "-o", "a.tex", "-o", "a.html", "-o", "a.ipynb")["files"]) == 3
    run("equations")
    run("series", query, "--order=3", f"--in={swept}", given=others)
    run("allocate", "--total=3")
