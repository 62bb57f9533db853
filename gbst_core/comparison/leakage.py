"""Leakage: a result too good to be honest, and the search for the columns behind it.

Some leaks show in no single column. They show in a model that ranks loans better than anything
known at origination could. Snapshots are judged only where the loan is not yet late, because
arrears foretell default honestly.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.comparison.plan import Plan
from gbst_core.comparison.significance import MIN_EVENTS, count_events
from gbst_core.errors import InputError
from gbst_core.metrics import Estimate, concordance_interval
from gbst_core.outcomes import CAUSES, DEFAULT, DEFAULT_HORIZON, as_outcomes
from gbst_core.portfolio.history import summaries
from gbst_core.portfolio.history.buckets import LATE_DAYS, not_yet_late
from gbst_core.portfolio.leakage import (
    later_by_name,
    later_than_its_row,
    names_a_score,
    undated_economic_series,
)
from gbst_core.portfolio.mapping import Mapping as ColumnMapping
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress

PLAUSIBLE_C_INDEX = {"default": 0.85, "prepayment": 0.80}
# Early events are easier to foresee than later ones.
_SHORT_ALLOWANCE = 0.05
# A snapshot knows more than an application. A look at its next months shows best in those months.
_SNAPSHOT_C_INDEX = {"default": 0.93, "prepayment": 0.90}
_SNAPSHOT_MONTHS = (3, 6)
_NEVER_BLAMED = (*summaries.DIRECTIONS, summaries.AGE, summaries.MONTHS_LEFT)
# A result counts if its interval reaches no further below the limit than this.
_INTERVAL_SLACK = 0.02
# The search goes this far below the limit, so that the retrained model does not sit on it.
_SEARCH_MARGIN = 0.01
_SCORE_DISCOUNT = 0.2
_MAX_ROUNDS, _MAX_SECOND_LOOKS = 12, 12
_PROBE_LOANS, _PROBE_TEST_SHARE = 50_000, 0.4
_PROBE_SETTINGS = {
    "n_estimators": 60,
    "learning_rate": 0.15,
    "max_depth": 4,
    "early_stopping": False,
}


@dataclass(frozen=True)
class Leakage:
    """An implausibly good result, and the columns that seem to give the outcome away.

    Attributes
    ----------
    cause : str
        "default" or "prepayment".
    c_index : float
        The held-out C-index that was too good.
    limit : float
        The highest C-index that is plausible for this cause and horizon.
    columns : list of str
        The suspected features. It is empty if none was found.
    without : float or None
        A quick model's C-index once `columns` are left out.
    among : str
        The snapshots that were judged, such as "snapshots not yet late". Empty for loans.

    Examples
    --------
    >>> Leakage("default", 0.97, 0.85, ["recoveries"], 0.7).message
    "A C-index of 0.970 for default is implausibly good: ... from 'recoveries'. ..."
    """

    cause: str
    c_index: float
    limit: float
    columns: list[str]
    without: float | None
    among: str = ""

    @property
    def date(self) -> str:
        """When a feature has to be known: at "origination", or at "the report date"."""
        return "the report date" if self.among else "origination"

    @property
    def message(self) -> str:
        """The warning to show, with what to do about it."""
        judged = f"{self.cause} among {self.among}" if self.among else self.cause
        text = (
            f"A C-index of {self.c_index:.3f} for {judged} is implausibly good: what is known "
            f"at {self.date} rarely gives more than {self.limit:.2f}."
        )
        if not self.columns:
            return f"{text} Check that no feature was measured after {self.date}."
        text += f" It seems to come from {', '.join(map(repr, self.columns))}."
        it = "it" if len(self.columns) == 1 else "them"
        if self.without is not None:
            text += f" Without {it}, a quick model scores {self.without:.3f}."
        return f"{text} Unless you know {it} at {self.date}, do not use this model."

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as values for JSON."""
        return {name: value for name, value in vars(self).items() if value != ""}


