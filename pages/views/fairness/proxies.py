"""Which columns stand in for the dropped attributes, and which make up a gap in PD."""

import pandas as pd
import streamlit as st

from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.explain.charts import MAX_STEPS, waterfall_chart
from gbst_core.analysis.fairness import charts
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.groups import is_small
from gbst_core.analysis.fairness.jobs import (
    GROUP_GAP,
    PROXIES,
    GroupGapSettings,
    find_group_gap,
    load_groups,
    proxy_settings,
)
from gbst_core.analysis.fairness.proxies import (
    Proxies,
    default_kinds_to_drop,
    describe_gap,
    furthest_apart,
)
from gbst_core.analysis.weighting import sampling_weights
from gbst_core.models.registry import traits
from gbst_core.utils.formatting import SHORT_METRIC, FormattedTable
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout
from pages.widgets import display
from pages.widgets.jobs import follow
from pages.widgets.text import escape

_BY_LOAN = "Borrowers with loans among both the training and the held-out ones raise the AUC."
_BY_BORROWER = "Each borrower gives one row, to learn from or to test on."
_GROUP_HEADINGS = {"group": "Group", "loans": "Loans", "auc": "AUC", "low": "Low", "high": "High"}
_COLUMN_HEADINGS = {
    "column": "Column",
    "is_proxy": "Proxy",
    "alone": "AUC alone",
    "alone_low": "Low",
    "alone_high": "High",
    "loss": "AUC lost when shuffled",
}


def show(stored: StoredPortfolio, run: Run, attributes: Attributes) -> None:
    if not attributes:
        st.info("There is no sensitive column to find proxies for. Add one above if there is.")
        return
    st.subheader("What stands in for a dropped attribute", anchor=False)
    by_kind = _show_proxies(stored, run, attributes)
    kind = st.segmented_control(
        "Attribute",
        attributes.kinds,
        default=attributes.kinds[0],
        required=True,
        format_func=str.capitalize,
        key=f"proxies-attribute-{run.id}-{attributes.kinds}",
    )
    if kind in by_kind and by_kind[kind].columns:
        _show_columns(by_kind[kind], stored.load().groups is not None)
    st.subheader("What makes up the gap between two groups", anchor=False)
    with layout.plain_errors():
        _show_gap(stored, run, attributes, kind, by_kind[kind].proxies if kind in by_kind else [])


def _show_proxies(stored: StoredPortfolio, run: Run, attributes: Attributes) -> dict[str, Proxies]:
    """Offer or follow the search for proxies, and return its results so far by kind."""
    row = st.container(horizontal=True, vertical_alignment="bottom")
    kinds = row.multiselect(
        "Dropped attributes",
        attributes.kinds,
        default_kinds_to_drop(attributes),
        format_func=str.capitalize,
        width=520,
        key=f"proxies-dropped-{run.id}-{attributes.kinds}",
        persist_state="session",
    )
    settings = proxy_settings(run, attributes, kinds)
    if (job := PROXIES.find(stored, settings)) is None:
        st.caption(
            "Each attribute is predicted from the features that are left: learned on the "
            "training loans, and measured on the held-out ones."
        )
        if row.button(
            "Find proxies", type="primary", icon=":material/play_arrow:", disabled=not kinds
        ):
            PROXIES.start(stored, settings)
            st.rerun()
        return {}
    follow(job, lambda: len(PROXIES.load(job).found))
    report = PROXIES.load(job)
    st.markdown("\n".join(f"- {escape(line)}" for line in report.summary()))
    if any(result.auc is not None for result in report.found):
        display.chart(
            charts.strength_chart(report.found),
            "How well the remaining columns predict each attribute",
            "Each group against the rest on held-out loans, averaged by size, with a 95% "
            "interval. At 1 the attribute can be rebuilt, so that dropping it hides nothing. "
            + (_BY_LOAN if stored.load().groups is None else _BY_BORROWER),
            "proxy-strength",
        )
    return {result.attribute: result for result in report.found}


def _show_columns(result: Proxies, by_borrower: bool) -> None:
    left, right = st.columns([3, 2])
    with left:
        display.chart(
            charts.columns_chart(result),
            f"The columns that tell most about {result.attribute}",
            "Filled marks are proxies: they predict it alone, or the joint prediction needs "
            "them, by more than chance allows among so many columns. Intervals are 95%.",
            "proxy-columns",
        )
    with right:
        headings = _GROUP_HEADINGS | ({"loans": "Borrowers"} if by_borrower else {})
        display.table(_formatted(pd.DataFrame(result.groups), headings))
        display.notes(result.notes)
    if folded := display.expander("Every column", "proxies-every-column"):
        table = _formatted(pd.DataFrame(result.columns), _COLUMN_HEADINGS)
        with folded:
            display.table(table, f"proxies-{result.attribute}.csv")


def _formatted(rows: pd.DataFrame, headings: dict[str, str]) -> FormattedTable:
    table = rows[list(headings)].rename(columns=headings)
    return FormattedTable(table, dict.fromkeys(table.select_dtypes(float), SHORT_METRIC))


def _show_gap(
    stored: StoredPortfolio, run: Run, attributes: Attributes, kind: str, proxies: list[str]
) -> None:
    models = [name for name in run.scored_models() if traits(name).uses_features]
    if not models or (attribute := attributes.of(kind)) is None:
        st.info("No model of this run uses features, so there is no gap to explain.")
        return
    row, champion = st.container(horizontal=True), run.champion()
    name = row.selectbox(
        "Model",
        models,
        models.index(champion) if champion in models else 0,
        format_func=lambda name: run.result(name).label,
        width=280,
    )
    test = explain_jobs.split_of(run).test
    groups, weights = load_groups(stored, attribute)[test], sampling_weights(stored.load(), test)
    sizes, cif = groups.remove_unused_categories().value_counts(), run.result(name).cif
    if cif is None or (apart := furthest_apart(groups, cif[:, 0, -1], weights)) is None:
        st.info("The held-out loans are all in one group.")
        return
    labels = list(sizes.index)
    first, second = (
        row.selectbox(
            title,
            labels,
            labels.index(label),
            format_func=lambda label: f"{label} ({sizes[label]:,})",
            width=260,
        )
        for title, label in zip(("From", "To"), apart, strict=True)
    )
    if first == second:
        st.info("Choose two different groups.")
        return
    pair = first, second
    settings = GroupGapSettings(run.id, Attributes((attribute,)), name, pair)
    with st.spinner("Explaining both groups"):
        gap = find_group_gap(run, settings)
    if gap is None:
        if job := GROUP_GAP.find(stored, settings):
            follow(job)
        elif st.button("Explain this gap", icon=":material/play_arrow:", help="It takes minutes."):
            GROUP_GAP.start(stored, settings)
            st.rerun()
        return
    st.markdown(escape(describe_gap(gap, pair, attributes.columns_of(kind), proxies)))
    small = sizes.index[is_small(sizes.to_numpy())]
    display.warnings(
        f"'{group}' is small, so its mean is uncertain." for group in pair if group in small
    )
    month = run.plan.horizon
    display.chart(
        waterfall_chart(
            gap.steps(month, most=MAX_STEPS), *pair, month if month > 1 else None, "default"
        ),
        f"From '{first}' to '{second}', in predicted PD of held-out loans",
        "Each bar is how much more a column adds in the second group (mean SHAP value, in "
        f"points), beside its mean in each. {gap.basis}",
        "group-gap",
    )
    display.offer(gap.steps(month).parts, "group-gap.csv")
    display.notes(run.result(name).notes)
