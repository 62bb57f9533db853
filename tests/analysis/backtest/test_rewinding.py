"""A rewound file is the one that the lender would have exported, and holds nothing later."""

import json

import numpy as np
import pandas as pd
import pytest

from gbst_core import InputError, read_portfolio
from gbst_core.analysis.backtest.pipeline import read_past
from gbst_core.analysis.backtest.settings import Source
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.cli import main
from tests.simulated import lender

DATE, END = "2022-06", "2024-12"
NOW = lender.month(DATE)


def rewind(path, mapping=None):
    past, _ = read_past(read_portfolio(path, mapping), Source(path), Settings())
    return past.rewind(NOW)


def with_another_future(loans):
    """Other endings and workouts after the date, and other loans lent since."""
    other = lender.lend(len(loans), seed=1)
    later = loans["end"] > NOW
    end = np.maximum(NOW, loans["start"]) + other["end"] - other["start"]
    end = np.minimum(end, loans["start"] + lender.TERM)
    changed = loans.assign(
        end=loans["end"].mask(later, end),
        defaults=loans["defaults"].mask(later, ~other["defaults"]),
        lgd=loans["lgd"].mask(later, 0.05),
        amount=loans["amount"].mask(loans["start"] > NOW, 77.0),
    )
    changed["ead"] = lender.owed(changed, changed["end"] - changed["start"] - 1).round(2)
    return changed.drop(changed.index[changed["start"] > NOW][::2])


def durations(loans, as_of):
    loans = loans[loans["start"] < (now := lender.month(as_of))]
    has_ended = (loans["end"] <= now) & (loans["defaults"] | (loans["end"] < loans["start"] + 24))
    return (
        lender.tape(loans, as_of)
        .iloc[:, :6]
        .assign(
            duration=np.minimum(loans["end"], now) - loans["start"],
            event=has_ended * (2 - loans["defaults"]),
        )
    )


def test_a_tape_is_rewound_to_the_lenders_own_export(loans, save):
    rewound = rewind(save(lender.tape(loans, "2027-01"))).table.to_pandas()
    true = lender.tape(loans, DATE).reset_index(drop=True)
    assert rewound["loan_id"].tolist() == true["loan_id"].tolist()
    labels = {"Paid off": "Repaid", "Matured": "Repaid", "Late (31+ days)": "Late (31-120 days)"}
    assert rewound["status"].replace(labels).tolist() == true["status"].tolist()
    paid = [
        pd.to_datetime(table["last_payment_date"]).dt.to_period("M") for table in (rewound, true)
    ]
    assert paid[0].equals(paid[1])
    for name in ("balance", "exposure_at_default", "recoveries"):
        np.testing.assert_allclose(rewound[name].astype(float), true[name], atol=0.011)


def test_a_duration_table_is_rewound_to_the_lenders_own_export(loans, save, tmp_path):
    rewound = rewind(save(durations(loans, END)))
    ours = read_portfolio(rewound.write(tmp_path), rewound.mapping)
    true = read_portfolio(save(durations(loans, DATE)))
    pd.testing.assert_frame_equal(ours.outcomes, true.outcomes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("export", "mapping"),
    [
        (lender.tape, {"reporting_lag": 4}),
        (durations, {"statuses": {"0": "running", "1": "default", "2": "paid"}}),
        (lender.history, {"behavioural": True}),
    ],
)
def test_another_future_leaves_the_forecast_unchanged(loans, run, export, mapping):
    changed = with_another_future(loans)
    if export is lender.history:  # its workouts are dated, so those still open may end otherwise
        changed["lgd"] = changed["lgd"].mask(changed["end"] + changed["workout"] > NOW, 0.05)
    one, other = (
        run(export(book, "2023-06"), DATE, model="cox", mapping=mapping).rows(by_stage=True)
        for book in (loans, changed)
    )
    known = ["loans", "exposure", "provision", "lifetime_loss", "predicted_defaults"]
    pd.testing.assert_frame_equal(one[known], other[known], rtol=1e-12)
    assert other["realised_defaults"].sum() > 2 * one["realised_defaults"].sum()


def test_the_forecast_is_that_of_train_and_ecl_on_the_export_of_the_day(loans, run, save, capsys):
    true = save(lender.tape(loans, DATE), "then.csv")
    model, output = (str(true.with_name(name)) for name in ("model.gbst", "ecl.csv"))
    assert main(["train", str(true), "-o", model, "--model", "cox", "--horizon", "12"]) == 0
    capsys.readouterr()
    assert main(["ecl", model, str(true), "-o", output, "--json"]) == 0
    totals = json.loads(capsys.readouterr().out)["totals"]
    row = run(lender.tape(loans, "2027-01"), DATE, model="cox").rows().iloc[0]
    assert row["provision"] == pytest.approx(totals["provision"], rel=1e-4)
    assert row["predicted_loss"] == pytest.approx(totals["ecl_lifetime"], rel=1e-4)


def test_an_outcome_that_is_stamped_on_every_row_is_taken_off(loans, save):
    rows = lender.history(loans, END).drop(columns=["lgd", "resolution_date"])
    final = rows.groupby("loan_id")["status"].transform("last")
    rewound = rewind(save(rows.assign(status=final)), {"behavioural": True}).table.to_pandas()
    assert (rewound["status"] == "Default").sum() == (
        loans["defaults"] & (loans["end"] <= NOW)
    ).sum()


def test_todays_balance_is_no_feature_of_the_past(loans, run):
    result = run(lender.tape(loans, END), DATE, mapping={"include": ["balance"]})
    assert "No past model was given 'balance'" in result.warnings[0]


def test_a_loan_is_not_in_the_file_before_it_entered(loans, save):
    bought = loans["start"] + (loans["end"] - loans["start"]) // 2
    table = lender.tape(loans, END).assign(acquisition_date=lender.day(bought))
    rewound = rewind(save(table)).table.to_pandas()
    assert set(rewound["loan_id"]) == set(loans["loan_id"][bought <= NOW])


@pytest.mark.parametrize(
    ("dropped", "dates", "message"),
    [
        (["origination_date"], [], "no origination dates"),
        (["origination_date", "duration"], [], "does not say when its loans defaulted"),
        ([], ["2030-01"], "Choose a date from 2020-02 to 2024-11"),
        ([], ["June"], "Write a month like"),
        ([], ["2020-02"], "At 2020-02: "),
    ],
)
def test_what_cannot_be_rewound_is_refused(loans, run, dropped, dates, message):
    table = durations(loans[loans["end"] > lender.FIRST + 1], END).drop(columns=dropped)
    with pytest.raises(InputError, match=message):
        run(table, *dates)
