"""Every release must open the workspaces and models in stored/, which earlier ones wrote."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from gbst_core import load_model
from gbst_core.models import storage
from gbst_core.workspace import (
    ablation,
    alternatives,
    attributes,
    damage,
    expected_loss,
    explanations,
    files,
    grid,
    open_project,
    pdf_files,
    protocols,
    proxies,
    report,
    report_job,
    scenarios,
    scores,
    studies,
    validation,
    wording,
)

FIXTURES = sorted(path.parent for path in Path(__file__).parent.glob("stored/*/workspace.zip"))


def stored_by(job, stored, run):
    """What the job's page would show: something true if it is there."""
    gender = next(each for each in attributes.load(stored) if each.column == "gender")
    segments = explanations.Segments("gender", "Female", "Male", True)
    return {
        "comparison": lambda: len(run.pairs("default")) and run.losses(),
        protocols.KIND: lambda: protocols.stored_evaluation(job).results,
        studies.SEARCH: lambda: studies.stored_search(job).trials,
        studies.CONVERGENCE: lambda: studies.stored_convergence(job).losses.size,
        studies.IMPORTANCE: lambda: studies.stored_importance(job),
        explanations.SAMPLE: lambda: explanations.stored(run, job.settings["model"]),
        explanations.GAP: lambda: explanations.stored_gap(run, "cox", segments),
        proxies.PROXIES: lambda: proxies.stored_proxies(job).found,
        proxies.GAP: lambda: proxies.stored_gap(stored, run, "cox", gender, ("Female", "Male")),
        alternatives.KIND: lambda: alternatives.stored_alternatives(job).trials,
        ablation.KIND: lambda: ablation.stored_ablation(job).results,
        grid.KIND: lambda: grid.stored_grid(job).results,
        scores.KIND: lambda: len(scores.table(job)) == scores.summary(job).loans > 0,
        expected_loss.KIND: lambda: len(expected_loss.loans(run)),
        report_job.KIND: lambda: report_job.run_of(job) == run and validation.stored(run),
    }[job.kind]()


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_stored_workspace_opens_whole(fixture, tmp_path):
    with zipfile.ZipFile(fixture / "workspace.zip") as archive:
        archive.extractall(tmp_path)
    for path in tmp_path.rglob("*.json*"):
        assert not re.search(r"/(tmp|home|work|Users)/", path.read_text("utf-8")), path
    figures, project = json.loads((fixture / "figures.json").read_text()), open_project(tmp_path)
    (stored,), (run,) = project.portfolios(), project.runs()
    assert damage.left_out(project.folder) == []
    assert (len(stored.load()), project.selection().run) == (figures["loans"], run.id)

    held_out = stored.load().features.iloc[run.split().test]
    term = stored.load().term.iloc[run.split().test]
    assert {r.name: r.scores["default"].c_index for r in run.results()} == figures["c_index"]
    models = [(name, run.load_model(name)) for name in run.scored_models()]
    for name, model in [*models, ("gbst", load_model(fixture / "model.gbst"))]:
        predicted = model.predict_cif(held_out, term)
        np.testing.assert_allclose(predicted, run.result(name).cif, atol=1e-6)

    assert (run.champion(), run.champion_warning()) == ("gbst", None)
    assert scenarios.saved(project, stored)[0].multipliers[0].factor == 1.5
    assert wording.load(stored).columns["credit_score"].name == "Bureau score"
    assert pdf_files.choices(run).comments == {"summary": "Simulated loans."}
    assert expected_loss.last(run).totals["provision"] == figures["provision"]
    assert sorted({job.kind for job in project.jobs()}) == figures["kinds"]
    for job in project.jobs():
        assert job.status().state == "finished"
        assert stored_by(job, stored, run), job.kind
    assert len(report.document(run).sections) > 5


def test_each_format_version_has_a_fixture():
    def versions(archive_name, member):
        archives = (zipfile.Path(fixture / archive_name, member) for fixture in FIXTURES)
        return {json.loads(each.read_text())["version"] for each in archives}

    assert versions("workspace.zip", "workspace.json") == set(range(1, files.VERSION + 1))
    assert versions("model.gbst", "model.json") == set(range(1, storage.VERSION + 1))
