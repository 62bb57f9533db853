"""Give each loan of a file its PD, with a saved model."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError
from gbst_core.utils.formatting import format_count

if TYPE_CHECKING:
    import pandas as pd

    from gbst_core.analysis.scoring.scores import ScoreSheet
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", type=Path, metavar="MODEL", help="from gbst train, or from the Train page"
    )
    options.add_file(parser)
    options.add_applicants(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="SCORES.csv", help="or SCORES.xlsx"
    )
    parser.add_argument(
        "--monthly", action="store_true", help="every month, not only 12 and the horizon"
    )
    parser.add_argument(
        "--grades", type=Path, metavar="FILE", help="a scale from the Scores page, to add grades"
    )
    parser.add_argument(
        "--as-of", metavar="YYYY-MM-DD", help="the date that pd_next_12m counts from (the file's)"
    )
    options.add_macro_scenario(parser, weighted=False)
    group = parser.add_argument_group("reason codes (each option implies --reasons)")
    group.add_argument("--reasons", action="store_true", help="add what raises each loan's PD most")
    group.add_argument("--reason-count", type=int, metavar="N", help="reasons per loan (4)")
    group.add_argument("--reason-month", type=int, metavar="N", help="the PD's month (the horizon)")
    group.add_argument("--wording", type=Path, metavar="FILE", help="from the Explain page")
    group.add_argument(
        "--background",
        type=Path,
        metavar="FILE",
        help="loans to compare with, for a model other than GBST (the file being scored)",
    )


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.analysis.scoring.on_book import read_to_score_today
    from gbst_core.analysis.scoring.scores import ScoreSheet
    from gbst_core.analysis.validation.grades import load_scale
    from gbst_core.models.economy.paths import check_path
    from gbst_core.models.reading import input_notes
    from gbst_core.models.registry import load_model
    from gbst_core.portfolio.files.out_of_core import allow_streaming
    from gbst_core.utils.export import write_blocks
    from gbst_core.workspace.files import writing

    extras = (arguments.wording, arguments.background)
    inputs = (arguments.model, arguments.file, arguments.mapping, arguments.grades, *extras)
    options.check_output(
        arguments.output, *inputs, arguments.applicants, *options.macro_files(arguments)
    )
    path = next((scenario.economy for scenario, _ in options.choose_paths(arguments)), None)
    reason_options = (arguments.reason_count, arguments.reason_month, *extras)
    scale = load_scale(arguments.grades) if arguments.grades else None
    warnings: list[str] = []
    reasons_note = ""
    with (
        terminal.progress_bar(f"Reading {arguments.file.name}") as progress,
        allow_streaming(arguments.output.parent),
    ):
        model = load_model(arguments.model)
        check_path(model.economy_, path)
        book, on_book = read_to_score_today(
            model, arguments.file, arguments.mapping, arguments.as_of, arguments.applicants
        )
        model, economy, doubts = on_book.follow(model, path)
        sheet, modelled = ScoreSheet(model, arguments.monthly, scale), on_book.modelled(book)
        sheet.standing, sheet.today = on_book.standing, on_book.today
        if arguments.reasons or any(option is not None for option in reason_options):
            reasons_note, warnings = _add_reasons(arguments, sheet, modelled)
        surprises = input_notes(model, modelled)
        with writing(arguments.output) as temporary, temporary.open("wb") as stream:
            write_blocks(sheet.blocks(book, progress), arguments.output, stream)
    warnings += sheet.warnings() + on_book.warnings + doubts
    terminal.warn([*book.warnings, *model.notes_, *surprises, *warnings])
    span = f"from origination up to month {model.horizon_}"
    if on_book.today is not None:
        span = f"up to {format_count(model.horizon_, 'month')} ahead"
    loans = format_count(sheet.loans, "loan")
    terminal.show(f"Scored {loans} {span}. {reasons_note}Saved to {arguments.output}.")
    terminal.show(on_book.note)
    if economy:
        terminal.show_paragraph(" ".join(economy))


def _add_reasons(
    arguments: argparse.Namespace, sheet: "ScoreSheet", book: "Portfolio"
) -> tuple[str, list[str]]:
    """Have the sheet give reasons. Return a sentence on what they are, and any warnings."""
    from gbst_core.analysis.scoring.reasons import DEFAULT_COUNT, ReasonCoder, sample_of
    from gbst_core.analysis.scoring.wording import Wording
    from gbst_core.portfolio.columns.sensitive import SAMPLE_SIZE

    model = sheet.model
    wording = Wording.load(arguments.wording) if arguments.wording else Wording()
    count = DEFAULT_COUNT if arguments.reason_count is None else arguments.reason_count
    month = model.horizon_ if arguments.reason_month is None else arguments.reason_month
    sample = sample_of(book.features, SAMPLE_SIZE)
    sheet.reasons = replace(ReasonCoder.of(model, sample), wording=wording, count=count)
    sheet.reason_month = month
    sheet.background, against, warnings = _choose_background(arguments, model, book)
    revision = f", in revision {wording.revision} of the wording" if wording.revision else ""
    when = f"by month {month}" if sheet.today is None else f"within {format_count(month, 'month')}"
    return f"Reasons are for PD {when}, against {against}{revision}. ", warnings


def _choose_background(
    arguments: argparse.Namespace, model: "LifetimeModel", book: "Portfolio"
) -> tuple["pd.DataFrame", str, list[str]]:
    """Return the loans to compare with, a description of them, and any warnings."""
    from gbst_core.analysis.scoring.on_book import read_to_score_today
    from gbst_core.analysis.scoring.reasons import needs_background
    from gbst_core.models.reading import read_to_score
    from gbst_core.models.shapley.permutation import BACKGROUND_LOANS

    if not needs_background(model):
        unused = ["GBST needs no --background, so it was not read."] if arguments.background else []
        return book.features, f"the training {book.row_name}s", unused
    path = arguments.background or arguments.file
    if arguments.background and book.mapping.behavioural:
        first, on_book = read_to_score_today(
            model, path, arguments.mapping, applicants=arguments.applicants
        )
        book = on_book.modelled(first)
    elif arguments.background:
        book = read_to_score(model, path, arguments.mapping)
    remedy = "Give --background a file of typical loans, such as the one it was trained on."
    if len(book) < 2:
        raise InputError(
            f"This model finds a loan's reasons by comparing it with others, and '{path.name}' "
            f"has {'only one' if len(book) else 'no open'} loan. {remedy}"
        )
    if len(book) >= BACKGROUND_LOANS:
        return book.features, f"a sample of {BACKGROUND_LOANS} loans of {path.name}", []
    few = f"This model's reasons compare each loan with only {len(book)} loans. {remedy}"
    return book.features, f"the loans of {path.name}", [few]
