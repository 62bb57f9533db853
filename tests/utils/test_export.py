import csv
import io

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from gbst_core.utils.export import write_csv, write_excel


def cells(table):
    stream = io.BytesIO()
    write_csv(table, stream)
    return list(csv.reader(io.StringIO(stream.getvalue().decode(), newline="")))


def test_formulas_become_text_and_negative_numbers_stay_numbers():
    table = pd.DataFrame(
        {"=name": pd.Categorical(["-2+3", " =A1", None]), "id": ["-1.5", "+x", "a"], "n": -2.5}
    )
    assert cells(table) == [
        ["'=name", "id", "n"],
        ["'-2+3", "-1.5", "-2.5"],
        ["' =A1", "'+x", "-2.5"],
        ["", "a", "-2.5"],
    ]
    assert table["id"][1] == "+x"


@given(st.text(alphabet="=+@a,\"'\t\r\n ", min_size=1))
def test_any_text_stays_one_cell_that_starts_no_formula(text):
    (_, (cell, _)) = cells(pd.DataFrame({"text": [text], "n": 1}))
    assert cell in (text, f"'{text}")
    assert not cell.lstrip().startswith(("=", "+", "@"))


def test_excel_keeps_text_numbers_dates_and_blanks_and_continues_on_another_sheet(monkeypatch):
    monkeypatch.setattr("gbst_core.utils.export._SHEET_ROWS", 4)
    texts = ["=1+1", "{=A1}", "http://example.org", "-007", "@收入", "<r>a & b</r>"]
    numbers = [-2.5, np.nan, np.inf, 1, 2, 3]
    table = pd.DataFrame({"=id": texts, "n": numbers, "day": pd.Timestamp("2024-02-29")})
    stream = io.BytesIO()
    write_excel({"PD: a/b": table}, stream)
    book = openpyxl.load_workbook(stream)
    assert book.sheetnames == ["PD  a b", "PD  a b 2"]
    assert {cell.data_type for sheet in book for cell in sheet["A"]} == {"s"}
    rows = [row for sheet in book for row in sheet.iter_rows(min_row=2, values_only=True)]
    assert [row[0] for row in rows] == texts
    assert [row[1] for row in rows] == [-2.5, None, "inf", 1, 2, 3]
    assert rows[0][2] == pd.Timestamp("2024-02-29")


def test_sheets_get_titles_that_excel_accepts():
    names, stream = ["history", "a/b", "A:B"], io.BytesIO()
    write_excel(dict.fromkeys(names, pd.DataFrame({"n": [1]})), stream)
    assert openpyxl.load_workbook(stream).sheetnames == ["history 2", "a b", "A B 2"]
