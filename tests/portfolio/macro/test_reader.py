import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbst_core.errors import InputError
from gbst_core.models.economy import Driver, Economy, Effect, FilePath, on_path
from gbst_core.models.economy.paths import path_from_dict, path_to_dict, path_warnings
from gbst_core.portfolio.macro import read_macro, read_macro_scenarios
from gbst_core.samples import list_samples

JANUARY_2022 = 624


@pytest.fixture
def write(tmp_path):
    def write(text, name="macro.csv"):
        (path := tmp_path / name).write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return path

    return write


def plain(macro):
    """Each series as its name, region, months after January 2022, step and values."""
    return [
        (one["name"], one["region"], one["first"] - JANUARY_2022, one["step"], one["values"])
        for one in macro.to_dict()["series"]
    ]


@pytest.mark.parametrize(
    ("dates", "step"),
    [
        ("2022 Q1|2022 Q2|2022 Q3", 3),
        ("2022Q1|2022Q2|2022Q3E", 3),
        ("Q1 2022|Q2 2022|Q3 2022", 3),
        ("1Q22|2Q22|3Q22", 3),
        ("2022-01-01|2022-04-01|2022-07-01", 3),
        ("2022-03-31|2022-06-30|2022-09-30", 3),
        ("2022-03|2022-06|2022-09", 3),
        ("01/01/2022|01/04/2022|01/07/2022", 3),
        ("1/1/2022|2/1/2022|3/1/2022", 1),
        ("31.01.22|28.02.22|31.03.22", 1),
        ("2022M01|2022M02|2022M03", 1),
        ("2022-M01|2022-M02|2022-M03", 1),
        ("Jan-22|Feb-22|Mar-22", 1),
        ("202201|202202|202203", 1),
        ("01.2022|02.2022|03.2022", 1),
        ("44562|44593|44621", 1),
        ("2022 H1|2022 H2|2023 H1", 6),
        ("2022|2023|2024", 12),
        ("2022-12-31|2023-12-31|2024-12-31", 12),
    ],
)
def test_dates_down_or_across_give_the_same_series(write, dates, step):
    rows = zip(dates.split("|"), ("4.5", "5", "6.125"), strict=True)
    down = "When,Jobless|" + "|".join(map(",".join, rows))
    across = f"Our forecasts||Series,Unit,{dates.replace('|', ',')}|Jobless,%,4.5,5,6.125"
    for text in (down, across):
        assert plain(read_macro(write(text))) == [("Jobless", "", 0, step, [4.5, 5, 6.125])]


@pytest.mark.parametrize(
    "text",
    [
        "Year,Quarter,Jobless|2022,1,4|,2,5",
        "Year,Quarter,Jobless|2022,Q1,4|2022,Q2,5",
        "Year,Period,Jobless|2022,Q01,4|2022,Q02,5",
        "Datum;Jobless|Q2 2022;5,0 %|Q1 2022;4,0 %",
        "Start,End,Jobless|2022-01-01,2022-03-31,4|2022-04-01,2022-06-30,5",
        "Country,Date,Jobless|Estonia,2022Q1,4|Estonia,2022Q2,5",
        "date,series,value|2022Q1,Jobless,4|2022Q2,jobless,5|2022Q2,Jobless,5",
        "DATE,Jobless|2021-10-01,.|2022-01-01,4|2022-04-01,5|2022-07-01,.|Source: a survey,",
        "As of,Date,Weight,Jobless|01/10/21,2022Q1,0.3,4|01/10/21,2022Q2,0.3,5",
        "Series ID,Year,Q1,Q2,Q3,Q4,Annual|Jobless,2022,4,5,,,4.5",
        ",Date,Jobless|0,2022Q1,4|1,2022Q2,5",
    ],
)
def test_other_layouts_of_one_series(write, text):
    assert plain(read_macro(write(text))) == [("Jobless", "", 0, 3, [4, 5])]


@pytest.mark.parametrize(
    "text",
    [
        "date,State,Jobless|2022,CA,4|2023,CA,5|2022,,6|2023,,7",
        "date,region,series,value|2022,CA,Jobless,4|2023,ca,Jobless,5|2022,All,Jobless,6|2023,All,"
        "Jobless,7",
        "date,Zone,Jobless|2022,CA,4|2023,CA,5|2022,US,6|2023,US,7",
        "date,series,CA,National|2022,Jobless,4,6|2023,Jobless,5,7",
        "Variable,Region,2022,2023|Jobless,CA,4,5|,National,6,7",
    ],
)
def test_regions_long_or_wide(write, text):
    expected = [("Jobless", "CA", 0, 12, [4, 5]), ("Jobless", "", 0, 12, [6, 7])]
    assert plain(read_macro(write(text))) == expected


