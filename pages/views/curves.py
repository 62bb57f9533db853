"""The Curves page's views: predicted against observed by portfolio, decile, segment and loan."""

import numpy as np
import streamlit as st

from gbst_core.analysis.validation import observed_expected
from gbst_core.comparison import charts, curves
from gbst_core.comparison.held_out import HeldOut, format_horizon
from gbst_core.comparison.results import ModelResult
from gbst_core.render.style import model_looks
from gbst_core.utils.formatting import SHARE, SHORT_SHARE, format_count
from pages.shell import layout
from pages.widgets import display
from pages.widgets.text import escape

_EXAMPLE_QUANTILES = {"Safest": 0.0, "Typical": 0.5, "Riskiest": 1.0}
_OBSERVED_HELP = "An Aalen-Johansen estimate, which allows for loans that are still running."


def show_portfolio(loans: HeldOut, cif: np.ndarray) -> None:
    horizon = cif.shape[2]
    st.subheader(f"The portfolio{_by_month(loans, horizon, cif)}", anchor=False)
    table = curves.predicted_and_observed(loans.outcomes, cif)
    items: list[tuple[str, str, str | None]] = []
    for row in table[table["month"] == horizon].itertuples():
        interval = f"95% interval: {SHARE(row.low)} to {SHARE(row.high)}."
        items.append((f"Predicted {row.cause}", SHARE(row.predicted), None))
        items.append((f"Observed {row.cause}", SHARE(row.observed), f"{_OBSERVED_HELP} {interval}"))
    if observed_expected.caveat(loans, horizon):
        seen, predicted = observed_expected.seen_and_predicted(loans, cif[:, 0], horizon)
        comparison = observed_expected.describe_counts(seen, predicted, horizon, loans.row)
        counted = "Defaults seen" if loans.row == "loan" else "Snapshots before a default"
        items.insert(0, (f"{counted} / predicted", f"{seen:,} / {predicted:,.0f}", comparison))
        st.markdown(escape(f"Judge the level by the first figure. {comparison}"))
    display.figures(items)
    if notes := [*loans.notes(), *curves.describe_unknown(table, loans.row)]:
        st.caption(" ".join(notes))
    if horizon > 1:
        title = f"Predicted against observed, all held-out {loans.row}s"
        display.chart(charts.cif_chart(table), title, _how_to_read(loans, cif), "portfolio")
        display.offer(table, "portfolio-curves.csv")


def show_prepayment_bias(loans: HeldOut, cif: np.ndarray) -> None:
    st.subheader("If prepayment were ignored", anchor=False)
    table = curves.prepayment_bias(loans.outcomes, cif)
    last = table.iloc[-1]
    left, right = st.columns([2, 1])
    with left:
        display.chart(
            charts.prepayment_bias_chart(table, loans.row),
            "How far ignoring prepayment overstates PD",
            "A prepaid loan cannot default. Treating it as if it still could gives the grey "
            "curves, and their lead over the orange ones is PD that will never occur.",
            "prepayment-bias",
        )
        display.offer(table.reset_index(), "prepayment-bias.csv")
    for source in ("observed", "predicted"):
        if np.isfinite(excess := last[f"{source}_overstated"]):
            with right.container(border=True):
                st.metric(f"{source.capitalize()} PD overstated by", SHORT_SHARE(excess))
                st.caption(
                    f"{SHARE(last[f'{source}_ignoring'])} instead of "
                    f"{SHARE(last[source])} {format_horizon(len(table), loans.row)}"
                )


@st.fragment
@layout.catch_bugs()
def show_deciles(loans: HeldOut, results: list[ModelResult], name: str, cif: np.ndarray) -> None:
    heading, control = st.columns(2, vertical_alignment="bottom")
    heading.subheader("By decile of predicted risk", anchor=False)
    month = horizon = cif.shape[2]
    if horizon > 1:
        month = control.slider("Month for comparing models", 1, horizon, horizon)
    left, right = st.columns(2)
    with left:
        table = curves.deciles_across_months(loans.outcomes, cif[:, 0])
        if horizon > 1:
            display.chart(
                charts.across_months_chart(table, loans.row),
                "Observed default rate, across months",
                f"{loans.row.capitalize()}s are sorted by this model's PD for each month. Steadily "
                "rising lines mean that its ranking holds early and late.",
                "deciles-months",
            )
        else:
            display.chart(
                charts.calibration_chart(table, row=loans.row),
                "Predicted against observed default rate",
                f"{loans.row.capitalize()}s are sorted into tenths by this model's PD. The line "
                "should pass through each bar's 95% interval.",
                "deciles-calibration",
            )
        display.offer(table, "deciles-by-month.csv")
    with right:
        predicted = {result.name: result.cif[:, 0] for result in results if result.cif is not None}
        across = curves.deciles_across_models(loans.outcomes, predicted, month)
        display.chart(
            charts.across_models_chart(across, model_looks(results, accent=name), loans.row),
            f"Observed default rate{_by_month(loans, month, cif)}, across models",
            f"Each model sorts the {loans.row}s its own way. A steeper line separates them better; "
            "a flat one does not rank them at all.",
            "deciles-models",
        )
        display.offer(across, "deciles-by-model.csv")
    if table["observed"].isna().any() or across["observed"].isna().any():
        st.caption(f"A point is missing where a decile had no {loans.row} in view in some month.")


