import csv
import io

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from gbst_core.export import write_csv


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
