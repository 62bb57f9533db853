"""What one model achieved on the held-out loans, and its stored form.

The headline figures of a model: their names, and how all are measured at once.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.comparison.curves import decile_table
from gbst_core.comparison.plan import FORMAT_VERSION, check_version
from gbst_core.errors import InputError
from gbst_core.metrics.brier import brier_scores
from gbst_core.metrics.discrimination import Separation
from gbst_core.metrics.inputs import as_curves, as_loans, event_code
from gbst_core.outcomes import CAUSES
from gbst_core.utils.records import from_rows, to_rows

_WHERE_POSSIBLE = ("c_index_uno", "c_index_cause_specific", "auc", "gini", "ks", "h_measure")
_C_INDICES = {
    "c_index": "harrell",
    "c_index_uno": "uno",
    "c_index_cause_specific": "cause_specific",
}


class Figure(NamedTuple):
    """A value and its 95% interval, NaN where unknown."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan


@dataclass(frozen=True, eq=False)
class Scores:
    """One cause's figures: Harrell's C-index with its 95% interval, and `metrics.by_month`.

    `figures` has every measure of `MEASURES` that could be taken, and `calibration` is the
    horizon's `decile_table`. Results stored by early versions have neither.
    """

    c_index: float
    c_index_low: float
    c_index_high: float
    integrated_brier: float
    by_month: pd.DataFrame
    figures: Mapping[str, Figure] = field(default_factory=dict)
    calibration: pd.DataFrame | None = None

    def figure(self, name: str) -> Figure:
        """One of `MEASURES`, with NaN for whatever is not known."""
        always_stored = {
            "c_index": Figure(self.c_index, self.c_index_low, self.c_index_high),
            "integrated_brier": Figure(self.integrated_brier),
        }
        return self.figures.get(name, always_stored.get(name, Figure()))

    def to_dict(self) -> dict[str, Any]:
        return {
            **vars(self),
            "by_month": to_rows(self.by_month.reset_index()),
            "figures": {name: figure._asdict() for name, figure in self.figures.items()},
            "calibration": None if self.calibration is None else to_rows(self.calibration),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Scores":
        calibration = stored.get("calibration")
        return cls(
            stored["c_index"],
            stored["c_index_low"],
            stored["c_index_high"],
            stored["integrated_brier"],
            from_rows(stored["by_month"]).set_index("month"),
            {name: Figure(**figure) for name, figure in stored.get("figures", {}).items()},
            from_rows(calibration) if calibration else None,
        )


@dataclass(frozen=True, eq=False)
class ModelResult:
    """A trained and scored model, or in `error` the reason why there is none.

    `scores` has "default" and, where it was modelled and seen, "prepayment". `cif` is
    (held-out loans, causes, horizon), in the order of `Split.test`. `to_dict` leaves out `cif`
    and `model`, which are stored in their own formats, and `rankings`, which saves the search
    for leaks from measuring the C-index again.
    """

    name: str
    label: str
    seconds: float | None = None
    notes: tuple[str, ...] = ()
    error: str | None = None
    scores: Mapping[str, Scores] = field(default_factory=dict)
    cif: np.ndarray | None = None
    model: Any = None
    rankings: Mapping[str, metrics.Concordance] | None = None

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "name": self.name,
            "label": self.label,
            "seconds": self.seconds,
            "notes": list(self.notes),
            "error": self.error,
            "scores": {cause: scores.to_dict() for cause, scores in self.scores.items()},
        }

    @classmethod
    def from_dict(
        cls, stored: Mapping[str, Any], cif: np.ndarray | None = None, model: Any = None
    ) -> "ModelResult":
        check_version(stored)
        return cls(
            stored["name"],
            stored["label"],
            stored["seconds"],
            tuple(stored["notes"]),
            stored["error"],
            {cause: Scores.from_dict(scores) for cause, scores in stored["scores"].items()},
            cif,
            model,
        )


def score(y: Any, cif: np.ndarray, reference: np.ndarray | None = None) -> dict[str, Scores]:
    """Score predicted CIFs (loans, causes, horizon) for each cause that they and `y` both have.

    `reference` is the CIFs of the model with no covariates, for the Brier skill.
    """
    return score_and_rank(y, cif, reference)[0]


