"""The headline figures and tables of who is affected. Downloads hold the unrounded numbers."""

from collections.abc import Callable, Mapping

import pandas as pd
import streamlit as st

from gbst_core.analysis.fairness.disparity import MEASURES, Disparity
from pages.parts import display
from pages.parts.text import BLANK, figure, percent

_MEANINGS = {
    "adverse_impact_ratio": "The lowest approval rate of a group over the highest. 1 is parity.",
    "demographic_parity": "The highest approval rate of a group less the lowest.",
    "equal_opportunity": "The widest gap in the approval rate of loans that do not default.",
    "equalised_odds": "The larger of that gap and the one among loans that default.",
}


def headline(found: Disparity) -> None:
    for column, (name, label) in zip(st.columns(len(MEASURES)), MEASURES.items(), strict=True):
        value, low, high = found.measures[name]
        scale, decimals, unit = (1, 3, "") if name == "adverse_impact_ratio" else (100, 1, " pts")
        with column.container(border=True, gap=None):
            shown = BLANK if pd.isna(value) else figure(scale * value, decimals) + unit
            st.metric(label, shown, help=_MEANINGS[name])
            ends = " to ".join(figure(scale * end, decimals) for end in (low, high))
            st.caption("Cannot be measured" if pd.isna(low) else f"95% interval {ends}")


def approval_table(found: Disparity) -> None:
    table = found.groups
    note = table["small"].map({True: "Small group", False: ""})
    shown = {
        "Group": table["group"],
        "Note": note.mask(table["group"] == found.reference, "Reference"),
        "Loans": table["loans"],
        "Defaults": table["defaults"],
        "Approved": _with_interval(table, "approval_rate", percent),
        "Impact ratio": _with_interval(table, "impact_ratio", lambda ratio: figure(ratio, 2)),
        "Good loans approved": _with_interval(table, "good_approved", percent),
        "Defaulters approved": _with_interval(table, "bad_approved", percent),
    }
    _show(shown)
    display.offer(table, "approval-by-group.csv")


def accuracy_table(table: pd.DataFrame, cause: str) -> None:
    shown = {
        "Group": table["group"],
        "Loans": table["loans"],
        f"{cause.capitalize()}s": table["events"],
        "Predicted": table["predicted"].map(percent),
        "Observed": _with_interval(table, "observed", percent),
        "C-index": _with_interval(table, "c_index", figure),
        "Caution": table["caution"],
    }
    _show(shown)
    display.offer(table, "accuracy-by-group.csv")


def _show(columns: Mapping[str, object]) -> None:
    table, whole = pd.DataFrame(columns), st.column_config.NumberColumn(format="localized")
    display.table(table, column_config=dict.fromkeys(table.select_dtypes("number"), whole))


def _with_interval(table: pd.DataFrame, name: str, written: Callable[[float], str]) -> list[str]:
    return [
        written(value) + (f" ({written(low)} to {written(high)})" if low < high else "")
        for value, low, high in table[[name, f"{name}_low", f"{name}_high"]].to_numpy()
    ]