def test_each_series_has_its_own_frequency_and_keeps_its_gaps(write):
    rows = "01,,4|02,,|03,1,5|04,,6|05,,7|06,2,".replace("|", "|2022-")
    assert plain(read_macro(write(f"date,GDP,Jobless|2022-{rows}"))) == [
        ("GDP", "", 0, 3, [1, 2]),
        ("Jobless", "", 0, 1, [4, None, 5, 6, 7]),
    ]


def test_a_file_for_one_region_is_not_the_country_s(write):
    assert read_macro(write("date,State,Jobless|2022,CA,4|2023,CA,5")).regions == ["CA"]


def test_a_long_file_is_read_to_its_end(tmp_path):
    days = pd.date_range("2010-01-01", "2021-12-31", name="date")
    pd.Series(days.year, days, name="Jobless").to_frame().to_parquet(path := tmp_path / "m.parquet")
    assert plain(read_macro(path)) == [
        ("Jobless", "", -144, 1, [*np.repeat(range(2010, 2022), 12)])
    ]


def test_a_financial_year_ends_on_its_last_day(write):
    macro = read_macro(write("date,GDP|2022-06-30,1|2023-06-30,2"))
    assert plain(macro) == [("GDP", "", -6, 12, [1, 2])]


@pytest.mark.parametrize(
    ("frequency", "end", "months"),
    [
        ("B", "04-29", 4),
        ("B", "04-27", 3),
        ("D", "04-28", 3),
        ("W-THU", "04-28", 4),
        ("W-THU", "04-21", 3),
    ],
)
def test_days_and_weeks_are_averaged_over_finished_months(tmp_path, frequency, end, months):
    days = pd.date_range("2022-01-01", f"2022-{end}", freq=frequency, name="observation_date")
    rates = pd.Series(np.random.default_rng(0).random(len(days)), days, name="DGS10")
    rates.iloc[2] = np.nan
    rates.to_csv(tmp_path / "rates.csv", na_rep=".")
    (series,) = read_macro(tmp_path / "rates.csv").series
    np.testing.assert_allclose(series.values, rates.resample("MS").mean()[:months])


@pytest.mark.parametrize("is_across", [False, True])
def test_a_workbook_with_titles_and_real_dates(tmp_path, is_across):
    days = [datetime.date(2022, month, 1) for month in (1, 2, 3)]
    table = pd.DataFrame({"Jobless": [4.125, 5.125, 6.125], "GDP": [-1, 0, 1.5]}, days)
    with pd.ExcelWriter(path := tmp_path / "macro.xlsx") as book:
        (table.T if is_across else table).to_excel(book, sheet_name="Data", startrow=3, startcol=1)
        pd.DataFrame([["Outlook"]]).to_excel(book, sheet_name="Data", header=False, index=False)
        pd.DataFrame([["Draft"]]).to_excel(book, sheet_name="Notes")
    macro = read_macro(path)
    assert plain(macro) == [(name, "", 0, 1, table[name].tolist()) for name in table]
    assert "only the largest sheet, 'Data'" in macro.warnings[0]


@settings(max_examples=10)
@given(
    values=st.lists(st.integers(-9999, 9999), min_size=3, max_size=12),
    start=st.integers(-60, 60),
    separator=st.sampled_from(",;\t"),
    is_across=st.booleans(),
)
def test_what_pandas_writes_reads_back(tmp_path_factory, values, start, separator, is_across):
    quarters = pd.period_range(pd.Period("2022Q1") + start, periods=len(values), name="Date")
    table = pd.DataFrame({"GDP": np.array(values) / 100}, quarters)
    path, decimal = tmp_path_factory.mktemp("macro") / "m.csv", "." if separator == "," else ","
    (table.T if is_across else table).to_csv(path, sep=separator, decimal=decimal)
    assert plain(read_macro(path)) == [("GDP", "", 3 * start, 3, table["GDP"].tolist())]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "date,GDP|2022Q1,1|2022Q2,2|2022Q2,3",
            "'GDP' has two values for 2022Q2: 2 in row 3 and 3",
        ),
        (
            "date,GDP|2022Q1,1|2022Q2,2o|2022Q3,3",
            "'GDP' has '2o' for 2022Q2 in row 3, which is not",
        ),
        ("date,GDP|2022Q1,1|2022Q5,2|2022Q3,3", "'2022Q5' in row 3, which is not a date"),
        (
            "name,2022Q1,2022Q5,2022Q3|GDP,1,2,3",
            "The heading '2022Q5' repeats a date, or is not one",
        ),
        ("name,2022Q1,2022Q2,2022Q2|GDP,1,2,3", "2022Q2"),
        ("date,GDP|2022Q1,1|2022Q2,2|2022,3", "'2022Q1' in row 2 and '2022' in row 4"),
        ("date;GDP|2022Q1;1.234|2022Q2;2.345", "'1.234' .* decimal mark or separate thousands"),
        ("date,GDP|2022Q1,|2022Q2,", "no values"),
        ("GDP,Jobless|1,2|3,4", "no column or row of dates"),
        ("2022-01-01,1|2022-02-01,2|2022-03-01,3", "no column or row of dates"),
        ("scenario,date,GDP|Up,2022,1|Down,2022,2", "scenarios 'Up' and 'Down', and no history"),
        ("", "empty"),
    ],
)
def test_bad_files_are_refused_with_the_place(write, text, message):
    with pytest.raises(InputError, match=message):
        read_macro(write(text))


