"""Simulated loans in groups, with or without a planted disparity."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gbst_core.outcomes import Outcomes
from gbst_core.portfolio import Portfolio, read_portfolio

PROXY = "shopping_index"
ATTRIBUTES = ("gender", "education", "age")
MONTHS = 12
HAZARD = {"male": 0.05, "female": 0.01}  # of default in `young_book`, each month


def planted_table(loans=4000, planted=True, seed=0) -> pd.DataFrame:
    """Default always depends on `debt_ratio` and `credit_score`, and never on education or age.

    With `planted`, men default more, and `PROXY` follows gender (AUC 0.98) and nothing else.
    Without, the three attributes are independent of every other column and of the outcome.
    """
    random = np.random.default_rng(seed)
    male = random.random(loans) < 0.5
    debt, score, noise = random.normal(size=(3, loans))
    risk = 0.7 * debt - 0.7 * score + planted * 0.9 * (male - 0.5)
    default = random.geometric(1 / (1 + np.exp(4.0 - risk)))
    prepayment = random.geometric(0.01, loans)
    duration = np.minimum.reduce([default, prepayment, random.integers(6, 37, loans)])
    return pd.DataFrame(
        {
            "gender": np.where(male, "male", "female"),
            "education": random.choice(["primary", "secondary", "university"], loans),
            "age": random.integers(20, 70, loans),
            "debt_ratio": np.round(0.35 + 0.08 * debt, 3),
            "credit_score": np.round(680 + 45 * score),
            PROXY: np.round(50 + 5 * (noise + planted * 3 * (male - 0.5)), 1),
            "income": np.round(random.lognormal(10.5, 0.4, loans), -2),
            "region": random.choice(["north", "south", "east", "west"], loans),
            "duration": duration,
            "event": np.select([duration == default, duration == prepayment], [1, 2], 0),
        }
    )


def planted_book(folder: Path, loans=4000, planted=True, seed=0) -> Portfolio:
    """`planted_table`, written into `folder` and read as a user's file is. Use `MONTHS`."""
    path = Path(folder) / f"simulated_{'proxy' if planted else 'no_effect'}_{loans}_{seed}.csv"
    planted_table(loans, planted, seed).to_csv(path, index=False)
    return read_portfolio(path)


def grouped_loans(loans, seed, shift=0.5, names=("a", "b", "c")):
    """Complete outcomes, censored ones, PD curves and groups. Group b is riskier by `shift`.

    Censoring is heavier in group b, and there heavier again for risky loans.
    """
    random = np.random.default_rng(seed)
    groups = random.choice(names, loans)
    hazard = 0.02 * np.exp(random.normal(shift * (groups == "b"), 0.7))
    default, prepay = random.geometric(np.minimum(hazard, 1)), random.geometric(0.03, loans)
    term = random.choice([9.0, 24.0], loans)
    time = np.minimum(np.minimum(default, prepay), term).astype(int)
    event = np.select([default == time, prepay == time], [1, 2], 0)
    risky = hazard > np.quantile(hazard, 0.8)
    lost = random.geometric(np.where(groups == "b", 0.07 + 0.08 * risky, 0.02))
    seen = Outcomes(np.minimum(time, lost), np.where(lost < time, 0, event), term)
    curves = 1 - np.exp(-hazard[:, None] * np.arange(1, MONTHS + 1))
    return Outcomes(time, event, term), seen, curves, groups


def young_book(folder, loans, dated=True):
    """A young book, in which only gender matters and `vintage` tracks the month of issue."""
    random = np.random.default_rng(0)
    gender, age = random.choice(list(HAZARD), loans), random.integers(1, 25, loans)
    default = random.geometric(pd.Series(gender).map(HAZARD))
    table = pd.DataFrame(
        {
            "gender": gender,
            "age": random.integers(20, 70, loans),
            "vintage": random.normal(-age),
            "duration": np.minimum(default, age),
            "event": (default <= age).astype(int),
        }
    )
    table.to_csv(folder / "simulated.csv", index=False)
    book = read_portfolio(folder / "simulated.csv")
    issued = pd.Series((np.datetime64("2024-01") - age).astype("datetime64[ns]"))
    return replace(book, features=table.iloc[:, :3], origination=issued if dated else None)
