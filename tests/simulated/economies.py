"""Loans whose hazards follow a simulated economy, and a calendar drift that nothing explains."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from gbst_core.portfolio.macro import Macro, Series

FIRST, END, MONTHS = 300, 600, 36  # the series' first month, the tape's last, and the term
UNEMPLOYMENT, MARKET_RATE = 0.25, -0.3  # on default by its yearly change, and on prepayment


def wander(random, persistence, length=END - FIRST + 61):
    """A stationary series of standard deviation 1."""
    values, shocks = np.zeros(length), random.normal(size=length)
    values[0] = shocks[0]
    for month in range(1, length):
        values[month] = (
            persistence * values[month - 1] + (1 - persistence**2) ** 0.5 * shocks[month]
        )
    return values


def cycle(random):
    return np.convolve(wander(random, 0.97, END - FIRST + 66), np.ones(6) / 6, "valid")


def lender(seed, loans=12_000, years=12, effect=UNEMPLOYMENT, drift=0.1, regions=("",)):
    """Return the `book`, its `macro` and its true hazards. Lending loosens in good times."""
    random = np.random.default_rng(seed)
    common = cycle(random)
    jobless = 6 + common + np.array([cycle(random) for _ in regions])
    market = 5 - 0.3 * common + cycle(random)
    start, region = (
        random.integers(END - 12 * years, END, loans),
        random.integers(len(regions), size=loans),
    )
    score = random.normal(size=loans) + 0.3 * (jobless[region, start - FIRST] - 6)
    rate = market[start - FIRST] + random.normal(2, 0.7, loans)
    month = start[:, None] - FIRST + np.arange(1, MONTHS + 1)
    change = jobless[region[:, None], month - 3] - jobless[region[:, None], month - 15]
    unexplained = drift * wander(random, 0.95)[month]
    default = -5.3 - 0.6 * score[:, None] + effect * change + unexplained
    prepayment = -5 + MARKET_RATE * (market[month] - rate[:, None]) * bool(effect)
    hazards = 1 / (1 + np.exp(-np.stack([default, prepayment], axis=1)))
    seen = np.minimum(END - start, MONTHS)
    draws = (random.random(hazards.shape) < hazards) & (np.arange(MONTHS) < seen[:, None])[:, None]
    events = np.where(draws[:, 0], 1, 2 * draws[:, 1] * (np.arange(MONTHS) < MONTHS - 1))
    first = (events > 0).argmax(axis=1)
    event = events[np.arange(loans), first]
    book = SimpleNamespace(
        features=pd.DataFrame(
            {"score": score, "interest_rate": rate, "area": np.array(regions)[region]}
        ),
        outcomes=pd.DataFrame(
            {"duration": np.where(event, first + 1, seen), "event": event, "term": MONTHS}
        ),
        origination=pd.Series(start.astype("datetime64[M]").astype("datetime64[ns]")),
        reading={},
    )
    series = [
        Series("Unemployment", FIRST, values, 1, name)
        for name, values in zip(regions, jobless, strict=True)
    ]
    macro = Macro((*series, Series("Mortgage rate", FIRST, market)))
    return SimpleNamespace(book=book, macro=macro, hazards=hazards, start=start)


def noise(seed, names):
    """Series that have nothing to do with any lender: slow cycles, and trends."""
    random = np.random.default_rng(seed + 10**6)
    trends = (100 * np.exp(np.cumsum(0.002 + 0.006 * wander(random, 0.9))) for _ in names)
    return Macro(
        tuple(
            Series(name, FIRST, trend if "ndex" in name else 5 + cycle(random))
            for name, trend in zip(names, trends, strict=True)
        )
    )
