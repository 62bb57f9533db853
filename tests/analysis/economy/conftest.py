"""Simulated loans through one deep downturn, which is long over at the as-of date."""

import numpy as np
import pandas as pd
import pytest

from gbst_core.comparison.plan import Plan
from gbst_core.models.economy import Driver
from gbst_core.report import standard_analysis
from gbst_core.workspace import Run, macro_files, open_project

MONTHS = np.arange(np.datetime64("2000-01"), np.datetime64("2020-01"))
UNEMPLOYMENT = np.interp(np.arange(240), [0, 90, 105, 125, 140, 190, 200], [4, 4, 10, 10, 4, 4, 9])
QUICK = {"n_estimators": 10, "max_depth": 2, "early_stopping": False}


def write_tape(path, first, last, as_of, seed):
    """Each point of unemployment multiplies the odds of default by 1.35."""
    random, count = np.random.default_rng(seed), 3000
    issued, score = random.integers(first, last, count), random.normal(size=count)
    calendar = issued[:, None] + np.arange(1, 25)
    odds = 0.004 * np.exp(0.3 * (UNEMPLOYMENT[calendar] - 4) + 0.5 * score[:, None])
    hit = (random.random(odds.shape) < odds / (1 + odds)) & (calendar <= as_of)
    table = {
        "loan_id": [f"{seed}-{number}" for number in range(count)],
        "issue_date": MONTHS[issued].astype(str),
        "duration": np.where(hit.any(1), hit.argmax(1) + 1, np.minimum(24, as_of - issued)),
        "event": hit.any(1).astype(int),
        "score": score.round(3),
        "income": random.normal(50, 9, count).round(1),
        "gender": random.choice(["female", "male"], count),
    }
    pd.DataFrame(table).to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """A tape to 2014, a newer one from the next downturn, and the macro file of each."""
    folder = tmp_path_factory.mktemp("economy")
    write_tape(folder / "loans.csv", 60, 165, 179, seed=0)
    write_tape(folder / "newer.csv", 195, 214, 239, seed=1)
    macro = pd.DataFrame({"Date": MONTHS.astype(str), "Unemployment": UNEMPLOYMENT})
    macro[:180].to_csv(folder / "macro.csv", index=False)
    macro.to_csv(folder / "later.csv", index=False)
    return folder


@pytest.fixture(scope="session")
def downturn_run(simulated):
    project = open_project(simulated / "workspace")
    stored = project.read(project.add_upload("loans.csv", simulated / "loans.csv"))
    macro_files.save(stored, [("macro.csv", simulated / "macro.csv")])
    plan = Plan(12, {"gbst": QUICK, "cox": {}}, split="random")
    plan = macro_files.load(stored).add_to(plan, stored.load(), [Driver("Unemployment", "level")])
    run = Run(project.add_job("comparison", stored, plan.to_dict()).folder)
    standard_analysis.train(run)
    return run
