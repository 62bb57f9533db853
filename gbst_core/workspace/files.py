"""The workspace's files and folders, which appear whole or not at all if the process is killed.

Nothing heavy is imported here: the server checks the workspace as it starts.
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

import platformdirs

from gbst_core.errors import InputError
from gbst_core.utils import records
from gbst_core.utils.cache import cached

FOLDER_VARIABLE = "GBST_WORKSPACE"

if TYPE_CHECKING:
    import numpy as np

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


def default_folder() -> Path:
    """Return where the dashboard keeps its workspace unless it is told otherwise.

    Returns
    -------
    Path
        The value of `GBST_WORKSPACE`, or else a folder among the user's application data.

    Examples
    --------
    >>> default_folder().is_absolute()
    True
    """
    chosen = os.environ.get(FOLDER_VARIABLE)
    return Path(chosen) if chosen else platformdirs.user_data_path("gbst-workbench", False)


def prepare_workspace(workspace: str | Path | None = None) -> Path:
    """Return the workspace's absolute path, and make its folder of projects if it is new."""
    root = Path(workspace or default_folder()).expanduser().resolve()
    try:
        root.mkdir(parents=True, exist_ok=True)
        if read_optional(root / "workspace.json") is None:
            write_record(root / "workspace.json", {})
        (root / "projects").mkdir(mode=0o700, exist_ok=True)  # loan tapes are confidential
    except OSError as error:
        raise InputError(
            f"Cannot use '{root}' as the workspace: {error.strerror}. "
            "Choose another folder with --workspace."
        ) from None
    return root


class DamagedFile(InputError):
    """Something other than this program has cut short or changed a stored file."""

    def __str__(self) -> str:
        return f"'{self.args[0]}' is damaged. Restore it, or delete its folder."


def is_full_disk(error: BaseException | None) -> bool:
    """Tell whether an error, or one that caused it, says that the disk is full."""
    if error is None:
        return False
    return (isinstance(error, OSError) and error.errno in _NO_ROOM) or is_full_disk(error.__cause__)


def now() -> str:
    """Return the time as it is stored: in UTC, in a spelling that sorts."""
    return datetime.now(UTC).isoformat(timespec="microseconds")


def write_record(path: Path, record: dict[str, Any]) -> None:
    """Write a JSON record with the workspace's version, whole or not at all."""
    text = json.dumps(records.WORKSPACE.stamp(record), indent=1)
    with writing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_array(path: Path, array: "np.ndarray") -> None:
    """Write an array as a `.npy` file. Given a real file, `np.save` can cut it short silently.

    Parameters
    ----------
    path : Path
        A file inside a `temporary_folder`, because this write alone is not atomic.
    array : ndarray
        Numbers of any shape. Objects are refused, since nothing is pickled.

    Examples
    --------
    >>> import numpy as np
    >>> write_array(Path("pd.npy"), np.array([0.02, 0.05]))
    >>> np.load("pd.npy").tolist()
    [0.02, 0.05]
    """
    import numpy as np

    np.save(stream := io.BytesIO(), array, allow_pickle=False)
    path.write_bytes(stream.getbuffer())


def read_record(path: Path) -> dict[str, Any]:
    """Read what `write_record` wrote, without its version."""
    try:
        return records.WORKSPACE.read(json.loads(_retry_on_windows(path.read_bytes)), path)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise DamagedFile(path) from None


def read_optional(path: Path) -> dict[str, Any] | None:
    """Read a record, or return None if there is none."""
    try:
        return read_record(path)
    except FileNotFoundError:
        return None


