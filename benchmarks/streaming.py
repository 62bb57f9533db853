"""`gbst score` and `gbst ecl` on a simulated book and on a tenth of it: peak memory and time."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv
from pyarrow import parquet

from benchmarks.memory import run_measured
from benchmarks.results import Result, at_most, ratio, show
from data_samples import generate

LOANS = 10_000_000
_TILE = 20_000
# Reading is the same for both commands, so each takes one format.
_RUNS = (("score", "csv"), ("ecl", "parquet"))


def streaming(loans: int = LOANS) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder, tile = Path(name), generate.loan_tape(_TILE)
        model, output = folder / "model.gbst", folder / "out.csv"
        tile.to_csv(folder / "train.csv", index=False)
        run_measured("train", folder / "train.csv", "-o", model, "--set=n_estimators=10")
        for command, suffix in _RUNS:
            book, seconds = folder / f"book.{suffix}", []
            for size in (loans // 10, loans):
                write_book(arrow_csv.read_csv(folder / "train.csv"), book, size)
                taken, peak = run_measured(command, model, book, "-o", output)
                with output.open("rb") as file:
                    if sum(1 for _ in file) != size + 1:
                        raise RuntimeError(f"gbst {command} did not write a row for each loan.")
                seconds.append(taken)
                title = f"{command}, {size:,} loans from {suffix}: peak memory"
                yield at_most(title, peak, 2, f"{taken:.1f} s", " GB")
            yield ratio(f"{command}, ten times the loans: time", seconds[1], seconds[0], 12)
            book.unlink()


def write_book(tile: pa.Table, path: Path, loans: int) -> None:
    """The same loans again and again, each time with new ids."""
    writer = parquet.ParquetWriter if path.suffix == ".parquet" else arrow_csv.CSVWriter
    with writer(str(path), tile.schema) as file:
        for first in range(0, loans, len(tile)):
            part = tile.slice(0, loans - first)
            numbers = pa.array(10**7 + first + np.arange(len(part))).cast(pa.string())
            ids = pc.binary_join_element_wise("SIM-", numbers, "")
            file.write_table(part.set_column(0, "loan_id", ids))


if __name__ == "__main__":
    show("Large books", streaming(*map(int, sys.argv[1:2])))
