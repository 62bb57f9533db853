"""Predicted against observed rates: for the portfolio, a segment, one loan or a decile of risk.

`cif` is always (loans, causes, months), in the order of `y`. Decile 1 is the safest. Means and
deciles are by sampling weight, and `loans` counts the rows that were observed.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.errors import InputError
from gbst_core.metrics.calibration import cohort_weights
from gbst_core.metrics.censoring import divide_or_zero, sampling_weights
from gbst_core.metrics.inputs import as_curves, as_loans, as_risks
from gbst_core.outcomes import CAUSES, NO_EVENT, Outcomes
from gbst_core.utils.formatting import format_count

DECILES = 10
_LOANS_PER_BLOCK = 10_000  # keeps a large portfolio's temporary arrays small


def predicted_and_observed(y: Any, cif: np.ndarray) -> pd.DataFrame:
    """Return the loans' mean predicted curve and their Aalen-Johansen curve, for each cause.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    cif : ndarray of shape (loans, causes, months)
        The predicted cumulative incidence, as `predict_cif` gives it, in the order of `y`.

    Returns
    -------
    DataFrame
        A row for each modelled cause and month. The columns are month, cause, predicted and
        observed (cumulative shares of the loans), low and high (95%), and at_risk.

    Examples
    --------
    >>> y = {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
    >>> table = predicted_and_observed(y, np.tile([0.2, 0.4], (4, 1, 1)))
    >>> table[["month", "predicted", "observed"]]
       month  predicted  observed
    0      1        0.2      0.25
    1      2        0.4      0.50
    """
    outcomes = as_loans(y)
    predicted = _mean_curves(outcomes, cif)
    tables = [
        metrics.observed_incidence(outcomes, cif.shape[2], cause)
        .rename(columns={"rate": "observed"})
        .assign(cause=cause, predicted=predicted[row])
        for row, cause in enumerate(CAUSES[: cif.shape[1]])
    ]
    columns = ["month", "cause", "predicted", "observed", "low", "high", "at_risk"]
    return pd.concat(tables).reset_index()[columns]


def describe_unknown(table: pd.DataFrame, row: str = "loan") -> list[str]:
    """Say where the observed curves of `predicted_and_observed` stop, if they do."""
    unknown = table.loc[table["observed"].isna(), "month"]
    if unknown.empty:
        return []
    return [
        f"Too few {row}s were in view in month {unknown.min()}, so there is no observed rate from "
        "then on."
    ]


def _mean_curves(outcomes: Outcomes, cif: np.ndarray) -> np.ndarray:
    """Return the (causes, months) mean prediction that the loans' observed curves should match."""
    curves = [as_curves(cause, len(outcomes)) for cause in cif.swapaxes(0, 1)]
    shares = _cohort_shares(outcomes, cif)
    return np.array([shares @ cause for cause in curves])


def by_segment(y: Any, cif: np.ndarray, segment: pd.Categorical) -> pd.DataFrame:
    """Return `predicted_and_observed` for each segment of the loans.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    cif : ndarray of shape (loans, causes, months)
        The predicted cumulative incidence, as `predict_cif` gives it, in the order of `y`.
    segment : Categorical of shape (loans,)
        Each loan's segment.

    Returns
    -------
    DataFrame
        The segments' tables, with the columns segment and loans (its size) added.

    Examples
    --------
    >>> y, grade = {"duration": 1, "event": [1, 0, 0, 0]}, pd.Categorical(list("BBAA"))
    >>> table = by_segment(y, np.full((4, 1, 1), 0.25), grade)
    >>> table[["segment", "loans", "observed"]].to_numpy().tolist()
    [['A', 2, 0.0], ['B', 2, 0.5]]
    """
    outcomes = as_loans(y)
    seen, tables = outcomes.seen, []
    for code, name in enumerate(segment.categories):
        members = (segment.codes == code) & seen
        if members.any():
            table = predicted_and_observed(outcomes[members], cif[members])
            tables.append(table.assign(segment=name, loans=members.sum()))
    return pd.concat(tables, ignore_index=True)


def loan_and_peers(y: Any, cif: np.ndarray, loan: int) -> pd.DataFrame:
    """Return one loan's predicted curves, and what was observed in its decile of each cause.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    cif : ndarray of shape (loans, causes, months)
        The predicted cumulative incidence, as `predict_cif` gives it, in the order of `y`.
    loan : int
        The loan's position, from 0.

    Returns
    -------
    DataFrame
        The columns of `predicted_and_observed`, with decile (of the prediction at the horizon)
        and loans (how many share that decile) added.

    Examples
    --------
    >>> y, cif = {"duration": 1, "event": [0] * 19 + [1]}, np.arange(20).reshape(20, 1, 1) / 20
    >>> loan_and_peers(y, cif, loan=19)[["predicted", "observed", "decile", "loans"]]
       predicted  observed  decile  loans
    0       0.95       0.5      10      2
    """
    outcomes, tables = as_loans(y), []
    for row, cause in enumerate(CAUSES[: cif.shape[1]]):
        deciles = assign_deciles(cif[:, row, -1], sampling_weights(outcomes))
        peers = deciles == deciles[loan]
        table = predicted_and_observed(outcomes[peers], cif[peers])
        table = table[table["cause"] == cause]
        loans = outcomes.seen[peers].sum()
        tables.append(table.assign(predicted=cif[loan, row], decile=deciles[loan], loans=loans))
    return pd.concat(tables)


def loan_at_quantile(cif: np.ndarray, quantile: float) -> int:
    """Return the position of the safest loan (0), the riskiest (1) or one between, by last PD."""
    return int(np.argsort(cif[:, 0, -1], kind="stable")[round(quantile * (len(cif) - 1))])


def describe_outcome(y: Any, loan: int, row: str = "loan") -> str:
    """Say in a few words what became of one loan, or what followed a snapshot."""
    outcomes = as_loans(y)
    month, event = outcomes.duration[loan], outcomes.event[loan]
    if outcomes.entry[loan] >= month:
        return "Not observed"
    if outcomes.duration.max() == 1:
        return ("Did not default", "Defaulted", "Prepaid")[event]
    if event == NO_EVENT and not outcomes.matured[loan]:
        span = f"through month {month}" if row == "loan" else f"for {format_count(month, 'month')}"
        return f"No default {span}"
    month = outcomes.last_month[loan]
    when = f"in month {month}" if row == "loan" else f"{format_count(month, 'month')} later"
    return f"{('Matured', 'Defaulted', 'Prepaid')[event]} {when}"


def pd_ignoring_prepayment(cif: np.ndarray) -> np.ndarray:
    """Return each loan's PD curve with the same monthly default hazards, but no way to prepay."""
    ended = cif.sum(axis=1)
    on_book = 1 - np.pad(ended[:, :-1], ((0, 0), (1, 0)))
    hazard = np.clip(divide_or_zero(np.diff(cif[:, 0], prepend=0, axis=1), on_book), 0, 1)
    return 1 - np.cumprod(1 - hazard, axis=1)


def prepayment_bias(y: Any, cif: np.ndarray) -> pd.DataFrame:
    """Return how far treating prepayment as censoring overstates the loans' PD.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    cif : ndarray of shape (loans, causes, months)
        The predicted cumulative incidence, as `predict_cif` gives it, in the order of `y`.

    Returns
    -------
    DataFrame
        A row for each month, indexed from 1. For each of predicted and observed there is that
        column (the true PD), one ending in _ignoring (the PD with prepayment ignored) and one in
        _overstated (the excess, as a share of the true PD). Of the predicted three, a model of
        default alone has only predicted_ignoring.

    Examples
    --------
    >>> y = {"duration": [1, 1, 2, 2], "event": [2, 2, 1, 0]}
    >>> table = prepayment_bias(y, np.tile([[0.0, 0.25], [0.5, 0.5]], (4, 1, 1)))
    >>> table.loc[2, ["observed", "observed_ignoring", "observed_overstated"]].tolist()
    [0.25, 0.5, 1.0]
    """
    outcomes, horizon = as_loans(y), cif.shape[2]
    default = as_curves(cif[:, 0], len(outcomes))
    shares = _cohort_shares(outcomes, cif)
    blocks = (slice(row, row + _LOANS_PER_BLOCK) for row in range(0, len(cif), _LOANS_PER_BLOCK))
    ignoring = sum(shares[rows] @ pd_ignoring_prepayment(cif[rows]) for rows in blocks)
    table = pd.DataFrame(
        {
            "predicted": shares @ default if cif.shape[1] > 1 else np.nan,
            "predicted_ignoring": ignoring,
            "observed": metrics.aalen_johansen(outcomes, horizon)[0],
            "observed_ignoring": 1 - metrics.kaplan_meier(outcomes, horizon),
        },
        index=pd.RangeIndex(1, horizon + 1, name="month"),
    )
    for source in ("predicted", "observed"):
        true = table[source].where(table[source] > 0)
        table[f"{source}_overstated"] = table[f"{source}_ignoring"] / true - 1
    return table


def assign_deciles(risk: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """Return each loan's decile. Tied loans take the decile of their middle, so some go empty."""
    block = np.unique(risk, return_inverse=True)[1]
    sizes = np.bincount(block, weight)
    middle = divide_or_zero(np.cumsum(sizes) - sizes / 2, sizes.sum())
    # Rounding must not decide on which side of a boundary a loan falls.
    return np.minimum((middle * DECILES + 1e-9).astype(np.int64) + 1, DECILES)[block]


def decile_table(y: Any, predicted: Any, month: int, cause: str = "default") -> pd.DataFrame:
    """Return one row per decile of the probabilities `predicted` for `month`.

    Columns: decile, loans, predicted (their mean), observed (Aalen-Johansen), low and high (95%).
    The observed figures are NaN for a decile in which some month up to then had no loan in view.
    """
    outcomes = as_loans(y)
    predicted = as_risks(predicted, len(outcomes))
    weight = sampling_weights(outcomes)
    deciles = assign_deciles(predicted, weight) * (weight > 0)
    rows = []
    for decile in np.unique(deciles[deciles > 0]):
        members = deciles == decile
        observed = metrics.observed_incidence(outcomes[members], month, cause).iloc[-1]
        mean = np.average(predicted[members], weights=weight[members])
        rows.append((decile, members.sum(), mean, *observed[["rate", "low", "high"]]))
    return pd.DataFrame(rows, columns=["decile", "loans", "predicted", "observed", "low", "high"])


def prediction_against_interval(deciles: pd.DataFrame, above: str, below: str) -> pd.Series:
    """Say where each prediction of a `decile_table` lies next to the observed rate's interval."""
    reading = pd.Series("Inside", deciles.index).where(deciles["observed"].notna(), "Not observed")
    reading = reading.mask(deciles["predicted"] > deciles["high"], above)
    return reading.mask(deciles["predicted"] < deciles["low"], below)


def deciles_across_months(
    y: Any, curves: Any, months: Iterable[int] | None = None, cause: str = "default"
) -> pd.DataFrame:
    """Return one model's predicted and observed rates by decile, for several months.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    curves : array-like of shape (loans, months)
        The predicted probability of the event by each month. Each month ranks by its own.
    months : iterable of int, optional
        By default these are up to six round months, ending at the curves' last.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    DataFrame
        A row for each month and decile. The columns are decile (1 is the safest), loans,
        predicted (their mean), observed (Aalen-Johansen), low and high (95%), and month.

    Examples
    --------
    >>> y = {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
    >>> table = deciles_across_months(y, [[0.3, 0.6]] * 2 + [[0.1, 0.2]] * 2)
    >>> table[["month", "decile", "observed"]].to_numpy().tolist()
    [[1.0, 3.0, 0.0], [1.0, 8.0, 0.5], [2.0, 3.0, 0.0], [2.0, 8.0, 1.0]]
    """
    outcomes = as_loans(y)
    curves = as_curves(curves, len(outcomes))
    return pd.concat(
        decile_table(outcomes, _in_month(curves, month), month, cause).assign(month=month)
        for month in months or milestone_months(curves.shape[1])
    ).reset_index(drop=True)


def deciles_across_models(
    y: Any, curves: dict[str, np.ndarray], month: int, cause: str = "default"
) -> pd.DataFrame:
    """Return several models' predicted and observed rates by decile, for one month.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    curves : dict of str to ndarray of shape (loans, months)
        Each model's predicted probability of the event by each month, by its name.
    month : int
        The month on book, from 1.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    DataFrame
        The columns of `deciles_across_months`, with model in place of month.

    Examples
    --------
    >>> curves = {"good": np.array([[0.8], [0.2]]), "flat": np.array([[0.5], [0.5]])}
    >>> table = deciles_across_models({"duration": 1, "event": [1, 0]}, curves, month=1)
    >>> table[["model", "decile", "observed"]].to_numpy().tolist()
    [['good', 3, 0.0], ['good', 8, 1.0], ['flat', 6, 0.5]]
    """
    outcomes = as_loans(y)
    return pd.concat(
        decile_table(
            outcomes, _in_month(as_curves(model_curves, len(outcomes)), month), month, cause
        ).assign(model=name)
        for name, model_curves in curves.items()
    ).reset_index(drop=True)


def milestone_months(horizon: int) -> list[int]:
    """Return up to six round months, ending at the horizon."""
    step = next((step for step in (1, 3, 6, 12, 24, 60, 120) if horizon <= 6 * step), 240)
    return [*range(step, horizon, step), horizon]


def _cohort_shares(outcomes: Outcomes, cif: np.ndarray) -> np.ndarray:
    weight = cohort_weights(outcomes, cif)
    return np.asarray(weight / (weight.sum() or np.nan))


def _in_month(curves: np.ndarray, month: int) -> np.ndarray:
    if not 1 <= month <= curves.shape[1]:
        raise InputError(f"The predictions cover months 1 to {curves.shape[1]}, not {month}.")
    return curves[:, month - 1]
