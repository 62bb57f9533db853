import copy
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gbst_core import make_model, metrics, read_portfolio
from gbst_core.analysis.protocols.evaluation import FoldResult, evaluate
from gbst_core.analysis.protocols.folds import Protocol, date_blocks, make_folds, plan_folds
from gbst_core.analysis.protocols.tables import (
    fold_verdict,
    folds_text,
    mean_over_folds,
    means,
    monthly_means,
    monthly_text,
)
from gbst_core.analysis.tuning import search as tuning_search
from gbst_core.comparison.compare import compare
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import Split, make_split, origination_months
from gbst_core.errors import InputError
from tests.simulated.books import simulate_book

QUICK = {"n_estimators": 8, "early_stopping": False}
PLAN = Plan(6, {"gbst": QUICK, "logistic": {}, "reference": {}})
BACKTEST = Plan(6, {"gbst": QUICK}, first_test_month="2012-01", backtest=True)


@pytest.fixture(scope="module")
def book():
    return simulate_book(1500)


@pytest.fixture(scope="module")
def k_fold(book):
    return evaluate(book, PLAN, Protocol("kfold", 4))


def splits(book, kind, folds, plan=PLAN):
    return [split for _, split in make_folds(book, plan, Protocol(kind, folds))]


def test_a_backtest_sees_what_a_tape_of_that_day_would_show(tmp_path):
    random = np.random.default_rng(0)
    issued = np.datetime64("2010-01") + random.integers(0, 40, 1200)
    months = np.minimum(random.geometric(0.07, 1200), 18)
    defaulted = (random.random(1200) < 0.4) & (months < 18)
    ended = (issued + months).astype("datetime64[D]") + 9
    pd.DataFrame(
        {
            "issue_date": issued.astype("datetime64[D]") + 9,
            "status": np.where(defaulted, "Charged Off", "Fully Paid"),
            "default_date": np.where(defaulted, ended, np.datetime64("NaT")),
            "close_date": ended,
            "term": 18,
            "score": random.normal(size=1200),
        }
    ).to_csv(tmp_path / "tape.csv", index=False)
    today = read_portfolio(tmp_path / "tape.csv")
    then = read_portfolio(tmp_path / "tape.csv", {"as_of": "2011-12-31"})
    then_outcomes = then.outcomes[(then.origination < "2011-12-01").to_numpy()]

    split = Split.from_dict(json.loads(json.dumps(make_split(today, BACKTEST).to_dict())))
    known = split.training_outcomes(today)
    np.testing.assert_array_equal(known, then_outcomes)
    matured = (known["event"] == 0) & (known["duration"] == 18)
    assert 0 < matured.sum() < (today.outcomes["duration"].iloc[split.train] == 18).sum()


def test_what_happened_after_the_cut_off_changes_nothing_in_a_backtest(book):
    ended = origination_months(book) + book.outcomes["duration"].to_numpy()
    later = (ended >= np.datetime64("2012-01")) & (book.origination < "2012-01-01")
    other = copy.deepcopy(book)
    other.outcomes.loc[later, "event"] = (book.outcomes["event"][later] + 1) % 3
    other.outcomes.loc[later, "duration"] += 2

    def predictions(loans, plan):
        return compare(loans, plan).results[0].cif

    np.testing.assert_array_equal(predictions(book, BACKTEST), predictions(other, BACKTEST))
    plain = replace(BACKTEST, backtest=False)
    assert not np.array_equal(predictions(book, plain), predictions(other, plain))
    for one, two in zip(
        *(tuning_search.training_loans(b, BACKTEST) for b in (book, other)), strict=True
    ):
        pd.testing.assert_frame_equal(one, two)


def test_a_backtest_says_when_training_cannot_reach_the_horizon(book):
    with pytest.raises(InputError, match=r"beyond month 23, and a backtest .* at most 23"):
        make_split(book, replace(BACKTEST, horizon=24))
    assert "learn the last months" in " ".join(
        make_split(book, replace(BACKTEST, horizon=20)).notes
    )
    with pytest.raises(InputError, match="No sound backtest"):
        make_split(book, Plan(48, backtest=True))
    with pytest.raises(InputError, match="no cut-off date"):
        Plan(split="random", backtest=True)
    folds = plan_folds(book, replace(BACKTEST, horizon=12), Protocol("expanding", 5))
    assert [bool(fold.error) for fold in folds] == [True, False, False, False, False]


