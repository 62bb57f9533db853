"""A kind of background job: its settings, its work and its result."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from gbst_core.errors import InputError
from gbst_core.utils.progress import ProgressCallback
from gbst_core.utils.records import from_record, to_record
from gbst_core.workspace.jobs.foreground import run_in_foreground
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project

Settings = TypeVar("Settings")
Result = TypeVar("Result")


@dataclass(frozen=True)
class JobKind(Generic[Settings, Result]):
    """What pages and the worker need to know about one kind of job.

    The worker finds every `JobKind` in the `jobs.py` of an analysis that `ANALYSES` lists.

    Parameters
    ----------
    name : str
        Stored with each job, so it never changes.
    settings_type : type
        A dataclass with everything that the result depends on. It is stored by its own `to_dict`
        and `from_dict` if it has them, and otherwise field by field. Its fields are a stored
        format, because a finished job is found again by equal settings.
    work : callable
        ``work(job, settings, reporter)`` runs in the worker. It stores each piece of the result
        in the job's folder and skips those already there, so that a job can be resumed.
    load : callable
        ``load(job)`` reads as much of the result as has been stored.
    """

    name: str
    settings_type: type[Settings]
    work: Callable[[Job, Settings, Reporter], object]
    load: Callable[[Job], Result]

    def __call__(self, job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
        self.work(job, self.settings(job), reporter)

    def settings(self, job: Job) -> Settings:
        """Read the settings that a job was started with."""
        if read := getattr(self.settings_type, "from_dict", None):
            return read(job.settings)
        return from_record(self.settings_type, job.settings)

    def add(self, portfolio: StoredPortfolio, settings: Settings) -> Job:
        """Store a new job without queueing it."""
        return Project.of(portfolio).add_job(self.name, portfolio, _stored(settings))

    def start(self, portfolio: StoredPortfolio, settings: Settings) -> Job:
        """Queue a new job for a worker process."""
        return Project.of(portfolio).start_job(self.name, portfolio, _stored(settings))

    def jobs(self, portfolio: StoredPortfolio, **wanted: object) -> list[Job]:
        """List a portfolio's jobs whose stored settings include `wanted`, newest first."""
        jobs = Project.of(portfolio).jobs(portfolio, self.name)
        return [job for job in jobs if all(job.settings.get(k) == v for k, v in wanted.items())]

    def find(self, portfolio: StoredPortfolio, settings: Settings) -> Job | None:
        """Return the newest job with exactly these settings, finished or not."""
        wanted = _stored(settings)
        for job in self.jobs(portfolio):
            # Read and written again, an older job gains the settings that it was stored without.
            with suppress(InputError):
                if job.settings == wanted or _stored(self.settings(job)) == wanted:
                    return job
        return None

    def complete(
        self, portfolio: StoredPortfolio, settings: Settings, progress: ProgressCallback
    ) -> Job:
        """Do the work in this process, continuing an earlier job with the same settings."""
        job = self.find(portfolio, settings) or self.add(portfolio, settings)
        run_in_foreground(job, self, progress)
        return job


def _stored(settings: Any) -> dict[str, Any]:
    return settings.to_dict() if hasattr(settings, "to_dict") else to_record(settings)
