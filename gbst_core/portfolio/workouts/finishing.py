"""Which workouts are over: by the file's word, or by how recoveries grow with time."""

import re

import numpy as np

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.servicing import match_name
from gbst_core.portfolio.workouts.amounts import Amounts
from gbst_core.portfolio.workouts.cures import PERFORMING
from gbst_core.portfolio.workouts.defaults import months_between

OPEN = re.compile(
    r"\b(open|ongoing|active|pending|progress|unresolved|incomplete|unfinished|running|offen|not|"
    r"in (workout|recovery|collections?)|legal|litigation|no|n|false|0)\b"
)
CLOSED = re.compile(
    r"\b(closed?|completed?|finished|resolved|done|ended|settled|cured?|sold|liquidated|recovered|"
    r"reinstated|(re)?paid|(written|charged|write|charge) ?off|abgeschlossen|yes|y|true|1)\b"
)
_MIN_OLD = 20  # defaults that must be old enough to show where recoveries end
_MIN_MONTHS = 18  # few workouts are shorter
_LENGTHS = (6, 9, 12, 15, 18, 24, 30, 36, 48, 60)
_EVIDENCE = 3.3  # standard errors, allowing for the choice among the lengths


def find_finished(
    amounts: Amounts, measure: str, lgd: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each workout is over, and the months that it took where they are known."""
    tape, defaults, named = amounts.tape, amounts.defaults, amounts.named
    took = np.full(len(lgd), np.nan)
    finished = _by_status(amounts) if "workout_status" in named else None
    if "resolution_date" in named:
        ended = defaults.latest(tape.dates(named["resolution_date"][0], strict=True))
        if not np.isnat(ended).all() or (finished is None and measure != "recoveries"):
            name, later = amounts.use("resolution_date"), ended > defaults.as_of
            tape.log.count(later, f"have a {name} after the as-of date, and count as unfinished.")
            finished = (~np.isnat(ended) if finished is None else finished) & ~later
            took = months_between(defaults.date, ended)
            tape.log.count(took < -1, f"have a {name} before their default.", warn=True)
            took = np.where(finished, np.maximum(took, 0), np.nan)
    if finished is not None:
        to_cure = np.maximum(months_between(defaults.date, defaults.cure_date), 0)
        took = np.where(np.isnan(took), to_cure, took)
        return finished | defaults.cured | (defaults.repaid & (lgd == 0)), took
    status = match_name(list(tape.columns), "(case)?(status|state)")
    is_unread = status and tape.mapping.shape == "none" and "workout_status" not in amounts.given
    if is_unread and 1 < tape[str(status)].distinct < 10:
        tape.log.warn(
            f"'{status}' was not used. If it says which workouts are over, write Open or Closed."
        )
    return _by_time(amounts, measure, lgd, weight), took


def _by_status(amounts: Amounts) -> np.ndarray | None:
    tape, defaults, name = amounts.tape, amounts.defaults, amounts.named["workout_status"][0]
    column = tape[name]
    labels = [re.sub(r"[\W_]+", " ", (text or "").lower()) for text in column.labels.to_pylist()]
    by_row = np.array([_is_over(text) for text in labels])[column.codes]
    status = defaults.latest(by_row)
    if (status == -1).any():
        raise InputError(
            f"Column '{name}' has {tape.example(name, (by_row == -1) & ~defaults.others)}, which "
            "does not say whether the workout is over. Write Open or Closed, or choose no column "
            "for 'workout_status'."
        )
    if np.isnan(status).all():
        return None
    amounts.use("workout_status")
    tape.log.count(np.isnan(status), f"with a blank in '{name}' count as unfinished.")
    return np.asarray(status == 1)


def _is_over(status: str) -> float:
    """Return 1 if the workout is over, 0 if not, -1 for unknown words and NaN for a blank."""
    if re.search(PERFORMING, status):
        return 1
    return 0 if OPEN.search(status) else 1 if CLOSED.search(status) else -1 if status else np.nan


def _by_time(amounts: Amounts, measure: str, lgd: np.ndarray, weight: np.ndarray) -> np.ndarray:
    log, defaults = amounts.tape.log, amounts.defaults
    months = months_between(defaults.date, defaults.as_of)
    known = ~np.isnan(months) & (np.abs(lgd) < 3) & (weight > 0)
    unsaid = "Nothing in the file says which workouts are finished"
    if known.sum() < 2 * _MIN_OLD and (measure != "recoveries" or not known.any()):
        (log.warn if measure == "recoveries" else log.note)(
            f"{unsaid}, and too few defaults are dated to tell, so all count as finished."
        )
        return np.full(len(lgd), True)
    if measure == "recoveries" and np.sum(months[known] >= _MIN_MONTHS) < _MIN_OLD:
        log.warn(
            f"{unsaid}, and fewer than {_MIN_OLD} defaults are {_MIN_MONTHS} months old, so the "
            "recoveries so far do not show where they will end. If they are final, add a column "
            "'workout_status' that says Closed."
        )
        return np.asarray(months >= _MIN_MONTHS)
    known &= ~defaults.cured  # they recover nothing more, whatever their age
    ages, lgd_so_far, sizes = months[known], lgd[known], weight[known]
    lengths = [n for n in _LENGTHS if _MIN_OLD <= np.sum(ages >= n) <= len(ages) - _MIN_OLD]
    fits = [_fit_ramp(ages, lgd_so_far, sizes, length) for length in lengths]
    # A loss that is not booked yet looks the same as a good year, so this can only be a warning.
    no_loss = (lgd_so_far == 0).astype(float)
    unbooked = [n for n in lengths if _fit_ramp(ages, no_loss, sizes, n)[1] >= _EVIDENCE]
    if measure != "recoveries" and unbooked:
        older = np.average(lgd_so_far[ages >= unbooked[-1]], weights=sizes[ages >= unbooked[-1]])
        log.warn(
            f"{unsaid}, and recent defaults more often show no loss. If those are still open, LGD "
            f"is understated: defaults over {unbooked[-1]} months old lost {older:.1%}."
        )
    if not fits or max(evidence for _, evidence in fits) < _EVIDENCE:
        log.note(f"{unsaid}. Recent defaults show no more loss than old ones, so all count.")
        return np.full(len(lgd), True)
    best = int(np.argmax([gain for gain, _ in fits]))
    # Recoveries taper off, so they go on for a while after a straight line would end.
    length = lengths[min(best + 1, len(lengths) - 1)]
    log.note(
        f"{unsaid}. Recoveries grow for about {length} months after default, so younger defaults "
        "count as unfinished."
    )
    if best == len(lengths) - 1:
        log.warn("Even the oldest defaults may still be recovering, so LGD may be overstated.")
    return np.asarray(months >= length)


def _fit_ramp(
    months: np.ndarray, lgd: np.ndarray, weight: np.ndarray, length: int
) -> tuple[float, float]:
    """Fit a loss that falls until `length` months. Return the gain in fit, and its z-score."""
    to_go = np.maximum(length - months, 0)
    x, y = (values - np.average(values, weights=weight) for values in (to_go, lgd))
    spread, moment = np.sum(weight * x**2), np.sum(weight * x * y)
    if spread <= 0 or moment <= 0:
        return 0.0, 0.0
    error = np.sqrt(np.sum((weight * x * (y - x * moment / spread)) ** 2))
    return float(moment**2 / spread), float(moment / max(error, 1e-12))
