"""Uploaded files, the portfolios read from them, and the mapping to suggest for a new file."""

import hashlib
import re
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio import Mapping, Portfolio
from gbst_core.portfolio.columns.names import find_column
from gbst_core.portfolio.mapping import LAYOUT
from gbst_core.portfolio.portfolio import Observation
from gbst_core.portfolio.reader import column_names
from gbst_core.utils.cache import cached
from gbst_core.utils.records import from_record, to_record
from gbst_core.workspace import files

_RECORD_FIELDS = ("excluded", "counts", "columns", "notes", "warnings", "reading")
_TABLES = ("features", "outcomes", "statuses", "problems")
_SERIES = ("ids", "origination", "term")

_MIN_SHARED_COLUMNS = 0.8  # of the columns of the wider file
_ANSWER = "offer_answered.json"


@dataclass(frozen=True)
class Upload:
    """A file as the analyst gave it. It never changes once stored.

    Attributes
    ----------
    id : str
        A hash of all its bytes.
    name : str
        The name that it was first uploaded under.
    added : str
        When, in UTC and ISO 8601.
    path : Path
        The stored copy.
    parts : list of str
        The names of the files, if several were given together and stored as one zip.

    Examples
    --------
    >>> from pathlib import Path
    >>> from gbst_core.workspace import open_project
    >>> project = open_project("workspace")
    >>> upload = project.add_upload("loans.csv", Path("data_samples/simulated_durations.csv"))
    >>> upload.name
    'loans.csv'
    """

    folder: Path

    @property
    def id(self) -> str:
        return self.folder.name

    @property
    def name(self) -> str:
        return self._record["name"]

    @property
    def added(self) -> str:
        return self._record["added"]

    @property
    def path(self) -> Path:
        return self.folder / "file" / safe_name(self.name)

    @property
    def parts(self) -> list[str]:
        return [str(name) for name in self._record.get("parts", ())]

    def sha256(self) -> str:
        """Return the file's hash as `sha256sum` gives it. The id is another hash."""
        return _sha256(self.path)

    @cached_property
    def _record(self) -> dict[str, Any]:
        return files.read_record(self.folder / "upload.json")

    @classmethod
    def store(
        cls, parent: Path, name: str, content: BinaryIO, parts: list[str] | None = None
    ) -> "Upload":
        """Keep a copy of a file in `parent`. `Project.add_upload` calls this."""
        with files.temporary_folder(parent) as temporary:
            (temporary / "file").mkdir()
            with (temporary / "file" / safe_name(name)).open("wb") as copy:
                shutil.copyfileobj(content, copy)
            key = files.content_key(temporary)
            record = {"name": name, "added": files.now(), **({"parts": parts} if parts else {})}
            files.write_record(temporary / "upload.json", record)
            folder = files.commit(temporary, key)
            if temporary.exists():  # these bytes were here before, and may have been damaged since
                if files.is_usable(folder):
                    (temporary / "upload.json").unlink()
                    (temporary / "file" / safe_name(name)).rename(
                        temporary / "file" / cls(folder).path.name
                    )
                files.repair(folder, temporary)
            return cls(folder)


@dataclass(frozen=True)
class StoredPortfolio:
    """An upload as read with one mapping. It never changes once stored.

    Attributes
    ----------
    id : str
        A hash of the mapping and of all that was read. Another mapping, or a release that reads
        the file differently, gives another portfolio, so a run keeps its own.
    upload : Upload
        The file that it was read from.
    mapping : Mapping
        How that was read.
    counts, columns, warnings
        Those of the `Portfolio`, known without loading its loans.

    Examples
    --------
    >>> from pathlib import Path
    >>> from gbst_core.workspace import open_project
    >>> project = open_project("workspace")
    >>> upload = project.add_upload("loans.csv", Path("data_samples/simulated_durations.csv"))
    >>> project.read(upload).counts["loans"]
    3000
    """

    folder: Path

    @property
    def id(self) -> str:
        return self.folder.name

    @property
    def upload_id(self) -> str:
        return self._record["upload"]

    @property
    def upload(self) -> Upload:
        return Upload(self.folder.parents[1] / "uploads" / self.upload_id)

    @property
    def name(self) -> str:
        return self._record["name"]

    @property
    def counts(self) -> dict[str, int]:
        return self._record["counts"]

    @property
    def columns(self) -> list[str]:
        return self._record["columns"]

    @property
    def warnings(self) -> list[str]:
        return self._record["warnings"]

    @property
    def mapping(self) -> Mapping:
        return Mapping.from_dict(self._record["mapping"])

    @property
    def has_outcomes(self) -> bool:
        return (self.folder / "outcomes.parquet").exists()

    @property
    def outdated_warning(self) -> str | None:
        """A warning for loans that were stored without a look at which months are complete."""
        if "observation" in self._record or not self.has_outcomes or self.mapping.shape == "flag":
            return None
        return (
            "An earlier version read this file, without allowing for a reporting lag, a part month "
            "or late entry. Retraining may raise its PD: first read the file again, on the "
            "Portfolio page."
        )

    @property
    def last_read(self) -> str:
        if time := (files.read_dispensable(self.folder / "last_read.json") or {}).get("time"):
            return time
        # Killed between storing the loans and noting the time.
        stored = datetime.fromtimestamp(self.folder.stat().st_mtime, UTC)
        return stored.isoformat(timespec="microseconds")

    def load(self) -> Portfolio:
        """Return the loans. Every session gets the same object, so do not change it."""
        return _load(self)

    @cached_property
    def _record(self) -> dict[str, Any]:
        return files.read_record(self.folder / "portfolio.json")

    @classmethod
    def store(cls, parent: Path, upload: Upload, book: Portfolio) -> "StoredPortfolio":
        """Keep a portfolio in `parent`. `Project.add_portfolio` calls this."""
        record: dict[str, Any] = {"upload": upload.id, "name": upload.name}
        record["mapping"] = book.mapping.to_dict()
        record |= {name: getattr(book, name) for name in _RECORD_FIELDS}
        record["observation"] = book.observation and to_record(book.observation)
        with files.temporary_folder(parent) as temporary:
            files.write_record(temporary / "portfolio.json", record)
            for name in (*_TABLES, *_SERIES):
                if (table := getattr(book, name)) is not None:
                    pd.DataFrame(table).rename(columns=str).to_parquet(
                        temporary / f"{name}.parquet"
                    )
            folder = files.commit(temporary, files.content_key(temporary))
            files.repair(folder, temporary)
        files.write_record(folder / "last_read.json", {"time": files.now()})
        return cls(folder)


