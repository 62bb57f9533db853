"""The Protocols page: the form that starts a protocol, and its verdict, charts and tables."""

from types import SimpleNamespace
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.analysis.protocols import tables
from gbst_core.analysis.protocols.charts import difference_chart, fold_chart, hold_out_chart
from gbst_core.analysis.protocols.evaluation import Evaluation, count_fits
from gbst_core.analysis.protocols.folds import (
    DEFAULT_INNER_FOLDS,
    K_FOLD,
    MAX_FOLDS,
    PROTOCOLS,
    Fold,
    Protocol,
    plan_folds,
    protocols_for,
)
from gbst_core.analysis.protocols.jobs import PROTOCOL, ProtocolSettings
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.results import MEASURES
from gbst_core.comparison.significance import format_paired_tests
from gbst_core.errors import InputError
from gbst_core.models.registry import traits
from gbst_core.render.style import model_looks
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Job, StoredPortfolio
from pages.widgets import display
from pages.widgets.text import describe_horizon, escape

_MEANS, _MONTHS, _FOLDS = "Means", "AUC and KS by month", "Each fold"


def show_form(stored: StoredPortfolio, plan: Plan, busy: bool) -> None:
    offered = protocols_for(stored.mapping.behavioural)
    with st.container(border=True):
        with st.container(horizontal=True, vertical_alignment="bottom"):
            kind = st.selectbox(
                "Protocol",
                list(offered),
                index=list(offered).index(K_FOLD),
                format_func=lambda name: PROTOCOLS[name].label,
                key="protocol-kind",
                persist_state="session",
            )
            numbers = _ask_numbers(kind)
            button = st.container(width="content")
        protocol: Protocol | None
        try:
            protocol = Protocol.usual(kind, *numbers)
            folds = _preview(stored.id, plan.to_dict(), kind, protocol.folds, stored)
        except InputError as error:
            protocol = None
            st.error(escape(error), icon=":material/error:")
        else:
            st.caption(
                escape(
                    f"{offered[kind].description} With the current run's "
                    f"{format_count(len(plan.models), 'model')} and "
                    f"{describe_horizon(plan.horizon)}, "
                    f"that is {format_count(count_fits(plan, protocol, folds), 'training')}."
                )
            )
            if skipped := [fold for fold in folds if fold.error]:
                first = f"{skipped[0].label}: {skipped[0].error}"
                display.warnings([f"{len(skipped)} of {len(folds)} cannot be scored. {first}"])
        clicked = button.button(
            "Run the protocol",
            type="primary",
            icon=":material/play_arrow:",
            disabled=busy or protocol is None,
        )
    if clicked and protocol and not busy:
        PROTOCOL.start(stored, ProtocolSettings(plan, protocol))
        st.rerun()


def show_results(job: Job, champion: str) -> None:
    evaluation = PROTOCOL.load(job)
    display.warnings(evaluation.failures())
    if not evaluation.causes:
        return
    with st.container(horizontal=True, vertical_alignment="bottom"):
        figure = st.selectbox(
            "Figure", list(MEASURES), format_func=lambda name: MEASURES[name].label, width=240
        )
        cause = _ask_choice("Outcome", evaluation.causes)
    st.caption(escape(MEASURES[figure].meaning.format(cause=cause)))
    if evaluation.protocol.unit:
        _show_folds(evaluation, champion, cause, figure)
    else:
        _show_hold_outs(evaluation, champion, cause, figure)


def _ask_numbers(kind: str) -> tuple[int | None, int, int]:
    """Return the chosen numbers of folds, trials and tuning folds."""
    info, folds = PROTOCOLS[kind], None

    def ask(label: str, low: int, high: int, value: int, **options: Any) -> int:
        key = f"protocol-{kind}-{label}"
        return st.number_input(
            label, low, high, value, key=key, persist_state="session", width=150, **options
        )

    if info.unit:
        folds = ask(f"{info.unit.capitalize()}s", 2, MAX_FOLDS, info.folds)
    trials = ask(
        "Tuning trials",
        0,
        200,
        info.trials,
        help="Every model tries this many settings, on each fold's training loans alone. "
        "0 keeps the run's settings.",
    )
    return folds, trials, ask("Tuning folds", 2, 10, DEFAULT_INNER_FOLDS, disabled=not trials)


@st.cache_data(max_entries=32, show_spinner=False)
def _preview(
    portfolio_id: str, plan: dict[str, Any], kind: str, folds: int, _stored: StoredPortfolio
) -> list[Fold]:
    return plan_folds(_stored.load(), Plan.from_dict(plan), Protocol(kind, folds))


