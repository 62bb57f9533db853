"""Validating and recalibrating a stored run, on simulated tapes."""

import numpy as np
import pytest

from data_samples.generate import loan_tape
from gbst_core import InputError, load_model, make_model, read_portfolio
from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.scenarios.definition import Change, Scenario
from gbst_core.analysis.scenarios.projection import scenario_hazards
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.analysis.validation import recalibration
from gbst_core.analysis.validation.grades import Scale
from gbst_core.analysis.validation.jobs import ValidationSource
from gbst_core.analysis.validation.sample import ValidationSample
from gbst_core.analysis.validation.settings import ValidationSettings
from gbst_core.analysis.validation.tables import light_rows
from gbst_core.comparison.compare import run_model
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from gbst_core.models.recalibrated import Recalibrated
from gbst_core.workspace import Run, files, history, open_project, runs
from gbst_core.workspace import project as workspace_project
from tests.simulated.live_tapes import live_tape, true_pd

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """A run on the first 1,500 loans, and a tape of the last 1,800 of 2,500."""
    folder = tmp_path_factory.mktemp("validation")
    project, tape = open_project(folder), loan_tape(2500)
    tape[:1500].to_csv(folder / "old.csv", index=False)
    tape[700:].to_csv(folder / "new.csv", index=False, sep=";")
    stored = project.read(project.add_upload("old.csv", folder / "old.csv"))
    book, plan = stored.load(), Plan(24, {"cox": {}})
    run, split = Run(project.folder / "jobs" / "run"), make_split(book, plan)
    run.folder.mkdir(parents=True)
    job = {"kind": runs.KIND, "portfolio": stored.id, "created": files.now()}
    files.write_record(run.folder / "job.json", job | {"settings": plan.to_dict()})
    files.write_record(run.folder / "split.json", {"split": split.to_dict()})
    runs._store_result(run, book, run_model(book, plan, split, "cox"))
    newer = validation_jobs.add_tape(run, project.add_upload("new.csv", folder / "new.csv"))
    return run, book, ValidationSource(newer.id)


def test_training_loans_are_left_out_of_a_newer_tape(prepared):
    run, book, source = prepared
    loans = validation_jobs.loans_of(run, "cox", source)
    repeated = loans.book.ids.isin(book.ids.iloc[run.split().train]).sum()
    validation = validation_jobs.validate(run, "cox", source)
    assert repeated > 100
    assert validation.fit["loans"].tolist() == [len(loans.book) - repeated] * 2
    assert light_rows(validation_jobs.stored(run, "cox", source)).equals(light_rows(validation))
    kept = validation_jobs.validate(
        run, "cox", ValidationSource(source.portfolio, keep_training=True)
    )
    assert any(f"{repeated} loans with a training" in text for text in kept.warnings)


def test_a_master_scale_is_stored_and_used(prepared):
    run = prepared[0]
    master = Scale(("Empty", "Good", "Poor"), (0.0, 0.05, 1.0))
    validation_jobs.save_settings(run, ValidationSettings(master=master))
    assert validation_jobs.scale_of(run, "cox") == master
    grades = validation_jobs.validate(run, "cox").grades
    assert grades["loans"][2] == (run.result("cox").cif[:, 0, 11] > 0.05).sum()
    validation_jobs.save_settings(run, ValidationSettings())


def test_expected_loss_is_totalled_by_the_master_scale_in_its_order(prepared):
    run, book, _ = prepared
    master = Scale(("AAA", "AA", "B"), (0.02, 0.05, 1.0))
    validation_jobs.save_settings(run, ValidationSettings(master=master))
    table = expected_loss_jobs.compute(run).tables["grade"].set_index("Grade")
    validation_jobs.save_settings(run, ValidationSettings())
    pds = run.load_model("cox").predict_cif(book.features, book.term)[:, 0, 11]
    provisions = expected_loss_jobs.loans(run)["provision"]
    assert list(table.index) == ["AAA", "AA", "B"]
    assert table["Provision"]["AAA"] == pytest.approx(provisions[pds <= 0.02].sum())
    assert table["Provision"]["B"] == pytest.approx(provisions[pds > 0.05].sum())


