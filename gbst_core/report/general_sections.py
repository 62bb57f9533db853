"""The report's sections on the data, the method and the limitations, and its appendix."""

import json
import platform
from importlib.metadata import PackageNotFoundError, version

import pandas as pd

from gbst_core import __version__
from gbst_core.analysis.profiling.charts import calendar_chart
from gbst_core.comparison.plan import ECONOMY
from gbst_core.comparison.results import MEASURES
from gbst_core.comparison.split import origination_months
from gbst_core.models.registry import MODELS, traits
from gbst_core.outcomes import as_outcomes
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.history.summaries import DIRECTIONS
from gbst_core.portfolio.mapping import MEANINGS, ROLES, SHAPES, describe_filters
from gbst_core.render import blocks
from gbst_core.render.blocks import SectionContent
from gbst_core.report import history_sections
from gbst_core.report.checklist import TITLES
from gbst_core.report.recipe import FILE_NAME, Recipe
from gbst_core.utils.formatting import COUNT, format_count, format_list, format_pairs
from gbst_core.workspace.context import ReportContext
from gbst_core.workspace.portfolios import Upload
from gbst_core.workspace.project import upload_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.uploads import EXTENT

_PACKAGES = (
    *("numpy", "pandas", "scipy", "numba", "scikit-learn", "xgboost", "xgboost-cpu"),
    *("scikit-survival", "shap", "torch", "plotly", "matplotlib", "typst"),
)


def describe_loans(context: ReportContext) -> str:
    """Say in a sentence how many loans the file holds, from when, and how many defaulted."""
    book, issued = context.book, ""
    if book.mapping.behavioural:
        return history_sections.describe_history(context)
    if book.origination is not None and book.origination.notna().any():
        issued = f", issued {book.origination.min():%B %Y} to {book.origination.max():%B %Y}"
    filters = book.mapping.filters
    kept = f" that meet the filters, where {describe_filters(filters)}" if filters else ""
    return (
        f"{context.portfolio.name} holds {format_count(len(book), 'loan')}{kept}{issued}, of which "
        f"{book.counts['defaults']:,} defaulted."
    )


def data_section(context: ReportContext) -> SectionContent:
    """Say what the file held, how it was read, and what was left out."""
    book, shape = context.book, str(context.book.mapping.shape)
    shown = ("loans", "defaults") if shape == "flag" else book.counts
    form = f"Its outcomes are given as: {SHAPES[shape].lower()}."
    if book.mapping.behavioural:
        form = history_sections.SNAPSHOT
    content = [
        blocks.paragraph(f"{describe_loans(context)} {form}"),
        blocks.figures((name.capitalize(), COUNT(book.counts[name])) for name in shown),
    ]
    if shape != "flag":
        content.append(
            blocks.paragraph(
                "A prepaid loan was paid off before its term, and a matured one at or after it. A "
                "running loan was on book when last seen, and counts for the months observed."
            )
        )
    seen, findings = book.observation, []
    if seen and seen.by_month is not None:
        content.append(
            blocks.chart(calendar_chart(seen.by_month), "Defaults by month", seen.summary)
        )
        findings = [seen.summary] if seen.by_month["set_aside"].any() else []
    if book.mapping.behavioural:
        content += history_sections.default_rate_chart(book)
    if before := book.reading.get("loans_before_filters"):
        whole = f"{int(before):,} {book.row_name}s"
        content.append(blocks.paragraph(f"Before the filters the file had {whole}."))
    if len(book.statuses):
        statuses = {
            "In the file": book.statuses["value"].astype(str),
            "Read as": [MEANINGS.get(meaning, "Unknown") for meaning in book.statuses["meaning"]],
            "Loans": book.statuses["loans"].map(COUNT),
        }
        content.append(blocks.table(pd.DataFrame(statuses), "Statuses"))
    if len(book.problems):
        problems = book.problems["problem"].value_counts().map(COUNT)
        table = format_pairs(problems.items(), "Problem", "Rows")
        content.append(blocks.table(table, "Rows dropped or corrected"))
    if notes := [note for note in book.notes if note not in (*book.warnings, *findings)]:
        content += [blocks.heading("Decisions made in reading"), blocks.bullets(notes)]
    summaries = history_sections.summaries_in(book)
    features = [name for name in book.features if name not in summaries]
    also = f" They also had these summaries of each loan's past: {', '.join(summaries)}."
    content += [
        blocks.heading("Columns"),
        blocks.paragraph(
            f"The models were offered {len(features):,} of the file's "
            f"{format_count(len(book.columns), 'column')}: {', '.join(features) or 'none'}."
            + (also if summaries else "")
        ),
    ]
    reasons: dict[str, list[str]] = {}
    for column, why in book.excluded.items():
        reasons.setdefault(why, []).append(column)
    if reasons:
        rows = ((why, ", ".join(columns)) for why, columns in reasons.items())
        content.append(blocks.table(format_pairs(rows, "Reason", "Columns"), "Columns left out"))
    return SectionContent(content, findings)