def read_dispensable(path: Path) -> dict[str, Any] | None:
    """Read a record on which no figure rests, so that a damaged one counts as absent."""
    try:
        return read_optional(path)
    except InputError:
        return None


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Give a path to write to, which replaces `path` if the block ends without an error."""
    temporary = _temporary_path(path.parent)
    try:
        yield temporary
        _flush(temporary)
        _retry_on_windows(lambda: temporary.replace(path))
        _flush_names(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def temporary_folder(parent: Path) -> Iterator[Path]:
    """Give a hidden folder to fill and `commit`. If it is not committed, it is removed.

    Parameters
    ----------
    parent : Path
        Where the finished folder belongs.

    Examples
    --------
    >>> with temporary_folder(Path("drafts")) as folder:
    ...     _ = (folder / "note.txt").write_text("Never committed.")
    >>> list(Path("drafts").iterdir())
    []
    """
    temporary = _temporary_path(parent)
    temporary.mkdir(parents=True)
    try:
        yield temporary
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def commit(draft: Path, name: str) -> Path:
    """Give a finished folder its name. If that name is taken, the earlier folder stays.

    Parameters
    ----------
    draft : Path
        A folder from `temporary_folder`.
    name : str
        Its name from now on.

    Returns
    -------
    Path
        The folder of that name.

    Examples
    --------
    >>> with temporary_folder(Path("results")) as folder:
    ...     commit(folder, "first").name
    'first'
    """
    folder = draft.with_name(name)
    for path in _files_in(draft):
        _flush(path)
    _flush_names(draft)
    try:
        if not folder.exists():
            _retry_on_windows(lambda: draft.rename(folder))
    except OSError:
        if not folder.exists():
            raise
    _flush_names(folder.parent)
    return folder


draft_folder, publish = temporary_folder, commit  # their released names


def repair(folder: Path, temporary: Path) -> None:
    """Replace the files of `folder` that differ from those of an uncommitted temporary one."""
    for fresh in _files_in(temporary):
        path = folder / fresh.relative_to(temporary)
        if not (path.exists() and filecmp.cmp(fresh, path, shallow=False)):
            path.parent.mkdir(exist_ok=True)
            fresh.replace(path)


def committed(parent: Path) -> list[Path]:
    """List the finished folders in `parent`, by name."""
    return sorted(path for path in parent.glob("[!.]*") if path.is_dir())


def remove(folder: Path) -> None:
    """Delete a folder, hiding it first so that nobody opens half of it."""
    hidden = _temporary_path(folder.parent)
    with suppress(FileNotFoundError):
        _retry_on_windows(lambda: folder.rename(hidden))
    shutil.rmtree(hidden, ignore_errors=True)


def sweep(root: Path) -> None:
    """Remove the temporary files and folders that killed processes left behind."""
    for path in list(root.rglob(f"{_UNFINISHED}*")):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def content_key(folder: Path) -> str:
    """Return a name that changes with any byte of any file in the folder."""
    digest = hashlib.sha256()
    for path in _files_in(folder):
        with path.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()[:24]  # short, for the path limit of Windows


def _files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _temporary_path(parent: Path) -> Path:
    return parent / f"{_UNFINISHED}{secrets.token_hex(4)}"


def _flush(path: Path) -> None:
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())


def _flush_names(folder: Path) -> None:
    """Make a rename outlast a power cut. Windows and some file systems cannot do this."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _retry_on_windows(action: Callable[[], T]) -> T:
    """Windows refuses to replace a file while another process reads it, and the reverse."""
    for _ in range(40 if os.name == "nt" else 0):
        with suppress(PermissionError):
            return action()
        time.sleep(0.05)
    return action()


def usable(parent: Path) -> list[Path]:
    """List a project's `uploads`, `portfolios` or `jobs`, leaving out any that is damaged."""
    return [folder for folder in committed(parent) if is_usable(folder)]


def damaged_records(project: Path) -> list[str]:
    """List the records that `usable` leaves out, as paths inside the project."""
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
        return _has_fields(folder / record, fields, stat.st_mtime_ns, stat.st_size)
    except OSError:
        return False


@cached(maxsize=4096)
def _has_fields(path: Path, fields: tuple[str, ...], *_stamp: int) -> bool:
    record = read_dispensable(path) or {}
    return all(field in record for field in fields)
