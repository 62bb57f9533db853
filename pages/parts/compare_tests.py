"""The Compare page's view of the paired tests against the champion."""

import pandas as pd
import streamlit as st

from gbst_core.analysis.measures import MEASURES
from gbst_core.analysis.significance import TESTS, against, resamples_for
from gbst_core.report.comparison import difference_chart
from gbst_core.words import p_text
from pages.parts import display
from pages.parts.compare_context import Compared, intervals
from pages.parts.text import BLANK, escape

_METHODS = {
    "c_index": "Paired bootstrap: {resamples:,} resamples of the held-out loans, the same for "
    "every model.",
    "auc": "DeLong's test{within}, weighted for censoring.",
    "integrated_brier": "Paired test of each loan's squared error, weighted for censoring.",
}


def show(compared: Compared) -> None:
    if len(compared.labels) < 2:
        st.info(f"Only one model was scored for {compared.cause}. Train another to test the gap.")
        return
    label = compared.labels[compared.leading]
    if compared.leading != compared.champion:
        st.info(escape(f"The champion does not predict {compared.cause}, so {label} stands in."))
    tests = against(compared.pairs(), compared.leading)
    place = {name: at for at, name in enumerate(compared.labels)}
    tests = tests.sort_values("model", key=lambda names: names.map(place), kind="stable")
    measure = st.segmented_control(
        "Gap in",
        [name for name in TESTS if name in set(tests["measure"])],
        default="c_index",
        required=True,
        format_func=lambda name: MEASURES[name].label,
    )
    about, rows = MEASURES[measure], tests[tests["measure"] == measure]
    gap, digits = f"Minus {label}", about.decimals + 1
    display.table(
        pd.DataFrame(
            {
                "Model": rows["label"],
                about.label: rows["value"],
                gap: rows["difference"],
                "95% interval": intervals(rows["low"], rows["high"], digits),
                "p": _p_values(rows["p_value"]),
                "p, corrected": _p_values(rows["p_holm"]),
                "Reading": rows["reading"],
            }
        ),
        height="content",
        column_config={
            about.label: st.column_config.NumberColumn(format=f"%.{about.decimals}f"),
            gap: st.column_config.NumberColumn(format=f"%+.{digits}f"),
        },
    )
    resamples = resamples_for(len(compared.loans))
    display.notes(
        [
            _METHODS[measure].format(resamples=resamples, within=compared.within),
            "The reading is at the 5% level, after Holm's correction for the number of models. "
            "The intervals are not corrected.",
            "The tests allow for the luck of the held-out loans, not for that of the training "
            "loans or the seed.",
        ]
    )
    compared.show_notes()
    display.offer(tests, f"paired-tests-{compared.cause}.csv", "Download every test")
    display.chart(
        difference_chart(tests, measure, compared.looks),
        f"Gap to {label} in {about.label}, with its 95% interval",
        "A gap whose interval crosses the dotted line could be noise.",
        "gaps",
    )


def _p_values(values: pd.Series) -> list[str]:
    return [BLANK if pd.isna(value) else p_text(value) for value in values]
