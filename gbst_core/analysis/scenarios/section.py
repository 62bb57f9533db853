"""The portfolio's PD under the standard stress and the analyst's own scenarios."""

import pandas as pd

from gbst_core.analysis.scenarios import impact, jobs
from gbst_core.analysis.scenarios.charts import comparison_chart, path_chart, path_note
from gbst_core.analysis.scenarios.definition import Multiplier, Scenario
from gbst_core.analysis.scenarios.impact import Baseline, ScenarioResult, interactive_limit
from gbst_core.analysis.scenarios.loss import with_losses
from gbst_core.errors import InputError
from gbst_core.render import blocks
from gbst_core.render.blocks import SectionContent
from gbst_core.utils.formatting import (
    COUNT,
    MONEY,
    SHARE,
    SHORT_SHARE,
    FormattedTable,
    NumberFormat,
    format_count,
)
from gbst_core.workspace.context import ReportContext
from gbst_core.workspace.project import project_of

_STANDARD_STRESS = "Standard stress"
_MAX_LINES = 6
_FORMATS = {
    "Mean PD": SHARE,
    "Change (points)": NumberFormat("+z.2f"),
    "Defaults": COUNT,
    "Prepaid": SHARE,
    "Provision": MONEY,
    "Change": NumberFormat("+z,.0f"),
    "Exposure in stage 2": SHORT_SHARE,
}


def build(context: ReportContext) -> SectionContent:
    model, content, results = context.model, SectionContent(), []
    try:
        baseline = jobs.baseline_of(context.run, model, interactive_limit(model))
    except InputError as error:
        return SectionContent([blocks.paragraph(str(error))])
    scenarios = jobs.saved(project_of(context.run), context.portfolio)
    as_new = "The figures are for all loans, training loans too, as if each were newly issued."
    basis = [baseline.today_note or as_new, *baseline.weight_notes, *baseline.path_notes]
    within = context.within
    if baseline.standing is not None:
        within = f"within {format_count(model.horizon_, 'month')}"
    if all(scenario.name != _STANDARD_STRESS for scenario in scenarios):
        multipliers = (Multiplier("default", 1.5), Multiplier("prepayment", 0.75))
        scenarios.insert(0, Scenario(_STANDARD_STRESS, multipliers=multipliers[: model.n_causes_]))
        basis.append("The standard stress is a fixed yardstick, and not a forecast.")
    content.warnings += (shared := baseline.cautions(baseline.result)[0])
    for scenario in scenarios:
        try:
            results.append(baseline.evaluate(scenario))
        except InputError as error:
            content.warnings.append(f"'{scenario.name}' is left out. {error}")
        else:
            warnings, notes = baseline.cautions(results[-1])
            own = (text for text in (*warnings, *notes) if text not in shared)
            content.warnings += [f"{scenario.name}: {text}" for text in own]
    rows = impact.summary(baseline, results)
    if results:
        worst = rows.iloc[1:].sort_values("pd").iloc[-1]
        which = ", the most severe scenario" if len(results) > 1 else ""
        sampled = " That is on a sample." if baseline.sample_note else ""
        whose = "open loans'" if baseline.today_note else "whole portfolio's"
        content.findings.append(
            f"Under '{worst['scenario']}'{which} ({worst['definition']}), the {whose} "
            f"mean PD {within} goes from {SHARE(rows['pd'].iloc[0])} to "
            f"{SHARE(worst['pd'])}.{sampled}"
        )
    content.blocks = [
        blocks.paragraph(" ".join([*content.findings, *basis, baseline.sample_note or ""]).strip()),
        blocks.table(_table(rows), f"Expected {within}"),
    ]
    if not context.one_period:
        chart = comparison_chart(baseline.result, results[:_MAX_LINES], "default")
        note = f"The first {_MAX_LINES} scenarios." if len(results) > _MAX_LINES else ""
        content.blocks.append(blocks.chart(chart, "Cumulative default under each scenario", note))
    if baseline.economy:
        chart = path_chart(baseline.result, results[:_MAX_LINES])
        note = path_note(baseline.economy)
        content.blocks.append(blocks.chart(chart, "The paths of the economy", note))
        _add_losses(content, context, baseline, results)
    return content


def _add_losses(
    content: SectionContent,
    context: ReportContext,
    baseline: Baseline,
    results: list[ScenarioResult],
) -> None:
    try:
        book = jobs.loss_baseline_of(context.run, context.champion.name)
        losses = [book.result, *(book.evaluate(result.scenario) for result in results)]
    except InputError as error:
        content.blocks.append(blocks.paragraph(f"There is no provision by scenario. {error}"))
        return
    rows = with_losses(impact.summary(baseline, results), losses)
    names = {
        "scenario": "Scenario",
        "provision": "Provision",
        "provision_change": "Change",
        "stage_2_share": "Exposure in stage 2",
    }
    table = FormattedTable(rows[list(names)].rename(columns=names), _FORMATS)
    content.blocks += [
        blocks.table(table, "The provision under each scenario"),
        blocks.paragraph(" ".join(book.notes(losses[-1]))),
    ]


def _table(summary: pd.DataFrame) -> FormattedTable:
    columns = {
        "Scenario": summary["scenario"],
        "Definition": summary["definition"],
        "Mean PD": summary["pd"],
        "Change (points)": 100 * summary["pd_change"],
        "Defaults": summary["expected_defaults"],
    }
    if "prepayment" in summary:
        columns["Prepaid"] = summary["prepayment"]
    return FormattedTable(pd.DataFrame(columns), _FORMATS)
