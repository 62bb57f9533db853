"""The validation's traffic lights, and the grades, vintages and stability behind them."""

from gbst_core.analysis.validation import charts, jobs
from gbst_core.analysis.validation.tables import as_text, detail_tables, light_rows
from gbst_core.render import blocks
from gbst_core.render.blocks import SectionContent, Table
from gbst_core.workspace.context import ReportContext


def build(context: ReportContext) -> SectionContent:
    validation = jobs.stored(context.run)
    assert validation is not None  # or the section is missing
    lights = as_text(light_rows(validation))
    if context.one_period:
        lights = lights.drop(columns="Month")
    content = [
        blocks.paragraph(f"{validation.description} {validation.summary}"),
        Table(lights, "Traffic lights", lights=["Light"]),
    ]
    if validation.months:
        chart = charts.grade_chart(validation, month := max(validation.months))
        content.append(
            blocks.chart(chart, f"Predicted and observed default {validation.by(month)}, by grade")
        )
    if len(validation.vintages):
        younger = f"A younger {validation.cohort} is shown at the month that it has reached."
        content.append(
            blocks.chart(
                charts.vintage_chart(validation), f"Backtest by {validation.cohort}", younger
            )
        )
    if len(validation.calendar.table):
        chart = charts.recent_months_chart(validation)
        content.append(
            blocks.chart(chart, "Defaults by calendar month", charts.RECENT_MONTHS_CAPTION)
        )
    if len(validation.stability):
        content.append(blocks.chart(charts.stability_chart(validation), "Population stability"))
    for title, rows in detail_tables(validation).items():
        if len(rows):
            content.append(Table(as_text(rows), title, lights=["Light"] if "Light" in rows else []))
    return SectionContent(
        [*content, *map(blocks.note, validation.notes)],
        [f"Validation. {validation.summary}"],
        validation.cautions,
    )
