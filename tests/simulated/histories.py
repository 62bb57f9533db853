"""Snapshots of simulated loan histories."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from data_samples.generate import simulate_history
from gbst_core import read_history


@cache
def history_of(loans=1500, seed=1, step=1):
    """A history that is reported every `step` months."""
    rows = simulate_history(loans, seed).drop(columns=["state", "age"])
    if step > 1:
        last = ~rows.duplicated("loan_id", keep="last")
        months = rows["report_date"].to_numpy().astype("datetime64[M]")
        wait = (step - 1 - months.astype(int)) % step
        rows["report_date"] = ((months + wait + 1).astype("datetime64[D]") - 1).astype(str)
        rows = rows[(wait == 0) | last]
    with TemporaryDirectory() as folder:
        rows.to_csv(path := Path(folder) / "history.csv", index=False)
        return read_history(path)


@cache
def snapshots_of(loans=1500, seed=1, step=1):
    return history_of(loans, seed, step).snapshots()
