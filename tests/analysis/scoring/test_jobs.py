"""The Scores page's job gives the table of `gbst score`, and every wording is kept."""

import io

import numpy as np
import pandas as pd
import pytest

from data_samples.generate import duration_table, new_applications
from gbst_core import read_portfolio, worker
from gbst_core.analysis.scoring import jobs as scoring_jobs
from gbst_core.analysis.scoring.wording import Phrase, Wording
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.analysis.validation.grades import scale_json
from gbst_core.cli import main
from gbst_core.comparison.plan import Plan
from gbst_core.workspace import open_project, runs
from gbst_core.workspace.jobs.job import reporting
from gbst_core.workspace.portfolios import StoredPortfolio, Upload


@pytest.mark.slow
def test_a_new_file_gets_ids_curves_grades_and_reasons(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("gbst_core.workspace.jobs.supervisor.start", lambda job: None)
    tape, new = tmp_path / "tape.csv", tmp_path / "new.csv"
    duration_table(1500).to_csv(tape, index=False)
    applications = new_applications(40)
    applications.loc[0, "loan_id"] = "=1+1"
    applications.to_csv(new, index=False)
    project = open_project(tmp_path / "workspace")
    stored = project.read(project.add_upload(tape.name, tape))
    run = project.start_run(stored, Plan(18, {"gbst": {"n_estimators": 20}}))
    with reporting(run) as reporter:
        runs.train(run, reporter)
    settings = scoring_jobs.ScoreSettings.current(
        run, project.add_upload(new.name, new).id, True, 4
    )
    job = scoring_jobs.SCORES.start(stored, settings)
    with reporting(job) as reporter:
        worker.KINDS[job.kind](job, stored, reporter)
    assert scoring_jobs.SCORES.find(stored, settings) == job
    assert scoring_jobs.SCORES.load(job).loans == 40

    table, scale = scoring_jobs.load_scores(job), validation_jobs.scale_of(run, "gbst")
    cif = run.load_model("gbst").predict_cif(applications, applications["term_months"])
    np.testing.assert_allclose(table.filter(regex=r"_\d+m$"), cif.reshape(40, -1))
    bounds = np.array([0, *scale.upper])
    grade = table["grade"].astype(int)
    assert ((bounds[grade - 1] < table["pd_12m"]) & (table["pd_12m"] <= bounds[grade])).all()

    grades, output = tmp_path / "grades.json", tmp_path / "scores.xlsx"
    grades.write_text(scale_json(scale))
    words = ["score", run.model_path("gbst"), new, "-o", output, "--monthly", "--reasons"]
    assert main([*map(str, words), "--grades", str(grades)]) == 0
    written = pd.read_excel(output, dtype={"grade": str})
    assert list(written) == list(table)
    for column in ("id", "grade", "reason_1"):
        assert list(written[column].fillna("")) == list(table[column])
    assert main([*map(str, words), "--grades", str(new)]) == 2
    assert "not a scale of grades" in capsys.readouterr().err


def test_every_revision_is_kept(tmp_path):
    duration_table(200).to_csv(tmp_path / "tape.csv", index=False)
    upload = Upload.store(tmp_path / "uploads", "tape.csv", io.BytesIO(b"x"))
    book = read_portfolio(tmp_path / "tape.csv")
    stored = StoredPortfolio.store(tmp_path / "portfolios", upload, book)
    first = scoring_jobs.save_wording(
        stored, Wording({"v1": Phrase("Band", labels={"2": "twenties"})})
    )
    assert scoring_jobs.save_wording(stored, first).revision == 1
    assert scoring_jobs.save_wording(stored, Wording(currency="€")).revision == 2
    assert (
        scoring_jobs.load_wording(stored, 1) == first == Wording.from_json(first.to_json().encode())
    )
    assert first.sentence("v1", 2.0, "number") == "Band is twenties"
