"""The released commands, flags, JSON keys, CSV columns, exit codes and `GBST_*` variables."""

import json
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

import pytest
from distributed import LocalCluster
from gbst_core.analysis.plan import Plan

from gbst_core.cli import COMMANDS, main
from gbst_core.workspace import default_folder, open_project
from tests.released.commands import (
    QUICK,
    RUNS,
    SAMPLES,
    final_status,
    flags,
    gbst,
    output_shape,
    prepare,
)

PINS = json.loads(Path(__file__).with_name("commands.json").read_text("utf-8"))
SLOW = ("fairness", "fairness grid", "report")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    prepare(folder := tmp_path_factory.mktemp("commands"))
    return folder


@pytest.mark.parametrize("title", [title for title in PINS if title.startswith("flags")])
def test_a_command_keeps_its_flags(title):
    current = flags(title.removeprefix("flags of gbst").strip())
    for name, released in PINS[title].items():
        traits = current.pop(name)
        if "choices" in released and "choices" in traits:  # more choices break no caller
            traits["choices"] = [c for c in released["choices"] if c in traits["choices"]]
        assert traits == released, name
    assert not [name for name, traits in current.items() if traits.get("required")]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) if name in SLOW else name for name in RUNS]
)
def test_an_output_keeps_its_keys_and_columns(folder, name):
    current, released = output_shape(folder, RUNS[name]), PINS[f"output of {name}"]
    lost = [
        f"{path}.{key}"
        for path, keys in released.items()
        for key in keys
        if key not in current.get(path, [])
    ]
    assert not lost
    columns = released.get("csv", [])
    assert current.get("csv", [])[: len(columns)] == columns


def test_a_project_is_exported_and_imported(folder, tmp_path):
    project = open_project(tmp_path / "here")
    project.read(project.add_upload("undated.csv", folder / "undated.csv"))
    gbst(tmp_path, f"export {project.id} -o project.zip --workspace here")
    gbst(tmp_path, "import project.zip --workspace there")
    (copy,) = tmp_path.glob("there/projects/*/uploads/*/file/undated.csv")
    assert copy.read_bytes() == (folder / "undated.csv").read_bytes()


def test_the_module_and_the_script_are_the_command():
    (script,) = entry_points(group="console_scripts", name="gbst")
    assert script.load() is main
    for arguments, exit_code, words in (
        (["--version"], 0, "GBST Workbench "),
        (["inspect", "absent.csv"], 2, "absent.csv"),
    ):
        command = [sys.executable, "-m", "gbst_core", *arguments]
        done = subprocess.run(command, cwd=SAMPLES.parent, capture_output=True, text=True)
        assert done.returncode == exit_code
        assert words in (done.stderr if exit_code else done.stdout)


def test_a_module_listed_in_commands_is_a_command(folder, monkeypatch):
    module = ModuleType("greet", "Say hello.")
    module.add_arguments = lambda parser: parser.add_argument("name")
    module.run = lambda arguments: print("Hello", arguments.name)
    monkeypatch.setitem(COMMANDS, "greet", module)
    assert gbst(folder, "greet lender") == "Hello lender\n"


def test_gbst_workspace_names_the_workspace(tmp_path, monkeypatch):
    monkeypatch.setenv("GBST_WORKSPACE", str(tmp_path))
    assert default_folder() == tmp_path
    assert open_project().folder.is_relative_to(tmp_path.resolve())


def test_gbst_chunk_bytes_sets_the_size_of_a_chunk(folder, monkeypatch, capsys):
    gbst(folder, "score model.gbst applications.csv -o whole.csv")
    monkeypatch.setenv("GBST_CHUNK_BYTES", "16384")
    gbst(folder, "score model.gbst applications.csv -o streamed.csv")
    assert (folder / "streamed.csv").read_bytes() == (folder / "whole.csv").read_bytes()
    monkeypatch.setenv("GBST_CHUNK_BYTES", "plenty")
    gbst(folder, "score model.gbst applications.csv -o streamed.csv", exit_code=2)
    assert "GBST_CHUNK_BYTES" in capsys.readouterr().err


@pytest.mark.slow
def test_gbst_job_memory_gb_reaches_a_job(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("GBST_JOB_MEMORY_GB", "plenty")
    project = open_project(tmp_path)
    portfolio = project.read(project.add_upload("undated.csv", folder / "undated.csv"))
    run = project.start_run(portfolio, Plan(12, {"reference": {}}))
    assert final_status(run).state == "failed"
    assert "GBST_JOB_MEMORY_GB" in run.status().message


def test_gbst_scheduler_sends_work_to_dask(folder, monkeypatch):
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        monkeypatch.setenv("GBST_SCHEDULER", cluster.scheduler_address)
        gbst(folder, f"tune undated.csv {QUICK} --trials 2 --folds 2")
        assert cluster.workers[0].state.executed_count >= 2
