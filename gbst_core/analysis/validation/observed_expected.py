"""Observed against expected defaults, where many held-out loans are too young to compare rates."""

import numpy as np

from gbst_core.analysis.validation.sample import ValidationSample
from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.split import origination_months

# Past this share, the observed rate is that of the older loans, and cannot judge the mean of all.
MUCH_CENSORED = 0.1


def censored_share(loans: HeldOut, month: int) -> float:
    """Return the share of the observed loans whose outcome at the month is not known."""
    outcomes = loans.outcomes[loans.outcomes.seen]
    if not len(outcomes):
        return 1.0
    return float(np.average(outcomes.unknown_at(month), weights=outcomes.weight))


def caveat(loans: HeldOut, month: int) -> list[str]:
    """Return what must be said beside an observed rate, if anything."""
    if (share := censored_share(loans, month)) <= MUCH_CENSORED:
        return []
    return [
        f"{share:.0%} of the held-out {loans.book.row_name}s were last seen running before month "
        f"{month}. The observed curves rest on the older {loans.book.row_name}s, which may be "
        "riskier or safer than the rest, so a gap from the prediction need not be the model's "
        "error."
    ]


def seen_and_predicted(loans: HeldOut, cif: np.ndarray, month: int) -> tuple[int, float]:
    """Count actual and predicted defaults in the months in view, as the validation does.

    `cif` is (loans, causes, months). The PD alone, (loans, months), will do without late entry.
    """
    issued = origination_months(loans.book)
    issued = None if issued is None else issued[loans.rows]
    curves = cif.swapaxes(0, 1) if cif.ndim == 3 else [cif]
    sample = ValidationSample(loans.book.features.iloc[:0], loans.outcomes, issued, None, *curves)
    return sample.counts(month, sample.seen, sample.expected(month))


def describe_counts(seen: int, predicted: float, month: int, row: str = "loan") -> str:
    counted = "defaults" if row == "loan" else "snapshots followed by a default,"
    return (
        f"In the months for which each was seen, up to month {month}, there were "
        f"{seen:,} {counted} against {predicted:,.1f} predicted."
    )
