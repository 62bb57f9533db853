"""Real kills and a full disk at each write of an upload, a fit and some saves.

    python disasters.py FOLDER STRIDE

Every attempt is a fork of this process, which has imported and compiled everything once. It is
struck at its nth change to the disk, for every STRIDE-th n. What it left is then opened, and the
work done again. A failed check ends the script; otherwise it prints how many strikes there were.
"""

import errno
import io
import itertools
import json
import os
import resource
import shutil
import signal
import sys
import threading
import traceback
from collections import Counter
from pathlib import Path

import numpy as np

from data_samples.generate import as_csv, duration_table
from gbst_core import InputError, load_model, worker
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import Multiplier, Scenario
from gbst_core.analysis.scoring import jobs as scoring_jobs
from gbst_core.analysis.scoring.wording import Wording
from gbst_core.comparison.plan import Plan
from gbst_core.report import standard_analysis
from gbst_core.workspace import Project, files, history, open_project, runs
from gbst_core.workspace.jobs.job import FULL_DISK

COLUMNS = ["credit_score", "debt_to_income", "duration", "event"]
FIRST, SECOND = (as_csv(duration_table(300, seed)[COLUMNS]) for seed in (1, 2))
PLAN = Plan(4, {"reference": {}, "gbst": {"n_estimators": 2, "early_stopping": False}})
OLD, NEW = (Scenario("Stress", multipliers=(Multiplier("default", by),)) for by in (2, 3))


def kill(event):
    os.kill(os.getpid(), signal.SIGKILL)


def tear(event):
    """The system kills the process in the middle of its next write."""
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20))


def fill(event):
    """From now on a write is cut short and fails, and no folder can be made."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20))
    if event == "os.mkdir":
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def pinch(event):
    """Room for small files only, so that an array's header fits and its numbers do not."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))


class Upload:
    def __init__(self, project):
        self.project = project

    def do(self):
        self.project.read(self.project.add_upload("second.csv", io.BytesIO(SECOND)))

    def check(self, disaster):
        assert {each.path.read_bytes() for each in self.project.uploads()} <= {FIRST, SECOND}
        for stored in self.project.portfolios():
            assert len(stored.load().outcomes) == 300 and stored.last_read

    def check_whole(self):
        assert len(self.project.uploads()) == len(self.project.portfolios()) == 2


class Fit:
    def __init__(self, project):
        (self.earlier,) = project.runs()
        job = project.add_job(runs.KIND, project.portfolios()[0], PLAN.to_dict())
        self.run = runs.Run(job.folder)
        self.run.reserve_outcome()

    def do(self):
        with self.run.lock("supervisor"):  # so a kill takes the server and the worker at once
            worker.main(str(self.run.folder))

    def check(self, disaster):
        status = self.run.status()
        if status.state == "finished":
            self.check_whole()
        elif disaster in (kill, tear):
            assert status.state == "interrupted", status
        else:
            assert (status.state, status.message) == ("failed", FULL_DISK), status
        self.check_models()

    def check_models(self):
        self.run.losses()
        for result in self.run.results():
            np.testing.assert_array_equal(result.cif, self.earlier.result(result.name).cif)
            assert load_model(self.run.model_path(result.name)).horizon_ == PLAN.horizon

    def check_whole(self):
        assert self.run.status().state == "finished", self.run.status()
        assert self.run.scored_models() == list(PLAN.models)
        assert self.run.pairs("default").equals(self.earlier.pairs("default"))
        self.check_models()


class Save:
    def __init__(self, project):
        self.project, (self.stored,), (self.run,) = project, project.portfolios(), project.runs()
        self.model = project.folder / "model.gbst"
        shutil.copy(self.run.model_path("reference"), self.model)

    def do(self):
        scenarios_jobs.save(self.project, self.stored, NEW)
        scoring_jobs.save_wording(self.stored, Wording(currency="EUR"))
        self.run.choose_champion("reference")
        self.run.load_model("gbst").save(self.model)
        self.run.adopt(self.run.load_model("gbst"), "Adopted")

    def check(self, disaster):
        assert scenarios_jobs.saved(self.project, self.stored) in ([OLD], [NEW])
        assert scoring_jobs.load_wording(self.stored).currency in ("", "EUR")
        assert self.run.champion_warning() is None
        assert load_model(self.model).kind in ("reference", "gbst")
        models = {result.name for result in self.run.results()}
        assert models == set(self.run.scored_models())
        if (pairs := self.run.pairs("default")) is not None:
            assert set(pairs["model"]) == models

    def check_whole(self):
        assert scenarios_jobs.saved(self.project, self.stored) == [NEW]
        assert (scoring_jobs.load_wording(self.stored).currency, self.run.champion()) == (
            "EUR",
            "reference",
        )
        assert load_model(self.model).kind == "gbst" and self.run.adopted_models()


def attempt(work, disaster=None, at=0):
    """How many changes to the disk it began."""
    reading, writing = os.pipe()
    if pid := os.fork():
        os.close(writing)
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        with os.fdopen(reading, "rb") as pipe:
            begun = len(pipe.read())
        assert not code or (disaster, -code) in ((kill, signal.SIGKILL), (tear, signal.SIGXFSZ))
        return begun
    changes = itertools.count(1)

    def watch(event, arguments):
        opens = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if not (opens or event in ("os.mkdir", "os.rename", "os.remove")):
            return
        if threading.current_thread() is threading.main_thread():
            os.write(writing, b".")
            if next(changes) == at:
                disaster(event)

    sys.addaudithook(watch)
    try:
        work.do()
    except BaseException as error:
        if not (isinstance(error, OSError | InputError) and files.is_full_disk(error)):
            traceback.print_exc()
            os._exit(1)
    os._exit(0)


def main(folder, stride):
    base = open_project(folder / "base")
    stored = base.read(base.add_upload("first.csv", io.BytesIO(FIRST)))
    run = runs.Run(base.add_job(runs.KIND, stored, PLAN.to_dict()).folder)
    standard_analysis.train(run)
    scenarios_jobs.save(base, stored, OLD)

    def copy(name):
        return Project(shutil.copytree(folder / "base", folder / name) / "projects" / "default")

    strikes = Counter()
    for kind in (Upload, Fit, Save):
        changes = attempt(kind(copy(kind.__name__)))
        for turn, disaster in enumerate((kill, tear, fill, pinch), 1):
            name = f"{kind.__name__} {disaster.__name__}"
            for at in range(1 + turn * min(stride, changes) // 5, changes + 1, stride):
                print(name, at, file=sys.stderr)
                work = kind(project := copy(f"{name} {at}"))
                strikes[name] += attempt(work, disaster, at) >= at
                assert files.damaged_records(project.folder) == []
                assert run.id in [each.id for each in project.runs() if each.scored_models()]
                history.events(project.folder)
                work.check(disaster)
                attempt(work)
                work.check_whole()
                shutil.rmtree(project.folder)
    print(json.dumps(strikes))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
