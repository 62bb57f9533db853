import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

from gbst_core.portfolio import read_for_scoring, read_portfolio

pytestmark = pytest.mark.slow

COUNTS = {  # loans, defaults, prepayments, matured, running
    "lending_club.csv.gz": (30_042, 4_482, 14_649, 10_911, 0),
    "lending_club_running.csv": (2_000, 243, 773, 207, 777),
    "bondora.xlsx": (5_244, 852, 480, 2, 3_910),
    "mortgages.parquet": (50_000, 1_529, 47_381, 0, 1_090),
    "taiwan_cards.csv.gz": (30_000, 6_636, 0, 0, 23_364),
}
LENDING_CLUB = (
    "loan_amnt term int_rate installment grade sub_grade emp_length home_ownership annual_inc "
    "verification_status purpose addr_state dti delinq_2yrs fico_range_low inq_last_6mths "
    "mths_since_last_delinq open_acc pub_rec revol_bal revol_util total_acc pub_rec_bankruptcies "
    "earliest_cr_line"
)
HONEST = {
    "lending_club.csv.gz": LENDING_CLUB,
    "lending_club_running.csv": f"{LENDING_CLUB} tot_cur_bal chargeoff_within_12_mths num_tl_30dpd",
    "bondora.xlsx": "AppliedAmount Interest LoanDuration MonthlyPayment NewCreditCustomer "
    "VerificationType Age Gender Education Country HomeOwnershipType IncomeTotal Rating "
    "EmploymentDurationCurrentEmployer ExistingLiabilities LiabilitiesTotal NoOfPreviousLoans "
    "AmountOfPreviousLoans ProbabilityOfDefault",
    "mortgages.parquet": "int.rate orig.upb fico.score dti.r ltv.r hpi.zip.o ppi.o.FRMA",
    "taiwan_cards.csv.gz": "LIMIT_BAL SEX EDUCATION AGE PAY_0 PAY_6 BILL_AMT1 PAY_AMT1",
}
LATER = re.compile(
    r"^(out_prncp|total_pymnt|total_rec_|recoveries|collection_rec|last_|next_|hardship|pymnt_plan"
    r"|issue_d|deferral|orig_projected|Principal|InterestAnd|InterestLate|InterestRec|Planned|Next"
    r"|Active|CurrentDebt|DebtOcc|EAD|Grace|Note|NrOfSched|Worse|Restruct|ReSched|Stage|Recovery"
    r"|default|payoff|bal\.|t\.|equity|ppi\.c|current_|st\.|T10|TB10|hpi\.[rs])|settlement|d\.t\.o"
)
read_once = cache(read_portfolio)


@pytest.fixture(scope="module", params=COUNTS)
def real(request, shared_data):
    return shared_data / request.param, read_once(shared_data / request.param)


def test_counts_and_features_need_no_mapping(real):
    path, book = real
    assert tuple(book.counts.values()) == COUNTS[path.name]
    assert set(HONEST[path.name].split()) <= set(book.features)
    assert [name for name in book.features if LATER.search(name)] == []
    assert sorted([*book.features, *book.excluded]) == sorted(book.columns)
    assert book.statuses["loans"].sum() == len(book)
    assert any("is a guess" in text for text in book.warnings) == ("mortgages" in path.name)


def test_scoring_reads_what_training_read(real):
    path, book = real
    scored = read_for_scoring(path, book.mapping.to_dict(), book.features.columns)
    first = ~scored.ids.duplicated()
    pd.testing.assert_frame_equal(scored.features[first].reset_index(drop=True), book.features)


def test_durations_equal_a_plain_calculation(shared_data):
    raw = pd.read_csv(shared_data / "lending_club.csv.gz", low_memory=False)

    def months(name):
        days = pd.to_datetime(raw[name], format="%b-%Y")
        return days.dt.year * 12 + days.dt.month

    paid_for = (months("last_pymnt_d") - months("issue_d")).fillna(0)
    default = raw["loan_status"].str.endswith("Charged Off")
    expected = (paid_for + default).clip(1, raw["term"].str[1:3].astype(int))
    book = read_once(shared_data / "lending_club.csv.gz")
    np.testing.assert_array_equal(book.outcomes["duration"], expected)
    np.testing.assert_array_equal(book.outcomes["event"] == 1, default)
    np.testing.assert_array_equal(
        book.features["earliest_cr_line"], months("issue_d") - months("earliest_cr_line")
    )
    assert any(note.startswith("61 loans defaulted and never paid") for note in book.notes)


def words(name):
    return re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)


@pytest.mark.parametrize(
    ("file", "style"),
    [
        ("lending_club_running.csv", lambda name: "".join(map(str.title, words(name)))),
        ("bondora.xlsx", str.upper),
        ("mortgages.parquet", lambda name: " ".join(words(name)).title()),
    ],
)
def test_renamed_shuffled_and_saved_by_a_european_excel(shared_data, tmp_path, file, style):
    path = shared_data / file
    if path.suffix == ".xlsx":
        raw = pd.read_excel(path, engine="calamine")
    else:
        raw = pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)
    for name in raw.select_dtypes(object):
        if raw[name].dropna().astype(str).str.fullmatch(r"[A-Z][a-z]{2}-\d{4}").all():
            raw[name] = pd.to_datetime(raw[name], format="%b-%Y").dt.strftime("%d.%m.%Y")
    other = raw.sample(frac=1, axis=1, random_state=0).rename(columns=style)
    other.to_csv(tmp_path / "x.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    original, book = read_once(path), read_portfolio(tmp_path / "x.csv")
    pd.testing.assert_frame_equal(book.outcomes, original.outcomes)
    expected = original.features.rename(columns=style)
    pd.testing.assert_frame_equal(book.features, expected, check_like=True)


def test_a_running_loans_scheduled_end_is_not_the_as_of_date(shared_data):
    assert read_once(shared_data / "bondora.xlsx").reading["as_of"] == "2019-02-09"
