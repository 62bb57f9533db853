"""The provision, and the views of where it lies and what it rests on."""

from functools import partial

import streamlit as st

from gbst_core.analysis.expected_loss import charts, stress
from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.expected_loss.results import Result
from gbst_core.analysis.expected_loss.workbook import workbook_bytes
from gbst_core.utils.formatting import COUNT, SHARE, SHORT_SHARE, format_money
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout
from pages.views import backtest
from pages.views.expected_loss import movement
from pages.widgets import display
from pages.widgets.text import escape

_BREAKDOWNS = ("stage", "grade", "arrears", "vintage", "scenario")
_LGD_TABLES = {"segment": "By segment", "year": "By year of default"}
_MAX_BARS = 40
_OUTDATED = "An earlier release calculated this. For {}, open Settings and calculate again."


def show_headline(result: Result) -> None:
    """Draw the provision with its range and overlay, and any reason not to book it."""
    totals, settings = result.totals, result.settings
    label = "Provision (illustrative)" if result.illustrative else "Provision"
    basis = f"Under {settings.standard}, in the file's currency, before any overlay."
    figures: list[tuple[str, str, str | None]] = [(label, format_money(totals["provision"]), basis)]
    if "provision_low" in totals:
        ends = (format_money(totals[f"provision_{end}"]) for end in ("low", "high"))
        figures.append(("95% range", " to ".join(ends), "See Sensitivity for what it covers."))
    figures.append(("Coverage", SHARE(totals["coverage"]), "The provision over the exposure."))
    figures.append(("Lifetime loss", format_money(totals["ecl_lifetime"]), None))
    if settings.overlay:
        with_overlay = format_money(totals["with_overlay"])
        figures.append(("With the overlay", with_overlay, "The overlay is in no loan's figures."))
    display.figures(figures)
    if result.illustrative:
        display.warnings(result.sentences[:1])
    else:
        st.markdown(escape(result.sentences[0]))
    if settings.overlay:
        amount, reason = format_money(settings.overlay), settings.overlay_reason
        st.markdown(f"**Management overlay, {escape(amount)}:** {escape(reason)}")


def show_views(stored: StoredPortfolio, run: Run, result: Result) -> None:
    """Draw the tabs under the headline."""
    views = {
        "Where it lies": partial(_show_breakdown, run, result),
        **(
            {"Stress": partial(_show_stress, result)}
            if len(result.tables.get("stress", ()))
            else {}
        ),
        "LGD": partial(_show_lgd, stored, run, result),
        "Late loans": partial(_show_late_loans, result),
        "Sensitivity": partial(_show_sensitivity, result),
        "What moved": partial(movement.show, run, result),
        "Backtest": partial(backtest.show, stored, run),
        "Assumptions": partial(_show_assumptions, run, result),
    }
    display.tabs(views, "loss-tab")


def _show_breakdown(run: Run, result: Result) -> None:
    names = [name for name in _BREAKDOWNS if len(result.tables.get(name, ()))]
    main, side = st.columns([3, 2]) if result.warnings and names else (st.container(),) * 2
    with side:
        display.warnings(result.warnings)
    if result.totals["loans"]:
        with main:
            views = {f"By {name}": name for name in (*names, "month")}
            by = views[display.switch(views, f"loss-view-{len(views)}")]
            has_chart = _show_chart(result, by)
        if by == "month":
            display.offer(result.tables["timing"], "expected-loss-by-month.csv")
        else:
            with st.container() if has_chart else main:
                display.table(result.formatted(by), f"expected-loss-by-{by}.csv")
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


def _show_chart(result: Result, by: str) -> bool:
    """Draw the view's chart, and tell whether it has one."""
    if by == "month":
        display.chart(
            charts.timing_chart(result),
            "When the lifetime loss arises",
            "Loans that are not in default. Grey rests on months that the model has not seen.",
            "loss-timing",
        )
    elif by != "scenario" and len(table := result.tables[by]) <= _MAX_BARS:
        title = f"Provision by {'days past due' if by == 'arrears' else by}"
        display.chart(charts.provision_chart(table), title, charts.BAR_LABELS, "loss-provision")
    else:
        return False
    return True


def _show_stress(result: Result) -> None:
    measure = display.switch(("Loss", *stress.COUNTS, "Balance"), "loss-stress-measure")
    chart = charts.stress_chart(result, measure)
    display.chart(chart, f"{measure} by quarter", charts.STRESS_LINES, "loss-stress")
    display.table(result.stress_totals())
    display.notes([*(result.economy["sentences"] if result.economy else []), stress.STRESS_NOTE])
    if quarters := display.expander("The stress table, by quarter", "loss-stress-table"):
        with quarters:
            display.table(result.formatted("stress"), "expected-loss-stress.csv")


def _show_lgd(stored: StoredPortfolio, run: Run, result: Result) -> None:
    if (lgd := result.lgd) is None:
        st.markdown(escape(result.lgd_sentence(stored.columns)))
        st.caption("Under Settings, give your own LGD, or past losses to estimate it from.")
        return
    display.figures(
        [
            ("Mean LGD", SHORT_SHARE(lgd.mean), None),
            ("95% interval", f"{SHORT_SHARE(lgd.low)} to {SHORT_SHARE(lgd.high)}", None),
            ("Downturn LGD", SHORT_SHARE(lgd.downturn), "It is not in the provision."),
            ("Past defaults", COUNT(lgd.defaults), None),
        ]
    )
    source = expected_loss_jobs.result_sources(run).describe_losses()
    st.markdown(escape(" ".join([result.lgd_sentence(), *source])))
    display.notes([*lgd.sentences[1:], *lgd.notes])
    display.warnings(lgd.warnings)
    for name, title in _LGD_TABLES.items():
        if len(lgd.tables.get(name, ())):
            st.subheader(title, anchor=False)
            display.table(lgd.formatted(name), f"lgd-by-{name}.csv", height="content")


def _show_late_loans(result: Result) -> None:
    if "arrears" not in result.tables:
        st.info(_OUTDATED.format("late loans' own PD"))
        return
    sentences = result.late_source or [
        "No loan has a PD by its arrears: the file shows too few late loans to measure it. You can "
        "give your own under Settings."
    ]
    st.markdown(escape(sentences[0]))
    display.table(result.formatted("arrears"), "expected-loss-by-arrears.csv")
    display.notes(["Loans in default are not in this table.", *sentences[1:]])


def _show_sensitivity(result: Result) -> None:
    st.markdown(escape(" ".join(result.sentences[1:])))
    if "sensitivity" not in result.tables:
        st.info(_OUTDATED.format("its range and sensitivity"))
        return
    display.table(result.formatted("sensitivity"), "expected-loss-sensitivity.csv")
    st.caption(
        "Each row multiplies one assumption by its factor, and keeps every loan in its stage. The "
        "low and high ends together give the range."
    )


def _show_assumptions(run: Run, result: Result) -> None:
    st.markdown("\n".join(f"- {escape(text)}" for text in result.assumptions))
    if len(result.tables["treatment"]):
        st.subheader("Loans that needed a rule", anchor=False)
        display.table(result.formatted("treatment"), "expected-loss-by-treatment.csv")
    if files := expected_loss_jobs.result_sources(run).files:
        st.subheader("Other files that it rests on", anchor=False)
        with st.container(horizontal=True), layout.plain_errors():
            for place, file in enumerate(files):
                st.download_button(
                    escape(file.name),
                    expected_loss_jobs.path_of(run, file).read_bytes,
                    file.name,
                    key=f"loss-source-{place}",
                    on_click="ignore",
                    icon=":material/download:",
                )
