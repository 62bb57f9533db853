"""What a file's defaults lost in the end, and how much of that was known on a past date."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gbst_core.analysis.backtest.settings import Source
from gbst_core.errors import InputError
from gbst_core.models.lgd import estimate_lgd
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.columns.dates import month_number
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.mapping import Mapping
from gbst_core.portfolio.workouts import Workouts, read_workouts
from gbst_core.portfolio.workouts.columns import SUM
from gbst_core.utils.formatting import SHORT_SHARE

_DATES = ("recovery_date", "resolution_date")
_RESULTS = (
    "realised_lgd",
    "recovery_rate",
    "loss",
    "recoveries",
    "costs",
    "workout_status",
    *_DATES,
)


class KnownLosses(NamedTuple):
    """Where LGD comes from on a date: the tape's `columns`, or a `separate` file's defaults."""

    columns: dict[str, str]
    separate: Workouts | None = None


@dataclass(frozen=True, eq=False)
class Recoveries:
    """The workouts of the whole file, or of a separate one.

    `final_lgd` is what a workout is expected to lose in the end, by all of them. It stands in for
    those that have not finished, and is None if too few have.
    """

    source: Source
    workouts: Workouts | None = None
    final_lgd: float | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, book: Portfolio, source: Source) -> "Recoveries":
        """Read the losses as `gbst train` would. A fault that nobody asked to meet is a warning."""
        features, columns = list(book.features.columns), source.loss_columns
        try:
            if source.losses:
                workouts = read_workouts(source.losses, None, features, columns)
            else:
                mapping = book.mapping
                workouts = read_workouts(
                    source.paths, mapping, features, columns, source.applicants
                )
        except InputError as error:
            if source.losses or columns:
                raise
            return cls(source, warnings=[f"The file's losses could not be read. {error}"])
        if workouts is None:
            if source.losses:
                raise InputError(
                    f"'{source.losses.name}' shows no losses. Name its columns with --loss-column."
                )
            return cls(source)
        if workouts.table.empty:
            return cls(source, warnings=workouts.warnings)
        estimate = estimate_lgd(workouts)
        read = cls(source, workouts, None if estimate is None else estimate.mean)
        if source.losses and workouts.table["default_date"].isna().all():
            read.warnings.append(
                f"'{source.losses.name}' does not date its defaults, so all of it was used on "
                "every date. LGD is not put to the test."
            )
        if source.losses and not (book.mapping.id and workouts.table["id"].isin(book.ids).any()):
            return replace(read, final_lgd=None)  # it tells of other loans
        return read

    @property
    def has_losses(self) -> bool:
        return self.final_lgd is not None

    @property
    def _own_columns(self) -> dict[str, str]:
        return self.workouts.columns if self.workouts and not self.source.losses else {}

    def columns(self, mapping: Mapping, results_only: bool = False) -> list[str]:
        """List the tape's columns that LGD is read from, or those that a workout fills in."""
        roles = [role for role in self._own_columns if role in _RESULTS or not results_only]
        names = (name for role in roles for name in self._own_columns[role].split(SUM))
        return [name for name in dict.fromkeys(names) if name not in mapping.roles.values()]

    def months_resolved(self, tape: Tape) -> np.ndarray | None:
        """Return the month from which each row's result was known, if the tape dates that."""
        if name := self._own_columns.get("resolution_date"):
            return month_number(tape.dates(name))
        if name := self._own_columns.get("recovery_date"):  # a blank is no recovery to hide
            return np.asarray(np.nan_to_num(month_number(tape.dates(name))))
        return None

    def known_by(self, month: int, lag: int) -> KnownLosses:
        """Return what there was to learn LGD from at the end of a month."""
        if self.workouts is None or not self.source.losses:
            chosen = self.source.loss_columns
            return KnownLosses({role: self._own_columns.get(role, "") for role in chosen})
        table = self.workouts.table
        since = month - month_number(table["default_date"].to_numpy())
        goes_on = table["months_taken"].round() > since
        table = table.assign(
            months_since=since,
            finished=table["finished"] & ~goes_on,
            **{name: table[name].mask(goes_on) for name in ("lgd", "months_taken")},
        )
        table, features = (
            part[~(since < lag)].reset_index(drop=True) for part in (table, self.workouts.features)
        )
        return KnownLosses({}, replace(self.workouts, table=table, features=features))

    def outcomes(self, ids: pd.Index) -> pd.DataFrame:
        """Return each loan's `exposure` at default, its final `lgd`, and whether it `finished`."""
        if self.workouts is None:
            return pd.DataFrame({"exposure": np.nan, "lgd": np.nan, "finished": False}, index=ids)
        table = self.workouts.table.drop_duplicates("id", keep=False).set_index("id").reindex(ids)
        finished = table["finished"].eq(True) & table["lgd"].notna()
        lgd = table["lgd"].where(finished, np.nan if self.final_lgd is None else self.final_lgd)
        return pd.DataFrame({"exposure": table["exposure"], "lgd": lgd, "finished": finished})

    def notes(self, is_lgd_given: bool) -> list[str]:
        """Say where the realised loss is from, and how far the forecasts could see of it."""
        if self.workouts is None or self.final_lgd is None:
            return []
        notes = [
            f"The realised loss is from {self.workouts.source}, discounted to the date at each "
            "loan's rate."
        ]
        if not self.workouts.table["finished"].all():
            notes.append(
                f"A workout that has not finished is taken to lose {SHORT_SHARE(self.final_lgd)} "
                "in the end, as the whole file suggests, whatever it has recovered so far."
            )
        if is_lgd_given:
            return notes
        if dated := [name for role, name in self.workouts.columns.items() if role in _DATES]:
            return [*notes, f"A workout's result was kept out of sight until its '{dated[-1]}'."]
        return [
            *notes,
            "No column dates the recoveries, so a default that had shown by a date has all that "
            "its rows give it. If some came later, that flatters the forecast of LGD.",
        ]
