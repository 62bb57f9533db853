"""Running a protocol, and its means, tests and verdicts."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gbst_core.analysis.protocols.evaluation import FoldResult, evaluate
from gbst_core.analysis.protocols.folds import Protocol, make_folds
from gbst_core.analysis.protocols.tables import (
    fold_verdict,
    format_folds,
    format_monthly_means,
    mean_over_folds,
    means,
    monthly_means,
)
from gbst_core.analysis.tuning import search as tuning_search
from gbst_core.comparison.plan import Plan
from tests.simulated.books import simulate_book

pytestmark = pytest.mark.slow
QUICK = {"n_estimators": 8, "early_stopping": False}
PLAN = Plan(6, {"gbst": QUICK, "logistic": {}, "reference": {}})


@pytest.fixture(scope="module")
def book():
    return simulate_book(1500)


@pytest.fixture(scope="module")
def k_fold(book):
    return evaluate(book, PLAN, Protocol("kfold", 4))


def splits(book, kind, folds, plan=PLAN):
    return [split for _, split in make_folds(book, plan, Protocol(kind, folds))]


def test_tuning_gets_equal_trials_and_only_the_folds_training_loans(book, monkeypatch):
    calls, search = [], tuning_search.search_loans

    def watched(features, *others, **options):
        searched = search(features, *others, **options)
        calls.append((features.index, searched))
        return searched

    monkeypatch.setattr("gbst_core.analysis.protocols.evaluation.search_loans", watched)
    evaluation = evaluate(book, PLAN, Protocol("paper", 2, trials=2, inner_folds=2))
    tuned = [result for result in evaluation.results if result.result.name != "reference"]
    for result, (rows, searched) in zip(tuned, calls, strict=True):
        np.testing.assert_array_equal(rows, splits(book, "paper", 2)[result.fold - 1].train)
        assert len(searched.trials) == 2 and result.settings == searched.best_settings


def test_a_model_that_cannot_be_tuned_says_so(book):
    evaluation = evaluate(book, Plan(6, {"gbst": QUICK}), Protocol("random", 1, 2, inner_folds=99))
    assert evaluation.notes()[0].startswith("GBST: Not tuned") and evaluation.causes


@pytest.mark.parametrize("cause", ["default", "prepayment"])
def test_means_and_tests_agree_with_scipy(k_fold, cause):
    scores = k_fold.per_fold(cause).pivot(index="fold", columns="model", values="c_index")
    table = means(k_fold, "gbst", cause).set_index("model")
    plain = stats.ttest_1samp(scores["gbst"], 0).confidence_interval()
    np.testing.assert_allclose(table.loc["gbst", ["plain_low", "plain_high"]].astype(float), plain)
    rivals = table.drop("gbst").dropna(subset="p").sort_values("p")
    for name, row in rivals.iterrows():
        test = stats.ttest_rel(scores[name], scores["gbst"])
        assert row["plain_p"] == pytest.approx(test.pvalue)
        shrunk = abs(test.statistic) * np.sqrt((1 / 4) / (1 / 4 + 1 / 3))
        assert row["p"] == pytest.approx(2 * stats.t.sf(shrunk, 3))
    holm = np.minimum(np.maximum.accumulate(rivals["p"] * np.arange(len(rivals), 0, -1)), 1)
    assert len(rivals) and rivals["p_holm"].tolist() == pytest.approx(holm.tolist())


def test_monthly_table_and_verdict(k_fold):
    monthly = monthly_means(k_fold, "gbst", at_risk=True)
    mine = [f.result.scores["default"].by_month for f in k_fold.results if f.result.name == "gbst"]
    row = monthly.query("month == 5 and figure == 'KS' and model == 'gbst'").iloc[0]
    assert row["mean"] == pytest.approx(np.nanmean([table["ks_at_risk"][5] for table in mine]))
    assert format_monthly_means(monthly).shape == (12, 6)
    assert "lead over No covariates" in fold_verdict(k_fold, "gbst")
    assert "is more than noise" in fold_verdict(k_fold, "logistic")
    assert "It is behind" in fold_verdict(k_fold, "reference", figure="integrated_brier")
    assert mean_over_folds(np.zeros(3)).p == 1


def test_failures_stand_beside_the_rest_and_work_resumes(k_fold, book):
    young = simulate_book(1500, as_of=49)
    plan = Plan(12, {"gbst": {"max_depth": -1}, "reference": {"competing": False}})
    evaluation = evaluate(young, plan, Protocol("paper", 6))
    skipped, failed = evaluation.failures()
    assert "no held-out loan was observed" in skipped and failed.startswith("GBST failed")
    assert evaluation.complete and means(evaluation, "reference")["folds"].tolist() == [5, 0]
    assert format_folds(evaluation, "default")["GBST"].tolist() == ["Failed"] * 5 + ["Not scored"]
    assert "treated as censoring" in evaluation.notes()[-1]
    assert fold_verdict(evaluation, "reference").startswith("Over 5 of the 6 folds")
    assert "no figure" in fold_verdict(evaluation, "gbst")

    stored = [FoldResult.from_dict(json.loads(json.dumps(f.to_dict()))) for f in k_fold.results]
    fresh = []
    resumed = evaluate(book, PLAN, k_fold.protocol, on_result=fresh.append, earlier=stored[:10])
    assert len(fresh) == 2
    pd.testing.assert_frame_equal(resumed.per_fold(), k_fold.per_fold())
