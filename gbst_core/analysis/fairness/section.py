"""Whom the champion approves, and what dropping the sensitive columns would change."""

import pandas as pd

from gbst_core.analysis.fairness import by_group, jobs
from gbst_core.analysis.fairness import disparity as fairness_disparity
from gbst_core.analysis.fairness.ablation import results as tables
from gbst_core.analysis.fairness.ablation.findings import METHOD
from gbst_core.analysis.fairness.ablation.study import Ablation, groups_for
from gbst_core.analysis.fairness.charts import trade_off_chart
from gbst_core.analysis.fairness.disparity import APPROVAL_RATE, RESAMPLES, Disparity, disparity
from gbst_core.render import blocks
from gbst_core.render.blocks import Block, SectionContent
from gbst_core.utils.formatting import COUNT, format_list, with_interval
from gbst_core.workspace.context import ReportContext

_RATIO = "adverse_impact_ratio"


def build(context: ReportContext) -> SectionContent:
    job, part = jobs.champion_ablation_job(context.run), SectionContent()
    ablation = jobs.stored_ablation(job) if job else None
    attributes = jobs.load_attributes(context.portfolio)
    sensitive = jobs.load_attribute_table(context.portfolio, attributes)
    rate = ablation.approval_rate if ablation else APPROVAL_RATE
    columns = format_list(f"{each.kind} ({', '.join(each.columns)})" for each in attributes)
    part.blocks.append(
        blocks.paragraph(
            f"The sensitive attributes are {columns}. The figures suppose that the {rate:.0%} of "
            f"held-out loans with the lowest PD {context.within} are approved. A group's impact "
            "ratio is its approval rate over the highest group's; under 0.8 is the usual alarm."
        )
    )
    if not attributes.confirmed:
        part.warnings.append(
            "The sensitive columns were suggested from their names and values, and nobody has "
            "confirmed them."
        )
    ratios = {}
    for kind, groups in groups_for(context.book, attributes, sensitive).items():
        loans = context.held_out.outcomes, context.cif[:, 0], groups[context.split.test]
        found = disparity(*loans, rate, resamples=RESAMPLES, seed=context.plan.seed)
        part.blocks += [
            blocks.heading(f"By {kind}"),
            blocks.paragraph(by_group.finding(found)),
            blocks.table(_groups(found), f"Approval by {kind}, with 95% intervals"),
        ]
        part.warnings += [f"Disparity by {kind}. {note}" for note in found.notes]
        if pd.notna(ratio := found.measures[_RATIO].value):
            ratios[kind] = ratio
    if ratios:
        below = [kind for kind, ratio in ratios.items() if ratio < fairness_disparity.FOUR_FIFTHS]
        alarm = f"That is below 0.8 for {format_list(below)}." if below else "None is below 0.8."
        part.findings.append(
            f"Approving {rate:.0%} of loans, the lowest group's approval rate over the highest's "
            f"is {format_list(f'{ratio:.3f} by {kind}' for kind, ratio in ratios.items())}. {alarm}"
        )
    part.blocks.append(blocks.heading("Without the sensitive columns"))
    if ablation is None:
        why = "the champion was added after training, so it cannot be trained again without them"
        part.blocks.append(blocks.paragraph(f"This was not measured: {why}."))
    else:
        part.blocks += _ablation(ablation, min(ratios, key=ratios.__getitem__, default=None))
        part.warnings += [*ablation.notes, *ablation.warnings()]
    return part


def _groups(found: Disparity) -> pd.DataFrame:
    groups = found.groups
    names = groups["group"].astype(str)
    table = pd.DataFrame({"Group": names.mask(groups["small"], names + " (too small to compare)")})
    table["Loans"] = groups["loans"].map(COUNT)
    for name, title, form in (
        ("approval_rate", "Approved", ".1%"),
        ("impact_ratio", "Impact ratio", ".3f"),
    ):
        rows = groups[[name, f"{name}_low", f"{name}_high"]].to_numpy()
        table[title] = [with_interval(value, low, high, form) for value, low, high in rows]
    return table


def _ablation(ablation: Ablation, least_even: str | None) -> list[Block]:
    results = ablation.results
    found = [blocks.bullets(ablation.finding().sentences), blocks.note(METHOD)]
    if len(results) == 1:
        return found
    accuracy, disparities = tables.accuracy_table(results), tables.disparity_table(results)
    accuracy = accuracy[accuracy["measure"] != "ks"]
    drops = " ".join(f"{r.step.label} drops {', '.join(r.step.dropped)}." for r in results[1:])
    found.append(blocks.table(tables.in_words(accuracy), "Accuracy, with 95% intervals", drops))
    ratios = {
        str(kind).capitalize(): tables.in_words(rows).set_index("Step").iloc[:, 0]
        for kind, rows in disparities[disparities["measure"] == _RATIO].groupby(
            "attribute", sort=False
        )
    }
    if ratios:
        table = pd.DataFrame(ratios).reset_index()
        found.append(blocks.table(table, "Lowest impact ratio, with 95% intervals"))
    if least_even in results[0].disparity:
        found.append(
            blocks.chart(
                trade_off_chart(results, str(least_even)),
                f"Accuracy against disparity by {least_even}",
                "Higher is more accurate, and further right is more even. Bars are 95% intervals.",
            )
        )
    return found
