"""One row for each feature: what it holds, what is missing or suspect, and how strong it is."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.metrics import aalen_johansen, concordance_interval
from gbst_core.metrics.censoring import divide_or_zero, life_table
from gbst_core.outcomes import DEFAULT, Outcomes, as_outcomes, suggest_horizon
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.history import summaries

COLUMNS = ["column", "type", "missing", "distinct", "lowest", "highest", "commonest", "sentinels"]
_MAX_TEXTS_SEARCHED = 1000  # of the commonest; a code for "not known" is never among the rarest

_NINES = [10**digits - 1 for digits in range(2, 13)]
_HIGH = [
    *(9, 99.99, 999.9, 999.99, 9999.99, 888, 8888, 2**15 - 1, 2**16 - 1, 2**31 - 1),
    *(nines - less for nines in _NINES for less in (0, 1, 2)),
]
_CODES = np.array([-1, *_HIGH, *(-code for code in _HIGH), -(2**15), -(2**31)], dtype=float)
_SENTINEL_WORDS = re.compile(
    r"unknown|missing|null|n/a|xna|not (available|given|known)|[-?.]+|-1|-9+"
)
_NEIGHBOURS = 5

SAMPLE_SIZE = 100_000
MIN_DEFAULTS = 25
FOLDS, BANDS = 5, 10
PRIOR_DEFAULTS = 10  # a value with fewer expected defaults is scored nearer the average
CHANCE = "Could be chance"
_LEAK = "Very strong: a leak?"
_STRENGTH_WORDS = ((0.7, _LEAK), (0.3, "Strong"), (0.15, "Medium"), (0.0, "Weak"))


@dataclass(frozen=True, eq=False)
class DataQuality:
    """The profile of a portfolio's features.

    Attributes
    ----------
    table : DataFrame
        A row for each feature, in file order: its `column`, `type`, `missing` (a share of the
        loans), `distinct`, `lowest`, `highest`, `commonest`, and `sentinels` (values that look
        like a code for "not known"). Where they can be measured, `gini` (from 0 to 1) and
        `strength` (a word for it) follow.
    notes : list of str
        How strength was measured, or why it was not.
    """

    table: pd.DataFrame
    notes: list[str]


def data_quality(book: Portfolio) -> DataQuality:
    """Profile each feature of a portfolio, and measure how well it alone ranks loans by default.

    Gini is twice the C-index less one, on loans that the ranking was not fitted to. It needs 25
    defaults, and uses a seeded sample of up to 100,000 loans, with their sampling weights and in
    the months in which they were observed. The other figures describe the file's rows. Where
    borrowers are known, as in a history, each is in one fold and its default counts once.

    Parameters
    ----------
    book : Portfolio
        With or without outcomes.

    Returns
    -------
    DataQuality
        The `table`, with a row for each feature, and `notes` on it.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> table = data_quality(read_portfolio("data_samples/simulated_durations.csv")).table
    >>> table.set_index("column").loc["gender", ["type", "strength"]].tolist()
    ['Text', 'Could be chance']
    """
    rows = [{"column": name, **_describe_column(values)} for name, values in book.features.items()]
    table = pd.DataFrame(rows, columns=COLUMNS)
    if book.outcomes is None:
        return DataQuality(table, ["Strength is not measured: the file has no outcomes."])
    try:
        estimator = GiniEstimator.of(outcomes := as_outcomes(book.outcomes))
    except InputError as error:
        return DataQuality(table, [str(error)])
    try:
        measured = [estimator.gini(values) for _, values in book.features.items()]
    except InputError:
        reason = "Strength is not measured: too few loans are known to have outlasted a default."
        return DataQuality(table, [reason])
    table = table.join(pd.DataFrame(measured, columns=["gini", "strength"]))
    if book.mapping.behavioural:  # arrears foretell default, and honestly so
        honest = table["column"].isin(summaries.DIRECTIONS) & (table["strength"] == _LEAK)
        table.loc[honest, "strength"] = "Very strong"
    within = "" if book.mapping.shape == "flag" else f" within {estimator.horizon} months"
    notes = [
        f"Gini is how well the column alone ranks loans by default{within}, from 0 (no better "
        "than chance) to 1. It is measured on loans it was not fitted to, so many values give "
        "a column no advantage."
    ]
    if len(estimator.rows) < (seen := int(outcomes.seen.sum())):
        notes.append(
            f"Gini and strength use a random sample of {len(estimator.rows):,} of the "
            f"{seen:,} {book.row_name}s. Everything else uses them all."
        )
    if book.mapping.behavioural:
        notes.append(
            "Every figure is of snapshots, so a loan counts once for each of its report dates."
        )
        if outcomes.is_weighted:
            notes.append("Gini uses the snapshots' sampling weights, and the other figures do not.")
    elif outcomes.has_late_entry or outcomes.is_weighted:
        weighted = ", with its sampling weight" if outcomes.is_weighted else ""
        notes.append(
            f"Gini counts a loan only in the months in which it was observed{weighted}. The other "
            "figures describe every row of the file."
        )
    return DataQuality(table, notes)


def sentinel_numbers(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return which of a column's sorted distinct values look like a code for "not known".

    A value is suspected only if it is a usual code, such as -1 or 999, and also does not belong
    among the other values: 99 is ordinary in a percentage, and -1 in a column that has -2. `counts`
    says how often each value occurs.
    """
    is_code = np.isin(values, _CODES)
    suspected = np.zeros(len(values), dtype=bool)
    ordinary = values[~is_code]
    if not len(ordinary):
        return suspected
    for index in np.flatnonzero(is_code):
        value, share = values[index], counts[index] / counts.sum()
        if value < 0 <= ordinary[0] and (value < -1 or ordinary[-1] > 1):
            suspected[index] = True  # nothing else is negative, and this is no scale of -1, 0, 1
        elif value > ordinary[-1] and value > 0:
            suspected[index] = _stands_apart(value, counts[index], share, ordinary)
        elif value < ordinary[0] and value < -1:
            suspected[index] = _stands_apart(-value, counts[index], share, -ordinary[::-1])
        if abs(value) in _NINES[1:] and len(ordinary) > 50 and share >= 0.005:
            start = max(index - _NEIGHBOURS, 0)
            around = np.r_[counts[start:index], counts[index + 1 :][:_NEIGHBOURS]]
            suspected[index] |= counts[index] >= 20 * around.max()  # a spike inside the range
    return suspected


