"""The measures of a model on the held-out loans: their names, values and stored form."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.comparison.curves import decile_table
from gbst_core.errors import InputError
from gbst_core.metrics.brier import brier_scores
from gbst_core.metrics.discrimination import Separation
from gbst_core.metrics.inputs import as_curves, as_loans, event_code
from gbst_core.outcomes import CAUSES
from gbst_core.utils import records
from gbst_core.utils.formatting import NumberFormat

_WHERE_POSSIBLE = ("c_index_uno", "c_index_cause_specific", "auc", "gini", "ks", "h_measure")
_C_INDICES = {
    "c_index": "harrell",
    "c_index_uno": "uno",
    "c_index_cause_specific": "cause_specific",
}


class Measure(NamedTuple):
    """A way to judge a model, with the words that explain it.

    `meaning` has a place for {cause}. `chance` is the value of a model that knows nothing.
    """

    label: str
    meaning: str
    chance: float | None
    decimals: int = 4
    higher_is_better: bool = True

    def explain(self, cause: str, row: str = "loan") -> str:
        """Return the `meaning` for a cause, and for rows that are loans or snapshots."""
        return self.meaning.format(cause=cause).replace("loan", row)

    @property
    def value_format(self) -> NumberFormat:
        return NumberFormat(f".{self.decimals}f")

    @property
    def gap_format(self) -> NumberFormat:
        return NumberFormat(f"+.{self.decimals}f")


MEASURES = {
    "c_index": Measure(
        "C-index",
        "Of two loans, how often the one with the earlier {cause} was given the higher risk "
        "(Harrell's form). 0.5 is chance and 1 is perfect.",
        0.5,
    ),
    "c_index_uno": Measure(
        "Uno's C-index",
        "The C-index, weighted to make up for the pairs of loans that censoring hides.",
        0.5,
    ),
    "c_index_cause_specific": Measure(
        "Cause-specific C-index",
        "The C-index when each {cause} is compared only with the loans then on book.",
        0.5,
    ),
    "auc": Measure(
        "AUC",
        "How often a loan with a {cause} by the horizon was given a higher risk than one without. "
        "0.5 is chance.",
        0.5,
    ),
    "gini": Measure("Gini", "2 × AUC − 1, at the horizon. 0 is chance and 1 is perfect.", 0.0),
    "ks": Measure(
        "KS",
        "How far the best single cut-off separates loans with a {cause} by the horizon from the "
        "others. 0 is chance.",
        0.0,
    ),
    "h_measure": Measure(
        "H measure",
        "The share of the cost of wrong decisions at the horizon that the model saves. The cost of "
        "a false alarm, as a share of both errors' costs, has the prior Beta(2, 1 / {cause} rate), "
        "which peaks at that rate. 0 is chance.",
        0.0,
    ),
    "integrated_brier": Measure(
        "Integrated Brier",
        "The mean squared error of the predicted probabilities, averaged over the months. "
        "Lower is better.",
        None,
        decimals=5,
        higher_is_better=False,
    ),
    "brier_skill": Measure(
        "Brier skill",
        "The share of the integrated Brier score that the model removes, next to giving every loan "
        "the training loans' average curve. Below 0 is worse than that.",
        0.0,
    ),
}


class IntervalEstimate(NamedTuple):
    """A value and its 95% interval, NaN where unknown: what is stored of a `metrics.Estimate`."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan

    @classmethod
    def of(cls, estimate: metrics.Estimate | None) -> "IntervalEstimate":
        return cls(estimate.value, estimate.low, estimate.high) if estimate else cls()


