"""A project as one zip file. An archive may come from a stranger, so all of it is checked."""

import json
import os
import re
import secrets
import shutil
import stat
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import chain
from pathlib import Path, PureWindowsPath
from typing import IO, Any

from gbst_core.errors import InputError
from gbst_core.models import storage
from gbst_core.utils import records
from gbst_core.workspace import files, history
from gbst_core.workspace.access import Workspace, details
from gbst_core.workspace.identity import User
from gbst_core.workspace.jobs.job import Job
from gbst_core.workspace.portfolios import StoredPortfolio, Upload
from gbst_core.workspace.project import Project

FORMAT = "gbst-project"
MAX_DOWNLOAD_BYTES = 1 << 30
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RecursionError)
_MALFORMED = (KeyError, TypeError, ValueError, AttributeError)

MANIFEST = "gbst-project.json"
PARTS = (history.FOLDER, "jobs", "portfolios", "uploads")
MAX_ENTRIES = 100_000
MAX_BYTES = 32 << 30
MAX_RECORD_BYTES = 128 << 20

_PLAIN = re.compile(r"[\w(-](?:[\w.() -]{0,118}[\w()-])?")
_ID = re.compile(r"[0-9a-f]{12,24}")
# Keys of stored records whose values become part of a path. So does the name of a "result".
_REFERENCES = {"model", "models", "run", "portfolio", "upload", "trial", "kind"}


