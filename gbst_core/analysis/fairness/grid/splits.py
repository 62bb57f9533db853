"""The grid's two splits. Each holds out about a third of the loans, the same for every cell."""

from dataclasses import dataclass

import numpy as np

from gbst_core.analysis.fairness.grid.target import Target
from gbst_core.analysis.split import period
from gbst_core.analysis.sufficiency import ENOUGH_DEFAULTS
from gbst_core.errors import InputError
from gbst_core.words import counted

TEST_SHARE = 1 / 3
MOST_TEST_LOANS = 20_000
FEWEST_OF_A_CLASS = 6  # two for each tuning fold


@dataclass(frozen=True, eq=False)
class GridSplit:
    """Pairs of training and test rows. The test loans of all pairs are scored together."""

    windows: list[tuple[np.ndarray, np.ndarray]]
    notes: list[str]

    @property
    def test(self) -> np.ndarray:
        return np.concatenate([test for _, test in self.windows])


def make_grid_split(target: Target, kind: str, windows: int, seed: int) -> GridSplit:
    """The split, or `InputError` with the reason why these loans do not allow it."""
    random = np.random.default_rng(seed)
    split = _at_random(target, random) if kind == "random" else _by_time(target, windows)
    if (held_out := len(split.test)) > MOST_TEST_LOANS:
        sample = random.choice(split.test, MOST_TEST_LOANS, replace=False)
        pairs = [(train, test[np.isin(test, sample)]) for train, test in split.windows]
        note = f"Scored on a random {MOST_TEST_LOANS:,} of those {held_out:,} held-out loans."
        split = GridSplit([pair for pair in pairs if len(pair[1])], [*split.notes, note])
    for side, rows, fewest in (
        ("training", split.windows[0][0], FEWEST_OF_A_CLASS),
        ("held-out", split.test, 2),
    ):
        defaults = int(target.defaulted[rows].sum())
        good = int((~target.unknown[rows]).sum()) - defaults
        if min(defaults, good) < fewest:
            raise InputError(
                f"Its {side} loans have {counted(defaults, 'default')} and "
                f"{counted(good, 'good loan')}, and {fewest} of each are needed. Choose another "
                "horizon or use more loans."
            )
        target.weights(rows)  # refuses loans of which none was followed to the horizon
        if defaults < ENOUGH_DEFAULTS:
            split.notes.append(f"Its {side} loans have only {defaults} defaults, so it is rough.")
    return split


def _at_random(target: Target, random: np.random.Generator) -> GridSplit:
    stratum = (target.defaulted + 2 * target.unknown)[target.rows]
    shuffled = [random.permutation(target.rows[stratum == value]) for value in range(3)]
    test = np.sort(np.concatenate([rows[: round(TEST_SHARE * len(rows))] for rows in shuffled]))
    train = np.setdiff1d(target.rows, test)
    note = (
        f"Random split: trained on {counted(len(train), 'loan')}, tested on {len(test):,} others "
        "with the same mix of outcomes."
    )
    return GridSplit([(train, test)], [note])


def _by_time(target: Target, windows: int) -> GridSplit:
    if target.issued is None:
        raise InputError("It needs origination dates, which these loans lack.")
    issued = target.issued[target.rows]
    months, loans = np.unique(issued, return_counts=True)
    if len(months) < 2:
        raise InputError(
            f"All loans old enough for the horizon were issued {period(issued)}. Choose a shorter "
            "horizon if there are later ones."
        )
    share_from = np.cumsum(loans[::-1])[::-1] / loans.sum()
    first = 1 + int(np.argmin(np.abs(share_from[1:] - TEST_SHARE)))
    spans = np.array_split(months[first:], min(windows, len(months) - first))
    pairs = [(target.rows[issued < s[0]], target.rows[np.isin(issued, s)]) for s in spans]
    tested = "; ".join(
        f"{len(test):,} issued {period(span)}" for span, (_, test) in zip(spans, pairs, strict=True)
    )
    note = (
        f"Time-window split: tested on {counted(len(pairs), 'window')} of loans ({tested}), each "
        f"with a model trained on all loans issued before it ({len(pairs[0][0]):,} for the "
        "first). Training knows those loans' whole outcomes, so this is not a backtest."
    )
    return GridSplit(pairs, [note])
