"""Simulated tapes as a lender would export them today, and the PD that is true of their loans."""

import numpy as np
import pandas as pd

FIRST_MONTH, TERM = np.datetime64("2017-01"), 36
AGES = np.arange(1, TERM + 1)


def hazards(score):
    """Default, and prepayment given no default, as (loans, months)."""
    seasoning = np.minimum(AGES / 5, 1) * np.exp(-np.maximum(AGES - 14, 0) / 40)
    default = 0.007 * np.exp((680 - np.asarray(score))[:, None] / 70) * seasoning
    return default, np.broadcast_to(0.012 * (AGES < TERM), default.shape)


def true_pd(score, month):
    default, prepayment = hazards(score)
    stays = (1 - default) * (1 - prepayment)
    return (np.cumprod(stays, axis=1) / stays * default)[:, :month].sum(axis=1)


def live_tape(
    loans,
    seed=0,
    as_of="2021-06-30",
    charge_off=(1, 1),
    entered_late=None,
    migration=None,
    holiday=None,
    keep_good=1.0,
):
    """Return a tape with each effect that is asked for.

    `charge_off` is the range of months after the last payment in which a default shows. With
    `entered_late`, a range of months, defaults have a date of their own that is entered that late.
    `migration` is the month before which ended loans were not kept, `holiday` the first and last
    month in which nobody defaults, and `keep_good` the share of loans with no default to sample.
    """
    random, today = np.random.default_rng(seed), np.datetime64(as_of)
    now = today.astype("datetime64[M]")
    # The book grows, so that much of it is young.
    issued = FIRST_MONTH + ((now - FIRST_MONTH).astype(int) * random.power(1.5, loans)).astype(int)
    score = random.normal(680, 50, loans).round()
    default, prepayment = hazards(score)
    months = issued[:, None] + AGES
    if holiday:
        default = default * (
            (months < np.datetime64(holiday[0])) | (months > np.datetime64(holiday[1]))
        )
    draw = random.random(default.shape)
    ends = draw < default + (1 - default) * prepayment
    ends[:, -1] = True
    index = ends.argmax(axis=1)
    defaults, ended = (draw < default)[np.arange(loans), index], issued + index + 1
    due_day = random.integers(0, 28, loans)

    def day_in(month):
        return month.astype("datetime64[D]") + due_day

    delay = entered_late or (charge_off[0] - 1, charge_off[1] - 1)
    shows = ended + defaults * random.integers(delay[0], delay[1] + 1, loans)
    is_over, has_stopped = day_in(shows) <= today, defaults & (day_in(ended) <= today)
    last_due = now - (day_in(now + 0 * issued.astype(int)) > today)
    curing = ~is_over & ~has_stopped & (random.random(loans) < 0.02)
    paid_to = np.where(is_over | has_stopped, ended - defaults, last_due)
    paid_to = np.maximum(paid_to - curing * random.integers(1, 3, loans), issued)
    status = np.select(
        [is_over & defaults, is_over, has_stopped | curing],
        ["Charged Off", "Fully Paid", "Late (31-120 days)"],
        "Current",
    )
    tape = pd.DataFrame(
        {
            "loan_id": [f"L{number}" for number in range(loans)],
            "issue_date": day_in(issued),
            "term": TERM,
            "credit_score": score,
            "loan_status": status,
            "last_payment_date": pd.Series(day_in(paid_to)).where(paid_to > issued),
        }
    )
    if entered_late:
        tape["default_date"] = pd.Series(day_in(ended)).where(is_over & defaults)
    kept = shows >= np.datetime64(migration or FIRST_MONTH)
    if keep_good < 1:
        tape["sample_weight"] = np.where(is_over & defaults, 1, 1 / keep_good)
        kept &= random.random(loans) * tape["sample_weight"].to_numpy() < 1
    return tape[kept].reset_index(drop=True)
