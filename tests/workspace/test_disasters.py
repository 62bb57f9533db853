"""Kills, a full disk and damaged files."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from gbst_core import InputError
from gbst_core.comparison.plan import Plan
from gbst_core.report import standard_analysis
from gbst_core.workspace import files, runs

STRIDE = os.environ.get("GBST_DISASTER_STRIDE", "29")  # 1 strikes at every change to the disk


@pytest.mark.slow
def test_a_kill_or_a_full_disk_at_any_write_loses_nothing_and_the_work_can_be_redone(tmp_path):
    script = Path(__file__).with_name("disasters.py")
    one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, script, tmp_path, STRIDE],
        env={**os.environ, **one_thread, "PYTHONPATH": str(script.parents[2])},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    strikes = json.loads(done.stdout)
    assert len(strikes) == 3 * 4 and all(strikes.values()) and strikes["Fit kill"] >= 2


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.fixture
def run(project, stored):
    plan = Plan(6, {"reference": {}, "cox": {}})
    made = runs.Run(project.add_job(runs.KIND, stored, plan.to_dict()).folder)
    standard_analysis.train(made)
    return made


def test_a_damaged_record_takes_only_its_own_work_with_it(project, stored, run):
    other = project.add_job(runs.KIND, stored, run.settings)
    cut_short(other.folder / "job.json")
    assert project.runs() == [run]
    assert files.damaged_records(project.folder) == [f"jobs/{other.id}/job.json"]

    cut_short(run.folder / "progress.json")
    assert run.status().state == "finished"
    cut_short(run.folder / "outcome.json")
    assert run.status().state == "interrupted"

    run.choose_champion("cox")
    assert run.champion_warning() is None
    cut_short(run.results_folder / "cox" / "cif.npy")
    runs._load_result.cache_clear()
    assert run.scored_models() == ["reference"]
    assert "damaged" in run.result("cox").error
    assert "stands in" in run.champion_warning()


def test_the_same_file_again_mends_a_damaged_upload_and_portfolio(project, stored, tmp_path):
    upload = project.upload(stored.upload_id)
    (copy := tmp_path / upload.name).write_bytes(upload.path.read_bytes())
    cut_short(stored.folder / "features.parquet")
    with pytest.raises(InputError, match="Upload the file again"):
        stored.load()
    for path in (upload.path, upload.folder / "upload.json", stored.folder / "portfolio.json"):
        cut_short(path)
    assert (project.uploads(), project.portfolios()) == ([], [])

    assert project.read(project.add_upload(copy.name, copy)) == stored
    assert len(stored.load()) == 3000
    assert files.damaged_records(project.folder) == []
