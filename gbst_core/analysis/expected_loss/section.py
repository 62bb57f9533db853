"""The report's section on the provision for the loans on book."""

from gbst_core.analysis.expected_loss import charts, jobs
from gbst_core.render import blocks
from gbst_core.render.blocks import SectionContent
from gbst_core.utils.formatting import COUNT, SHARE, format_money
from gbst_core.workspace.context import ReportContext

_TABLE_TITLES = {
    "stage": "By stage",
    "grade": "By risk grade",
    "vintage": "By vintage",
    "scenario": "By scenario",
    "treatment": "How the loans were treated",
}


def build(context: ReportContext) -> SectionContent:
    loss = jobs.last(context.run)
    assert loss is not None  # or the section is missing
    totals = loss.totals
    content = [
        blocks.figures(
            [
                ("Loans", COUNT(totals["loans"])),
                ("Exposure", format_money(totals["exposure"])),
                ("Provision", format_money(totals["provision"])),
                ("Coverage", SHARE(totals["coverage"])),
            ]
        ),
        blocks.paragraph(" ".join(loss.sentences)),
        *([blocks.heading("Warnings"), blocks.bullets(loss.warnings)] if loss.warnings else []),
        blocks.heading("Assumptions"),
        blocks.bullets(loss.assumptions),
        blocks.heading("Where the provision lies"),
    ]
    for name, title in _TABLE_TITLES.items():
        if len(loss.tables.get(name, ())):
            content.append(blocks.table(loss.formatted(name), title))
    if totals["loans"]:
        by_grade = charts.provision_chart(loss.tables["grade"])
        content.append(blocks.chart(by_grade, "Provision by grade", charts.BAR_LABELS))
    stages, finding = loss.tables["stage"], [loss.sentences[0]]
    if defaulted := stages["Provision"][stages["Stage"].astype(str) == "3"].sum():
        amount = format_money(defaulted)
        finding.append(f"Of the provision, {amount} is for loans in default (stage 3).")
    # A provision is never quoted without its LGD, least of all one that nobody chose.
    finding.append(loss.lgd_sentence(context.book.columns))
    return SectionContent(content, [" ".join(finding)], list(loss.warnings))