def test_loans_are_refused(write):
    with pytest.raises(InputError, match="file of loans, as it has the column 'loan_id'"):
        read_macro(list_samples()[0].path)
    with pytest.raises(InputError, match="dates repeat with other values, as in a file of loans"):
        read_macro(write("issued,amount" + "".join(f"|2022-01,{n}" for n in range(50))))


def test_files_are_merged_if_they_agree(write):
    early, late = write("date,GDP|2022,1|2023,2", "a.csv"), write("date,gdp|2023,2|2025,4", "b.csv")
    macro = read_macro([late, early, write("date,value|2022-01,4|2022-02,5", "UNRATE.csv")])
    assert plain(macro) == [("UNRATE", "", 0, 1, [4, 5]), ("GDP", "", 0, 12, [1, 2, None, 4])]
    with pytest.raises(InputError, match=r"a.csv' and 'c.csv', and they disagree: 2 and 3 for Jan"):
        read_macro([early, write("date,GDP|2023,3", "c.csv")])
    with pytest.raises(InputError, match="by year and by quarter"):
        read_macro([early, write("date,GDP|2024Q1,3", "c.csv")])


def test_actual_rows_are_history_and_the_others_are_scenarios(write):
    path = write("Scenario,Date,GDP|Actual,2021Q4,1|Up,2022Q1,2|Down,2022Q1,-2")
    history, scenarios = read_macro(path), read_macro_scenarios(path)
    assert plain(history) == [("GDP", "", -3, 3, [1])]
    assert "not 'Up' and 'Down'" in history.warnings[0]
    assert [(one.name, plain(one)) for one in scenarios] == [
        ("Up", [("GDP", "", 0, 3, [2])]),
        ("Down", [("GDP", "", 0, 3, [-2])]),
    ]
    columns = read_macro_scenarios(write("date,Baseline,Adverse|2022,4,6|2023,4,7", "UNRATE.csv"))
    assert [(one.name, one.names) for one in columns] == [
        ("Baseline", ["UNRATE"]),
        ("Adverse", ["UNRATE"]),
    ]


def test_scenarios_may_head_the_rows_of_their_series(write):
    path = write(",2022,2023|Baseline,,|GDP,1,2|Adverse,,|GDP,-1,0")
    assert [(one.name, plain(one)) for one in read_macro_scenarios(path)] == [
        ("Baseline", [("GDP", "", 0, 12, [1, 2])]),
        ("Adverse", [("GDP", "", 0, 12, [-1, 0])]),
    ]


def test_an_unnamed_series_stands_in_for_the_only_one_with_a_warning(write):
    history = read_macro(write("date,value|2021-11,4|2021-12,5", "UNRATE.csv"))
    effect = Effect(Driver("UNRATE", "level"), 0.1, 0.0, mean=5.0, lowest=4.0, highest=7.0)
    economy = Economy((effect,), history, today=JANUARY_2022 - 1)

    def follow(name):
        (macro,) = read_macro_scenarios(write("date,value|2022-01,6|2022-02,7", name))
        return on_path(economy, path_from_dict(path_to_dict(FilePath(macro))))

    adverse = follow("adverse.csv")
    assert adverse.driver_path(effect, JANUARY_2022 + np.arange(2)).tolist() == [6, 7]
    assert "only series was taken to be 'UNRATE'" in path_warnings(adverse)[0]
    assert path_warnings(follow("unrate.txt")) == []
    with pytest.raises(InputError, match="lacks 'UNRATE'"):
        follow("house_prices.csv")
    (late,) = read_macro_scenarios(write("date,GDP,UNRATE|2030-01,1,|2030-02,1,6|2030-03,1,7"))
    with pytest.raises(InputError, match="lacks 'UNRATE' for January 2030"):
        on_path(economy, FilePath(late, start_at_as_of=True))


@pytest.mark.parametrize("name", ["fed_2022_historic", "fed_2022_severely_adverse", "UNRATE"])
def test_the_real_files_read_as_pandas_reads_them(shared_data, name):
    table = pd.read_csv(path := shared_data / "macro" / f"{name}.csv")
    (macro,) = read_macro_scenarios(path)
    for series, column in zip(macro.series, table.select_dtypes("number"), strict=True):
        known = table[column].loc[table[column].first_valid_index() :]
        start = pd.Timestamp(
            table.filter(regex="(?i)^date").iloc[known.index[0], 0].replace(" ", "")
        )
        np.testing.assert_array_equal(series.values, known)
        assert series.first == (start.year - 1970) * 12 + start.month - 1
