"""Simulated loans whose drivers are known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from gbst_core.models.economy import Driver, Economy, Effect
from gbst_core.portfolio.macro import Macro, Series

LOANS, HORIZON = 4000, 12


def known_ratios(loans, seed=0):
    """Default doubles for renters and per 20,000 less income. Prepayment depends on the term."""
    random = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "income": random.normal(60_000, 20_000, loans),
            "home": random.choice(["Own", "Rent", "Zed"], loans, p=[0.2, 0.3, 0.5]),
            "months": random.choice([36, 60], loans),
            "noise": random.normal(size=loans),
        }
    )
    rate = 0.01 * 2 ** ((X["home"] == "Rent") - (X["income"] - 60_000) / 20_000)
    default = random.exponential(1 / rate)
    prepay = random.exponential(np.where(X["months"] == 60, 30, 90))
    first = np.minimum(default, prepay)
    event = np.where(first > 12, 0, np.where(default < prepay, 1, 2))
    return X, pd.DataFrame({"duration": np.ceil(first).clip(max=12).astype(int), "event": event})


def early_and_late_book():
    """'early' acts in the first four months and 'late' in the last four."""
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(size=(LOANS, 3)), columns=["early", "late", "gappy"])
    X.loc[::5, "gappy"] = np.nan
    term = np.where(random.random(LOANS) < 0.25, 6, 12)
    X["term"] = pd.Categorical([f"{months} months" for months in term])
    months = np.arange(1, HORIZON + 1)
    risk = np.outer(X["early"], months <= 4) + np.outer(X["late"], months > 8)
    defaults = random.random(risk.shape) < 1 / (1 + np.exp(3.5 - 1.2 * risk))
    default = np.where(defaults.any(axis=1), defaults.argmax(axis=1) + 1, 99)
    prepay = random.geometric(0.02, LOANS)
    duration = np.minimum(np.minimum(default, prepay), term)
    event = np.select([default == duration, (prepay == duration) & (prepay < term)], [1, 2])
    return SimpleNamespace(
        features=X,
        outcomes=pd.DataFrame({"duration": duration, "event": event, "term": term}),
        term=pd.Series(term),
        ids=pd.Series([f"L{row}" for row in range(LOANS)]),
        mapping=SimpleNamespace(term="term", behavioural=False),
        row_name="loan",
    )


def economy_of(today, region=None, regions=()):
    """A simulated cycle that raises default and slows prepayment, and is at a peak `today`."""
    cycle = 5 + 3 * np.cos(np.arange(-300, 1) / 9)
    series = [Series("Jobless", today - 300, cycle)]
    series += [Series("Jobless", today - 300, 2 * cycle, 1, name) for name in regions]
    effects = tuple(
        Effect(Driver("Jobless", "level", cause=cause), size, 0.0, 5.0, 2.0, 8.0)
        for cause, size in (("default", 0.3), ("prepayment", -0.2))
    )
    return Economy(effects, Macro(tuple(series)), today, region)