@pytest.mark.parametrize("kind", ["kfold", "paper"])
def test_folds_test_every_loan_once(book, kind):
    made = splits(book, kind, 10)
    np.testing.assert_array_equal(np.sort(np.concatenate([s.test for s in made])), np.arange(1500))
    for split in made:
        np.testing.assert_array_equal(split.train, np.setdiff1d(np.arange(1500), split.test))
        assert 120 < len(split.test) < 180


def test_date_blocks_keep_months_whole_and_none_empty():
    months = np.datetime64("2010-01") + np.repeat(np.arange(5), [1, 1, 1, 100, 1])
    issued = np.append(months, np.datetime64("NaT"))
    assert date_blocks(issued, 4)[[0, 1, 2, 3, 102, 103, 104]].tolist() == [0, 0, 1, 2, 2, 3, -1]
    with pytest.raises(InputError, match="only 5 different months"):
        date_blocks(issued, 6)


def test_an_expanding_window_trains_on_the_past_only(book):
    issued = origination_months(book)
    for split in splits(book, "expanding", 3, BACKTEST):
        ends = issued[split.train] + split.training_outcomes(book)["duration"].to_numpy()
        assert ends.max() == issued[split.test].min() - 1


def test_the_bootstrap_weights_the_drawn_loans_and_tests_the_rest(book):
    split = splits(book, "bootstrap", 2)[1]
    assert split.weights.sum() == 1500 and 0.33 < len(split.test) / 1500 < 0.41
    np.testing.assert_array_equal(split.train, np.setdiff1d(np.arange(1500), split.test))
    copies, y = np.repeat(split.train, split.weights.astype(int)), book.outcomes.iloc[split.test]
    naive = make_model("reference", 6).fit(book.features.iloc[copies], book.outcomes.iloc[copies])
    brier = metrics.integrated_brier(y, naive.predict_cif(book.features.iloc[split.test])[:, 0])
    found = evaluate(book, Plan(6, {"reference": {}}), Protocol("bootstrap", 2)).per_fold()
    assert found["integrated_brier"][1] == pytest.approx(brier, rel=1e-9)


def test_tuning_gets_equal_trials_and_only_the_folds_training_loans(book, monkeypatch):
    calls, search = [], tuning_search.search_loans

    def watched(features, *others, **options):
        found = search(features, *others, **options)
        calls.append((features.index, found))
        return found

    monkeypatch.setattr(tuning_search, "search_loans", watched)
    found = evaluate(book, PLAN, Protocol("paper", 2, trials=2, inner_folds=2))
    tuned = [result for result in found.results if result.result.name != "reference"]
    for result, (rows, searched) in zip(tuned, calls, strict=True):
        np.testing.assert_array_equal(rows, splits(book, "paper", 2)[result.fold - 1].train)
        assert len(searched.trials) == 2 and result.settings == searched.best_settings


def test_a_model_that_cannot_be_tuned_says_so(book):
    found = evaluate(book, Plan(6, {"gbst": QUICK}), Protocol("random", 1, 2, inner_folds=99))
    assert found.notes()[0].startswith("GBST: Not tuned") and found.causes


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
    assert monthly_text(monthly).shape == (12, 6)
    assert "lead over No covariates" in fold_verdict(k_fold, "gbst")
    assert "is more than noise" in fold_verdict(k_fold, "logistic")
    assert "It is behind" in fold_verdict(k_fold, "reference", figure="integrated_brier")
    assert mean_over_folds(np.zeros(3)).p == 1


def test_failures_stand_beside_the_rest_and_work_resumes(k_fold, book):
    young = simulate_book(1500, as_of=49)
    plan = Plan(12, {"gbst": {"max_depth": -1}, "reference": {"competing": False}})
    found = evaluate(young, plan, Protocol("paper", 6))
    skipped, failed = found.failures()
    assert "no held-out loan was observed" in skipped and failed.startswith("GBST failed")
    assert found.complete and means(found, "reference")["folds"].tolist() == [5, 0]
    assert folds_text(found, "default")["GBST"].tolist() == ["Failed"] * 5 + ["Not scored"]
    assert "treated as censoring" in found.notes()[-1]
    assert fold_verdict(found, "reference").startswith("Over 5 of the 6 folds")
    assert "no figure" in fold_verdict(found, "gbst")

    stored = [FoldResult.from_dict(json.loads(json.dumps(f.to_dict()))) for f in k_fold.results]
    fresh = []
    resumed = evaluate(book, PLAN, k_fold.protocol, on_result=fresh.append, earlier=stored[:10])
    assert len(fresh) == 2
    pd.testing.assert_frame_equal(resumed.per_fold(), k_fold.per_fold())
