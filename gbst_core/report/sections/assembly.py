"""The sections in order, behind a summary that is made from their findings."""

from collections.abc import Callable, Collection, Mapping

from gbst_core.analysis import young_book
from gbst_core.report.pdf.document import Block, Comment, Document, Section
from gbst_core.report.sections import (
    blocks,
    closing,
    comparison,
    curves,
    data,
    drivers,
    expected_loss,
    fairness,
    method,
    scenarios,
    validation,
)
from gbst_core.report.sections.facts import TITLES, Facts, Part
from gbst_core.report.sections.words import number, percent, whole
from gbst_core.words import counted

_BUILDERS: dict[str, Callable[[Facts], Part]] = {
    "data": data.build,
    "method": method.build,
    "comparison": comparison.build,
    "monthly": comparison.by_month,
    "deciles": curves.deciles,
    "curves": curves.incidence,
    "validation": validation.build,
    "shap": drivers.build,
    "fairness": fairness.build,
    "scenarios": scenarios.build,
    "expected_loss": expected_loss.build,
}


def assemble(
    facts: Facts, chosen: Collection[str], comments: Mapping[str, str]
) -> tuple[Document, list[str]]:
    """The document and every warning. The summary is printed whatever is chosen."""
    # Sections that are not chosen are built too, for their warnings.
    parts = {key: build(facts) for key, build in _BUILDERS.items() if key not in facts.missing}
    by_source = closing.all_warnings(facts, parts)
    warnings = [text for texts in by_source.values() for text in texts]
    parts["limitations"] = closing.limitations(facts, by_source)
    parts["appendix"] = closing.appendix(facts)
    printed = {key: part for key, part in parts.items() if key in chosen}
    printed = {"summary": _summary(facts, printed, len(warnings))} | printed
    sections = []
    for key, part in printed.items():
        own = [Comment(comments[key])] if comments.get(key, "").strip() else []
        sections.append(Section(key, TITLES[key], [*part.blocks, *own]))
    about = [("Loans", whole(len(facts.book))), ("Champion", facts.champion.label)]
    simulated = facts.file_name.startswith("simulated_")  # as the bundled samples are named
    notice = "Simulated data: these are not real loans." if simulated else ""
    return Document(sections, facts.file_name, about, notice), warnings


def _level(facts: Facts) -> tuple[list[tuple[str, str]], str]:
    """Predicted against observed. A young book is compared over its months in view."""
    done, row = facts.validation, curves.at_horizon(facts)
    when = "" if facts.one_period else f", month {facts.plan.horizon}"
    predicted = (f"Predicted PD{when}", percent(row["predicted"]))
    if not curves.caveat(facts) or done is None or not done.months:
        observed = (f"Observed PD{when}", percent(row["observed"]))
        return [predicted, observed], " ".join([curves.level(facts), *curves.caveat(facts)])
    fit = done.fit.sort_values("month").iloc[-1]
    return [
        predicted,
        ("Defaults seen / predicted", f"{fit['defaults']:,.0f} / {fit['expected']:,.0f}"),
    ], (
        f"{facts.censored:.0%} of the held-out loans are too young for month {facts.plan.horizon}. "
        + young_book.in_words(int(fit["defaults"]), fit["expected"], int(fit["month"]))
    )


def _summary(facts: Facts, printed: dict[str, Part], warnings: int) -> Part:
    scores, (figures, level) = facts.champion.scores["default"], _level(facts)
    found: list[Block] = [blocks.warning(facts.suspicion.message)] if facts.suspicion else []
    found += [blocks.warning(text) for text in facts.warnings]
    found += [
        blocks.paragraph(
            f"{data.describe(facts)} The champion model is {facts.champion.label}. "
            f"{facts.split.description}"
        ),
        blocks.figures(
            [
                ("Held-out loans", whole(len(facts.held_out))),
                ("C-index", number(scores.c_index)),
                *figures,
            ]
        ),
        blocks.bullets([level, *(text for part in printed.values() for text in part.findings)]),
    ]
    if warnings:
        where = (
            f"see '{TITLES['limitations']}'"
            if "limitations" in printed
            else "the author left out the section that lists them"
        )
        verb = "was" if warnings == 1 else "were"
        found.append(blocks.paragraph(f"{counted(warnings, 'warning')} {verb} raised: {where}."))
    found += [blocks.note(f"Left out: {TITLES[key]}. {why}") for key, why in facts.missing.items()]
    if omitted := [
        TITLES[key] for key in list(TITLES)[1:] if key not in {*printed, *facts.missing}
    ]:
        found.append(blocks.note(f"Left out by the author: {'; '.join(omitted)}."))
    return Part(found)