def score_and_rank(
    y: Any, cif: np.ndarray, reference: np.ndarray | None = None
) -> tuple[dict[str, Scores], dict[str, metrics.Concordance]]:
    """`score`, and each cause's Harrell's C-index in full."""
    outcomes, horizon, scores, rankings = as_loans(y), cif.shape[2], {}, {}
    for at, cause in enumerate(CAUSES[: cif.shape[1]]):
        curves = np.asfortranarray(cif[:, at], dtype=float)  # it is read month by month
        months = metrics.by_month(outcomes, curves, cause)
        if cause != "default" and months["auc"].isna().all():
            continue
        c_index = metrics.concordance_interval(outcomes, curves[:, -1], horizon, cause=cause)
        brier = metrics.integrated_brier_interval(outcomes, curves, cause)
        found = {"c_index": c_index, **estimates(outcomes, curves, cause, _WHERE_POSSIBLE)}
        found["integrated_brier"] = brier
        if reference is not None and at < reference.shape[1]:
            months["reference_brier"], baseline = brier_scores(outcomes, reference[:, at], cause)
            if baseline.value > 0:
                found["brier_skill"] = metrics.brier_skill(brier, baseline)
        rankings[cause] = c_index
        scores[cause] = Scores(
            c_index.value,
            c_index.low,
            c_index.high,
            brier.value,
            months,
            {name: figure_of(estimate) for name, estimate in found.items()},
            decile_table(outcomes, curves[:, -1], horizon, cause),
        )
    return scores, rankings


def curves_of(results: Iterable[ModelResult], cause: str) -> list[tuple[ModelResult, np.ndarray]]:
    """The results that were scored for the cause, each with its (loans, months) curves."""
    at, scored = event_code(cause) - 1, [result for result in results if cause in result.scores]
    for result in scored:
        if result.cif is None:
            raise InputError(f"{result.label} was stored without its curves. Train it again.")
    return [(result, result.cif[:, at]) for result in scored if result.cif is not None]


class Measure(NamedTuple):
    """`meaning` has a place for {cause}. `chance` is the value of a model that knows nothing."""

    label: str
    meaning: str
    chance: float | None
    decimals: int = 4
    higher_is_better: bool = True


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


def estimates(
    y: Any, pd_curves: Any, cause: str, names: Iterable[str] = tuple(MEASURES)
) -> dict[str, metrics.Estimate]:
    """Those of the named measures that these loans allow. Brier skill needs a reference too."""
    outcomes, wanted, found = as_loans(y), set(names), {}
    curves = as_curves(pd_curves, len(outcomes))
    risk, horizon = np.ascontiguousarray(curves[:, -1]), curves.shape[1]
    event_code(cause)  # with all input checked, what is suppressed below is a lack of events
    for name in wanted & set(_C_INDICES):
        with suppress(InputError):
            method = _C_INDICES[name]
            found[name] = metrics.concordance_interval(outcomes, risk, horizon, method, cause)
    if wanted & {"auc", "gini", "ks", "h_measure"}:
        with suppress(InputError):
            separation = Separation(outcomes, risk, horizon, cause)
            auc = found["auc"] = separation.auc()
            found["gini"] = metrics.Estimate(
                2 * auc.value - 1, 2 * auc.se, 2 * auc.low - 1, 2 * auc.high - 1, 2 * auc.influence
            )
            for name in wanted & {"ks", "h_measure"}:
                found[name] = getattr(separation, name)()
    if "integrated_brier" in wanted:
        with suppress(InputError):
            found["integrated_brier"] = metrics.integrated_brier_interval(outcomes, curves, cause)
    return {name: found[name] for name in MEASURES if name in found and name in wanted}


def figure_of(estimate: metrics.Estimate | None) -> Figure:
    return Figure(estimate.value, estimate.low, estimate.high) if estimate else Figure()


def columns_of(name: str) -> list[str]:
    """A measure's columns in a table: its value and the ends of its interval."""
    return [name, f"{name}_low", f"{name}_high"]
