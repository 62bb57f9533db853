"""Which model ranks and predicts best, on the same held-out loans."""

import pandas as pd
import streamlit as st

from gbst_core.analysis.comparison import featured_model, gaps, leaderboard, monthly_scores
from gbst_core.analysis.held_out import HeldOut
from gbst_core.outcomes import CAUSES
from gbst_core.report.comparison import c_index_chart, monthly_chart
from gbst_core.report.style import Look, model_looks
from pages.parts import display, leak_warning, navigation, shell
from pages.parts.text import BLANK, count, escape, figure

C_INDEX = (
    "Of two loans, how often the one with the earlier {cause} was given the higher risk. "
    "0.5 is chance and 1 is perfect."
)
BRIER = (
    "The mean squared error of the predicted probabilities, averaged over the months. "
    "Lower is better."
)
FORMS = {
    "Cumulative": ("", "loans with a {cause} by that month from all the others"),
    "At risk": ("_at_risk", "loans with a {cause} in that month from the others still on book"),
}


def show_headline(board: pd.DataFrame, loans: HeldOut, cause: str, horizon: int) -> None:
    best, closest = board.iloc[0], board.loc[board["integrated_brier"].idxmin()]
    within = f" by month {horizon}" if horizon > 1 else ""
    display.figures(
        [
            (
                f"Highest C-index: {best['label']}",
                figure(best["c_index"], 4),
                C_INDEX.format(cause=cause),
            ),
            (
                f"Lowest integrated Brier: {closest['label']}",
                figure(closest["integrated_brier"], 5),
                BRIER,
            ),
            ("Held-out loans", count(len(loans)), "No model saw these loans in training."),
            (f"{cause.capitalize()}s{within}", count(loans.events(cause, horizon)), None),
        ]
    )


def show_leaderboard(board: pd.DataFrame, cause: str) -> None:
    st.subheader("Leaderboard", anchor=False)
    scored, failed = board["c_index"].notna(), board["error"] != ""
    low, high = (board[end].apply(figure, decimals=4) for end in ("c_index_low", "c_index_high"))
    interval = low + " to " + high
    remark = pd.Series("", board.index).mask(board["notes"] != "", "See below")
    number = st.column_config.NumberColumn
    display.table(
        pd.DataFrame(
            {
                "Model": board["label"],
                "C-index": board["c_index"],
                "95% interval": interval.where(scored, BLANK),
                "Integrated Brier": board["integrated_brier"],
                "Training time": board["seconds"],
                "Notes": remark.where(scored, f"Does not predict {cause}").mask(failed, "Failed"),
            }
        ),
        height="content",
        column_config={
            "C-index": number(format="%.4f", help=C_INDEX.format(cause=cause)),
            "95% interval": st.column_config.TextColumn(alignment="right"),
            "Integrated Brier": number(format="%.5f", help=BRIER),
            "Training time": number(format="%.1f s"),
        },
    )
    display.warnings(f"{row.label} failed. {row.error}" for row in board[failed].itertuples())
    display.notes(f"{row.label}: {row.notes}" for row in board.itertuples() if row.notes)
    display.download_csv(board, f"leaderboard-{cause}.csv", "Download the leaderboard")


def show_brier(monthly: pd.DataFrame, looks: dict[str, Look], cause: str) -> None:
    # The raw scores mostly follow the event rate, and their lines lie on top of each other.
    if "brier_skill" in monthly:
        column, title = "brier_skill", "Brier score, against no covariates"
        how = (
            "The share of squared error that each model removes, next to giving every loan the "
            "average curve. Higher is better; below zero is worse."
        )
    else:
        column, title = "brier", "Brier score"
        how = (
            f"The squared error of the predicted chance of {cause}. Lower is better. Train the "
            "model with no covariates too, to see the gain over it."
        )
    display.chart(monthly_chart(monthly, column, looks), title, how, "brier")


def show_ranking_by_month(monthly: pd.DataFrame, looks: dict[str, Look], cause: str) -> None:
    if one_period := monthly["month"].max() == 1:
        st.subheader("Separation", anchor=False)
        suffix, groups = "", "loans with a {cause} from the others"
    else:
        st.subheader("Month by month", anchor=False)
        form = st.segmented_control(
            "Form",
            list(FORMS),
            default="Cumulative",
            required=True,
            help="Cumulative suits a lifetime PD. At risk is the GBST paper's form: it counts one "
            "month's events only, and so is noisier.",
        )
        suffix, groups = FORMS[form]
    groups = groups.format(cause=cause)
    when = "" if one_period else f" by month, {form.lower()}"
    left, right = st.columns(2)
    with left:
        display.chart(
            monthly_chart(monthly, f"auc{suffix}", looks),
            f"AUC{when}",
            f"How well each model tells {groups}. Higher is better; Gini is 2 × AUC − 1.",
            "auc",
        )
    with right:
        display.chart(
            monthly_chart(monthly, f"ks{suffix}", looks),
            f"KS{when}",
            f"How far the best single cut-off separates {groups}. Higher is better.",
            "ks",
        )
    display.notes(f"No AUC or KS. {gap}" for gap in gaps(monthly, f"gap{suffix}"))
    display.download_csv(monthly, f"monthly-scores-{cause}.csv", "Download these figures")


shell.start_page("Compare", "Every model, scored on the same loans, which none of them has seen.")
stored, run = shell.require_run()
leak_warning.show(stored, run)
results, split, horizon = run.results(), run.split(), run.plan.horizon

causes = [cause for cause in CAUSES if any(cause in result.scores for result in results)]
cause = "default"
with st.container(horizontal=True, vertical_alignment="center"):
    st.markdown(escape(split.description), width="stretch")
    if len(causes) > 1:
        cause = st.segmented_control(
            "Outcome",
            causes,
            default="default",
            required=True,
            format_func=str.capitalize,
            label_visibility="collapsed",
        )
display.warnings(split.notes)
book = stored.load()
if book.warnings:
    with st.expander(
        f"{count(len(book.warnings), 'warning')} from reading the file", icon=":material/warning:"
    ):
        display.notes(book.warnings)

board, monthly = leaderboard(results, cause), monthly_scores(results, cause)
looks = model_looks(results, accent=featured_model(results))
show_headline(board, HeldOut(book, split.test), cause, horizon)
show_leaderboard(board, cause)

left, right = st.columns(2)
with left:
    display.chart(
        c_index_chart(board, looks),
        "C-index with its 95% interval",
        "Further right ranks loans better. Where intervals largely overlap, the order of the "
        "models may differ on other loans.",
        "c-index",
    )
with right:
    show_brier(monthly, looks, cause)
show_ranking_by_month(monthly, looks, cause)
navigation.button_to("curves", "See the curves")
