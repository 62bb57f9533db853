"""A file that can be put back as it stood in an earlier month, and that knows what followed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gbst_core.portfolio.history.rows import Clock
from gbst_core.portfolio.mapping import LAYOUT, Mapping

# The status of a rewound loan, where the file's own may tell of a later month.
CURRENT, LATE, IN_DEFAULT, PAID_OFF = "Current", "Late", "Default", "Paid off"
UNIT_AMOUNT = "unit amount"  # stands in for the money of a file that has none

Cells = dict[str, pa.ChunkedArray | pa.Array]


@dataclass(frozen=True, eq=False)
class Rewound:
    """A file as it stood at the end of a month. `columns` has each servicing role's column."""

    table: pa.Table
    mapping: Mapping
    columns: dict[str, str]

    def write(self, folder: Path) -> Path:
        pq.write_table(self.table, path := folder / "rewound.parquet")
        return path


@dataclass(frozen=True, eq=False)
class Past(ABC):
    """What a file shows of every month up to its last. Months are counted as its `clock` does.

    Attributes
    ----------
    cells : dict of str to Arrow array
        The columns that a rewound file is cut from.
    mapping : Mapping
        How the whole file was read.
    features : list of str
        The columns that a model may learn from.
    servicing : dict of str to str
        The column of each servicing role that can be rewound.
    loans : DataFrame
        Each loan's `id`, the month in which it came into view (`first`), and its `event` with the
        `month` of it, or else of when it was last seen.
    last : int
        The last month that the file has seen in full.
    lag : int
        The months that a default takes to show.
    gaps : tuple of (int, int)
        The first and last month of each stretch that is set aside.
    results : list of str
        The columns that a workout fills in.
    resolved : ndarray of float, or None
        For each row of `cells`, the month from which those were known, if the file dates that.
    notes : list of str
        What has to be rebuilt, and what that hides.
    """

    cells: Cells
    mapping: Mapping
    features: list[str]
    servicing: dict[str, str]
    loans: pd.DataFrame
    clock: Clock
    last: int
    lag: int
    gaps: tuple[tuple[int, int], ...]
    results: list[str]
    resolved: np.ndarray | None
    notes: list[str]

    @abstractmethod
    def rewind(self, month: int) -> Rewound:
        """Return the file with nothing in it that was not known at the end of `month`."""

    @abstractmethod
    def after(self, month: int) -> pd.DataFrame:
        """Return what became of the loans that the rewound file has as open, by id.

        `event` happened in `month`, and counts in `counted`: a default after the term counts in the
        term's last month. A loan that has `left` was last seen in `month`. `owed` is a default's
        balance, where the file has one for that month.
        """

    @property
    def months(self) -> np.ndarray:
        """The months to which the file can be rewound, with at least one seen in full after."""
        first = int(self.loans["first"].min())
        if self.mapping.observed_from:
            first = max(first, int(np.datetime64(self.mapping.observed_from, "M").astype(int)))
        return np.arange(first, self.last)

    @property
    def has_money(self) -> bool:
        return bool({"balance", "amount"} & set(self.servicing))

    def _assemble(self, cells: Cells, rows: np.ndarray, month: int, **settings: Any) -> Rewound:
        """Hide the workouts that had not ended, and give the rewound `cells` their mapping."""
        if self.resolved is not None:
            has_ended = self.resolved[rows] <= month
            cells = cells | {name: only(cells[name], has_ended) for name in self.results}
        servicing = dict(self.servicing)
        if not self.has_money:
            cells = cells | {UNIT_AMOUNT: pa.array(np.ones(len(rows)))}
            servicing["amount"] = UNIT_AMOUNT
        label = self.clock.label
        aside = [(label(a), label(min(b, month))) for a, b in self.gaps if a <= month]
        mapping = self.mapping.replace(**dict.fromkeys(LAYOUT), months_set_aside=aside, **settings)
        # The first loans alone may be too few to show that a column gives the outcome away.
        known = {*self.features, *mapping.roles.values()}
        derived = [name for name in mapping.exclude if mapping.behavioural and name not in cells]
        exclude = (*derived, *(name for name in cells if name not in known))
        include = [name for name in mapping.include if name in self.features]
        return Rewound(
            pa.table(cells), mapping.replace(exclude=exclude, include=include), servicing
        )


def only(cells: pa.ChunkedArray | pa.Array, kept: np.ndarray) -> pa.ChunkedArray | pa.Array:
    """Return the cells, with blanks outside the mask `kept`."""
    return pc.if_else(pa.array(kept), cells, pa.scalar(None, cells.type))


def last_day(month: Any) -> Any:
    """Return the last day of a month, or of each of an array of them."""
    return (np.asarray(month, np.int64) + 1).astype("datetime64[M]").astype("datetime64[D]") - 1
