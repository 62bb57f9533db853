"""The report on fairness: whom the champion approves, and what dropping columns would change."""

import pandas as pd

from gbst_core.analysis.fairness import jobs
from gbst_core.analysis.fairness.ablation.findings import METHOD
from gbst_core.analysis.fairness.ablation.results import (
    accuracy_table,
    disparity_table,
    format_steps,
)
from gbst_core.analysis.fairness.ablation.study import Ablation
from gbst_core.analysis.fairness.attributes import ON_SNAPSHOTS
from gbst_core.analysis.fairness.by_group import describe_disparity, format_with_intervals
from gbst_core.analysis.fairness.charts import trade_off_chart
from gbst_core.analysis.fairness.disparity import (
    APPROVAL_RATE,
    FOUR_FIFTHS,
    IMPACT_RATIO,
    RESAMPLES,
    Disparity,
    disparity,
)
from gbst_core.analysis.fairness.groups import groups_for
from gbst_core.analysis.what_if.cut_off import Ranking
from gbst_core.render import blocks
from gbst_core.render.blocks import Block, SectionContent
from gbst_core.utils.formatting import COUNT, format_list
from gbst_core.workspace.context import ReportContext


def build(context: ReportContext) -> SectionContent:
    """Write the champion's disparity by each attribute, and then its ablation."""
    job, section = jobs.champion_ablation_job(context.run), SectionContent()
    ablation = jobs.ABLATION.load(job) if job else None
    attributes = jobs.load_attributes(context.portfolio)
    table = jobs.load_attribute_table(context.portfolio, attributes)
    rate = ablation.approval_rate if ablation else APPROVAL_RATE
    columns = format_list(f"{item.kind} ({', '.join(item.columns)})" for item in attributes)
    section.blocks.append(
        blocks.paragraph(
            f"The sensitive attributes are {columns}. The figures suppose that the {rate:.0%} of "
            f"held-out {context.book.row_name}s with the lowest PD {context.within} are approved. "
            "A group's impact ratio is its approval rate over the highest group's; under 0.8 is "
            "the usual alarm."
        )
    )
    if context.book.mapping.behavioural:
        section.blocks.append(blocks.note(ON_SNAPSHOTS))
    if not attributes.confirmed:
        section.warnings.append(
            "The sensitive columns were suggested from their names and values, and nobody has "
            "confirmed them."
        )
    # The same for every attribute, so said once.
    outcomes = context.held_out.outcomes
    basis = Ranking(outcomes, context.cif[:, 0, -1], context.plan.horizon, outcomes.row_name).notes
    section.warnings += basis
    ratios = {}
    for kind, groups in groups_for(context.book, attributes, table).items():
        loans = outcomes, context.cif[:, 0], groups[context.split.test]
        measured = disparity(*loans, rate, resamples=RESAMPLES, seed=context.plan.seed)
        section.blocks += [
            blocks.heading(f"By {kind}"),
            blocks.paragraph(describe_disparity(measured)),
            blocks.table(
                _approval_table(measured, context.book.row_name),
                f"Approval by {kind}, with 95% intervals",
            ),
        ]
        section.warnings += [
            f"Disparity by {kind}. {note}" for note in measured.notes if note not in basis
        ]
        if pd.notna(ratio := measured.measures[IMPACT_RATIO].value):
            ratios[kind] = ratio
    if ratios:
        below = [kind for kind, ratio in ratios.items() if ratio < FOUR_FIFTHS]
        alarm = f"That is below 0.8 for {format_list(below)}." if below else "None is below 0.8."
        section.findings.append(
            f"Approving {rate:.0%} of loans, the lowest group's approval rate over the highest's "
            f"is {format_list(f'{ratio:.3f} by {kind}' for kind, ratio in ratios.items())}. {alarm}"
        )
    section.blocks.append(blocks.heading("Without the sensitive columns"))
    if ablation is None:
        why = "the champion was added after training, so it cannot be trained again without them"
        section.blocks.append(blocks.paragraph(f"This was not measured: {why}."))
    else:
        section.blocks += _ablation_blocks(
            ablation, min(ratios, key=ratios.__getitem__, default=None)
        )
        section.warnings += [
            note for note in (*ablation.notes, *ablation.warnings()) if note not in basis
        ]
    return section


def _approval_table(measured: Disparity, row: str) -> pd.DataFrame:
    groups = measured.groups
    names = groups["group"].astype(str)
    return pd.DataFrame(
        {
            "Group": names.mask(groups["small"], names + " (too small to compare)"),
            f"{row.capitalize()}s": groups["loans"].map(COUNT),
            "Approved": format_with_intervals(groups, "approval_rate"),
            "Impact ratio": format_with_intervals(groups, "impact_ratio"),
        }
    )


def _ablation_blocks(ablation: Ablation, least_even: str | None) -> list[Block]:
    """Give the finding and the tables, and a chart for the attribute with the lowest ratio."""
    results = ablation.results
    content = [blocks.bullets(ablation.finding().sentences), blocks.note(METHOD)]
    if len(results) == 1:
        return content
    accuracy, disparities = accuracy_table(results), disparity_table(results)
    accuracy = accuracy[accuracy["measure"] != "ks"]
    drops = " ".join(f"{r.step.label} drops {', '.join(r.step.dropped)}." for r in results[1:])
    content.append(blocks.table(format_steps(accuracy), "Accuracy, with 95% intervals", drops))
    by_kind = disparities[disparities["measure"] == IMPACT_RATIO].groupby("attribute", sort=False)
    ratios = {
        str(kind).capitalize(): format_steps(rows).set_index("Step").iloc[:, 0]
        for kind, rows in by_kind
    }
    if ratios:
        table = pd.DataFrame(ratios).reset_index()
        content.append(blocks.table(table, "Lowest impact ratio, with 95% intervals"))
    if least_even in results[0].disparity:
        content.append(
            blocks.chart(
                trade_off_chart(results, str(least_even)),
                f"Accuracy against disparity by {least_even}",
                "Higher is more accurate, and further right is more even. Bars are 95% intervals.",
            )
        )
    return content
