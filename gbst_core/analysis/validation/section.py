"""The validation's traffic lights, and the grades, vintages and stability behind them."""

from gbst_core.analysis.validation import charts, jobs
from gbst_core.analysis.validation.tables import as_text, light_rows, tables
from gbst_core.render import blocks
from gbst_core.render.blocks import SectionContent, Table
from gbst_core.workspace.context import ReportContext


def build(context: ReportContext) -> SectionContent:
    done = jobs.stored(context.run)
    assert done is not None  # or the section is missing
    lights = as_text(light_rows(done))
    if context.one_period:
        lights = lights.drop(columns="Month")
    found = [
        blocks.paragraph(f"{done.description} {done.summary}"),
        Table(lights, "Traffic lights", lights=["Light"]),
    ]
    if done.months:
        chart = charts.grade_chart(done, month := max(done.months))
        found.append(
            blocks.chart(chart, f"Predicted and observed default {done.by(month)}, by grade")
        )
    if len(done.vintages):
        younger = "A younger vintage is shown at the month that it has reached."
        found.append(blocks.chart(charts.vintage_chart(done), "Backtest by vintage", younger))
    if len(done.stability):
        found.append(blocks.chart(charts.stability_chart(done), "Population stability"))
    for title, table in tables(done).items():
        if len(table) and "Meaning" not in table:  # the lights are above
            found.append(Table(table, title, lights=[name for name in table if name == "Light"]))
    return SectionContent(
        [*found, *map(blocks.note, done.notes)],
        [f"Validation. {done.summary}"],
        list(done.warnings),
    )
