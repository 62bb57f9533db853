"""The report's section on the provision for the loans on book."""

from gbst_core.analysis.expected_loss import charts, jobs
from gbst_core.analysis.expected_loss.commentary import describe_lgd
from gbst_core.analysis.expected_loss.movement import Movement
from gbst_core.analysis.expected_loss.movement.statement import TITLES
from gbst_core.analysis.expected_loss.results import FORMATS, Result
from gbst_core.analysis.expected_loss.sources import Sources
from gbst_core.analysis.expected_loss.stress import STRESS_NOTE
from gbst_core.render import blocks
from gbst_core.render.blocks import Block, SectionContent
from gbst_core.utils.formatting import SHARE, FormattedTable, format_list, format_money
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
    moved, sources = loss.movement, jobs.result_sources(context.run)
    warnings = list(dict.fromkeys([*loss.warnings, *(moved.warnings if moved else [])]))
    own_warnings = [text for text in warnings if text not in context.book.warnings]
    content = [
        *_headline(loss),
        *([blocks.heading("Warnings"), blocks.bullets(own_warnings)] if own_warnings else []),
        *(_where_it_lies(loss) if loss.totals["loans"] else []),
        *_stress(loss),
        *(_what_moved(moved) if moved else []),
        *_lgd(loss, sources),
        *_late_loans(loss),
        *_sensitivity(loss),
        *_assumptions(loss, sources),
    ]
    findings = [_finding(loss, context.book.columns), *(moved.sentences[:1] if moved else [])]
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
        reason = settings.overlay_reason.strip()
        content.append(
            blocks.paragraph(f"The overlay is in no loan's provision. Its reason: {reason}")
        )
    return content + ([blocks.paragraph(" ".join(rest))] if (rest := loss.sentences[1:]) else [])


def _finding(loss: Result, file_columns: list[str]) -> str:
    stages, sentences = loss.tables["stage"], [loss.sentences[0]]
    if ends := _range(loss):
        whose = "Without the overlay, its" if loss.settings.overlay else "Its"
        sentences.append(f"{whose} 95% range is {ends}.")
    if defaulted := stages["Provision"][stages["Stage"].astype(str) == "3"].sum():
        amount = format_money(defaulted)
        sentences.append(f"Of the provision, {amount} is for loans in default (stage 3).")
    # A provision is never quoted without its LGD. An illustrative one has named any placeholder.
    plain = describe_lgd(loss.settings, loss.columns, loss.lgd)
    return " ".join([*sentences, plain if loss.illustrative else loss.lgd_sentence(file_columns)])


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


def _stress(loss: Result) -> list[Block]:
    if (table := loss.tables.get("stress")) is None or table.empty:
        return []
    content = [blocks.heading("Stress test")]
    if loss.economy:
        content.append(blocks.paragraph(" ".join(loss.economy["sentences"])))
    content += [
        blocks.chart(charts.stress_chart(loss), "Loss by quarter", charts.STRESS_LINES),
        blocks.table(loss.stress_totals(), "The scenarios side by side", STRESS_NOTE),
    ]
    for name, rows in table.groupby("Scenario", sort=False):
        quarters = FormattedTable(rows.drop(columns="Scenario"), FORMATS)
        content.append(blocks.table(quarters, f"{name}, by quarter"))
    return content


def _what_moved(movement: Movement) -> list[Block]:
    return [
        blocks.heading(TITLES["waterfall"]),
        blocks.paragraph(" ".join(movement.sentences)),
        blocks.chart(charts.movement_chart(movement), "From the opening provision to the closing"),
        blocks.table(movement.formatted("allowance"), TITLES["allowance"]),
    ]


def _lgd(loss: Result, sources: Sources) -> list[Block]:
    if (lgd := loss.lgd) is None:
        return []
    sentences = [loss.lgd_sentence(), *sources.describe_losses(), *lgd.sentences[1:]]
    return [
        blocks.heading("Loss given default"),
        blocks.paragraph(" ".join(sentences)),
        *([blocks.note(" ".join(lgd.notes))] if lgd.notes else []),
        *(
            blocks.table(lgd.formatted(name), title)
            for name, title in _LGD_TITLES.items()
            if len(lgd.tables[name])
        ),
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


def _assumptions(loss: Result, sources: Sources) -> list[Block]:
    """List the assumptions that no earlier part of the section has stated."""
    stated = {*loss.warnings, *loss.late_source}
    if loss.economy and len(loss.tables["stress"]):
        stated |= {*loss.economy["sentences"]}
    if loss.lgd:
        stated |= {loss.lgd_sentence(), *loss.lgd.sentences, *loss.lgd.notes}
    overlay = f"reason: {loss.settings.overlay_reason.strip()}"
    rest = [text for text in loss.assumptions if text not in stated and not text.endswith(overlay)]
    content = [blocks.heading("Assumptions"), blocks.bullets(rest)]
    if len(loss.tables["treatment"]):
        content.append(blocks.table(loss.formatted("treatment"), "How the loans were treated"))
    if names := [f"'{file.name}'" for file in sources.files]:
        content.append(
            blocks.note(
                f"The recipe also needs {format_list(names)} beside it. The Expected loss page "
                "offers each file under Assumptions."
            )
        )
    return content
