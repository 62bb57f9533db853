"""The report's section on the provision for the loans on book."""

from gbst_core.analysis.expected_loss import charts, jobs
from gbst_core.analysis.expected_loss.movement import Movement
from gbst_core.analysis.expected_loss.movement.statement import TITLES
from gbst_core.analysis.expected_loss.results import Result
from gbst_core.render import blocks
from gbst_core.render.blocks import Block, SectionContent
from gbst_core.utils.formatting import SHARE, format_list, format_money
from gbst_core.workspace.context import ReportContext

_TABLE_TITLES = {
    "stage": "By stage",
    "grade": "By risk grade",
    "vintage": "By vintage",
    "scenario": "By scenario",
}
_LGD_TITLES = {"segment": "LGD by segment", "year": "LGD by year of default"}


def build(context: ReportContext) -> SectionContent:
    loss = jobs.last(context.run)
    assert loss is not None  # or the section is missing
    moved = loss.movement
    warnings = list(dict.fromkeys([*loss.warnings, *(moved.warnings if moved else [])]))
    lgd = [loss.lgd_sentence(context.book.columns), *(loss.lgd.sentences[1:] if loss.lgd else [])]
    told = {*warnings, *(lgd if loss.lgd else []), *loss.late_source}
    content = [
        *_headline(loss),
        *([blocks.heading("Warnings"), blocks.bullets(warnings)] if warnings else []),
        *(_where_it_lies(loss) if loss.totals["loans"] else []),
        *(_what_moved(moved) if moved else []),
    ]
    if loss.lgd:
        content += [blocks.heading("Loss given default"), blocks.paragraph(" ".join(lgd))]
        content += [
            blocks.table(loss.lgd.formatted(name), title)
            for name, title in _LGD_TITLES.items()
            if len(loss.lgd.tables.get(name, ()))
        ]
    content += [
        *_late_loans(loss),
        *_sensitivity(loss),
        blocks.heading("Assumptions"),
        blocks.bullets(text for text in loss.assumptions if text not in told),
    ]
    if len(loss.tables["treatment"]):
        content.append(blocks.table(loss.formatted("treatment"), "How the loans were treated"))
    if files := jobs.result_sources(context.run).files:
        names = format_list(f"'{file.name}'" for file in files)
        content.append(
            blocks.note(
                f"To reproduce this section, also put {names} beside the recipe. Download from "
                "the Expected loss page, under Assumptions."
            )
        )
    # A provision is never quoted without its LGD, least of all one that nobody chose.
    findings = [" ".join([*_finding(loss), lgd[0]]), *(moved.sentences[:1] if moved else [])]
    return SectionContent(content, findings, warnings)


def _range(loss: Result) -> str | None:
    """Return the 95% range, which a result stored by the first release lacks."""
    if "provision_low" not in loss.totals or not loss.totals["loans"]:
        return None
    return " to ".join(format_money(loss.totals[f"provision_{end}"]) for end in ("low", "high"))


def _headline(loss: Result) -> list[Block]:
    totals, settings = loss.totals, loss.settings
    label = "Provision (illustrative)" if loss.illustrative else "Provision"
    small_print = [f"95% range {ends}"] if (ends := _range(loss)) else []
    figures: list[tuple[str, ...]] = [
        (label, format_money(totals["provision"]), *small_print),
        ("Exposure", format_money(totals["exposure"])),
        ("Coverage", SHARE(totals["coverage"])),
    ]
    if settings.overlay:
        overlay = f"Overlay {format_money(settings.overlay)}"
        figures.append(("With the overlay", format_money(totals["with_overlay"]), overlay))
    first = blocks.warning if loss.illustrative else blocks.paragraph
    content = [blocks.KeyFigures(figures), first(loss.sentences[0])]
    if settings.overlay:
        content.append(blocks.paragraph(f"The overlay's reason: {settings.overlay_reason}"))
    return content + ([blocks.paragraph(" ".join(rest))] if (rest := loss.sentences[1:]) else [])


def _finding(loss: Result) -> list[str]:
    stages, sentences = loss.tables["stage"], [loss.sentences[0]]
    if ends := _range(loss):
        sentences.append(
            f"Its 95% range{', without the overlay,' * bool(loss.settings.overlay)} is {ends}."
        )
    if defaulted := stages["Provision"][stages["Stage"].astype(str) == "3"].sum():
        sentences.append(
            f"Of the provision, {format_money(defaulted)} is for loans in default (stage 3)."
        )
    return sentences


def _where_it_lies(loss: Result) -> list[Block]:
    by_grade = charts.provision_chart(loss.tables["grade"])
    return [
        blocks.heading("Where the provision lies"),
        *(
            blocks.table(loss.formatted(name), title)
            for name, title in _TABLE_TITLES.items()
            if len(loss.tables.get(name, ()))
        ),
        blocks.chart(by_grade, "Provision by grade", charts.BAR_LABELS),
    ]


def _what_moved(movement: Movement) -> list[Block]:
    return [
        blocks.heading(TITLES["waterfall"]),
        blocks.paragraph(" ".join(movement.sentences)),
        blocks.chart(charts.movement_chart(movement), "From the opening provision to the closing"),
        blocks.table(movement.formatted("allowance"), TITLES["allowance"]),
    ]


def _late_loans(loss: Result) -> list[Block]:
    content = [blocks.paragraph(" ".join(loss.late_source))] if loss.late_source else []
    if len(loss.tables.get("arrears", ())) > 1:
        remark = "Loans in default are left out."
        content.append(blocks.table(loss.formatted("arrears"), "By days past due", remark))
    return [blocks.heading("Late loans"), *content] if content else []


def _sensitivity(loss: Result) -> list[Block]:
    if not _range(loss):
        return []
    remark = "Each is multiplied by its factor, with every loan kept in its stage."
    table = blocks.table(loss.formatted("sensitivity"), "One assumption changed at a time", remark)
    return [blocks.heading("Sensitivity"), table]