def method_section(context: ReportContext) -> SectionContent:
    """Say how the champion was built and tested."""
    champion, split = context.champion, context.split
    censoring = " A loan whose outcome is not yet known is censored, never counted as good."
    if context.one_period:
        censoring = ""
    defaults = format_count(context.held_out.events("default", context.plan.horizon), "default")
    tested = (
        f"The held-out loans have {defaults} {context.within}. Every model is scored on those same "
        f"loans.{censoring}"
    )
    if context.book.mapping.behavioural:
        tested = history_sections.describe_test(context)
    others = [
        (result.label, MODELS[result.name].description)
        for result in context.results
        if result.name in MODELS and result.name != champion.name
    ]
    content = [
        blocks.heading("The champion"),
        *map(blocks.paragraph, (_describe_model(context), _describe_target(context))),
        *([blocks.bullets(champion.notes)] if champion.notes else []),
        blocks.heading("The test"),
        blocks.paragraph(f"{split.description} {tested}"),
        blocks.bullets(
            f"{MEASURES[name].label}: {MEASURES[name].meaning.format(cause='default')}"
            for name in ("c_index", "auc", "ks", "integrated_brier")
        ),
    ]
    if others:
        content.append(
            blocks.table(format_pairs(others, "Model", "What it is"), "The other models")
        )
    return SectionContent(content)


def _describe_model(context: ReportContext) -> str:
    model, champion = context.model, context.champion
    info = MODELS.get(champion.name) or MODELS.get(model.kind)
    text = f"The champion is {champion.label}."
    if champion.name not in context.plan.models:
        text += " It was added to the run after training"
        text += f", and its kind is: {info.label}." if info else "."
    if info:
        text += f" {info.description}"
    if traits(model.kind).is_gbst:
        settings = model.get_params()
        text += (
            " Each tree corrects the hazards left by the trees before it. It was allowed up to "
            f"{settings['n_estimators']:,} trees for each cause, of depth {settings['max_depth']}, "
            f"at a learning rate of {settings['learning_rate']:g}"
        )
        if settings["early_stopping"]:
            text += ", with early stopping on part of the training loans"
        text += "."
        constraints = settings["monotone_constraints"] or {}
        arrears = DIRECTIONS.keys() & history_sections.summaries_in(context.book)
        if arrears and not arrears & constraints.keys():
            text += " PD never falls as a summary of arrears worsens."
        for column, sign in constraints.items():
            if sign:
                text += f" PD never {'falls' if sign > 0 else 'rises'} as {column} rises."
    return text


