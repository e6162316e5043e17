"""Lists what is public. `python tests/surface.py` adds the present names to public.json."""

import inspect
import json
import tempfile
from pathlib import Path

import typer

import symasip
from symasip.cli.main import app

PINNED = Path(__file__).with_name("public.json")


def arguments():
    """Name each argument of each public function, with its place if it has one, and its default."""
    for name in symasip.__all__:
        yield name
        if name != "SymasipError":
            for place, p in enumerate(inspect.signature(getattr(symasip, name)).parameters.values()):
                default = "" if p.default is p.empty else f"={p.default!r}"
                yield f"{name}({'*' if p.kind is p.KEYWORD_ONLY else place}: {p.name}{default})"


def options():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"symasip {name}"
        yield from (f"symasip {name} {flag}" for p in command.params for flag in p.opts if flag.startswith("-"))


def keys(folder):
    values = {"lambda": 1, "mu_1": 2, "mu_2": 3}
    results = [
        ("derive", symasip.derive("asip:2", "E(L)", steps=True)),
        ("methods", symasip.methods("asip:2", "E(L)")),
        ("equations", symasip.equations("asip:2")),
        ("equations", symasip.equations("asip:2", kind="generator")),
        ("series", symasip.series("asip:2", "E(L)", order=2, values=values)),
        ("verify", symasip.verify("asip:2", "E(X_1) = 1")),
        ("verify", symasip.verify(PINNED.with_name("format-1") / "derivation.toml")),
        ("sources", symasip.sources()),
        ("report", symasip.report("asip:1", "E(L)", output=folder / "a.tex")),
        ("export", symasip.export("asip:2", "E(L)")),
        ("simulate", symasip.simulate("asip:2", "E(L)", samples=1000, values=values)),
        ("allocate", symasip.allocate("asip:2", 3, values=values)),
        ("sweep", symasip.sweep("asip:1", "E(L)", over="lambda=1,2", values={"mu_1": 1})),
    ]
    for command, result in results:
        for key, value in result.to_json().items():
            yield f"{command} JSON {key}"
            if isinstance(value, list) and value and isinstance(value[0], dict) and key != "rows":
                yield from (f"{command} JSON {key}[].{inner}" for inner in value[0])


def present(folder):
    return {*arguments(), *options(), *keys(folder)}


def pinned():
    return set(json.loads(PINNED.read_text("utf-8")))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        PINNED.write_text(json.dumps(sorted(pinned() | present(Path(scratch))), indent=0) + "\n", "utf-8")
