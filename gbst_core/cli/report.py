"""Go from a loan tape to the risk committee's PDF: train, validate, explain, stress, provision."""

import argparse
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError

if TYPE_CHECKING:
    from gbst_core.analysis.scenarios.definition import Scenario
    from gbst_core.render.blocks import Options
    from gbst_core.workspace import Project, Run

# The flags that a recipe settles, with the value that each has when it is not given.
_SETTLED: dict[str, object] = {
    **dict.fromkeys(("mapping", "models", "champion", "prepayment", "horizon", "settings")),
    **dict.fromkeys(("test_from", "test_share", "lgd", "attributes", "region")),
    **{name: [] for name in ("exclude", "set", "rising", "falling", "scenario", "driver")},
    "seed": 0,
    "split": "auto",
    "backtest": False,
    "behavioural": False,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file_to_learn_from(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="REPORT.pdf", help="the PDF to write"
    )
    options.add_models(parser, "the model reported on")
    options.add_training(parser)
    options.add_split(parser)
    parser.add_argument("--lgd", type=float, metavar="X", help="loss given default, from 0 to 1")
    parser.add_argument("--sections", metavar="A,B", help="the sections after the summary (all)")
    parser.add_argument("--title", metavar="TEXT", help="for the title page")
    parser.add_argument("--author", default="", metavar="TEXT", help="for the title page")
    parser.add_argument(
        "--paper", type=str.capitalize, choices=("A4", "Letter"), default="A4", help="its size (A4)"
    )
    for flag, words in (
        ("--logo", "a PNG, JPEG or SVG for the title page"),
        ("--attributes", "the sensitive columns, as JSON (those suggested)"),
        ("--recipe", "every setting of an earlier report, to reproduce it"),
        ("--save-recipe", "write this report's recipe"),
    ):
        parser.add_argument(flag, type=Path, metavar="FILE", help=words)
    for flag, kind, metavar, words in (
        ("--comment", str, "SECTION=TEXT", "your own words under a section"),
        ("--scenario", Path, "FILE", "a scenario, beside the standard stress"),
        ("--adopt", Path, "MODEL", "a model that the recipe's run had adopted"),
    ):
        parser.add_argument(
            flag,
            type=kind,
            action="append",
            default=[],
            metavar=metavar,
            help=f"{words}; repeatable",
        )


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.render.pdf import typeset
    from gbst_core.report import checklist
    from gbst_core.report.document import build_report
    from gbst_core.report.recipe import Recipe
    from gbst_core.workspace import files, open_project

    given = [getattr(arguments, name) for name in ("mapping", "settings", "attributes", "recipe")]
    given += [*_tapes(arguments), arguments.logo, *arguments.scenario, *arguments.adopt]
    given += options.macro_files(arguments)
    options.check_output(arguments.output, *given)
    if arguments.save_recipe:
        options.check_output(arguments.save_recipe, *given)
        if arguments.save_recipe.resolve() == arguments.output.resolve():
            raise InputError("-o and --save-recipe name the same file. Choose another for one.")
    chosen = None
    if arguments.sections is not None:
        chosen = [key.strip() for key in arguments.sections.split(",") if key.strip()]
    comments, look = _comments(arguments.comment), _look(arguments)
    checklist.check_section_keys([*(chosen or ()), *comments])
    if chosen is not None and (lost := comments.keys() - {*chosen, "summary"}):
        raise InputError(f"--comment is for '{min(lost)}', which --sections leaves out. Add it.")

    with _ending_cleanly(), tempfile.TemporaryDirectory(prefix="gbst-report-") as folder:
        analyse = _follow_recipe if arguments.recipe else _follow_flags
        done = analyse(arguments, open_project(folder), chosen)
        with terminal.progress_bar("Writing the report"):
            document, warnings = build_report(done, chosen, comments)
            made = typeset(document, look)
        lacking = [section for section in checklist.sections(done) if not section.available]
        recipe = Recipe.of(done).to_json()
    with files.writing(arguments.output) as draft:
        draft.write_bytes(made.pdf)
    if arguments.save_recipe:
        arguments.save_recipe.write_text(recipe, encoding="utf-8")
    terminal.warn([*warnings, *made.warnings])
    for section in lacking:
        if chosen is None or section.key in chosen:
            terminal.tell(f"Left out: {section.title}. {section.why_not}")
    terminal.show(f"Wrote {arguments.output}.")


def _follow_flags(
    arguments: argparse.Namespace, project: "Project", sections: list[str] | None
) -> "Run":
    from gbst_core.analysis.expected_loss.settings import Settings
    from gbst_core.portfolio.mapping import as_mapping
    from gbst_core.report.reproduce import run_plan

    if arguments.adopt:
        raise InputError("--adopt is for reproducing a report. Give its --recipe too.")
    options.choose_comparison(arguments)
    scenarios = [_read_scenario(path) for path in arguments.scenario]
    if len({scenario.name for scenario in scenarios}) < len(scenarios):
        raise InputError("Two of the scenarios have the same name. Rename one.")
    loss = None if arguments.lgd is None else Settings(lgd=arguments.lgd)
    attributes = options.read_attributes(arguments.attributes) if arguments.attributes else None
    sources = [(path.name, path) for path in _tapes(arguments)]
    if len(sources) > 1 and (arguments.behavioural or as_mapping(arguments.mapping).behavioural):
        # The recipe will read them as one zip, so that is what is read now.
        upload = project.add_uploads(sources)
        book = options.read_file(
            argparse.Namespace(
                **vars(arguments) | {"file": upload.path, "more_files": [], "applicants": None}
            )
        )
    else:
        book, upload = options.read_file(arguments), project.add_uploads(sources)
    plan = options.with_economy(arguments, book, options.choose_comparison(arguments, book))[1]
    for settings in plan.models.values():
        if economy := settings.get("economy"):  # for the appendix's command
            economy["files"] = [path.name for path in arguments.macro]
    portfolio = project.add_portfolio(upload, book)
    with terminal.progress_bar("Getting ready") as progress:
        return run_plan(
            portfolio,
            plan,
            progress,
            sections,
            champion=arguments.champion,
            scenarios=scenarios,
            attributes=attributes,
            loss=loss,
        )


def _follow_recipe(
    arguments: argparse.Namespace, project: "Project", sections: list[str] | None
) -> "Run":
    from gbst_core.comparison.plan import Plan
    from gbst_core.portfolio.macro import read_macro
    from gbst_core.report.recipe import Recipe
    from gbst_core.report.reproduce import run_recipe

    for name, unset in _SETTLED.items():
        if getattr(arguments, name) != unset:
            flag = name.replace("_", "-")
            raise InputError(f"The recipe already settles --{flag}. Leave one out.")
    options.check_macro(arguments)
    recipe = Recipe.load(arguments.recipe, read_macro(arguments.macro) if arguments.macro else None)
    if arguments.macro and not Plan.from_dict(recipe.plan).follows_economy:
        raise InputError("The recipe's models do not follow the economy. Leave one out.")
    with terminal.progress_bar("Getting ready") as progress:
        return run_recipe(
            project, _tapes(arguments), recipe, arguments.adopt, progress, terminal.warn, sections
        )


def _tapes(arguments: argparse.Namespace) -> list[Path]:
    paths = options.tapes(arguments)
    if folders := [path for path in paths if path.is_dir()]:
        raise InputError(f"'{folders[0]}' is a folder, and a report records a file's hash. Zip it.")
    return paths


def _read_scenario(path: Path) -> "Scenario":
    from gbst_core.analysis.scenarios.definition import Scenario

    try:
        return Scenario.from_json(path.read_bytes())
    except InputError as error:
        raise InputError(f"'{path}': {error}") from None


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """A scheduler's request to stop unwinds like Ctrl-C, so that the copy of the tape goes."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _comments(assignments: list[str]) -> dict[str, str]:
    comments: dict[str, str] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError('Write --comment like "summary=Approved for use."')
        comments[key] = f"{comments.get(key, '')}\n\n{text}".strip()
    return comments


def _look(arguments: argparse.Namespace) -> "Options":
    from gbst_core.render import pdf
    from gbst_core.render.blocks import Options

    image = arguments.logo.read_bytes() if arguments.logo else None
    if image is not None:
        pdf.check_logo(image)
    return Options(arguments.title or Options.title, arguments.author, image, arguments.paper)
