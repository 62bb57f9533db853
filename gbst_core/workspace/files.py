"""Files and folders that appear whole or not at all, whenever the process is killed."""

import hashlib
import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from gbst_core.errors import InputError

VERSION = 1
_UNFINISHED = ".unfinished-"
_ABANDONED_AFTER_SECONDS = 24 * 3600

T = TypeVar("T")


def now() -> str:
    """The time as stored: UTC, in a spelling that sorts."""
    return datetime.now(UTC).isoformat(timespec="microseconds")


def write_record(path: Path, record: dict[str, Any]) -> None:
    text = json.dumps({"version": VERSION, **record}, indent=1)
    with writing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(_patiently(path.read_bytes))
        version = record.pop("version")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"'{path}' is damaged. Restore it, or delete its folder.") from None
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


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Give a path to write to, which replaces `path` if the block ends without an error."""
    draft = _draft_in(path.parent)
    try:
        yield draft
        _flush(draft)
        _patiently(lambda: draft.replace(path))
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """Give a hidden folder to fill and `publish`. Left unpublished, it is removed."""
    draft = _draft_in(parent)
    draft.mkdir(parents=True)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def publish(draft: Path, name: str) -> Path:
    """Give a finished folder its name. If that name is taken, the earlier folder stays."""
    folder = draft.with_name(name)
    for path in _files_in(draft):
        _flush(path)
    try:
        if not folder.exists():
            _patiently(lambda: draft.rename(folder))
    except OSError:
        if not folder.exists():
            raise
    return folder


def published(parent: Path) -> list[Path]:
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


def _patiently(action: Callable[[], T]) -> T:
    """Windows refuses to replace a file while another process reads it, and the reverse."""
    for _ in range(40 if os.name == "nt" else 0):
        with suppress(PermissionError):
            return action()
        time.sleep(0.05)
    return action()
