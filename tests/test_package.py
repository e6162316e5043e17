"""The shape of the package: its layers, its public names, and its wheel."""

import ast
import graphlib
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import symasip

ROOT = Path(__file__).parent.parent
LAYERS = [
    "cli",
    "commands",
    "documents",
    "verification",
    "numeric",
    "families",
    "solvers",
    "simulation",
    "dynamics",
    "models",
    "language",
    "algebra",
    "runtime",
]


def imports():
    found = {}
    for path in (ROOT / "symasip").glob("*/**/*.py"):
        nodes = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
        names = {
            name
            for n in nodes
            if n.module.startswith("symasip.")
            for name in (n.module, *(f"{n.module}.{a.name}" for a in n.names))
        }
        found[".".join(path.relative_to(ROOT).with_suffix("").parts)] = names
    return found


def test_imports_run_one_way():
    for module, names in imports().items():
        layer = module.split(".")[1]
        assert all(LAYERS.index(name.split(".")[1]) >= LAYERS.index(layer) for name in names), module
        assert layer != "solvers" or not any(name.startswith("symasip.simulation") for name in names), module
    graphlib.TopologicalSorter(imports()).prepare()  # raises on a cycle


def test_each_public_name_exists_and_is_no_module():
    modules = {path.stem for path in (ROOT / "symasip").iterdir()}
    assert all(callable(getattr(symasip, name)) for name in symasip.__all__)
    assert not modules & set(symasip.__all__)


def test_the_wheel_works_outside_the_checkout(tmp_path):
    source = tmp_path / "source"
    for folder in ("symasip", "templates", "derivations"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = f"from setuptools.build_meta import build_wheel; build_wheel({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        shipped = set(wheel.namelist())
    assert {path.relative_to(source).as_posix() for path in (source / "symasip").rglob("*.py")} <= shipped
    use = (
        "import symasip, symasip.templates as t; from symasip.verification.files import shipped;"
        "symasip.report('asip:1', 'E(L)', output='a.tex'); print(t.__file__); print(shipped()['suijkerbuijk-2015'])"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    run = subprocess.run([sys.executable, "-c", use], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert [Path(line).is_relative_to(tmp_path / "site") for line in run.stdout.splitlines()] == [True, True], (
        run.stderr
    )
