"""SAS, Stata and Parquet files."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

from gbst_core import read_portfolio
from gbst_core.portfolio.files.columnar import read_batches
from tests.portfolio.files.sas7bdat import sas7bdat


def test_a_sas_file_in_an_unnamed_encoding_warns_and_can_be_told(read):
    data = sas7bdat(pd.DataFrame({"town": ["Łódź", "x"], "age": [30, 40]}), "cp1250", 0)
    assert "encoding is not known" in read(data).warnings[0]
    assert read(data, encoding="cp1250").features["town"][0] == "Łódź"


@pytest.mark.parametrize("loans", [2, 3, 7, 10])
def test_a_transport_file_of_short_rows_keeps_each_and_its_zeros(tmp_path, loans):
    table = pd.DataFrame({"income": np.arange(loans) * 1.5, "town": np.resize(["x", ""], loans)})
    pyreadstat.write_xport(table, tmp_path / "tape.xpt", file_format_version=5)
    book = read_portfolio(tmp_path / "tape.xpt")
    assert book.features["income"].tolist() == table["income"].tolist()


def test_stata_labels_that_repeat_or_cover_only_a_sentinel(tmp_path):
    table = pd.DataFrame({"kind": np.resize([1, 2], 30), "income": [999, *range(10, 300, 10)]})
    path = tmp_path / "tape.dta"
    table.to_stata(path, write_index=False, value_labels={"income": {999: "Refused"}})
    np.testing.assert_array_equal(read_portfolio(path).features["income"][:2], [np.nan, 10])
    table.to_stata(path, write_index=False, value_labels={"kind": {1: "Other", 2: "Other"}})
    assert "share a label" in read_portfolio(path).warnings[0]


def test_a_batch_of_a_long_group_holds_only_its_own_ids(tmp_path):
    table = pa.table({"id": [f"L{n}" for n in range(4000)], "letter": ["x" * 2000] * 4000})
    parquet.write_table(table, path := tmp_path / "tape", dictionary_pagesize_limit=4000)
    last = list(read_batches(path, parquet.read_metadata(path), 100))[-1]
    assert last["id"].get_total_buffer_size() < 2000
    assert pa.types.is_dictionary(last["letter"].type)  # still measured before it is spelled out
