"""A stored expected loss."""

from functools import partial

import pandas as pd
import streamlit as st

from gbst_core.analysis.expected_loss.result import Result, money
from gbst_core.report import expected_loss as charts
from gbst_core.workspace import Run, expected_loss
from pages.parts import display
from pages.parts.text import escape, percent

_MOST_BARS = 40


def show(run: Run, result: Result) -> None:
    totals = result.totals
    standard = "CECL" if result.settings.cecl else "IFRS 9"
    display.figures(
        [
            ("Provision", money(totals["provision"]), f"Under {standard}, in the file's currency."),
            ("Coverage", percent(totals["coverage"], 2), "The provision over the exposure."),
            ("12-month loss", money(totals["ecl_12m"]), None),
            ("Lifetime loss", money(totals["ecl_lifetime"]), None),
            ("Extrapolated", percent(totals["extrapolated_share"]), "Of the provision."),
        ]
    )
    st.markdown(escape(" ".join(result.sentences)))
    display.warnings(result.warnings)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.download_button(
            "Auditor's workbook",
            partial(expected_loss.workbook, result),
            "expected-loss-workbook.xlsx",
            on_click="ignore",
            icon=":material/calculate:",
            help="Totals, assumptions, and one loan worked month by month in formulas.",
        )
        display.offer(partial(expected_loss.loans, run), "expected-loss.csv", "Every loan as CSV")
    if totals["loans"]:
        _breakdown(result)
    if len(result.tables["treatment"]):
        st.subheader("Loans that needed a rule", anchor=False)
        _table(result.tables["treatment"], "treatment")
    st.subheader("Assumptions", anchor=False)
    display.notes(result.assumptions)


def _breakdown(result: Result) -> None:
    views = [by for by in ("stage", "grade", "vintage", "scenario") if by in result.tables]
    by = st.segmented_control(
        "Totals",
        [*views, "month"],
        default="stage",
        required=True,
        format_func=lambda name: f"By {name}",
        label_visibility="collapsed",
        key="loss-view",
    )
    if by == "month":
        display.chart(
            charts.timing_chart(result),
            "When the lifetime loss arises",
            "Stages 1 and 2. Grey rests on months on book past the model's horizon.",
            "loss-timing",
        )
        display.offer(result.tables["timing"], "expected-loss-by-month.csv")
        return
    table = result.tables[by]
    _table(table, by)
    if by != "scenario" and len(table) <= _MOST_BARS:
        display.chart(
            charts.provision_chart(table),
            f"Provision by {by}",
            charts.BAR_LABELS,
            "loss-provision",
        )


def _table(table: pd.DataFrame, name: str) -> None:
    formats = {str(column): "%,.2f" for column in table.select_dtypes("number")}
    formats["Loans"] = "%,d"
    config = {k: st.column_config.NumberColumn(format=v) for k, v in formats.items() if k in table}
    for share in {"Coverage", "Weight"} & set(table):
        config[share] = st.column_config.NumberColumn(format="percent", step=0.0001)
    display.table(table, f"expected-loss-by-{name}.csv", column_config=config)
