"""Does a job in this process. Queued, it would wait behind the job that is waiting for it."""

from collections.abc import Callable
from contextlib import suppress

from gbst_core.errors import Cancelled, InputError
from gbst_core.utils.progress import Progress, ProgressCallback
from gbst_core.workspace.jobs.job import Job, JobStatus, Reporter
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import portfolio_of

Work = Callable[[Job, StoredPortfolio, Reporter], None]


def run_in_foreground(job: Job, do: Work, progress: ProgressCallback) -> None:
    """Do a job's work here, and leave the progress and outcome that a worker would have left."""
    if job.status().state == "finished":
        return
    supervisor = job.lock("supervisor")
    if not job.is_supervised():  # or it is in the queue, and will find its work done
        supervisor.acquire()
    try:
        with job.lock("worker"):
            job.clear_outcome()
            try:
                do(job, portfolio_of(job), _Relay(job, progress))
            except Cancelled:
                job.write_outcome("cancelled")
                raise InputError("This step was cancelled. Run it again.") from None
            except InputError as error:
                job.write_outcome("failed", str(error))
                raise
            job.write_outcome("finished")
    finally:
        supervisor.release()


class _Relay(Reporter):
    """Passes progress on to the caller, and to the job's own page at every hundredth."""

    def __init__(self, job: Job, onward: ProgressCallback) -> None:
        super().__init__(job)
        self._onward, self._written = onward, -1.0
        job.write_progress(JobStatus("running", 0.0, "Starting"))

    def __call__(self, progress: Progress) -> None:
        super().__call__(progress)
        self._onward(Progress(progress.fraction, progress.message))
        if abs(progress.fraction - self._written) >= 0.01:
            self._written = progress.fraction
            with suppress(OSError):  # or a full disk would be stored as the model's own failure
                self.flush()
            if self._job.cancel_requested:
                raise Cancelled
