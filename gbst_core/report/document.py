"""A run's report: the sections in order, behind a summary that is made from their findings."""

from collections.abc import Callable, Collection, Mapping

from gbst_core.analysis.registry import ANALYSES, module_of
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.analysis.validation import observed_expected
from gbst_core.render import blocks
from gbst_core.render.blocks import Block, Chart, Comment, Document, Section, SectionContent
from gbst_core.render.style import count_months_ahead
from gbst_core.report import checklist, general_sections, model_sections
from gbst_core.report.checklist import TITLES
from gbst_core.samples import is_sample
from gbst_core.utils.formatting import COUNT, METRIC, SHARE, format_count
from gbst_core.workspace.context import ReportContext
from gbst_core.workspace.project import upload_of
from gbst_core.workspace.runs import Run

_BUILDERS: dict[str, Callable[[ReportContext], SectionContent]] = {
    "data": general_sections.data_section,
    "method": general_sections.method_section,
    "comparison": model_sections.comparison_section,
    "monthly": model_sections.monthly_section,
    "deciles": model_sections.deciles_section,
    "curves": model_sections.curves_section,
    **{
        analysis.section: module_of(name, "section").build
        for name, analysis in ANALYSES.items()
        if analysis.section
    },
}


def build_report(
    run: Run, chosen: Collection[str] | None = None, comments: Mapping[str, str] | None = None
) -> tuple[Document, list[str]]:
    """Write the report on a run's champion from what is stored.

    Parameters
    ----------
    run : Run
        A run with at least one trained model.
    chosen : collection of str, optional
        The keys of the sections to print after the summary. By default, all.
    comments : mapping of str to str, optional
        The analyst's own words, by the key of the section under which they go.

    Returns
    -------
    document : Document
        What `gbst_core.render.pdf.typeset` takes.
    warnings : list of str
        Every warning, also those of the sections that were not chosen.
    """
    chosen, comments = TITLES if chosen is None else chosen, comments or {}
    checklist.check_section_keys([*chosen, *comments])
    context = ReportContext.of(run)
    statuses = checklist.sections(run)
    missing = {s.key: s.why_not for s in statuses if not s.available}
    available = {s.key for s in statuses if s.available}
    contents = {key: build(context) for key, build in _BUILDERS.items() if key in available}
    by_source = general_sections.warnings_by_source(context, contents)
    warnings = [text for texts in by_source.values() for text in texts]
    contents["limitations"] = general_sections.limitations_section(context, by_source)
    contents["appendix"] = general_sections.appendix_section(context)
    printed = {key: content for key, content in contents.items() if key in chosen}
    printed = {"summary": _summary_section(context, printed, missing, len(warnings))} | printed
    sections = []
    for key, content in printed.items():
        for block in content.blocks:
            if isinstance(block, Chart) and context.book.mapping.behavioural:
                count_months_ahead(block.figure)
        comment = [Comment(comments[key])] if comments.get(key, "").strip() else []
        sections.append(Section(key, TITLES[key], [*content.blocks, *comment]))
    about = [("Loans", COUNT(len(context.book))), ("Champion", context.champion.label)]
    if context.book.mapping.behavioural:
        about[:1] = [
            ("Model", "Behavioural, on a loan history"),
            ("Snapshots", COUNT(len(context.book))),
        ]
    notice = "Simulated data: these are not real loans." if is_sample(upload_of(run).path) else ""
    return Document(sections, context.portfolio.name, about, notice), warnings


def _summary_section(
    context: ReportContext,
    printed: dict[str, SectionContent],
    missing: dict[str, str],
    n_warnings: int,
) -> SectionContent:
    figures, sentence = _predicted_against_observed(context)
    leakage = context.run.suspicion()
    urgent = [*([leakage.message] if leakage else []), *general_sections.unfinished(context.run)]
    urgent += general_sections.outdated(context)
    summary: list[Block] = [
        *map(blocks.warning, urgent),
        blocks.paragraph(
            f"{general_sections.describe_loans(context)} The champion model is "
            f"{context.champion.label}. {context.split.description}"
        ),
        blocks.figures(
            [
                (f"Held-out {context.book.row_name}s", COUNT(len(context.held_out))),
                ("C-index", METRIC(context.champion.scores["default"].c_index)),
                *figures,
            ]
        ),
        blocks.bullets([sentence, *(text for part in printed.values() for text in part.findings)]),
    ]
    if n_warnings:
        where = (
            f"see '{TITLES['limitations']}'"
            if "limitations" in printed
            else "the author left out the section that lists them"
        )
        raised = f"{format_count(n_warnings, 'warning')} {'was' if n_warnings == 1 else 'were'}"
        summary.append(blocks.paragraph(f"{raised} raised: {where}."))
    summary += [blocks.note(f"Left out: {TITLES[key]}. {why}") for key, why in missing.items()]
    named = {"summary", *printed, *missing}
    if omitted := [s.title for s in checklist.sections(context.run) if s.key not in named]:
        summary.append(blocks.note(f"Left out by the author: {'; '.join(omitted)}."))
    return SectionContent(summary)


def _predicted_against_observed(context: ReportContext) -> tuple[list[tuple[str, str]], str]:
    """Give two key figures and a sentence. A young book is compared over the months it has seen."""
    validation, row = validation_jobs.stored(context.run), model_sections.at_horizon(context)
    horizon, caveat = context.plan.horizon, model_sections.young_book_caveat(context)
    when = "" if context.one_period else f", month {horizon}"
    if of_history := context.book.mapping.behavioural:
        when = f", {format_count(horizon, 'month')}"
    predicted = (f"Predicted PD{when}", SHARE(row["predicted"]))
    # Counts of snapshots would read as numbers of defaults.
    if of_history or not caveat or validation is None or not validation.months:
        observed = (f"Observed PD{when}", SHARE(row["observed"]))
        return [predicted, observed], " ".join([model_sections.describe_level(context), *caveat])
    fit = validation.fit.sort_values("month").iloc[-1]
    seen = ("Defaults seen / predicted", f"{COUNT(fit['defaults'])} / {COUNT(fit['expected'])}")
    censored = observed_expected.censored_share(context.held_out, horizon)
    return [predicted, seen], (
        f"{censored:.0%} of the held-out loans are too young for month {horizon}. "
        + observed_expected.describe_counts(
            int(fit["defaults"]), fit["expected"], int(fit["month"])
        )
    )
