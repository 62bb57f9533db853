"""The auditor's workbook: the provision, what it rests on and how it moved, in live formulas."""

import io
from typing import IO

from gbst_core.analysis.expected_loss.results import Result
from gbst_core.analysis.expected_loss.workbook.economy import write_economy
from gbst_core.analysis.expected_loss.workbook.loan import write_loan
from gbst_core.analysis.expected_loss.workbook.movement import write_movement
from gbst_core.analysis.expected_loss.workbook.sheets import TEXT_WIDTH, Book
from gbst_core.analysis.expected_loss.workbook.totals import (
    write_lgd,
    write_provision,
    write_sensitivity,
    write_stress,
    write_sums,
)


def write_workbook(result: Result, stream: IO[bytes]) -> None:
    """Write the workbook. Formulas carry their values, for viewers that do not calculate."""
    import xlsxwriter

    with xlsxwriter.Workbook(stream, {"in_memory": True}) as workbook:
        book = Book(workbook)
        _write_summary(book, result)
        write_provision(book, result)
        if result.worked:
            write_loan(book, result.worked, result.settings)
        if result.movement:
            write_movement(book, result.movement, result.tables["stage"])
        if "sensitivity" in result.tables:  # a result stored by an earlier release has none
            write_sensitivity(book, result)
        if result.lgd:
            write_lgd(book, result.lgd)
        if result.economy and result.economy["effects"]:
            write_economy(book, result.economy)
        write_sums(book, result)
        if "stress" in result.tables:
            write_stress(book, result)


def workbook_bytes(result: Result) -> bytes:
    write_workbook(result, stream := io.BytesIO())
    return stream.getvalue()


def _write_summary(book: Book, result: Result) -> None:
    sheet, moved = book.sheet("Summary", TEXT_WIDTH), result.movement
    for title, texts in (
        ("Result", result.sentences),
        ("What moved since last time", moved.sentences if moved else []),
        ("LGD from past losses", result.lgd.sentences + result.lgd.notes if result.lgd else []),
        ("Assumptions", result.assumptions),
        ("Warnings", dict.fromkeys(result.warnings + (moved.warnings if moved else []))),
    ):
        if texts:
            sheet.add_headings(title)
            for text in texts:
                sheet.add_paragraph(text)
            sheet.add()