@cached(maxsize=3)
def _load(stored: StoredPortfolio) -> Portfolio:
    parts: dict[str, Any] = {name: stored._record[name] for name in _RECORD_FIELDS}
    for name in (*_TABLES, *_SERIES):
        path = stored.folder / f"{name}.parquet"
        try:
            table = pd.read_parquet(path) if path.exists() or name == "features" else None
        except (ValueError, OSError) as error:
            raise InputError(
                f"The stored loans of {stored.name} cannot be read ({path.name}). Upload the file "
                "again: its runs are kept."
            ) from error
        parts[name] = table.iloc[:, 0] if table is not None and name in _SERIES else table
    if parts["features"].empty:  # Parquet keeps no rows for a table without columns
        parts["features"] = parts["features"].reindex(parts["ids"].index)
    if observation := stored._record.get("observation"):
        parts["observation"] = from_record(Observation, observation)
    return Portfolio(mapping=stored.mapping, **parts)


@cached(maxsize=8)
def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def safe_name(name: str) -> str:
    """Return a name that is valid on any file system, and near enough for messages to quote."""
    return re.sub(r"[^\w.() -]", "_", name)[-60:].strip(". ") or "file"


@dataclass(frozen=True)
class MappingSuggestion:
    """An earlier file's mapping, with the columns that the new file has added and lacks."""

    source: StoredPortfolio
    mapping: Mapping  # without the source's as-of date, which would cut off the newer events
    added: list[str]
    missing: list[str]

    def differences(self, current: Mapping) -> list[str]:
        """List the settings in which taking the suggestion would change a reading."""
        ours, theirs = current.to_dict(), self.mapping.to_dict()
        changed = []
        for setting in dict.fromkeys([*theirs, *ours]):
            if setting in ("statuses", "kinds"):  # what only one file has is no disagreement
                old, new = getattr(current, setting), getattr(self.mapping, setting)
                differs = any(old.get(key, value) != value for key, value in new.items())
            else:
                differs = ours.get(setting) != theirs.get(setting)
            if differs and setting not in ("last_seen", "as_of"):
                changed.append(setting)
        return changed


def suggest_mapping(
    upload: Upload, columns: list[str], earlier: Iterable[StoredPortfolio]
) -> MappingSuggestion | None:
    """Suggest the mapping of the first `earlier` portfolio with much the same `columns`."""
    if files.read_optional(upload.folder / _ANSWER) is not None:
        return None
    for source in earlier:
        suggestion = _suggestion_from(source, columns)
        if source.mapping.behavioural and (suggestion is None or suggestion.missing):
            # A reading that stops at a question has not come to the applicants' columns.
            joined = _columns(upload, (("behavioural", True),))
            suggestion = _suggestion_from(source, joined) or suggestion
        layout = tuple((key, getattr(source.mapping, key)) for key in LAYOUT)
        if suggestion is None and any(
            value for _, value in layout
        ):  # the table is on another sheet
            suggestion = _suggestion_from(source, _columns(upload, layout))
        if suggestion:
            return suggestion
    return None


def dismiss_suggestion(upload: Upload) -> None:
    """Never suggest a mapping for this file again, whether one was taken or declined."""
    files.write_record(upload.folder / _ANSWER, {"time": files.now()})


def _suggestion_from(source: StoredPortfolio, columns: list[str]) -> MappingSuggestion | None:
    new_names = {name: here for name in source.columns if (here := find_column(name, columns))}
    if len(new_names) < _MIN_SHARED_COLUMNS * max(len(source.columns), len(columns)):
        return None
    old = source.mapping
    # A role whose column has gone is looked for again. A filter's is not: that is an error to see.
    mapping = old.replace(
        as_of=None,
        kinds={new_names[name]: kind for name, kind in old.kinds.items() if name in new_names},
        **{role: new_names.get(name) for role, name in old.roles.items()},
    )
    if old.status and old.status not in new_names:
        mapping = mapping.replace(statuses={}, codes_guessed=False)
    added = [name for name in columns if name not in new_names.values()]
    return MappingSuggestion(
        source, mapping, added, [name for name in source.columns if name not in new_names]
    )


@cached(maxsize=32)
def _columns(upload: Upload, layout: tuple[tuple[str, str | int | None], ...]) -> list[str]:
    try:
        return column_names(upload.path, dict(layout))
    except InputError:
        return []
