"""How the work inside a job tells the pages about itself."""

import time

from gbst_core.progress import LossPoint, Progress
from gbst_core.workspace.jobs import Job, JobStatus

_SECONDS_BETWEEN_WRITES = 0.25


class Reporter:
    """A progress callback that writes to the job's folder, a few times a second at most."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._step = ""
        self._latest: Progress | None = None
        self._points: list[LossPoint] = []
        self._written = -float("inf")

    def begin(self, step: str) -> None:
        """File the loss points that follow under `step`, in place of an earlier attempt's."""
        self.flush()
        self._step = step
        self._job.write_losses(step, [])
        self._written = -float("inf")

    def __call__(self, progress: Progress) -> None:
        self._latest = progress
        self._points += progress.losses
        # A report without losses often comes just before a long silence, so it cannot wait.
        if not progress.losses or time.monotonic() - self._written >= _SECONDS_BETWEEN_WRITES:
            self.flush()

    def flush(self) -> None:
        if self._points:
            self._job.write_losses(self._step, self._points)
        if self._latest:
            fraction = min(max(float(self._latest.fraction), 0.0), 1.0)
            self._job.write_progress(JobStatus("running", fraction, self._latest.message))
        self._latest, self._points, self._written = None, [], time.monotonic()
