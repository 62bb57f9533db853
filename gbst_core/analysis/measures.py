"""The headline figures of a model: their names, and how all are measured at once."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gbst_core import metrics
from gbst_core.errors import InputError
from gbst_core.metrics.inputs import as_curves, as_loans, event_code
from gbst_core.metrics.separation import Separation


class Measure(NamedTuple):
    """`meaning` has a place for {cause}. `chance` is the value of a model that knows nothing."""

    label: str
    meaning: str
    chance: float | None
    decimals: int = 4
    higher_is_better: bool = True


class Figure(NamedTuple):
    """A value and its 95% interval, NaN where unknown."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan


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
_C_INDICES = {
    "c_index": "harrell",
    "c_index_uno": "uno",
    "c_index_cause_specific": "cause_specific",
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
