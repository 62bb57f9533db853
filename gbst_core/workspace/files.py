"""Files and folders that appear whole or not at all, whenever the process is killed.

Keeps a record that cannot be read out of the lists, so that it takes nothing else down.
"""

import errno
import filecmp
import hashlib
import io
import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from gbst_core.errors import InputError
from gbst_core.utils.cache import cached

if TYPE_CHECKING:
    import numpy as np

VERSION = 1
_UNFINISHED = ".unfinished-"
_ABANDONED_AFTER_SECONDS = 24 * 3600

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

T = TypeVar("T")

# By a project's folder: the record in each of its entries, and the fields that lists ask for.
_RECORDS = {
    "uploads": ("upload.json", ("name", "added")),
    "portfolios": ("portfolio.json", ("upload", "name", "mapping", "counts", "columns")),
    "jobs": ("job.json", ("kind", "portfolio", "created", "settings")),
}


class DamagedFile(InputError):
    """Something other than this program has cut short or changed a stored file."""

    def __str__(self) -> str:
        return f"'{self.args[0]}' is damaged. Restore it, or delete its folder."


def is_full_disk(error: BaseException | None) -> bool:
    """Also where the error was raised from that of a full disk."""
    if error is None:
        return False
    return (isinstance(error, OSError) and error.errno in _NO_ROOM) or is_full_disk(error.__cause__)


def now() -> str:
    """The time as stored: UTC, in a spelling that sorts."""
    return datetime.now(UTC).isoformat(timespec="microseconds")


def write_record(path: Path, record: dict[str, Any]) -> None:
    text = json.dumps({"version": VERSION, **record}, indent=1)
    with writing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_array(path: Path, array: "np.ndarray") -> None:
    """Into a draft folder. Given a real file, `np.save` can cut it short without an error."""
    import numpy as np

    np.save(stream := io.BytesIO(), array, allow_pickle=False)
    path.write_bytes(stream.getbuffer())


def read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(_patiently(path.read_bytes))
        version = record.pop("version")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DamagedFile(path) from None
    if version != VERSION:
        raise InputError(
            f"'{path}' has version {version}, and this release reads version {VERSION}. "
            "Upgrade GBST Workbench."
        )
    return record


def read_optional(path: Path) -> dict[str, Any] | None:
    try:
        return read_record(path)
    except FileNotFoundError:
        return None


def read_dispensable(path: Path) -> dict[str, Any] | None:
    """For a record on which no figure rests: a damaged one counts as absent."""
    try:
        return read_optional(path)
    except InputError:
        return None


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Give a path to write to, which replaces `path` if the block ends without an error."""
    draft = _draft_in(path.parent)
    try:
        yield draft
        _flush(draft)
        _patiently(lambda: draft.replace(path))
        _flush_names(path.parent)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def temporary_folder(parent: Path) -> Iterator[Path]:
    """Give a hidden folder to fill and `commit`. Left unpublished, it is removed."""
    draft = _draft_in(parent)
    draft.mkdir(parents=True)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def commit(draft: Path, name: str) -> Path:
    """Give a finished folder its name. If that name is taken, the earlier folder stays."""
    folder = draft.with_name(name)
    for path in _files_in(draft):
        _flush(path)
    _flush_names(draft)
    try:
        if not folder.exists():
            _patiently(lambda: draft.rename(folder))
    except OSError:
        if not folder.exists():
            raise
    _flush_names(folder.parent)
    return folder


draft_folder, publish = temporary_folder, commit  # their released names


def repair(folder: Path, draft: Path) -> None:
    """Where `commit` found the name taken, put the draft's files in place of any that differ."""
    for fresh in _files_in(draft):
        path = folder / fresh.relative_to(draft)
        if not (path.exists() and filecmp.cmp(fresh, path, shallow=False)):
            path.parent.mkdir(exist_ok=True)
            fresh.replace(path)


def committed(parent: Path) -> list[Path]:
    return sorted(path for path in parent.glob("[!.]*") if path.is_dir())


def remove(folder: Path) -> None:
    """Hide the folder first, so that nobody opens half of it."""
    hidden = _draft_in(folder.parent)
    with suppress(FileNotFoundError):
        _patiently(lambda: folder.rename(hidden))
    shutil.rmtree(hidden, ignore_errors=True)


def sweep(root: Path) -> None:
    """Remove the drafts that killed processes left behind."""
    for path in list(root.rglob(f"{_UNFINISHED}*")):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def content_key(folder: Path) -> str:
    """A name that changes with any byte of any file in the folder."""
    digest = hashlib.sha256()
    for path in _files_in(folder):
        with path.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()[:24]  # short, for the path limit of Windows


def _files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _draft_in(parent: Path) -> Path:
    return parent / f"{_UNFINISHED}{secrets.token_hex(4)}"


def _flush(path: Path) -> None:
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())


def _flush_names(folder: Path) -> None:
    """So that a rename outlasts a power cut. Windows and some file systems cannot do this."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _patiently(action: Callable[[], T]) -> T:
    """Windows refuses to replace a file while another process reads it, and the reverse."""
    for _ in range(40 if os.name == "nt" else 0):
        with suppress(PermissionError):
            return action()
        time.sleep(0.05)
    return action()


def usable(parent: Path) -> list[Path]:
    """The entries of a project's `uploads`, `portfolios` or `jobs` that can be listed."""
    return [folder for folder in committed(parent) if is_usable(folder)]


def left_out(project: Path) -> list[str]:
    """The records of the entries that cannot, as paths inside the project."""
    return [
        f"{name}/{folder.name}/{record}"
        for name, (record, _) in _RECORDS.items()
        for folder in committed(project / name)
        if not is_usable(folder) and folder.exists()  # another tab may just have deleted it
    ]


def is_usable(folder: Path) -> bool:
    record, fields = _RECORDS[folder.parent.name]
    try:
        stat = (folder / record).stat()
        return _has(folder / record, fields, stat.st_mtime_ns, stat.st_size)
    except OSError:
        return False


@cached(maxsize=4096)
def _has(path: Path, fields: tuple[str, ...], *_stamp: int) -> bool:
    record = read_dispensable(path) or {}
    return all(field in record for field in fields)
