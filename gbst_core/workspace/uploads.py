"""Several files as one upload, and how the dashboard reads an upload."""

import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, cast

from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio, read_history, read_portfolio
from gbst_core.portfolio.files.bundle import bundle
from gbst_core.portfolio.files.detect import is_agency_file
from gbst_core.portfolio.files.limits import require_expansion
from gbst_core.portfolio.files.out_of_core import allow_streaming
from gbst_core.portfolio.files.sources import list_sources, members
from gbst_core.portfolio.history.reader import looks_like_history
from gbst_core.portfolio.mapping import Mapping, MappingLike, as_mapping
from gbst_core.workspace import files
from gbst_core.workspace.portfolios import Upload

Source = Path | BinaryIO
EXTENT = ("rows", "period")  # what `read_upload` adds to a history's `reading`, for its page


def store_together(
    parent: Path, sources: Sequence[tuple[str, Source]], parts: list[str] | None = None
) -> Upload:
    """Keep named files in `parent` as one zip. `parts` are the names that the analyst knows."""
    parts = parts or [name for name, _ in sources]
    first, second = (name.partition(".")[0] for name in parts[:2])
    name = f"{first} and {second if len(parts) == 2 else f'{len(parts) - 1} more'}.zip"
    with files.temporary_folder(parent) as temporary:
        with _opening_zips(sources) as by_name:
            bundle(by_name, temporary / "bundle")
        with (temporary / "bundle").open("rb") as content:
            return Upload.store(parent, name, content, parts)


def first_mapping(upload: Upload) -> Mapping:
    """Return the mapping that the dashboard starts from, in which a history is behavioural."""
    return Mapping(behavioural=bool(upload.parts) or looks_like_history(upload.path))


def has_first_rows(upload: Upload) -> bool:
    """Return whether a reading by first rows takes the whole upload, and not one file of a zip."""
    sources = list_sources(upload.path)
    return len(sources) == 1 or is_agency_file(max(sources, key=lambda source: source.size))


def read_upload(upload: Upload, mapping: MappingLike) -> Portfolio:
    """Read an upload. A large history is worked on in nameless scratch files beside it."""
    if not (mapping := as_mapping(mapping)).behavioural:
        return read_portfolio(upload.path, mapping)
    with allow_streaming(upload.folder.parent):
        history = read_history(upload.path, mapping)
        book = history.snapshots()
    first, last = (
        history.clock.label(month) for month in history.rows["month"].agg(["min", "max"])
    )
    extent = dict(zip(EXTENT, (str(len(history)), f"{first} to {last.lower()}"), strict=True))
    return replace(book, reading=book.reading | extent)


@contextmanager
def _opening_zips(sources: Sequence[tuple[str, Source]]) -> Iterator[dict[str, Source]]:
    """Give the files by name, with a zip's members in its place."""
    given: list[tuple[str, Source]] = []
    try:
        with ExitStack() as opened:
            for name, source in sources:
                if not name.lower().endswith(".zip"):
                    given.append((name, source))
                    continue
                archive = opened.enter_context(zipfile.ZipFile(source))
                inside = list(map(archive.getinfo, members(archive)))
                packed = sum(info.compress_size for info in inside)
                require_expansion(packed, sum(info.file_size for info in inside))
                for info in inside:
                    content = cast(BinaryIO, opened.enter_context(archive.open(info)))
                    # A folder's name may be all that dates a tape.
                    given.append((info.filename.replace("/", " "), content))
            names = [name for name, _ in given]
            if twice := [name for name in names if names.count(name) > 1]:
                raise InputError(f"Two of the files are called '{twice[0]}'. Rename one of them.")
            yield dict(given)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(
            "One of the zip files is damaged or has a password. Unpack it, and give its files."
        ) from None
