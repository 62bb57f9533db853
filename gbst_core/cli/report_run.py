"""The analysis behind `gbst report`, from its flags or from an earlier report's recipe."""

import argparse
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.expected_loss.settings import Settings as LossSettings
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.protocols import jobs as protocols_jobs
from gbst_core.analysis.protocols.folds import Protocol
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.analysis.validation.grades import Settings as ValidationSettings
from gbst_core.cli import options, terminal
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.models.registry import load_model
from gbst_core.portfolio import Mapping, Portfolio, read_portfolio
from gbst_core.report import standard_analysis
from gbst_core.report.recipe import Recipe
from gbst_core.utils.progress import ProgressCallback, part_of
from gbst_core.workspace import Project, Run, StoredPortfolio, runs
from gbst_core.workspace.jobs import foreground

# The flags that a recipe settles, with the value that each has when it is not given.
_SETTLED: dict[str, object] = {
    **dict.fromkeys(("mapping", "models", "champion", "prepayment", "horizon", "settings")),
    **dict.fromkeys(("test_from", "test_share", "lgd", "attributes")),
    **{name: [] for name in ("exclude", "set", "rising", "falling", "scenario")},
    "seed": 0,
    "split": "auto",
    "backtest": False,
}


def analysed_run(
    arguments: argparse.Namespace, project: Project, sections: Collection[str] | None
) -> Run:
    if arguments.recipe:
        return _from_recipe(arguments, project, sections)
    if arguments.adopt:
        raise InputError("--adopt is for reproducing a report. Give its --recipe too.")
    plan = options.choose_comparison(arguments)
    given = [_read_scenario(path) for path in arguments.scenario]
    if len({each.name for each in given}) < len(given):
        raise InputError("Two of the scenarios have the same name. Rename one.")
    loss = None if arguments.lgd is None else LossSettings(lgd=arguments.lgd)
    sensitive = options.read_attributes(arguments.attributes) if arguments.attributes else None
    book = options.read_file(arguments)
    for scenario in given:
        _check_columns(scenario, book)
    plan = replace(plan, horizon=options.choose_horizon(arguments, book))
    stored = _store(arguments, project, book, given)
    if sensitive is not None:
        fairness_jobs.save_attributes(stored, sensitive)
    with terminal.progress_bar("Getting ready") as progress:
        run = _train(project, stored, plan, progress)
        if arguments.champion:
            _choose_champion(run, arguments.champion)
        standard_analysis.analyse(run, part_of(progress, 0.6, 1), sections, loss)
    return run


def _read_scenario(path: Path) -> Scenario:
    try:
        return Scenario.from_json(path.read_bytes())
    except InputError as error:
        raise InputError(f"'{path}': {error}") from None


def _check_columns(scenario: Scenario, book: Portfolio) -> None:
    """Before training. The report would only leave the scenario out."""
    for change in scenario.changes:
        if change.column not in book.features:
            raise InputError(
                f"The scenario '{scenario.name}' changes '{change.column}', which is not a "
                "feature. Check its spelling: gbst inspect lists the features."
            )


