"""A background job as it lies on disk, and how its work reports progress to the pages."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout

from gbst_core.errors import InputError
from gbst_core.utils.progress import LossPoint, Progress
from gbst_core.workspace import files

State = Literal["queued", "running", "finished", "failed", "cancelled", "interrupted"]

FULL_DISK = "The workspace's disk is full. Free some space, then resume."
_SPARE_OUTCOME = "if-disk-full.json"

_SECONDS_BETWEEN_WRITES = 0.25

_probing = threading.Lock()


@dataclass(frozen=True)
class JobStatus:
    """How far a job is.

    Parameters
    ----------
    state : str
        "queued", "running", "finished", "failed", "cancelled" or "interrupted".
    fraction : float
        The share of the work that is done, from 0 to 1.
    message : str
        What it is doing, or why it stopped.

    Examples
    --------
    >>> JobStatus("running", 0.4, "Training GBST").active
    True
    """

    state: State
    fraction: float = 0.0
    message: str = ""

    @property
    def active(self) -> bool:
        return self.state in ("queued", "running")


@dataclass(frozen=True)
class Job:
    """Work that runs in a process of its own, and keeps all that it knows in a folder.

    Attributes
    ----------
    id, kind, portfolio_id : str
        Its own id, its key in the worker's `KINDS`, and the portfolio that it works on.
    settings : dict
        What it was started with, as JSON values.
    created : str
        When, in UTC and ISO 8601.
    results_folder : Path
        Where it stores its results.

    Examples
    --------
    >>> from pathlib import Path
    >>> from gbst_core.workspace import open_project
    >>> project = open_project("workspace")
    >>> upload = project.add_upload("loans.csv", Path("data_samples/simulated_durations.csv"))
    >>> job = project.add_job("search", project.read(upload), {"budget": 20})
    >>> job.kind, job.settings
    ('search', {'budget': 20})
    """

    folder: Path

    @property
    def id(self) -> str:
        return self.folder.name

    @property
    def kind(self) -> str:
        return self._record["kind"]

    @property
    def portfolio_id(self) -> str:
        return self._record["portfolio"]

    @property
    def settings(self) -> dict[str, Any]:
        return self._record["settings"]

    @property
    def created(self) -> str:
        return self._record["created"]

    @property
    def user(self) -> str | None:
        """The id of the user who started it, on a server with sign-in."""
        return self._record.get("user")

    @property
    def project_folder(self) -> Path:
        return self.folder.parents[1]

    @property
    def results_folder(self) -> Path:
        return self.folder / "results"

    @property
    def cancel_requested(self) -> bool:
        return (self.folder / "cancel").exists()

    def cancel(self) -> None:
        """Ask for the job to be stopped. It keeps the results that it has stored."""
        (self.folder / "cancel").touch()

    def status(self) -> JobStatus:
        """Read how far the job is. One that nothing is looking after is interrupted."""
        # Asked first: a job writes its outcome before it lets go of the lock.
        supervised = self.is_supervised()
        progress = files.read_dispensable(self.folder / "progress.json") or {}
        fraction = progress.get("fraction", 0.0)
        try:
            if (outcome := files.read_optional(self.folder / "outcome.json")) is not None:
                reached = 1.0 if outcome["state"] == "finished" else fraction
                return JobStatus(outcome["state"], reached, outcome["message"])
        except (InputError, KeyError):
            return JobStatus("interrupted", fraction, "The record of how this ended is damaged.")
        if not supervised:
            return JobStatus("interrupted", fraction, "This was stopped before it finished.")
        return JobStatus(
            progress.get("state", "queued"), fraction, progress.get("message", "Starting")
        )

    def losses(self) -> dict[str, list[LossPoint]]:
        """Read each step's loss curve so far, in the order in which the steps ran."""
        try:
            text = (self.folder / "losses.jsonl").read_text("utf-8", errors="replace")
        except FileNotFoundError:
            return {}
        curves: dict[str, list[LossPoint]] = {}
        for line in text.splitlines():
            try:
                entry = json.loads(line)
            except ValueError:  # being written now, or cut short by a kill
                continue
            if entry["points"]:
                curves.setdefault(entry["step"], []).extend(
                    LossPoint(**point) for point in entry["points"]
                )
            else:
                curves.pop(entry["step"], None)
        return curves

    def lock(self, holder: Literal["supervisor", "worker"]) -> FileLock:
        """Return a lock that the system frees however its holder dies. Process ids get reused."""
        return FileLock(self.folder / f"{holder}.lock", thread_local=False)

    def is_supervised(self) -> bool:
        """Tell whether some process is running the job or has it in its queue."""
        if not self.folder.exists():  # deleted in another tab; taking the lock would remake it
            return False
        try:
            with _probing, self.lock("supervisor").acquire(timeout=0):
                return False
        except Timeout:
            return True

    def write_progress(self, status: JobStatus) -> None:
        files.write_record(self.folder / "progress.json", asdict(status))

    def write_losses(self, step: str, points: list[LossPoint]) -> None:
        """Add to a step's curve. No points at all starts that curve afresh."""
        entry = {"step": step, "points": [asdict(point) for point in points]}
        with (self.folder / "losses.jsonl").open("a", encoding="utf-8") as log:
            log.write("\n" + json.dumps(entry, default=lambda number: number.item()))

    def write_outcome(self, state: State, message: str = "") -> None:
        """Record how the job ended."""
        path, spare = self.folder / "outcome.json", self.folder / _SPARE_OUTCOME
        try:
            files.write_record(path, {"state": state, "message": message})
        except OSError as error:
            if not (files.is_full_disk(error) and spare.exists()):
                raise
            spare.replace(path)
        spare.unlink(missing_ok=True)

    def reserve_outcome(self) -> None:
        """Write ahead the outcome for a full disk, which then has room only for a rename."""
        files.write_record(self.folder / _SPARE_OUTCOME, {"state": "failed", "message": FULL_DISK})

    def clear_outcome(self) -> None:
        """Forget how an earlier attempt ended."""
        for name in ("cancel", "progress.json", "outcome.json"):
            (self.folder / name).unlink(missing_ok=True)

    @cached_property
    def _record(self) -> dict[str, Any]:
        return files.read_record(self.folder / "job.json")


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
    """Give a reporter whose notes reach the job's folder a few times a second."""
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


def read_steps(job: Job) -> list[dict[str, Any]]:
    """Read the records that `add_step` has stored, in order."""
    return [files.read_record(path) for path in sorted(job.results_folder.glob("*.json"))]


def add_step(job: Job, step: dict[str, Any]) -> None:
    """Store the next record of a job whose result is a list of them."""
    job.results_folder.mkdir(exist_ok=True)
    number = len(list(job.results_folder.glob("*.json"))) + 1
    files.write_record(job.results_folder / f"{number:06}.json", step)
