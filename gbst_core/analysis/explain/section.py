"""The report's section on what drives the champion's predictions, by its Shapley values."""

from gbst_core.analysis.explain import charts, jobs
from gbst_core.analysis.explain.shap import describe_timing, importance, label_rows, monthly_shares
from gbst_core.render import blocks
from gbst_core.render.blocks import SectionContent
from gbst_core.utils.formatting import format_list
from gbst_core.workspace.context import ReportContext


def build(context: ReportContext) -> SectionContent:
    sample, horizon = jobs.load_sample(context.run, context.champion.name), context.plan.horizon
    assert sample is not None  # or the section is missing
    row = context.book.row_name
    month = None if context.one_period else horizon
    sizes = importance(sample.contributions, horizon)
    if not sizes.any():
        return SectionContent(
            [blocks.paragraph(f"No column moves the PD of {context.champion.label}.")]
        )
    leading = [f"{name} ({100 * size:.2f})" for name, size in sizes[sizes > 0].head(3).items()]
    finding = (
        f"A loan's PD {context.within} is moved most by {format_list(leading)}, in percentage "
        f"points on average over {len(sample.rows):,} held-out {row}s."
    )
    top = list(sizes.index[: charts.MAX_COLUMNS])
    values = sample.values(top, horizon)
    swarm = charts.beeswarm_chart(
        sample.features(context.book)[top],
        values,
        label_rows(context.book, sample.rows),
        month,
        "default",
    )
    players = "columns and the economy" if sample.contributions.economy else "columns"
    content = [
        blocks.paragraph(
            "Shapley (SHAP) values share out the gap between a loan's PD and the average among its "
            f"{players}. They describe the model, and not causes. {finding} {sample.basis}"
        ),
        blocks.chart(
            charts.importance_chart(sizes, month, "default"),
            "How far each column moves PD",
            f"The {len(top)} largest of {sample.counted}." if len(top) < len(sizes) else "",
        ),
        blocks.chart(
            swarm,
            f"In which direction, {row} by {row}",
            f"A dot is a {row}. To the right of 0, its value raises PD. {sample.economy_note}"
            "Crowds of dots are thinned.",
        ),
    ]
    if not context.one_period:
        shares = monthly_shares(sample.contributions)
        if shares.notna().any(axis=None):
            content.append(blocks.paragraph(describe_timing(shares.iloc[: charts.MAX_COLUMNS])))
    return SectionContent(content, findings=[finding])