@dataclass(frozen=True, eq=False)
class Scores:
    """One model's figures for one cause.

    Attributes
    ----------
    c_index, c_index_low, c_index_high : float
        Harrell's C-index and its 95% interval.
    integrated_brier : float
        The mean of the monthly Brier scores.
    by_month : DataFrame
        The table of `metrics.by_month`.
    figures : mapping of str to IntervalEstimate
        Each of the `MEASURES` that could be taken. A result stored by an early version has none.
    calibration : DataFrame or None
        The horizon's `decile_table`, which such a result also lacks.
    """

    c_index: float
    c_index_low: float
    c_index_high: float
    integrated_brier: float
    by_month: pd.DataFrame
    figures: Mapping[str, IntervalEstimate] = field(default_factory=dict)
    calibration: pd.DataFrame | None = None

    def figure(self, name: str) -> IntervalEstimate:
        """Return one of the `MEASURES`, with NaN for whatever is not known."""
        always_stored = {
            "c_index": IntervalEstimate(self.c_index, self.c_index_low, self.c_index_high),
            "integrated_brier": IntervalEstimate(self.integrated_brier),
        }
        return self.figures.get(name, always_stored.get(name, IntervalEstimate()))

    def to_dict(self) -> dict[str, Any]:
        return records.to_record(self, by_month=self.by_month.reset_index())

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Scores":
        by_month = records.from_rows(stored["by_month"]).set_index("month")
        return records.from_record(cls, stored, by_month=by_month)


