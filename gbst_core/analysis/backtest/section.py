"""The report's section on the backtest."""

from gbst_core.analysis.backtest import charts, commentary, jobs
from gbst_core.analysis.backtest.results import LIFE, YEAR
from gbst_core.render import blocks
from gbst_core.render.blocks import SectionContent
from gbst_core.workspace.context import ReportContext


def build(context: ReportContext) -> SectionContent:
    job = jobs.finished(context.run)
    assert job is not None  # or the section is left out
    result = jobs.BACKTEST.load(job)
    headline = commentary.headline(result)
    warnings = [*commentary.warnings(result), *[jobs.OUTDATED] * jobs.is_outdated(job)]
    parts = [
        blocks.paragraph(f"{commentary.basis(result)} {headline}"),
        *map(blocks.warning, warnings),
        blocks.chart(
            charts.ratio_chart(result), charts.ratio_title(result), commentary.HOW_TO_READ
        ),
        blocks.table(commentary.verdict_table(result, LIFE), commentary.WINDOWS[LIFE]),
    ]
    if commentary.windows(result)[1:]:
        parts.append(blocks.table(commentary.verdict_table(result, YEAR), commentary.WINDOWS[YEAR]))
    if result.without_economy:
        parts += [
            blocks.heading("The economy's part"),
            blocks.table(commentary.economy_table(result, LIFE), commentary.BESIDE),
            blocks.bullets(commentary.drivers(result)),
        ]
    parts += [blocks.heading("Where the error came from")]
    parts += [blocks.paragraph(commentary.explanation(result))]
    if result.measure == "loss":
        title = "Predicted less realised loss, in all months seen"
        parts.append(blocks.table(commentary.error_table(result, LIFE), title, commentary.SPLIT))
    parts += [
        blocks.table(commentary.events_table(result, LIFE), "Events, in all months seen"),
        blocks.table(
            commentary.verdict_table(result, LIFE, by_stage=True),
            "By the stage on each date, in all months seen",
        ),
        blocks.heading("What was rebuilt"),
        blocks.bullets(commentary.notes(result)),
        blocks.table(commentary.dates_table(result), "The file and the provision on each date"),
    ]
    return SectionContent(parts, [f"Backtest: {headline[0].lower()}{headline[1:]}"], warnings)
