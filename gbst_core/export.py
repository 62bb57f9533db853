"""Tables as CSV that a spreadsheet can open without running any of it."""

from typing import IO, Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")  # noqa: RUF001
_CONTROL_STARTS = ("\t", "\r", "\n")


def neutralise(value: Any) -> Any:
    """Put an apostrophe before text that would be taken for a formula. Numbers stay as they are."""
    if not isinstance(value, str):
        return value
    if not value.startswith(_CONTROL_STARTS) and not value.lstrip().startswith(_FORMULA_STARTS):
        return value
    is_negative_number = value[0] == "-" and value[1:].replace(".", "", 1).isdecimal()
    return value if is_negative_number else f"'{value}"


def write_csv(table: pd.DataFrame, stream: IO[bytes], header: bool = True, **options: Any) -> None:
    """Write UTF-8, without the index. Pass `header=False` to add rows to a table begun earlier."""
    safe = table.rename(columns=neutralise)
    for at, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(at, safe.iloc[:, at].astype(object).map(neutralise))
    # With this line end, a cell that holds either half of it is quoted.
    safe.to_csv(stream, index=False, header=header, lineterminator="\r\n", **options)
