"""Reason codes: the columns that raise a loan's PD most, in words, with the loan's own values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gbst_core.analysis.scoring.wording import Wording, guess_format
from gbst_core.errors import InputError
from gbst_core.portfolio.columns.sensitive import find_sensitive
from gbst_core.portfolio.files.out_of_core import release
from gbst_core.tasks import Task, run_tasks
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.utils.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

DEFAULT_COUNT = 4
PROTECTED = "protected_attributes"
_ROUNDING = 1e-12
_LOANS_AT_ONCE = 4096


class Reason(NamedTuple):
    column: str
    text: str  # starts with the mark of a protected attribute, whatever the wording
    adds: float  # to PD; 0.01 is one point
    protected: str  # the attribute, or ""


@dataclass(frozen=True)
class Reasons:
    """Turns one model's contributions into reasons. `formats` is in the order of its columns."""

    formats: Mapping[str, str]
    protected: Mapping[str, str]  # column -> attribute
    wording: Wording = field(default_factory=Wording)
    count: int = DEFAULT_COUNT

    def __post_init__(self) -> None:
        if self.count < 1:
            raise InputError(f"The number of reasons is {self.count}. Ask for 1 or more.")

    @classmethod
    def of(cls, model: LifetimeModel, features: pd.DataFrame) -> Reasons:
        """Protected is what was found in training, or is found in `features` or in the model's
        categories: a file of one loan has no evidence of its own."""
        schema = model.schema_
        labels = {name: pd.Series(known, dtype=object) for name, known in schema.categories.items()}
        found = [each for name in labels for each in find_sensitive(labels[name].to_frame(name))]
        protected = {each.column: each.kind for each in [*found, *find_sensitive(features)]}
        protected |= model.metadata_.get("protected", {})
        formats = {name: guess_format(name, schema.ranges.get(name)) for name in schema.names}
        formats |= dict.fromkeys(schema.categories, "text")
        # The reader turns a date into the months from it to origination.
        kinds = model.metadata_.get("mapping", {}).get("kinds", {})
        formats |= {name: "months before" for name in formats if kinds.get(name) == "date"}
        return cls(
            formats,
            {name: protected[name] for name in schema.names if name in protected},
        )

    @property
    def slots(self) -> int:
        return min(self.count, len(self.formats))

    def for_loans(self, features: pd.DataFrame, values: np.ndarray) -> list[list[Reason]]:
        """`values` (loans, columns) are contributions to PD. A loan may have no reasons."""
        columns = list(self.formats)
        own = [features[name].tolist() for name in columns]
        return [
            [
                self._reason(columns[at], own[at][loan], float(values[loan, at]))
                for at in top
                if values[loan, at] > _ROUNDING
            ]
            for loan, top in enumerate(self._top(values).tolist())
        ]

    def table(self, features: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
        """A row per loan: protected_attributes, then reason_1, reason_1_column, reason_1_pd, ..."""
        loans = self.for_loans(features, values)
        table: dict[str, list] = {PROTECTED: [protected_mark(loan) for loan in loans]}
        none = Reason("", "", np.nan, "")
        for slot in range(self.slots):
            given = [loan[slot] if slot < len(loan) else none for loan in loans]
            table[f"reason_{slot + 1}"] = [reason.text for reason in given]
            table[f"reason_{slot + 1}_column"] = [reason.column for reason in given]
            table[f"reason_{slot + 1}_pd"] = [reason.adds for reason in given]
        return pd.DataFrame(table)

    def warning(self, loans_by_column: Mapping[str, int], marked: int, loans: int) -> str | None:
        """What must be said of a table in which `marked` loans have a protected reason."""
        listed = [
            f"'{column}' ({kind}) for {loans_by_column[column]:,}"
            for column, kind in self.protected.items()
            if loans_by_column.get(column)
        ]
        if not listed:
            return None
        return (
            f"PROTECTED ATTRIBUTE among the reasons of {marked:,} of {loans:,} loans: "
            f"{'; '.join(listed)}. Deciding on these may be unlawful. Have it reviewed, or retrain "
            "without these columns."
        )

    def _top(self, values: np.ndarray) -> np.ndarray:
        return np.argsort(-values, axis=1, kind="stable")[:, : self.slots]

    def _reason(self, column: str, value: object, adds: float) -> Reason:
        text = self.wording.say(column, value, self.formats[column])
        kind = self.protected.get(column, "")
        return Reason(column, f"[PROTECTED: {kind}] {text}" if kind else text, adds, kind)


def protected_mark(reasons: list[Reason]) -> str:
    listed = [f"{reason.protected} ({reason.column})" for reason in reasons if reason.protected]
    return f"PROTECTED: {'; '.join(listed)}" if listed else ""


def loans_by_column(table: pd.DataFrame) -> dict[str, int]:
    """For how many loans of a `Reasons.table` each column is a reason, commonest first."""
    named = pd.Series(table.filter(regex=r"^reason_\d+_column$").to_numpy().ravel())
    return {str(name): int(loans) for name, loans in named[named != ""].value_counts().items()}


def needs_background(model: LifetimeModel) -> bool:
    """GBST's trees remember how the training loans divided; other models need loans to compare."""
    return model.trained_kind != "gbst"


def background_sample(loans: pd.DataFrame) -> pd.DataFrame:
    """The loans that each one is compared with. A sample of this sample is the same."""
    from gbst_core.models.shapley.explainers import BACKGROUND_LOANS

    return sample_of(loans, BACKGROUND_LOANS)


def reason_blocks(
    model: LifetimeModel,
    book: Portfolio,
    reasons: Reasons,
    month: int,
    background: pd.DataFrame,
    progress: ProgressCallback = ignore_progress,
) -> Iterator[tuple[slice, pd.DataFrame]]:
    """`Reasons.table` for the whole book, a block at a time, all against the same background."""
    background = background_sample(background)
    blocks = row_blocks(len(book), _LOANS_AT_ONCE)

    def task(rows: slice) -> Task:
        def report(step: Progress) -> None:
            done = int(rows.start + step.fraction * (rows.stop - rows.start))
            progress(Progress(done / len(book), f"Finding reasons: {done:,} of {len(book):,}"))

        term = None if book.term is None else book.term.iloc[rows]
        return Task((book.features.iloc[rows], term), report)

    found = run_tasks(_reasons_of, (model, reasons, month, background), map(task, blocks))
    return zip(blocks, found, strict=True)


def _reasons_of(
    model: LifetimeModel,
    reasons: Reasons,
    month: int,
    background: pd.DataFrame,
    features: pd.DataFrame,
    term: pd.Series | None,
    progress: ProgressCallback,
) -> pd.DataFrame:
    found = model.contributions(
        features, [month], term=term, background=background, progress=progress
    )
    return reasons.table(features, found.at(month)[1])


def sample_of(features: pd.DataFrame, loans: int) -> pd.DataFrame:
    """`features.sample(loans, random_state=0)`, with one column in memory at a time."""
    if len(features) <= loans:
        return features
    rows = np.random.RandomState(0).permutation(len(features))[:loans]
    columns = {}
    for name, values in features.items():
        columns[name] = values.iloc[rows]
        release()
    return pd.DataFrame(columns)