def is_sentinel_text(text: str) -> bool:
    """Return whether a text, such as "unknown" or "-9", stands for "not known"."""
    return bool(_SENTINEL_WORDS.fullmatch(text.strip().lower()))


@dataclass(frozen=True, eq=False)
class GiniEstimator:
    """Measures each column of a portfolio on the same loans, folds and horizon."""

    rows: np.ndarray
    outcomes: Outcomes
    horizon: int
    fold: np.ndarray
    defaulted: np.ndarray
    expected: np.ndarray

    @classmethod
    def of(cls, outcomes: Outcomes) -> "GiniEstimator":
        """Draw the sample and its folds. Too few defaults are an `InputError`."""
        random = np.random.default_rng(0)
        seen = np.flatnonzero(outcomes.seen)
        rows = np.sort(random.permutation(seen)[:SAMPLE_SIZE])
        loans, horizon = outcomes[rows], suggest_horizon(outcomes)
        defaulted = loans.ended_by(horizon)
        borrower = np.arange(len(rows)) if loans.groups is None else loans.groups
        if len(np.unique(borrower[defaulted])) < MIN_DEFAULTS:
            horizon, defaulted = int(loans.last_month.max(initial=1)), loans.event == DEFAULT
        ever = np.bincount(borrower, defaulted) > 0
        if ever.sum() < MIN_DEFAULTS:
            noun = "loans" if loans.groups is None else "rows"
            among = f" in a sample of {SAMPLE_SIZE:,} {noun}" if len(rows) < len(seen) else ""
            raise InputError(
                f"Strength is not measured: it needs {MIN_DEFAULTS} defaults, and there are "
                f"{ever.sum()}{among}."
            )
        fold = np.empty(len(ever), dtype=int)
        fold[np.lexsort((random.random(len(ever)), ever))] = np.arange(len(ever)) % FOLDS
        # The prior is counted in defaults, and a borrower's snapshots share one.
        weight = loans.weight / (loans.weight[defaulted].sum() / ever.sum())
        expected = _expected_defaults(loans, horizon)
        return cls(rows, loans, horizon, fold[borrower], weight * defaulted, weight * expected)

    def gini(self, column: pd.Series) -> tuple[float, str]:
        """Return a column's cross-validated Gini, and a word for it. `column` has every loan.

        Each fold is ranked by itself: pooled, the folds' differing averages would rank backwards.
        """
        codes = _group_values(column.iloc[self.rows])
        size, results = codes.max() + 1, []
        for fold in range(FOLDS):
            held = self.fold == fold
            observed = np.bincount(codes[~held], self.defaulted[~held], size)
            expected = np.bincount(codes[~held], self.expected[~held], size)
            expected *= observed.sum() / expected.sum()
            risk = (observed + PRIOR_DEFAULTS) / (expected + PRIOR_DEFAULTS)
            results.append(
                concordance_interval(self.outcomes[held], risk[codes[held]], self.horizon)
            )
        gini = max(2 * float(np.mean([result.value for result in results])) - 1, 0.0)
        se = 2 * np.sqrt(sum(result.se**2 for result in results)) / FOLDS
        # Three standard errors, because the folds share training loans and columns are many.
        if gini <= max(3 * se, 0.01):
            return gini, CHANCE
        return gini, next(word for least, word in _STRENGTH_WORDS if gini >= least)


