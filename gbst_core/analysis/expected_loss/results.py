"""The result of an expected loss, and its totals and tables as every medium shows them."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from gbst_core.analysis.expected_loss import stress
from gbst_core.analysis.expected_loss.commentary import describe_lgd, placeholder_lgd_warning
from gbst_core.analysis.expected_loss.exposures import TREATMENTS
from gbst_core.analysis.expected_loss.movement import Movement
from gbst_core.analysis.expected_loss.provisions import LAST_BUCKET
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.models.lgd import LgdEstimate
from gbst_core.portfolio.months_behind import BUCKET_DAYS, bucket_label
from gbst_core.utils.formatting import COUNT, MONEY, SHARE, FormattedTable, NumberFormat
from gbst_core.utils.records import from_record, to_record

_HEADINGS = {
    "loans": "Loans",
    "exposure": "Exposure",
    "ecl_12m": "12-month loss",
    "ecl_lifetime": "Lifetime loss",
    "provision": "Provision",
}
FORMATS = dict.fromkeys(_HEADINGS.values(), MONEY)
FORMATS |= {"Loans": COUNT, "Coverage": SHARE, "Weight": SHARE, "12-month PD": SHARE}
FORMATS |= {"Factor": NumberFormat(".2f"), "Change": NumberFormat("+z,.0f")}
FORMATS |= dict.fromkeys(stress.COUNTS, NumberFormat(",.1f")) | dict.fromkeys(stress.AMOUNTS, MONEY)


@dataclass(frozen=True, eq=False)
class Result:
    """The expected loss of a file. Amounts are in its currency, and shares are fractions.

    Attributes
    ----------
    settings : Settings
        The assumptions that were given.
    columns : dict of str to str
        The file's column that was used for each role.
    totals : dict of str to float
        Over the ``loans`` with a balance, of the ``loans_read``: ``exposure``, ``ecl_12m``,
        ``ecl_lifetime``, ``provision``, and ``coverage``, which is provision over exposure.
        ``provision_low`` and ``provision_high`` are its 95% range, and ``with_overlay`` adds the
        ``overlay``. ``extrapolated`` is the part from months that the model has not seen, and
        ``without_prepayment`` the provision if no loan prepaid. The keys that start with
        ``unknown_default`` and ``settled_default`` are about defaults without a balance. A file
        with sampling weights also has ``weighted_exposure`` and ``weighted_provision``.
    tables : dict of str to DataFrame
        Sums by ``stage``, ``grade``, ``vintage``, ``arrears``, ``treatment`` and, if any are
        weighted, ``scenario``. ``timing`` has the lifetime loss of the loans that are not in
        default by month ahead, and ``sensitivity`` the provision with one assumption changed.
        With scenarios or the economy, ``stress`` has each scenario's events and losses by quarter.
    sentences, assumptions, warnings : list of str
        The result in words, the rules behind it, and the reasons to doubt it.
    worked : dict or None
        One loan's inputs and monthly hazards, for the workbook. None if no loan is in stage 1
        or 2.
    illustrative : list of str
        Why the provision is no figure to book. It is empty if nothing says so.
    lgd : LgdEstimate or None
        The estimate from past losses, if any loan's LGD comes from one.
    movement : Movement or None
        What moved since an earlier result, if one was given.
    late_source : list of str
        Those of `assumptions` that say where late loans' PD comes from.
    economy : dict or None
        For a model that follows the economy: the ``sentences`` of `assumptions` that are about
        it, its ``effects``, and for each scenario their drivers' ``paths`` over the ``months``.

    Examples
    --------
    >>> from gbst_core import make_model, read_portfolio
    >>> from gbst_core.analysis.expected_loss import expected_loss, read_loans
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> model = make_model("cox", horizon=12).fit(book.features, book.outcomes)
    >>> current = read_loans(model, "data_samples/simulated_applications.csv", Settings())
    >>> result = expected_loss(model, current, Settings(lgd=0.6))
    >>> list(result.tables)
    ['stage', 'grade', 'vintage', 'arrears', 'treatment', 'timing', 'sensitivity']
    >>> Result.from_dict(result.to_dict()).lgd_sentence()
    'LGD is 60% for every loan.'
    """

    settings: Settings
    columns: dict[str, str]
    totals: dict[str, float]
    tables: dict[str, pd.DataFrame]
    sentences: list[str]
    assumptions: list[str]
    warnings: list[str]
    worked: dict[str, Any] | None
    illustrative: list[str] = field(default_factory=list)
    lgd: LgdEstimate | None = None
    movement: Movement | None = None
    late_source: list[str] = field(default_factory=list)
    economy: dict[str, Any] | None = None

    def lgd_sentence(self, file_columns: Sequence[str] = ()) -> str:
        """Say which LGD the provision rests on, or that it is a placeholder that nobody chose.

        Parameters
        ----------
        file_columns : sequence of str, optional
            All the file's columns, which a result does not store. One that looks like an LGD is
            suggested in place of the placeholder.
        """
        warning = (
            None if self.lgd else placeholder_lgd_warning(self.settings, self.columns, file_columns)
        )
        return warning or describe_lgd(self.settings, self.columns, self.lgd)

    def formatted(self, name: str) -> FormattedTable:
        """Return one of `tables` with the formats that the page, the command and the PDF share."""
        return FormattedTable(self.tables[name], FORMATS)

    def stress_totals(self) -> FormattedTable:
        """Return the table ``stress`` with a row for each scenario, over its first three years."""
        return FormattedTable(stress.stress_totals(self.tables["stress"]), FORMATS)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON values, each table as its ``columns`` and its ``data``."""
        tables = {
            name: json.loads(table.to_json(orient="split", index=False, double_precision=15))
            for name, table in self.tables.items()
        }
        return to_record(self, omit=["economy"] * (self.economy is None), tables=tables)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Result:
        """Read what `to_dict` gave."""
        tables = {name: pd.DataFrame(**table) for name, table in saved["tables"].items()}
        return from_record(cls, saved, tables=tables)


