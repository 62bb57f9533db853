"""Which loans each protocol trains and tests on, and what a backtest may see."""

import copy
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gbst_core import make_model, metrics, read_portfolio
from gbst_core.analysis.protocols.evaluation import Evaluation, evaluate
from gbst_core.analysis.protocols.folds import Protocol, date_blocks, make_folds, plan_folds
from gbst_core.analysis.tuning import search as tuning_search
from gbst_core.comparison.compare import compare
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import HINDSIGHT, Split, make_split, origination_months
from gbst_core.errors import InputError
from gbst_core.outcomes import as_outcomes
from tests.simulated.books import simulate_book
from tests.simulated.live_tapes import live_tape

QUICK = {"n_estimators": 8, "early_stopping": False}
PLAN = Plan(6, {"gbst": QUICK, "logistic": {}, "reference": {}})
BACKTEST = Plan(6, {"gbst": QUICK}, first_test_month="2012-01", backtest=True)


@pytest.fixture(scope="module")
def book():
    return simulate_book(1500)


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
    np.testing.assert_array_equal(known, then_outcomes[known.columns])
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
    evaluation = evaluate(book, Plan(6, {"reference": {}}), Protocol("bootstrap", 2)).per_fold()
    assert evaluation["integrated_brier"][1] == pytest.approx(brier, rel=1e-9)


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    path = tmp_path_factory.mktemp("live") / "tape.csv"
    live_tape(8000, charge_off=(5, 5), keep_good=0.5).to_csv(path, index=False)
    return read_portfolio(path)


@pytest.mark.parametrize("kind", ["both", "kfold", "paper", "expanding", "bootstrap"])
def test_no_fold_has_a_loan_that_was_never_observed_and_that_is_said_once(live, kind):
    seen, protocol = np.flatnonzero(as_outcomes(live.outcomes).seen), Protocol(kind, 2)
    last = splits(live, kind, 2)[-1]
    np.testing.assert_array_equal(np.union1d(last.train, last.test), seen)
    folds = plan_folds(live, PLAN, protocol)
    notes = Evaluation(PLAN, protocol, folds, []).notes()
    text = " ".join([*notes, *(fold.description for fold in folds)])
    assert f"Left out: {len(live) - len(seen)} loans with no observed month." in notes
    assert text.count("no observed month") == 1 and "no issue date" not in text
    assert all(HINDSIGHT in fold.description for fold in folds)
    assert (HINDSIGHT in notes) == (kind != "both")


def test_an_expanding_backtest_ends_each_window_by_the_lag(live):
    issued = origination_months(live)
    for fold, split in make_folds(live, BACKTEST, Protocol("expanding", 2)):
        ends = issued[split.train] + split.training_outcomes(live)["duration"].to_numpy()
        assert ends.max() == issued[split.test].min() - 1 - 4
        assert HINDSIGHT not in " ".join([*fold.notes, fold.description])


def test_the_bootstrap_multiplies_the_sampling_weights(live):
    split = splits(live, "bootstrap", 2)[0]
    sampling = live.outcomes["weight"].to_numpy()[split.train]
    assert set(sampling) == {1, 2} and split.weights.max() > 1
    np.testing.assert_array_equal(split.training_outcomes(live)["weight"], sampling * split.weights)
