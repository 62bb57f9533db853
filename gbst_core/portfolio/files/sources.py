"""Where tables come from: files, the files in a folder, and those in a zip."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from gbst_core.errors import InputError
from gbst_core.portfolio.files import limits
from gbst_core.portfolio.files.excel import WORKBOOK_PARTS

WORKBOOKS = ("xlsx", "xlsm", "xlsb", "xls", "ods")
SUFFIXES = (
    *("csv", "tsv", "txt", "tab", "dat", "psv", "gz", "bz2", "xz", "zip"),
    *(*WORKBOOKS, "parquet", "sas7bdat", "xpt", "dta"),
)
ZIP = b"PK\x03\x04"

Paths = str | Path | Sequence[str | Path]


@dataclass(frozen=True)
class Source:
    """A file, or a `member` of the zip at `path`."""

    path: Path
    member: zipfile.ZipInfo | None = None

    @property
    def name(self) -> str:
        return self.member.filename if self.member else self.path.name

    @property
    def size(self) -> int:
        return self.member.file_size if self.member else self.path.stat().st_size

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self.member is None:
            with self.path.open("rb") as file:
                yield file
        else:
            with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as stream:
                yield stream


def list_sources(paths: Paths, unzip: bool = True) -> list[Source]:
    """Return the tables among some files and folders, in an order that is not the caller's."""
    files: list[Path] = []
    for path in map(Path, [paths] if isinstance(paths, str | Path) else paths):
        inside = filter(Path.is_file, path.iterdir()) if path.is_dir() else None
        files += [path] if inside is None else [file for file in inside if _is_table(file.name)]
    if not files:
        raise InputError("There is no table to read. Give a file, or a folder that has some.")
    sources = []
    for path in sorted(set(files)):
        tables = _tables_in(path) if unzip else []
        sources += [Source(path, member) for member in tables] or [Source(path)]
    return sorted(sources, key=lambda source: source.name)


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool(WORKBOOK_PARTS & set(archive.namelist()))


def members(archive: zipfile.ZipFile) -> dict[str, int]:
    """Return the sizes of the files in a zip that could be tables, by name."""
    return {m.filename: m.file_size for m in archive.infolist() if _is_table(m.filename)}


def _is_table(name: str) -> bool:
    hidden = Path(name).name.startswith((".", "~$"))
    return name.lower().rpartition(".")[2] in SUFFIXES and not hidden


def _tables_in(path: Path) -> list[zipfile.ZipInfo]:
    """Return a zip's tables, and none for another file or a damaged zip."""
    try:
        if not path.is_file():  # a pipe can be read only once
            return []
        with path.open("rb") as file:
            if file.read(4) != ZIP:
                return []
        with zipfile.ZipFile(path) as archive:
            tables = [] if is_workbook(archive) else list(map(archive.getinfo, members(archive)))
    except (OSError, zipfile.BadZipFile):
        return []
    if len(tables) > 1:
        limits.require_size(sum(table.file_size for table in tables))
    for table in tables:
        limits.require_expansion(table.compress_size, table.file_size)
    return tables
