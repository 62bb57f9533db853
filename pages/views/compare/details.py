"""The Compare page's view of the paired tests against the champion.

The Compare page's view of predicted against observed rates, by decile.

The Compare page's view of the results within segments, such as term, grade or vintage.
"""

import pandas as pd
import streamlit as st

from gbst_core.analysis.validation import observed_expected
from gbst_core.comparison.charts import calibration_chart, difference_chart, segment_chart
from gbst_core.comparison.curves import deciles_across_months, milestone_months
from gbst_core.comparison.leaderboard import SEGMENT_MEASURES, scores_by_segment
from gbst_core.comparison.results import MEASURES, curves_of
from gbst_core.comparison.significance import TESTS, against, resamples_for
from gbst_core.utils.formatting import format_p_value
from pages.views.compare.leaderboard import Compared, intervals, with_intervals
from pages.widgets import display
from pages.widgets.text import BLANK, escape, percent

_METHODS = {
    "c_index": "Paired bootstrap: {resamples:,} resamples of the held-out loans, the same for "
    "every model.",
    "auc": "DeLong's test{within}, weighted for censoring.",
    "integrated_brier": "Paired test of each loan's squared error, weighted for censoring.",
}

_AT_FIRST = 3


def show_tests(compared: Compared) -> None:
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
    return [BLANK if pd.isna(value) else format_p_value(value) for value in values]


def show_calibration(compared: Compared) -> None:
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
    if caveat := observed_expected.caveat(compared.loans, month):
        cif = compared.run.result(name).cif
        if cause == "default" and cif is not None:
            counts = observed_expected.seen_and_predicted(compared.loans, cif[:, 0], month)
            caveat.append(observed_expected.in_words(*counts, month))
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


def show_segments(compared: Compared) -> None:
    labels, cause, columns = compared.labels, compared.cause, list(compared.loans.columns)
    if not columns:
        st.info("There is no feature, origination date or term to segment by.")
        return
    with st.container(horizontal=True, gap="medium"):
        first = columns.index(_telling_column(str(compared.run.folder), compared))
        column = st.selectbox("Segment by", columns, first, width=260)
        measure = st.selectbox(
            "Measure", SEGMENT_MEASURES, format_func=lambda name: MEASURES[name].label, width=220
        )
        leaders = list(dict.fromkeys([compared.leading, *labels]))[:_AT_FIRST]
        names = st.multiselect("Models", list(labels), leaders, labels.__getitem__)
    if not names:
        st.info("Choose a model to see its results by segment.")
        return
    table = pd.concat(_scores(compared.key, column, measure, name, compared) for name in names)
    table = table.sort_index(kind="stable").reset_index(drop=True)
    label = MEASURES[measure].label
    if table[measure].notna().any():
        display.chart(
            segment_chart(table, measure, compared.looks),
            f"{label} by {column}, with 95% intervals",
            "Loans are compared only within their segment, so ranking looks weaker where the "
            "column itself predicts well. Hollow marks are small segments, whose intervals are "
            "rough, or left out with fewer than 5 events.",
            "by-segment",
        )
    display.table(
        pd.DataFrame(
            {
                "Segment": table["segment"],
                "Model": table["label"],
                "Loans": table["loans"],
                f"{cause.capitalize()}s": table["events"],
                f"{label} (95% interval)": with_intervals(table, measure),
                "Predicted": table["predicted"].apply(percent),
                "Observed": table["observed"].apply(percent),
                "95% interval": intervals(table["observed_low"], table["observed_high"], 1, "%"),
                "Caution": table["caution"],
            }
        ),
        height="content",
        column_config={"Loans": st.column_config.NumberColumn(format="localized")},
    )
    display.notes([f"Predicted and observed are {cause} rates{compared.within}."])
    compared.show_notes(names)
    display.offer(table, f"segments-{cause}.csv", "Download these segments")


@st.cache_data(max_entries=32, show_spinner=False)
def _telling_column(folder: str, _compared: Compared) -> str:
    loans = _compared.loans
    first = next(iter(loans.columns))  # the term, where it is known
    return first if len(loans.segments(first).categories) > 1 else loans.telling_column()


@st.cache_data(max_entries=256, show_spinner="Scoring each segment")
def _scores(
    key: tuple[str, ...], column: str, measure: str, name: str, _compared: Compared
) -> pd.DataFrame:
    loans, chosen = _compared.loans, [each for each in _compared.results if each.name == name]
    segments = loans.segments(column)
    return scores_by_segment(loans.outcomes, chosen, segments, _compared.cause, [measure])
