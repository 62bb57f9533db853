"""The sections in order, behind a summary that is made from their findings.

A run's report: which sections it can have, and the document made from what is stored.

Which stored results belong to a run's champion as it is now, and to no other model.
"""

import hashlib
import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.expected_loss import section as expected_loss_section
from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.explain import section as explain_section
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness import section as fairness_section
from gbst_core.analysis.fairness.ablation.study import groups_for
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.protocols import jobs as protocols_jobs
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios import section as scenarios_section
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.analysis.validation import observed_expected
from gbst_core.analysis.validation import section as validation_section
from gbst_core.comparison.compare import rescored
from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.results import ModelResult
from gbst_core.comparison.significance import all_pairs
from gbst_core.errors import InputError
from gbst_core.render import blocks
from gbst_core.render.blocks import Block, Comment, Document, Section, SectionContent
from gbst_core.report import general_sections, model_sections
from gbst_core.report.recipe import Recipe
from gbst_core.utils.formatting import COUNT, SHARE, format_count, number
from gbst_core.workspace import files, runs
from gbst_core.workspace.context import TITLES, ReportContext
from gbst_core.workspace.jobs.job import Job
from gbst_core.workspace.project import portfolio_of, project_of, upload_of
from gbst_core.workspace.runs import Run

_BUILDERS: dict[str, Callable[[ReportContext], SectionContent]] = {
    "data": general_sections.data_section,
    "method": general_sections.method_section,
    "comparison": model_sections.comparison_section,
    "monthly": model_sections.by_month,
    "deciles": model_sections.deciles,
    "curves": model_sections.incidence,
    "validation": validation_section.build,
    "shap": explain_section.build,
    "fairness": fairness_section.build,
    "scenarios": scenarios_section.build,
    "expected_loss": expected_loss_section.build,
}

_FAILURES = "report-failures.json"
_NOT_RUN = "It has not been run for this champion."


def assemble(
    facts: ReportContext, chosen: Collection[str], comments: Mapping[str, str]
) -> tuple[Document, list[str]]:
    """The document and every warning. The summary is printed whatever is chosen."""
    # Sections that are not chosen are built too, for their warnings.
    parts = {key: build(facts) for key, build in _BUILDERS.items() if key not in facts.missing}
    by_source = general_sections.all_warnings(facts, parts)
    warnings = [text for texts in by_source.values() for text in texts]
    parts["limitations"] = general_sections.limitations(facts, by_source)
    parts["appendix"] = general_sections.appendix(facts)
    printed = {key: part for key, part in parts.items() if key in chosen}
    printed = {"summary": _summary(facts, printed, len(warnings))} | printed
    sections = []
    for key, part in printed.items():
        own = [Comment(comments[key])] if comments.get(key, "").strip() else []
        sections.append(Section(key, TITLES[key], [*part.blocks, *own]))
    about = [("Loans", COUNT(len(facts.book))), ("Champion", facts.champion.label)]
    simulated = facts.file_name.startswith("simulated_")  # as the bundled samples are named
    notice = "Simulated data: these are not real loans." if simulated else ""
    return Document(sections, facts.file_name, about, notice), warnings


def _level(facts: ReportContext) -> tuple[list[tuple[str, str]], str]:
    """Predicted against observed. A young book is compared over its months in view."""
    done, row = facts.validation, model_sections.at_horizon(facts)
    when = "" if facts.one_period else f", month {facts.plan.horizon}"
    predicted = (f"Predicted PD{when}", SHARE(row["predicted"]))
    if not model_sections.caveat(facts) or done is None or not done.months:
        observed = (f"Observed PD{when}", SHARE(row["observed"]))
        return [predicted, observed], " ".join(
            [model_sections.level(facts), *model_sections.caveat(facts)]
        )
    fit = done.fit.sort_values("month").iloc[-1]
    return [
        predicted,
        ("Defaults seen / predicted", f"{fit['defaults']:,.0f} / {fit['expected']:,.0f}"),
    ], (
        f"{facts.censored:.0%} of the held-out loans are too young for month {facts.plan.horizon}. "
        + observed_expected.in_words(int(fit["defaults"]), fit["expected"], int(fit["month"]))
    )