def _describe_column(column: pd.Series) -> dict[str, Any]:
    """Return a feature's row of the table, without its strength."""
    row: dict[str, Any]
    if pd.api.types.is_float_dtype(column):
        numbers = column.to_numpy(dtype=float)
        values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
        suspects = np.flatnonzero(sentinel_numbers(values, counts))
        row = {"type": "Number" if (values != np.floor(values)).any() else "Whole number"}
        if len(values):
            row |= {"lowest": values[0], "highest": values[-1]}
    else:
        tally = column.value_counts()
        values, counts = tally.index[tally > 0].to_numpy(), tally[tally > 0].to_numpy()
        texts = values[:_MAX_TEXTS_SEARCHED]
        suspects = np.flatnonzero([is_sentinel_text(str(text)) for text in texts])
        row = {"type": "Text"}

    def with_share(index: Any) -> str:
        value, share = values[index], counts[index] / len(column)
        shown = _format_number(value) if isinstance(value, float) else value
        if counts[index] < len(column) and not 0.001 <= share <= 0.999:
            return f"{shown} ({'under 0.1%' if share < 0.5 else 'over 99.9%'})"
        return f"{shown} ({share:.1%})"

    return row | {
        "missing": 1 - counts.sum() / len(column),
        "distinct": len(values),
        "commonest": with_share(counts.argmax()) if len(values) else None,
        "sentinels": ", ".join(map(with_share, suspects)) or None,
    }


def _format_number(value: float) -> str:
    """Write a number to six significant digits, except that an amount keeps its cents."""
    return f"{round(value, 2):.12g}" if abs(value) >= 1000 else f"{value:.6g}"


def _stands_apart(value: float, count: int, share: float, below: np.ndarray) -> bool:
    """Return whether `value` lies much further above the sorted values than they lie apart."""
    if value == 9 and (share < 0.02 or (below % 1).any()):
        return False  # the tail of a count
    if np.mean(below % 10 == 9) > 0.5:
        return False  # prices
    gap = value - below[-1]
    if count == 1:
        return bool(value in _NINES[1:] and gap > 2 * (below[-1] - below[0]))
    return bool(gap > 3 * np.diff(below[-_NEIGHBOURS:]).max(initial=1))


def _group_values(column: pd.Series) -> np.ndarray:
    """Code text by value, numbers in tenths that never split a value, and blanks as 0."""
    if not pd.api.types.is_float_dtype(column) or column.nunique() <= BANDS:
        return pd.factorize(column)[0] + 1
    middle = (column.rank() - 0.5) / column.count()
    return (np.floor(middle * BANDS) + 1).fillna(0).to_numpy(dtype=int)


def _expected_defaults(loans: Outcomes, horizon: int) -> np.ndarray:
    """Return the defaults expected of an average loan, over each loan's months free of default.

    A prepaid or matured loan is free of it for as long as it would have stayed in view.
    """
    rate = np.nan_to_num(aalen_johansen(loans, horizon)[0])
    before = np.r_[0, rate[:-1]]
    hazard = divide_or_zero(np.maximum(rate - before, 0), 1 - before)
    followed = life_table(loans, horizon).followed
    in_view = np.cumsum(hazard * followed)
    afterwards = divide_or_zero(in_view[-1] - in_view, followed)
    (spells, loan), so_far = loans.spells(), np.r_[0, np.cumsum(hazard)]
    entry, last = np.minimum(spells.entry, horizon), np.minimum(spells.last_month, horizon)
    repaid = (spells.event != DEFAULT) & ~spells.censored
    by_spell = so_far[last] - so_far[entry] + repaid * afterwards[last - 1]
    return np.bincount(loan, by_spell, len(loans))
