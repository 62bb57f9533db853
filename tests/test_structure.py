"""The rules of docs/contributing/architecture.md that the layer contracts cannot express."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("gbst_core", "pages")
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(path):
    """Also inside functions, and for type checking alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                yield name if name in SOURCES else node.module


IMPORTS = {module: set(imported_by(path)) for module, path in SOURCES.items()}


def test_no_files_import_each_other_in_a_cycle():
    # The package's own public names are imported on first use, after it has loaded.
    graph = {module: names - {module} for module, names in IMPORTS.items() if module != "gbst_core"}
    assert set(TopologicalSorter(graph).static_order()) >= set(graph)


def test_no_folder_holds_more_than_twenty_modules():
    sizes = Counter(path.parent for path in SOURCES.values() if path.name != "__init__.py")
    assert {folder: size for folder, size in sizes.items() if size > 20} == {}


@pytest.mark.parametrize(
    ("dependency", "roles"),
    [("gbst_core.workspace", {"jobs", "section"}), ("plotly", {"charts", "section"})],
)
def test_an_analysis_keeps_its_computation_apart(dependency, roles):
    importers = {
        SOURCES[module].stem
        for module, names in IMPORTS.items()
        if module.startswith("gbst_core.analysis") and any(n.startswith(dependency) for n in names)
    }
    assert importers and importers <= roles


def test_the_project_itself_uses_no_alias_of_a_released_path():
    own = {
        name for names in IMPORTS.values() for name in names if name.startswith(("gbst", "pages"))
    }
    assert own <= set(SOURCES)


def test_every_cache_of_stored_data_is_emptied_with_a_project():
    keepers = [
        path
        for module, path in SOURCES.items()
        if module.startswith("gbst_core.workspace") or path.stem == "jobs"
    ]
    texts = {path: path.read_text(encoding="utf-8") for path in keepers}
    assert [path for path, text in texts.items() if "lru_cache" in text or "@cache\n" in text] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("gbst_core.cli", "numpy"),
        ("pages.shell.server", "pandas"),
        ("pages.views.home", "numba"),
        ("gbst_core.worker", "sklearn"),
    ],
)
def test_start_up_waits_for_no_heavy_library(module, heavy):
    code = f"import sys, {module}; print({heavy!r} in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).strip() == b"False"
