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
    from gbst_core.render.blocks import Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file_to_learn_from(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="REPORT.pdf")
    options.add_models(parser, "the model reported on")
    options.add_training(parser)
    options.add_split(parser)
    parser.add_argument("--lgd", type=float, metavar="X", help="loss given default, from 0 to 1")
    parser.add_argument("--sections", metavar="A,B", help="the sections after the summary (all)")
    parser.add_argument("--title", metavar="TEXT")
    parser.add_argument("--author", default="", metavar="TEXT")
    parser.add_argument("--paper", type=str.capitalize, choices=("A4", "Letter"), default="A4")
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
    from gbst_core.cli.report_run import analysed_run
    from gbst_core.render.pdf import typeset
    from gbst_core.report import document as report_document
    from gbst_core.workspace import files, open_project

    given = [getattr(arguments, name) for name in ("mapping", "settings", "attributes", "recipe")]
    given += [arguments.file, arguments.logo, *arguments.scenario, *arguments.adopt]
    options.check_output(arguments.output, *given)
    if arguments.save_recipe:
        options.check_output(arguments.save_recipe, *given)
        if arguments.save_recipe.resolve() == arguments.output.resolve():
            raise InputError("-o and --save-recipe name the same file. Choose another for one.")
    chosen = None
    if arguments.sections is not None:
        chosen = [key.strip() for key in arguments.sections.split(",") if key.strip()]
    comments, look = _comments(arguments.comment), _look(arguments)
    report_document.check_keys([*(chosen or ()), *comments])
    if chosen is not None and (lost := comments.keys() - {*chosen, "summary"}):
        raise InputError(f"--comment is for '{min(lost)}', which --sections leaves out. Add it.")

    with _ending_cleanly(), tempfile.TemporaryDirectory(prefix="gbst-report-") as folder:
        done = analysed_run(arguments, open_project(folder), chosen)
        with terminal.progress_bar("Writing the report"):
            document, warnings = report_document.document_and_warnings(done, chosen, comments)
            made = typeset(document, look)
        lacking = [each for each in report_document.sections(done) if not each.available]
        recipe = report_document.reproduction(done)
    with files.writing(arguments.output) as draft:
        draft.write_bytes(made.pdf)
    if arguments.save_recipe:
        arguments.save_recipe.write_text(recipe, encoding="utf-8")
    terminal.warn([*warnings, *made.warnings])
    for each in lacking:
        if chosen is None or each.key in chosen:
            terminal.tell(f"Left out: {each.title}. {each.why_not}")
    terminal.show(f"Wrote {arguments.output}.")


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
        pdf.check(image)
    return Options(arguments.title or Options.title, arguments.author, image, arguments.paper)
