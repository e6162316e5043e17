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


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    found = [(page, block) for page in PAGES for block in pattern.findall(page.read_text("utf-8"))]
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