def make_totals(sums: dict[str, pd.DataFrame], loans_read: int, overlay: float) -> dict[str, float]:
    """Return `Result.totals` from the sums over all blocks."""
    totals = {str(name): float(value) for name, value in sums["stage"].sum().items()}

    def share(part: float, whole: str) -> float:
        return part / totals[whole] if totals[whole] else 0.0

    if "weighted" in sums:
        totals |= {f"weighted_{name}": float(part.sum()) for name, part in sums["weighted"].items()}
    return totals | {
        "loans": int(totals["loans"]),
        "loans_read": loans_read,
        "overlay": float(overlay),
        "with_overlay": totals["provision"] + overlay,
        "unknown_defaults": int(sums["treatment"]["loans"]["default_unknown"]),
        "unknown_default_exposure": float(sums["unknown_balance"]["exposure"].sum()),
        "unknown_default_provision": float(sums["unknown_balance"]["provision"].sum()),
        "settled_defaults": int(sums["treatment"]["loans"]["default_settled"]),
        "settled_default_provision": float(sums["unknown_balance"]["written_off"].sum()),
        "coverage": share(totals["provision"], "exposure"),
        "extrapolated_share": share(totals["extrapolated"], "provision"),
        "lifetime_extrapolated_share": share(sums["timing"]["extrapolated"].sum(), "ecl_lifetime"),
        "overstatement": share(totals["without_prepayment"] - totals["provision"], "provision"),
    }


def make_tables(
    sums: dict[str, pd.DataFrame], settings: Settings, grades: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """Return `Result.tables`. `grades` are those whose order is known, the best first."""
    tables = {}
    for group in ("stage", "grade", "vintage"):
        order = partial(_sort_key, grades if group == "grade" else ())
        table = sums[group].loc[sorted(sums[group].index, key=order), list(_HEADINGS)]
        table = table.astype({"loans": int}).rename(columns=_HEADINGS)
        table["Coverage"] = table["Provision"] / table["Exposure"]
        tables[group] = table.rename_axis(group.capitalize()).reset_index()
    tables["arrears"] = _arrears_table(sums["arrears"].sort_index())
    if settings.scenarios:
        provisions = sums["scenario"]["provision"]
        tables["scenario"] = pd.DataFrame(
            [
                (scenario.name, scenario.describe(), weight, provisions[scenario.name])
                for scenario, weight in settings.weighted
            ],
            columns=["Scenario", "Changes", "Weight", "Provision"],
        )
    treated = sums["treatment"].loc[list(TREATMENTS)].query("loans > 0").astype({"loans": int})
    treated = treated.rename(index=lambda key: TREATMENTS[key][0], columns=_HEADINGS)
    tables["treatment"] = treated.rename_axis("Treatment").reset_index()
    timing = sums["timing"].rename(columns=str.capitalize)
    tables["timing"] = timing.rename_axis("Month ahead").reset_index()
    return tables


def _arrears_table(sums: pd.DataFrame) -> pd.DataFrame:
    """Return the loans that are not in default by their days past due."""
    ends = {0: "Not late", LAST_BUCKET: f"{BUCKET_DAYS * (LAST_BUCKET - 1)} or more"}
    table = (
        sums[["loans", "exposure", "provision"]].astype({"loans": int}).rename(columns=_HEADINGS)
    )
    table.insert(2, "12-month PD", sums["pd_12m"] / sums["loans"])
    table["Coverage"] = sums["provision"] / sums["exposure"]
    table = table.rename(index=lambda bucket: ends.get(bucket) or bucket_label(bucket))
    return table.rename_axis("Days past due").reset_index()


def _sort_key(known: Sequence[str], label: str) -> tuple[int, str]:
    """Sort `known` labels first, then the others with their numbers by value, then catch-alls."""
    if label in known:
        return known.index(label), ""
    is_catch_all = label in ("Blank", "Unknown", "In default")
    return len(known) + is_catch_all, re.sub(r"\d+", lambda number: number[0].zfill(12), label)