def find_leaks(
    X: pd.DataFrame,
    y: pd.DataFrame,
    horizon: int,
    held_out: Mapping[str, Estimate] | None = None,
    progress: ProgressCallback = ignore_progress,
) -> Leakage | None:
    """Check whether loans are ranked implausibly well, and find the columns responsible.

    Columns whose names say that they are known only later go first, and then the most important
    ones until a quick model is plausible. Each of the latter gets a second look, and returns if
    the model stays plausible with it. Snapshots are judged where they are not yet late, and their
    summaries of arrears are never blamed.

    Parameters
    ----------
    X : DataFrame of shape (loans, features)
        The features of the training loans.
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`, `entry` and `weight`.
    horizon : int
        The last month on book that counts.
    held_out : mapping of str to Estimate, optional
        A model's C-index on held-out loans, by cause. By default a quick model is trained on a
        part of these loans and judged on the rest.
    progress : callable, optional
        Receives each `Progress`, and cancels by raising `Cancelled`.

    Returns
    -------
    Leakage or None
        None if the result is plausible.

    Examples
    --------
    >>> X = pd.DataFrame({"noise": np.arange(400) % 7, "giveaway": np.arange(400) % 2})
    >>> y = pd.DataFrame({"duration": 1, "event": X["giveaway"]})
    >>> find_leaks(X, y, horizon=1).columns
    ['giveaway']
    """
    probe = _LeakProbe(X, y, horizon, progress)
    rankings, importance = probe.without([])
    held_out = rankings if held_out is None else held_out
    snapshots = are_snapshots(X, y)
    if (cause := implausible_cause(held_out, horizon, snapshots)) is None:
        return None

    def is_plausible(rankings: Mapping[str, Estimate]) -> bool:
        return all(
            c_index.value <= _plausible_limit(cause, horizon, snapshots) - _SEARCH_MARGIN
            for cause, c_index in rankings.items()
        )

    if snapshots:
        named = [
            name for name in X.columns if name not in _NEVER_BLAMED and later_than_its_row(name)
        ]
    else:
        undated = undated_economic_series(list(X.columns))
        named = [name for name in X.columns if later_by_name(name) or name in undated]
    if suspects := list(named):
        rankings, importance = probe.without(suspects)
    for _ in range(_MAX_ROUNDS):
        if not importance.any() or (suspects and is_plausible(rankings)):
            break
        suspects += _leading_columns(importance)
        rankings, importance = probe.without(suspects)
    second_looks = [name for name in reversed(suspects) if name not in named]
    second_looks.sort(key=lambda name: not names_a_score(name))
    for name in second_looks[:_MAX_SECOND_LOOKS] if is_plausible(rankings) else []:
        others = [other for other in suspects if other != name]
        if others and is_plausible(with_it := probe.without(others)[0]):
            suspects, rankings = others, with_it
    without = rankings[cause].value if cause in rankings else None
    among = ""
    if snapshots:
        among = "snapshots not yet late" if summaries.ARREARS in X else "snapshots"
        if not is_plausible(rankings):  # the search went through columns that were not the cause
            suspects, without = [], None
    limit = _plausible_limit(cause, horizon, snapshots)
    return Leakage(cause, held_out[cause].value, limit, suspects, without, among)


def are_snapshots(X: pd.DataFrame, y: Any) -> bool:
    """Say whether rows come from `History.snapshots`, by their borrowers and their summaries."""
    return bool(X.columns.isin(summaries.NAMES).any()) and as_outcomes(y).groups is not None


def measure_rankings(X: pd.DataFrame, y: Any, cif: np.ndarray) -> dict[str, Estimate]:
    """Return each cause's C-index at the horizon, or at an earlier month if that is higher.

    By a long horizon most loans have left, which hides a leak about when they did.
    """
    rankings: dict[str, Estimate] = {}
    outcomes, snapshots, horizon = as_outcomes(y), are_snapshots(X, y), cif.shape[2]
    earlier = _SNAPSHOT_MONTHS if snapshots else (DEFAULT_HORIZON,)
    for row, cause in enumerate(CAUSES[: cif.shape[1]]):
        for month in sorted({horizon, *(month for month in earlier if month < horizon)}):
            loans, risk = outcomes, cif[:, row, month - 1]
            if snapshots:
                # In the first months, even a few days' arrears tell which loans can reach default.
                judged = not_yet_late(X, LATE_DAYS if month >= _SNAPSHOT_MONTHS[-1] else 1)
                loans, risk = loans[judged], risk[judged]
                if count_events(loans, cause, month) < MIN_EVENTS:
                    continue
            with suppress(InputError):  # no event by then
                c_index = concordance_interval(loans, risk, month, cause=cause)
                if cause not in rankings or c_index.value > rankings[cause].value:
                    rankings[cause] = c_index
    return rankings