def _show_folds(evaluation: Evaluation, champion: str, cause: str, figure: str) -> None:
    unit, label = evaluation.protocol.unit, MEASURES[figure].label
    means, per_fold = tables.means(evaluation, champion, cause, figure), evaluation.per_fold(cause)
    verdict = tables.fold_verdict(evaluation, champion, cause, figure)
    st.container(key="verdict").info(escape(verdict), icon=":material/gavel:")
    models = (SimpleNamespace(name=name, label=text) for name, text in evaluation.labels.items())
    looks = model_looks(models, accent=champion)
    # The model with no covariates lies so far off that it would squeeze the others together.
    drawn = list(evaluation.labels)
    if means["mean"].count() > 2:
        drawn = [name for name in drawn if name == champion or traits(name).uses_features]
    left, right = st.columns([3, 2])
    with left:
        display.chart(
            fold_chart(per_fold[per_fold["model"].isin(drawn)], figure, unit, looks),
            f"{label} in each {unit}",
            f"Lines that keep their order from {unit} to {unit} show a real difference, however "
            "much they move together.",
            "folds",
        )
    if means["difference"].notna().any():
        with right:
            display.chart(
                difference_chart(means[means["model"].isin(drawn)], figure, looks),
                "Against the champion",
                "The mean difference and its corrected 95% interval, before Holm's correction. "
                "One that crosses the line may be noise.",
                "differences",
            )
    stars = (
        f"Stars mark a difference from the champion ({tables.STARS}). Intervals and stars allow "
        f"for {unit}s sharing training loans (Nadeau and Bengio), and every p-value for testing "
        "several models (Holm)."
    )
    view = _ask_choice("Table", [_MEANS, _MONTHS, _FOLDS])
    if view == _MEANS:
        st.caption(escape(f"{stars} The paper's interval and t-test treat {unit}s as independent."))
        text = tables.format_means(means, figure, champion, unit)
        _show_table(evaluation, text, means, f"{figure}-{cause}")
    elif view == _MONTHS:
        form = _ask_choice("Form", ["Cumulative", "At risk"])
        monthly = tables.monthly_means(evaluation, champion, cause, at_risk=form == "At risk")
        st.caption(escape(f"Means with 95% intervals. At risk is the GBST paper's form. {stars}"))
        name = f"monthly-{form.lower().replace(' ', '-')}-{cause}"
        _show_table(evaluation, tables.format_monthly_means(monthly), monthly, name)
    else:
        st.caption(escape(f"{label}. The download has every figure, interval and setting."))
        _show_table(
            evaluation, tables.format_folds(evaluation, cause, figure), per_fold, f"folds-{cause}"
        )


def _show_hold_outs(evaluation: Evaluation, champion: str, cause: str, figure: str) -> None:
    if verdicts := tables.hold_out_verdicts(evaluation, champion, cause):
        paragraphs = "\n\n".join(map(escape, verdicts))
        st.container(key="verdict").info(paragraphs, icon=":material/gavel:")
    else:
        st.caption("The paired tests and the verdict come when every model has finished.")
    per_fold = evaluation.per_fold(cause)
    display.chart(
        hold_out_chart(per_fold, figure),
        f"{MEASURES[figure].label} with its 95% interval",
        " ".join(fold.description for fold in evaluation.usable),
        "hold-outs",
    )
    _show_table(evaluation, tables.format_hold_outs(evaluation, cause, figure), per_fold, cause)
    if tests := tables.hold_out_tests(evaluation, champion, cause):
        st.subheader("Paired tests against the champion", anchor=False)
        side = _ask_choice("Hold-out", list(tests))
        if len(tests[side]):
            name = f"tests-{side.lower().replace(' ', '-')}-{cause}"
            _show_table(evaluation, format_paired_tests(tests[side]), tests[side], name)
        else:
            st.caption(f"No other model was scored for {cause}.")


def _show_table(
    evaluation: Evaluation, text: pd.DataFrame, figures: pd.DataFrame, name: str
) -> None:
    """Show a table as `text` with the evaluation's notes, and offer its `figures` unrounded."""
    display.table(text, height="content" if len(text) <= 30 else 600)
    display.notes(evaluation.notes())
    display.offer(figures, f"{evaluation.protocol.kind}-{name}.csv", "Download the figures")


def _ask_choice(label: str, options: list[str]) -> str:
    if len(options) == 1:
        return options[0]
    return st.segmented_control(
        label,
        options,
        default=options[0],
        required=True,
        format_func=lambda option: option[0].upper() + option[1:],
        label_visibility="collapsed",
    )
