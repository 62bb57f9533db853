"""The views of a validation's results."""

from typing import Literal

import pandas as pd
import streamlit as st

from gbst_core.analysis.validation.result import Validation
from gbst_core.analysis.validation.settings import AMBER, GREEN, RED
from gbst_core.report import validation as charts
from gbst_core.report import validation_tables as tables
from pages.parts import display
from pages.parts.text import escape

_BADGES: dict[str, tuple[Literal["green", "orange", "red", "gray"], str]] = {
    GREEN: ("green", "check_circle"),
    AMBER: ("orange", "warning"),
    RED: ("red", "cancel"),
}
_ALONE = "A row's light judges it alone. The check's light allows for the number of rows (Holm)."


def _overview(found: Validation) -> None:
    st.markdown(f"**{escape(found.summary)}**")
    _lights(found)
    display.offer(tables.light_rows(found), "validation_lights.csv")


def _grades(found: Validation) -> None:
    if not found.months:
        return _lights(found, "jeffreys", "binomial")
    month = found.months[0]
    if len(found.months) > 1:
        month = st.radio("Default by month", found.months, horizontal=True)
    origin = "your master scale" if found.settings.master else "quantiles of the training loans"
    display.chart(
        charts.grade_chart(found, month),
        "Predicted against observed PD",
        f"Grades are bands of the PD {found.by(found.scale.month)}, from {origin}. An interval "
        "wholly above its bar means that the grade's PD is too low.",
        "validation-grades",
    )
    _table(tables.grade_rows(found, month), f"validation_grades_{month}m.csv")
    st.caption(f"Expected counts the predicted defaults in the months in view. {_ALONE}")
    keys = "jeffreys", "binomial", "hosmer_lemeshow", "intercept", "slope", "ordering"
    _lights(found, *keys, "concentration", month=month)
    _table(tables.fit_rows(found), "validation_calibration.csv")
    return None


def _backtest(found: Validation) -> None:
    _lights(found, "vintages", "discrimination")
    if len(found.vintages):
        display.chart(
            charts.vintage_chart(found),
            "Backtest by vintage",
            "A young vintage is compared at the month that it has reached, so compare each dot "
            "with its bar, not with other vintages.",
            "validation-vintages",
        )
        _table(tables.vintage_rows(found), "validation_vintages.csv")
        st.caption(f"The test is two-sided. {_ALONE}")
    if found.months:
        st.markdown(f"**Discrimination now, against {found.benchmark}**")
        _table(tables.discrimination_rows(found), "validation_discrimination.csv")


def _stability(found: Validation) -> None:
    _lights(found, "score_psi", "feature_psi")
    display.chart(
        charts.stability_chart(found),
        "Shift since training",
        "The score, then the features that moved most. The lines are the features' thresholds.",
        "validation-stability",
    )
    _table(tables.stability_rows(found), "validation_stability.csv")
    names = found.stability["column"].tolist()
    at = st.selectbox("Bins of", range(len(names)), format_func=names.__getitem__, width=320)
    display.chart(
        charts.bin_chart(found, at),
        f"{names[at]}, in training and now",
        "Bins are fixed on the training loans. Blanks and unseen values have their own.",
        "validation-bins",
    )
    _table(tables.bin_rows(found, at), "validation_bins.csv")


def _lights(found: Validation, *keys: str, month: int | None = None) -> None:
    with st.container(border=True):
        for light in found.lights:
            if (keys and light.key not in keys) or (month and light.month not in (None, month)):
                continue
            colour, icon = _BADGES.get(light.light, ("gray", "remove"))
            badge, check, meaning = st.columns([1.3, 4.4, 6], vertical_alignment="center")
            badge.badge(light.light, color=colour, icon=f":material/{icon}:")
            when = f", month {light.month}" if light.month else ""
            facts = escape(light.rule if light.figure == "–" else f"{light.figure} · {light.rule}")
            check.markdown(f"**{light.title}**{when}  \n:small[:gray[{facts}]]")
            meaning.markdown(escape(light.meaning))


def _table(rows: pd.DataFrame, name: str) -> None:
    numbers = {
        str(title): st.column_config.TextColumn(alignment="right")
        for title in rows.select_dtypes("number")
    }
    height = "content" if len(rows) <= 25 else "auto"
    display.table(tables.as_text(rows), column_config=numbers, height=height)
    display.offer(rows, name)


VIEWS = {
    "Traffic lights": _overview,
    "Grades": _grades,
    "Backtest": _backtest,
    "Stability": _stability,
}
