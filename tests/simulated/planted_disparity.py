"""A simulated portfolio with gender, education and age, with or without a planted proxy."""

from pathlib import Path

import numpy as np
import pandas as pd

from gbst_core.portfolio import Portfolio, read_portfolio

PROXY = "shopping_index"
ATTRIBUTES = ("gender", "education", "age")
MONTHS = 12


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
