"""The examples in the README, the docs and the notebooks run, and print what they show."""

import doctest
import re
import shlex
from pathlib import Path

import nbformat
import pytest
from nbconvert.preprocessors import ExecutePreprocessor

import symasip

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDE = ROOT / "docs" / "architecture.md"  # its examples build on each other


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    found = [(page, block) for page in PAGES if page != GUIDE for block in pattern.findall(page.read_text("utf-8"))]
    return [pytest.param(block, id=f"{page.stem}-{i}") for i, (page, block) in enumerate(found)]


@pytest.mark.parametrize("block", blocks("console"))
def test_commands(cli, block):
    tutorial = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    Path("setup.toml").write_text(tutorial.split("```toml\n")[1].split("```")[0], "utf-8")
    for example in re.split(r"^\$ symasip ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, _, shown = example.partition("\n")
        result = cli(*shlex.split(command))
        assert doctest.OutputChecker().check_output(shown, result.output, doctest.ELLIPSIS), result.output


@pytest.mark.parametrize("block", blocks("pycon"))
def test_python(block, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(block, {"symasip": symasip}, "example", None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_guide_to_a_new_family_and_a_new_method():
    names = {"__name__": __name__, "symasip": symasip}
    examples = re.findall(r"^```(python|pycon)\n(.*?)^```", GUIDE.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    assert [language for language, _ in examples] == ["python", "pycon"] * 2
    for language, block in examples:
        if language == "python":
            exec(block, names)
        else:
            example = doctest.DocTestParser().get_doctest(block, names, "example", None, 0)
            assert doctest.DocTestRunner().run(example).failed == 0


def test_the_guide_names_files_that_exist():
    paths = re.findall(r"`([a-z_/]+/[a-z_]+\.py)`", GUIDE.read_text("utf-8"))
    assert paths
    assert [path for path in paths if not (ROOT / path).exists() and not (ROOT / "symasip" / path).exists()] == []


@pytest.mark.parametrize("block", blocks("toml"))
def test_files(block, tmp_path):
    (path := tmp_path / "example.toml").write_text(block, "utf-8")
    assert symasip.verify(path).status == 0 if "[[claims]]" in block else symasip.load(path).family in block


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    targets = re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("notebook", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(notebook, tmp_path):
    content = nbformat.read(notebook, as_version=4)
    ExecutePreprocessor(timeout=120).preprocess(content, {"metadata": {"path": tmp_path}})
    shown = [output.get("data", {}) for cell in content.cells for output in cell.get("outputs", ())]
    assert sum(bool(data.keys() & {"text/latex", "text/markdown"}) for data in shown) >= 3
