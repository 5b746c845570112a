"""Every example in the README, the manual, the notebooks and the docstrings runs as shown."""

import doctest
import inspect
import re
import runpy
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest

import anofa
from anofa.cli import main

DOCS = Path(__file__).parents[1] / "docs"
REFRESH = runpy.run_path(str(DOCS / "refresh.py"))
pages = pytest.mark.parametrize("page", REFRESH["PAGES"], ids=lambda page: page.name)


@pages
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert REFRESH["with_fresh_output"](text) == text, "run python docs/refresh.py"
    for command in re.findall(
        r"^anofa (.*)", "".join(re.findall("```sh(.*?)```", text, re.S)), re.M
    ):
        assert main(shlex.split(command)) == 0


@pages
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        if target.startswith("https://"):
            continue
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_page_is_in_the_table_of_contents_and_every_name_in_the_reference():
    lists = (DOCS / f"{name}.md" for name in ("index", "guide", "reference"))
    contents = " ".join(page.read_text(encoding="utf-8") for page in lists).split()
    assert {page.stem for page in DOCS.glob("*.md")} <= {*contents, "index"}
    reference = re.findall(r":: anofa\.(\w+)", (DOCS / "api.md").read_text(encoding="utf-8"))
    assert set(anofa.__all__) == set(reference)


def test_the_readme_lists_every_page():
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    pages = {page.stem for page in DOCS.glob("*.md")} - {"index", "guide", "reference"}
    assert pages <= set(re.findall(r"\(docs/([\w-]+)\.md\)", readme))


def test_the_overview_of_methods_is_complete():
    rows = re.findall(r"^\|.*`.*", (DOCS / "api.md").read_text(encoding="utf-8"), re.M)[1:]
    columns = zip(*(row.split("|")[2:5] for row in rows), strict=True)
    shared, frequencies, means = (set(re.findall(r"`(\w+)`", " ".join(c))) for c in columns)
    for results, own in ((anofa.ANOFAResults, frequencies), (anofa.ANOVAResults, means)):
        methods = {name for name, _ in inspect.getmembers(results, inspect.isfunction)}
        assert {name for name in methods if not name.startswith("_")} == shared | own
    assert shared <= set(dir(anofa.ANOPAResults))


def test_the_page_of_datasets_has_their_sizes_columns_and_sources():
    text = (DOCS / "datasets.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \| ([\d,]+) \| (.*) \| (.*) \| (.*) \|$", text, re.M)
    assert sorted(name for name, *_ in rows) == anofa.datasets.list()
    for name, size, columns, contents, source in rows:
        data = anofa.datasets.load(name)
        assert size == f"{len(data):,}"
        assert columns == ", ".join(f"`{column}`" for column in data)
        if "count" in data:
            assert contents.startswith(f"{data['count'].sum():,} ")
        citation = anofa.datasets.citation(name).lower()
        words = set(re.findall(r"\w+", source.lower())) - {"and", "others", "nhanes"}
        assert all(word in citation for word in words), name


@pytest.mark.parametrize("function", [anofa.anofa, anofa.anopa, anofa.anova])
def test_docstring_examples(function):
    (example,) = doctest.DocTestFinder().find(function, globs={})
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("path", sorted(DOCS.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebooks_run_without_warnings(path):
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=str(DOCS.parent), timeout=120)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("text/html" in output.get("data", ()) for output in outputs)
    assert not [output for output in outputs if "Warning" in output.get("text", "")]
