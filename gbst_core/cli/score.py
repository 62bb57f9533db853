"""Give each loan of a file its PD, with a saved model."""

import argparse
from pathlib import Path

from gbst_core.cli import options, terminal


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


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.analysis.scoring import read_to_score, score_table
    from gbst_core.export import write_csv
    from gbst_core.models.registry import load_model
    from gbst_core.workspace.files import writing

    options.check_output(arguments.output, arguments.model, arguments.file, arguments.mapping)
    with terminal.progress_bar(f"Reading {arguments.file.name}") as progress:
        model = load_model(arguments.model)
        book = read_to_score(model, arguments.file, arguments.mapping)
        scores = score_table(model, book, arguments.monthly, progress)
        with writing(arguments.output) as draft, draft.open("wb") as stream:
            write_csv(scores, stream)
    terminal.warn([*book.warnings, *model.notes_, *model.input_notes(book.features)])
    terminal.show(
        f"Scored {len(scores):,} loans from origination up to month {model.horizon_}. "
        f"Saved to {arguments.output}."
    )
