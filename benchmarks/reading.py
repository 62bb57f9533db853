"""Reading a simulated loan tape: time against pandas.read_csv, and how time and memory grow."""

import resource
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from benchmarks.results import Result, at_most, ratio
from benchmarks.workers import Worker, take_turns
from gbst_core.portfolio import read_portfolio

LOANS, COLUMNS = 1_000_000, 60
_BLOCK = 100_000
_MONTHS = pa.array(pd.date_range("1980-01", "2024-12", freq="MS").strftime("%b-%Y").tolist())


def reading(repeats: int) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        large, small = f"{folder}/large.csv", f"{folder}/small.csv"
        write_tape(large, LOANS, COLUMNS)
        write_tape(small, LOANS // 10, COLUMNS)
        peaks = {}

        def seconds(reader: str, path: str) -> float:
            with Worker(sys.executable, __name__) as fresh:
                taken, peaks[reader, path] = fresh.call("measure", reader=reader, path=path)
            return taken

        times = take_turns(
            repeats,
            ours=lambda: seconds("ours", large),
            pandas=lambda: seconds("pandas", large),
            tenth=lambda: seconds("ours", small),
        )
        size = Path(large).stat().st_size / 2**30
    peak, tenth = peaks["ours", large], peaks["ours", small]
    yield ratio("1 million × 60 / pandas.read_csv", times["ours"], times["pandas"], 3)
    yield ratio("Ten times the rows: time", times["ours"], times["tenth"], 12)
    yield at_most("Ten times the rows: memory", peak / tenth, 12, f"{peak:.2f} GB / {tenth:.2f} GB")
    basis = f"a file of {size:.2f} GB; pandas {peaks['pandas', large]:.2f} GB"
    yield at_most("Memory to read 1 million × 60", peak, None, basis, " GB")


def measure(reader: str, path: str) -> tuple[float, float]:
    """Seconds, and the gigabytes by which reading raised this process's peak."""
    before, start = _peak_gigabytes(), perf_counter()
    if reader == "pandas":
        pd.read_csv(path)
    elif read_portfolio(path).outcomes is None:
        raise RuntimeError("The tape's outcomes were not found, so less was timed than is meant.")
    return perf_counter() - start, _peak_gigabytes() - before


def _peak_gigabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts at the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def write_tape(path: str, loans: int, columns: int) -> None:
    """Dates, statuses, percentages and text, then counts, amounts, ratios and categories."""
    random = np.random.default_rng(0)
    with Path(path).open("wb") as file:
        for first in range(0, loans, _BLOCK):
            block = _block(random, first, min(_BLOCK, loans - first), columns)
            options = arrow_csv.WriteOptions(include_header=first == 0, quoting_style="none")
            arrow_csv.write_csv(block, file, options)


def _block(random: np.random.Generator, first: int, loans: int, columns: int) -> pa.Table:
    def one_of(*values: str) -> pa.Array:
        return pa.array(values).take(random.integers(0, len(values), loans))

    def joined(*parts: pa.Array | str) -> pa.Array:
        return pc.binary_join_element_wise(*parts, "")

    today = len(_MONTHS) - 1
    issued = today - random.integers(1, 120, loans)
    rate, term = random.uniform(5, 30, loans).round(2), random.choice([36, 60], loans)
    default, payoff = random.geometric(rate / 3000), random.geometric(0.015, loans)
    end = issued + np.minimum(np.minimum(default, payoff), term)
    status = np.where(default < np.minimum(payoff, term), "Charged Off", "Fully Paid")
    table = {
        "loan_id": 10_000_000 + 7 * (first + np.arange(loans)),
        "issue_date": _MONTHS.take(issued),
        "loan_status": np.where(end > today, "Current", status),
        "last_payment_date": _MONTHS.take(np.minimum(end, today)),
        "term": joined(" ", pa.array(term).cast("string"), " months"),
        "interest_rate": joined(pa.array(rate).cast("string"), "%"),
        "utilisation": joined(pa.array(random.uniform(0, 99, loans).round(1)).cast("string"), "%"),
        "employment": one_of("< 1 year", "1 year", "2 years", "5 years", "10+ years", "n/a"),
        "job_title": joined("Job ", pa.array(random.zipf(1.2, loans)).cast("string")),
        "first_credit_line_date": _MONTHS.take(issued - random.integers(12, 400, loans)),
        "postcode": one_of(*(f"{code:05}" for code in range(1000, 90_000, 100))),
        "income": random.lognormal(11, 0.6, loans).round(2),
    }
    for place in range(len(table), columns):
        blank = random.random(loans) < 0.05
        if place % 6 == 0:
            table[f"class_{place}"] = one_of("rent", "own", "mortgage", "with parents", "other")
        elif place % 6 == 1:
            table[f"limit_{place}"] = pa.array(random.lognormal(9, 1, loans).round(), mask=blank)
        elif place % 6 == 2:
            table[f"spend_{place}"] = random.lognormal(6, 1, loans).round(2)
        elif place % 6 == 3:
            table[f"ratio_{place}"] = pa.array(random.uniform(0, 50, loans).round(2), mask=blank)
        else:
            table[f"count_{place}"] = random.poisson(place % 11 + 1, loans)
    return pa.table(table)