def _describe_target(context: ReportContext) -> str:
    if context.book.mapping.behavioural:
        text = (
            "It gives the probability of default (PD) of a loan as it stands at a report date, by "
            f"every month up to {format_count(context.plan.horizon, 'month')} ahead. "
        )
    elif context.one_period:
        return "It gives each loan one probability of default (PD), for a single period."
    else:
        text = (
            "It gives each loan's probability of default (PD) by every month from origination to "
            f"month {context.plan.horizon}. "
        )
    if context.model.n_causes_ > 1:
        return text + (
            "Prepayment is a competing risk with its own curve: a loan that has prepaid can no "
            "longer default, and the PD allows for that."
        )
    return text + "It predicts default alone, and gives no curve for prepayment."


def unfinished(run: Run) -> list[str]:
    """Return a warning if some of the plan's models were never trained."""
    untrained = [name for name in run.plan.models if name not in run.finished_models()]
    return [f"The run did not finish. Not trained: {', '.join(untrained)}."] if untrained else []


def outdated(context: ReportContext) -> list[str]:
    """Return a warning if an earlier version read the file."""
    return [warning] if (warning := context.portfolio.outdated_warning) else []


def warnings_by_source(
    context: ReportContext, parts: dict[str, SectionContent]
) -> dict[str, list[str]]:
    """Collect every warning once, whether or not its section is printed."""
    notes: dict[str, list[str]] = {}
    for result in context.results:
        for note in result.notes:
            notes.setdefault(note, []).append(result.label)
    sources = {
        "Possible leak": [leakage.message] if (leakage := context.run.suspicion()) else [],
        "Reading the file": [*outdated(context), *context.book.warnings],
        "The split": list(context.split.notes),
        "The models": [
            *unfinished(context.run),
            *(
                f"{result.label} failed. {result.error}"
                for result in context.results
                if result.error
            ),
            *(f"{format_list(labels)}: {note}" for note, labels in notes.items()),
        ],
        **{TITLES[key]: part.warnings for key, part in parts.items()},
    }
    seen, by_source = set(notes), {}
    for source, texts in sources.items():
        if new := [text for text in dict.fromkeys(texts) if text not in seen]:
            by_source[source] = new
            seen.update(new)
    return by_source


def limitations_section(context: ReportContext, warnings: dict[str, list[str]]) -> SectionContent:
    of_history, rows = context.book.mapping.behavioural, f"{context.book.row_name}s"
    limits = [
        "The model learned from loans that were granted. It says nothing certain about applicants "
        "who were refused, or about another product or lending policy.",
        "It follows the economy only by its drivers, whose effects rest on one stretch of history. "
        "It makes no forecast of them."
        if context.model.economy_ and context.model.economy_.effects
        else "It carries the economic conditions of its training loans forward, and makes no "
        "forecast of the economy.",
        "The intervals and tests allow for the luck of the held-out loans, and not for that of the "
        "training loans or the seed.",
        *(history_sections.limits(context) if of_history else ()),
    ]
    if context.split.first_test_month is None:
        limits.append(
            f"The held-out {'borrowers' if of_history else 'loans'} were drawn at random, so the "
            f"test does not show how the model fares on later {rows}."
        )
    elif _trained_with_hindsight(context):
        limits.append(
            "Training used outcomes recorded after the first held-out loan was issued. A model "
            "built on that day would have known less."
        )
    if of_history:
        ahead = format_count(context.plan.horizon, "month")
        limits.append(f"No prediction more than {ahead} ahead was tested.")
    elif context.one_period:
        limits.append("There is one period, so nothing is known of when loans default or prepay.")
    else:
        limits.append(f"No prediction past month {context.plan.horizon} was tested.")
    if sum(not result.error for result in context.results) > 1:
        limits.append("A champion chosen for its held-out score looks slightly better than it is.")
    content = [blocks.heading("Limitations"), blocks.bullets(limits)]
    for source, texts in warnings.items():
        content += [
            blocks.heading(f"Warnings: {source[0].lower()}{source[1:]}"),
            blocks.bullets(texts),
        ]
    return SectionContent(
        content if warnings else [*content, blocks.paragraph("No warning was raised.")]
    )


