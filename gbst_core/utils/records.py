"""The stored formats with their versions, and dataclasses as records that JSON can hold."""

from __future__ import annotations

import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from types import NoneType, SimpleNamespace, UnionType
from typing import TYPE_CHECKING, Any, TypeVar, Union, get_args, get_origin, get_type_hints

from gbst_core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")


@dataclass(frozen=True)
class Format:
    """A kind of stored record.

    Parameters
    ----------
    name : str
        What messages and the manual call it.
    version : int
        The version that this release writes, and the highest that it reads.
    holds, lives : str
        What is in it and where it is kept, for the manual.
    version_optional : bool
        Whether a record without a version is read as the first version.

    Examples
    --------
    >>> MAPPING.stamp({"status": "loan_status"})
    {'version': 1, 'status': 'loan_status'}
    >>> MAPPING.read({"version": 1, "status": "loan_status"})
    {'status': 'loan_status'}
    """

    name: str
    version: int
    holds: str
    lives: str
    version_optional: bool = False

    def stamp(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """Return a copy of `record` with the version as its first key."""
        return {"version": self.version, **record}

    def read(self, record: Mapping[str, Any], path: object = None) -> dict[str, Any]:
        """Check a record's version, and return a copy without it.

        Every load passes through here, so this is the place to migrate an older version.

        Parameters
        ----------
        record : mapping
            As it was stored.
        path : path-like, optional
            The file to name in the message.

        Raises
        ------
        InputError
            If this release cannot read the version.
        KeyError
            If a required version is missing. The caller says what kind of file it expected.
        """
        content = {**record}
        version = content.pop("version", 1) if self.version_optional else content.pop("version")
        # A file written by hand may have its version in quotes.
        number = int(version) if isinstance(version, str) and version.isdecimal() else version
        if not isinstance(number, int | float) or number > self.version:
            subject = f"This {self.name}" if path is None else f"'{path}'"
            raise InputError(
                f"{subject} has version {version}, and this release reads version {self.version}. "
                "It needs a newer release. Upgrade GBST Workbench."
            )
        return content


MODEL = Format(
    "model",
    1,
    holds="A fitted model and the columns that it reads",
    lives="A `.gbst` file",
)
MAPPING = Format(
    "mapping",
    1,
    holds="What the columns and statuses of a loan tape mean",
    lives="A JSON file, and each portfolio's `portfolio.json`",
    version_optional=True,
)
PLAN = Format(
    "plan or result",
    1,
    holds="A comparison's plan, its split and its results",
    lives="A run's folder, and the JSON output of commands",
    version_optional=True,
)
SETTINGS = Format(
    "settings file",
    1,
    holds="The settings of each model",
    lives="The JSON file that `gbst tune -o` writes",
)
WORKSPACE = Format(
    "workspace",
    1,
    holds="Projects with their uploads, portfolios, jobs and history",
    lives="The JSON files in the workspace folder",
)
PROJECT_ARCHIVE = Format(
    "project archive",
    1,
    holds="An exported project",
    lives="A `.zip` file with the manifest `gbst-project.json`",
)
SCENARIO = Format(
    "scenario",
    1,
    holds="The name and the changes of a stress scenario",
    lives="A JSON file exported from the What-if page, and the project's folder",
)
LOSS_SETTINGS = Format(
    "set of expected loss settings",
    1,
    holds="The assumptions and weighted scenarios behind a provision",
    lives="A run's folder, with each expected loss result",
    version_optional=True,
)
WORDING = Format(
    "wording",
    1,
    holds="The phrases that reasons use for each column",
    lives="A JSON file, and `wording.json` in the project's folder",
    version_optional=True,
)
GRADES = Format(
    "grade scale",
    1,
    holds="The names of the risk grades and their upper PD limits",
    lives="A JSON file",
)
ATTRIBUTES = Format(
    "list of sensitive attributes",
    1,
    holds="The sensitive columns, their labels and the columns derived from them",
    lives="An upload's `attributes.json`, and the settings of fairness jobs",
    version_optional=True,
)
RECIPE = Format(
    "recipe",
    1,
    holds="The choices that reproduce a report",
    lives="A report's `recipe.json`, and its appendix",
)

FORMATS = (
    MODEL,
    MAPPING,
    PLAN,
    SETTINGS,
    WORKSPACE,
    PROJECT_ARCHIVE,
    SCENARIO,
    LOSS_SETTINGS,
    WORDING,
    GRADES,
    ATTRIBUTES,
    RECIPE,
)


def to_record(instance: Any, /, *, omit: Collection[str] = (), **given: Any) -> dict[str, Any]:
    """Return a dataclass's fields, in their order, as values that `json.dumps` accepts.

    Tuples and arrays become lists, named tuples dicts, and DataFrames lists of rows. A nested
    dataclass is written by its own `to_dict` if it has one. Outside DataFrames, NaN stays NaN.

    Parameters
    ----------
    instance : dataclass
        What to store.
    omit : collection of str
        Fields to leave out.
    **given
        Values to store in place of a field's. Other names are added after the fields.

    Examples
    --------
    >>> to_record(GRADES, omit=("holds", "lives", "version_optional"), months=(12, 24))
    {'name': 'grade scale', 'version': 1, 'months': [12, 24]}
    """
    own = {field.name: getattr(instance, field.name) for field in fields(instance)}
    return {name: _plain(value) for name, value in (own | given).items() if name not in omit}


def from_record(cls: type[T], record: Mapping[str, Any], /, **given: Any) -> T:
    """Build a dataclass from a record, with the containers that its annotations name.

    Numbers, text and None arrive as they were stored, so that saving again gives the same JSON.
    Judging them is left to the class. Keys that are not fields are ignored, and a missing key
    takes the field's default. A nested dataclass is read by its own `from_dict` if it has one.

    Parameters
    ----------
    cls : type
        A dataclass.
    record : mapping
        As `to_record` or `json.loads` gives it.
    **given
        Finished values of fields. These may have types imported only for type checking.

    Raises
    ------
    TypeError
        If a field without a default is missing.

    Examples
    --------
    >>> from_record(Format, to_record(GRADES, remark="not a field")) == GRADES
    True
    """
    declared: tuple[Any, ...] = fields(cls)  # type: ignore[arg-type]
    stored = {
        field.name: _restored(_annotation(cls.__module__, field.type), record[field.name])
        for field in declared
        if field.init and field.name in record and field.name not in given
    }
    return cls(**stored, **given)


def to_rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return a table's rows without the index, and with None for NaN, which strict JSON lacks.

    Examples
    --------
    >>> import pandas as pd
    >>> to_rows(pd.DataFrame({"auc": [0.7, float("nan")]}))
    [{'auc': 0.7}, {'auc': None}]
    """
    return table.astype(object).where(table.notna(), None).to_dict("records")


def from_rows(rows: list[dict[Any, Any]]) -> pd.DataFrame:
    """Return the table that `to_rows` stored. A wholly blank column is read as numbers.

    Examples
    --------
    >>> from_rows([{"auc": None}])["auc"].tolist()
    [nan]
    """
    import pandas as pd

    table = pd.DataFrame(rows)
    return table.astype({name: float for name in table if table[name].isna().all()})


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return value.to_dict() if hasattr(value, "to_dict") else to_record(value)
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    # DataFrames and numpy's types are known by their methods, which spares importing them.
    if hasattr(value, "itertuples"):
        return to_rows(value)
    return value.tolist() if hasattr(value, "tolist") else value


@cache
def _annotation(module: str, written: Any) -> Any:
    """One field at a time, because another's type may be imported only for type checking."""
    holder = SimpleNamespace(__annotations__={"field": written})
    return get_type_hints(holder, vars(sys.modules[module]))["field"]


def _restored(annotation: Any, value: Any) -> Any:
    kind, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if value is None:
        return None
    if kind in (Union, UnionType):
        choices = [choice for choice in arguments if choice is not NoneType]
        return _restored(choices[0], value) if len(choices) == 1 else value
    if is_dataclass(kind) and isinstance(kind, type):
        return kind.from_dict(value) if hasattr(kind, "from_dict") else from_record(kind, value)
    if hasattr(kind, "_fields"):
        return kind(**value) if isinstance(value, Mapping) else kind(*value)
    if kind in (dict, Mapping) and arguments:
        return {key: _restored(arguments[1], item) for key, item in value.items()}
    if kind in (list, Sequence) and arguments and isinstance(value, list):
        return [_restored(arguments[0], item) for item in value]
    if kind is tuple and isinstance(value, list | tuple):
        if not arguments or arguments[-1] is ...:
            arguments = (arguments[0] if arguments else Any,) * len(value)
        return tuple(_restored(*pair) for pair in zip(arguments, value, strict=True))
    if getattr(kind, "__name__", "") == "DataFrame":
        return from_rows(value)
    if getattr(kind, "__name__", "") == "ndarray":
        import numpy as np

        return np.array(value)
    return value