def _summary(
    facts: ReportContext, printed: dict[str, SectionContent], warnings: int
) -> SectionContent:
    scores, (figures, level) = facts.champion.scores["default"], _level(facts)
    found: list[Block] = [blocks.warning(facts.suspicion.message)] if facts.suspicion else []
    found += [blocks.warning(text) for text in facts.warnings]
    found += [
        blocks.paragraph(
            f"{general_sections.describe(facts)} The champion model is {facts.champion.label}. "
            f"{facts.split.description}"
        ),
        blocks.figures(
            [
                ("Held-out loans", COUNT(len(facts.held_out))),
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
        found.append(
            blocks.paragraph(f"{format_count(warnings, 'warning')} {verb} raised: {where}.")
        )
    found += [blocks.note(f"Left out: {TITLES[key]}. {why}") for key, why in facts.missing.items()]
    if omitted := [
        TITLES[key] for key in list(TITLES)[1:] if key not in {*printed, *facts.missing}
    ]:
        found.append(blocks.note(f"Left out by the author: {'; '.join(omitted)}."))
    return SectionContent(found)


@dataclass(frozen=True)
class SectionStatus:
    """A section. `offered`: the standard analysis can make it. `failed`: it tried in vain."""

    key: str
    title: str
    available: bool = True
    why_not: str = ""
    how: str = ""
    offered: bool = False
    failed: bool = False


def sections(run: Run) -> list[SectionStatus]:
    """In the report's order. The home page asks on every draw, so no result is read for this."""
    stored, name = portfolio_of(run), run.champion()
    impossible, not_run = {}, {}
    if run.plan.horizon == 1:
        impossible["curves"] = "The model has one period, so it has no curves."
        impossible["expected_loss"] = "It needs PDs by month, and the model has one period."
    elif expected_loss_jobs.last_stamp(run) is None:
        if stored.counts["running"]:
            not_run["expected_loss"] = "Expected loss"
        else:
            impossible["expected_loss"] = "No loan in the file is still on book."
    if not validation_jobs.is_stored(run):
        not_run["validation"] = "Validation"
    if explain_jobs.needs_job(run, name):
        not_run["shap"] = "Explain"
    if not fairness_jobs.load_attributes(stored):
        impossible["fairness"] = "No sensitive column, such as gender or age, was found or named."
    elif name in run.plan.models and ablation_job(run) is None:
        not_run["fairness"] = "Fairness"
    failures, found = _failures(run).get(name, {}), []
    for key, title in TITLES.items():
        if key in impossible:
            found.append(SectionStatus(key, title, False, impossible[key]))
        elif key in not_run:
            why, how = failures.get(key, _NOT_RUN), f"Run it on the {not_run[key]} page."
            found.append(
                SectionStatus(key, title, False, why, how, key not in failures, key in failures)
            )
        else:
            found.append(SectionStatus(key, title))
    return found


def document(
    run: Run, chosen: Collection[str] | None = None, comments: Mapping[str, str] | None = None
) -> "Document":
    """`chosen` and the keys of `comments` are sections' keys. The summary is always there."""
    return document_and_warnings(run, chosen, comments)[0]


def document_and_warnings(
    run: Run, chosen: Collection[str] | None = None, comments: Mapping[str, str] | None = None
) -> tuple["Document", list[str]]:

    check_keys([*(chosen or ()), *(comments or ())])
    return assemble(gather(run), TITLES if chosen is None else chosen, comments or {})


def check_keys(keys: Collection[str]) -> None:
    if unknown := [key for key in keys if key not in TITLES]:
        raise InputError(f"There is no section '{unknown[0]}'. Choose from: {', '.join(TITLES)}.")


def reproduction(run: Run) -> str:
    """The text of the file for `gbst report --recipe`."""
    return _recipe(run).to_json()


def note_failure(run: Run, key: str, why: str) -> None:
    failures = _failures(run)
    failures.setdefault(run.champion(), {})[key] = why
    files.write_record(run.folder / _FAILURES, {"models": failures})


def gather(run: Run) -> ReportContext:
    if not run.scored_models():
        raise InputError("This run has no trained model to report on. Train one first.")
    stored, name, split = portfolio_of(run), run.champion(), run.split()
    book, sensitive = stored.load(), fairness_jobs.load_attributes(stored)
    results = [
        each
        if all(scores.figures for scores in each.scores.values())
        else rescored(book, split, each)
        for each in run.results()
    ]
    champion = next(each for each in results if each.name == name)
    missing = {each.key: each.why_not for each in sections(run) if not each.available}
    protocol, ablated = protocol_job(run), ablation_job(run)
    untrained = [each for each in run.plan.models if each not in run.finished_models()]
    warnings = (
        [f"The run did not finish. Not trained: {', '.join(untrained)}."] if untrained else []
    )
    return ReportContext(
        file_name=stored.name,
        book=book,
        plan=run.plan,
        split=split,
        results=results,
        champion=champion,
        model=run.load_model(name),
        pairs={c: _pairs(run, HeldOut(book, split.test), results, c) for c in champion.scores},
        suspicion=run.suspicion(),
        recipe=_recipe(run),
        missing=missing,
        attributes=sensitive,
        groups=groups_for(book, sensitive, fairness_jobs.load_attribute_table(stored, sensitive)),
        scenarios=scenarios_jobs.saved(project_of(run), stored),
        evaluation=protocols_jobs.stored_evaluation(protocol) if protocol else None,
        explained=explain_jobs.stored(run, name),
        ablation=fairness_jobs.stored_ablation(ablated) if ablated else None,
        validation=validation_jobs.stored(run),
        loss=expected_loss_jobs.last(run),
        warnings=warnings,
    )


def _pairs(run: Run, loans: HeldOut, results: list[ModelResult], cause: str) -> pd.DataFrame:
    stored, scored = run.pairs(cause), {each.name for each in results if cause in each.scores}
    if stored is not None and set(stored["model"]) == scored:
        return stored
    return all_pairs(loans.outcomes, results, cause, run.plan.seed)


def _recipe(run: Run) -> Recipe:
    stored, loss = portfolio_of(run), expected_loss_jobs.last(run)
    protocol, ablated = protocol_job(run), ablation_job(run)
    adopted, champion = run.adopted_models(), run.champion()
    if champion in adopted:  # the name that it will get, where an earlier one has been removed
        champion = runs.adopted_name(adopted.index(champion) + 1)
    return Recipe(
        sha256=upload_of(run).sha256(),
        mapping=stored.mapping.to_dict(),
        plan=run.plan.to_dict(),
        champion=champion,
        adopted=[run.result(name).label for name in adopted],
        attributes=fairness_jobs.load_attributes(stored).to_dict(),
        ablation=fairness_jobs.choices_of(ablated) if ablated else None,
        protocol=protocol.settings if protocol else None,
        scenarios=[each.to_dict() for each in scenarios_jobs.saved(project_of(run), stored)],
        validation=validation_jobs.settings_of(run).to_dict(),
        expected_loss=loss.settings.to_dict() if loss else None,
    )


def _failures(run: Run) -> dict[str, dict[str, str]]:
    """By model and section."""
    return (files.read_optional(run.folder / _FAILURES) or {}).get("models", {})


def ablation_job(run: Run) -> Job | None:
    """The newest finished one of the champion, with the sensitive columns as they now stand."""
    stored, name = portfolio_of(run), run.champion()
    if name not in run.plan.models:
        return None
    plan = replace(run.plan, models={name: run.plan.models[name]}).to_dict()
    wanted = _meaning(fairness_jobs.load_attributes(stored))
    for job in fairness_jobs.jobs_of(project_of(run), stored, run):
        own = job.settings["plan"], _meaning(Attributes.from_dict(job.settings["attributes"]))
        if own == (plan, wanted) and job.status().state == "finished":
            return job
    return None


def protocol_job(run: Run) -> Job | None:
    """The newest finished one that had the champion's settings and the run's horizon."""
    name, own = run.champion(), run.plan
    if name not in own.models:
        return None
    for job in project_of(run).jobs(portfolio_of(run), protocols_jobs.KIND):
        plan = protocols_jobs.plan_of(job)
        same = (plan.horizon, plan.models.get(name)) == (own.horizon, own.models[name])
        if same and job.status().state == "finished":
            return job
    return None


def stamp(run: Run) -> str:
    """Changes with any result or choice behind the report. No ids, which an import changes."""
    stored, champion = portfolio_of(run), run.champion()
    parts = [
        champion,
        run.scored_models(),
        [job.created if job else None for job in (ablation_job(run), protocol_job(run))],
        _meaning(fairness_jobs.load_attributes(stored)),
        [each.to_dict() for each in scenarios_jobs.saved(project_of(run), stored)],
        validation_jobs.settings_of(run).to_dict(),
        validation_jobs.is_stored(run),
        explain_jobs.needs_job(run, champion),
        expected_loss_jobs.last_stamp(run),
    ]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def _meaning(found: Attributes) -> list[tuple[Any, ...]]:
    return [(each.kind, each.columns, each.labels) for each in found]
