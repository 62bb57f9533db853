"""Whatever judges past loans predicts them in their own economy. Today's would halve their PD."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest

from gbst_core.analysis.fairness.ablation.study import ablate
from gbst_core.analysis.fairness.alternatives.results import AlternativesConfig
from gbst_core.analysis.fairness.alternatives.search import search_alternatives
from gbst_core.analysis.fairness.attributes import suggest_attributes
from gbst_core.analysis.protocols.evaluation import evaluate
from gbst_core.analysis.protocols.folds import Protocol
from gbst_core.analysis.tuning.search import random_search
from gbst_core.analysis.validation import jobs as validation
from gbst_core.comparison.compare import compare
from gbst_core.comparison.plan import settings_to_json
from gbst_core.comparison.split import TRUE_PATH
from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.workspace import archive, history, macro_files
from gbst_core.workspace.access import Workspace
from gbst_core.workspace.project import book_of, portfolio_of, project_of

pytestmark = pytest.mark.slow


def ratio(result):
    fit = result.fit.iloc[-1]
    return fit["expected"] / fit["defaults"]


def test_held_out_pd_meets_what_followed(downturn_run):
    run, book = downturn_run, book_of(downturn_run)
    checked = validation.validate(run, "gbst")
    assert ratio(checked) == pytest.approx(1, abs=0.15)
    at_today = run.load_model("gbst").predict(book.features.iloc[run.split().test])
    assert at_today.mean() < 0.6 * run.result("gbst").cif[:, 0, -1].mean()
    assert TRUE_PATH in run.split().description
    assert not any("is assumed" in text for text in checked.warnings)


def test_every_study_gives_its_loans_their_dates(downturn_run, monkeypatch):
    book, plan = book_of(downturn_run), downturn_run.plan
    plan, dated = replace(plan, models={"gbst": plan.models["gbst"]}), []
    predict = LifetimeModel.predict_cif

    def watched(model, X, term=None, age=None, start=None):
        if model.economy_:
            dated.append(start is not None)
        return predict(model, X, term, age, start)

    monkeypatch.setattr(LifetimeModel, "predict_cif", watched)
    # It only ranks the columns to try without, and judges nothing.
    monkeypatch.setattr(f"{search_alternatives.__module__}._columns_behind_gap", lambda *_: [])
    search = random_search(book, plan, folds=2, max_trials=1)
    evaluation = evaluate(book, plan, Protocol("bootstrap", 2))
    ablation = ablate(book, plan)
    config = AlternativesConfig("gbst", "gender")
    found = search_alternatives(book, plan, downturn_run.split(), suggest_attributes(book), config)
    assert len(dated) > 8 and all(dated)
    assert not evaluation.failures() and not any(trial.error for trial in found.trials)
    assert TRUE_PATH in evaluation.notes()
    shown = json.dumps([search.to_dict(), ablation.to_dict(), evaluation.results[0].to_dict()])
    assert "sha256" in shown and '"values"' not in shown
    assert "economy" not in settings_to_json({"gbst": search.best_settings})


def test_a_backtest_learns_nothing_from_the_later_economy(downturn_run):
    book, plan = book_of(downturn_run), downturn_run.plan
    plan = replace(plan, split="out_of_time", first_test_month="2010-01", backtest=True)
    changed = json.loads(json.dumps(plan.to_dict()))
    changed["models"]["gbst"]["economy"]["history"]["series"][0]["values"][120:] = [12.0] * 60
    true, worse = (compare(book, one).results[0] for one in (plan, plan.from_dict(changed)))
    assert true.model.economy_.effects == worse.model.economy_.effects
    assert worse.cif[:, 0, -1].mean() > 2 * true.cif[:, 0, -1].mean()


def test_recalibration_is_a_shift_on_top_of_the_economy(downturn_run):
    run = downturn_run
    name = validation.recalibrate(run, "gbst", 12)
    assert ratio(validation.validate(run, name)) == pytest.approx(1, abs=1e-6)
    assert abs(run.load_model(name).shift_) < 0.2
    model = run.load_model(validation.recalibrate(run, "gbst", 12, rate=0.05))
    features = book_of(run).features.iloc[run.split().test]
    assert model.through_the_cycle().predict(features).mean() == pytest.approx(0.05)
    assert model.economy_.effects == run.load_model("gbst").economy_.effects


def test_a_newer_tape_needs_its_own_economy(downturn_run, simulated):
    run = downturn_run
    upload = project_of(run).add_upload("newer.csv", simulated / "newer.csv")
    tape = validation.add_tape(run, upload)
    source = validation.ValidationSource(tape.id)
    blind = validation.validate(run, "gbst", source)
    assert ratio(blind) < 0.6
    assert any("'Unemployment' ends in December 2014" in text for text in blind.warnings)

    macro_files.save(tape, [("later.csv", simulated / "later.csv")])
    told = validation.validate(run, "gbst", source)
    assert ratio(told) == pytest.approx(1, abs=0.2)
    assert not any("ends in" in text for text in told.warnings)
    shifted = run.load_model(validation.recalibrate(run, "gbst", 12, source))
    assert abs(shifted.shift_) < 0.3


def test_an_exported_project_keeps_its_macro_files(downturn_run, tmp_path):
    stream, stored = io.BytesIO(), portfolio_of(downturn_run)
    archive.export_project(project_of(downturn_run), stream)
    (tmp_path / "projects").mkdir()
    (run,) = archive.import_project(Workspace(tmp_path), stream, None).runs()
    assert macro_files.load(portfolio_of(run)) == macro_files.load(stored)
    assert run.plan == downturn_run.plan
    assert np.array_equal(run.result("gbst").cif, downturn_run.result("gbst").cif)
    assert '"values"' not in history.table(history.events(run.project_folder)).to_csv()


def test_loans_without_dates_take_no_macro_file(stored, simulated):
    with pytest.raises(InputError, match="no origination or report dates"):
        macro_files.save(stored, [("macro.csv", simulated / "macro.csv")])
    assert macro_files.load(stored) is None
