"""A run's report: which sections it can have, and the document made from what is stored."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from gbst_core.analysis.comparison import ModelResult
from gbst_core.analysis.fairness.ablation import groups_for
from gbst_core.analysis.held_out import HeldOut
from gbst_core.analysis.model_runs import rescored
from gbst_core.analysis.significance import all_pairs
from gbst_core.errors import InputError
from gbst_core.report.sections.facts import TITLES, Facts
from gbst_core.report.sections.recipe import Recipe
from gbst_core.workspace import (
    ablation,
    attributes,
    expected_loss,
    explanations,
    files,
    protocols,
    runs,
    scenarios,
    validation,
)
from gbst_core.workspace import report_inputs as inputs
from gbst_core.workspace.lookup import portfolio_of, project_of, upload_of
from gbst_core.workspace.runs import Run

if TYPE_CHECKING:
    from gbst_core.report.pdf.document import Document

_FAILURES = "report-failures.json"
_NOT_RUN = "It has not been run for this champion."


@dataclass(frozen=True)
class Offer:
    """A section. `offered`: the standard analysis can make it. `failed`: it tried in vain."""

    key: str
    title: str
    available: bool = True
    why_not: str = ""
    how: str = ""
    offered: bool = False
    failed: bool = False


def sections(run: Run) -> list[Offer]:
    """In the report's order. The home page asks on every draw, so no result is read for this."""
    stored, name = portfolio_of(run), run.champion()
    impossible, not_run = {}, {}
    if run.plan.horizon == 1:
        impossible["curves"] = "The model has one period, so it has no curves."
        impossible["expected_loss"] = "It needs PDs by month, and the model has one period."
    elif expected_loss.last_stamp(run) is None:
        if stored.counts["running"]:
            not_run["expected_loss"] = "Expected loss"
        else:
            impossible["expected_loss"] = "No loan in the file is still on book."
    if not validation.is_stored(run):
        not_run["validation"] = "Validation"
    if explanations.needs_job(run, name):
        not_run["shap"] = "Explain"
    if not attributes.load(stored):
        impossible["fairness"] = "No sensitive column, such as gender or age, was found or named."
    elif name in run.plan.models and inputs.ablation_job(run) is None:
        not_run["fairness"] = "Fairness"
    failures, found = _failures(run).get(name, {}), []
    for key, title in TITLES.items():
        if key in impossible:
            found.append(Offer(key, title, False, impossible[key]))
        elif key in not_run:
            why, how = failures.get(key, _NOT_RUN), f"Run it on the {not_run[key]} page."
            found.append(Offer(key, title, False, why, how, key not in failures, key in failures))
        else:
            found.append(Offer(key, title))
    return found


def document(
    run: Run, chosen: Collection[str] | None = None, comments: Mapping[str, str] | None = None
) -> "Document":
    """`chosen` and the keys of `comments` are sections' keys. The summary is always there."""
    return document_and_warnings(run, chosen, comments)[0]


def document_and_warnings(
    run: Run, chosen: Collection[str] | None = None, comments: Mapping[str, str] | None = None
) -> tuple["Document", list[str]]:
    from gbst_core.report.sections.assembly import assemble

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


def gather(run: Run) -> Facts:
    if not run.scored_models():
        raise InputError("This run has no trained model to report on. Train one first.")
    stored, name, split = portfolio_of(run), run.champion(), run.split()
    book, sensitive = stored.load(), attributes.load(stored)
    results = [
        each
        if all(scores.figures for scores in each.scores.values())
        else rescored(book, split, each)
        for each in run.results()
    ]
    champion = next(each for each in results if each.name == name)
    missing = {each.key: each.why_not for each in sections(run) if not each.available}
    protocol, ablated = inputs.protocol_job(run), inputs.ablation_job(run)
    untrained = [each for each in run.plan.models if each not in run.finished_models()]
    warnings = (
        [f"The run did not finish. Not trained: {', '.join(untrained)}."] if untrained else []
    )
    return Facts(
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
        groups=groups_for(book, sensitive, attributes.table(stored, sensitive)),
        scenarios=scenarios.saved(project_of(run), stored),
        evaluation=protocols.stored_evaluation(protocol) if protocol else None,
        explained=explanations.stored(run, name),
        ablation=ablation.stored_ablation(ablated) if ablated else None,
        validation=validation.stored(run),
        loss=expected_loss.last(run),
        warnings=warnings,
    )


def _pairs(run: Run, loans: HeldOut, results: list[ModelResult], cause: str) -> pd.DataFrame:
    stored, scored = run.pairs(cause), {each.name for each in results if cause in each.scores}
    if stored is not None and set(stored["model"]) == scored:
        return stored
    return all_pairs(loans.outcomes, results, cause, run.plan.seed)


def _recipe(run: Run) -> Recipe:
    stored, loss = portfolio_of(run), expected_loss.last(run)
    protocol, ablated = inputs.protocol_job(run), inputs.ablation_job(run)
    adopted, champion = run.adopted_models(), run.champion()
    if champion in adopted:  # the name that it will get, where an earlier one has been removed
        champion = runs.adopted_name(adopted.index(champion) + 1)
    return Recipe(
        sha256=upload_of(run).sha256(),
        mapping=stored.mapping.to_dict(),
        plan=run.plan.to_dict(),
        champion=champion,
        adopted=[run.result(name).label for name in adopted],
        attributes=attributes.load(stored).to_dict(),
        ablation=ablation.choices_of(ablated) if ablated else None,
        protocol=protocol.settings if protocol else None,
        scenarios=[each.to_dict() for each in scenarios.saved(project_of(run), stored)],
        validation=validation.settings_of(run).to_dict(),
        expected_loss=loss.settings.to_dict() if loss else None,
    )


def _failures(run: Run) -> dict[str, dict[str, str]]:
    """By model and section."""
    return (files.read_optional(run.folder / _FAILURES) or {}).get("models", {})
