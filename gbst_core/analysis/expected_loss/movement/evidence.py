"""Whether two results are of one book and in the right order, from the loans that they share."""

from collections import Counter

import numpy as np

from gbst_core.analysis.expected_loss.movement.previous import Loans, PreviousResult
from gbst_core.errors import InputError
from gbst_core.utils.formatting import format_count

_FEWEST_SHARED = 0.1  # of the smaller result's loans
# Restructuring gives some loans a new start. With row numbers for ids, a slip is likelier.
_MOST_UNLIKE, _MOST_UNLIKE_IF_NUMBERED = 0.2, 0.02
_FEWEST_RATES, _LEAST_CORRELATION = 20, 0.5
_OWN_RESULT = "Give an earlier result of this book, with the same column of loan ids."
_SWAP = "Give a result from before today's tape, or correct the as-of date."


class Evidence:
    """Counts that add up over the blocks of today's loans."""

    def __init__(self, previous: PreviousResult) -> None:
        self.previous = previous
        self.as_of: str | None = None
        self._listed = self._shared = self._dated = self._redated = self._repriced = 0
        self._aged_by: Counter[int] = Counter()
        self._new_ages: Counter[int] = Counter()
        self._rate_moments = np.zeros((3, 3))  # of 1, the earlier rate and today's

    def add(self, before: Loans, now: Loans, new_ages: np.ndarray, listed: int) -> None:
        """Take the two sides of a block's shared loans, and the ages of its new loans."""
        self._listed += listed
        self._shared += len(now.stage)
        years = now.vintage - before.vintage
        self._dated += int(np.isfinite(years).sum())
        self._redated += int((np.abs(years) > 0).sum())
        self._aged_by += _count(now.age - before.age)
        self._new_ages += _count(new_ages)
        rates = np.array([np.ones(len(years)), before.rate, now.rate])
        rates = rates[:, np.isfinite(rates).all(axis=0)]
        self._rate_moments += rates @ rates.T
        self._repriced += int((np.abs(rates[1] - rates[2]) > 1e-4).sum())

    def note_date(self, as_of: str | None) -> None:
        """Take today's date, and refuse an earlier result that is dated after it."""
        self.as_of = as_of or self.as_of
        if as_of and (then := self.previous.as_of) and then > as_of:
            raise InputError(
                f"The earlier result is as of {then}, which is after today's {as_of}. {_SWAP}"
            )

    @property
    def months(self) -> int | None:
        """The months by which most shared loans have aged, if any has an age."""
        return max(sorted(self._aged_by), key=self._aged_by.__getitem__, default=None)

    def judge(self) -> list[str]:
        """Refuse another book's result or a later one, and return the lesser doubts."""
        earlier = len(self.previous.index)
        if self._shared < _FEWEST_SHARED * min(earlier, self._listed):
            raise InputError(
                f"The earlier result seems to be of another book: today's tape has "
                f"{self._shared:,} of its {format_count(earlier, 'id')}. {_OWN_RESULT}"
            )
        warnings = self._judge_likeness()
        if (months := self.months) is None:
            return warnings
        if months < 0:
            raise InputError(
                f"The earlier result is the later one: its loans are "
                f"{format_count(-months, 'month')} older than in today's tape. {_SWAP}"
            )
        if old := sum(count for age, count in self._new_ages.items() if age > months):
            warnings.append(
                f"The new loans include {old:,} lent before the earlier result, yet missing from "
                "it. That is right for loans bought since. Otherwise their ids have changed, or "
                "the earlier result covers only part of the book."
            )
        return warnings

    def _judge_likeness(self) -> list[str]:
        is_numbered, usual = self.previous.is_numbered, self.months or 0
        misaged = sum(count for months, count in self._aged_by.items() if abs(months - usual) > 1)
        limit = _MOST_UNLIKE_IF_NUMBERED if is_numbered else _MOST_UNLIKE
        numbered = "The earlier result's ids are only row numbers"
        warnings = []
        for unlike, compared, most, what in (
            (self._redated, self._dated, limit, "another vintage"),
            (misaged, self._aged_by.total(), limit, "an age out of step with the others"),
            (self._unrelated_rates(), int(self._rate_moments[0, 0]), limit, "an unrelated rate"),
        ):
            finding = f"{unlike:,} of {format_count(compared, 'loan')} with the same id"
            if unlike > most * compared:
                cause = f" {numbered}, as for a tape without ids." if is_numbered else ""
                raise InputError(
                    f"The earlier result seems to be of another book: it gives {what} to "
                    f"{finding}.{cause} {_OWN_RESULT}"
                )
            if unlike:
                warnings.append(
                    f"The earlier result gives {what} to {finding}. Each was followed as one "
                    "loan, which is right if it was restructured, and wrong if its id was reused."
                )
        if is_numbered:
            warnings.append(
                f"{numbered}, so the movement holds only if every loan has kept its number."
            )
        return warnings

    def _unrelated_rates(self) -> int:
        """Count the changed rates, unless they moved together as floating rates do."""
        if (count := self._rate_moments[0, 0]) < _FEWEST_RATES:
            return 0
        means = self._rate_moments[0, 1:] / count
        (before, both), (_, now) = self._rate_moments[1:, 1:] / count - np.outer(means, means)
        if min(before, now) < 1e-8:  # one rate for all, as when it is assumed
            return 0
        is_related = both >= _LEAST_CORRELATION * np.sqrt(before * now)
        is_excused = is_related and not self.previous.is_numbered
        return 0 if is_excused or 2 * self._repriced < count else self._repriced


def _count(months: np.ndarray) -> Counter[int]:
    values, counts = np.unique(months[np.isfinite(months)].astype(int), return_counts=True)
    return Counter(dict(zip(values.tolist(), counts.tolist(), strict=True)))
