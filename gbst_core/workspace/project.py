"""A project: one folder of uploads, portfolios and jobs. A workspace holds projects."""

import secrets
import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.mapping import MappingLike
from gbst_core.workspace import files, history, identity, runs, uploads
from gbst_core.workspace.jobs import supervisor
from gbst_core.workspace.jobs.job import Job
from gbst_core.workspace.portfolios import (
    MappingSuggestion,
    StoredPortfolio,
    Upload,
    suggest_mapping,
)
from gbst_core.workspace.runs import Run

DEFAULT_PROJECT = "default"
DELETED = ".deleted-"


@dataclass(frozen=True)
class Selection:
    """What the analyst is looking at.

    Parameters
    ----------
    upload, portfolio, run : str, optional
        Their ids. An upload may have no portfolio yet, and a portfolio no run.

    Examples
    --------
    >>> from pathlib import Path
    >>> from gbst_core.workspace import open_project
    >>> project = open_project("workspace")
    >>> upload = project.add_upload("loans.csv", Path("data_samples/simulated_durations.csv"))
    >>> project.save_selection(Selection(upload.id))
    >>> project.selection().upload == upload.id
    True
    """

    upload: str | None = None
    portfolio: str | None = None
    run: str | None = None


def open_project(workspace: str | Path | None = None) -> "Project":
    """Open a workspace's default project, making both if they are new.

    Parameters
    ----------
    workspace : str or Path, optional
        The workspace's folder. By default, `default_folder`.

    Returns
    -------
    Project

    Examples
    --------
    >>> open_project("workspace").id
    'default'
    """
    folder = files.prepare_workspace(workspace) / "projects" / DEFAULT_PROJECT
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make '{folder}': {error.strerror}. Choose another folder with --workspace."
        ) from None
    for remains in folder.parent.glob(f"{DELETED}*"):  # of a deletion that was cut short
        shutil.rmtree(remains, ignore_errors=True)
    files.sweep(folder.parent)
    return Project(folder)


