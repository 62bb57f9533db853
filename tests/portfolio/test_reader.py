"""One table, written in many ways, is one portfolio."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbst_core.errors import InputError
from gbst_core.portfolio import MappingError, read_portfolio

LOANS = 40


def simulated(seed):
    random = np.random.default_rng(seed)
    issued = pd.Timestamp("2015-01-01") + pd.to_timedelta(random.integers(0, 900, LOANS), "D")
    months = random.integers(1, 30, LOANS)
    table = pd.DataFrame(
        {
            "loan id": [f"{number:05}" for number in range(LOANS)],
            "issue date": issued,
            "term": random.choice([36, 60], LOANS),
            "income": random.integers(100_000, 900_000_000, LOANS) / 100,
            "margin": random.integers(-900, 900, LOANS) / 100,
            "country": np.resize(["NA", "Côte d'Ivoire", "a;b, c|d"], LOANS),
            "loan status": np.resize(["Charged Off", "Fully Paid"], LOANS),
            "last payment date": [
                day + pd.DateOffset(months=int(n)) for day, n in zip(issued, months, strict=True)
            ],
        }
    )
    table.loc[3, "income"] = np.nan
    return table, months


def assert_is(book, table, months):
    default = (table["loan status"] == "Charged Off").to_numpy()
    np.testing.assert_array_equal(book.outcomes["duration"], months + default)
    np.testing.assert_array_equal(book.outcomes["event"], np.where(default, 1, 2))
    assert book.ids.tolist() == table["loan id"].tolist()
    features = book.features.rename(columns=str.lower)
    assert sorted(features) == ["country", "income", "margin", "term"]
    assert features["country"].tolist() == table["country"].tolist()
    for name in ("term", "income", "margin"):
        np.testing.assert_array_equal(features[name], table[name])


def european(text):
    return text.translate(str.maketrans(",.", ".,"))


NUMBERS = [
    "{:.2f}".format,
    "{:,.2f}".format,
    "{:.2f}%".format,
    lambda x: european(f"{x:.2f}"),
    lambda x: european(f"{x:,.2f} €"),
    lambda x: european(f"{x:,.2f}").replace(".", "\xa0"),
    lambda x: f"(${-x:,.2f})" if x < 0 else f"${x:,.2f}",
    lambda x: f"{abs(x):,.2f}{'-' if x < 0 else ''}".replace(",", "'"),
]
FORMATS = "%Y-%m-%d|%b-%Y|%b-%y|%Y%m|%Y%m%d|%d.%m.%Y|%d/%m/%Y|%m/%d/%y|%m.%d.%Y|%d%b%Y|%B %d, %Y"
FORMATS += "|%m/%Y|%Y-%m|%Y-%m-%dT09:30:00Z|%m/%d/%Y 1:05 PM"
DATES = [
    *(lambda day, form=form: day.strftime(form) for form in FORMATS.split("|")),
    lambda day: str((day - pd.Timestamp("1899-12-30")).days),
    lambda day: str((day - pd.Timestamp("1960-01-01")).days),
]
NAMES = [str, str.upper, lambda n: n.replace(" ", "_"), lambda n: n.title().replace(" ", "")]
NAMES += [lambda n: n.replace(" ", "")]


@given(
    seed=st.integers(0, 20),
    number=st.sampled_from(NUMBERS),
    date=st.sampled_from(DATES),
    name=st.sampled_from(NAMES),
    order=st.permutations(range(8)),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    blank=st.sampled_from(["", "n/a", "NA", "NULL", "-"]),
    term=st.sampled_from(["{}", " {} months", "{}.0"]),
    extras=st.sets(
        st.sampled_from(["title", "total", "gaps", "header", "spaces", "gzip", "quote"])
    ),
)
def test_any_spelling_reads_the_same(
    tmp_path_factory,
    seed,
    number,
    date,
    name,
    order,
    separator,
    encoding,
    newline,
    blank,
    term,
    extras,
):
    table, months = simulated(seed)
    written = table.assign(term=table["term"].map(term.format))
    for column in ("income", "margin"):
        written[column] = [blank if np.isnan(x) else number(x) for x in table[column]]
    for column in ("issue date", "last payment date"):
        written[column] = [date(day) for day in table[column]]
    written = written.iloc[:, order].rename(columns=name)
    rows = [list(written), *written.to_numpy().tolist()]
    if "header" in extras:
        rows.insert(20, rows[0])
    if "spaces" in extras:
        rows = [[f" {cell} " for cell in row] for row in rows]
    if "gaps" in extras:
        rows = [[*row, ""] for row in [*rows[:9], [""] * 8, *rows[9:]]] + [[]]
    if "title" in extras:
        rows = [["Simulated loans, all branches"], [], *rows]
    if "total" in extras:
        rows += [["Total", "", "", "12345", "", "", "", ""], ["Amount funded in all: 12345"]]
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if "quote" in extras else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter=separator, lineterminator=newline, quoting=quoting).writerows(rows)
    data = text.getvalue().encode(encoding)
    path = tmp_path_factory.mktemp("spelling") / "tape"
    path.write_bytes(gzip.compress(data) if "gzip" in extras else data)
    assert_is(read_portfolio(path), table, months)


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "dta", "zip"])
def test_any_file_type_reads_the_same(tmp_path, kind):
    table, months = simulated(0)
    path = tmp_path / f"tape.{kind}"
    if kind == "xlsx":
        with pd.ExcelWriter(path) as workbook:
            pd.DataFrame({"about": ["Simulated"]}).to_excel(workbook, sheet_name="Cover")
            table.to_excel(workbook, sheet_name="Loans", index=False, startrow=2, startcol=1)
    elif kind == "parquet":
        table.astype({"country": "category"}).to_parquet(path)
    elif kind == "dta":
        table.rename(columns=NAMES[2]).to_stata(path, write_index=False, version=118)
    else:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("tape.csv", table.to_csv(index=False))
    book = read_portfolio(path)
    assert_is(book, table, months)
    if kind == "xlsx":
        assert "only the largest sheet, 'Loans'" in book.warnings[0]
        with pytest.raises(MappingError, match="'Cover', 'Loans'"):
            read_portfolio(path, {"sheet": "Tape"})


@pytest.mark.parametrize(
    ("encoding", "town"), [("gbk", "北京市"), ("cp1251", "Новосибирск"), ("cp1252", "Köln")]
)
def test_a_code_page_is_guessed_aloud(read, encoding, town):
    book = read(f"town,age\n{town},30\nx,40\n".encode(encoding))
    assert book.features["town"][0] == town
    assert "not UTF-8" in book.warnings[0]
    assert book.mapping.encoding is None


def test_written_numbers_and_codes(read):
    features = read(
        """
        employed,postcode,branch,owner,housing,rate
        10+ years,01234,007,TRUE,Rent,\uff11.\uff15
        < 1 year,90210,012,false,RENT,2.5
        1 year,90210,012,false,Rent,#DIV/0!
        n/a,90210,012,True,None,1e1
        """
    ).features
    np.testing.assert_array_equal(features["employed"], [10, 0, 1, np.nan])
    np.testing.assert_array_equal(features["owner"], [1, 0, 0, 1])
    np.testing.assert_array_equal(features["rate"], [1.5, 2.5, np.nan, 10])
    assert features["postcode"][0] == "01234"
    assert features["branch"][0] == "007"
    assert features["housing"].tolist() == ["Rent", "Rent", "Rent", "None"]


def test_a_slip_among_numbers_is_blank_and_named(read):
    book = read("income,age\n" + "".join(f"{n * 7},3{n % 4}\n" for n in range(30)) + "12oo,30\n")
    assert np.isnan(book.features["income"][30])
    assert any("'12oo' in row 32" in text for text in book.warnings)


def test_a_mark_that_could_be_either_is_asked_about(read):
    tape = "income;age\n1.234;30\n950;40\n"
    with pytest.raises(MappingError, match=r"'1\.234' in row 2") as asked:
        read(tape)
    assert asked.value.setting == "decimal"
    assert read(tape, decimal=",").features["income"][0] == 1234
    assert read(tape, decimal=".").features["income"][0] == 1.234
    assert read(tape.replace("30", "30,5")).features["income"][0] == 1234
    assert any("decimal mark" in text for text in read(tape.replace(";", ",")).warnings)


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


def test_a_row_of_units_is_not_a_loan(read):
    book = read("income,age,town\nEUR,years,\n10,30,a\n20,40,b\n40,50,b\n")
    assert book.features["income"].tolist() == [10, 20, 40]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (b"id,age\n", "no loans"),
        (b"1,2,3\n4,5,6\n", "no row of column names"),
        (b"Dear all,\nhere is the tape.\nRegards\nRisk\n", "not a table"),
        (b'{"a": 1, "b": 2}', "not a table"),
        (b"%PDF-1.7\n1,2", "not a table"),
        (bytes(range(256)) * 9, "not a table"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0 and no more", "not a workbook"),
        (gzip.compress(b"a,b\n1,2\n" * 99, mtime=0)[:-9], "cut short"),
        (b"a,b\n1,2\n\n3,4,5\n6,7\n", "Row 4 has 3 cells"),
        (b'a,b\n1,2\n3,"x\n4,5\n', "Row 3 has a quote"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_file_gets_one_clear_message(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


CELLS = ["", "0", "1", "2", "-3", "36", "1.234", "1,5", "Paid", "Default", "Current", "x", '"']
CELLS += ["2020-01-15", "2021-06-30", "01/02/2020", "44000", "1e400", "3 years"]
COLUMNS = "id issue_date term status duration default default_date close_date month dpd age dob"


@given(
    names=st.lists(st.sampled_from(COLUMNS.split()), min_size=2, max_size=6),
    cells=st.data(),
)
def test_any_table_is_read_or_refused_plainly(tmp_path_factory, names, cells):
    columns = [cells.draw(st.lists(st.sampled_from(CELLS), min_size=1, max_size=2)) for _ in names]
    rows = [names, *zip(*((column * 4)[:4] for column in columns), strict=True)]
    path = tmp_path_factory.mktemp("any") / "tape.csv"
    path.write_text("\n".join(";".join(row) for row in rows))
    try:
        book = read_portfolio(path)
    except InputError:
        return
    assert len(book.features) == len(book.ids) == book.counts["loans"] > 0
    assert book.outcomes is None or (book.outcomes["duration"] >= 1).all()
