"""The report's section on roll rates."""

from gbst_core.analysis.roll_rates import charts, commentary, jobs
from gbst_core.analysis.roll_rates.measure import RollRates
from gbst_core.portfolio.history.summaries import AGE
from gbst_core.render import blocks
from gbst_core.render.blocks import Block, SectionContent
from gbst_core.workspace.context import ReportContext

_LOANS_LISTED = 10


def build(context: ReportContext) -> SectionContent:
    finished = jobs.finished_jobs(context.run)
    assert finished is not None  # or the section is left out
    result, watch = jobs.ROLLS.load(finished[0]), jobs.WATCH.load(finished[1])
    headline, per = commentary.headline(result), f"per {result.period}"
    outlook = f"{commentary.outlook(result)} {commentary.verdict(result)}"
    parts = [blocks.paragraph(f"{headline} {commentary.cures(result)}".strip())]
    for basis, matrix, remark in (
        ("count", result.by_count, commentary.basis(result)),
        ("balance", result.by_balance, "Each move counts by the balance before it."),
    ):
        if matrix is not None:
            title = f"Moves {per}, by {basis}"
            parts.append(blocks.chart(charts.matrix_chart(result, matrix), title, remark))
    parts += [*map(blocks.note, result.notes), blocks.heading("Over time and by age")]
    for state in result.chances["from"].iloc[:2]:
        title = f"Rates {per} from {result.labels[state]}, with 95% intervals"
        parts.append(blocks.chart(charts.time_chart(result, state), title, commentary.RATES))
    if not isinstance(by_age := jobs.load_segments(finished[0])[AGE], str):
        table = commentary.rates_table(result, by_age, "Months on book")
        parts.append(blocks.table(table, f"Rates {per} by months on book, with 95% intervals"))
    parts += [
        blocks.heading("Ending in default"),
        blocks.paragraph(f"{commentary.chances(result)} {commentary.CHAIN}"),
        blocks.table(commentary.chances_table(result), "Chances of default, with 95% intervals"),
        blocks.heading("Projection"),
        blocks.paragraph(f"{outlook} {commentary.PROJECTION}"),
        *_projections(result),
        blocks.heading("Watch list"),
        blocks.paragraph(" ".join([commentary.watched(watch, _LOANS_LISTED), *watch.notes])),
    ]
    if len(watch.loans):
        parts.append(
            blocks.table(commentary.watch_table(watch, _LOANS_LISTED), "The largest rises")
        )
    known = set(context.book.warnings)
    warnings = [text for text in (*result.warnings, *watch.warnings) if text not in known]
    return SectionContent(parts, [headline, outlook], list(dict.fromkeys(warnings)))


def _projections(result: RollRates) -> list[Block]:
    remark = "" if result.by_balance is None else commentary.BALANCES
    table = commentary.projection_table(result, result.projection)
    parts = [blocks.table(table, f"The open loans, {result.months} months ahead", remark)]
    if check := result.check:
        title = f"The projection from {check.start}"
        chart = charts.projection_chart(result, check.table, "loans")
        parts += [
            blocks.chart(chart, title, "Lines are projected, and dots are what followed."),
            blocks.table(commentary.projection_table(result, check.table), f"{title}, at its end"),
        ]
    return parts
