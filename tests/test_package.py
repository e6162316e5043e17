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
from symasip.families.registry import FAMILIES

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


def test_the_samplers_share_only_the_models_with_the_solvers():
    for module, names in imports().items():
        if "sampling" in module.split(".") or module.startswith("symasip.simulation"):
            methods = [name for name in names if "solvers" in name.split(".")]
            others = [name for name in names if name.startswith("symasip.families") and not _is_for_samplers(name)]
            assert not methods + others, module


def _is_for_samplers(name):
    return {"model", "sampling"} & set(name.split("."))


def test_nothing_outside_the_families_names_one():
    allowed = ("symasip.families.files", "symasip.families.registry")
    for module, names in imports().items():
        if not module.startswith("symasip.families"):
            assert all(name.startswith(allowed) for name in names if name.startswith("symasip.families")), module
            for node in ast.walk(ast.parse((ROOT / f"{module.replace('.', '/')}.py").read_text("utf-8"))):
                if isinstance(node, ast.Compare | ast.Dict):  # elsewhere "chain" and "queue" are plain words
                    assert not any(getattr(part, "value", None) in list(FAMILIES) for part in ast.walk(node)), module
                assert not (isinstance(node, ast.Constant) and str(node.value).startswith("asip:")), module
                assert not (isinstance(node, ast.Name) and node.id in FAMILIES.values()), module
                assert not (isinstance(node, ast.Compare) and ast.unparse(node.left).endswith(".family")), module


def test_a_command_imports_only_the_family_that_it_needs():
    use = "import sys, symasip; symasip.derive('asip:1', 'E(L)'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", use], capture_output=True, text=True, check=True).stdout.split()
    assert {name.split(".")[2] for name in loaded if name.startswith("symasip.families.")} == {
        "asip",
        "files",
        "registry",
    }
    assert not any(name.startswith("symasip.simulation") for name in loaded)


def test_each_method_is_documented_where_it_lives():
    documented = 0
    for path in (ROOT / "symasip").rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        if any(isinstance(node, ast.Call) and ast.unparse(node.func) == "Method" for node in ast.walk(tree)):
            assert all(part in ast.get_docstring(tree) for part in ("Hypotheses:", "Equation:", "Source:", ">>>")), path
            documented += 1
    assert documented > 30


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