def test_recalibration_to_a_tape_meets_its_defaults_and_says_so(prepared):
    run, _, source = prepared
    name = validation_jobs.recalibrate(run, "cox", 24, source)
    validation = validation_jobs.validate(run, name, source)
    assert validation.fit["expected"][1] == pytest.approx(validation.fit["defaults"][1])
    assert any("by construction" in text for text in validation.warnings)
    assert run.champion() == "cox"
    assert any("on which it is scored" in note for note in run.result(name).notes)
    newest = history.events(run.project_folder)[0]
    assert (newest.action, newest.subject) == ("Recalibrated a model", run.result(name).label)
    assert "'new.csv'" in newest.settings["notes"][0]


def test_a_tape_that_is_read_again_is_still_known_as_the_one_recalibrated_to(prepared):
    run, _, source = prepared
    project = workspace_project.project_of(run)
    tape = project.portfolio(source.portfolio)
    name, upload, book = (
        validation_jobs.recalibrate(run, "cox", 12, source),
        tape.upload,
        tape.load(),
    )
    again = project.read(upload, tape.mapping.replace(exclude=("region",)))
    try:
        assert project.portfolios(upload) == [again]
        validation = validation_jobs.validate(run, name, ValidationSource(again.id))
    finally:
        project.add_portfolio(upload, book)
    assert any("by construction" in text for text in validation.warnings)


def test_a_recalibrated_model_is_a_whole_model(prepared):
    run, book, _ = prepared
    name = validation_jobs.recalibrate(run, "cox", 12, rate=0.2)
    assert run.result(name).cif[:, 0, 11].mean() == pytest.approx(0.2)
    model, X = load_model(run.model_path(name)), book.features[:4]
    for age in (None, 30):
        cif = model.predict_cif(X, 60, age)
        assert (np.diff(cif) >= 0).all()
        assert cif.sum(axis=1).max() <= 1
        assert (cif[:, 0, -1] > run.load_model("cox").predict_cif(X, 60, age)[:, 0, -1]).all()
    base, values = model.contributions(X, [24]).at(24)
    assert base + values.sum(axis=1) == pytest.approx(model.predict(X))
    lean = Scenario("Lean", (Change("annual_income", "scale", 1.0),))
    assert scenario_hazards(model, book, lean) == pytest.approx(
        model.predict_hazard(book.features, book.term)
    )
    with pytest.raises(InputError, match="below 100%"):
        validation_jobs.recalibrate(run, "cox", 12, rate=1.0)


@pytest.mark.parametrize("competing", [True, False])
def test_shifts_add_up_and_survive_saving(prepared, tmp_path, competing):
    book = prepared[1]
    base = make_model("gbst", 12, n_estimators=3, competing=competing)
    base.fit(book.features, book.outcomes)
    Recalibrated.of(Recalibrated.of(base, 1.5), -1.5).save(tmp_path / "model.gbst")
    again = load_model(tmp_path / "model.gbst").predict_cif(book.features)
    np.testing.assert_allclose(again, base.predict_cif(book.features))


def test_a_validation_stored_without_the_calendar_check_gets_it(prepared):
    run = prepared[0]
    lights = light_rows(validation_jobs.validate(run, "cox"))
    for path in (run.folder / "validation").glob("result-*.json"):
        record = files.read_optional(path)
        files.write_record(path, {key: record[key] for key in record if key != "calendar"})
    assert light_rows(validation_jobs.stored(run, "cox")).equals(lights)


def test_recalibration_recovers_the_true_level_from_a_partly_seen_sample(tmp_path):
    whole = live_tape(4000, seed=1)
    whole.to_csv(tmp_path / "whole.csv", index=False)
    book = read_portfolio(tmp_path / "whole.csv")
    model = Recalibrated.of(make_model("cox", horizon=24).fit(book.features, book.outcomes), -1)
    tape = live_tape(60_000, 2, migration="2020-01", holiday=("2020-04", "2020-07"), keep_good=0.25)
    tape.to_csv(tmp_path / "part.csv", index=False)
    mapping = {
        "observed_from": "2020-01",
        "months_set_aside": ["2020-04", "2020-05", "2020-06", "2020-07"],
    }
    part = read_portfolio(tmp_path / "part.csv", mapping)
    sample = ValidationSample.of(model, part, np.arange(len(part)))
    pds = recalibration.to_outcomes(model, sample, 24).predict_cif(book.features, book.term)
    assert pds[:, 0, -1].mean() == pytest.approx(
        true_pd(whole["credit_score"], 24).mean(), rel=0.05
    )
    at_rate = recalibration.to_rate(model, sample, 12, 0.03)
    sample = ValidationSample.of(at_rate, part, np.arange(len(part)))
    assert np.average(sample.curves[:, 11], weights=sample.cohort_weight()) == pytest.approx(0.03)
