"""PD from the as-of date, for the loans of a file that are still on book.

Ages, lives and monthly chances are those of expected loss, so that the two cannot disagree.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.economy import THROUGH_THE_CYCLE, at_as_of, describe_economies
from gbst_core.analysis.expected_loss.exposures import TREATMENTS, Fallbacks, prepare_loans
from gbst_core.analysis.expected_loss.months import cumulative_pd
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.errors import InputError
from gbst_core.models.economy.paths import MacroPath, on_path, path_warnings
from gbst_core.models.experience import Experience
from gbst_core.models.late_loans import LatePD
from gbst_core.models.reading import mapping_for, read_to_score
from gbst_core.portfolio.columns.dates import month_of
from gbst_core.portfolio.columns.names import find_column
from gbst_core.portfolio.columns.servicing import SERVICING_ROLES, choose_servicing_columns
from gbst_core.portfolio.files.out_of_core import release, spill
from gbst_core.portfolio.history_status import HistoryToday
from gbst_core.portfolio.loan_status import LoanStatus, read_loan_status
from gbst_core.portfolio.mapping import MappingLike
from gbst_core.utils.formatting import format_count, format_list
from gbst_core.utils.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

NEXT_PD = "pd_next_"
_LOANS_PER_BLOCK = 1 << 18
# A fault in one of the other servicing columns must not cost the loans their PD.
_ROLES_READ = ("balance", "days_past_due", "age", "stage")
_UNREAD_ROLES = {role: "" for role in SERVICING_ROLES if role not in _ROLES_READ}
_DOUBT = "For PD from the as-of date: "
_NO_AGES = "the file does not say which loans are on book and for how long"


@dataclass(frozen=True, eq=False)
class Standing:
    """What PD from today needs to know of each loan, apart from its features.

    `elapsed` is the months of the model's curves that it has behind it, and `life` its months left.
    One that has ended or is in default has none left. `late_pd` is as in expected loss, and
    `pipeline` is where it comes from.
    """

    elapsed: np.ndarray
    life: np.ndarray
    late_pd: np.ndarray
    pipeline: LatePD

    def __getitem__(self, rows: np.ndarray | slice) -> Standing:
        return Standing(self.elapsed[rows], self.life[rows], self.late_pd[rows], self.pipeline)

    @property
    def is_open(self) -> np.ndarray:
        return self.life > 0


@dataclass(frozen=True)
class OnBook:
    """Where the loans to score stand today.

    Attributes
    ----------
    note : str
        What the columns of PD from the as-of date mean, or why there are none.
    standing : Standing or None
        None if the file gets no such columns.
    warnings : list of str
        The reasons to doubt those columns.
    today : Portfolio or None
        For a behavioural model, each loan's latest snapshot, with the months left as its term.
    as_of : str or None
        The date of the loans, if the file or the analyst gives one.
    """

    note: str
    standing: Standing | None = None
    warnings: list[str] = field(default_factory=list)
    today: Portfolio | None = None
    as_of: str | None = None

    def follow(
        self, model: LifetimeModel, path: MacroPath | None = None
    ) -> tuple[LifetimeModel, list[str], list[str]]:
        """Return the model on a path from these loans' date, what that assumes, and warnings."""
        if (economy := on_path(model.economy_, path, self.as_of)) is None:
            return model, [], []
        notes = describe_economies({"": economy})
        if path and economy.effects:
            notes.insert(1, f"In the scenario, {path}.")
        notes.append(f"The columns that end in {THROUGH_THE_CYCLE} are through the cycle.")
        return model.following(economy), notes, path_warnings(economy)

    def modelled(self, book: Portfolio) -> Portfolio:
        """Return the loans that grades and reasons are about: `book`, or today's open loans."""
        if self.today is None or self.standing is None:
            return book
        return self.today.take(self.standing.is_open)


