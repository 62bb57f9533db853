"""Late loans, credit lines, probation, the overlay and the range, mostly by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gbst_core import InputError
from gbst_core.analysis.expected_loss import Settings
from gbst_core.analysis.scenarios import Multiplier, Scenario
from gbst_core.models.late_loans import LatePD
from gbst_core.utils.records import to_record
from tests.simulated.known import HEAD, Known

BY_PAYMENT = "loan_id,issue_date,last_payment_date,term,balance,interest_rate,status"


def flat(hazard, mapping=None):
    model = Known([[hazard] * 24])
    model.metadata_ = {"mapping": mapping} if mapping else {}
    return model


def loans(days, balance=1000):
    return [
        f"L{n},2024-01-15,2024-12-31,36,1500,{balance},0,{d},Current" for n, d in enumerate(days)
    ]


def test_months_since_the_last_payment_narrow_a_range_and_never_leave_it(run):
    paid = {"Late (31-120 days)": (10, 9, 8, 2, 12), "Late (16-30 days)": (9,), "Late": (11, 9)}
    paid |= {"In Grace Period": (11,), "Current": (12, 12, 12, 12, 10)}
    rows = [
        f"{status}{n},2024-01-15,2024-{month:02}-15,36,1000,0,{status}"
        for status, months in paid.items()
        for n, month in enumerate(months)
    ]
    table = run(*rows, head=BY_PAYMENT)[1]
    assert table["days_past_due"].fillna(0).tolist() == [
        31,
        61,
        91,
        120,
        31,
        16,
        1,
        61,
        1,
        *[0] * 5,
    ]
    assert table["stage"].tolist()[:9] == [2, 2, 3, 3, 2, 1, 1, 2, 1]


def test_without_any_late_status_the_last_payment_shows_arrears_unless_it_is_not_kept_up(run):
    def days(*months):
        rows = [f"L{n},2024-01-15,2024-{m:02}-15,36,1000,0,Active" for n, m in enumerate(months)]
        result, table = run(*rows, head=BY_PAYMENT, as_of="2024-12-31")
        return table["days_past_due"].fillna(0).tolist(), " ".join(result.warnings)

    late, warnings = days(12, 12, 12, 12, 12, 10)
    assert late == [0] * 5 + [31]
    assert "1 loan count as late" in warnings
    assert not any(days(3, 4, 5, 6, 7, 12)[0])


def test_the_analysts_table_holds_to_the_day_and_a_loan_that_cures_has_the_models_pd(run):
    table = {"1-30": 0.2, "31-89": 0.6, "90+": 0.9}
    result, loss = run(*loans([0, 30, 31, 95]), model=flat(0.01), late_pd=table, schedule="bullet")
    cured = 1 - 0.99**12
    assert loss["pd_12m"].tolist() == pytest.approx(
        [p + (1 - p) * cured for p in (0, 0.2, 0.6, 0.9)]
    )
    assert loss["provision"].iloc[3] == pytest.approx(500 * (1 - 0.1 * 0.99**25))
    assert loss["stage"].tolist() == [1, 1, 2, 3]
    assert not result.illustrative
    assert "from your table" in " ".join(result.assumptions)


def test_a_few_late_loans_or_a_placeholder_make_the_figure_illustrative(run):
    result, _ = run(*loans([0, 0, 45]), lgd=None)
    assert (
        "illustrative, because LGD is a placeholder and late loans have no PD"
        in result.sentences[0]
    )
    assert "illustrative" not in run(*loans([0, 0]))[0].sentences[0]


def test_the_pipeline_is_a_months_defaults_over_each_buckets_loans_and_counts_none_twice(run):
    days = np.repeat([0, 10, 40, 70], [9200, 400, 250, 150])
    _, loss = run(*loans(days), model=flat(0.01))
    chances = loss.groupby("days_past_due")["late_pd"].mean().dropna().tolist()
    assert chances == pytest.approx([101.25 / 405, 102.5 / 255, 103.75 / 155])
    # Default is at 90 days, so the late loans are the model's next three months, not an addition.
    assert loss["pd_12m"].mean() == pytest.approx(1 - 0.99**12, rel=0.01)


@given(st.lists(st.integers(0, 40), min_size=4, max_size=4), st.floats(0.001, 0.2))
@settings(max_examples=10, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
def test_the_pipelines_pd_rises_with_arrears_whatever_the_counts(run, counts, hazard):
    _, loss = run(*loans(np.repeat([0, 5, 35, 65, 95], [200, *counts])), model=flat(hazard))
    by_days = loss.groupby("days_past_due")["pd_lifetime"].mean()
    assert (by_days.diff().dropna() > -1e-12).all()
    assert by_days.between(0, 1 + 1e-12).all()


def test_a_card_owes_its_balance_and_part_of_its_undrawn_limit_over_the_stated_life(run):
    head = "loan_id,issue_date,as_of_date,term,credit_limit,balance,dpd,status"
    cards = ((400, 0), (0, 0), (-50, 0), (1200, 0), (400, 100))
    rows = [f"C{n},2020-01-15,2024-12-31,,1000,{b},{d},Current" for n, (b, d) in enumerate(cards)]
    options = {"head": head, "model": flat(0.01), "cecl": True, "credit_line_months": 30}
    result, loss = run(
        *rows, "T,2024-01-15,2024-12-31,36,1000,400,0,Current", **options, conversion_factor=0.5
    )
    assert loss["exposure"].tolist() == [700, 500, 500, 1200, 400, 400]
    assert loss["provision"].iloc[0] == pytest.approx(700 * 0.5 * (1 - 0.99**30))
    assert "conversion factor" not in " ".join(result.warnings)
    assert "conversion factor of 75% is assumed" in " ".join(run(*rows, **options)[0].warnings)


def test_a_cured_loan_stays_in_stage_2_for_the_probation(run):
    dates = ("2024-12-01", "2024-10-20", "2024-09-20", "")
    rows = [f"{row},{date}" for row, date in zip(loans([0] * 4), dates, strict=True)]
    head = f"{HEAD},last_cure_date"
    assert (
        run(*rows, head=head)[1]["stage_reason"].tolist() == ["Probation"] * 2 + ["Performing"] * 2
    )
    assert run(*rows, head=head, probation_months=0)[1]["stage"].tolist() == [1] * 4


def test_a_panel_shows_its_own_cures(run):
    arrears = {"A": (45, 0, 0, 0, 0), "B": (0, 45, 0, 0, 0), "C": (0, 0, 0, 20, 0)}
    rows = [
        f"{loan},2024-01-15,2024-{8 + month:02}-28,36,1500,1000,12,{days},Current"
        for loan, months in arrears.items()
        for month, days in enumerate(months)
    ]
    assert run(*rows)[1]["stage"].tolist() == [1, 2, 1]


def test_sensitivities_equal_a_rerun_and_the_overlay_is_in_no_loan(run):
    rows, model = loans([0, 0, 45, 100]), flat(0.02)
    result, loss = run(*rows, model=model, overlay=-100, overlay_reason="Flood")
    moved, totals = result.tables["sensitivity"].set_index("Assumption"), result.totals
    for name in ("PD up 10%", "PD, high end"):
        more = Scenario("More", multipliers=(Multiplier("default", moved["Factor"][name]),))
        rerun = run(*rows, model=model, scenarios=((more, 1),))[1]["provision"].sum()
        assert moved["Provision"][name] == pytest.approx(rerun)
    assert totals["provision_high"] == pytest.approx(rerun)
    assert totals["provision_low"] < totals["provision"] == pytest.approx(loss["provision"].sum())
    assert totals["with_overlay"] == totals["provision"] - 100
    assert "Flood" in " ".join(result.assumptions)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"overlay": 5}, "needs its reason"),
        ({"overlay": float("nan"), "overlay_reason": "x"}, "as an amount"),
        ({"late_pd": {"soon": 0.5}}, "no range of days"),
        ({"late_pd": {"1-30": 0.2, "30-59": 0.5}}, "overlap"),
        ({"late_pd": {"30-59": 40}}, "from 0 to 1"),
        ({"conversion_factor": 75}, "from 0 to 1"),
        ({"probation_months": -1}, "probation"),
    ],
)
def test_an_impossible_assumption_is_refused(wrong, message):
    with pytest.raises(InputError, match=message):
        Settings(**wrong)


def test_each_loan_says_how_it_stands(run):
    ends = (("1000", "Current"), ("0", "Paid off"), ("0", "Charged off"), ("0", "Current"))
    rows = [
        f"L{n},2024-01-15,2024-12-31,36,,{b},0,0,{s}"
        for n, (b, s) in enumerate([*ends, ("", "Current")])
    ]
    table = run(*rows)[1]
    assert table["state"].tolist() == ["on book", "repaid", "written off", "repaid", "unmeasured"]
    assert pd.unique(table["as_of"]).tolist() == ["2024-12-31"]


def test_a_sample_with_weights_gives_the_pipeline_of_the_whole_book(run):
    whole = run(*loans(np.repeat([0, 10, 40], [3000, 90, 50])), model=flat(0.01))[1]
    days = np.repeat([0, 10, 40], [1000, 90, 50])
    rows = [f"{row},{1 if late else 3}" for row, late in zip(loans(days), days, strict=True)]
    sample = run(*rows, head=f"{HEAD},draw", model=flat(0.01, {"weight": "draw"}))[1]
    assert sample["late_pd"].dropna().unique() == pytest.approx(whole["late_pd"].dropna().unique())


@pytest.mark.parametrize("late", [0, 1, 30])
def test_a_carried_pipeline_loses_no_defaults_on_a_tape_that_marks_few_loans_as_late(run, late):
    model = flat(0.01)
    pipeline = LatePD((0.25, 0.4, 0.7), (400, 250, 150), 100.0, 3, 0.0, 0.03)
    model.metadata_["late_loans"] = to_record(pipeline)
    result, loss = run(*loans(np.repeat([0, 70], [2000, late])), model=model)
    assert loss["pd_12m"].mean() == pytest.approx(1 - 0.99**12, rel=0.01)
    assert bool(result.illustrative) == (not late)


def test_inside_a_month_a_payment_that_is_not_yet_due_is_not_missed(run):
    paid = (
        "12-03",
        "12-10",
        "12-20",
        "12-22",
        "11-27",
        "11-28",
        "11-29",
        "11-30",
        "11-05",
        "10-20",
    )
    rows = [f"L{n},2024-01-15,2024-{day},36,1000,0,Active" for n, day in enumerate(paid)]
    table = run(*rows, head=BY_PAYMENT, as_of="2024-12-24")[1]
    assert table["days_past_due"].fillna(0).tolist() == [0] * 8 + [1, 31]


def test_a_default_that_has_cured_leaves_stage_3_by_way_of_probation(run):
    dates = (
        "2024-03-10,2024-06-01",
        "2024-03-10,2024-11-01",
        "2024-09-10,2024-06-01",
        "2024-03-10,",
    )
    rows = [f"{row},{pair}" for row, pair in zip(loans([0] * 4), dates, strict=True)]
    result, table = run(*rows, head=f"{HEAD},default_date,cure_date")
    assert table["stage"].tolist() == [1, 2, 3, 3]
    assert "2 loans with a date in 'default_date' stay in default" in " ".join(result.warnings)


def test_a_flag_of_cures_is_no_date(run):
    rows = [f"{row},{flag}" for row, flag in zip(loans([0] * 3), (0, 1, 0), strict=True)]
    assert run(*rows, head=f"{HEAD},cured")[1]["stage"].tolist() == [1, 1, 1]


def test_a_large_books_range_comes_from_runs_of_loans_and_agrees_with_the_whole(run, monkeypatch):
    rows = loans(np.tile([0, 0, 0, 45], 200))
    whole = run(*rows, model=flat(0.02))[0].totals["provision_high"]
    monkeypatch.setattr("gbst_core.portfolio.loan_status._LARGE_BOOK", 100)
    monkeypatch.setattr("gbst_core.analysis.expected_loss.uncertainty._SAMPLE", 160)
    assert run(*rows, model=flat(0.02))[0].totals["provision_high"] == pytest.approx(
        whole, rel=0.01
    )
