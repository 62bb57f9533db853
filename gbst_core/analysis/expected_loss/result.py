"""The whole result, as the page, the command and the report show it."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from gbst_core.analysis.expected_loss.loans import TREATMENTS
from gbst_core.analysis.expected_loss.settings import Settings

_HEADINGS = {
    "loans": "Loans",
    "exposure": "Exposure",
    "ecl_12m": "12-month loss",
    "ecl_lifetime": "Lifetime loss",
    "provision": "Provision",
}


@dataclass(frozen=True, eq=False)
class Result:
    settings: Settings
    columns: dict[str, str]  # role -> the column that was used
    totals: dict[str, float]
    tables: dict[str, pd.DataFrame]  # stage, grade, vintage, scenario, treatment, timing
    sentences: list[str]
    assumptions: list[str]
    warnings: list[str]
    worked: dict[str, Any] | None  # one loan's inputs and monthly hazards, for the workbook

    def to_dict(self) -> dict[str, Any]:
        tables = {
            name: json.loads(table.to_json(orient="split", index=False, double_precision=15))
            for name, table in self.tables.items()
        }
        return vars(self) | {"settings": self.settings.to_dict(), "tables": tables}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Result":
        tables = {name: pd.DataFrame(**table) for name, table in saved["tables"].items()}
        parts: dict[str, Any] = {
            "settings": Settings.from_dict(saved["settings"]),
            "tables": tables,
        }
        return cls(**saved | parts)


def money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:,.2f}"


def totals_of(sums: dict[str, pd.DataFrame], read: int) -> dict[str, float]:
    totals = {str(name): float(value) for name, value in sums["stage"].sum().items()}

    def share(part: float, whole: str) -> float:
        return part / totals[whole] if totals[whole] else 0.0

    return totals | {
        "loans": int(totals["loans"]),
        "loans_read": read,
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


def tables_of(
    sums: dict[str, pd.DataFrame], settings: Settings, grades: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """`grades` are those whose order is known, the best first."""
    tables = {}
    for by in ("stage", "grade", "vintage"):
        order = partial(_in_order, grades if by == "grade" else ())
        table = sums[by].loc[sorted(sums[by].index, key=order), list(_HEADINGS)]
        table = table.astype({"loans": int}).rename(columns=_HEADINGS)
        table["Coverage"] = table["Provision"] / table["Exposure"]
        tables[by] = table.rename_axis(by.capitalize()).reset_index()
    if settings.scenarios:
        tables["scenario"] = pd.DataFrame(
            [
                (each.name, each.describe(), weight, sums["scenario"]["provision"][each.name])
                for each, weight in settings.weighted
            ],
            columns=["Scenario", "Changes", "Weight", "Provision"],
        )
    seen = sums["treatment"].loc[list(TREATMENTS)].query("loans > 0").astype({"loans": int})
    seen = seen.rename(index=lambda key: TREATMENTS[key][0], columns=_HEADINGS)
    tables["treatment"] = seen.rename_axis("Treatment").reset_index()
    timing = sums["timing"].rename(columns=str.capitalize)
    tables["timing"] = timing.rename_axis("Month ahead").reset_index()
    return tables


def _in_order(known: Sequence[str], label: str) -> tuple[int, str]:
    if label in known:
        return known.index(label), ""
    last = label in ("Blank", "Unknown", "In default")
    return len(known) + last, re.sub(r"\d+", lambda number: number[0].zfill(12), label)