@dataclass(frozen=True, eq=False)
class ModelResult:
    """A trained and scored model, or the reason why there is none.

    Attributes
    ----------
    name, label : str
        The model's key in `MODELS`, and what tables call it.
    seconds : float or None
        How long it took to train.
    notes : tuple of str
        What must be said beside its figures.
    error : str or None
        Why it failed. It then has no scores.
    scores : mapping of str to Scores
        The figures for "default" and, where it was modelled and seen, "prepayment".
    cif : ndarray of shape (held-out loans, causes, horizon) or None
        The predicted cumulative incidence, in the order of `Split.test`.
    model : LifetimeModel or None
        The fitted model.
    rankings : mapping of str to Estimate, or None
        Each cause's C-index as the search for leaks judges it, which saves measuring it again.

    Examples
    --------
    >>> cif = np.array([0.4, 0.2, 0.3, 0.1]).reshape(4, 1, 1)
    >>> scores = score({"duration": 1, "event": [1, 1, 0, 0]}, cif)
    >>> result = ModelResult("mine", "My scorecard", scores=scores, cif=cif)
    >>> ModelResult.from_dict(result.to_dict()).scores["default"].c_index
    0.75
    """

    name: str
    label: str
    seconds: float | None = None
    notes: tuple[str, ...] = ()
    error: str | None = None
    scores: Mapping[str, Scores] = field(default_factory=dict)
    cif: np.ndarray | None = None
    model: Any = None
    rankings: Mapping[str, metrics.Estimate] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the result as values for JSON, without `cif`, `model` and `rankings`."""
        return records.PLAN.stamp(records.to_record(self, omit=("cif", "model", "rankings")))

    @classmethod
    def from_dict(
        cls, stored: Mapping[str, Any], cif: np.ndarray | None = None, model: Any = None
    ) -> "ModelResult":
        """Return the result that `to_dict` stored, with the `cif` and `model` kept beside it."""
        return records.from_record(cls, records.PLAN.read(stored), cif=cif, model=model)


def score(y: Any, cif: np.ndarray, reference: np.ndarray | None = None) -> dict[str, Scores]:
    """Score predicted CIFs (loans, causes, horizon) for each cause that they and `y` both have.

    `reference` is the CIFs of the model with no covariates, for the Brier skill.
    """
    return score_and_rank(y, cif, reference)[0]


def score_and_rank(
    y: Any, cif: np.ndarray, reference: np.ndarray | None = None
) -> tuple[dict[str, Scores], dict[str, metrics.Estimate]]:
    """Return what `score` does, and each cause's Harrell's C-index as a whole `Estimate`."""
    outcomes, horizon, scores, rankings = as_loans(y), cif.shape[2], {}, {}
    for row, cause in enumerate(CAUSES[: cif.shape[1]]):
        curves = np.asfortranarray(cif[:, row], dtype=float)  # it is read month by month
        months = metrics.by_month(outcomes, curves, cause)
        if cause != "default" and months["auc"].isna().all():
            continue
        c_index = metrics.concordance_interval(outcomes, curves[:, -1], horizon, cause=cause)
        brier = metrics.integrated_brier_interval(outcomes, curves, cause)
        estimates = {
            "c_index": c_index,
            **estimate_measures(outcomes, curves, cause, _WHERE_POSSIBLE),
        }
        estimates["integrated_brier"] = brier
        if reference is not None and row < reference.shape[1]:
            months["reference_brier"], baseline = brier_scores(outcomes, reference[:, row], cause)
            if baseline.value > 0:
                estimates["brier_skill"] = metrics.brier_skill(brier, baseline)
        rankings[cause] = c_index
        scores[cause] = Scores(
            c_index.value,
            c_index.low,
            c_index.high,
            brier.value,
            months,
            {name: IntervalEstimate.of(estimate) for name, estimate in estimates.items()},
            decile_table(outcomes, curves[:, -1], horizon, cause),
        )
    return scores, rankings


def estimate_measures(
    y: Any, pd_curves: Any, cause: str, names: Iterable[str] = tuple(MEASURES)
) -> dict[str, metrics.Estimate]:
    """Return those of the named measures that the loans allow. Brier skill needs two models."""
    outcomes, wanted, estimates = as_loans(y), set(names), {}
    curves = as_curves(pd_curves, len(outcomes))
    risk, horizon = np.ascontiguousarray(curves[:, -1]), curves.shape[1]
    event_code(cause)  # with all input checked, what is suppressed below is a lack of events
    for name in wanted & set(_C_INDICES):
        with suppress(InputError):
            method = _C_INDICES[name]
            estimates[name] = metrics.concordance_interval(outcomes, risk, horizon, method, cause)
    if wanted & {"auc", "gini", "ks", "h_measure"}:
        with suppress(InputError):
            separation = Separation(outcomes, risk, horizon, cause)
            auc = estimates["auc"] = separation.auc()
            estimates["gini"] = metrics.Estimate(
                2 * auc.value - 1, 2 * auc.se, 2 * auc.low - 1, 2 * auc.high - 1, 2 * auc.influence
            )
            for name in wanted & {"ks", "h_measure"}:
                estimates[name] = getattr(separation, name)()
    if "integrated_brier" in wanted:
        with suppress(InputError):
            estimates["integrated_brier"] = metrics.integrated_brier_interval(
                outcomes, curves, cause
            )
    return {name: estimates[name] for name in MEASURES if name in estimates and name in wanted}


def scored_causes(results: Collection[ModelResult]) -> list[str]:
    """Return the causes for which some model was scored, default first."""
    return [cause for cause in CAUSES if any(cause in result.scores for result in results)]


def curves_of(results: Iterable[ModelResult], cause: str) -> list[tuple[ModelResult, np.ndarray]]:
    """Return the results that were scored for the cause, each with its (loans, months) curves."""
    row, scored = event_code(cause) - 1, [result for result in results if cause in result.scores]
    for result in scored:
        if result.cif is None:
            raise InputError(f"{result.label} was stored without its curves. Train it again.")
    return [(result, result.cif[:, row]) for result in scored if result.cif is not None]


def columns_of(name: str) -> list[str]:
    """Return a measure's columns in a table: its value and the ends of its interval."""
    return [name, f"{name}_low", f"{name}_high"]


def measure_cells(scores: Scores | None) -> dict[str, float]:
    """Return every measure and its interval under their `columns_of`, with NaN where unknown."""
    cells: dict[str, float] = {}
    for name in MEASURES:
        figure = scores.figure(name) if scores else IntervalEstimate()
        cells.update(zip(columns_of(name), figure, strict=True))
    return cells
