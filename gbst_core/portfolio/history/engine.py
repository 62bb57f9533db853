"""The sorts, joins and windows of a history, which DuckDB spills to disk when they are large."""

import tempfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from gbst_core.errors import InputError

_SETTINGS: dict[str, Any] = {
    "memory_limit": "1GB",
    # Otherwise DuckDB may download an extension.
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}


def query(sql: str, **tables: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Run SQL on tables of arrays, and return its columns. NaN and NULL stand for each other.

    The SQL and the names of the tables' columns are ours: a user's text only ever comes as values.
    """
    import duckdb

    with tempfile.TemporaryDirectory(prefix="gbst-") as folder:
        try:
            with duckdb.connect(config={**_SETTINGS, "temp_directory": folder}) as connection:
                for name, columns in tables.items():
                    arrays = {key: pa.array(columns[key], from_pandas=True) for key in columns}
                    connection.register(name, pa.table(arrays))
                result = connection.sql(sql).to_arrow_table()
        except (duckdb.OutOfMemoryException, duckdb.IOException):
            raise InputError(
                f"The disk of {tempfile.gettempdir()} has no room to sort this history. Free some, "
                "or set TMPDIR to a folder on another disk."
            ) from None
    return {name: result[name].to_numpy() for name in result.column_names}
