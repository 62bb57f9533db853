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
_COMMANDS, _FORMATS = ("score", "ecl"), ("csv", "parquet")


def streaming(loans: int = LOANS) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder, tile = Path(name), generate.loan_tape(_TILE)
        model, output = folder / "model.gbst", folder / "out.csv"
        tile.to_csv(folder / "train.csv", index=False)
        run_measured("train", folder / "train.csv", "-o", model, "--set=n_estimators=10")
        for suffix in _FORMATS:
            book, seconds = folder / f"book.{suffix}", {}
            for size in (loans // 10, loans):
                write_book(arrow_csv.read_csv(folder / "train.csv"), book, size)
                for command in _COMMANDS:
                    taken, peak = run_measured(command, model, book, "-o", output)
                    if _lines_in(output) != size + 1:
                        raise RuntimeError(f"gbst {command} did not write a row for each loan.")
                    output.unlink()
                    seconds[command, size] = taken
                    title = f"{command}, {size:,} loans from {suffix}: peak memory"
                    yield at_most(title, peak, 2, f"{taken:.1f} s", " GB")
            book.unlink()
            for command in _COMMANDS:
                title = f"{command}, ten times the loans from {suffix}: time"
                yield ratio(title, seconds[command, loans], seconds[command, loans // 10], 12)


def _lines_in(path: Path) -> int:
    with path.open("rb") as file:
        return sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 24), b""))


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
