"""Finding the columns that were not known at origination, by their names and by their values."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gbst_core.outcomes import DEFAULT, NO_EVENT
from gbst_core.portfolio.columns.names import meanings_of, words_of

# Every reason that names a leak starts with this, and is recognised by it.
KNOWN_LATER = "Known only after origination"
AFTER_ITS_ROW = "Known only after the report date"  # in a history

_SAMPLE_SIZE = 20_000
_AUC_LIMIT, _SCORE_AUC_LIMIT = 0.90, 0.97
_CORRELATION_LIMIT = 0.80
_PURITY = 0.97  # the share of a pattern's loans that must have one outcome
_CHANCE = 1e-6  # of a pattern arising in an honest column

# A rule is sets of meanings joined by +: the name needs one from each set.
_ALWAYS_LATER = {
    "workout": "recovery, hardship, settlement or another later event",
    "stage + active|since|current|loan|ifrs": "the loan's present stage",
    "after + default": "what followed a default",
    "todate + payment|paid|principal|interest|fee|schedule|loss": "a running total",
    "until + date": "a running total",
}
_LATER_UNLESS_HISTORY = {
    "writeoff|collection": "write-off or collection",
    "default|prepaid|censored": "the outcome",
    "loss + amount|total|net|actual|realised|realized|principal|credit": "a loss",
    "last|next + payment|paid": "the latest or next payment",
    "last|current + score|pull|maturity|equity|rate|status|delinquent": "the latest value",
    "current + balance|principal|interest": "the present balance",
    "paid + principal|interest|fee|late|total|balance|amount|payment|penalty": "payments received",
    "total + payment": "payments received",
    "payment + plan": "a payment plan",
    "outstanding + principal|balance|term|interest|months|amount": "what is still owed",
    "principal|interest|loan + balance": "what is still owed",
    "dpd|late": "arrears",
    "days + debt|delinquent": "arrears",
    "debt + occurred": "arrears",
    "delinquent + status|flag|bucket": "arrears",
    "estimated + equity": "a revaluation",
    "active + schedule|status|from|since|flag": "the loan's present state",
    "loan|account + status": "the loan's present state",
    "sold": "a sale of the loan",
    "close + date|reason|flag|loan": "how or when the loan ended",
    "mob": "time on book",
    "on + book": "time on book",
    "loan + age": "time on book",
    "to + event": "time on book",
}
_OF_THE_PAST = {"history", "accounts", "employment", "forecast", "application", "monthly", "sec"}
_AT_ORIGINATION = {"origination", "original", "o"}
_WINDOW = re.compile(
    r"\b\d+ (months|years|m|label)\b|\bwithin\b|\b(months|years|days|time) since\b"
)
_OUTCOME_WINDOW = re.compile(r"(flag )?(default|prepaid) (within )?\d+ \w+( flag)?")
_CHANGE = re.compile(r"\b(d|change) (t|to|since|from) (o|origination)\b|\bsince origination\b")
# What is a leak even in a column that has a value for each report date.
_OUTCOMES = ("the outcome", "a loss", "what followed a default", "how or when the loan ended")
_AHEAD = {"next", "future", "lead", "forward", "fwd", "ahead"}
_STANDING = {"dpd", "late", "delinquent", "status", "default", "balance", "state", "bucket"}


class Hindsight(NamedTuple):
    """Tests that each give the reason why a column was not known in time, or None."""

    by_name: Callable[[str], str | None]
    by_values: Callable[[str, pd.Series], str | None]
    by_cells: Callable[[str], str | None] = lambda name: None  # before they are parsed


def later_than_its_row(name: str) -> str | None:
    """Return why the name says that a history's changing column looks ahead, or None."""
    meanings = set(meanings_of(name))
    if meanings & _AHEAD and meanings & _STANDING:
        return f"{KNOWN_LATER}: its name points to a later month."
    if words_of(name) in (["target"], ["label"], ["y"]):
        return f"{KNOWN_LATER}: its name points to the outcome."
    reason = later_by_name(name)
    return reason if reason and reason[:-1].endswith(_OUTCOMES) else None


def later_by_name(name: str) -> str | None:
    """Return why the name says that a column was not known at origination, or None.

    A borrower's past was known, so `previous_defaults` passes where `default_12m` does not.
    """
    sequence = meanings_of(name)
    meanings, phrase = set(sequence), " ".join(sequence)
    what = None if "history" in meanings else _first_match(meanings, _ALWAYS_LATER)
    if _CHANGE.search(phrase):
        what = "a change since origination"
    elif phrase.removeprefix("loan ") in (
        "current years",
        "current months",
        "current date",
        "report years",
    ):
        what = "when the loan was last seen"
    elif meanings - {"flag", "loan", "fully"} == {"paid"} or (
        "history" not in meanings and _OUTCOME_WINDOW.fullmatch(phrase)
    ):
        what = "the outcome"
    elif "since last payment" in phrase and "history" not in meanings:
        what = "the latest or next payment"
    late_by = meanings & {"late", "dpd"} and re.search(r"\d", phrase)
    past_count = "number" in meanings and (late_by or "default" in meanings)
    all_accounts = "current" in meanings and meanings & {"total", "average"}
    past = meanings & (_OF_THE_PAST | _AT_ORIGINATION) or _WINDOW.search(phrase)
    offered = "prepaid" in meanings and meanings & {"penalty", "fee"}
    if what is None and not (past or past_count or all_accounts or offered):
        what = _first_match(meanings, _LATER_UNLESS_HISTORY)
    return f"{KNOWN_LATER}: its name points to {what}." if what else None


