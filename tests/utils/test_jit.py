"""The key of a kernel's machine code changes with every file that is compiled into it."""

import ast
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

from gbst_core.utils import jit

ROOT = Path(jit.__file__).parents[2]
KERNEL_FILES = [
    path
    for path in sorted((ROOT / "gbst_core").rglob("*.py"))
    if re.search(r"^@(bare_)?kernel$", path.read_text("utf-8"), re.MULTILINE)
]


def files_used_by(function):
    """The project's files that define the names which compiled code reads, and those it calls."""
    path = Path(function.__code__.co_filename)
    imports = [
        node for node in ast.parse(path.read_text("utf-8")).body if isinstance(node, ast.ImportFrom)
    ]
    homes = {alias.asname or alias.name: node.module for node in imports for alias in node.names}
    files = {path}
    for name in function.__code__.co_names:
        if homes.get(name, "").startswith("gbst_core"):
            files.add(Path(sys.modules[homes[name]].__file__))
        if isinstance(called := function.__globals__.get(name), Dispatcher):
            files |= files_used_by(called.py_func)
    return files


@pytest.mark.parametrize("path", KERNEL_FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_key_covers_every_subroutine_and_constant_that_a_kernel_uses(path):
    module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    functions = [value.py_func for value in vars(module).values() if isinstance(value, Dispatcher)]
    assert functions
    assert set().union(*map(files_used_by, functions)) <= jit.source_files(path)


@pytest.mark.parametrize(
    ("edited", "recompiles"),
    [
        ("trees/intrinsics.py", True),
        ("trees/layout.py", True),
        ("utils/jit.py", True),
        ("trees/tree_shap.py", False),
    ],
)
def test_an_edit_in_another_folder_renames_a_forests_kernel(
    edited, recompiles, tmp_path, monkeypatch
):
    def name_of_a_kernel_in(root):
        monkeypatch.setattr(jit, "_ROOT", root)
        namespace = {"__name__": __name__}
        path = root / "gbst_core/trees/forest/grower.py"
        exec(compile("def grow(): pass", str(path), "exec"), namespace)
        return jit.kernel(namespace["grow"]).py_func.__qualname__

    for copy in ("before", "after"):
        for folder in ("gbst_core/trees", "gbst_core/utils"):
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / folder, tmp_path / copy / folder, ignore=ignore)
    with (tmp_path / "after/gbst_core" / edited).open("a") as file:
        file.write("EDITED = True\n")
    before, after = (name_of_a_kernel_in(tmp_path / copy) for copy in ("before", "after"))
    assert (before != after) == recompiles
