"""Which columns stand in for the dropped attributes, and which make up a gap in PD."""

from dataclasses import asdict

import pandas as pd
import streamlit as st

from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.explain.charts import MAX_STEPS, waterfall_chart
from gbst_core.analysis.fairness import charts
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.by_group import furthest_apart, gap_finding
from gbst_core.analysis.fairness.disparity import is_small
from gbst_core.analysis.fairness.proxies import Proxies, usually_dropped
from gbst_core.workspace import Run, StoredPortfolio
from gbst_core.workspace.project import find_job
from pages.shell import layout, state
from pages.widgets import display
from pages.widgets.jobs import follow
from pages.widgets.text import escape

_COLUMNS = {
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
    found = _proxies(stored, run, attributes)
    kind = st.segmented_control(
        "Attribute",
        attributes.kinds,
        default=attributes.kinds[0],
        required=True,
        format_func=str.capitalize,
        key=f"proxies-attribute-{run.id}-{attributes.kinds}",
    )
    if kind in found and found[kind].columns:
        _columns(found[kind])
    st.subheader("What makes up the gap between two groups", anchor=False)
    with layout.plain_errors():
        _gap(stored, run, attributes, kind, found[kind].proxies if kind in found else [])


def _proxies(stored: StoredPortfolio, run: Run, attributes: Attributes) -> dict[str, Proxies]:
    row = st.container(horizontal=True, vertical_alignment="bottom")
    kinds = row.multiselect(
        "Dropped attributes",
        attributes.kinds,
        usually_dropped(attributes),
        format_func=str.capitalize,
        width=520,
        key=f"proxies-dropped-{run.id}-{attributes.kinds}",
        persist_state="session",
    )
    settings = fairness_jobs.proxy_settings(run, attributes, kinds)
    if (job := find_job(run, fairness_jobs.PROXIES, settings)) is None:
        st.caption(
            "Each attribute is predicted from the features that are left: learned on the "
            "training loans, and measured on the held-out ones."
        )
        if row.button(
            "Find proxies", type="primary", icon=":material/play_arrow:", disabled=not kinds
        ):
            state.project().start_job(fairness_jobs.PROXIES, stored, settings)
            st.rerun()
        return {}
    follow(job, lambda: len(fairness_jobs.stored_proxies(job).found))
    report = fairness_jobs.stored_proxies(job)
    st.markdown("\n".join(f"- {escape(line)}" for line in report.summary()))
    if any(each.auc is not None for each in report.found):
        display.chart(
            charts.strength_chart(report.found),
            "How well the remaining columns predict each attribute",
            "Each group against the rest on held-out loans, averaged by size, with a 95% "
            "interval. At 1 the attribute can be rebuilt, so that dropping it hides nothing. "
            "Borrowers with loans among both the training and the held-out ones raise the AUC.",
            "proxy-strength",
        )
    return {each.attribute: each for each in report.found}


def _columns(found: Proxies) -> None:
    left, right = st.columns([3, 2])
    with left:
        display.chart(
            charts.columns_chart(found),
            f"The columns that tell most about {found.attribute}",
            "Filled marks are proxies: they predict it alone, or the joint prediction needs "
            "them, by more than chance allows among so many columns. Intervals are 95%.",
            "proxy-columns",
        )
    with right:
        names = {"group": "Group", "loans": "Loans", "auc": "AUC", "low": "Low", "high": "High"}
        display.table(pd.DataFrame(found.groups).rename(columns=names).round(3))
        display.notes(found.notes)
    if folded := display.expander("Every column", "proxies-every-column"):
        table = pd.DataFrame(map(asdict, found.columns))[list(_COLUMNS)].rename(columns=_COLUMNS)
        with folded:
            display.table(table.round(3), f"proxies-{found.attribute}.csv")


def _gap(
    stored: StoredPortfolio, run: Run, attributes: Attributes, kind: str, known: list[str]
) -> None:
    models = [name for name in run.scored_models() if name != "reference"]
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
    groups = fairness_jobs.load_groups(stored, attribute)[explain_jobs.split_of(run).test]
    sizes, cif = groups.remove_unused_categories().value_counts(), run.result(name).cif
    if cif is None or (apart := furthest_apart(groups, cif[:, 0, -1])) is None:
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
    with st.spinner("Explaining both groups"):
        gap = fairness_jobs.stored_gap(stored, run, name, attribute, pair)
    if gap is None:
        settings = fairness_jobs.gap_settings(run, name, attribute, pair)
        if job := find_job(run, fairness_jobs.GAP, settings):
            follow(job)
        elif st.button("Explain this gap", icon=":material/play_arrow:", help="It takes minutes."):
            state.project().start_job(fairness_jobs.GAP, stored, settings)
            st.rerun()
        return
    st.markdown(escape(gap_finding(gap, pair, attributes.columns_of(kind), known)))
    small = sizes.index[is_small(sizes.to_numpy())]
    display.warnings(
        f"'{each}' is small, so its mean is uncertain." for each in pair if each in small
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
