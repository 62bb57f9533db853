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
from gbst_core.workspace.project import DEFAULT_PROJECT, DELETED, Project, open_project

__all__ = ["Details", "User", "Workspace", "acting_as", "details"]

RECORD = "project.json"
MAX_NAME_LENGTH = 80
_SECONDS_TO_STOP = 20


@dataclass(frozen=True)
class Details:
    """A project's name, and who may open it.

    Parameters
    ----------
    name : str
        What the Projects page shows.
    owner, owner_name : str, optional
        The id and the name of the user who made it. A project made without sign-in has none.
    members : tuple of str
        The addresses or ids of the users with whom it is shared.

    Examples
    --------
    >>> Details("Car loans").members
    ()
    """

    name: str
    owner: str | None = None
    owner_name: str | None = None
    members: tuple[str, ...] = ()


def details(project: Project) -> Details | None:
    """Read a project's name and sharing.

    Parameters
    ----------
    project : Project
        Only the default project can do without a stored record.

    Returns
    -------
    Details or None
        None once the project is deleted.

    Examples
    --------
    >>> details(open_project("workspace")).name
    'Default'
    """
    if (record := files.read_optional(project.folder / RECORD)) is None:
        return (
            Details("Default")
            if project.id == DEFAULT_PROJECT and project.folder.is_dir()
            else None
        )
    return Details(record["name"], record["owner"], record["owner_name"], tuple(record["members"]))


@dataclass(frozen=True)
class Workspace:
    """The projects in a workspace folder, and what each user may do with them.

    Every method takes `user`, which is None where there is no sign-in.

    Parameters
    ----------
    folder : Path
        The workspace.
    admins : tuple of str
        The addresses of those who stand in for the owner of a project that has none.

    Examples
    --------
    >>> workspace = Workspace(open_project("shared").folder.parents[1])
    >>> analyst = User.from_proxy("analyst@example.com")
    >>> project = workspace.create("Car loans", analyst)
    >>> [about.name for about in workspace.projects(analyst).values()]
    ['Car loans']
    """

    folder: Path
    admins: tuple[str, ...] = ()

    def projects(self, user: User | None) -> dict[Project, Details]:
        """Return the projects that the user may open, in the order of their names."""
        return {
            project: about
            for project, about in self.everyones().items()
            if self._admits(about, user)
        }

    def everyones(self) -> dict[Project, Details]:
        """Return every project, whoever owns it. Pages must use `projects` instead."""
        projects = map(Project, files.committed(self.folder / "projects"))
        readable = [
            (project, about) for project in projects if (about := _readable_details(project))
        ]
        return dict(sorted(readable, key=lambda pair: pair[1].name.casefold()))

    def visible(self, project: Project, user: User | None) -> Details | None:
        """Return the project's details, or None if the user may not open it."""
        about = _readable_details(project)
        return about if about and self._admits(about, user) else None

    def manages(self, about: Details, user: User | None) -> bool:
        """Tell whether the user may rename, share or delete a project with these details."""
        if about.owner is None:
            return user is None or user.is_among(self.admins)
        return user is not None and user.id == about.owner

    def home(self, user: User | None) -> Project:
        """Return the project that the user had open last, or another of theirs, or a new one."""
        with self._lock():  # two first tabs must not make two projects
            last = (files.read_dispensable(self._preferences(user)) or {}).get(
                "project", DEFAULT_PROJECT
            )
            visible = self.projects(user)
            managed = (
                candidate for candidate, about in visible.items() if self.manages(about, user)
            )
            if project := next(
                (candidate for candidate in visible if candidate.id == last), next(managed, None)
            ):
                return project
            return self.create("My project", user) if user else open_project(self.folder)

    def remember(self, project: Project, user: User | None) -> None:
        """Make this the project that `home` returns for the user."""
        self._preferences(user).parent.mkdir(exist_ok=True)
        files.write_record(self._preferences(user), {"project": project.id})

    def create(self, name: str, user: User | None) -> Project:
        """Make an empty private project."""
        with files.temporary_folder(self.folder / "projects") as draft:
            return self.publish(draft, name, user, "Created the project")

    def publish(self, draft: Path, name: str, user: User | None, action: str) -> Project:
        """Make a temporary folder a private project of the user's, and record `action`."""
        about = Details(_checked_name(name), user.id if user else None, user.name if user else None)
        files.write_record(draft / RECORD, asdict(about))
        with acting_as(user):
            history.record(draft, action, about.name)
        return Project(files.commit(draft, secrets.token_hex(6)))

    def rename(self, project: Project, name: str, user: User | None) -> None:
        """Give a project another name, of at most 80 characters."""
        with self._managing(project, user) as about:
            renamed = replace(about, name=_checked_name(name))
            _save_details(
                project, renamed, "Renamed the project", f"{about.name} to {renamed.name}"
            )

    def share(self, project: Project, address: str, user: User | None) -> None:
        """Let the colleague with this email address or sharing code open the project."""
        address = normal_address(address)
        if not 0 < len(address) <= 254 or any(c.isspace() or c in ",;<>" for c in address):
            raise InputError("Give one colleague's email address or sharing code, and no more.")
        with self._managing(project, user) as about:
            if address not in about.members:
                shared = replace(about, members=(*about.members, address))
                _save_details(project, shared, "Shared the project with", address)

    def revoke(self, project: Project, address: str, user: User | None) -> None:
        """Stop sharing the project with this address."""
        address = normal_address(address)
        with self._managing(project, user) as about:
            if address in about.members:
                others = tuple(member for member in about.members if member != address)
                _save_details(
                    project, replace(about, members=others), "Stopped sharing with", address
                )

    def delete(self, project: Project, user: User | None) -> None:
        """Stop a project's jobs, and remove it from the disk and from this process's memory."""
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


def _readable_details(project: Project) -> Details | None:
    """Return None for a damaged record, which opens for nobody and stops nobody else."""
    try:
        return details(project)
    except (InputError, KeyError, TypeError):
        return None


def _checked_name(name: str) -> str:
    name = " ".join(name.split())
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise InputError(f"Give the project a name of 1 to {MAX_NAME_LENGTH} characters.")
    return name


def _save_details(project: Project, about: Details, action: str, subject: str) -> None:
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
