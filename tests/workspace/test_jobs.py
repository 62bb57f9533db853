"""Jobs in real processes."""

import os
import time
from pathlib import Path

import numpy as np
import pytest

from gbst_core import InputError, load_model
from gbst_core.comparison.compare import compare
from gbst_core.comparison.plan import Plan
from gbst_core.utils.progress import LossPoint, Progress
from gbst_core.workspace import Job, files, open_project
from gbst_core.workspace.jobs import supervisor
from gbst_core.workspace.jobs.job import Reporter
from gbst_core.workspace.jobs.supervisor import Turns


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def ended(job):
    wait_until(lambda: not job.is_supervised())
    return job.status()


@pytest.fixture
def awkward(monkeypatch, project):
    monkeypatch.setattr(supervisor, "WORKER", (str(Path(__file__).with_name("awkward_worker.py")),))
    yield
    for job in project.jobs():
        job.cancel()
        ended(job)


@pytest.mark.slow
def test_a_run_stores_what_compare_computes_and_resumes_where_it_stopped(project, stored):
    models = {"gbst": {"n_estimators": 20}, "cox": {"no_such_setting": 1}, "reference": {}}
    plan = Plan(horizon=12, models=models)
    assert ended(project.start_run(stored, plan)).state == "finished"

    (run,) = open_project(project.folder.parents[1]).runs()
    expected, (gbst, cox, _) = compare(stored.load(), plan), run.results()
    assert run.plan == plan
    np.testing.assert_array_equal(run.split().test, expected.split.test)
    np.testing.assert_array_equal(gbst.cif, expected.results[0].cif)
    assert gbst.scores["default"].c_index == expected.results[0].scores["default"].c_index
    assert "no_such_setting" in cox.error
    assert {point.cause for point in run.losses()["gbst"]} == {"default", "prepayment"}
    assert load_model(run.model_path("gbst")).metadata_["mapping"] == stored.mapping.to_dict()

    # As a kill while the last model was being written leaves it.
    (run.results_folder / "reference").rename(run.results_folder / ".unfinished-0")
    (run.folder / "outcome.json").unlink()
    assert (run.status().state, run.finished_models()) == ("interrupted", ["gbst", "cox"])
    written, losses = run.model_path("gbst").stat().st_mtime_ns, run.losses()
    project.resume(run)
    assert ended(run).state == "finished"
    assert run.finished_models() == list(models)
    assert (run.model_path("gbst").stat().st_mtime_ns, run.losses()) == (written, losses)


@pytest.mark.usefixtures("awkward")
def test_cancel_stops_a_library_call_and_the_queue_moves_on(project, stored):
    stuck, dropped, dying, buggy = (
        project.start_job(kind, stored, {}) for kind in ("stuck", "stuck", "die", "bug")
    )
    wait_until(lambda: stuck.status().message == "Stuck" and "3 ahead" in buggy.status().message)
    assert (stuck.status().state, buggy.status().state) == ("running", "queued")
    with pytest.raises(InputError, match="Cancel it first"):
        project.remove_upload(project.upload(stored.upload_id))

    dropped.cancel()
    assert ended(dropped).state == "cancelled"
    assert stuck.status().active
    stuck.cancel()
    assert ended(stuck).state == "cancelled"
    with stuck.lock("worker").acquire(timeout=10):  # so the process is really gone
        pass
    assert ended(dying).state == "failed"
    assert "ended abruptly (code 9)" in dying.status().message
    assert ended(buggy).message.startswith("ZeroDivisionError: a bug")
    assert "Traceback" in (buggy.folder / "log.txt").read_text()


@pytest.mark.usefixtures("awkward")
def test_a_job_that_runs_out_of_memory_fails_alone(project, stored, monkeypatch):
    monkeypatch.setenv(supervisor.MEMORY_VARIABLE, "2")
    greedy, modest = (project.start_job(kind, stored, {}) for kind in ("greedy", "modest"))
    assert ended(greedy).state == "failed"
    assert greedy.status().message.startswith("Memory ran out")
    assert ended(modest).state == "finished"
    priority = files.read_record(modest.folder / "progress.json")["message"]
    assert int(priority) == min(os.nice(0) + supervisor.NICENESS, 19)


def test_users_take_turns_and_each_job_knows_its_place():
    turns = Turns()
    for job in ("a1", "a2", "a3", "b1", "b2", "c1"):
        turns.join(job, user=job[0])
        turns.take(job)
    order = ["a1", "b1", "c1", "a2", "b2", "a3"]
    while order:
        assert [turns.take(job) for job in order] == list(range(len(order)))
        if order[0] == "a2":  # a newcomer waits for the running job only
            turns.join("d1", user="d")
            order.insert(1, "d1")
        turns.leave(order.pop(0))


def test_bad_input_fails_a_run_with_its_own_message(project, stored):
    status = ended(project.start_run(stored, Plan(horizon=900)))
    assert status.state == "failed"
    assert "900" in status.message
    assert "Error" not in status.message


def test_losses_survive_a_torn_line_and_a_second_attempt_replaces_the_first(tmp_path):
    job = Job(tmp_path)
    reporter = Reporter(job)
    first, stale, fresh = (LossPoint("default", trees, 0.5, 0.6) for trees in (1, 2, 3))
    for step, point in (("a", first), ("b", stale), ("b", fresh)):
        reporter.begin(step)
        reporter(Progress(0.1, "Training", (point,)))
        reporter.flush()
        with (tmp_path / "losses.jsonl").open("a") as log:
            log.write('\n{"step": "b", "poi')
    assert job.losses() == {"a": [first], "b": [fresh]}
