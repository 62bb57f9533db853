"""The portfolio's PD under the standard stress and the analyst's own scenarios."""

import pandas as pd

from gbst_core.analysis.scenarios import impact, jobs
from gbst_core.analysis.scenarios.charts import comparison_chart
from gbst_core.analysis.scenarios.definition import Multiplier, Scenario
from gbst_core.analysis.scenarios.impact import Baseline, interactive_limit
from gbst_core.errors import InputError
from gbst_core.render import blocks
from gbst_core.render.blocks import SectionContent
from gbst_core.utils.formatting import COUNT, SHARE, number
from gbst_core.workspace.context import ReportContext
from gbst_core.workspace.project import project_of

STANDARD = "Standard stress"
_MAX_LINES = 6


def standard_stress(causes: int) -> Scenario:
    multipliers = (Multiplier("default", 1.5), Multiplier("prepayment", 0.75))
    return Scenario(STANDARD, multipliers=multipliers[:causes])


def build(context: ReportContext) -> SectionContent:
    model, part, outcomes = context.model, SectionContent(), []
    baseline = Baseline(model, context.book, context.split.train, interactive_limit(model))
    saved = jobs.saved(project_of(context.run), context.portfolio)
    standard = [standard_stress(model.n_causes_)]
    if any(each.name == STANDARD for each in saved):
        standard = []
    for scenario in (*standard, *saved):
        try:
            outcomes.append(baseline.evaluate(scenario))
        except InputError as error:
            part.warnings.append(f"'{scenario.name}' is left out. {error}")
        else:
            warnings, notes = baseline.cautions(outcomes[-1])
            part.warnings += [f"{scenario.name}: {text}" for text in (*warnings, *notes)]
    rows = impact.summary(baseline, outcomes)
    table = {
        "Scenario": rows["scenario"],
        "Definition": rows["definition"],
        "Mean PD": rows["pd"].map(SHARE),
        "Change (points)": [number(100 * change, "+z.2f") for change in rows["pd_change"]],
        "Defaults": rows["expected_defaults"].map(COUNT),
    }
    if "prepayment" in rows:
        table["Prepaid"] = rows["prepayment"].map(SHARE)
    if outcomes:
        worst = rows.iloc[1:].sort_values("pd").iloc[-1]
        which = ", the most severe scenario" if len(outcomes) > 1 else ""
        part.findings.append(
            f"Under '{worst['scenario']}'{which} ({worst['definition']}), the whole portfolio's "
            f"mean PD {context.within} goes from {SHARE(rows['pd'].iloc[0])} to "
            f"{SHARE(worst['pd'])}." + " That is on a sample." * bool(baseline.sample_note)
        )
    basis = "The figures are for all loans, training loans too, as if each were newly issued."
    basis += " The standard stress is a fixed yardstick, and not a forecast." * bool(standard)
    part.blocks = [
        blocks.paragraph(" ".join([*part.findings, basis, baseline.sample_note or ""]).strip()),
        blocks.table(pd.DataFrame(table), f"Expected {context.within}"),
    ]
    if not context.one_period:
        chart = comparison_chart(baseline.outcome, outcomes[:_MAX_LINES], "default")
        note = f"The first {_MAX_LINES} scenarios." * (len(outcomes) > _MAX_LINES)
        part.blocks.append(blocks.chart(chart, "Cumulative default under each scenario", note))
    return part
