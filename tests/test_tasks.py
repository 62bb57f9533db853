"""A real scheduler with two worker processes on loopback gives the local results."""

import json
import subprocess
import sys
import time
from dataclasses import replace

import pandas as pd
import pytest

from data_samples.generate import duration_table
from gbst_core import InputError, make_model, random_search, read_portfolio
from gbst_core.analysis.fairness.ablation.study import ablate, steps_for
from gbst_core.analysis.fairness.attributes import suggest_attributes
from gbst_core.analysis.fairness.grid.design import GridPlan
from gbst_core.analysis.fairness.grid.training import run_grid
from gbst_core.analysis.protocols.evaluation import evaluate
from gbst_core.analysis.protocols.folds import Protocol
from gbst_core.analysis.scoring.reasons import ReasonCoder
from gbst_core.analysis.scoring.scores import ScoreSheet
from gbst_core.comparison.plan import Plan
from gbst_core.tasks import use_scheduler

QUICK = {"n_estimators": 10, "early_stopping": False, "n_jobs": 1}
PLAN = Plan(12, {"gbst": QUICK})


@pytest.fixture
def cluster(tmp_path):
    from distributed import Client

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, "--no-dashboard", "--host", "127.0.0.1"]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", card]
        started.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path))

    card, started = tmp_path / "scheduler.json", []
    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        deadline = time.monotonic() + 60
        while not (card.exists() and card.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        address = json.loads(card.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def everything(book, on_fold=None):
    protocol = replace(Protocol.usual("kfold"), folds=6)
    folds = evaluate(book, PLAN, protocol, on_result=on_fold).results
    steps = tuple(steps_for(book, suggest_attributes(book))[0])
    grid = GridPlan(12, steps, learners=("tree",), balancers=("smote",))
    model = make_model("gbst", 12, **QUICK).fit(book.features, book.outcomes)
    sheet = ScoreSheet(model, reasons=ReasonCoder.of(model, book.features))
    return {
        "folds": [(fold.fold, fold.result.scores["default"].c_index) for fold in folds],
        "search": [
            (t.c_index, t.integrated_brier) for t in random_search(book, PLAN, max_trials=2).trials
        ],
        "ablation": ablate(book, PLAN, sets=[["gender"]]).to_dict()["steps"],
        "grid": run_grid(book, grid).table().to_csv(),
        "scores": pd.concat(sheet.blocks(book)).to_csv(),
    }


@pytest.mark.slow
def test_the_results_are_the_local_ones_though_a_worker_is_killed(cluster, tmp_path, monkeypatch):
    address, workers = cluster
    duration_table(1500).to_csv(tmp_path / "tape.csv", index=False)
    book = read_portfolio(tmp_path / "tape.csv")
    local = everything(book)
    # So that no fold, trial or step can pass by running in this process.
    monkeypatch.setattr("gbst_core.models.registry.make_model", None)
    with use_scheduler(address):
        assert everything(book, on_fold=lambda _: workers[0].kill()) == local
    assert [worker.poll() is None for worker in workers] == [False, True]


def test_an_address_that_is_none_is_named(tmp_path):
    duration_table(600).to_csv(tmp_path / "tape.csv", index=False)
    with use_scheduler("nonsense://"), pytest.raises(InputError, match="No Dask scheduler"):
        random_search(read_portfolio(tmp_path / "tape.csv"), PLAN, max_trials=1)