def _trained_with_hindsight(context: ReportContext) -> bool:
    """Tell from the outcomes themselves, as the first release's descriptions never say."""
    split, issued = context.split, origination_months(context.book)
    if split.backtest or issued is None:
        return False
    known = as_outcomes(split.training_outcomes(context.book))
    return bool((issued[split.train] + known.last_month >= issued[split.test].min()).any())


def appendix_section(context: ReportContext) -> SectionContent:
    """Give all that is needed to reproduce the report."""
    book, plan, split, recipe = context.book, context.plan, context.split, Recipe.of(context.run)
    settings = dict(context.model.get_params(deep=False))
    if settings.pop(ECONOMY, None):
        settings[ECONOMY] = "as in the recipe"
    run = {
        "Split": split.description,
        f"Training {book.row_name}s": f"{len(split.train):,}",
        f"Held-out {book.row_name}s": f"{len(split.test):,}",
        "Horizon": "One period" if context.one_period else f"{plan.horizon} months",
        "Seed of the split, samples and tests": plan.seed,
        "Seed of the champion": settings.get("random_state", "None"),
        "Settings of the champion": ", ".join(
            f"{name}={json.dumps(value, ensure_ascii=False, default=str)}"
            for name, value in settings.items()
        ),
        "Versions that wrote this report": ", ".join(_versions()),
    }
    mapping = [(ROLES[role], column) for role, column in book.mapping.roles.items()]
    mapping += [
        (what.replace("_", " ").capitalize(), repr(v))
        for what, v in book.reading.items()
        if what not in EXTENT
    ]
    how = (
        f"Save the recipe below as {FILE_NAME} beside the file, and run this command. The recipe "
        "holds the whole mapping and every setting. Other versions may change the last digits."
    )
    upload = upload_of(context.run)
    given = _files_to_give(upload, book)
    if len(given) == 2:
        how += " The command joins the two files into one zip again, so keep their names."
    elif upload.parts:
        how += f" The zip holds {len(upload.parts)} files: download it from the Portfolio page."
    if plan.follows_economy:
        how += (
            " Here the macro history stands as its hash, so give its files with --macro, in their "
            "order, and scenarios have only the series that are followed. The recipe from the "
            "Report page or --save-recipe is whole."
        )
    if recipe.adopted:
        how += (
            " Models that were added after training are not trained again. Download them from the "
            "Train page under the names in the command, in this order: "
            f"{format_list(recipe.adopted)}."
        )
    return SectionContent(
        [
            blocks.paragraph(f"The SHA-256 of {context.portfolio.name} is:"),
            blocks.code(recipe.sha256),
            blocks.table(format_pairs(mapping, "Item", "Column or reading"), "Mapping"),
            blocks.table(
                format_pairs(run.items(), "Item", "Value"), "Split, settings and versions"
            ),
            blocks.heading("The command"),
            blocks.paragraph(how),
            blocks.code(recipe.command(*given)),
            blocks.code(recipe.abridged(_followed_series(context)).to_json().rstrip()),
        ]
    )


def _followed_series(context: ReportContext) -> list[str]:
    """List the series that the champion follows, or any model of the plan."""
    planned = (name for name, settings in context.plan.models.items() if settings.get(ECONOMY))
    others = (context.run.load_model(n) for n in planned if n in context.run.scored_models())
    economies = filter(None, (model.economy_ for model in (context.model, *others)))
    return [name for economy in economies for name in economy.history.names]


def _files_to_give(upload: Upload, book: Portfolio) -> list[str]:
    """Return the file, or a history and its applicants. Either order makes the same zip."""
    if len(upload.parts) != 2 or "applicants_without_loan" not in book.reading:
        return [upload.name]
    said = " ".join(note for note in book.notes if note.startswith("The applicants are in"))
    return sorted(upload.parts, key=lambda name: repr(name) in said)


def _versions() -> list[str]:
    versions = [f"GBST Workbench {__version__}", f"Python {platform.python_version()}"]
    for package in _PACKAGES:
        try:
            versions.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            continue
    return versions
