"""What an archive must satisfy to become a project."""

import json
import re
import stat
import zipfile
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import Any

from gbst_core.errors import InputError
from gbst_core.models import storage
from gbst_core.workspace import damage, files, history
from gbst_core.workspace.jobs import Job
from gbst_core.workspace.portfolios import StoredPortfolio, Upload
from gbst_core.workspace.project import Project

MANIFEST = "gbst-project.json"
PARTS = (history.FOLDER, "jobs", "portfolios", "uploads")
MAX_ENTRIES = 100_000
MAX_BYTES = 32 << 30
MAX_RECORD_BYTES = 128 << 20

_PLAIN = re.compile(r"[\w(-](?:[\w.() -]{0,118}[\w()-])?")
_ID = re.compile(r"[0-9a-f]{12,24}")
# Keys of stored records whose values become part of a path. So does the name of a "result".
_REFERENCES = {"model", "models", "run", "portfolio", "upload", "trial", "kind"}


def travels(parts: Sequence[str]) -> bool:
    """Whether a file belongs in an archive. Locks and logs belong to the server."""
    if _is_tape(parts):
        return True
    name = parts[-1]
    local = name.startswith(".") or name.endswith(".lock") or name in ("log.txt", "cancel")
    return parts[0] in PARTS and not local


def entries(archive: zipfile.ZipFile, free_bytes: int) -> dict[str, zipfile.ZipInfo]:
    """The files to unpack and the manifest, by their paths in the project."""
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
    found: dict[str, zipfile.ZipInfo] = {}
    for entry in listed:
        parts = (name := entry.filename.removeprefix(around)).split("/")
        if parts[0] == "__MACOSX" or parts[-1] in (".DS_Store", "Thumbs.db"):
            continue
        _check_entry(entry, parts)
        if name in found:
            raise InputError(f"The archive has '{name}' twice.")
        found[name] = entry
    return found


def contents(project: Project) -> None:
    """Check unpacked files. Nothing follows an id or a name before that has been checked."""
    for path in records(project.folder):
        where = path.relative_to(project.folder)
        record = json.loads(path.read_bytes())
        if record.get("version", files.VERSION) > files.VERSION and path.name != "recipe.json":
            raise InputError(f"'{where}' is from a newer GBST Workbench. Upgrade to import it.")
        if where.parts[0] == "jobs" and any(map(_leaves_folder, _references(record))):
            raise InputError(f"'{where}' refers to a place outside the project.")
    for path in (project.folder / "jobs").rglob("*.gbst"):
        storage.read(path)  # refuses a damaged or a newer one
    if damaged := damage.left_out(project.folder):
        raise InputError(f"'{damaged[0]}' is missing or damaged. Export the project again.")
    uploads, portfolios, jobs = (
        files.published(project.folder / part) for part in ("uploads", "portfolios", "jobs")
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


def records(folder: Path) -> list[Path]:
    found = (path for path in folder.rglob("*.json") if path.is_file())
    return [path for path in found if not _is_tape(path.relative_to(folder).parts)]


def _check_entry(entry: zipfile.ZipInfo, parts: list[str]) -> None:
    name = entry.filename[:200]
    plain = all(_PLAIN.fullmatch(p) and not PureWindowsPath(p).is_reserved() for p in parts)
    placed = parts == [MANIFEST] or (
        travels(parts)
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
    """Not the analyst's own words: a scenario named "A: mild" would pass for a drive."""
    if isinstance(value, dict):
        for key, each in value.items():
            if is_reference:
                yield key
            refers = key in _REFERENCES or (parent, key) == ("result", "name")
            yield from _references(each, refers or (is_reference and isinstance(each, str)), key)
    elif isinstance(value, list):
        for each in value:
            yield from _references(each, is_reference, parent)
    elif is_reference and isinstance(value, str):
        yield value


def _leaves_folder(name: str) -> bool:
    path = PureWindowsPath(name)  # knows both kinds of slash
    return bool(path.anchor) or ".." in path.parts
