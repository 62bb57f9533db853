"""The tuning jobs keep their stored settings, and store each step."""

import numpy as np
import pytest

from gbst_core.analysis.tuning.convergence import convergence_study
from gbst_core.analysis.tuning.jobs import (
    CONVERGENCE,
    SEARCH,
    ConvergenceSettings,
    RandomSearchSettings,
)
from gbst_core.analysis.tuning.search import random_search
from gbst_core.comparison.plan import Plan
from gbst_core.utils.progress import ignore_progress
from gbst_core.workspace import open_project
from tests.simulated.books import simulate_book

pytestmark = pytest.mark.slow
PLAN = Plan(6, {"gbst": {"n_estimators": 5, "early_stopping": False}})


@pytest.fixture
def stored(tmp_path):
    book, project = simulate_book(600), open_project(tmp_path / "workspace")
    book.features.join(book.outcomes).to_csv(tmp_path / "tape.csv", index=False)
    return project.read(project.add_upload("tape.csv", tmp_path / "tape.csv"), None)


def test_a_search_stores_its_trials(stored, monkeypatch):
    # A clock that stands still until the second trial has been stored.
    job = SEARCH.add(stored, settings := RandomSearchSettings(PLAN, "gbst", 5, 2))
    expected = random_search(stored.load(), PLAN, folds=2, max_trials=2).trials
    monkeypatch.setattr(
        "gbst_core.analysis.tuning.search.monotonic",
        lambda: 0 if len(SEARCH.load(job).trials) < 2 else 60,
    )
    assert SEARCH.complete(stored, settings, ignore_progress) == job
    assert job.kind == "search"
    assert job.settings == {"plan": PLAN.to_dict(), "model": "gbst", "budget": 5, "folds": 2}
    assert [t.c_index for t in SEARCH.load(job).trials] == [t.c_index for t in expected]


def test_a_convergence_study_stores_its_losses(stored):
    options = {"model": "gbst", "runs": 2, "trees": 3, "subsample": 0.5}
    job = CONVERGENCE.complete(stored, ConvergenceSettings(PLAN, **options), ignore_progress)
    assert (job.kind, job.settings) == ("convergence", {"plan": PLAN.to_dict(), **options})
    expected = convergence_study(stored.load(), PLAN, **options)
    np.testing.assert_array_equal(CONVERGENCE.load(job).losses, expected.losses)
