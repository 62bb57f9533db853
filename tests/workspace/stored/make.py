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
from gbst_core import worker
from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.explain.jobs import ExplanationSettings, SegmentGapSettings, SegmentPair
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.alternatives.results import AlternativesConfig
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.grid.design import GridPlan
from gbst_core.analysis.fairness.jobs import AlternativesSettings, GridSettings, GroupGapSettings
from gbst_core.analysis.protocols.folds import Protocol
from gbst_core.analysis.protocols.jobs import ProtocolSettings
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import Multiplier, Scenario
from gbst_core.analysis.scoring import jobs as scoring_jobs
from gbst_core.analysis.scoring.wording import Phrase, Wording
from gbst_core.analysis.tuning.jobs import ConvergenceSettings, RandomSearchSettings
from gbst_core.comparison.plan import Plan
from gbst_core.report import standard_analysis, stored_pdfs
from gbst_core.workspace import Selection, open_project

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
    scenarios_jobs.save(
        project, stored, Scenario("Downturn", multipliers=(Multiplier("default", 1.5),))
    )
    scoring_jobs.save_wording(stored, Wording({"credit_score": Phrase(name="Bureau score")}, "EUR"))
    stored_pdfs.save_choices(
        run, stored_pdfs.ReportChoices(comments={"summary": "Simulated loans."})
    )
    sensitive = fairness_jobs.save_attributes(stored, fairness_jobs.load_attributes(stored))
    gender = next(each for each in sensitive if each.column == "gender")

    quick = Plan(HORIZON, {"gbst": GBST}, split="random")
    genders = SegmentPair("gender", "Female", "Male", True)
    cells = GridPlan(HORIZON, learners=("logistic",), balancers=("smote",), splits=("random",))
    for kind, settings in {
        "protocol": ProtocolSettings(quick, Protocol("kfold", 2)),
        "search": RandomSearchSettings(quick, "gbst", 5, 2),
        "convergence": ConvergenceSettings(quick, "gbst", 2, 4, 0.5),
        "importance": ExplanationSettings(run.id, "competing_forest"),
        "explanation": ExplanationSettings(run.id, "cox"),
        "explained_gap": SegmentGapSettings(run.id, "cox", genders),
        "proxies": fairness_jobs.proxy_settings(run, sensitive, [gender.kind]),
        "group_gap": GroupGapSettings(run.id, Attributes((gender,)), "cox", ("Female", "Male")),
        "ablation": fairness_jobs.ablation_settings(run, "gbst", sensitive),
        "alternatives": AlternativesSettings(
            run.id, sensitive, AlternativesConfig("gbst", gender.kind)
        ),
        "fairness_grid": GridSettings(cells),
        "scores": scoring_jobs.ScoreSettings.current(run, None, False, 2),
    }.items():
        finish(worker.KINDS[kind].start(stored, settings))
    finish(expected_loss_jobs.start(run, Settings()))
    finish(standard_analysis.start(run))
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
            "provision": expected_loss_jobs.last(run).totals["provision"],
        }
        (target / "figures.json").write_text(json.dumps(figures, indent=1) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