@st.fragment
@layout.catch_bugs()
def show_segments(loans: HeldOut, cif: np.ndarray) -> None:
    st.subheader("By segment", anchor=False)
    horizon, names = cif.shape[2], list(loans.columns)
    columns = st.columns(2 if horizon > 1 else 1)
    with columns[0]:
        column = st.selectbox("Segment by", names, names.index(loans.telling_column()), width=360)
        table = curves.by_segment(loans.outcomes, cif, loans.segments(column))
        display.chart(
            charts.segment_rates_chart(table, loans.row),
            f"Default rate{_by_month(loans, horizon, cif)} in each segment",
            "Strokes are the mean prediction, and dots what happened, with its 95% interval. "
            f"No dot: some month had no {loans.row} in view.",
            "segments",
        )
        display.offer(table, "segment-curves.csv")
    if horizon == 1:
        return
    with columns[1]:
        sizes = table.groupby("segment", sort=False)["loans"].first()
        segment = st.selectbox("Segment", list(sizes.index), int(sizes.argmax()), width=360)
        rows = table[table["segment"] == segment]
        title = f"{column}: {segment} ({format_count(sizes[segment], loans.row)})"
        chart = charts.cif_chart(rows, stacked=True)
        display.chart(chart, title, _how_to_read(loans, cif), "segment")


@st.fragment
@layout.catch_bugs()
def show_loan(loans: HeldOut, cif: np.ndarray) -> None:
    st.subheader("One loan", anchor=False)
    horizon = cif.shape[2]
    with st.container(horizontal=True):
        typed = st.text_input("Loan id", placeholder="Any held-out loan", width=360).strip()
        example = st.segmented_control(
            "Or an example",
            list(_EXAMPLE_QUANTILES),
            default="Typical",
            required=True,
            disabled=bool(typed),
        )
    with layout.plain_errors():
        loan = (
            loans.find(typed)
            if typed
            else curves.loan_at_quantile(cif, _EXAMPLE_QUANTILES[example])
        )
        table = curves.loan_and_peers(loans.outcomes, cif, loan)
        last = table[table["month"] == horizon].iloc[0]
        similar = format_count(last["loans"], f"held-out {loans.row}")
        peers = f"the {similar} in the same decile of predicted PD"
        if loans.book.mapping.behavioural:
            which = "its latest held-out snapshot" if typed else "one of its held-out snapshots"
            st.caption(escape(f"Loan {loans.name_of(loan)}: {which}."))
        display.figures(
            [
                ("Loan", loans.id_of(loan), None),
                (f"PD{_by_month(loans, horizon, cif)}", SHARE(last["predicted"]), None),
                (f"Observed in similar {loans.row}s", SHARE(last["observed"]), f"Among {peers}."),
                ("What happened", curves.describe_outcome(loans.outcomes, loan, loans.row), None),
            ]
        )
        if horizon > 1:
            display.chart(
                charts.cif_chart(table, observed=f"similar {loans.row}s"),
                f"Loan {loans.name_of(loan)}",
                "Lines are this loan's predicted chances. Dots are what happened to the "
                f"{loans.row}s in the same decile of that prediction, with the 95% interval "
                "shaded.",
                "loan",
            )


def _how_to_read(loans: HeldOut, cif: np.ndarray) -> str:
    marks = "Lines are the mean prediction, dots what happened, and the shading its 95% interval."
    if observed_expected.caveat(loans, cif.shape[2]):
        older = f"the older {loans.row}s"
        return f"{marks} Later dots rest on {older} alone, so they may leave a sound line."
    return f"{marks} A line that leaves its shading is too high or too low."


def _by_month(loans: HeldOut, month: int, cif: np.ndarray) -> str:
    return f" {format_horizon(month, loans.row)}" if cif.shape[2] > 1 else ""
