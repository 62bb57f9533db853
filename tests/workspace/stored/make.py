"""Stores a workspace and a model in today's formats, from simulated loans, for later releases.

    python -m tests.workspace.stored.make NAME

Run it under a new name whenever a format changes. Never remake or delete an earlier fixture.
"""

import io
import json
import shutil
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from data_samples.generate import as_csv, loan_tape
from gbst_core.analysis.expected_loss import Settings
from gbst_core.analysis.fairness.alternatives_results import Question
from gbst_core.analysis.fairness.grid.plan import GridPlan
from gbst_core.analysis.plan import Plan
from gbst_core.analysis.protocols.protocol import Protocol
from gbst_core.analysis.reasons_wording import Phrase, Wording
from gbst_core.analysis.scenarios import Multiplier, Scenario
from gbst_core.workspace import (
    Selection,
    ablation,
    alternatives,
    attributes,
    expected_loss,
    explanations,
    grid,
    open_project,
    pdf_files,
    protocols,
    proxies,
    report_job,
    scenarios,
    scores,
    studies,
    wording,
)

HERE = Path(__file__).parent
HORIZON = 12
UNUSED = ["education", "region", "housing", "years_employed", "credit_enquiries", "purpose"]
GBST = {"n_estimators": 4, "max_depth": 2, "early_stopping": False}
MODELS = {"gbst": GBST, "cox": {}, "competing_forest": {"n_estimators": 3}}


def fill(project):
    tape = as_csv(loan_tape(700).drop(columns=UNUSED))
    stored = project.read(project.add_upload("simulated.csv", io.BytesIO(tape)))
    run = finish(project.start_run(stored, Plan(HORIZON, MODELS, split="random", test_share=0.14)))
    project.save_selection(Selection(stored.upload_id, stored.id, run.id))
    run.choose_champion("gbst")
    scenarios.save(project, stored, Scenario("Downturn", multipliers=(Multiplier("default", 1.5),)))
    wording.save(stored, Wording({"credit_score": Phrase(name="Bureau score")}, "EUR"))
    pdf_files.save_choices(run, pdf_files.Choices(comments={"summary": "Simulated loans."}))
    sensitive = attributes.save(stored, attributes.load(stored))
    gender = next(each for each in sensitive if each.column == "gender")

    quick = Plan(HORIZON, {"gbst": GBST}, split="random")
    study = {"plan": quick.to_dict(), "model": "gbst"}
    for kind, settings in {
        protocols.KIND: protocols.job_settings(quick, Protocol("kfold", 2)),
        studies.SEARCH: study | {"budget": 5, "folds": 2},
        studies.CONVERGENCE: study | {"runs": 2, "trees": 4, "subsample": 0.5},
        studies.IMPORTANCE: {"run": run.id, "model": "competing_forest"},
        proxies.PROXIES: proxies.proxy_settings(run, sensitive, [gender.kind]),
        proxies.GAP: proxies.gap_settings(run, "cox", gender, ("Female", "Male")),
        ablation.KIND: ablation.settings_for(stored, run, "gbst", sensitive),
        alternatives.KIND: alternatives.settings_for(run, sensitive, Question("gbst", gender.kind)),
    }.items():
        finish(project.start_job(kind, stored, settings))
    finish(explanations.start_job(run, "cox"))
    finish(
        explanations.start_job(run, "cox", explanations.Segments("gender", "Female", "Male", True))
    )
    cells = GridPlan(HORIZON, learners=("logistic",), balancers=("smote",), splits=("random",))
    finish(grid.start(project, stored, cells))
    finish(scores.start(project, stored, run, scores.Request(None, False, 2)))
    finish(expected_loss.start(project, stored, run, Settings()))
    finish(report_job.start(run))
    run.adopt(run.load_model("cox"), "Adopted Cox")
    return stored, run


def finish(job):
    while job.is_supervised():
        time.sleep(0.1)
    print(job.kind, job.status(), flush=True)
    assert job.status().state == "finished"
    return job


def main(name):
    target = HERE / name
    if target.exists():
        raise SystemExit(f"The fixture {name} exists. Give a new name.")
    with tempfile.TemporaryDirectory() as folder:
        project = open_project(folder)
        stored, run = fill(project)
        target.mkdir()
        with zipfile.ZipFile(target / "workspace.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(Path(folder).rglob("*")):
                if path.is_file() and path.suffix != ".lock" and path.name != "log.txt":
                    archive.write(path, path.relative_to(folder))
        shutil.copy(run.model_path("gbst"), target / "model.gbst")
        figures = {
            "loans": len(stored.load()),
            "kinds": sorted({job.kind for job in project.jobs()}),
            "c_index": {each.name: each.scores["default"].c_index for each in run.results()},
            "provision": expected_loss.last(run).totals["provision"],
        }
        (target / "figures.json").write_text(json.dumps(figures, indent=1) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
