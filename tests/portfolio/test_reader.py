"""One table, written in many ways, is one portfolio."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbst_core.errors import InputError
from gbst_core.portfolio import read_portfolio
from tests.portfolio.tapes import assert_is, simulated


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
FORMATS = (
    "%Y-%m-%d|%b-%Y|%b-%y|%Y%m|%Y%m%d|%d.%m.%Y|%d/%m/%Y|%m/%d/%y|%m.%d.%Y|%d%b%Y|%B %d, %Y"
    "|%m/%Y|%Y-%m|%Y-%m-%dT09:30:00Z|%m/%d/%Y 1:05 PM"
)
DATES = [
    *(lambda day, form=form: day.strftime(form) for form in FORMATS.split("|")),
    lambda day: str((day - pd.Timestamp("1899-12-30")).days),
    lambda day: str((day - pd.Timestamp("1960-01-01")).days),
]
NAMES = [
    *(str, str.upper, lambda name: name.replace(" ", "_")),
    *(lambda name: name.title().replace(" ", ""), lambda name: name.replace(" ", "")),
]


@pytest.mark.slow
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


CELLS = [
    *("", "0", "1", "2", "-3", "36", "1.234", "1,5", "Paid", "Default", "Current", "x", '"'),
    *("2020-01-15", "2021-06-30", "01/02/2020", "44000", "1e400", "3 years"),
]
COLUMNS = "id issue_date term status duration default default_date close_date month dpd age dob"


@pytest.mark.slow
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
