import numpy as np
import pandas as pd
import pytest

from gbst_core.portfolio.leakage import KNOWN_LATER, later_by_name


@pytest.mark.parametrize(
    "name",
    [
        *("Current Balance", "AMOUNT_RECOVERED", "lastpaymentamount", "principal_outstanding"),
        *("DaysPastDue", "write-off amt", "months_on_book", "ForbearanceFlag", "remaining_term"),
        *("interest paid to date", "latest_score", "net_loss", "IFRS9 stage", "current_ltv"),
        *("default_12m", "is_prepaid_6m", "months_since_last_payment"),
    ],
)
def test_names_of_what_comes_later(name):
    assert later_by_name(name)


@pytest.mark.parametrize(
    "name",
    [
        *("previous_defaults", "months_since_last_delinquency", "inquiries_last_6_months"),
        *("original_balance", "NumberOfTimes90DaysLate", "cb_person_default_on_file", "PAY_3"),
        *("monthly_payment", "prepayment_penalty", "years_at_current_job", "expected_loss"),
        *("down_payment", "bureau_score", "total_debt", "marital_status", "income_last_year"),
    ],
)
def test_names_of_what_is_known_at_origination(name):
    assert later_by_name(name) is None


@pytest.fixture
def tape():
    """Simulated loans, whose columns have names that give nothing away."""
    random, loans = np.random.default_rng(0), 3000
    risk = random.normal(size=loans)
    default = random.random(loans) < 1 / (1 + np.exp(2.2 - 1.6 * risk))
    start = np.datetime64("2015-01") + random.integers(0, 60, loans)
    months = random.integers(1, 36, loans)
    running = start + months > np.datetime64("2020-01")
    default &= ~running
    noise = random.normal(size=loans)
    return pd.DataFrame(
        {
            "origination": start.astype(str),
            "term": 36,
            "status": np.select([running, default], ["Current", "Default"], "Repaid"),
            "close_date": np.where(running, "", (start + months).astype(str)),
            "strong": risk.round(2),
            "noise": noise.round(2),
            "asked_lately": np.where(start >= np.datetime64("2019-12"), noise.round(2), np.nan),
            "born": (start - random.integers(240, 700, loans)).astype(str),
            "v1": np.where(default & (noise > 0), noise.round(2), np.nan),
            "v2": np.where(default & (noise > 1), noise.round(2), 0),
            "v3": (4 * default + noise).round(2),
            "v4": (months + 2 * noise).round(2),
            "v5": (start + months // 2).astype(str),
            "v6": np.where(default, "p", "q"),
            "v7": np.where(running, noise.round(2), 0),
            "serial": start.astype("datetime64[D]").astype(int) + 25_560,
            "row": np.arange(loans),
            "words": [f"note {n % 2000}" for n in range(loans)],
        }
    )


def test_values_give_a_leak_away_and_a_strong_honest_column_stays(read, tape):
    book = read(tape)
    assert list(book.features) == ["strong", "noise", "asked_lately", "born"]
    assert all(book.excluded[f"v{n}"].startswith(KNOWN_LATER) for n in range(1, 8))
    assert "origination date" in book.excluded["serial"]
    assert "identifier" in book.excluded["row"]
    assert "Free text" in book.excluded["words"]
    assert "same for every loan" in book.excluded["term"]


def test_the_analyst_can_overrule(read, tape):
    book = read(tape, include=["v3"], exclude=["noise"])
    assert list(book.features) == ["strong", "asked_lately", "born", "v3"]
    assert any("'v3' is a feature only because" in text for text in book.warnings)
