"""From a loan tape to an analysed run in one go, by a plan or by an earlier report's recipe."""

from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.expected_loss.settings import Settings as LossSettings
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.models.registry import load_model
from gbst_core.portfolio import Mapping
from gbst_core.report import standard_analysis
from gbst_core.report.recipe import Recipe, recipe_parts
from gbst_core.utils.progress import ProgressCallback, part_of
from gbst_core.workspace import Project, Run, StoredPortfolio, runs
from gbst_core.workspace.uploads import read_upload

_TRAINING_SHARE = 0.6  # of the progress bar


def run_plan(
    portfolio: StoredPortfolio,
    plan: Plan,
    progress: ProgressCallback,
    sections: Collection[str] | None = None,
    *,
    champion: str | None = None,
    scenarios: Iterable[Scenario] = (),
    attributes: Attributes | None = None,
    loss: LossSettings | None = None,
) -> Run:
    """Train `plan` and run the analyses behind `sections`, with the analyst's choices."""
    for scenario in scenarios:
        _check_columns(scenario, portfolio.load().features.columns)
        scenarios_jobs.save(Project.of(portfolio), portfolio, scenario)
    if attributes is not None:
        fairness_jobs.save_attributes(portfolio, attributes)
    run = _train(portfolio, plan, progress)
    if champion:
        _choose_champion(run, champion)
    if loss is not None:
        expected_loss_jobs.save_settings(run, loss)
    standard_analysis.analyse(run, part_of(progress, _TRAINING_SHARE, 1), sections)
    return run


def run_recipe(
    project: Project,
    tapes: Sequence[Path],
    recipe: Recipe,
    adopted: Sequence[Path],
    progress: ProgressCallback,
    warn: Callable[[list[str]], object],
    sections: Collection[str] | None = None,
) -> Run:
    """Repeat a recipe's run on its loan tape, or on a history and its applicants.

    `adopted` has the files of the models that were added after training, in the recipe's order.
    `warn` is told, before training, of those that may not be the right ones.
    """
    if len(adopted) != len(recipe.adopted):
        raise InputError(
            "Give --adopt once for each model that the recipe's run had adopted: "
            f"{', '.join(recipe.adopted) or 'none'}."
        )
    models, plan = [load_model(path) for path in adopted], Plan.from_dict(recipe.plan)
    upload = project.add_uploads([(tape.name, tape) for tape in tapes])
    if upload.sha256() != recipe.sha256:
        given = " with ".join(f"'{tape}'" for tape in tapes)
        wanted = "that file"
        if recipe.mapping.get("behavioural"):
            wanted = "the files in its report's command, under the same names"
        raise InputError(
            f"{given} is not the file of this recipe, whose SHA-256 is {recipe.sha256}. "
            f"Give {wanted}, or report on this one without --recipe."
        )
    book = read_upload(upload, Mapping.from_dict(recipe.mapping))
    portfolio, split = project.add_portfolio(upload, book), make_split(book, plan)
    doubts = [
        _check_adopted(path, model, runs.adoption_mark(portfolio, split, label))
        for path, model, label in zip(adopted, models, recipe.adopted, strict=True)
    ]
    warn([text for texts in doubts for text in texts])
    run, remaining = _train(portfolio, plan, progress), part_of(progress, _TRAINING_SHARE, 1)
    for model, label, notes in zip(models, recipe.adopted, doubts, strict=True):
        run.adopt(model, label, notes)
    _choose_champion(run, recipe.champion)
    for part in recipe_parts():
        if stored := recipe.choices.get(part.key):
            part.apply(run, part.read(stored), remaining)
    standard_analysis.analyse(run, remaining, sections)
    return run


def _train(portfolio: StoredPortfolio, plan: Plan, progress: ProgressCallback) -> Run:
    run = Run(standard_analysis.TRAINING.add(portfolio, plan).folder)
    standard_analysis.train(run, part_of(progress, 0, _TRAINING_SHARE))
    return run


def _choose_champion(run: Run, name: str) -> None:
    if name in run.finished_models() and (error := run.result(name).error):
        raise InputError(f"The champion '{name}' could not be trained. {error}")
    run.choose_champion(name)


def _check_columns(scenario: Scenario, features: Collection[str]) -> None:
    """Refuse a misspelt column before training. The report would only leave the scenario out."""
    for change in scenario.changes:
        if change.column not in features:
            raise InputError(
                f"The scenario '{scenario.name}' changes '{change.column}', which is not a "
                "feature. Check its spelling: gbst inspect lists the features."
            )


def _check_adopted(path: Path, model: LifetimeModel, wanted: dict[str, str]) -> list[str]:
    """Refuse a file that is known to be another model, and return the notes for one in doubt."""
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
