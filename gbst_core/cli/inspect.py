"""Show how a file is read: its outcomes, its features, and what is left out."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbst_core.cli import options, terminal
from gbst_core.utils import records

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file(parser)
    parser.add_argument(
        "--behavioural", action="store_true", help="read a history as snapshots, as train would"
    )
    options.add_applicants(parser)
    options.add_json(parser)
    parser.add_argument(
        "--save-mapping", type=Path, metavar="FILE", help="write the mapping, to edit and reuse"
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.save_mapping:
        inputs = (arguments.file, arguments.applicants, arguments.mapping)
        options.check_output(arguments.save_mapping, *inputs)
    book = options.read_file(arguments)
    if arguments.save_mapping:
        book.mapping.save(arguments.save_mapping)
    if arguments.json:
        terminal.show_json(_summary(book))
    else:
        _show_portfolio(arguments.file.name, book)
    terminal.warn(book.warnings)


def _summary(book: "Portfolio") -> dict[str, Any]:
    summary = {
        **book.counts,
        "observation": book.observation and records.to_record(book.observation),
        "features": list(book.features.columns),
        "excluded": book.excluded,
        "statuses": records.to_rows(book.statuses),
        "mapping": book.mapping.to_dict(),
        "reading": book.reading,
        "notes": book.notes,
        "warnings": book.warnings,
    }
    return records.PLAN.stamp(summary)


def _show_portfolio(name: str, book: "Portfolio") -> None:
    from gbst_core.portfolio.mapping import MEANINGS, ROLES, SHAPES

    terminal.show(f"{name}: {SHAPES[str(book.mapping.shape)]}")
    width = len(f"{max(len(book), *book.counts.values()):,}")
    counts = book.counts if book.outcomes is not None else {"loans": len(book)}
    unseen = book.observation.set_aside if book.observation else {}
    set_aside = {what: f"{number:,} set aside" for what, number in unseen.items() if number}
    sections: dict[str, list[tuple[str, ...]]] = {
        "Counts": [
            (what.capitalize(), f"{number:>{width},}", set_aside.get(what, ""))
            for what, number in counts.items()
        ],
        "Columns": [(ROLES[role], column) for role, column in book.mapping.roles.items()],
        "Statuses": [
            (str(row.value), f"{row.loans:>{width},}", MEANINGS.get(row.meaning, "Unknown"))
            for row in book.statuses.itertuples()
        ],
        "Read as": [(what.replace("_", " "), repr(how)) for what, how in book.reading.items()],
        f"Features ({book.features.shape[1]})": [
            (column, "number" if dtype.kind == "f" else "text")
            for column, dtype in book.features.dtypes.items()
        ],
        f"Left out ({len(book.excluded)})": list(book.excluded.items()),
        "Notes": [(note,) for note in book.notes if note not in book.warnings],
    }
    for title, rows in sections.items():
        terminal.show_section(title, rows)
