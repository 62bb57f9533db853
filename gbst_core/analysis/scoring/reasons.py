"""Reason codes: the columns that raise a loan's PD most, in words, with the loan's own values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gbst_core.analysis.explain.shap import label_rows
from gbst_core.analysis.scoring.wording import SUMMARIES, Wording, guess_format
from gbst_core.errors import InputError
from gbst_core.models.registry import traits
from gbst_core.portfolio.columns.sensitive import find_sensitive
from gbst_core.portfolio.files.out_of_core import release
from gbst_core.tasks import Task, run_tasks
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.utils.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.models.shapley.contributions import Contributions
    from gbst_core.portfolio import Portfolio

DEFAULT_COUNT = 4
PROTECTED = "protected_attributes"  # the column that marks a loan with a protected reason
_ROUNDING = 1e-12
_LOANS_PER_BLOCK = 4096


class Reason(NamedTuple):
    """One column that raises one loan's PD."""

    column: str
    text: str  # starts with the mark of a protected attribute, whatever the wording
    adds: float  # to PD; 0.01 is one point
    protected: str  # the attribute, or ""


@dataclass(frozen=True)
class ReasonCoder:
    """Turns one model's contributions to PD into up to `count` reasons for each loan.

    `formats` gives each of the model's columns, in their order, one of `wording.FORMATS`.
    `protected` names the attribute behind each protected column.
    """

    formats: Mapping[str, str]
    protected: Mapping[str, str]
    wording: Wording = field(default_factory=Wording)
    count: int = DEFAULT_COUNT

    def __post_init__(self) -> None:
        if self.count < 1:
            raise InputError(f"The number of reasons is {self.count}. Ask for 1 or more.")

    @classmethod
    def of(cls, model: LifetimeModel, features: pd.DataFrame) -> ReasonCoder:
        """Guess the formats of a model's columns, and find the protected ones.

        A column is protected if training found it so, or `features` or the model's categories
        show it: a file of one loan has no evidence of its own.
        """
        schema = model.schema_
        categories = [
            pd.Series(labels, dtype=object).to_frame(name)
            for name, labels in schema.categories.items()
        ]
        protected = {
            sensitive.column: sensitive.kind
            for evidence in (*categories, features)
            for sensitive in find_sensitive(evidence)
        }
        protected |= model.metadata_.get("protected", {})
        formats = {name: guess_format(name, schema.ranges.get(name)) for name in schema.names}
        formats |= dict.fromkeys(schema.categories, "text")
        mapping = model.metadata_.get("mapping", {})
        kinds, behavioural = mapping.get("kinds", {}), mapping.get("behavioural")
        # The reader turns a date into the months from it to origination, or to the report date.
        dated = "months ago" if behavioural else "months before"
        formats |= {name: dated for name in formats if kinds.get(name) == "date"}
        if behavioural:
            formats |= {name: SUMMARIES[name][1] for name in formats if name in SUMMARIES}
        return cls(formats, {name: protected[name] for name in schema.names if name in protected})

    @property
    def slots(self) -> int:
        """The most reasons that a loan can get."""
        return min(self.count, len(self.formats))

    def for_loans(self, features: pd.DataFrame, values: np.ndarray) -> list[list[Reason]]:
        """List each loan's reasons, if any. `values` (loans, columns) are contributions to PD.

        The economy's, after the columns', is no reason: it is the same for every applicant.
        """
        columns = list(self.formats)
        values = values[:, : len(columns)]
        cells = [features[name].tolist() for name in columns]
        largest = np.argsort(-values, axis=1, kind="stable")[:, : self.slots]
        return [
            [
                self._reason(columns[column], cells[column][loan], float(values[loan, column]))
                for column in top
                if values[loan, column] > _ROUNDING
            ]
            for loan, top in enumerate(largest.tolist())
        ]

    def table(self, features: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
        """Return a row per loan: protected_attributes, reason_1, its _column and _pd, and so on."""
        loans = self.for_loans(features, values)
        table: dict[str, list] = {PROTECTED: [protected_mark(loan) for loan in loans]}
        no_reason = Reason("", "", np.nan, "")
        for slot in range(self.slots):
            given = [loan[slot] if slot < len(loan) else no_reason for loan in loans]
            table[f"reason_{slot + 1}"] = [reason.text for reason in given]
            table[f"reason_{slot + 1}_column"] = [reason.column for reason in given]
            table[f"reason_{slot + 1}_pd"] = [reason.adds for reason in given]
        return pd.DataFrame(table)

    def spread(self, tables: list[pd.DataFrame], explained: np.ndarray) -> pd.DataFrame:
        """Join the `tables` of the `explained` loans, with a blank row for each other loan."""
        nothing = np.zeros((1, len(self.formats)))
        blank = self.table(pd.DataFrame(nothing, columns=list(self.formats)), nothing)
        places = np.where(explained, np.cumsum(explained) - 1, -1)
        return pd.concat([*tables, blank]).iloc[places].reset_index(drop=True)

    def riskiest_first(
        self, book: Portfolio, rows: np.ndarray, contributions: Contributions, month: int
    ) -> pd.DataFrame:
        """Return `table` for explained loans, led by their id and their PD by `month`."""
        base, values = contributions.at(month)
        table = self.table(book.features.iloc[rows], values)
        table.insert(0, f"pd_{month}m", base + values.sum(axis=1))
        table.insert(0, "id", label_rows(book, rows).to_numpy())
        return table.sort_values(f"pd_{month}m", ascending=False, kind="stable")

    def warning(
        self, loans_by_column: Mapping[str, int], marked: int, loans: int, row_name: str = "loan"
    ) -> str | None:
        """Return the warning for a table in which `marked` loans have a protected reason."""
        listed = [
            f"'{column}' ({kind}) for {loans_by_column[column]:,}"
            for column, kind in self.protected.items()
            if loans_by_column.get(column)
        ]
        if not listed:
            return None
        return (
            f"PROTECTED ATTRIBUTE among the reasons of {marked:,} of {loans:,} {row_name}s: "
            f"{'; '.join(listed)}. Deciding on these may be unlawful. Have it reviewed, or retrain "
            "without these columns."
        )

    def _reason(self, column: str, value: object, adds: float) -> Reason:
        text = self.wording.sentence(column, value, self.formats[column])
        kind = self.protected.get(column, "")
        return Reason(column, f"[PROTECTED: {kind}] {text}" if kind else text, adds, kind)


def protected_mark(reasons: list[Reason]) -> str:
    """Name the protected attributes among one loan's reasons, if there are any."""
    listed = [f"{reason.protected} ({reason.column})" for reason in reasons if reason.protected]
    return f"PROTECTED: {'; '.join(listed)}" if listed else ""


def loans_by_column(table: pd.DataFrame) -> dict[str, int]:
    """Count the loans of a `ReasonCoder.table` that have each column as a reason, most first."""
    named = pd.Series(table.filter(regex=r"^reason_\d+_column$").to_numpy().ravel())
    return {str(name): int(loans) for name, loans in named[named != ""].value_counts().items()}


def needs_background(model: LifetimeModel) -> bool:
    """Say whether the model needs loans to compare with. GBST's trees remember their own."""
    return not traits(model.trained_kind).is_gbst


def background_sample(loans: pd.DataFrame) -> pd.DataFrame:
    """Draw the loans that each one is compared with. A sample of this sample is the same."""
    from gbst_core.models.shapley.permutation import BACKGROUND_LOANS

    return sample_of(loans, BACKGROUND_LOANS)


def sample_of(features: pd.DataFrame, loans: int) -> pd.DataFrame:
    """Return `features.sample(loans, random_state=0)`, with one column in memory at a time."""
    if len(features) <= loans:
        return features
    rows = np.random.RandomState(0).permutation(len(features))[:loans]
    columns = {}
    for name, values in features.items():
        columns[name] = values.iloc[rows]
        release()
    return pd.DataFrame(columns)


def reason_blocks(
    model: LifetimeModel,
    book: Portfolio,
    coder: ReasonCoder,
    month: int,
    background: pd.DataFrame,
    progress: ProgressCallback = ignore_progress,
) -> Iterator[tuple[slice, pd.DataFrame]]:
    """Yield the rows and the `ReasonCoder.table` of each block, all against one background."""
    background = background_sample(background)
    blocks = row_blocks(len(book), _LOANS_PER_BLOCK)

    def task(rows: slice) -> Task:
        term = None if book.term is None else book.term.iloc[rows]
        return Task((book.features.iloc[rows], term), block_progress(progress, rows, len(book)))

    tables = run_tasks(_reason_table, (model, coder, month, background), map(task, blocks))
    return zip(blocks, tables, strict=True)


def block_progress(progress: ProgressCallback, rows: slice, loans: int) -> ProgressCallback:
    """Turn the progress of finding reasons for `rows` into that for all the `loans`."""

    def report(within: Progress) -> None:
        finished = int(rows.start + within.fraction * (rows.stop - rows.start))
        progress(Progress(finished / loans, f"Finding reasons: {finished:,} of {loans:,}"))

    return report


def _reason_table(
    model: LifetimeModel,
    coder: ReasonCoder,
    month: int,
    background: pd.DataFrame,
    features: pd.DataFrame,
    term: pd.Series | None,
    progress: ProgressCallback,
) -> pd.DataFrame:
    contributions = model.contributions(
        features, [month], term=term, background=background, progress=progress
    )
    return coder.table(features, contributions.at(month)[1])
