"""The population stability index, on bins fixed by the development loans."""

from itertools import pairwise

import numpy as np
import pandas as pd

BINS = 10
MAX_CATEGORIES = 20
BLANK, UNSEEN, OTHER = "(blank)", "(unseen)", "(other)"


def psi_terms(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Return each bin's part of the PSI, from counts.

    A bin that is empty on one side counts there as half a loan, but never as more than the other
    side's share. So the PSI is finite, and the textbook's wherever that is finite.
    """
    old, new = before / before.sum(), now / now.sum()
    old, new = (
        np.where(old > 0, old, np.minimum(0.5 / before.sum(), new)),
        np.where(new > 0, new, np.minimum(0.5 / now.sum(), old)),
    )
    return np.asarray((new - old) * np.log(np.divide(new, old, np.ones(len(old)), where=old > 0)))


def psi_by_chance(before: np.ndarray, now: np.ndarray) -> float:
    """Return the PSI that two such samples of one population pass one time in twenty."""
    from scipy.special import chdtri

    return float(chdtri(max(len(before) - 1, 1), 0.05) * (1 / before.sum() + 1 / now.sum()))


def count_in_bins(before: pd.Series, now: pd.Series) -> pd.DataFrame:
    """Count both samples in the bins of `before`, leaving out those that are empty in both.

    The columns are bin, before and now.
    """
    is_numeric = pd.api.types.is_numeric_dtype(before)
    names, old, new = (_number_bins if is_numeric else _text_bins)(before, now)
    counts = {"before": [*old, before.isna().sum()], "now": [*new, now.isna().sum()]}
    table = pd.DataFrame({"bin": [*names, BLANK], **counts})
    return table[table["before"] + table["now"] > 0].reset_index(drop=True)


def _number_bins(before: pd.Series, now: pd.Series) -> tuple[list[str], list[int], list[int]]:
    old, new = (pd.to_numeric(sample.dropna()).to_numpy(float) for sample in (before, now))
    values = np.unique(old)
    if len(values) <= BINS:
        names = [*(f"{value:.6g}" for value in values), UNSEEN]
        codes = [
            np.where(np.isin(sample, values), np.searchsorted(values, sample), len(values))
            for sample in (old, new)
        ]
    else:
        cuts = np.quantile(old, np.arange(1, BINS) / BINS, method="inverted_cdf")
        cuts = np.unique(np.minimum(cuts, values[-2]))  # a heap at the top keeps its own bin
        cut_labels = [f"{cut:.6g}" for cut in cuts]
        between = [f"{low} to {high}" for low, high in pairwise(cut_labels)]
        names = [f"up to {cut_labels[0]}", *between, f"over {cut_labels[-1]}"]
        codes = [np.searchsorted(cuts, sample) for sample in (old, new)]
    counts = [np.bincount(bins, minlength=len(names)).tolist() for bins in codes]
    return names, counts[0], counts[1]


def _text_bins(before: pd.Series, now: pd.Series) -> tuple[list[str], list[int], list[int]]:
    old, new = (sample.dropna().astype(str).str.strip().value_counts() for sample in (before, now))
    # As the model reads a later tape: "RENT" is "Rent", unless development told them apart.
    spelling = {label.casefold(): label for label in old.index[::-1]}
    matched = [
        label if label in old.index else spelling.get(label.casefold()) for label in new.index
    ]
    unseen = int(new[[label is None for label in matched]].sum()) if len(new) else 0
    known = new.groupby(np.array(matched, dtype=object)).sum().reindex(old.index, fill_value=0)
    old_counts, new_counts = (
        [*counts.iloc[:MAX_CATEGORIES], counts.iloc[MAX_CATEGORIES:].sum()]
        for counts in (old, known)
    )
    # A column of many rare values brings new ones in any sample. Development's singletons say how
    # many (Good and Turing), so where there are such, both go in the unseen bin.
    single = old.iloc[MAX_CATEGORIES:] == 1
    singles = int(single.sum())
    old_counts[-1] -= singles
    names = [*old.index[:MAX_CATEGORIES], OTHER, UNSEEN]
    return names, [*old_counts, singles], [*new_counts, unseen]
