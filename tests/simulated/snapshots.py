"""A weighted sample of the simulated history, which tests share and never change."""

from functools import cache
from pathlib import Path

from gbst_core import read_history

HISTORY = Path(__file__).parents[2] / "data_samples" / "simulated_history.csv.gz"


@cache
def sample_snapshots():
    return read_history(HISTORY).snapshots(limit=8_000)
