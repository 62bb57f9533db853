"""The ways to write a date, and which of its parts comes first."""

import numpy as np
import pandas as pd
import pytest

from gbst_core.errors import InputError
from gbst_core.portfolio import MappingError

DAYS = pd.Series(pd.date_range("2012-01-03", periods=60, freq="37D"))


@pytest.mark.parametrize("ticks", [1, 10**3, 10**6, 10**9])
def test_unix_time(read, ticks):
    born = DAYS - pd.to_timedelta(np.arange(60) * 200 + 7000, "D")
    dates = pd.DataFrame({"issue_date": DAYS, "birth_date": born})
    book = read((dates - pd.Timestamp(0)) // pd.Timedelta("1s") * ticks)
    assert book.origination.tolist() == DAYS.tolist()
    ages = (DAYS.dt.year - born.dt.year) * 12 + DAYS.dt.month - born.dt.month
    assert born.min().year < 1970
    assert book.features["birth_date"].tolist() == ages.tolist()


@pytest.mark.parametrize(
    "days", [DAYS, DAYS + pd.offsets.MonthBegin(), DAYS + pd.offsets.MonthEnd()], ids=range(3)
)
@pytest.mark.parametrize(
    "form", ["%y-%m-%d", "%y.%m.%d", "%d-%m-%y", "%m/%d/%y", "%y年%m月%d日", "%Y%m%d093000"]
)
def test_the_place_of_a_short_year_is_found(read, days, form):
    book = read(pd.DataFrame({"issue_date": [day.strftime(form) for day in days], "age": 30}))
    assert book.origination.tolist() == days.tolist()
    assert any("come first" in text for text in book.warnings) == (form[:3] in ("%y-", "%y."))


def test_a_year_that_could_be_either_end_is_asked_about(read):
    tape = "issue_date,age\n15-03-21,30\n16-04-20,40\n"
    with pytest.raises(MappingError, match=r"'15-03-21' in row 2.*which part is the year") as asked:
        read(tape)
    assert asked.value.setting == "date_order"
    assert read(tape, date_order="day_first").origination[0] == pd.Timestamp("2021-03-15")
    book = read(tape, date_order="year_first")
    assert book.origination[0] == pd.Timestamp("2015-03-21")
    again = read(tape, last_seen=book.mapping.last_seen)
    assert again.origination.equals(book.origination)
    assert any("the file before" in text for text in again.warnings)


def test_one_doubt_gives_one_warning_for_all_columns(read):
    book = read(
        """
        issue_date,birth_date,first_credit_date,income,debt
        01.02.2020,03.04.1980,05.06.2001,1.234,2.345
        03.04.2020,05.06.1990,07.08.2011,5.678,6.789
        """
    )
    assert book.features.shape[1] == 4
    assert sum("day first" in text for text in book.warnings) == 1
    assert sum("decimal mark" in text for text in book.warnings) == 1


def test_day_or_month_first_is_asked_about(read):
    tape = "issue_date,age\n01/02/2020,30\n03/04/2020,40\n"
    with pytest.raises(MappingError, match="'01/02/2020' in row 2") as asked:
        read(tape)
    assert asked.value.setting == "date_order"
    assert read(tape, date_order="day_first").origination[0] == pd.Timestamp("2020-02-01")
    assert read(tape, date_order="month_first").origination[0] == pd.Timestamp("2020-01-02")
    with pytest.raises(MappingError, match="cannot be month first"):
        read(tape + "13/04/2020,50\n", date_order="month_first")
    with pytest.raises(InputError, match="mixes day-first"):
        read(tape + "13/04/2020,50\n04/13/2020,50\n")
