"""Imports go one way, heavy libraries load late, and the public names are documented."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import anofa

PACKAGE = Path(anofa.__file__).parent
# A folder imports only from earlier entries; those that share an entry know nothing of each other.
ORDER = [
    {"messages"},
    {"errors", "progress"},
    {"notes"},
    {"design", "files"},
    {"data"},
    {"fitting"},
    {"reporting"},
    {"planning"},
    {"inference"},
    {"frequencies", "proportions", "means"},
    {"datasets", "layouts", "power", "simulate"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
RANK = {name: rank for rank, names in enumerate(ORDER) for name in names}
FORBIDDEN = {
    "design": {"pandas"},
    "fitting": {"pandas", "anofa.data"},
    "reporting": {"anofa.fitting", "anofa.data"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", sorted(RANK))
def test_imports_go_one_way(folder):
    for path in [*PACKAGE.glob(f"{folder}.py"), *(PACKAGE / folder).rglob("*.py")]:
        for name in imports(path):
            assert not any(f"{name}.".startswith(f"{bad}.") for bad in FORBIDDEN.get(folder, ()))
            top, other, *_ = [*name.split("."), "__init__"]
            assert top != "anofa" or other == folder or RANK[other] < RANK[folder], (path, name)


def module_of(name):
    """Return the file that an imported name comes from, or None for another package's."""
    for parts in (name.split("."), name.split(".")[:-1]):
        path = PACKAGE.parent.joinpath(*parts).with_suffix(".py") if parts else None
        if parts[:1] == ["anofa"] and path.exists():
            return path
    return None


def test_no_files_import_each_other_in_a_ring():
    graph = {path: set(map(module_of, imports(path))) for path in PACKAGE.rglob("*.py")}
    for path, needed in graph.items():
        if path.name == "results.py":  # a model and its results may name each other
            needed.discard(path.with_name("model.py"))
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_few_objects_reach_into_each_other():
    """ruff finds every reach into private names; this counts those that are excused."""
    source = "".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    assert source.count("SLF001") <= 10


def test_every_folder_has_its_place():
    assert {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    } == set(RANK)


def test_the_main_job_loads_no_heavy_library():
    code = (
        "import sys, anofa\n"
        "anofa.anofa('count ~ A*B*C', anofa.datasets.load('lang')).fit().summary().as_text()\n"
        "print({'statsmodels', 'matplotlib', 'scipy.stats', 'narwhals', 'tqdm'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_loads_and_has_a_docstring():
    assert all(getattr(anofa, name).__doc__ for name in anofa.__all__)
    assert not hasattr(anofa, "nothing") and "anopa" in dir(anofa)
