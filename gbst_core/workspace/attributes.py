"""The sensitive columns that the analyst confirmed for a file.

They live with the upload, so that they outlast a change of mapping and every retraining.
"""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import pandas as pd

from gbst_core.analysis.fairness.attributes import (
    Attribute,
    Attributes,
    attribute_table,
    require_column,
    suggest_attributes,
)
from gbst_core.analysis.fairness.groups import groups_of
from gbst_core.workspace import files
from gbst_core.workspace.portfolios import StoredPortfolio


def load(stored: StoredPortfolio) -> Attributes:
    """What was confirmed, and until then what is suggested."""
    record = files.read_optional(_path(stored))
    return Attributes.from_dict(record["attributes"]) if record else suggested(stored)


@lru_cache(maxsize=8)
def suggested(stored: StoredPortfolio) -> Attributes:
    """Kept on disk: finding them can mean reading the file again, which no page can wait for."""
    path = stored.folder / "suggested_attributes.json"
    if record := files.read_dispensable(path):
        return Attributes.from_dict(record["attributes"])
    found = suggest_attributes(stored.load(), table(stored))
    with suppress(OSError):  # on a full disk they are found again
        files.write_record(path, {"attributes": found.to_dict()})
    return found


def save(stored: StoredPortfolio, attributes: Attributes) -> Attributes:
    confirmed, columns = replace(attributes, confirmed=True), table(stored, attributes)
    for each in confirmed:
        require_column(columns, each.column)
    files.write_record(_path(stored), {"saved": files.now(), "attributes": confirmed.to_dict()})
    return confirmed


def table(stored: StoredPortfolio, attributes: Attributes | None = None) -> pd.DataFrame:
    """`attribute_table` of the portfolio. Every caller gets the same one: do not change it."""
    usual = _table(stored, ())
    missing = tuple(each.column for each in attributes or () if each.column not in usual)
    return _table(stored, missing) if missing else usual


def groups(stored: StoredPortfolio, attribute: Attribute) -> pd.Categorical:
    """The group of every loan of the portfolio, whether or not the column is a feature."""
    return groups_of(attribute, stored.load(), table(stored, Attributes((attribute,))))


@lru_cache(maxsize=4)
def _table(stored: StoredPortfolio, columns: tuple[str, ...]) -> pd.DataFrame:
    return attribute_table(stored.load(), stored.upload.path, columns)


def _path(stored: StoredPortfolio) -> Path:
    return stored.upload.folder / "attributes.json"
