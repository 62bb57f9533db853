"""Every release must open the workspaces and models in stored/, which earlier ones wrote."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from gbst_core import load_model, worker
from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scoring import jobs as scoring_jobs
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.report import document, stored_pdfs
from gbst_core.utils import records
from gbst_core.workspace import files, open_project

FIXTURES = sorted(path.parent for path in Path(__file__).parent.glob("stored/*/workspace.zip"))


# Where `load` gives an object, the part of it that is empty until a result is stored.
CONTENT = {
    "comparison": lambda run: len(run.pairs("default")) and run.losses(),
    "protocol": lambda evaluation: evaluation.results,
    "search": lambda search: search.trials,
    "convergence": lambda study: study.losses.size,
    "proxies": lambda report: report.found,
    "alternatives": lambda alternatives: alternatives.trials,
    "ablation": lambda ablation: ablation.results,
    "fairness_grid": lambda grid: grid.results,
    "scores": lambda summary: summary.loans,
    "standard_analysis": validation_jobs.stored,
}


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_stored_workspace_opens_whole(fixture, tmp_path):
    with zipfile.ZipFile(fixture / "workspace.zip") as archive:
        archive.extractall(tmp_path)
    for path in tmp_path.rglob("*.json*"):
        assert not re.search(r"/(tmp|home|work|Users)/", path.read_text("utf-8")), path
    figures, project = json.loads((fixture / "figures.json").read_text()), open_project(tmp_path)
    (stored,), (run,) = project.portfolios(), project.runs()
    assert files.damaged_records(project.folder) == []
    assert (len(stored.load()), project.selection().run) == (figures["loans"], run.id)

    held_out = stored.load().features.iloc[run.split().test]
    term = stored.load().term.iloc[run.split().test]
    assert {r.name: r.scores["default"].c_index for r in run.results()} == figures["c_index"]
    models = [(name, run.load_model(name)) for name in run.scored_models()]
    for name, model in [*models, ("gbst", load_model(fixture / "model.gbst"))]:
        predicted = model.predict_cif(held_out, term)
        np.testing.assert_allclose(predicted, run.result(name).cif, atol=1e-6)

    assert (run.champion(), run.champion_warning()) == ("gbst", None)
    assert scenarios_jobs.saved(project, stored)[0].multipliers[0].factor == 1.5
    assert scoring_jobs.load_wording(stored).columns["credit_score"].name == "Bureau score"
    assert stored_pdfs.load_choices(run).comments == {"summary": "Simulated loans."}
    assert expected_loss_jobs.last(run).totals["provision"] == figures["provision"]
    assert sorted({job.kind for job in project.jobs()}) == figures["kinds"]
    for job in project.jobs():
        assert job.status().state == "finished"
        kind = worker.KINDS[job.kind]
        assert CONTENT.get(job.kind, bool)(kind.load(job)), job.kind
        assert kind.find(stored, kind.settings(job)) == job
    assert len(expected_loss_jobs.loans(run))
    assert len(document.build_report(run)[0].sections) > 5


def test_each_format_version_has_a_fixture():
    def versions(archive_name, member):
        archives = (zipfile.Path(fixture / archive_name, member) for fixture in FIXTURES)
        return {json.loads(each.read_text())["version"] for each in archives}

    assert versions("workspace.zip", "workspace.json") == set(
        range(1, records.WORKSPACE.version + 1)
    )
    assert versions("model.gbst", "model.json") == set(range(1, records.MODEL.version + 1))
