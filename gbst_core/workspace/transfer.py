"""A project as one zip file. An archive is data from a stranger: see `transfer_checks`."""

import json
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import IO, Any

from gbst_core.errors import InputError
from gbst_core.workspace import damage, files, history, transfer_checks
from gbst_core.workspace.access import Workspace, details
from gbst_core.workspace.identity import User
from gbst_core.workspace.project import Project
from gbst_core.workspace.transfer_checks import MANIFEST

FORMAT, VERSION = "gbst-project", 1
LARGEST_DOWNLOAD = 1 << 30
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RecursionError)
_MALFORMED = (KeyError, TypeError, ValueError, AttributeError)


def export_project(project: Project, stream: IO[bytes]) -> None:
    """All but its owner, members, selections and logs. A job under way arrives as interrupted."""
    if (about := details(project)) is None:
        raise InputError("This project has been deleted.")
    history.record(project.folder, "Exported the project", about.name)
    with zipfile.ZipFile(
        stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as archive:
        manifest = {"format": FORMAT, "version": VERSION, "name": about.name}
        archive.writestr(MANIFEST, json.dumps(manifest))
        for path in _exported(project.folder):
            try:
                archive.write(path, path.relative_to(project.folder).as_posix())
            except FileNotFoundError:  # a job removes some of its own files as it starts and ends
                if not path.parent.exists():
                    raise InputError(
                        "Part of the project was just deleted. Export again."
                    ) from None


def fits_a_download(project: Project) -> bool:
    """Streamlit holds a download in the server's memory. `gbst export` writes any size."""
    size = 0
    for path in _exported(project.folder):
        with suppress(FileNotFoundError):
            size += path.stat().st_size
    return size <= LARGEST_DOWNLOAD


def import_project(workspace: Workspace, stream: IO[bytes], user: User | None) -> Project:
    """A new private project of the user's, or an InputError and no trace. No job is started."""
    try:
        with (
            zipfile.ZipFile(stream) as archive,
            files.draft_folder(workspace.folder / "projects") as draft,
        ):
            entries = transfer_checks.entries(archive, shutil.disk_usage(draft).free)
            name = _name(json.loads(archive.read(entries.pop(MANIFEST))))
            _unpack(archive, entries, draft)
            transfer_checks.contents(Project(draft))
            _make_own(draft)
            if name in (about.name for about in workspace.projects(user).values()):
                name = f"{name[:69]} (imported)"
            return workspace.publish(draft, name, user, "Imported the project")
    except InputError as error:
        raise InputError(f"Nothing was imported. {error}") from None
    except (*_UNREADABLE, *_MALFORMED, FileNotFoundError, FileExistsError, NotADirectoryError):
        raise InputError(
            "Nothing was imported. This file is damaged, or is not an exported project. "
            "Export it again from the Projects page."
        ) from None


def _exported(folder: Path) -> Iterator[Path]:
    # Jobs first: whatever a job refers to was stored before it, so it is in the archive too.
    for part in transfer_checks.PARTS:
        # Top down, so a job that ends meanwhile does not arrive finished but short of results.
        walks = map(
            os.walk, [folder / part] if part == history.FOLDER else damage.usable(folder / part)
        )
        for parent, folders, names in chain.from_iterable(walks):
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            for path in (Path(parent, name) for name in sorted(names)):
                if (
                    transfer_checks.travels(path.relative_to(folder).parts)
                    and not path.is_symlink()
                ):
                    yield path


def _name(manifest: dict[str, Any]) -> str:
    if manifest["format"] != FORMAT:
        raise ValueError("another format")
    if manifest["version"] > VERSION:
        raise InputError("A newer GBST Workbench exported this project. Upgrade to import it.")
    return str(manifest["name"])


def _unpack(archive: zipfile.ZipFile, entries: dict[str, zipfile.ZipInfo], draft: Path) -> None:
    for name, entry in entries.items():
        (path := draft / name).parent.mkdir(parents=True, exist_ok=True)
        # zipfile reads no more than the size that an entry declares, and checks its CRC.
        with archive.open(entry) as source, path.open("xb") as copy:
            shutil.copyfileobj(source, copy)


def _make_own(draft: Path) -> None:
    """Give new ids, and mark what the archive says about people as its own word.

    The pages cache by id, so an archive that kept its ids could read or replace the cached
    results of the project that has them already.
    """
    new: dict[str, str] = {}
    for folder in (*files.published(draft / "portfolios"), *files.published(draft / "jobs")):
        new[folder.name] = secrets.token_hex(len(folder.name) // 2)
        folder.rename(folder.with_name(new[folder.name]))
    for path in transfer_checks.records(draft):
        before = json.loads(path.read_bytes())
        after = _renamed(before, new)
        if path.name == "job.json" or path.parent == draft / history.FOLDER:
            after |= {"user": None, "imported": True}
        if after != before:
            path.write_text(json.dumps(after, indent=1), encoding="utf-8")


def _renamed(value: Any, new: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(each, new) for key, each in value.items()}
    if isinstance(value, list):
        return [_renamed(each, new) for each in value]
    return new.get(value, value) if isinstance(value, str) else value
