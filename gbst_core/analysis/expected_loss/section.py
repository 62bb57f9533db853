"""The provision for the loans on book."""

import pandas as pd

from gbst_core.analysis.expected_loss import charts, jobs
from gbst_core.analysis.expected_loss.results import money
from gbst_core.render import blocks
from gbst_core.render.blocks import SectionContent
from gbst_core.utils.formatting import COUNT, SHARE
from gbst_core.workspace.context import ReportContext

_TABLES = {
    "stage": "By stage",
    "grade": "By risk grade",
    "vintage": "By vintage",
    "scenario": "By scenario",
    "treatment": "How the loans were treated",
}
_SHARES = ("Coverage", "Weight")


def build(context: ReportContext) -> SectionContent:
    loss = jobs.last(context.run)
    assert loss is not None  # or the section is missing
    totals = loss.totals
    found = [
        blocks.figures(
            [
                ("Loans", COUNT(totals["loans"])),
                ("Exposure", money(totals["exposure"])),
                ("Provision", money(totals["provision"])),
                ("Coverage", SHARE(totals["coverage"])),
            ]
        ),
        blocks.paragraph(" ".join(loss.sentences)),
        *([blocks.heading("Warnings"), blocks.bullets(loss.warnings)] if loss.warnings else []),
        blocks.heading("Assumptions"),
        blocks.bullets(loss.assumptions),
        blocks.heading("Where the provision lies"),
    ]
    for key, title in _TABLES.items():
        if len(loss.tables.get(key, ())):
            found.append(blocks.table(_in_words(loss.tables[key]), title))
    if totals["loans"]:
        by_grade = charts.provision_chart(loss.tables["grade"])
        found.append(blocks.chart(by_grade, "Provision by grade", charts.BAR_LABELS))
    # A provision is never quoted without its LGD, least of all one that nobody chose.
    lgd = next((text for text in (*loss.warnings, *loss.assumptions) if text.startswith("LGD")), "")
    stages, said = loss.tables["stage"], [loss.sentences[0]]
    if defaulted := stages["Provision"][stages["Stage"].astype(str) == "3"].sum():
        said.append(f"Of the provision, {money(defaulted)} is for loans in default (stage 3).")
    return SectionContent(found, [" ".join([*said, lgd]).strip()], list(loss.warnings))


def _in_words(table: pd.DataFrame) -> pd.DataFrame:
    numbers = table.iloc[:, 1:].select_dtypes("number")
    text = {name: table[name].map(SHARE if name in _SHARES else COUNT) for name in numbers}
    return table.assign(**text).astype({table.columns[0]: str})
