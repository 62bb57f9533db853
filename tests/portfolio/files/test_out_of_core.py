"""Tiny chunks give what reading the file whole gives: rows, messages and errors."""

import gzip
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from data_samples import generate
from gbst_core.cli import main
from gbst_core.portfolio import Mapping
from gbst_core.portfolio.files import out_of_core
from gbst_core.portfolio.files.detect import read_table
from gbst_core.portfolio.portfolio import ReadingLog
from gbst_core.utils.export import write_csv

pytestmark = pytest.mark.slow

TAPE = generate.loan_tape(300)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    generate.loan_tape(800).to_csv(folder / "tape.csv", index=False)
    assert not main(["train", f"{folder}/tape.csv", "--model=cox", "-o", f"{folder}/model.gbst"])
    return folder / "model.gbst"


@pytest.fixture
def both(model, tmp_path, monkeypatch, capsys):
    def run(data, command="ecl", model=model, chunk=101):
        (tape := tmp_path / "tape").write_bytes(data)
        output, found, begun, begin = tmp_path / "out.csv", [], [], out_of_core.begin
        monkeypatch.setattr(out_of_core, "begin", lambda: begun.append(begin()))
        for size in (1 << 30, chunk):
            monkeypatch.setenv(out_of_core.CHUNK_VARIABLE, str(size))
            capsys.readouterr()
            failed = main([command, str(model), str(tape), "-o", str(output)])
            found.append(("".join(capsys.readouterr()), None if failed else output.read_bytes()))
            output.unlink(missing_ok=bool(failed))
            assert bool(begun) == (size == chunk)
            assert list(tmp_path.iterdir()) == [tape]
        assert found[0] == found[1]
        said, rows = found[1]
        return said, rows and pd.read_csv(io.BytesIO(rows))

    return run


def with_last(column, value, tape=TAPE):
    changed = tape.astype({column: object})
    changed.loc[changed.index[-1], column] = value
    return changed


def test_title_totals_quoted_breaks_and_a_late_accent(both):
    tape = with_last("region", "Süd").assign(comment='one\r\n"two"; three')
    text = "Loan book\r\n\r\n" + tape.to_csv(index=False, sep=";", decimal=",") + "Total;300\r\n"
    said, rows = both(gzip.compress(text.encode("cp1252")), "score")
    assert rows["id"].tolist() == TAPE["loan_id"].tolist()
    assert "'Süd'" in said


def test_a_duplicate_and_a_slip_far_from_the_start(both):
    tape = with_last("credit_score", "oops", pd.concat([TAPE, TAPE[:1]], ignore_index=True))
    said, rows = both(tape.to_csv(index=False).encode("utf-16"))
    assert len(rows) == 300
    assert "first in row 302" in said
    assert said.count("'oops' in row 302") == 1


def test_parquet_without_ids(both):
    tape = TAPE.drop(columns="loan_id")
    said, rows = both(tape.to_parquet(row_group_size=70), chunk=5000)
    assert rows["id"].tolist() == list(range(1, 301))
    assert "of the 300 loans read" in said
    assert "Do not book" not in said


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (generate.as_csv(TAPE) + b"1," * 40 + b"\n", "Row 302 has 41 cells"),
        (generate.as_csv(TAPE) + b'A,"open\n', "Row 302 has a quote"),
        (gzip.compress(generate.as_csv(TAPE))[:-50], "cut short"),
    ],
    ids=["cells", "quote", "gzip"],
)
def test_a_fault_at_the_end_leaves_no_output(both, data, message):
    said, rows = both(data)
    assert rows is None
    assert message in said


def test_a_history_does_not_pass_for_a_book(both, shared_data, tmp_path_factory):
    history = pd.read_parquet(shared_data / "mortgages.parquet")[::10]
    folder = tmp_path_factory.mktemp("history")
    history.to_parquet(folder / "tape")
    assert not main(["train", f"{folder}/tape", "--model=cox", "-o", f"{folder}/model.gbst"])
    said, rows = both(history.to_parquet(), model=folder / "model.gbst", chunk=100_000)
    assert f"It leaves out {history['default'].sum():.0f} defaults" in said
    assert "not a figure to book" in said.splitlines()[0]
    assert "--missing-term" in said
    assert (rows["exposure"] > 0).tolist() == (history["label"] == 0).tolist()


def test_a_monthly_panel(both):
    months = [TAPE.assign(as_of_date=f"2025-0{month}-28") for month in (1, 2, 3)]
    panel = pd.concat(months).assign(outstanding_balance=np.repeat([30, 20, 10], 300))
    _, rows = both(panel.drop(columns=["default_date", "close_date"]).to_csv(index=False).encode())
    assert len(rows) == 300
    assert set(rows["exposure"]) == {0, 10}


def test_the_quick_writer_agrees_with_pandas():
    texts = ["=1+1", " @x", "-5", "-a", 'a"b', "a,b", "a\nb", "\tx", "é", "", None, "\uff1d1"]
    numbers = [1.0, -0.0, 0.1, np.nan, 123456789.0, 1 / 3, np.inf, 2.5, 0, 7, 8, 9]
    table = pd.DataFrame({"=a": texts, "b": numbers, "c": pd.array([1, None] * 6, dtype="Int64")})
    table = pd.concat([table.assign(d=pd.Categorical(texts))] * 100)
    write_csv(table, quick := io.BytesIO())
    write_csv(table, slow := io.BytesIO(), encoding="utf-8")
    assert quick.getvalue() == slow.getvalue()


@pytest.mark.parametrize("group", [50, 4000])
def test_scratch_files_follow_the_size_of_a_parquet_file_not_its_groups(
    group, tmp_path, monkeypatch
):
    table = pa.table({"id": [f"L{n}" for n in range(4000)], "amount": np.arange(4000.0)})
    parquet.write_table(table, tmp_path / "tape", row_group_size=group)
    stored, store = [], out_of_core._Scratch.store
    monkeypatch.setattr(
        out_of_core._Scratch,
        "store",
        lambda self, data: stored.append(len(data)) or store(self, data),
    )
    monkeypatch.setenv(out_of_core.CHUNK_VARIABLE, "16000")
    with out_of_core.allow_streaming(tmp_path):
        columns = read_table(tmp_path / "tape", Mapping(), ReadingLog()).columns
        assert pa.table(columns) == table
    assert columns["id"].num_chunks < 10
    assert sum(stored) < 2 * table.nbytes


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_with_delta_encoded_text(both, encoding):
    data = TAPE.to_parquet(use_dictionary=["status"], column_encoding={"loan_id": encoding})
    assert both(data, "score", chunk=20_000)[1]["id"].tolist() == TAPE["loan_id"].tolist()
