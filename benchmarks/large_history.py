"""From a large simulated history to a behavioural model, against pandas and LightGBM."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from benchmarks.memory import run_measured
from benchmarks.results import Result, at_most, ratio
from benchmarks.workers import Worker
from data_samples.generate import REGIONS, simulate_history
from gbst_core.portfolio.history.snapshots import MAX_SNAPSHOTS

ROWS = 20_000_000
_PART_LOANS = 50_000


def large_history(peer: Worker, rows: int = ROWS) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        path, seconds = Path(name) / "history.csv", {}
        command = ("train", path, "--behavioural", "--horizon=12", "-o", Path(name) / "model.gbst")
        write_history(path, 20_000)
        run_measured(*command)  # compiles the kernels
        for size in (rows, rows // 10):
            write_history(path, size)
            seconds[size], peak = run_measured(*command)
            yield at_most(f"{size:,} rows × 25: time", seconds[size], 300, unit=" s")
            yield at_most(f"{size:,} rows × 25: peak memory", peak, 6, unit=" GB")
        yield ratio("Ten times the rows: time", seconds[rows], seconds[rows // 10], 12)
        for what, limit in (("every snapshot", None), ("a sample as large as ours", MAX_SNAPSHOTS)):
            theirs = peer.call("train", path=str(path), limit=limit)
            title = f"{rows // 10:,} rows: time / pandas and LightGBM on {what}"
            yield ratio(title, seconds[rows // 10], theirs, 0.5)


def write_history(path: Path, rows: int) -> None:
    """Write so many rows of 25 columns, a part of the loans at a time."""
    with path.open("wb") as file:
        for seed in range(rows):
            part = pa.Table.from_pandas(_part(seed, min(_PART_LOANS, rows // 10 + 1))[:rows])
            options = arrow_csv.WriteOptions(include_header=not seed, quoting_style="none")
            arrow_csv.write_csv(part, file, options)
            if (rows := rows - len(part)) == 0:
                return


def _part(seed: int, loans: int) -> pd.DataFrame:
    """The sample's 15 columns, and ten that say little or nothing more."""
    rows, random = simulate_history(loans, seed), np.random.default_rng(seed)
    loan, size = pd.factorize(rows["loan_id"])[0], len(rows)
    instalment = (rows["loan_amount"] / rows["term_months"] * 1.15).round(2)
    return rows.drop(columns=["state", "age"]).assign(
        loan_id=rows["loan_id"] + f"-{seed}",
        customer_id=rows["customer_id"] + f"-{seed}",
        region=random.choice(REGIONS, loans)[loan],
        channel=random.choice(["Branch", "Broker", "Online"], loans)[loan],
        annual_income=random.lognormal(10.5, 0.4, loans).round(-2)[loan],
        dependants=random.poisson(1, loans)[loan],
        instalment=instalment,
        payment_amount=instalment * (rows["state"] <= 0),
        bureau_score=rows["credit_score"] + random.integers(-40, 40, size),
        card_utilisation=random.beta(2, 4, size).round(3),
        deposits=random.lognormal(7, 1, size).round(2),
        enquiries_6m=random.poisson(0.5, size),
    )
