"""A protocol's job keeps its stored settings, and can be resumed."""

import pandas as pd
import pytest

from gbst_core.analysis.protocols.evaluation import evaluate
from gbst_core.analysis.protocols.folds import Protocol
from gbst_core.analysis.protocols.jobs import PROTOCOL, ProtocolSettings, count_results
from gbst_core.comparison.plan import Plan
from gbst_core.utils.progress import ignore_progress
from gbst_core.workspace import files, open_project
from tests.simulated.books import simulate_book

pytestmark = pytest.mark.slow
PLAN = Plan(6, {"gbst": {"n_estimators": 5, "early_stopping": False}})


@pytest.fixture
def stored(tmp_path):
    book, project = simulate_book(600), open_project(tmp_path / "workspace")
    book.features.join(book.outcomes).to_csv(tmp_path / "tape.csv", index=False)
    return project.read(project.add_upload("tape.csv", tmp_path / "tape.csv"), None)


def test_a_resumed_job_stores_what_the_library_gives(stored):
    settings = ProtocolSettings(PLAN, Protocol("kfold", 2))
    job = PROTOCOL.complete(stored, settings, ignore_progress)
    protocol = {"kind": "kfold", "folds": 2, "trials": 0, "inner_folds": 5}
    assert (job.kind, job.settings) == ("protocol", {"plan": PLAN.to_dict(), "protocol": protocol})

    files.remove(files.committed(job.results_folder)[-1])
    assert count_results(job) == 1 and not PROTOCOL.load(job).complete
    PROTOCOL(job, stored, ignore_progress)
    expected, loaded = evaluate(stored.load(), PLAN, settings.protocol), PROTOCOL.load(job)
    assert loaded.folds == expected.folds
    pd.testing.assert_frame_equal(loaded.per_fold(), expected.per_fold())
