"""LGD against what followed: by loan out of time, and with unfinished workouts at past dates."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.results import Result
from benchmarks.workers import Worker
from gbst_core.models.lgd import estimate_lgd
from gbst_core.models.lgd.by_loan import model_inputs
from gbst_core.portfolio.workouts import read_workouts

FIRST_TEST_YEARS = (2009, 2011, 2013, 2015)
CUTS = ("2007-12-31", "2008-12-31", "2009-12-31", "2010-12-31", "2012-12-31")
TOLERANCE = 0.05


def lgd(data: Path, peer: Worker) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        yield from by_loan(data / "mortgage_losses.csv.gz", peer, Path(folder))
        yield from unfinished(data / "mortgage_quarters.csv.gz", Path(folder))


def by_loan(source: Path, peer: Worker, folder: Path) -> Iterator[Result]:
    """Learn from the defaults before a year, and score all later ones. The peer gets our inputs."""
    workouts = read_workouts(source)
    assert workouts is not None
    table, features = workouts.table, workouts.features
    standing = table[["exposure", "amount", "age"]].to_numpy(float).T
    inputs = pd.get_dummies(pd.DataFrame(model_inputs(features, *standing))).to_numpy(float)
    years, actual = table["default_date"].dt.year, table["lgd"].to_numpy()
    for year in FIRST_TEST_YEARS:
        train, test = (years < year).to_numpy(), (years >= year).to_numpy()
        estimate = estimate_lgd(replace(workouts, table=table[train], features=features[train]))
        assert estimate is not None
        ours = np.mean((estimate.predict(features, *standing) - actual)[test] ** 2)
        np.savez(folder / "lgd.npz", train=inputs[train], test=inputs[test], lgd=actual[train])
        others = {"the mean": actual[train].mean()}
        others |= peer.call("predict", path=str(folder / "lgd.npz"))
        for name, predicted in others.items():
            theirs = np.mean((np.asarray(predicted) - actual[test]) ** 2)
            yield Result(
                f"Squared error on defaults from {year}, over that of {name}",
                f"{ours / theirs:.3f}",
                "≤ 1",
                bool(ours <= theirs),
                f"{ours:.5f} / {theirs:.5f}",
            )


def history_at(final: pd.DataFrame, day: str) -> pd.DataFrame:
    """Return the quarters up to `day`. A workout that was open then shows no loss yet."""
    rows = final[final["report_date"] <= day].copy()
    was_open = (rows["status_time"] == 1) & ~(rows["resolution_date"] <= day)
    rows.loc[was_open, ["resolution_date", "recovery_res", "lgd_time"]] = [None, np.nan, 0.0]
    return rows


def unfinished(source: Path, folder: Path) -> Iterator[Result]:
    """Compare LGD at a past date with what its defaults lost, of those that ever finished."""
    final = pd.read_csv(source)
    ended = final[final["resolution_date"].notna()].drop_duplicates("id")
    for day in CUTS:
        history_at(final, day).to_csv(folder / "history.csv", index=False)
        workouts = read_workouts(folder / "history.csv")
        assert workouts is not None
        estimate = estimate_lgd(workouts)
        assert estimate is not None
        truth, quick = (
            np.average(part["lgd_time"], weights=part["balance_time"])
            for part in (ended[ended[date] <= day] for date in ("report_date", "resolution_date"))
        )
        yield Result(
            f"Mortgage quarters at {day}: LGD less what those defaults finally lost",
            f"{estimate.mean - truth:+.3f}",
            f"within {TOLERANCE}",
            bool(abs(estimate.mean - truth) <= TOLERANCE),
            f"{estimate.mean:.3f} ({estimate.low:.3f} to {estimate.high:.3f}) against {truth:.3f}; "
            f"the finished alone gave {quick:.3f}",
        )
