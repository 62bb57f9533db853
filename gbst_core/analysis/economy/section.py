"""The report's section on the economy."""

from gbst_core.analysis.economy import charts, commentary, fit, jobs
from gbst_core.errors import InputError
from gbst_core.models.economy import Economy
from gbst_core.models.economy.paths import describe_path
from gbst_core.render import blocks
from gbst_core.render.blocks import Block, SectionContent
from gbst_core.workspace.context import ReportContext


def build(context: ReportContext) -> SectionContent:
    follower = jobs.follower(context.run)
    assert follower is not None  # or the section is left out
    (name, economy), warnings = follower, commentary.warnings(follower[1])
    parts, findings = _cause(economy, "default"), commentary.headline(economy, "default")
    if name != context.champion.name:
        label = context.run.result(name).label
        findings = [commentary.not_the_champion(label, context.champion.label)]
        parts.insert(0, blocks.warning(findings[0]))
    if "prepayment" in economy.by_month:
        parts += [blocks.heading("Prepayment"), *_cause(economy, "prepayment")]
    if economy.effects:
        parts += [blocks.heading("The drivers"), blocks.paragraph(describe_path(economy))]
        for place, (title, effect) in enumerate(commentary.distinct_drivers(economy).items()):
            remark = "" if place else commentary.DRIVER
            parts.append(blocks.chart(charts.driver_chart(economy, effect), title, remark))
        parts.append(blocks.heading("Point-in-time and through the cycle"))
        try:
            pds = jobs.book_pd(context.run, name)
        except InputError as error:
            parts.append(blocks.note(str(error)))
        else:
            sentence = commentary.pd_sentence(pds, economy)
            parts += [blocks.paragraph(sentence), blocks.figures(commentary.pd_figures(pds))]
            findings += [sentence] if name == context.champion.name else []
    parts += [
        blocks.heading("How the drivers were chosen"),
        blocks.paragraph(commentary.METHOD),
        blocks.bullets(commentary.choice(economy)),
        *map(blocks.warning, warnings),
    ]
    return SectionContent(parts, findings, warnings)


def _cause(economy: Economy, cause: str) -> list[Block]:
    table, has_effects = fit.by_period(economy, cause), bool(commentary.effects_on(economy, cause))
    basis = commentary.basis(economy, cause)
    is_said = cause != "default" and basis == commentary.basis(economy, "default")
    return [
        *map(blocks.paragraph, commentary.headline(economy, cause)),
        *([blocks.note(basis)] if has_effects and not is_said else []),
        blocks.chart(
            charts.fit_chart(table, cause, has_effects),
            commentary.fit_title(cause),
            commentary.fit_remark(table, has_effects),
        ),
    ]
