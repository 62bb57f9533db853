"""Estimate loss given default from a tape's own recoveries, or from a file of past losses."""

import argparse

from gbst_core.cli import options, terminal
from gbst_core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file(parser)
    options.add_more_files(parser)
    options.add_applicants(parser)
    options.add_loss_columns(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.models.lgd import estimate_lgd, why_no_estimate
    from gbst_core.portfolio.files.out_of_core import allow_streaming
    from gbst_core.portfolio.workouts import WORKOUT_ROLES, read_workouts

    columns = options.choose_loss_columns(arguments)
    path = [arguments.file, *arguments.more_files] if arguments.more_files else arguments.file
    with terminal.progress_bar(f"Reading {arguments.file.name}"), allow_streaming():
        workouts = read_workouts(path, arguments.mapping, None, columns, arguments.applicants)
        lgd = None if workouts is None else estimate_lgd(workouts)
    if workouts is None:
        raise InputError(
            "The file shows no defaults with recoveries, a loss or a realised LGD. If a column has "
            "them, name it with --loss-column recoveries=COLUMN, loss=COLUMN or "
            "realised_lgd=COLUMN."
        )
    if lgd is None:
        reason = "" if workouts.table.empty and workouts.warnings else why_no_estimate(workouts)
        raise InputError(f"{reason} {' '.join(workouts.warnings)}".strip())
    terminal.warn(lgd.warnings)
    if arguments.json:
        terminal.show_json(lgd.to_dict() | {"is_by_loan": lgd.is_by_loan})
        return
    terminal.show(lgd.sentences[0])
    terminal.show_paragraph(" ".join(lgd.sentences[1:]))
    terminal.show_table("By year of default", lgd.formatted("year"))
    terminal.show_table(f"Finished workouts by {lgd.segment}", lgd.formatted("segment"))
    terminal.show_section("Columns", [[WORKOUT_ROLES[r], name] for r, name in lgd.columns.items()])
    terminal.show_lines("Notes", lgd.notes)