def implausible_cause(
    rankings: Mapping[str, Estimate], horizon: int, snapshots: bool = False
) -> str | None:
    """Return the first cause whose held-out C-index is too good, and not by chance."""
    for cause, c_index in rankings.items():
        limit = _plausible_limit(cause, horizon, snapshots)
        if c_index.value > limit and c_index.low > limit - _INTERVAL_SLACK:
            return cause
    return None


def mapping_without(mapping: ColumnMapping, columns: list[str]) -> ColumnMapping:
    """Return the same reading of a file, without these features."""
    return mapping.replace(
        include=tuple(name for name in mapping.include if name not in columns),
        exclude=tuple(dict.fromkeys([*mapping.exclude, *columns])),
    )


def plan_without(plan: Plan, columns: list[str]) -> Plan:
    """Return the same plan, without any constraint on these features."""
    models = {name: dict(settings) for name, settings in plan.models.items()}
    for settings in models.values():
        if constraints := settings.get("monotone_constraints"):
            kept = {name: sign for name, sign in constraints.items() if name not in columns}
            settings["monotone_constraints"] = kept
    return replace(plan, models=models)


def _plausible_limit(cause: str, horizon: int, snapshots: bool) -> float:
    if snapshots:
        return _SNAPSHOT_C_INDEX[cause]
    return PLAUSIBLE_C_INDEX[cause] + (_SHORT_ALLOWANCE if horizon < DEFAULT_HORIZON else 0.0)


def _leading_columns(importance: pd.Series) -> list[str]:
    """Return the fewest columns that make up half of the importance."""
    # Scores and prices are meant to predict well, so they go only if they clearly dominate.
    discount = [_SCORE_DISCOUNT if names_a_score(name) else 1.0 for name in importance.index]
    ranked = (importance * discount).sort_values(ascending=False)
    return list(ranked.index[: int((ranked.cumsum() < ranked.sum() / 2).sum()) + 1])


class _LeakProbe:
    """Quick models on one sample of the loans, scored on one part of it."""

    def __init__(
        self, X: pd.DataFrame, y: pd.DataFrame, horizon: int, progress: ProgressCallback
    ) -> None:
        random, outcomes = np.random.default_rng(0), as_outcomes(y)
        rows = random.permutation(np.flatnonzero(outcomes.seen))[:_PROBE_LOANS]
        rows = rows[np.argsort(outcomes.event[rows] == DEFAULT, kind="stable")]
        # Evenly spaced in that order, which gives both parts their share of the defaults.
        is_test = np.diff((np.arange(len(rows) + 1) * _PROBE_TEST_SHARE).astype(int)) > 0
        self._spared = _NEVER_BLAMED if are_snapshots(X, y) else ()
        if self._spared:  # or the model would be tested on loans that it has memorised
            is_test = (random.random(outcomes.borrower.max() + 1) < _PROBE_TEST_SHARE)[
                outcomes.borrower[rows]
            ]
        self._train, self._test = [(X.iloc[r], y.iloc[r]) for r in (rows[~is_test], rows[is_test])]
        self._horizon, self._progress = horizon, progress

    def without(self, columns: list[str]) -> tuple[dict[str, Estimate], pd.Series]:
        """Return the rankings and each column's importance, or neither with too few defaults."""
        from gbst_core.models.gbst.model import GBST

        self._progress(Progress(1.0, "Checking for columns that give the outcome away"))
        (X, y), (new_X, new_y) = self._train, self._test
        X, model = X.drop(columns=columns), GBST(self._horizon).set_params(**_PROBE_SETTINGS)
        try:
            rankings = measure_rankings(
                new_X, new_y, model.fit(X, y).predict_cif(new_X, term=new_y.get("term"))
            )
        except InputError:
            return {}, pd.Series(dtype=float)
        blamed = model.feature_importances_ * ~X.columns.isin(self._spared)
        return rankings, pd.Series(blamed, X.columns)
