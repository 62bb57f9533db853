"""The Compare page's view of predicted against observed rates, by decile."""

import pandas as pd
import streamlit as st

from gbst_core.analysis import young_book
from gbst_core.analysis.deciles import deciles_across_months, milestone_months
from gbst_core.analysis.results import curves_of
from gbst_core.report.deciles import calibration_chart
from pages.parts import display
from pages.parts.compare_context import Compared, intervals
from pages.parts.text import percent


def show(compared: Compared) -> None:
    labels, cause, month = compared.labels, compared.cause, compared.horizon
    with st.container(horizontal=True, gap="medium"):
        names = list(labels)
        name = st.selectbox(
            "Model", names, names.index(compared.leading), labels.__getitem__, width=280
        )
        if month > 1:
            months = milestone_months(month)
            month = st.segmented_control("By month", months, default=month, required=True)
    table = _deciles(compared.key, name, month, compared)
    if caveat := young_book.caveat(compared.loans, month):
        cif = compared.run.result(name).cif
        if cause == "default" and cif is not None:
            counts = young_book.seen_and_predicted(compared.loans, cif[:, 0], month)
            caveat.append(young_book.in_words(*counts, month))
        display.warnings([" ".join(caveat)])
    left, right = st.columns(2)
    with left:
        display.chart(
            calibration_chart(table, cause),
            f"{labels[name]}: predicted and observed {cause}"
            + (f" by month {month}" if compared.horizon > 1 else ""),
            "A well calibrated model's line passes through about 19 in 20 of the whiskers, which "
            "are 95% intervals.",
            "calibration",
        )
    with right:
        high, low = ("Above", "Below") if caveat else ("Too high", "Too low")
        reading = pd.Series("Inside", table.index).where(table["observed"].notna(), "Not observed")
        reading = reading.mask(table["predicted"] > table["high"], high)
        display.table(
            pd.DataFrame(
                {
                    "Decile": table["decile"],
                    "Loans": table["loans"],
                    "Predicted": table["predicted"].apply(percent, decimals=2),
                    "Observed": table["observed"].apply(percent, decimals=2),
                    "95% interval": intervals(table["low"], table["high"], 2, "%"),
                    "Prediction": reading.mask(table["predicted"] < table["low"], low),
                }
            ),
            height="content",
            column_config={"Loans": st.column_config.NumberColumn(format="localized")},
        )
        display.offer(table, f"calibration-{cause}.csv", "Download these deciles")
    compared.show_notes([name])


@st.cache_data(max_entries=64, show_spinner="Sorting the loans into deciles")
def _deciles(key: tuple[str, ...], name: str, month: int, _compared: Compared) -> pd.DataFrame:
    cause = _compared.cause
    result, curves = next(
        each for each in curves_of(_compared.results, cause) if each[0].name == name
    )
    table = deciles_across_months(_compared.loans.outcomes, curves, [month], cause)
    return table.assign(model=name, notes=" ".join(result.notes))
