"""Snapshots: their summaries, outcomes and sampling, and that none of them knows the future."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from data_samples.generate import simulate_history
from gbst_core import GBST, InputError, aalen_johansen, read_history, read_portfolio
from gbst_core.portfolio import read_for_scoring
from gbst_core.portfolio.history import summaries
from gbst_core.portfolio.history.engine import query

ROWS = simulate_history(300, seed=1).drop(columns=["state", "age"])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("histories") / "history.csv"

    def read(table, mapping=None):
        table.to_csv(path, index=False)
        return read_history(path, mapping)

    read.path = path
    return read


@pytest.fixture(scope="module")
def book(read):
    return read(ROWS).snapshots()


def by_key(book, table):
    return table.set_axis(pd.MultiIndex.from_arrays([book.ids, book.origination.astype(str)]))


def one_loan(days, end="Open", loan="A", step=1, **columns):
    dates = pd.date_range("2020-01-31", periods=step * len(days), freq="ME")[::step]
    status = ["Open"] * (len(days) - 1) + [end]
    return pd.DataFrame(
        {"loan_id": loan, "report_date": dates, "dpd": days, "status": status} | columns
    )


def test_summaries_and_outcomes_equal_a_naive_version_with_gaps(read):
    lost = (np.random.default_rng(0).random(len(ROWS)) < 0.1) & (ROWS["days_past_due"] < 60)
    rows = ROWS[~lost | (ROWS["status"].shift(-1) != "Open") | (ROWS["status"] != "Open")]
    book = read(rows.sample(frac=1, random_state=0)).snapshots()
    found, expected = by_key(book, book.features.join(book.outcomes)), {}
    for loan, table in rows.groupby("loan_id"):
        month = pd.PeriodIndex(table["report_date"], freq="M").astype(int).to_numpy()
        days = table["days_past_due"].to_numpy()
        ends = np.flatnonzero((days >= 90) | (table["status"] != "Open"))
        for now in range(ends[0] if len(ends) else len(table)):
            ago, past = month[now] - month[: now + 1], days[: now + 1]
            expected[loan, table["report_date"].iloc[now]] = {
                "arrears_days": days[now],
                "previous_arrears_days": days[now - 1] if now else 0,
                "worst_arrears_6m": past[ago < 6].max(),
                "late_months_12m": np.sum(past[ago < 12] > 0),
                "months_since_late": ago[past > 0].min(initial=60),
                "defaults": bool(len(ends) and days[ends[0]] >= 90),
            }
    expected = pd.DataFrame.from_dict(expected, "index")
    found = found.assign(defaults=found["event"] == 1)[expected.columns]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_names=False)


def test_months_count_from_each_report_date_to_the_first_default(read):
    rows = [
        one_loan([0, 30, 60, 90, 0, 0]),
        one_loan([0, 0, 0], "Repaid", "B"),
        one_loan([0] * 6, loan="C"),
    ]
    book = read(pd.concat(rows)).snapshots()
    assert "".join(book.ids) == "AAABBCCCCCC"
    assert book.outcomes["duration"].tolist() == [3, 2, 1, 2, 1, 5, 4, 3, 2, 1, 1]
    assert book.outcomes["event"].tolist() == [1, 1, 1, 2, 2, 0, 0, 0, 0, 0, 0]
    assert book.outcomes["entry"].tolist() == [0] * 10 + [1]  # nothing is known after the last row
    assert book.groups.tolist() == [0, 0, 0, 1, 1, 2, 2, 2, 2, 2, 2]
    assert book.counts == {
        "loans": 3,
        "defaults": 1,
        "prepayments": 1,
        "matured": 0,
        "running": 1,
        "snapshots": 11,
    }


def test_balance_and_payments_are_set_against_the_schedule(read):
    terms = {"loan_amount": 1200, "term": 12, "interest_rate": 0, "origination_date": "2019-12-15"}
    paid = {"balance": [1100, 1000, 1000, 900], "instalment": 100, "payment": [100, 100, 0, 100]}
    last = read(one_loan([0, 0, 30, 30], **terms, **paid)).latest(
        ["balance_to_schedule", "balance_change_3m", "payment_to_instalment", "months_left"]
    )
    np.testing.assert_allclose(last.features.iloc[0], [900 / 800, 900 / 1100 - 1, 1, 8])
    assert last.term.tolist() == [8]


def test_a_quarterly_history_spreads_its_events_over_the_months(read):
    loans = [one_loan([0, 0, 90], loan=f"L{number}", step=3) for number in range(300)]
    book = read(pd.concat(loans)).snapshots()
    shares = book.outcomes["duration"].value_counts(normalize=True).sort_index()
    assert shares.index.tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(shares, 1 / 6, atol=0.04)


def test_a_blank_takes_the_last_value_and_never_a_later_one(read):
    history = read(one_loan([0] * 4, score=[None, 600, None, 700]))
    np.testing.assert_array_equal(
        history.at(np.arange(4), ["score"]).features["score"], [np.nan, 600, 600, 700]
    )


def test_columns_filled_in_afterwards_are_left_out_and_those_of_the_day_are_kept(read):
    loan, random = ROWS.groupby("loan_id"), np.random.default_rng(0)
    goes_bad = loan["days_past_due"].transform("max") >= 90
    later = {
        "lgd_final": goes_bad * 0.4,
        "x17": goes_bad * loan["balance"].transform("max"),
        "last_payment_date": loan["report_date"].transform("max"),
        "dpd_next_month": loan["days_past_due"].shift(-1),
    }
    known = {"current_score": random.integers(500, 800, len(ROWS))}
    book = read(ROWS.assign(**later, **known)).snapshots()
    assert {"current_score", "balance"} <= set(book.features)
    assert all(book.excluded[name].startswith("Known only after the report date") for name in later)


def test_a_weighted_sample_has_the_curves_of_the_whole_and_keeps_the_late(read):
    history = read(simulate_history(2000, seed=2).drop(columns=["state", "age"]))
    whole, sample = history.snapshots(None), history.snapshots(8000)
    assert len(sample) == pytest.approx(8000, rel=0.03)
    assert sample.outcomes["weight"].sum() == pytest.approx(len(whole), rel=0.03)
    late = [np.mean(book.features["arrears_days"] > 0) for book in (whole, sample)]
    assert late[1] > 3 * late[0]
    pds = [aalen_johansen(book.outcomes, 12)[0, -1] for book in (whole, sample)]
    assert pds[1] == pytest.approx(pds[0], rel=0.04)


@pytest.fixture(scope="module")
def model(book):
    return GBST(12, n_estimators=10, early_stopping=False).fit(book.features, book.outcomes)


@settings(max_examples=6, phases=[Phase.generate])
@given(st.sampled_from(sorted(map(str, set(ROWS["report_date"])))[12:-1]), st.integers(0, 99))
def test_changing_the_rows_after_a_date_changes_no_snapshot_or_score_up_to_it(
    read, book, model, date, seed
):
    random, changed = np.random.default_rng(seed), ROWS.copy()
    later = changed["report_date"] > date
    for name in ("days_past_due", "status", "balance", "credit_score", "term_months", "gender"):
        changed.loc[later, name] = random.permutation(changed.loc[later, name].to_numpy())
    history = read(changed[~later | (random.random(len(changed)) < 0.7)])
    before, after = (
        by_key(each, each.features)[(each.origination <= date).to_numpy()]
        for each in (book, history.snapshots())
    )
    pd.testing.assert_frame_equal(after, before)
    then = history.until(date[:7]).latest(book.features.columns)
    alone = read(ROWS[~later]).latest(book.features.columns)
    np.testing.assert_array_equal(
        *(model.predict(each.features, each.term) for each in (then, alone))
    )


def test_a_behavioural_mapping_gives_snapshots_to_learn_from_and_the_latest_to_score(read, book):
    read(ROWS)
    again = read_portfolio(read.path, book.mapping)
    pd.testing.assert_frame_equal(again.features, book.features)
    latest = read_for_scoring(read.path, book.mapping, ["arrears_days"])
    assert latest.ids.tolist() == sorted(set(ROWS["loan_id"]))
    assert (
        latest.features["arrears_days"].tolist()
        == ROWS.groupby("loan_id")["days_past_due"].last().tolist()
    )
    with pytest.raises(InputError, match="needs balance_to_schedule, which this file cannot give"):
        read(ROWS.drop(columns="balance")).latest(["balance_to_schedule"])


def test_a_summary_can_be_left_out_and_months_set_aside(read):
    mapping = {"exclude": ["months_left"], "months_set_aside": ["2023-04"], "reporting_lag": 2}
    book = read(ROWS, mapping).snapshots()
    assert "months_left" not in book.features
    events = book.outcomes["event"] > 0
    months = (book.origination.dt.to_period("M") + book.outcomes["duration"])[events].astype(str)
    assert months.max() == "2024-10"
    assert "2023-04" not in set(months)


def test_missing_payments_gives_the_summaries_of_a_loan_that_missed_them(read):
    names = list(summaries.DIRECTIONS)
    kept_up = read(one_loan([0, 0, 0, 0, 0])).latest(names).features
    missed = read(one_loan([0, 0, 0, 30, 60])).latest(names).features
    pd.testing.assert_frame_equal(summaries.miss_payments(kept_up, 2), missed)


def test_a_columns_name_is_never_part_of_a_query(read):
    name = 'x"); DROP TABLE keys; --'
    assert name in read(ROWS.rename(columns={"credit_score": name})).snapshots().features


def test_a_query_takes_and_gives_blanks_as_nan():
    result = query("SELECT x, count(x) OVER () AS filled FROM t", t={"x": np.array([1, np.nan])})
    np.testing.assert_array_equal([result["x"], result["filled"]], [[1, np.nan], [1, 1]])


@pytest.mark.slow
def test_the_real_histories_have_their_published_counts(shared_data):
    cards = read_history(
        shared_data / "card_months.csv.gz", None, shared_data / "card_applicants.csv.gz"
    )
    assert (cards.counts["loans"], cards.counts["defaults"]) == (36_457, 302)
    assert cards.borrowers.max() + 1 == 9_728
    mortgages = read_history(shared_data / "mortgage_quarters.csv.gz")
    assert (mortgages.counts["defaults"], mortgages.clock.step) == (1_525, 3)
    features = set(mortgages.snapshots().features)
    assert "LTV_time" in features
    assert not features & {"lgd_time", "recovery_res", "resolution_date", "status_time"}


def test_a_late_loan_near_its_term_still_has_time_to_default(read):
    loan = one_loan([0, 0, 30, 60, 90], term=4, origination_date="2019-12-15")
    outcomes = read(loan).snapshots().outcomes
    assert outcomes[["duration", "term"]].to_numpy()[:3].tolist() == [[3, 3], [2, 2], [2, 6]]