def export_project(project: Project, stream: IO[bytes]) -> None:
    """Write all of a project but its owner, members, selections and logs.

    A job that is under way arrives as interrupted.
    """
    if (about := details(project)) is None:
        raise InputError("This project has been deleted.")
    history.record(project.folder, "Exported the project", about.name)
    with zipfile.ZipFile(
        stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as archive:
        manifest = {"format": FORMAT, **records.PROJECT_ARCHIVE.stamp({"name": about.name})}
        archive.writestr(MANIFEST, json.dumps(manifest))
        for path in _exported_files(project.folder):
            try:
                archive.write(path, path.relative_to(project.folder).as_posix())
            except FileNotFoundError:  # a job removes some of its own files as it starts and ends
                if not path.parent.exists():
                    raise InputError(
                        "Part of the project was just deleted. Export again."
                    ) from None


def fits_a_download(project: Project) -> bool:
    """Tell whether the server may hold the archive in memory. `gbst export` writes any size."""
    size = 0
    for path in _exported_files(project.folder):
        with suppress(FileNotFoundError):
            size += path.stat().st_size
    return size <= MAX_DOWNLOAD_BYTES


def import_project(workspace: Workspace, stream: IO[bytes], user: User | None) -> Project:
    """Make a private project of the user's, or raise and leave no trace. No job is started."""
    try:
        with (
            zipfile.ZipFile(stream) as archive,
            files.temporary_folder(workspace.folder / "projects") as temporary,
        ):
            entries = _checked_entries(archive, shutil.disk_usage(temporary).free)
            name = _project_name(json.loads(archive.read(entries.pop(MANIFEST))))
            _unpack(archive, entries, temporary)
            _check_contents(Project(temporary))
            _give_new_ids(temporary)
            if name in (about.name for about in workspace.projects(user).values()):
                name = f"{name[:69]} (imported)"
            return workspace.publish(temporary, name, user, "Imported the project")
    except InputError as error:
        raise InputError(f"Nothing was imported. {error}") from None
    except (*_UNREADABLE, *_MALFORMED, FileNotFoundError, FileExistsError, NotADirectoryError):
        raise InputError(
            "Nothing was imported. This file is damaged, or is not an exported project. "
            "Export it again from the Projects page."
        ) from None


def _exported_files(folder: Path) -> Iterator[Path]:
    # Jobs first: whatever a job refers to was stored before it, so it is in the archive too.
    for part in PARTS:
        # Top down, so a job that ends meanwhile does not arrive finished but short of results.
        walks = map(
            os.walk, [folder / part] if part == history.FOLDER else files.usable(folder / part)
        )
        for parent, folders, names in chain.from_iterable(walks):
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            for path in (Path(parent, name) for name in sorted(names)):
                if _belongs_in_archive(path.relative_to(folder).parts) and not path.is_symlink():
                    yield path


def _project_name(manifest: dict[str, Any]) -> str:
    if manifest["format"] != FORMAT:
        raise ValueError("another format")
    return str(records.PROJECT_ARCHIVE.read(manifest, MANIFEST)["name"])


def _unpack(archive: zipfile.ZipFile, entries: dict[str, zipfile.ZipInfo], temporary: Path) -> None:
    for name, entry in entries.items():
        (path := temporary / name).parent.mkdir(parents=True, exist_ok=True)
        # zipfile reads no more than the size that an entry declares, and checks its CRC.
        with archive.open(entry) as source, path.open("xb") as copy:
            shutil.copyfileobj(source, copy)


def _give_new_ids(temporary: Path) -> None:
    """Give new ids, and mark what the archive says about people as its own word.

    The pages cache by id, so an archive that kept its ids could read or replace the cached
    results of the project that has them already.
    """
    new: dict[str, str] = {}
    for folder in (
        *files.committed(temporary / "portfolios"),
        *files.committed(temporary / "jobs"),
    ):
        new[folder.name] = secrets.token_hex(len(folder.name) // 2)
        folder.rename(folder.with_name(new[folder.name]))
    for path in _record_paths(temporary):
        before = json.loads(path.read_bytes())
        after = _renamed(before, new)
        if path.name == "job.json" or path.parent == temporary / history.FOLDER:
            after |= {"user": None, "imported": True}
        if after != before:
            path.write_text(json.dumps(after, indent=1), encoding="utf-8")


def _renamed(value: Any, new: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(item, new) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, new) for item in value]
    return new.get(value, value) if isinstance(value, str) else value


def _belongs_in_archive(parts: Sequence[str]) -> bool:
    """Leave out locks and logs, which belong to the server."""
    if _is_tape(parts):
        return True
    name = parts[-1]
    local = name.startswith(".") or name.endswith(".lock") or name in ("log.txt", "cancel")
    return parts[0] in PARTS and not local


def _checked_entries(archive: zipfile.ZipFile, free_bytes: int) -> dict[str, zipfile.ZipInfo]:
    """Return the files to unpack and the manifest, by their paths in the project."""
    listed = [entry for entry in archive.infolist() if not entry.is_dir()]
    if len(listed) > MAX_ENTRIES:
        raise InputError(f"The archive has more than {MAX_ENTRIES:,} files.")
    size, room = sum(entry.file_size for entry in listed), min(MAX_BYTES, free_bytes // 2)
    if size > room:
        raise InputError(
            f"The archive unpacks to {size / 2**30:,.1f} GB, and there is room for "
            f"{room / 2**30:,.1f} GB. Delete some of the project's files and export it again."
        )
    # Someone who unzips an archive and zips it again adds a folder around it.
    manifests = [e.filename for e in listed if e.filename.split("/")[-1] == MANIFEST]
    if not manifests:
        raise InputError("This zip file is not an exported project. Open a loan tape on Portfolio.")
    around = min(manifests, key=len).removesuffix(MANIFEST)
    entries: dict[str, zipfile.ZipInfo] = {}
    for entry in listed:
        parts = (name := entry.filename.removeprefix(around)).split("/")
        if parts[0] == "__MACOSX" or parts[-1] in (".DS_Store", "Thumbs.db"):
            continue
        _check_entry(entry, parts)
        if name in entries:
            raise InputError(f"The archive has '{name}' twice.")
        entries[name] = entry
    return entries


def _check_contents(project: Project) -> None:
    """Check unpacked files. Nothing follows an id or a name before that has been checked."""
    for path in _record_paths(project.folder):
        where = path.relative_to(project.folder)
        record = json.loads(path.read_bytes())
        if "version" in record and path.name != "recipe.json":
            records.WORKSPACE.read(record, where)  # refuses a newer one
        if where.parts[0] == "jobs" and any(map(_leaves_folder, _references(record))):
            raise InputError(f"'{where}' refers to a place outside the project.")
    for path in (project.folder / "jobs").rglob("*.gbst"):
        storage.read(path)  # refuses a damaged or a newer one
    if damaged := files.damaged_records(project.folder):
        raise InputError(f"'{damaged[0]}' is missing or damaged. Export the project again.")
    uploads, portfolios, jobs = (
        files.committed(project.folder / part) for part in ("uploads", "portfolios", "jobs")
    )
    for upload in map(Upload, uploads):
        datetime.fromisoformat(upload.added)
        if files.content_key(upload.path.parent) != upload.id or not upload.path.is_file():
            raise InputError(f"The loan tape '{upload.name}' was changed after it was exported.")
    for stored in map(StoredPortfolio, portfolios):
        if stored.upload_id not in (folder.name for folder in uploads):
            raise InputError(f"The portfolio '{stored.name}' refers to a file that is not there.")
        datetime.fromisoformat(stored.last_read or files.now())
        stored.mapping.to_dict()
    for job in map(Job, jobs):
        if job.portfolio_id not in (folder.name for folder in portfolios):
            raise InputError(f"The job {job.id} refers to a portfolio that is not there.")
        datetime.fromisoformat(job.created)
    for run in project.runs():
        run.plan.to_dict()
    history.table(history.events(project.folder))


def _record_paths(folder: Path) -> list[Path]:
    paths = (path for path in folder.rglob("*.json") if path.is_file())
    return [path for path in paths if not _is_tape(path.relative_to(folder).parts)]


def _check_entry(entry: zipfile.ZipInfo, parts: list[str]) -> None:
    name = entry.filename[:200]
    plain = all(_PLAIN.fullmatch(p) and not PureWindowsPath(p).is_reserved() for p in parts)
    placed = parts == [MANIFEST] or (
        _belongs_in_archive(parts)
        and (len(parts) == 2 if parts[0] == history.FOLDER else 2 < len(parts) < 10)
        and (parts[0] == history.FOLDER or _ID.fullmatch(parts[1]))
    )
    if not plain or not placed:
        raise InputError(f"The archive has '{name}', which is no part of a project.")
    if stat.S_IFMT(entry.external_attr >> 16) not in (0, stat.S_IFREG):
        raise InputError(f"'{name}' in the archive is a link, not a file.")
    if entry.flag_bits & 1:
        raise InputError("The archive has a password. Zip it without one.")
    # Other methods can unpack gigabytes in one step, before any size is checked.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("The archive has an unusual compression. Zip it with Deflate.")
    is_record = parts[-1].endswith((".json", ".jsonl")) and not _is_tape(parts)
    if is_record and entry.file_size > MAX_RECORD_BYTES:
        raise InputError(f"'{name}' in the archive is larger than any record of a project.")
    # A disk that ignores case would open RESULT.JSON, unchecked, as result.json.
    if not _is_tape(parts) and Path(parts[-1]).suffix != Path(parts[-1]).suffix.lower():
        raise InputError(f"The archive has '{name}', which is no part of a project.")


def _is_tape(parts: Sequence[str]) -> bool:
    return len(parts) == 4 and (parts[0], parts[2]) == ("uploads", "file")


def _references(value: Any, is_reference: bool = False, parent: str = "") -> Iterator[str]:
    """Yield the values that become part of a path.

    The analyst's own words do not: a scenario named "A: mild" would pass for a drive.
    """
    if isinstance(value, dict):
        for key, item in value.items():
            if is_reference:
                yield key
            refers = key in _REFERENCES or (parent, key) == ("result", "name")
            yield from _references(item, refers or (is_reference and isinstance(item, str)), key)
    elif isinstance(value, list):
        for item in value:
            yield from _references(item, is_reference, parent)
    elif is_reference and isinstance(value, str):
        yield value


def _leaves_folder(name: str) -> bool:
    path = PureWindowsPath(name)  # knows both kinds of slash
    return bool(path.anchor) or ".." in path.parts
