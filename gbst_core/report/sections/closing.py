"""The limitations with every warning, and the appendix."""

import json
import platform
from importlib.metadata import PackageNotFoundError, version

from gbst_core import __version__
from gbst_core.portfolio.mapping import ROLES
from gbst_core.report.sections import blocks
from gbst_core.report.sections.facts import TITLES, Facts, Part
from gbst_core.report.sections.recipe import FILE_NAME
from gbst_core.report.sections.words import pairs_table
from gbst_core.words import listed

_PACKAGES = (
    *("numpy", "pandas", "scipy", "numba", "scikit-learn", "xgboost", "xgboost-cpu"),
    *("scikit-survival", "shap", "torch", "plotly", "matplotlib", "typst"),
)


def all_warnings(facts: Facts, parts: dict[str, Part]) -> dict[str, list[str]]:
    """By source, each once, whether or not its section is printed."""
    notes: dict[str, list[str]] = {}
    for result in facts.results:
        for note in result.notes:
            notes.setdefault(note, []).append(result.label)
    sources = {
        "Possible leak": [facts.suspicion.message] if facts.suspicion else [],
        "Reading the file": facts.book.warnings,
        "The split": list(facts.split.notes),
        "The models": [
            *facts.warnings,
            *(f"{each.label} failed. {each.error}" for each in facts.results if each.error),
            *(f"{listed(labels)}: {note}" for note, labels in notes.items()),
        ],
        **{TITLES[key]: part.warnings for key, part in parts.items()},
    }
    seen, found = set(notes), {}
    for source, texts in sources.items():
        if new := [text for text in dict.fromkeys(texts) if text not in seen]:
            found[source] = new
            seen.update(new)
    return found


def limitations(facts: Facts, warnings: dict[str, list[str]]) -> Part:
    limits = [
        "The model learned from loans that were granted. It says nothing certain about applicants "
        "who were refused, or about another product or lending policy.",
        "It carries the economic conditions of its training loans forward, and makes no forecast "
        "of the economy.",
        "The intervals and tests allow for the luck of the held-out loans, and not for that of the "
        "training loans or the seed.",
    ]
    if facts.split.first_test_month is None:
        limits.append(
            "The held-out loans were drawn at random, so the test does not show how the model "
            "fares on later loans."
        )
    elif not facts.split.backtest:
        limits.append(
            "Training used outcomes recorded after the first held-out loan was issued. A model "
            "built on that day would have known less."
        )
    if facts.one_period:
        limits.append("There is one period, so nothing is known of when loans default or prepay.")
    else:
        limits.append(f"No prediction past month {facts.plan.horizon} was tested.")
    if sum(not each.error for each in facts.results) > 1:
        limits.append("A champion chosen for its held-out score looks slightly better than it is.")
    found = [blocks.heading("Limitations"), blocks.bullets(limits)]
    for source, texts in warnings.items():
        found += [
            blocks.heading(f"Warnings: {source[0].lower()}{source[1:]}"),
            blocks.bullets(texts),
        ]
    return Part(found if warnings else [*found, blocks.paragraph("No warning was raised.")])


def appendix(facts: Facts) -> Part:
    book, plan, split, recipe = facts.book, facts.plan, facts.split, facts.recipe
    settings = facts.model.get_params(deep=False)
    run = {
        "Split": split.description,
        "Training loans": f"{len(split.train):,}",
        "Held-out loans": f"{len(split.test):,}",
        "Horizon": "One period" if facts.one_period else f"{plan.horizon} months",
        "Seed of the split, samples and tests": plan.seed,
        "Seed of the champion": settings.get("random_state", "None"),
        "Settings of the champion": ", ".join(
            f"{name}={json.dumps(value, ensure_ascii=False, default=str)}"
            for name, value in settings.items()
        ),
        "Versions that wrote this report": ", ".join(_versions()),
    }
    mapping = [(ROLES[role], column) for role, column in book.mapping.roles.items()]
    mapping += [(what.replace("_", " ").capitalize(), repr(v)) for what, v in book.reading.items()]
    how = (
        f"Save the recipe below as {FILE_NAME} beside the file, and run this command. The recipe "
        "holds the whole mapping and every setting. Other versions may change the last digits."
    )
    if recipe.adopted:
        how += (
            " Models that were added after training are not trained again. Download them from the "
            f"Train page under the names in the command, in this order: {listed(recipe.adopted)}."
        )
    return Part(
        [
            blocks.paragraph(f"The SHA-256 of {facts.file_name} is:"),
            blocks.code(recipe.sha256),
            blocks.table(pairs_table(mapping, "Item", "Column or reading"), "Mapping"),
            blocks.table(pairs_table(run.items(), "Item", "Value"), "Split, settings and versions"),
            blocks.heading("The command"),
            blocks.paragraph(how),
            blocks.code(recipe.command(facts.file_name)),
            blocks.code(recipe.to_json().rstrip()),
        ]
    )


def _versions() -> list[str]:
    found = [f"GBST Workbench {__version__}", f"Python {platform.python_version()}"]
    for package in _PACKAGES:
        try:
            found.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            continue
    return found
