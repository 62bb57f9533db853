"""Past a limit the refusal is plain, and comes before the memory is taken."""

import bz2
import gzip
import json
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from gbst_core.errors import InputError
from gbst_core.portfolio import read_portfolio
from gbst_core.portfolio.files import detect, limits

MB = 1 << 20
ROWS = b"1,2\n" * (MB // 4)
READ_UNDER_A_CAP = """
import json, resource, sys
from gbst_core.errors import InputError
from gbst_core.portfolio import read_portfolio

read_portfolio(sys.argv[1])  # libraries reserve address space on first use
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (400 << 20),) * 2)
for path in sys.argv[1:]:
    try:
        print(json.dumps(f"{len(read_portfolio(path))} loans"))
    except InputError as error:
        print(json.dumps(str(error)))
"""


def sparse(path, size):
    with path.open("wb") as file:
        file.truncate(size)


def archive(path, name):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed,
        packed.open(name, "w") as member,
    ):
        member.writelines([ROWS] * 130)


def workbook(path, stray, value="x"):
    book = openpyxl.Workbook()
    for row in (["income", "age"], [10, 30], [25, 40]):
        book.active.append(row)
    book.active[stray] = value
    book.active[stray].number_format = "0.00"
    book.save(path)


def many_rows(path):
    block = pa.table({"a": np.zeros(MB, np.int8)})
    parquet.write_table(pa.concat_tables([block] * 48), path, write_statistics=False)


def repeated_text(path):
    texts = pa.DictionaryArray.from_arrays(np.zeros(10_000, np.int32), ["x" * MB])
    parquet.write_table(
        pa.table({"a": texts}),
        path,
        store_schema=False,
        write_statistics=False,
        dictionary_pagesize_limit=4 * MB,
    )


def holding(content):
    return lambda path: path.write_bytes(content())


def names(columns):
    return ",".join(f"c{place}" for place in range(columns)).encode()


CASES = {
    "small": (holding(lambda: b"income,age\n10,30\n25,40\n"), "2 loans"),
    "huge": (lambda path: sparse(path, limits.MAX_BYTES + 1), "more than 8 GB"),
    "larger than memory": (lambda path: sparse(path, 1000 * MB), "not enough memory"),
    "gzip": (holding(lambda: gzip.compress(ROWS) * 10_000), "200 times its size"),
    "bzip2": (holding(lambda: bz2.compress(bytes(8 * MB)) * 10_000), "200 times its size"),
    "zip": (lambda path: archive(path, "tape.csv"), "200 times its size"),
    "xlsx": (lambda path: archive(path, "xl/workbook.xml"), "200 times its size"),
    "far corner": (lambda path: workbook(path, "XFD1048576"), "stray cells"),
    "nearer corner": (lambda path: workbook(path, "CV1000000"), "not enough memory"),
    "formatted corner": (lambda path: workbook(path, "XFD1048576", None), "2 loans"),
    "parquet rows": (many_rows, "50,331,648 rows, and the limit is 50,000,000"),
    "parquet text": (repeated_text, "more than 8 GB"),
    "one line": (holding(lambda: b"a," * (4 * MB)), "Line 1 is longer than 1 MB"),
    "later line": (holding(lambda: b"a,b\n1,2\n" + b"3," * (4 * MB)), "Line 3 is longer"),
    "columns": (holding(lambda: names(10_001) + b"\n" + b"1," * 10_000 + b"1"), "10,001 columns"),
    "rows": (holding(lambda: b"a,b\n1,2\n" + b"\n" * limits.MAX_ROWS), "50,000,001 rows"),
    "cells": (holding(lambda: names(5_000) + b"\n" + ROWS), "cells, and the limit"),
    "cells in memory": (holding(lambda: names(1_000) + b"\n" + ROWS), "not enough memory"),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_each_limit_is_kept_under_a_memory_cap(tmp_path):
    for name, (write, _) in CASES.items():
        write(tmp_path / name)
    command = [sys.executable, "-c", READ_UNDER_A_CAP, *(tmp_path / name for name in CASES)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    for name in CASES:
        (tmp_path / name).unlink()
    assert (done.returncode, done.stderr) == (0, "")
    answers = dict(zip(CASES, map(json.loads, done.stdout.splitlines()), strict=True))
    assert {name: text for name, text in answers.items() if CASES[name][1] not in text} == {}


def test_an_archive_that_unpacks_past_the_size_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="GB of data, which is the limit"):
        read(gzip.compress(b"a,b\n" + b"1,2\n" * 1000))


def test_running_out_of_memory_later_is_said_plainly(write, monkeypatch):
    monkeypatch.setattr(detect, "read_delimited", lambda *_: np.empty(1 << 60, np.int8))
    with pytest.raises(InputError, match="not enough memory"):
        read_portfolio(write("a,b\n1,2\n"))


def test_reading_stops_between_columns_before_the_machine_runs_out(read, monkeypatch):
    monkeypatch.setattr(limits, "_free_memory", lambda: 1.5 * MB)
    with pytest.raises(InputError, match="not enough memory"):
        read("income,age\n" + "10,30\n25,40\n" * 10_000)


def test_an_upload_can_be_as_large_as_a_file():
    settings = tomllib.loads((Path(__file__).parents[3] / ".streamlit/config.toml").read_text())
    assert settings["server"]["maxUploadSize"] * MB == limits.MAX_BYTES
