"""One simulated book with known outcomes, exported as different systems would export it."""

import numpy as np
import pandas as pd
import pytest

from gbst_core.portfolio import MappingError

N, NOW = 500, 54
rng = np.random.default_rng(1)
quality, start, term = rng.normal(size=N), rng.integers(0, 48, N), rng.choice([24, 36, 60], N)
start[start + term == NOW] += 1  # a panel cannot show that a loan matured in its last month
to_default = rng.geometric(np.clip(0.008 * np.exp(-0.9 * quality), 0, 0.5)) + 3
to_prepay = rng.geometric(0.012, N)
to_prepay[start + to_prepay == NOW] += 1  # leaving a panel in its last month cannot be seen
months = np.minimum.reduce([to_default, to_prepay, term, NOW - start])
event = np.select([to_default == months, (to_prepay == months) & (months < term)], [1, 2], 0)
default, running = event == 1, (event == 0) & (months < term)
LOANS = pd.DataFrame({"ref": [f"K{n:05}" for n in range(N)], "term": term})
LOANS["bureau_score"] = (650 + 60 * quality).round()

loan = np.repeat(np.arange(N), months)
age = np.concatenate([np.arange(1, n + 1) for n in months])
is_last = age == months[loan]
behind = np.where(default[loan], np.clip(3 - months[loan] + age, 0, 3), rng.random(len(age)) < 0.02)


def day(month):
    days = (np.datetime64("2018-01") + month).astype("datetime64[D]") + 14
    return days.astype(str)


def when(loans, month, otherwise=""):
    return np.where(loans, day(month), otherwise)


def panel(**columns):
    return LOANS.iloc[loan].reset_index(drop=True).assign(**columns).sample(frac=1, random_state=0)


def assert_true_outcomes(book):
    found = book.outcomes.iloc[np.argsort(book.ids.to_numpy())]
    np.testing.assert_array_equal(found["duration"], months)
    np.testing.assert_array_equal(found["event"], event)
    assert "bureau_score" in book.features