def undated_economic_series(names: Iterable[str]) -> dict[str, str]:
    """Return, each with a reason, the economic series that seem to date from after origination.

    Where a file marks some series as at origination, the others are taken to be from later.
    """
    economic = [name for name in names if _is_economic(name)]
    marked = [name for name in economic if _AT_ORIGINATION & set(meanings_of(name))]
    reason = (
        f"{KNOWN_LATER}, it seems: an economic series that is not marked as at origination, as "
        "others are."
    )
    return {name: reason for name in economic if marked and name not in marked}


def names_a_score(name: str) -> bool:
    """Return whether the name is of a score or a price, which is meant to predict default well."""
    return bool({"score", "rate", "forecast", "interest", "history"} & set(meanings_of(name)))


class LeakDetector:
    """Tests, on a sample of loans, whether a column knows more of the outcome than it could have.

    Old loans have ended and young ones have not, so whatever changed over the years seems to know
    the outcome. A column must therefore know more than the vintage, the term and the age at entry
    do. The outcomes are the file's own, with nothing set aside, since those are what a leak knows.

    `start` is each loan's month of origination. `has_time` is False for a default flag alone.
    """

    def __init__(self, outcomes: pd.DataFrame, start: np.ndarray | None, has_time: bool) -> None:
        loans = len(outcomes)
        self.sample = np.arange(loans)
        if loans > _SAMPLE_SIZE:
            random = np.random.default_rng(0)
            self.sample = np.sort(random.choice(loans, _SAMPLE_SIZE, replace=False))
        y = outcomes.iloc[self.sample]
        self.duration = y["duration"].to_numpy(float)
        term = y["term"].to_numpy(float) if "term" in y else np.full(len(y), np.nan)
        self.default = y["event"].to_numpy() == DEFAULT
        self.had_event = (y["event"].to_numpy() != NO_EVENT) & has_time
        closed = self.had_event | (self.duration >= term)
        vintage = np.zeros(len(y)) if start is None else np.nan_to_num(start[self.sample])
        groups = {"defaulted": self.default}
        if has_time:
            groups |= {"were paid off": closed & ~self.default, "have ended": closed}
            groups |= {"are still running": ~closed}
        self.vintage = _ranks(vintage) if len(np.unique(vintage)) >= 12 else None
        cohort = [vintage // 6, np.nan_to_num(term)]
        self.groups = {
            label: (members, pd.Series(members).groupby(cohort).transform("mean").to_numpy())
            for label, members in groups.items()
        }
        self.weight = y["weight"].to_numpy(float) if "weight" in y else np.ones(len(y))
        entry = y["entry"].to_numpy(float) if "entry" in y else np.zeros(len(y))
        self.honest_correlation = max(map(self._correlation, (term, vintage, entry)))

    def reason_against(self, name: str, column: pd.Series) -> str | None:
        """Return why the column's values look like a leak, or None if they do not."""
        values = column.iloc[self.sample]
        if isinstance(values.dtype, pd.CategoricalDtype):
            numbers = np.where(values.isna(), np.nan, values.cat.codes)
            ordered = False
        else:
            numbers, ordered = values.to_numpy(float), True
        if pattern := self._only_for_some(numbers):
            return f"{KNOWN_LATER}: {pattern}."
        if not names_a_score(name) and self._marks_defaults(numbers, ordered):
            return f"{KNOWN_LATER}: some of its values occur only for loans that defaulted."
        if ordered and self._follows_vintage(numbers):
            return "It moves in step with the origination date, which new loans will not share."
        score = numbers if ordered else self._held_out_rates(numbers)
        auc, error = _auc(score, self.default)
        limit = _SCORE_AUC_LIMIT if names_a_score(name) else _AUC_LIMIT
        if auc >= limit and auc - 3 * error >= limit - 0.1:
            return f"{KNOWN_LATER}, it seems: alone it predicts default too well (AUC {auc:.2f})."
        correlation = self._correlation(numbers) if ordered else 0.0
        if correlation >= max(_CORRELATION_LIMIT, self.honest_correlation + 0.1):
            return (
                f"{KNOWN_LATER}, it seems: alone it predicts time on book too well (rank "
                f"correlation {correlation:.2f})."
            )
        return None

    def _only_for_some(self, numbers: np.ndarray) -> str | None:
        """Describe a pattern, such as being filled in, that only loans with one outcome show."""
        blank = np.isnan(numbers)
        if blank.all():
            return None
        distinct, counts = np.unique(numbers[~blank], return_counts=True)
        usual = numbers == distinct[np.argmax(counts)]
        subsets = {
            "it is filled in": ~blank,
            "it is blank": blank,
            "it differs from its usual value": ~blank & ~usual,
            "it has its usual value": usual,
            "it is zero": numbers == 0 if len(distinct) > 20 else usual,
        }
        for how, subset in subsets.items():
            for label, (members, expected) in self.groups.items():
                hits = int(members[subset].sum())
                if hits and self._is_pure(subset, members):
                    chance = float(expected[subset].mean())
                    if chance <= 0.7 and chance**hits < _CHANCE:
                        return f"{how} only for loans that {label}"
        return None

    def _marks_defaults(self, numbers: np.ndarray, ordered: bool) -> bool:
        """Return whether a category, or a range beyond all other loans, holds many defaults."""
        known = ~np.isnan(numbers)
        others = numbers[known & ~self.default]
        if len(others) == 0:
            return False
        if ordered:
            subsets, least = [numbers > others.max(), numbers < others.min()], 0.25
        else:
            levels, counts = np.unique(numbers[known & self.default], return_counts=True)
            subsets, least = [numbers == level for level in levels[np.argsort(-counts)[:10]]], 0.1
        expected = self.groups["defaulted"][1]
        for subset in subsets:
            hits = int(self.default[subset].sum())
            if hits >= max(1, least * self.default.sum()) and self._is_pure(subset, self.default):
                chance = float(expected[subset].mean())
                if chance <= 0.5 and chance**hits < _CHANCE:
                    return True
        return False

    def _is_pure(self, subset: np.ndarray, members: np.ndarray) -> bool:
        """Return whether nearly all of a subset are members, as rows and as the loans they weigh.

        Where few good loans were sampled, the rows of an honest bad grade are nearly all defaults.
        """
        inside, weight = members[subset], self.weight[subset]
        return bool(
            inside.sum() >= _PURITY * len(inside) and weight @ inside >= _PURITY * weight.sum()
        )

    def _follows_vintage(self, numbers: np.ndarray) -> bool:
        if self.vintage is None or len(numbers) < 50 or not np.ptp(numbers) > 0:
            return False
        return abs(float(np.corrcoef(_ranks(numbers), self.vintage)[0, 1])) >= 0.99

    def _held_out_rates(self, codes: np.ndarray) -> np.ndarray:
        """Return the default rate of each loan's category in the other half of the loans."""
        levels = np.nan_to_num(codes + 1).astype(int)
        half = np.random.default_rng(0).random(len(codes)) < 0.5
        rates = np.empty(len(codes))
        for part in (half, ~half):
            defaults = np.bincount(levels[~part], self.default[~part], levels.max() + 1)
            loans = np.bincount(levels[~part], minlength=levels.max() + 1)
            rates[part] = ((defaults + self.default.mean()) / (loans + 1))[levels[part]]
        return rates

    def _correlation(self, numbers: np.ndarray) -> float:
        """Return the size of the rank correlation with the event's month, among loans with one."""
        rows = self.had_event & ~np.isnan(numbers)
        if rows.sum() < 50 or np.ptp(numbers[rows]) == 0 or np.ptp(self.duration[rows]) == 0:
            return 0.0
        return abs(float(np.corrcoef(_ranks(numbers[rows]), _ranks(self.duration[rows]))[0, 1]))


def _ranks(values: np.ndarray) -> np.ndarray:
    return pd.Series(values).rank().to_numpy()


def _auc(score: np.ndarray, positive: np.ndarray) -> tuple[float, float]:
    """Return the AUC in the better direction, and a bound on its standard error."""
    known = ~np.isnan(score)
    score, positive = score[known], positive[known]
    cases, others = int(positive.sum()), int((~positive).sum())
    if min(cases, others) < 10:
        return 0.5, 0.5
    auc = (_ranks(score)[positive].sum() - cases * (cases + 1) / 2) / (cases * others)
    auc = max(auc, 1 - auc)
    return auc, float(np.sqrt(auc * (1 - auc) / min(cases, others)))


def _first_match(meanings: set[str], rules: dict[str, str]) -> str | None:
    """Return the description of the first rule that a name's meanings satisfy."""
    for rule, what in rules.items():
        if all(meanings & set(options.split("|")) for options in rule.split(" + ")):
            return what
    return None


def _is_economic(name: str) -> bool:
    sequence = meanings_of(name)
    treasury = re.search(r"\b(t|tb|ust|gs|dgs) \d+ (label|years|m)\b", " ".join(sequence))  # T10Y
    return "economy" in sequence or bool(treasury)
