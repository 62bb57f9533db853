"""The Expected loss page: the form with the analyst's assumptions, and the stored result."""

from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.analysis.expected_loss import charts
from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.expected_loss.results import Result
from gbst_core.analysis.expected_loss.settings import (
    DEFAULT_LGD,
    DEFAULT_RULES,
    SCHEDULES,
    Settings,
)
from gbst_core.analysis.expected_loss.workbook import workbook_bytes
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.columns.servicing import SERVICING_ROLES
from gbst_core.utils.formatting import SHARE, SHORT_SHARE, format_money
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout, state
from pages.widgets import display
from pages.widgets.text import escape

_LGD_ROLES = {"Constant": "", "By segment": "lgd_segment", "From a column": "lgd"}
_UNITS = {None: "Guess", "percent": "Per cent (12)", "fraction": "Fraction (0.12)"}
_MAX_SEGMENTS = 60
_MAX_BARS = 40


def show_form(stored: StoredPortfolio, run: Run, result: Result | None, busy: bool) -> None:
    """Draw the assumptions, starting from the last ones used, and the button that calculates."""
    last, key = expected_loss_jobs.last_settings(run), f"loss-{run.id}"
    tabs = st.tabs(["LGD and exposure", "Stages", "Scenarios", "Columns"])
    with tabs[0]:
        given, columns = _ask_lgd(stored, last, key)
        given |= _ask_exposure(last, key)
    with tabs[1]:
        given |= _ask_stages(last, key)
    with tabs[2]:
        given["scenarios"] = _ask_scenarios(stored, last, key)
    with tabs[3]:
        columns |= _ask_columns(stored, last, result, key)
    if st.button("Calculate", type="primary", disabled=busy, key=f"{key}-start"):
        with layout.plain_errors():
            expected_loss_jobs.start(run, Settings(columns, **given))
            st.rerun()


def show_results(run: Run, result: Result) -> None:
    totals = result.totals
    basis = f"Under {result.settings.standard}, in the file's currency."
    display.figures(
        [
            ("Provision", format_money(totals["provision"]), basis),
            ("Coverage", SHARE(totals["coverage"]), "The provision over the exposure."),
            ("12-month loss", format_money(totals["ecl_12m"]), None),
            ("Lifetime loss", format_money(totals["ecl_lifetime"]), None),
            ("Extrapolated", SHORT_SHARE(totals["extrapolated_share"]), "Of the provision."),
        ]
    )
    st.markdown(escape(" ".join(result.sentences)))
    display.warnings(result.warnings)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.download_button(
            "Auditor's workbook",
            partial(workbook_bytes, result),
            "expected-loss-workbook.xlsx",
            on_click="ignore",
            icon=":material/calculate:",
            help="Totals, assumptions, and one loan worked month by month in formulas.",
        )
        display.offer(
            partial(expected_loss_jobs.loans, run), "expected-loss.csv", "Every loan as CSV"
        )
    if totals["loans"]:
        _show_breakdown(result)
    if len(result.tables["treatment"]):
        st.subheader("Loans that needed a rule", anchor=False)
        display.table(result.formatted("treatment"), "expected-loss-by-treatment.csv")
    st.subheader("Assumptions", anchor=False)
    display.notes(result.assumptions)


def _ask_percent(
    label: str, share: float | None, key: str, highest: float = 100, **options: Any
) -> Any:
    """Ask for a percentage, and return it as a fraction, or None if the box is empty."""
    value = None if share is None else round(100.0 * share, 8)
    typed = st.number_input(label, 0.0, float(highest), value, 1.0, key=key, **options)
    return None if typed is None else typed / 100