def read_to_score_today(
    model: LifetimeModel,
    path: Path,
    mapping: MappingLike = None,
    as_of: str | None = None,
    applicants: Path | None = None,
    stored: Portfolio | None = None,
) -> tuple[Portfolio, OnBook]:
    """Return a file's loans as they were first seen, and where they stand today.

    `stored` is the portfolio that was read from this file with this mapping, if it is at hand.
    """
    reading, features = mapping_for(model, mapping, applicants), list(model.feature_names_in_)
    if not reading.behavioural:
        book = read_to_score(model, path, mapping) if stored is None else stored
        found = find_on_book(model, book, path, mapping, as_of)
        stated = found.as_of or as_of or book.reading.get("as_of")
        return book, replace(found, as_of=stated or _newest_loan(model, book))
    if stored is None and mapping is not None:
        reading = reading.replace(filters={})  # every loan of a file is scored
    loans = HistoryToday(path, reading, applicants, as_of, own=mapping is not None)
    current = loans.status(features, _UNREAD_ROLES)
    standing, doubts = _read_standing(current, model)
    if model.last_month_learned < next_months(model)[-1]:
        doubts.append(f"Months past the model's horizon of {model.horizon_} are extrapolated.")
    note = (
        f"PD from {current.book.reading.get('as_of', 'the latest report')} is in "
        f"{_next_names(model)}, for the {format_count(int(current.is_open.sum()), 'loan')} "
        "open then, each as it stands; it is blank for loans that have ended, are in default or "
        "have left the history. Grades and reasons are about that PD. "
        f"pd_{min(12, model.horizon_)}m counts from each loan's first row, which is its "
        "origination only if the history goes back so far, and knows nothing that happened since."
    )
    first = replace(loans.history.at(loans.first, features), warnings=current.book.warnings)
    today = replace(current.book, term=pd.Series(np.maximum(standing.life, 1.0)))
    doubts = [f"{_DOUBT}{doubt}" for doubt in doubts]
    return first, OnBook(note, standing, doubts, today, current.book.reading.get("as_of") or as_of)


def find_on_book(
    model: LifetimeModel,
    book: Portfolio,
    path: Path,
    mapping: MappingLike = None,
    as_of: str | None = None,
) -> OnBook:
    """Read which loans of `book` are on book in their file. No fault in the file is an error.

    `mapping` and `as_of` are as for expected loss.
    """
    if model.horizon_ == 1:
        return _without_columns("the model has one period")
    reading = mapping_for(model, mapping)
    reading.replace(as_of=as_of)  # refuses a date that is none
    if not _may_have_ages(model, book):
        return _without_columns(_NO_AGES)
    if not path.is_file():
        return _without_columns("statuses need a second reading, which a pipe does not allow")
    features, whole = list(model.feature_names_in_), reading.replace(filters={})
    read = partial(read_loan_status, path, whole, features, _UNREAD_ROLES, as_of=as_of)
    try:
        current = read(own=mapping is not None, with_features=False)
        if current.shows_arrears and Experience.of(model).late is None:  # so it is measured here
            current = read(own=mapping is not None)
    except InputError as error:
        return _without_columns("the statuses or dates could not be read", str(error))
    as_of = current.book.reading.get("as_of")
    if not (as_of or (current.state["age"] > 0).any()):
        return _without_columns(_NO_AGES)
    standing, doubts = _read_standing(current, model)
    rows = _match_loans(book, current.book)
    standing = standing[rows]
    standing.life[rows < 0] = 0
    if not (running := int(standing.is_open.sum())):
        return _without_columns("every loan has ended or is in default")
    if unmatched := int(np.sum(rows < 0)):
        doubts.append(
            f"Status ignored, or id shared with another loan: left blank "
            f"({format_count(unmatched, 'loan')})."
        )
    doubts += [warning for warning in current.book.warnings if warning not in book.warnings]
    note = (
        f"PD from {as_of or 'the last month seen'} is in {_next_names(model)}, for the "
        f"{format_count(running, 'loan')} on book; it is blank for loans that have ended or "
        f"count as in default. pd_{min(12, model.horizon_)}m "
        "counts from origination, as if the loan were new."
    )
    return OnBook(note, standing, [f"{_DOUBT}{doubt}" for doubt in doubts], as_of=as_of)


def _newest_loan(model: LifetimeModel, book: Portfolio) -> str | None:
    """Return the date of a file's newest applications, if that is after the model's own."""
    if not model.economy_ or book.origination is None or book.origination.isna().all():
        return None
    # A mistyped year must not move every loan.
    newest = book.origination.quantile(0.99, interpolation="lower").date()
    return str(newest) if month_of(newest) > model.economy_.today else None


def next_months(model: LifetimeModel) -> list[int]:
    return [1] if model.horizon_ == 1 else sorted({12, model.horizon_})


