"""A workspace's projects, and who may open, rename, share and delete each."""

import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from filelock import FileLock

from gbst_core.errors import InputError
from gbst_core.utils.cache import clear_caches
from gbst_core.workspace import files, history
from gbst_core.workspace.identity import User, acting_as, normal_address
from gbst_core.workspace.jobs.job import Job
from gbst_core.workspace.project import DEFAULT, DELETED, Project, open_project

__all__ = ["Details", "User", "Workspace", "acting_as", "details"]

RECORD = "project.json"
LONGEST_NAME = 80
_SECONDS_TO_STOP = 20


@dataclass(frozen=True)
class Details:
    """A project made without sign-in has no owner. `members` are addresses or users' ids."""

    name: str
    owner: str | None = None
    owner_name: str | None = None
    members: tuple[str, ...] = ()


def details(project: Project) -> Details | None:
    """None once it is deleted. Only the default project can do without a record."""
    if (record := files.read_optional(project.folder / RECORD)) is None:
        return Details("Default") if project.id == DEFAULT and project.folder.is_dir() else None
    return Details(record["name"], record["owner"], record["owner_name"], tuple(record["members"]))


@dataclass(frozen=True)
class Workspace:
    """`user` is None without sign-in. `admins` stand in for the owner of projects without one."""

    folder: Path
    admins: tuple[str, ...] = ()

    def projects(self, user: User | None) -> dict[Project, Details]:
        """Those that the user may open, by name."""
        return {
            each: about for each, about in self.everyones().items() if self._admits(about, user)
        }

    def everyones(self) -> dict[Project, Details]:
        """By name. Not for the pages."""
        projects = map(Project, files.committed(self.folder / "projects"))
        found = [(each, about) for each in projects if (about := _sound_details(each))]
        return dict(sorted(found, key=lambda pair: pair[1].name.casefold()))

    def visible(self, project: Project, user: User | None) -> Details | None:
        """The project's details, if the user may open it."""
        about = _sound_details(project)
        return about if about and self._admits(about, user) else None

    def manages(self, about: Details, user: User | None) -> bool:
        if about.owner is None:
            return user is None or user.is_among(self.admins)
        return user is not None and user.id == about.owner

    def home(self, user: User | None) -> Project:
        """The project that the user had open last, or another of theirs, or a new one."""
        with self._lock():  # two first tabs must not make two projects
            last = (files.read_dispensable(self._preferences(user)) or {}).get("project", DEFAULT)
            found = self.projects(user)
            own = (each for each, about in found.items() if self.manages(about, user))
            if project := next((each for each in found if each.id == last), next(own, None)):
                return project
            return self.create("My project", user) if user else open_project(self.folder)

    def remember(self, project: Project, user: User | None) -> None:
        self._preferences(user).parent.mkdir(exist_ok=True)
        files.write_record(self._preferences(user), {"project": project.id})

    def create(self, name: str, user: User | None) -> Project:
        with files.temporary_folder(self.folder / "projects") as draft:
            return self.publish(draft, name, user, "Created the project")

    def publish(self, draft: Path, name: str, user: User | None, action: str) -> Project:
        """Make a draft folder a private project of the user's."""
        about = Details(_checked(name), user.id if user else None, user.name if user else None)
        files.write_record(draft / RECORD, asdict(about))
        with acting_as(user):
            history.record(draft, action, about.name)
        return Project(files.commit(draft, secrets.token_hex(6)))

    def rename(self, project: Project, name: str, user: User | None) -> None:
        with self._managing(project, user) as about:
            renamed = replace(about, name=_checked(name))
            _change(project, renamed, "Renamed the project", f"{about.name} to {renamed.name}")

    def share(self, project: Project, address: str, user: User | None) -> None:
        address = normal_address(address)
        if not 0 < len(address) <= 254 or any(c.isspace() or c in ",;<>" for c in address):
            raise InputError("Give one colleague's email address or sharing code, and no more.")
        with self._managing(project, user) as about:
            if address not in about.members:
                shared = replace(about, members=(*about.members, address))
                _change(project, shared, "Shared the project with", address)

    def revoke(self, project: Project, address: str, user: User | None) -> None:
        address = normal_address(address)
        with self._managing(project, user) as about:
            if address in about.members:
                others = tuple(each for each in about.members if each != address)
                _change(project, replace(about, members=others), "Stopped sharing with", address)

    def delete(self, project: Project, user: User | None) -> None:
        """Stop its jobs, and remove it from the disk and from this process's memory."""
        with self._managing(project, user):
            _stop_jobs(project)
            hidden = project.folder.with_name(f"{DELETED}{secrets.token_hex(4)}")
            project.folder.rename(hidden)
        clear_caches()
        shutil.rmtree(hidden, ignore_errors=True)
        if hidden.exists():
            raise InputError(
                f"The project is closed, but some of its files are still in '{hidden}'. "
                "The next start of the dashboard tries again."
            )

    @contextmanager
    def _managing(self, project: Project, user: User | None) -> Iterator[Details]:
        with self._lock(), acting_as(user):
            about = details(project)
            if about is None or not self.manages(about, user):
                raise InputError("Only its owner can rename, share or delete a project.")
            yield about

    def _admits(self, about: Details, user: User | None) -> bool:
        return self.manages(about, user) or (user is not None and user.is_among(about.members))

    def _lock(self) -> FileLock:
        return FileLock(self.folder / "projects.lock")

    def _preferences(self, user: User | None) -> Path:
        return self.folder / "users" / f"{user.id if user else 'local'}.json"


def _sound_details(project: Project) -> Details | None:
    """A damaged record opens for nobody, and stops nobody else."""
    try:
        return details(project)
    except (InputError, KeyError, TypeError):
        return None


def _checked(name: str) -> str:
    name = " ".join(name.split())
    if not 0 < len(name) <= LONGEST_NAME:
        raise InputError(f"Give the project a name of 1 to {LONGEST_NAME} characters.")
    return name


def _change(project: Project, about: Details, action: str, subject: str) -> None:
    files.write_record(project.folder / RECORD, asdict(about))
    history.record(project.folder, action, subject)


def _stop_jobs(project: Project) -> None:
    deadline = time.monotonic() + _SECONDS_TO_STOP
    # By folder, not by record: a damaged job must not make a project impossible to delete.
    while running := [
        job for job in map(Job, files.committed(project.folder / "jobs")) if job.is_supervised()
    ]:
        if time.monotonic() > deadline:
            raise InputError("A job of this project has not stopped yet. Try again in a moment.")
        for job in running:
            with suppress(OSError):  # a full disk is a good reason to be deleting
                job.cancel()
        time.sleep(0.1)
