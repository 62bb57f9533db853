"""Keeps a record that cannot be read out of the lists, so that it takes nothing else down."""

from functools import lru_cache
from pathlib import Path

from gbst_core.workspace import files

# By a project's folder: the record in each of its entries, and the fields that lists ask for.
_RECORDS = {
    "uploads": ("upload.json", ("name", "added")),
    "portfolios": ("portfolio.json", ("upload", "name", "mapping", "counts", "columns")),
    "jobs": ("job.json", ("kind", "portfolio", "created", "settings")),
}


def usable(parent: Path) -> list[Path]:
    """The entries of a project's `uploads`, `portfolios` or `jobs` that can be listed."""
    return [folder for folder in files.published(parent) if is_usable(folder)]


def left_out(project: Path) -> list[str]:
    """The records of the entries that cannot, as paths inside the project."""
    return [
        f"{name}/{folder.name}/{record}"
        for name, (record, _) in _RECORDS.items()
        for folder in files.published(project / name)
        if not is_usable(folder) and folder.exists()  # another tab may just have deleted it
    ]


def is_usable(folder: Path) -> bool:
    record, fields = _RECORDS[folder.parent.name]
    try:
        stat = (folder / record).stat()
        return _has(folder / record, fields, stat.st_mtime_ns, stat.st_size)
    except OSError:
        return False


@lru_cache(maxsize=4096)
def _has(path: Path, fields: tuple[str, ...], *_stamp: int) -> bool:
    record = files.read_dispensable(path) or {}
    return all(field in record for field in fields)
