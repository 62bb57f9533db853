"""The one shift of a model's monthly log-odds of default that meets a target."""

from collections.abc import Callable

import numpy as np

from gbst_core.analysis.validation.sample import LOANS_AT_ONCE, ValidationSample
from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.models.hazards import accumulate
from gbst_core.models.recalibrated import Recalibrated, shift_default
from gbst_core.outcomes import as_terms
from gbst_core.utils.threads import row_blocks

_REACHES = (1.0, 2.0, 3.0, 5.0, 12.0)  # of the shift, in log-odds


def to_outcomes(model: LifetimeModel, sample: ValidationSample, month: int) -> Recalibrated:
    """Shift the model to expect as many defaults by `month`, in view, as the loans had."""
    if not sample.seen.any():
        raise InputError("These loans have no outcomes. Recalibrate to a long-run rate instead.")
    _check_month(model, month)
    if month > (last := sample.last_testable_month()):
        raise InputError(f"Too few loans have reached month {month}. Choose up to month {last}.")
    if not (defaults := sample.weight @ sample.defaulted(month)):
        raise InputError(
            f"No loan defaulted by month {month}, and a PD of zero is no estimate. Recalibrate "
            "to a long-run rate instead."
        )
    return _solve(
        model, sample, month, lambda cif: sample.weight @ sample.expected(month, cif) - defaults
    )


def to_rate(
    model: LifetimeModel, sample: ValidationSample, month: int, rate: float
) -> Recalibrated:
    """Shift the model until the loans' mean PD at `month` is `rate`. No outcome is used.

    A long-run rate is met through the cycle, so that the economy still moves the PD around it.
    """
    _check_month(model, month)
    if not 0 < rate < 1:
        raise InputError(f"The rate is {100 * rate:g}%. Give one above 0% and below 100%.")

    def excess(cif: np.ndarray) -> float:
        return float(np.average(cif[:, 0, month - 1], weights=sample.cohort_weight(cif))) - rate

    # The weight of a loan that came into view late depends on the months up to then.
    is_late = sample.outcomes is not None and sample.outcomes.entry[sample.seen].any()
    last = model.horizon_ if is_late else month
    return _solve(model.through_the_cycle(), sample, last, excess).following(model.economy_)


def _check_month(model: LifetimeModel, month: int) -> None:
    if month not in range(1, model.horizon_ + 1):
        raise InputError(f"The month is {month}. Choose one from 1 to {model.horizon_}.")


def _solve(
    model: LifetimeModel,
    sample: ValidationSample,
    month: int,
    excess: Callable[[np.ndarray], float],
) -> Recalibrated:
    """Find the shift at which `excess` of the curves, (loans, causes, months), is zero."""
    from scipy.optimize import brentq

    terms = np.require(as_terms(sample.term, len(sample)), float, ["C", "W"])
    hazards = np.concatenate(
        [
            model.monthly_chances(
                sample.features.iloc[rows],
                terms[rows],
                None if sample.start is None else sample.start[rows],
            )[:, :, :month]
            for rows in row_blocks(len(sample), LOANS_AT_ONCE)
        ]
    )

    def gap(shift: float) -> float:
        curves = shift_default(hazards, shift)
        accumulate(curves, terms, True)
        return excess(curves)

    # Widen by steps: after a huge shift no loan lasts until a late entry, and none is expected.
    for reach in _REACHES:
        if gap(-reach) <= 0 <= gap(reach):
            return Recalibrated.of(model, brentq(gap, -reach, reach, xtol=1e-10))
    raise InputError(
        "No recalibration reaches that target: it is too far from what the model predicts. Check "
        "the rate and its month, or train a new model."
    )
