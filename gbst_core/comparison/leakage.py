"""Notices a result too good to be honest, and finds the columns behind it.

Some leaks show in no single column. They show in a model that ranks loans better than anything
known at origination could.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.metrics import Concordance, concordance_interval
from gbst_core.outcomes import CAUSES, DEFAULT, DEFAULT_HORIZON, as_outcomes
from gbst_core.portfolio.leakage import later_by_name, names_a_score, undated_economic_series
from gbst_core.portfolio.mapping import Mapping as ColumnMapping
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress

LIMITS = {"default": 0.85, "prepayment": 0.80}
# Early events are easier to foresee than later ones.
_SHORT_ALLOWANCE = 0.05
# A result counts if its interval reaches no further below the limit than this.
_DOUBT = 0.02
# The search goes this far below the limit, so that the retrained model does not sit on it.
_MARGIN = 0.01
_SCORE_DOUBT = 0.2
_PROBE_LOANS, _PROBE_TEST_SHARE, _MAX_ROUNDS, _MAX_SECOND_LOOKS = 50_000, 0.4, 12, 12
_PROBE = {"n_estimators": 60, "learning_rate": 0.15, "max_depth": 4, "early_stopping": False}


@dataclass(frozen=True)
class Leakage:
    """`without` is a quick model's C-index for `cause` once `columns` are left out."""

    cause: str
    c_index: float
    limit: float
    columns: list[str]
    without: float | None

    @property
    def message(self) -> str:
        text = (
            f"A C-index of {self.c_index:.3f} for {self.cause} is implausibly good: what is known "
            f"at origination rarely gives more than {self.limit:.2f}."
        )
        if not self.columns:
            return f"{text} Check that no feature was measured after origination."
        text += f" It seems to come from {', '.join(map(repr, self.columns))}."
        it = "it" if len(self.columns) == 1 else "them"
        if self.without is not None:
            text += f" Without {it}, a quick model scores {self.without:.3f}."
        return f"{text} Unless you know {it} at origination, do not use this model."

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


def limit_for(cause: str, horizon: int) -> float:
    return LIMITS[cause] + (_SHORT_ALLOWANCE if horizon < DEFAULT_HORIZON else 0.0)


def rankings(y: Any, cif: np.ndarray) -> dict[str, Concordance]:
    """Each cause's C-index at the horizon, or at the usual one where that is higher.

    By a long horizon most loans have left, which hides a leak about when they did.
    """
    found: dict[str, Concordance] = {}
    for at, cause in enumerate(CAUSES[: cif.shape[1]]):
        for month in sorted({min(DEFAULT_HORIZON, cif.shape[2]), cif.shape[2]}):
            with suppress(InputError):  # no event by then
                each = concordance_interval(y, cif[:, at, month - 1], month, cause=cause)
                if cause not in found or each.value > found[cause].value:
                    found[cause] = each
    return found


def implausible_cause(found: Mapping[str, Concordance], horizon: int) -> str | None:
    """The first cause whose held-out C-index is too good, and not by chance."""
    for cause, each in found.items():
        limit = limit_for(cause, horizon)
        if each.value > limit and each.low > limit - _DOUBT:
            return cause
    return None


def find_leaks(
    X: pd.DataFrame,
    y: pd.DataFrame,
    horizon: int,
    held_out: Mapping[str, Concordance] | None = None,
    progress: ProgressCallback = ignore_progress,
) -> Leakage | None:
    """Judge a model's `rankings` on held-out loans, or else a quick model's on part of these.

    Columns with a later-known name go first, then the most important ones until the quick model is
    plausible. Each of the latter gets a second look, and returns if the model stays plausible.
    """
    probe = _Probe(X, y, horizon, progress)
    found, importance = probe.without([])
    held_out = found if held_out is None else held_out
    if (cause := implausible_cause(held_out, horizon)) is None:
        return None

    def is_plausible(found: Mapping[str, Concordance]) -> bool:
        return all(each.value <= limit_for(of, horizon) - _MARGIN for of, each in found.items())

    undated = undated_economic_series(list(X.columns))
    named = [name for name in X.columns if later_by_name(name) or name in undated]
    if suspects := list(named):
        found, importance = probe.without(suspects)
    for _ in range(_MAX_ROUNDS):
        if not importance.any() or (suspects and is_plausible(found)):
            break
        suspects += _leading(importance)
        found, importance = probe.without(suspects)
    second_looks = [name for name in reversed(suspects) if name not in named]
    second_looks.sort(key=lambda name: not names_a_score(name))
    for name in second_looks[:_MAX_SECOND_LOOKS] if is_plausible(found) else []:
        others = [other for other in suspects if other != name]
        if others and is_plausible(with_it := probe.without(others)[0]):
            suspects, found = others, with_it
    without = found[cause].value if cause in found else None
    return Leakage(cause, held_out[cause].value, limit_for(cause, horizon), suspects, without)


def excluding(mapping: ColumnMapping, columns: list[str]) -> ColumnMapping:
    """The same reading of a file, without these features."""
    return mapping.replace(
        include=tuple(name for name in mapping.include if name not in columns),
        exclude=tuple(dict.fromkeys([*mapping.exclude, *columns])),
    )


def plan_without(plan: Plan, columns: list[str]) -> Plan:
    """The same plan, less any constraint on these features."""
    models = {name: dict(settings) for name, settings in plan.models.items()}
    for settings in models.values():
        if constraints := settings.get("monotone_constraints"):
            kept = {name: sign for name, sign in constraints.items() if name not in columns}
            settings["monotone_constraints"] = kept
    return replace(plan, models=models)


def _leading(importance: pd.Series) -> list[str]:
    """The fewest columns that make up half of the importance."""
    # Scores and prices are meant to predict well, so they go only if they clearly dominate.
    doubt = [_SCORE_DOUBT if names_a_score(name) else 1.0 for name in importance.index]
    ranked = (importance * doubt).sort_values(ascending=False)
    return list(ranked.index[: int((ranked.cumsum() < ranked.sum() / 2).sum()) + 1])


class _Probe:
    """Quick models on one sample of the loans, scored on one part of it."""

    def __init__(
        self, X: pd.DataFrame, y: pd.DataFrame, horizon: int, progress: ProgressCallback
    ) -> None:
        random = np.random.default_rng(0)
        rows = random.permutation(len(X))[:_PROBE_LOANS]
        rows = rows[np.argsort(as_outcomes(y).event[rows] == DEFAULT, kind="stable")]
        # Evenly spaced in that order, which gives both parts their share of the defaults.
        is_test = np.diff((np.arange(len(rows) + 1) * _PROBE_TEST_SHARE).astype(int)) > 0
        self._train, self._test = [(X.iloc[r], y.iloc[r]) for r in (rows[~is_test], rows[is_test])]
        self._horizon, self._progress = horizon, progress

    def without(self, columns: list[str]) -> tuple[dict[str, Concordance], pd.Series]:
        """The rankings and each column's importance; neither if the sample has too few defaults."""
        from gbst_core.models.gbst.model import GBST

        self._progress(Progress(1.0, "Checking for columns that give the outcome away"))
        (X, y), (new_X, new_y) = self._train, self._test
        X, model = X.drop(columns=columns), GBST(self._horizon).set_params(**_PROBE)
        try:
            found = rankings(new_y, model.fit(X, y).predict_cif(new_X, term=new_y.get("term")))
        except InputError:
            return {}, pd.Series(dtype=float)
        return found, pd.Series(model.feature_importances_, X.columns)
