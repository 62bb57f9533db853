"""The loans: what the file held, how it was read, and what was left out."""

import pandas as pd

from gbst_core.portfolio.filter_rules import describe_filters
from gbst_core.portfolio.mapping import MEANINGS, SHAPES
from gbst_core.report.sections import blocks
from gbst_core.report.sections.facts import Facts, Part
from gbst_core.report.sections.words import pairs_table, whole
from gbst_core.words import counted


def describe(facts: Facts) -> str:
    book, issued = facts.book, ""
    if book.origination is not None and book.origination.notna().any():
        issued = f", issued {book.origination.min():%B %Y} to {book.origination.max():%B %Y}"
    kept = f" that meet the filters, where {describe_filters(book.mapping.filters)}" * bool(
        book.mapping.filters
    )
    return (
        f"{facts.file_name} holds {counted(len(book), 'loan')}{kept}{issued}, of which "
        f"{book.counts['defaults']:,} defaulted."
    )


def build(facts: Facts) -> Part:
    book, shape = facts.book, str(facts.book.mapping.shape)
    shown = ("loans", "defaults") if shape == "flag" else book.counts
    found = [
        blocks.paragraph(f"{describe(facts)} Its outcomes are given as: {SHAPES[shape].lower()}."),
        blocks.figures((name.capitalize(), whole(book.counts[name])) for name in shown),
    ]
    if shape != "flag":
        found.append(
            blocks.paragraph(
                "A prepaid loan was paid off before its term, and a matured one at or after it. A "
                "running loan was on book when last seen, and counts for the months observed."
            )
        )
    if before := book.reading.get("loans_before_filters"):
        found.append(blocks.paragraph(f"Before the filters the file had {int(before):,} loans."))
    if len(book.statuses):
        statuses = {
            "In the file": book.statuses["value"].astype(str),
            "Read as": [MEANINGS.get(each, "Unknown") for each in book.statuses["meaning"]],
            "Loans": book.statuses["loans"].map(whole),
        }
        found.append(blocks.table(pd.DataFrame(statuses), "Statuses"))
    if len(book.problems):
        problems = book.problems["problem"].value_counts().map(whole)
        table = pairs_table(problems.items(), "Problem", "Rows")
        found.append(blocks.table(table, "Rows dropped or corrected"))
    if notes := [note for note in book.notes if note not in book.warnings]:
        found += [blocks.heading("Decisions made in reading"), blocks.bullets(notes)]
    features = list(book.features.columns)
    found += [
        blocks.heading("Columns"),
        blocks.paragraph(
            f"The models were offered {len(features):,} of the file's "
            f"{counted(len(book.columns), 'column')}: {', '.join(features)}."
        ),
    ]
    reasons: dict[str, list[str]] = {}
    for column, why in book.excluded.items():
        reasons.setdefault(why, []).append(column)
    if reasons:
        rows = ((why, ", ".join(columns)) for why, columns in reasons.items())
        found.append(blocks.table(pairs_table(rows, "Reason", "Columns"), "Columns left out"))
    return Part(found)
