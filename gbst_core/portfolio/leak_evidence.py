"""What a column's values give away: that it knows the outcome better than anything honest could."""

import numpy as np
import pandas as pd

from gbst_core.outcomes import DEFAULT, NO_EVENT
from gbst_core.portfolio.leak_names import LATER, names_a_score

SAMPLE = 20_000
_AUC_LIMIT, _SCORE_AUC_LIMIT = 0.90, 0.97
_CORRELATION_LIMIT = 0.80
_PURITY = 0.97
_CHANCE = 1e-6  # of a pattern arising in an honest column


class Evidence:
    """Judges columns on a sample of loans.

    Old loans have ended and young ones have not, so whatever changed over the years seems to know
    the outcome. A column must therefore know more than the vintage and the term do.
    """

    def __init__(self, outcomes: pd.DataFrame, start: np.ndarray | None, has_time: bool) -> None:
        loans = len(outcomes)
        self.sample = np.arange(loans)
        if loans > SAMPLE:
            self.sample = np.sort(np.random.default_rng(0).choice(loans, SAMPLE, replace=False))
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
        self.honest_correlation = max(self._correlation(term), self._correlation(vintage))

    def against(self, name: str, column: pd.Series) -> str | None:
        values = column.iloc[self.sample]
        if isinstance(values.dtype, pd.CategoricalDtype):
            numbers = np.where(values.isna(), np.nan, values.cat.codes)
            ordered = False
        else:
            numbers, ordered = values.to_numpy(float), True
        if pattern := self._only_for_some(numbers):
            return f"{LATER}: {pattern}."
        if not names_a_score(name) and self._marks_defaults(numbers, ordered):
            return f"{LATER}: some of its values occur only for loans that defaulted."
        if ordered and self._follows_vintage(numbers):
            return "It moves in step with the origination date, which new loans will not share."
        score = numbers if ordered else self._held_out_rates(numbers)
        auc, error = _auc(score, self.default)
        limit = _SCORE_AUC_LIMIT if names_a_score(name) else _AUC_LIMIT
        if auc >= limit and auc - 3 * error >= limit - 0.1:
            return f"{LATER}, it seems: alone it predicts default too well (AUC {auc:.2f})."
        correlation = self._correlation(numbers) if ordered else 0.0
        if correlation >= max(_CORRELATION_LIMIT, self.honest_correlation + 0.1):
            return (
                f"{LATER}, it seems: alone it predicts time on book too well (rank correlation "
                f"{correlation:.2f})."
            )
        return None

    def _only_for_some(self, numbers: np.ndarray) -> str | None:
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
            size = int(subset.sum())
            for label, (members, expected) in self.groups.items():
                hits = int(members[subset].sum())
                if size and hits >= _PURITY * size:
                    chance = float(expected[subset].mean())
                    if chance <= 0.7 and chance**hits < _CHANCE:
                        return f"{how} only for loans that {label}"
        return None

    def _marks_defaults(self, numbers: np.ndarray, ordered: bool) -> bool:
        """A category, or a range beyond all other loans, that holds many of the defaults."""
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
            if hits >= max(1, least * self.default.sum(), _PURITY * subset.sum()):
                chance = float(expected[subset].mean())
                if chance <= 0.5 and chance**hits < _CHANCE:
                    return True
        return False

    def _follows_vintage(self, numbers: np.ndarray) -> bool:
        if self.vintage is None or len(numbers) < 50 or not np.ptp(numbers) > 0:
            return False
        return abs(float(np.corrcoef(_ranks(numbers), self.vintage)[0, 1])) >= 0.99

    def _held_out_rates(self, codes: np.ndarray) -> np.ndarray:
        """Each category's default rate in the other half of the loans."""
        levels = np.nan_to_num(codes + 1).astype(int)
        half = np.random.default_rng(0).random(len(codes)) < 0.5
        rates = np.empty(len(codes))
        for part in (half, ~half):
            defaults = np.bincount(levels[~part], self.default[~part], levels.max() + 1)
            loans = np.bincount(levels[~part], minlength=levels.max() + 1)
            rates[part] = ((defaults + self.default.mean()) / (loans + 1))[levels[part]]
        return rates

    def _correlation(self, numbers: np.ndarray) -> float:
        """With the month of the event, among the loans that had one."""
        rows = self.had_event & ~np.isnan(numbers)
        if rows.sum() < 50 or np.ptp(numbers[rows]) == 0 or np.ptp(self.duration[rows]) == 0:
            return 0.0
        return abs(float(np.corrcoef(_ranks(numbers[rows]), _ranks(self.duration[rows]))[0, 1]))


def _ranks(values: np.ndarray) -> np.ndarray:
    return pd.Series(values).rank().to_numpy()


def _auc(score: np.ndarray, positive: np.ndarray) -> tuple[float, float]:
    """In the better direction, with a bound on its standard error."""
    known = ~np.isnan(score)
    score, positive = score[known], positive[known]
    cases, others = int(positive.sum()), int((~positive).sum())
    if min(cases, others) < 10:
        return 0.5, 0.5
    auc = (_ranks(score)[positive].sum() - cases * (cases + 1) / 2) / (cases * others)
    auc = max(auc, 1 - auc)
    return auc, float(np.sqrt(auc * (1 - auc) / min(cases, others)))
