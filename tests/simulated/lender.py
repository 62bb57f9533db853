"""A simulated lender with level hazards, whose files can be exported as on any month."""

import numpy as np
import pandas as pd

FIRST, TERM, RATE = 600, 24, 0.12  # months count from January 1970, so lending starts in 2020
DEFAULT_HAZARD, PREPAYMENT_HAZARD = 0.012, 0.015


def month(text):
    return int(np.datetime64(text, "M").astype(int))


def day(months, known=True):
    days = (np.asarray(months, int) + 1).astype("M8[M]").astype("M8[D]") - 1
    return np.where(known, days.astype(str), "")


def owed(loans, payments):
    """The annuity's balance, written out apart from the product's."""
    growth = 1 + RATE / 12
    return loans["amount"] * (growth**TERM - growth**payments) / (growth**TERM - 1)


def lend(count, seed=0):
    """Each loan's whole life: `end` is the month in which it defaults or is paid off."""
    random = np.random.default_rng(seed)
    default, prepayment = (random.geometric(h, count) for h in (DEFAULT_HAZARD, PREPAYMENT_HAZARD))
    start = FIRST + random.integers(0, 48, count)
    loans = pd.DataFrame(
        {
            "loan_id": [f"L{number}" for number in range(count)],
            "amount": 100.0 * random.integers(10, 200, count),
            "score": random.integers(500, 800, count),
            "start": start,
            "end": start + np.minimum(np.minimum(default, prepayment), TERM),
            "defaults": default <= np.minimum(prepayment, TERM),
            "lgd": random.uniform(0.4, 0.9, count),
            "workout": random.integers(1, 9, count),
        }
    )
    return loans.assign(ead=owed(loans, loans["end"] - start - 1).round(2))


def _known_at_origination(loans):
    columns = {"origination_date": day(loans["start"]), "term_months": TERM, "interest_rate": 12}
    return loans[["loan_id", "amount", "score"]].assign(**columns)


def tape(loans, as_of, lag=4):
    """The export of a lender who dates no default, and charges off `lag` months after one."""
    loans = loans[loans["start"] <= (now := month(as_of))]
    charged_off = loans["defaults"] & (loans["end"] + lag <= now)
    repaid = ~loans["defaults"] & (loans["end"] <= now)
    paid_to = np.minimum(loans["end"] - loans["defaults"], now)
    states = {
        "Charged off": charged_off,
        "Repaid": repaid,
        "Late (31-120 days)": now - paid_to > 1,
        "Late (1-30 days)": now - paid_to == 1,
    }
    return _known_at_origination(loans).assign(
        status=np.select(list(states.values()), list(states), "Current"),
        last_payment_date=day(paid_to, paid_to > loans["start"]),
        balance=owed(loans, paid_to - loans["start"]).round(2) * ~(charged_off | repaid),
        exposure_at_default=loans["ead"].where(charged_off),
        recoveries=(loans["ead"] * (1 - loans["lgd"])).where(charged_off),
    )


def history(loans, as_of):
    """A row for each loan and month. A default's has its LGD so far, and when that was final."""
    loans = loans[loans["start"] <= (now := month(as_of))]
    rows = loans.loc[loans.index.repeat(np.minimum(loans["end"], now) - loans["start"] + 1)]
    report = rows["start"] + rows.groupby(level=0).cumcount()
    ends = report == rows["end"]
    defaults, resolved = ends & rows["defaults"], rows["end"] + rows["workout"]
    table = _known_at_origination(rows).assign(
        report_date=day(report),
        status=np.select([defaults, ends], ["Default", "Repaid"], "Current"),
        balance=owed(rows, report - rows["start"] - defaults).round(2) * (defaults | ~ends),
        lgd=rows["lgd"].where(resolved <= now, 0.0).where(defaults),
        resolution_date=day(resolved, defaults & (resolved <= now)),
    )
    return table.reset_index(drop=True)