DATED = {"booked": day(start)[loan], "eom": day(start[loan] + age)}
BUCKETS = np.array(["Current", "30-59", "60-89", "90+"])[behind]
STATUS = np.select([default, running], ["Written off", "Live"], "Redeemed")
TAPE = LOANS.assign(start_date=day(start), status=STATUS)
CLOSED, SCHEDULED = when(~running, start + months), day(start + term)
TIMED = LOANS.assign(is_bad=default * 1, settled_early=(event == 2) * 1)
EXPORTS = {
    "an unknown name for the month": panel(**DATED, dpd=behind * 30),
    "buckets": panel(**DATED, dpd_bucket=BUCKETS),
    "days in the status": panel(**DATED, status=np.char.add(BUCKETS, " DPD")).replace(
        "Current DPD", "Current"
    ),
    "months behind": panel(**DATED, months_in_arrears=behind),
    "payments behind": panel(**DATED, delinquency_status=behind),
    "a counter and no status": panel(booked=DATED["booked"], instalment_no=age, dpd=behind * 30),
    "a calendar counter": panel(
        time=start[loan] + age,
        orig_time=start[loan],
        default_time=is_last & default[loan],
        payoff_time=is_last & (event == 2)[loan],
    ),
    "both ends": TAPE.assign(contract_end_date=SCHEDULED, actual_end_date=CLOSED),
    "a scheduled end": TAPE.assign(
        end_date=SCHEDULED,
        settlement_date=when(~running & ~default, start + months),
        default_date=when(default, start + months),
    ),
    "a date for each cause": TAPE.drop(columns="status").assign(
        default_date=when(default, start + months), prepayment_date=when(event == 2, start + months)
    ),
    "a flag for each cause": TIMED.assign(lifetime=months),
    "days to due dates": TIMED.assign(
        days_on_book=(day(start + months).astype("M8[D]") - day(start).astype("M8[D]")).astype(int)
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_each_export_gives_the_true_outcomes(read, export):
    assert_true_outcomes(read(EXPORTS[export]))


def test_a_threshold_inside_a_bucket_is_asked_about(read):
    with pytest.raises(MappingError, match="'30-59'") as raised:
        read(EXPORTS["buckets"], default_threshold=45)
    assert raised.value.setting == "default_threshold"
    book = read(EXPORTS["buckets"], default_threshold=30)
    assert book.counts["defaults"] == len(set(loan[behind > 0]))


def test_rows_that_go_on_at_a_zero_balance_are_a_paid_loan(read):
    rows = panel(**DATED, dpd=behind * 30, balance=1000 * ~(is_last & ~(running | default)[loan]))
    book = read(pd.concat([rows, rows[rows["balance"] == 0].assign(eom=day(np.array(NOW)))]))
    assert_true_outcomes(book)


def test_monthly_columns_of_loans_first_seen_late_are_not_features(read):
    rows = panel(**DATED, dpd=behind * 30, usage=rng.random(len(age)).round(2))
    assert "usage" in read(rows).features
    late = read(rows[rows["eom"] > "2020"])
    assert "first seen late" in late.excluded["usage"]
    assert "bureau_score" in late.features


def test_scheduled_ends_do_not_set_the_as_of_date_without_a_status_or_a_term(read):
    tape = TAPE.drop(columns=["status", "term"]).assign(
        default_date=when(default, start + months),
        end_date=when(~running & ~default, start + months, SCHEDULED),
    )
    assert read(tape).reading["as_of"] == "2022-07-15"


def test_a_term_in_years_is_asked_about(read):
    tape = TAPE.assign(close_date=CLOSED, term=term // 12)
    with pytest.raises(MappingError, match="term_unit"):
        read(tape)
    assert_true_outcomes(read(tape, term_unit="years"))


@pytest.mark.parametrize(
    ("tape", "said"),
    [
        (
            LOANS.assign(mob=months, is_bad=default, attrition=event == 2),
            "No loan with 'attrition'",
        ),
        (TAPE.assign(close_date=CLOSED, dpd=running * 120), "count as running"),
        (panel(mob=age, dpd=behind * 30), "prepayment is not modelled"),
    ],
)
def test_what_the_file_leaves_in_doubt_is_warned_of(read, tape, said):
    assert any(said in warning for warning in read(tape).warnings)


def test_identical_rows_without_an_id_are_kept_and_listed(read):
    tape = TAPE.assign(close_date=CLOSED).drop(columns="ref")
    tape = pd.concat([tape, tape.head(30)])
    book = read(tape)
    assert len(book) == len(tape)
    assert list(book.problems["row"]) == list(np.flatnonzero(tape.duplicated()) + 2)


def test_planted_leaks_go_and_honest_columns_stay(read):
    draw = np.random.default_rng(2)
    marked = default & (draw.random(N) < 0.5)
    leaks = {
        "team": np.where(marked, "T9", draw.choice(["T1", "T2", "T3"], N)),
        "band": np.where(marked, draw.integers(7, 10, N), draw.integers(1, 7, N)),
        "q9": np.where(marked, -1, 1) * draw.lognormal(5, 1, N).round(),
    }
    names = ("past_defaults", "previous_defaults", "checking_account_status", "max_dpd_last_12m")
    honest = {name: draw.poisson(np.exp(-1 - 0.5 * quality)) for name in names}
    honest["experian"] = quality - 1.3 * default
    book = read(TAPE.assign(close_date=CLOSED, **leaks, **honest))
    assert set(book.features) == {"term", "bureau_score", *honest}


def test_an_earlier_as_of_date_keeps_the_newest_loans_that_default_later(read):
    tape = TAPE.assign(last_payment_date=day(start + months - default))
    book = read(tape, as_of="2020-01-31")
    assert len(book) == (start <= 24).sum()
    assert (default & (start == 24)).any()


def test_a_few_impossible_durations_are_listed_and_many_are_an_error(read):
    book = read(TIMED.assign(mob=[-3, 9999, *months[2:]]))
    assert list(book.problems["row"]) == [2, 3]
    np.testing.assert_array_equal(book.outcomes["duration"], months[2:])
    with pytest.raises(MappingError, match="negative in 50 rows"):
        read(TIMED.assign(mob=[*[-1] * 50, *months[50:]]))