def _from_recipe(
    arguments: argparse.Namespace, project: Project, sections: Collection[str] | None
) -> Run:
    for name, unset in _SETTLED.items():
        if getattr(arguments, name) != unset:
            raise InputError(
                f"The recipe already settles --{name.replace('_', '-')}. Leave one out."
            )
    recipe = Recipe.load(arguments.recipe)
    _check_parts(recipe, arguments.recipe)
    if len(arguments.adopt) != len(recipe.adopted):
        raise InputError(
            "Give --adopt once for each model that the recipe's run had adopted: "
            f"{', '.join(recipe.adopted) or 'none'}."
        )
    adopted, plan = [load_model(path) for path in arguments.adopt], Plan.from_dict(recipe.plan)
    upload = project.add_upload(arguments.file.name, arguments.file)
    if upload.sha256() != recipe.sha256:
        raise InputError(
            f"'{arguments.file}' is not the file of this recipe, whose SHA-256 is {recipe.sha256}. "
            "Give that file, or report on this one without --recipe."
        )
    book = read_portfolio(arguments.file, Mapping.from_dict(recipe.mapping))
    stored = _store(arguments, project, book, list(map(Scenario.from_dict, recipe.scenarios)))
    if recipe.attributes and (sensitive := Attributes.from_dict(recipe.attributes)).confirmed:
        fairness_jobs.save_attributes(stored, sensitive)
    split = make_split(book, plan)
    doubts = [
        _check_adopted(path, model, runs.adoption_mark(stored, split, label))
        for path, model, label in zip(arguments.adopt, adopted, recipe.adopted, strict=True)
    ]
    terminal.warn(text for texts in doubts for text in texts)
    with terminal.progress_bar("Getting ready") as progress:
        run, rest = _train(project, stored, plan, progress), part_of(progress, 0.6, 1)
        for model, label, notes in zip(adopted, recipe.adopted, doubts, strict=True):
            run.adopt(model, label, notes)
        _choose_champion(run, recipe.champion)
        if recipe.validation:
            validation_jobs.save_settings(run, ValidationSettings.from_dict(recipe.validation))
        if recipe.expected_loss:
            expected_loss_jobs.compute(run, LossSettings.from_dict(recipe.expected_loss))
        if recipe.ablation:
            fairness_jobs.ablate_champion(run, rest, fairness_jobs.Choices(**recipe.ablation))
        if recipe.protocol:
            job = project.add_job(protocols_jobs.KIND, stored, recipe.protocol)
            foreground.carry_out(job, protocols_jobs.evaluate, rest)
        standard_analysis.analyse(run, rest, sections)
    return run


def _check_parts(recipe: Recipe, path: Path) -> None:
    """Before training. A recipe may have been copied from a PDF, or edited."""
    readers: dict[str, Callable[[Any], object]] = {
        "plan": Plan.from_dict,
        "adopted": ", ".join,
        "scenarios": lambda part: [Scenario.from_dict(each) for each in part],
        "validation": ValidationSettings.from_dict,
        "expected_loss": LossSettings.from_dict,
        "ablation": lambda part: fairness_jobs.Choices(**part),
        "protocol": lambda part: (Plan.from_dict(part["plan"]), Protocol(**part["protocol"])),
    }
    for name, read in readers.items():
        try:
            if part := getattr(recipe, name):
                read(part)
        except (AttributeError, KeyError, TypeError):
            raise InputError(
                f"The '{name}' of '{path}' cannot be read. Download the recipe again, or copy it "
                "whole from the report's appendix."
            ) from None


def _check_adopted(path: Path, model: LifetimeModel, wanted: dict[str, str]) -> list[str]:
    """Refuse a file that is known to be another model. Gives the notes for one in doubt."""
    if (mark := model.metadata_.get(runs.ADOPTED_AS)) is None:
        return [
            f"The file given for '{wanted['label']}' does not say that it comes from this "
            "recipe's run. If it learned from the held-out loans, its figures flatter it."
        ]
    if mark != wanted:
        raise InputError(
            f"'{path}' is not the model '{wanted['label']}' of this recipe's run. Download that "
            "one from the run, and give the --adopt files in the recipe's order."
        )
    return []


def _store(
    arguments: argparse.Namespace, project: Project, book: Portfolio, given: list[Scenario]
) -> StoredPortfolio:
    upload = project.add_upload(arguments.file.name, arguments.file)
    stored = project.add_portfolio(upload, book)
    for scenario in given:
        scenarios_jobs.save(project, stored, scenario)
    return stored


def _train(
    project: Project, stored: StoredPortfolio, plan: Plan, progress: ProgressCallback
) -> Run:
    run = Run(project.add_job(runs.KIND, stored, plan.to_dict()).folder)
    standard_analysis.train(run, part_of(progress, 0, 0.6))
    return run


def _choose_champion(run: Run, name: str) -> None:
    if name in run.finished_models() and (error := run.result(name).error):
        raise InputError(f"The champion '{name}' could not be trained. {error}")
    run.choose_champion(name)
