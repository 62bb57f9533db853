"""What followed is counted as the simulation knows it, and only in the months that were seen."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbst_core.analysis.backtest import commentary
from gbst_core.analysis.backtest.compare import split_error
from gbst_core.analysis.backtest.pipeline import backtest
from gbst_core.analysis.backtest.results import YEAR
from gbst_core.analysis.backtest.settings import Training
from gbst_core.analysis.expected_loss.settings import Settings
from tests.simulated import lender

DATE = "2022-12"
NOW = lender.month(DATE)


def later_defaults(loans, last, lag=0):
    is_open = (loans["start"] <= NOW) & (loans["end"] + lag > NOW)
    rows = loans[is_open & loans["defaults"] & (loans["end"] <= lender.month(last))]
    present = rows["ead"] / (1 + lender.RATE / 12) ** np.maximum(rows["end"] - NOW, 0)
    return rows.assign(present=present, loss=present * rows["lgd"])


def test_a_tape_is_followed_up_to_its_reporting_lag(loans, run):
    result = run(lender.tape(loans, "2024-06"), DATE, mapping={"reporting_lag": 4})
    assert result.seen_to == "2024-02"
    for row, last in ((result.rows().iloc[0], "2024-02"), (result.rows(YEAR).iloc[0], "2023-12")):
        true = later_defaults(loans, last, lag=4)
        prepaid = ~loans["defaults"] & (loans["end"] < loans["start"] + lender.TERM)
        prepaid &= (loans["start"] <= NOW) & loans["end"].between(NOW + 1, lender.month(last))
        assert row["months"] == lender.month(last) - NOW
        assert (row["realised_defaults"], row["realised_prepayments"]) == (len(true), prepaid.sum())
        assert row["realised_ead"] == pytest.approx(true["ead"].sum())
        assert row["realised_loss"] == pytest.approx(true["loss"].sum())
        assert row["loss_low"] < 1 < row["loss_high"]
        assert row["predicted_loss"] < row["lifetime_loss"]
    stages = result.rows(by_stage=True).select_dtypes("number").sum()
    for name in ("loans", "predicted_loss", "realised_loss", "error_pd"):
        assert stages[name] == pytest.approx(result.rows()[name][0])
    assert any("no rebuilt late loan cures" in note for note in result.notes)


def test_an_unfinished_workout_is_not_taken_for_a_final_loss(loans, run):
    result = run(lender.history(loans, "2023-09"), DATE)
    row, true = result.rows().iloc[0], later_defaults(loans, "2023-09")
    finished = true["end"] + true["workout"] <= lender.month("2023-09")
    assert row["realised_defaults"] == len(true)
    assert row["realised_loss"] - row["estimated_loss"] == pytest.approx(
        true["loss"][finished].sum(), rel=0.1
    )
    assert row["estimated_loss"] == pytest.approx(0.65 * true["present"][~finished].sum(), rel=0.1)
    assert "is an estimate" in commentary.warnings(result)[0]


def test_months_set_aside_count_on_neither_side(loans, run):
    table = lender.tape(loans, "2027-01")
    whole = run(table, DATE)
    part = run(table, DATE, mapping={"months_set_aside": ["2023-01 to 2023-12"]})
    for name in ("months", "predicted_loss", "realised_defaults", "realised_prepayments"):
        assert part.rows()[name][0] == pytest.approx(
            whole.rows()[name][0] - whole.rows(YEAR)[name][0]
        )


def test_loans_that_leave_take_their_prediction_with_them(loans, run):
    rows = lender.history(loans, "2023-12")
    sold = rows["loan_id"].isin(loans["loan_id"][::2]) & (rows["report_date"] > "2022-12-31")
    whole, part = (run(table, DATE).rows().iloc[0] for table in (rows, rows[~sold]))
    assert part["loans"] == whole["loans"]
    assert part["predicted_defaults"] == pytest.approx(whole["predicted_defaults"] / 2, rel=0.1)
    assert (
        part["realised_defaults"]
        == (rows["status"][~sold] == "Default")[
            (rows["report_date"] > "2022-12-31") & (rows["origination_date"] <= "2022-12-31")
        ].sum()
    )


def test_a_weight_counts_as_that_many_loans(loans, run):
    table, weight = lender.tape(loans, "2027-01"), np.where(loans["defaults"], 1, 3)
    copies = table.loc[table.index.repeat(weight)].assign(loan_id=range(weight.sum()))
    weighted, copied = (
        run(rows, DATE).rows(by_stage=True).iloc[0]
        for rows in (table.assign(sample_weight=weight), copies)
    )
    for name in ("exposure", "realised_prepayments", "realised_loss"):
        assert weighted[name] == pytest.approx(copied[name])
    for name in ("predicted_prepayments", "predicted_loss"):
        assert weighted[name] == pytest.approx(copied[name], rel=0.05)


def test_a_wrong_lgd_is_blamed_on_lgd(loans, run):
    result = run(lender.tape(loans, "2027-01"), DATE, settings=Settings(lgd=0.2))
    row = result.rows().iloc[0]
    true = later_defaults(loans, "2027-01", lag=4)
    assert row["error_lgd"] == pytest.approx(0.2 * true["present"].sum() - true["loss"].sum())
    assert commentary.headline(result).startswith("The forecast of loss was too low at 2022-12.")


def test_a_file_without_losses_or_money_gets_what_it_can_show(loans, run):
    table = lender.tape(loans, "2027-01").drop(columns=["exposure_at_default", "recoveries"])
    true = later_defaults(loans, "2027-01", lag=4)
    no_losses, no_money = run(table, DATE), run(table.drop(columns=["amount", "balance"]), DATE)
    assert no_losses.rows()["realised_ead"][0] == pytest.approx(true["ead"].sum(), rel=1e-5)
    assert no_money.rows()[["realised_ead", "provision"]].isna().all(axis=None)
    for result in (no_losses, no_money):
        assert result.measure == "defaults"
        assert result.rows()["realised_defaults"][0] == len(true)


def test_a_history_without_dates_is_rewound_on_its_own_clock(loans, run):
    rows = lender.history(loans, "2023-12")
    months = rows["report_date"].to_numpy("M8[M]").astype(int) - lender.month("2023-12")
    cards = rows[["loan_id", "status"]].assign(months_balance=months)
    result = run(cards, "-12", mapping={"behavioural": True})
    assert result.dates[0].as_of == "Month -12"
    assert result.rows()["realised_defaults"][0] == len(later_defaults(loans, "2023-12"))


def test_chosen_dates_leave_a_year_on_each_side(loans, run):
    result = run(lender.tape(loans, "2024-12"), mapping={"reporting_lag": 4})
    assert len(result.dates) == 3
    assert min(date.known_defaults for date in result.dates) >= 10
    assert result.rows()["months"].min() >= 12


amounts = st.floats(0, 1e6).map(lambda value: round(value, 2))


@given(st.tuples(*[amounts] * 6))
def test_the_parts_add_up_to_the_error(values):
    names = [f"{s}_{m}" for s in ("predicted", "realised") for m in ("defaults", "present", "loss")]
    stages = pd.DataFrame([values], columns=names)
    stages.loc[stages["predicted_defaults"] == 0, names[:3]] = 0.0
    parts = split_error(stages).filter(like="error").iloc[0]
    error = stages["predicted_loss"][0] - stages["realised_loss"][0]
    assert parts.sum(skipna=False) == pytest.approx(error, abs=1e-9 * (1 + parts.abs().max()))


@pytest.mark.parametrize(
    ("ratio", "low", "high", "events", "expected"),
    [
        (1.1, 1.05, 1.15, 2000, commentary.CLOSE),
        (1.1, 0.6, 2.7, 20, commentary.BY_CHANCE),
        (1.3, 0.9, 1.9, 30, commentary.BY_CHANCE),
        (1.3, 1.2, 1.4, 700, commentary.TOO_HIGH),
        (0.1, 0.05, 0.3, 6, commentary.TOO_LOW),
        (1.0, 0.3, 5.0, 3, commentary.TOO_FEW),
    ],
)
def test_the_verdict_allows_for_chance(ratio, low, high, events, expected):
    row = pd.Series({"loss_ratio": ratio, "loss_low": low, "loss_high": high, "events": events})
    assert commentary.verdict(row, "loss") == expected


@pytest.mark.slow
def test_lending_clubs_realised_loss_is_what_its_columns_add_up_to(shared_data):
    path = shared_data / "lending_club.csv.gz"
    row = backtest(path, ["2010-12"], Training("reference")).rows().iloc[0]
    loans = pd.read_csv(path, low_memory=False)
    issued, paid = (
        pd.to_datetime(loans[name], format="%b-%Y") for name in ("issue_d", "last_pymnt_d")
    )
    paid = paid.fillna(issued)
    bad = loans["loan_status"].str.contains("Charged") & (issued < "2011") & (paid >= "2010-08")
    months = (12 * (paid.dt.year - 2011) + paid.dt.month + 1).clip(0)
    rate = loans["int_rate"].str.rstrip("%").astype(float) / 1200
    lost = loans.eval("funded_amnt - total_rec_prncp - recoveries + collection_recovery_fee")
    assert row["realised_defaults"] == bad.sum()
    assert row["realised_loss"] == pytest.approx((lost / (1 + rate) ** months)[bad].sum(), rel=1e-6)
