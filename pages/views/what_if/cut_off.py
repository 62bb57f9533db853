"""The What-if page's view of a cut-off: whom it approves, and whom another model would."""

import pandas as pd
import streamlit as st

from gbst_core.analysis.explain.shap import label_rows
from gbst_core.analysis.validation import observed_expected
from gbst_core.analysis.what_if.charts import cut_off_chart, swap_chart
from gbst_core.analysis.what_if.cut_off import CutOffDecision, Ranking, SwapSets
from gbst_core.comparison.held_out import HeldOut, format_horizon
from gbst_core.utils.cache import cached
from gbst_core.utils.formatting import COUNT, SHARE, FormattedTable
from gbst_core.workspace import Run, StoredPortfolio
from gbst_core.workspace.project import book_of
from pages.shell import layout
from pages.widgets import display
from pages.widgets.run import scored_model_labels
from pages.widgets.text import escape

_OBSERVED = "An Aalen-Johansen estimate: a loan that is still running is not counted as good."


@st.fragment
@layout.catch_bugs()
def show(stored: StoredPortfolio, run: Run) -> None:
    champion, horizon = run.champion(), run.plan.horizon
    labels = scored_model_labels(run)
    others = [name for name in labels if name != champion]
    row = stored.load().row_name
    if stored.mapping.behavioural:
        st.caption(
            "This is a rule for loans that you hold, such as whom to offer more credit. It is "
            "tried on held-out snapshots, which are loans at past report dates, since their "
            "outcomes are known. A loan counts once for each date, and months count from that date."
        )
    controls = st.columns([2, 1, 1], gap="medium")
    rate = controls[0].slider("Approval rate", 1, 100, 80, format="%d%%") / 100
    month = controls[1].slider("Default by month", 1, horizon, horizon) if horizon > 1 else 1
    other = None
    if others:
        other = controls[2].selectbox("Compare with", others, format_func=labels.__getitem__)

    ranking, curve = _ranking_and_curve(run, champion, month)
    decision = ranking.decide(rate)
    approved = ranking.default_rates(decision.approved)
    declined = ranking.default_rates(~decision.approved)
    display.figures(
        [
            (f"Approved {row}s", COUNT(approved.loans), f"{COUNT(declined.loans)} are declined."),
            ("Highest PD approved", SHARE(decision.highest_pd), None),
            ("Expected default", SHARE(approved.expected), f"The approved {row}s' mean PD."),
            ("Observed default", SHARE(approved.observed), _OBSERVED),
            ("Observed if declined", SHARE(declined.observed), _OBSERVED),
        ]
    )
    interval = SHARE.range(approved.low, approved.high)
    note = f"The observed rate of the approved {row}s has a 95% interval of {interval}."
    if pd.isna(approved.observed):
        note = f"In some month up to {month}, no approved {row} was observed, so there is no rate."
    elif caveat := observed_expected.caveat(HeldOut(stored.load(), run.split().test), month):
        note += f" {caveat[0]}"
    elif not approved.low <= approved.expected <= approved.high:
        note += f" The model expects too {'few' if approved.expected < approved.low else 'many'}."
    ties = _describe_ties(labels[champion], decision, row)
    display.notes([run.split().description, note, *ranking.notes, *ties])
    rival = _ranking_and_curve(run, other, month) if other else None
    display.chart(
        cut_off_chart(curve, rate, (labels[other], rival[1]) if other and rival else None, row),
        f"{labels[champion]}: default{f' {format_horizon(month, row)}' if horizon > 1 else ''} "
        "against approval rate",
        f"Held-out {row}s are approved from the lowest PD up; the shading is the 95% interval. All "
        f"of {'them' if row == 'loan' else 'their loans'} were in fact granted, so this says "
        "nothing of applicants who were turned down.",
        "cut-off",
    )
    if curve["observed"].isna().any():
        st.caption(f"A dot is missing where some month had no approved {row} in view.")
    display.offer(curve, "cut-off.csv")
    st.subheader("Swapped in and out", anchor=False)
    if other and rival:
        _show_swap(stored, run, SwapSets(ranking, rival[0], rate), labels[champion], labels[other])
        display.notes(f"{labels[other]}: {note}" for note in run.result(other).notes)
    else:
        st.info("This run has one model. Train two or more to see which loans they would swap.")


def _show_swap(stored: StoredPortfolio, run: Run, swap: SwapSets, new: str, old: str) -> None:
    row = swap.new.row_name
    st.markdown(escape(swap.finding(new, old)))
    left, right = st.columns(2)
    with left:
        display.chart(
            swap_chart(swap.groups),
            f"From {old} to {new}, both approving {swap.approval_rate:.0%}",
            f"Swapped in: only {new} approves. Swapped out: only {old} does. Whiskers are 95% "
            "intervals.",
            "swap",
        )
    with right:
        rows = [
            (name, COUNT(rates.loans), SHARE(rates.observed), SHARE.range(rates.low, rates.high))
            for name, rates in swap.groups.items()
        ]
        headings = ["Group", f"{row.capitalize()}s", "Observed", "95% interval"]
        display.table(pd.DataFrame(rows, columns=headings), "swap-sets.csv")
        display.notes(_describe_ties(old, swap.old.decide(swap.approval_rate), row))
    loans = swap.loans(label_rows(stored.load(), run.split().test).to_numpy())
    if len(loans):
        pds = {"pd_new": f"PD, {new}", "pd_old": f"PD, {old}"}
        titles = {"id": "Loan", "swap": "Swapped", "months_observed": "Months observed"}
        loans = loans.rename(columns={**titles, **pds, "outcome": "Outcome"})
        display.table(FormattedTable(loans, dict.fromkeys(pds.values(), SHARE)), height=250)
        display.offer(loans, "swapped-loans.csv", f"Download the swapped {row}s")


def _describe_ties(label: str, decision: CutOffDecision, row: str) -> list[str]:
    if not decision.tied:
        return []
    return [
        f"{label} gives {decision.tied:,} {row}s the very PD of the cut-off. A seeded lottery "
        f"approves {decision.tied_approved:,} of them."
    ]


@cached(maxsize=16)
def _ranking_and_curve(run: Run, name: str, month: int) -> tuple[Ranking, pd.DataFrame]:
    cif = run.result(name).cif
    assert cif is not None  # only scored models are offered
    outcomes = HeldOut(book_of(run), run.split().test).outcomes
    ranking = Ranking(outcomes, cif[:, 0, month - 1].astype(float), month, book_of(run).row_name)
    return ranking, ranking.curve()