@dataclass(frozen=True)
class Project:
    """The uploads, portfolios and jobs that the dashboard keeps for one piece of work.

    Lists come newest first. Looking up an id that is not there gives None.

    Parameters
    ----------
    folder : Path
        Its folder in the workspace. `open_project` finds the default one.

    Examples
    --------
    >>> from pathlib import Path
    >>> from gbst_core.workspace import open_project
    >>> project = open_project("workspace")
    >>> upload = project.add_upload("loans.csv", Path("data_samples/simulated_durations.csv"))
    >>> portfolio = project.read(upload)
    >>> project.portfolios() == [portfolio]
    True
    """

    folder: Path

    @classmethod
    def of(cls, portfolio: StoredPortfolio) -> "Project":
        """Return the project that holds a portfolio."""
        return cls(portfolio.folder.parents[1])

    @property
    def id(self) -> str:
        return self.folder.name

    def add_upload(self, name: str, content: BinaryIO | Path) -> Upload:
        """Keep a copy of a file. The same bytes again give the same upload."""
        if isinstance(content, Path):
            with content.open("rb") as stream:
                return self.add_upload(name, stream)
        content.seek(0)
        return Upload.store(self.folder / "uploads", name, content)

    def add_uploads(self, sources: Sequence[tuple[str, BinaryIO | Path]]) -> Upload:
        """Keep (name, content) pairs as one upload: monthly tapes, or a history and applicants."""
        if len(sources) == 1:
            return self.add_upload(*sources[0])
        return uploads.store_together(self.folder / "uploads", sources)

    def add_to_upload(self, upload: Upload, name: str, content: BinaryIO | Path) -> Upload:
        """Keep a new upload that has the files of an earlier one, and one more."""
        sources = [(upload.name, upload.path), (name, content)]
        parts = [*(upload.parts or [upload.name]), name]
        return uploads.store_together(self.folder / "uploads", sources, parts)

    def upload(self, key: str | None) -> Upload | None:
        """Return the upload with this id."""
        return next((Upload(f) for f in self._folders("uploads") if f.name == key), None)

    def uploads(self) -> list[Upload]:
        """List the uploads."""
        stored = [Upload(folder) for folder in self._folders("uploads")]
        return sorted(stored, key=lambda upload: upload.added, reverse=True)

    def remove_upload(self, upload: Upload) -> None:
        """Delete a file with all that was made from it."""
        portfolios = self.portfolios(upload)
        jobs = [job for portfolio in portfolios for job in self.jobs(portfolio)]
        jobs += [job for job in self.jobs() if job.settings.get("upload") == upload.id]
        if any(job.status().active for job in jobs):
            raise InputError("Work on this file is still running. Cancel it first.")
        for folder in [job.folder for job in jobs] + [stored.folder for stored in portfolios]:
            files.remove(folder)
        name = upload.name
        files.remove(upload.folder)
        self._note("Deleted a file and its results", name)

    def add_portfolio(self, upload: Upload, book: Portfolio) -> StoredPortfolio:
        """Keep loans that have been read from an upload."""
        return StoredPortfolio.store(self.folder / "portfolios", upload, book)

    def read(self, upload: Upload, mapping: MappingLike = None) -> StoredPortfolio:
        """Read an upload and keep the result. Earlier readings stay only if they have jobs."""
        stored = self.add_portfolio(upload, uploads.read_upload(upload, mapping))
        self._note("Read a file", upload.name, data=history.data_of(self.folder, stored.id))
        for earlier in self.portfolios(upload):
            if earlier != stored and not self.jobs(earlier):
                files.remove(earlier.folder)
        return stored

    def offered_mapping(self, upload: Upload, columns: list[str]) -> MappingSuggestion | None:
        """Suggest the mapping last used on an earlier file with much the same columns."""
        others = [Upload(folder) for folder in self._folders("uploads") if folder != upload.folder]
        before = {other.id for other in others if other.added <= upload.added}
        return suggest_mapping(
            upload, columns, (p for p in self.portfolios() if p.upload_id in before)
        )

    def portfolios(self, upload: Upload | None = None) -> list[StoredPortfolio]:
        """List the portfolios, or those read from one upload."""
        portfolios = [StoredPortfolio(folder) for folder in self._folders("portfolios")]
        portfolios = [
            stored for stored in portfolios if upload is None or stored.upload_id == upload.id
        ]
        return sorted(portfolios, key=lambda stored: stored.last_read, reverse=True)

    def portfolio(self, key: str | None) -> StoredPortfolio | None:
        """Return the portfolio with this id."""
        folders = self._folders("portfolios")
        return next((StoredPortfolio(f) for f in folders if f.name == key), None)

    def start_job(self, kind: str, portfolio: StoredPortfolio, settings: dict[str, Any]) -> Job:
        """Queue a job. `kind` is a key of the worker's `KINDS`, and `settings` is for JSON."""
        job = self.add_job(kind, portfolio, settings)
        supervisor.start(job)
        return job

    def add_job(self, kind: str, portfolio: StoredPortfolio, settings: dict[str, Any]) -> Job:
        """Store a job in the acting user's name, without queueing it."""
        record: dict[str, Any] = {"kind": kind, "portfolio": portfolio.id, "created": files.now()}
        record |= identity.signature()
        with files.temporary_folder(self.folder / "jobs") as temporary:
            files.write_record(temporary / "job.json", record | {"settings": settings})
            job = Job(files.commit(temporary, secrets.token_hex(6)))
        history.job_started(job)
        return job

    def resume(self, job: Job) -> None:
        """Do what a cancelled, failed or interrupted job left undone."""
        supervisor.start(job)
        self._note("Resumed a job", job=job.id)

    def remove_job(self, job: Job) -> None:
        """Delete a job that has ended, with its results."""
        if job.status().active:
            raise InputError("This is still running. Cancel it first.")
        files.remove(job.folder)
        self._note("Deleted a job and its results", job=job.id)

    def jobs(self, portfolio: StoredPortfolio | None = None, kind: str | None = None) -> list[Job]:
        """List the jobs, or those of one portfolio or kind."""
        jobs = [Job(f) for f in self._folders("jobs") if (f / "job.json").exists()]
        jobs = [job for job in jobs if portfolio is None or job.portfolio_id == portfolio.id]
        jobs = [job for job in jobs if kind is None or job.kind == kind]
        return sorted(jobs, key=lambda job: job.created, reverse=True)

    def start_run(self, portfolio: StoredPortfolio, plan: Plan) -> Run:
        """Queue the training and comparison of a plan's models."""
        return Run(self.start_job(runs.KIND, portfolio, plan.to_dict()).folder)

    def runs(self, portfolio: StoredPortfolio | None = None) -> list[Run]:
        """List the runs, or those of one portfolio."""
        return [Run(job.folder) for job in self.jobs(portfolio, runs.KIND)]

    def run(self, key: str | None) -> Run | None:
        """Return the run with this id."""
        return next((run for run in self.runs() if run.id == key), None)

    def remove_model(self, run: Run, name: str) -> None:
        """Delete an adopted model, with the jobs that explained it or scored with it."""
        model = run.id, name
        jobs = [j for j in self.jobs() if (j.settings.get("run"), j.settings.get("model")) == model]
        if any(job.status().active for job in jobs):
            raise InputError("Work on this model is still running. Cancel it first.")
        run.remove_adopted(name)
        for job in jobs:
            files.remove(job.folder)

    def selection(self, user: identity.User | None = None) -> Selection:
        """Return the user's last choice. A newcomer to a project starts at its newest portfolio."""
        record = files.read_dispensable(self._selection_path(user))
        if (
            record is None
            and (user or self.id != DEFAULT_PROJECT)
            and (portfolios := self.portfolios())
        ):
            return Selection(portfolios[0].upload_id, portfolios[0].id)
        return Selection(**record or {})

    def save_selection(self, selection: Selection, user: identity.User | None = None) -> None:
        """Keep the user's choice for their next visit."""
        files.write_record(self._selection_path(user), asdict(selection))

    def _selection_path(self, user: identity.User | None) -> Path:
        return self.folder / (f"selection-{user.id}.json" if user else "selection.json")

    def _note(self, action: str, subject: str = "", **details: Any) -> None:
        history.record(self.folder, action, subject, **details)

    def _folders(self, name: str) -> list[Path]:
        return files.usable(self.folder / name)


def project_of(job: Job) -> Project:
    return Project(job.project_folder)


def portfolio_of(job: Job) -> StoredPortfolio:
    if (stored := project_of(job).portfolio(job.portfolio_id)) is None:
        raise InputError("The portfolio of this work is gone. Open its file again.")
    return stored


def book_of(job: Job) -> Portfolio:
    """Load the loans that a job works on."""
    return portfolio_of(job).load()


def upload_of(job: Job) -> Upload:
    if (upload := project_of(job).upload(portfolio_of(job).upload_id)) is None:
        raise InputError("The file of this work is gone. Open it again.")
    return upload


def run_of(job: Job) -> Run:
    """Return the run that the job's settings name."""
    if (run := project_of(job).run(job.settings["run"])) is None:
        raise InputError("The run of this analysis has been deleted. Train again.")
    return run
