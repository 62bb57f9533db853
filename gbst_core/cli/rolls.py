"""Show how the loans of a history roll between buckets of arrears, and which to watch."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError
from gbst_core.utils.progress import Progress, part_of
from gbst_core.utils.records import to_record, to_rows

if TYPE_CHECKING:
    import pandas as pd

    from gbst_core.analysis.roll_rates.measure import RollRates

_LOANS_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file(parser)
    options.add_more_files(parser)
    options.add_applicants(parser)
    parser.add_argument(
        "--model", type=Path, metavar="MODEL", help="a behavioural model, for the watch list"
    )
    parser.add_argument("--by", metavar="COLUMN", help="add the rates in this column's segments")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="WATCH.csv", help="save the watch list; or WATCH.xlsx"
    )
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.analysis.roll_rates.commentary import segment_warnings
    from gbst_core.portfolio import MappingError
    from gbst_core.utils.export import write_table
    from gbst_core.workspace.files import writing

    if output := arguments.output:
        options.check_output(output, *options.tapes(arguments), arguments.mapping, arguments.model)
    try:
        result, segments = _measure(arguments)
    except MappingError as error:
        raise InputError(
            f"{error} Roll rates need a row for each loan and report date. A mapping is a JSON "
            "file, given with --mapping; the dashboard's Portfolio page can make one."
        ) from None
    if output:
        with writing(output) as temporary, temporary.open("wb") as stream:
            write_table(result.watch.loans, output, stream)
        terminal.tell(f"Saved the watch list to {output}.")
    terminal.warn([*result.warnings, *result.watch.warnings, *segment_warnings(arguments.by or "")])
    if arguments.json:
        by_segment = None if segments is None else to_rows(segments)
        terminal.show_json(to_record(result, by=arguments.by, by_segment=by_segment))
    else:
        _show(result, arguments.by, segments)


def _measure(arguments: argparse.Namespace) -> tuple["RollRates", "pd.DataFrame | None"]:
    from gbst_core.analysis.roll_rates.measure import measure
    from gbst_core.analysis.roll_rates.rates import by_segment
    from gbst_core.analysis.roll_rates.watch import trained_mapping, watch_by_model
    from gbst_core.models.registry import load_model
    from gbst_core.portfolio.files.out_of_core import allow_streaming
    from gbst_core.portfolio.history import read_history, read_history_as_trained

    path = [arguments.file, *arguments.more_files] if arguments.more_files else arguments.file
    applicants = arguments.applicants
    with terminal.progress_bar(f"Reading {arguments.file.name}") as progress, allow_streaming():
        model = load_model(arguments.model) if arguments.model else None
        trained = None if model is None else trained_mapping(model)
        history = read_history(path, arguments.mapping, applicants)
        progress(Progress(0.4, "Counting the moves"))
        segments = None if arguments.by is None else by_segment(history, arguments.by)
        result = measure(history)
        if model is None or trained is None:
            return result, segments
        if arguments.mapping is None:  # the model's columns must mean what they did in training
            del history
            history = read_history_as_trained(path, trained, applicants)
        watch = watch_by_model(history, model, arguments.model.name, part_of(progress, 0.7, 1))
        return replace(result, watch=watch), segments


def _show(result: "RollRates", column: str | None, segments: "pd.DataFrame | None") -> None:
    from gbst_core.analysis.roll_rates import commentary

    per, watch = f"per {result.period}", result.watch
    terminal.show(commentary.headline(result))
    terminal.show_paragraph(f"{commentary.basis(result)} {commentary.cures(result)}".strip())
    for basis, matrix in (("count", result.by_count), ("balance", result.by_balance)):
        if matrix is not None:
            terminal.show_table(f"Moves {per}, by {basis}", commentary.matrix_table(result, matrix))
    if segments is not None:
        table = commentary.rates_table(result, segments, "Segment")
        terminal.show_table(f"Rates {per}, by {column}", table)
    terminal.show_paragraph(f"{commentary.chances(result)} {commentary.CHAIN}")
    terminal.show_table("Chances of default", commentary.chances_table(result))
    terminal.show_paragraph(f"{commentary.outlook(result)} {commentary.verdict(result)}")
    terminal.show_table("Projection", commentary.projection_table(result, result.projection))
    if check := result.check:
        table = commentary.projection_table(result, check.table)
        terminal.show_table(f"Projection from {check.start}", table)
    terminal.show_paragraph(commentary.watched(watch, _LOANS_SHOWN))
    if len(watch.loans):
        terminal.show_table("The largest rises", commentary.watch_table(watch, _LOANS_SHOWN))
    balances = [] if result.by_balance is None else [commentary.BALANCES]
    terminal.show_lines("Notes", [*result.notes, commentary.PROJECTION, *balances, *watch.notes])
