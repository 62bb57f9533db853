"""How the work inside a job tells the pages about itself."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from gbst_core.progress import LossPoint, Progress
from gbst_core.workspace.jobs import Job, JobStatus

_SECONDS_BETWEEN_WRITES = 0.25


class Reporter:
    """A progress callback that only takes note, so that the disk never counts as training time."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._step = ""
        self._latest: Progress | None = None
        self._points: list[LossPoint] = []
        self._noting, self._writing = threading.Lock(), threading.RLock()

    def __call__(self, progress: Progress) -> None:
        with self._noting:
            self._latest = progress
            self._points += progress.losses

    def begin(self, step: str) -> None:
        """File the loss points that follow under `step`, in place of an earlier attempt's."""
        with self._writing:
            self.flush()
            self._step = step
            self._job.write_losses(step, [])

    def flush(self) -> None:
        """Write what has been noted, now."""
        with self._writing:
            with self._noting:
                latest, points, self._latest, self._points = self._latest, self._points, None, []
            if points:
                self._job.write_losses(self._step, points)
            if latest:
                fraction = min(max(float(latest.fraction), 0.0), 1.0)
                self._job.write_progress(JobStatus("running", fraction, latest.message))


@contextmanager
def reporting(job: Job) -> Iterator[Reporter]:
    """A reporter whose notes reach the job's folder a few times a second."""
    reporter, ended = Reporter(job), threading.Event()

    def keep_writing() -> None:
        while not ended.wait(_SECONDS_BETWEEN_WRITES):
            with suppress(OSError):  # a full disk is reported when a result cannot be stored
                reporter.flush()

    writer = threading.Thread(target=keep_writing, daemon=True)
    writer.start()
    try:
        yield reporter
    finally:
        ended.set()
        writer.join()
    reporter.flush()