def next_pd(
    model: LifetimeModel, features: pd.DataFrame, term: pd.Series | None, standing: Standing
) -> np.ndarray:
    """Return each loan's PD over its `next_months`, or NaN if it has no months left."""
    months = np.array(next_months(model))
    pds = np.full((len(features), len(months)), np.nan)
    if len(rows := np.flatnonzero(standing.is_open)):
        now, terms = standing[rows], None if term is None else term.iloc[rows]
        hazards = model.hazards_ahead(features.iloc[rows], terms, now.elapsed, months[-1])
        now.pipeline.apply(hazards, now.late_pd)
        pds[rows] = cumulative_pd(hazards, now.life)[:, months - 1]
    return pds


def _next_names(model: LifetimeModel) -> str:
    return format_list(f"{NEXT_PD}{month}m" for month in next_months(model))


def _without_columns(reason: str, fault: str = "") -> OnBook:
    note = f"There is no {NEXT_PD}12m, the PD from the as-of date, because {reason}. {fault}"
    return OnBook(note.strip())


def _may_have_ages(model: LifetimeModel, book: Portfolio) -> bool:
    """Tell from the names alone, so that a plain file of applications is not read twice."""
    inputs = {find_column(name, book.columns) for name in model.feature_names_in_}
    others = set(book.columns) - inputs - {book.mapping.id, book.mapping.term}
    return bool(others) or "age" in choose_servicing_columns(book.columns, {})


def _read_standing(current: LoanStatus, model: LifetimeModel) -> tuple[Standing, list[str]]:
    """Return `OnBook.standing` for the loans of `current`, and what was assumed about them."""
    settings, horizon, behavioural = Settings(), model.horizon_, current.book.mapping.behavioural
    settings = replace(settings, lgd=1.0)  # no LGD need be estimated
    model = at_as_of(model, current.book)
    fallbacks, count = Fallbacks.of(current, settings, model), len(current.book)
    elapsed, life = np.zeros((2, count), np.int16)
    late_pd = np.empty(count)
    texts = {
        "no_age": TREATMENTS["no_age"][0],
        "no_term": "No term: "
        + ("the median term" if fallbacks.term else f"{horizon} months left"),
        "overdue": f"Past the term and still open: {settings.overdue_months} months left",
        "late": "The model does not see arrears, so it is likely too low for late loans",
    }
    if fallbacks.sees_arrears:
        del texts["late"]
    if behavioural and not fallbacks.term and horizon >= 12:  # as for cards, where it cuts nothing
        del texts["no_term"]
    counts = dict.fromkeys(texts, 0)
    for rows in row_blocks(count, _LOANS_PER_BLOCK):
        block = current.take(rows)
        loans, _ = prepare_loans(block, settings, fallbacks)
        running = (loans.exposure != 0) & ~loans.impaired  # an unknown balance is no bar
        if behavioural:  # the model has learned from open loans that owe nothing, too
            running = block.is_open
        elapsed[rows], life[rows], late_pd[rows] = (
            loans.elapsed,
            loans.life * running,
            loans.late_pd,
        )
        state, term = block.state, block.term
        marked = {
            "no_age": state["age"].isna(),
            "no_term": True if term is None else term.isna(),
            "overdue": loans.overdue,
            "late": (loans.buckets[:, 0] > 0) & np.isnan(loans.late_pd),
        }
        for key in counts:
            counts[key] += int(np.sum(running & np.asarray(marked[key])))
        release()
    return Standing(elapsed, life, spill(late_pd), fallbacks.experience.late or LatePD()), [
        f"{texts[key]} ({format_count(number, 'loan')})."
        for key, number in counts.items()
        if number
    ]


def _match_loans(scored: Portfolio, read: Portfolio) -> np.ndarray:
    """Return each scored loan's row in `read`, or -1. The two readings may drop different rows."""
    if len(scored) == len(read) and scored.ids.array.equals(read.ids.array):
        return np.arange(len(scored))
    dated = scored.origination is not None and read.origination is not None

    def keys(book: Portfolio) -> np.ndarray:  # the same id with another start is another loan
        hashes = []
        for part in map(book.take, row_blocks(len(book), _LOANS_PER_BLOCK)):
            key = pd.DataFrame({"id": part.ids, "start": part.origination if dated else 0})
            hashes.append(pd.util.hash_pandas_object(key, index=False).to_numpy())
            release()
        return np.concatenate(hashes)

    known, rows, repeats = np.unique(keys(read), return_index=True, return_counts=True)
    wanted = keys(scored)
    places = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    return np.where((known[places] == wanted) & (repeats[places] == 1), rows[places], -1)
