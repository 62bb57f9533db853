"""Give each loan of a file its PD, with a saved model."""

import argparse
from pathlib import Path
from typing import IO, TYPE_CHECKING

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError
from gbst_core.progress import ProgressCallback

if TYPE_CHECKING:
    import pandas as pd

    from gbst_core.analysis.reasons_wording import Wording
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

_ENOUGH_TO_COMPARE = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", type=Path, metavar="MODEL", help="from gbst train, or from the Train page"
    )
    options.add_file(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="SCORES.csv", help="the file to write"
    )
    parser.add_argument(
        "--monthly", action="store_true", help="every month, not only 12 and the horizon"
    )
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
    from gbst_core.analysis.reasons_wording import Wording
    from gbst_core.analysis.scoring import read_to_score, score_table
    from gbst_core.export import write_csv
    from gbst_core.models.registry import load_model
    from gbst_core.workspace.files import writing

    extras = (arguments.wording, arguments.background)
    options.check_output(
        arguments.output, arguments.model, arguments.file, arguments.mapping, *extras
    )
    asked = (arguments.reason_count, arguments.reason_month, *extras)
    with_reasons = arguments.reasons or any(each is not None for each in asked)
    wording = Wording.load(arguments.wording) if arguments.wording else Wording()
    warnings: list[str] = []
    about_reasons = ""
    with terminal.progress_bar(f"Reading {arguments.file.name}") as progress:
        model = load_model(arguments.model)
        book = read_to_score(model, arguments.file, arguments.mapping)
        scores = score_table(model, book, arguments.monthly, progress)
        with writing(arguments.output) as draft, draft.open("wb") as stream:
            if with_reasons:
                about_reasons, warnings = _write_with_reasons(
                    arguments, model, book, scores, wording, stream, progress
                )
            else:
                write_csv(scores, stream)
    terminal.warn([*book.warnings, *model.notes_, *model.input_notes(book.features), *warnings])
    terminal.show(
        f"Scored {len(scores):,} loans from origination up to month {model.horizon_}. "
        f"{about_reasons}Saved to {arguments.output}."
    )


def _write_with_reasons(
    arguments: argparse.Namespace,
    model: "LifetimeModel",
    book: "Portfolio",
    scores: "pd.DataFrame",
    wording: "Wording",
    stream: IO[bytes],
    progress: ProgressCallback,
) -> tuple[str, list[str]]:
    """Give a sentence on what the reasons are, and the warnings."""
    from collections import Counter
    from dataclasses import replace

    from gbst_core.analysis import reasons as codes
    from gbst_core.export import write_csv

    count = codes.USUAL_COUNT if arguments.reason_count is None else arguments.reason_count
    month = model.horizon_ if arguments.reason_month is None else arguments.reason_month
    reasons = replace(codes.Reasons.of(model, book.features), wording=wording, count=count)
    background, against, warnings = _background(arguments, model, book)
    if unused := [name for name in wording.columns if name not in reasons.formats]:
        warnings.append(f"The wording names columns that the model lacks: {', '.join(unused)}.")
    by_column: Counter[str] = Counter()
    marked = 0
    for rows, table in codes.reason_blocks(model, book, reasons, month, background, progress):
        block = scores.iloc[rows].reset_index(drop=True).join(table)
        write_csv(block, stream, header=rows.start == 0)
        by_column.update(codes.loans_by_column(table))
        marked += int((table[codes.PROTECTED] != "").sum())
    if warning := reasons.warning(by_column, marked, len(book)):
        warnings.append(f"{warning} The column {codes.PROTECTED} marks the loans.")
    elif reasons.protected:
        warnings.append(
            f"The model uses protected attributes ({', '.join(reasons.protected)}), though none "
            "is among these loans' reasons."
        )
    revision = f", in revision {wording.revision} of the wording" if wording.revision else ""
    return f"Reasons are for PD by month {month}, against {against}{revision}. ", warnings


def _background(
    arguments: argparse.Namespace, model: "LifetimeModel", book: "Portfolio"
) -> tuple["pd.DataFrame", str, list[str]]:
    """The loans to compare with, the same in words, and warnings."""
    from gbst_core.analysis.reasons import needs_background
    from gbst_core.analysis.scoring import read_to_score

    if not needs_background(model):
        unused = ["GBST needs no --background, so it was not read."] if arguments.background else []
        return book.features, "the training loans", unused
    path = arguments.background or arguments.file
    if arguments.background:
        book = read_to_score(model, path, arguments.mapping)
    remedy = "Give --background a file of typical loans, such as the one it was trained on."
    if len(book) < 2:
        raise InputError(
            f"This model finds a loan's reasons by comparing it with others, and '{path.name}' "
            f"has only one loan. {remedy}"
        )
    if len(book) >= _ENOUGH_TO_COMPARE:
        return book.features, f"a sample of {_ENOUGH_TO_COMPARE} loans of {path.name}", []
    few = f"This model's reasons compare each loan with only {len(book)} loans. {remedy}"
    return book.features, f"the loans of {path.name}", [few]