def _ask_lgd(
    stored: StoredPortfolio, last: Settings, key: str
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the settings of the LGD, and the column that it comes from, by role."""
    left, middle, right = st.columns(3)
    roles = list(_LGD_ROLES.values())
    index = next((roles.index(role) for role in roles if last.columns.get(role)), 0)
    role = _LGD_ROLES[left.selectbox("LGD", list(_LGD_ROLES), index, key=f"{key}-how")]
    with middle:
        label = "LGD where none is given (%)" if role else "Loss given default (%)"
        hint = f"{100 * DEFAULT_LGD:g}, a placeholder"
        given = {"lgd": _ask_percent(label, last.lgd, f"{key}-lgd", placeholder=hint)}
    if not role:
        return given, {}
    features = stored.load().features
    texts = [str(name) for name in features.select_dtypes("category")]
    names = [*texts, *(name for name in stored.columns if name not in texts)]
    if role == "lgd":
        names = sorted(stored.columns, key=lambda n: "lgd" not in n.lower() and "Given" not in n)
    index = names.index(last.columns[role]) if last.columns.get(role) in names else 0
    name = right.selectbox(SERVICING_ROLES[role], names, index, key=f"{key}-{role}")
    if role == "lgd_segment":
        known = last.lgd_by_segment if name == last.columns.get(role) else {}
        commonest = features[name].value_counts().index[:_MAX_SEGMENTS] if name in features else []
        labels = sorted(
            {*known, *(f"{v:g}" if isinstance(v, float) else str(v) for v in commonest)}
        )
        percents = pd.Series(
            [100 * known.get(label, float("nan")) for label in labels], dtype=float
        )
        rows = st.data_editor(
            pd.DataFrame({"Segment": pd.Series(labels, dtype="string"), "LGD (%)": percents}),
            hide_index=True,
            num_rows="dynamic",
            placeholder="–",
            key=f"{key}-segments-{name}",
        ).dropna()
        given["lgd_by_segment"] = {
            str(label): float(percent) / 100 for label, percent in rows.to_numpy()
        }
    return given, {role: name}


def _ask_exposure(last: Settings, key: str) -> dict[str, Any]:
    given: dict[str, Any] = {}
    left, middle, right = st.columns(3)
    given["schedule"] = left.selectbox(
        "Repayment", SCHEDULES, SCHEDULES.index(last.schedule), str.capitalize, f"{key}-schedule"
    )
    given["rate_unit"] = middle.selectbox(
        "Unit of the rate",
        list(_UNITS),
        list(_UNITS).index(last.rate_unit),
        _UNITS.__getitem__,
        f"{key}-unit",
        placeholder="Guess",
    )
    worked = right.text_input(
        "Loan id for the workbook",
        last.worked_loan or "",
        placeholder="The largest provision",
        key=f"{key}-worked",
    )
    left, middle, right = st.columns(3)
    median: dict[str, Any] = {"placeholder": "The median"}
    with left:
        label = "Rate where blank (%)"
        given["missing_rate"] = _ask_percent(
            label, last.missing_rate, f"{key}-no-rate", 300, **median
        )
    given["missing_term"] = middle.number_input(
        "Term where blank (months)", 1, MAX_MONTHS, last.missing_term, key=f"{key}-term", **median
    )
    given["overdue_months"] = right.number_input(
        "Months at risk once past the term", 1, MAX_MONTHS, last.overdue_months, key=f"{key}-over"
    )
    return given | {"worked_loan": worked.strip() or None}


def _ask_stages(last: Settings, key: str) -> dict[str, Any]:
    left, middle, right = st.columns(3)
    given: dict[str, Any] = {
        "stage_2_days": left.number_input(
            "Stage 2: days past due above", 0, 999, last.stage_2_days, key=f"{key}-2"
        ),
        "stage_3_days": middle.number_input(
            "Stage 3: days past due from", 1, 999, last.stage_3_days, key=f"{key}-3"
        ),
        "pd_ratio": right.number_input(
            "Stage 2: times the PD at origination",
            value=float(last.pd_ratio),
            step=0.25,
            key=f"{key}-ratio",
            help="Needs a column of lifetime PD at origination: choose it under Columns.",
        ),
    }
    left, middle, _ = st.columns(3)
    given["defaults_without_balance"] = rule = left.selectbox(
        "Defaults without a balance",
        list(DEFAULT_RULES),
        list(DEFAULT_RULES).index(last.defaults_without_balance),
        DEFAULT_RULES.__getitem__,
        f"{key}-defaults",
        help="Those still owed are in stage 3 at their scheduled balance. A default with no date "
        "counts as recent, unless most of the file's loans are paid off.",
    )
    given["write_off_months"] = middle.number_input(
        "Written off after (months in default)",
        1,
        MAX_MONTHS,
        last.write_off_months,
        key=f"{key}-write-off",
        disabled=rule != "recent",
    )
    given["cecl"] = st.toggle("Lifetime loss for all loans (CECL)", last.cecl, key=f"{key}-cecl")
    return given


def _ask_scenarios(
    stored: StoredPortfolio, last: Settings, key: str
) -> tuple[tuple[Scenario, float], ...]:
    if not (saved := scenarios_jobs.saved(state.project(), stored)):
        st.caption("Save scenarios on the What if page, under The portfolio, to weight them here.")
        return ()
    st.caption("The baseline takes the weight that is left.")
    weights, chosen = {scenario.name: weight for scenario, weight in last.scenarios}, []
    for scenario in saved:
        weight = _ask_percent(
            f"Weight of {escape(scenario.name)} (%)",
            weights.get(scenario.name, 0.0),
            f"{key}-weight-{scenario.name}",
            help=escape(scenario.describe()),
            width=360,
        )
        chosen += [(scenario, weight)] if weight else []
    return tuple(chosen)


def _ask_columns(
    stored: StoredPortfolio, last: Settings, result: Result | None, key: str
) -> dict[str, str]:
    st.caption(
        "The status and the as-of date come from the portfolio's mapping. Without a grade column, "
        "grades are those of the Validation page."
    )
    chosen, cells = {}, st.columns(3)
    options: list[str | None] = [None, "", *stored.columns]
    for place, role in enumerate(
        role for role in SERVICING_ROLES if role not in _LGD_ROLES.values()
    ):
        labels = ["Guess", "None", *stored.columns]
        guessed = result and role not in last.columns and result.columns.get(role, "none")
        picked = cells[place % 3].selectbox(
            SERVICING_ROLES[role] + (f" (guessed: {escape(guessed)})" if guessed else ""),
            range(len(options)),
            options.index(last.columns.get(role)) if last.columns.get(role) in options else 0,
            labels.__getitem__,
            f"{key}-column-{role}",
        )
        if (name := options[picked]) is not None:
            chosen[role] = name
    return chosen


def _show_breakdown(result: Result) -> None:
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
            "Stages 1 and 2. Grey rests on months past the model's horizon.",
            "loss-timing",
        )
        display.offer(result.tables["timing"], "expected-loss-by-month.csv")
        return
    table = result.tables[by]
    display.table(result.formatted(by), f"expected-loss-by-{by}.csv")
    if by != "scenario" and len(table) <= _MAX_BARS:
        display.chart(
            charts.provision_chart(table),
            f"Provision by {by}",
            charts.BAR_LABELS,
            "loss-provision",
        )
