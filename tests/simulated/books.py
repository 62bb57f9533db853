"""Simulated portfolios with known hazards, for the tests of the analysis."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from gbst_core.portfolio.mapping import Mapping

PREPAYMENT_HAZARD = 0.03


def default_hazard(score):
    return 1 / (1 + np.exp(3.8 - 0.8 * np.asarray(score)))


def simulate_book(loans=3000, issue_months=48, as_of=84, seed=0):
    """Loans issued evenly from January 2010, and seen until `as_of` months after that."""
    random = np.random.default_rng(seed)
    score, issued = random.normal(size=loans), random.integers(0, issue_months, loans)
    default = random.geometric(default_hazard(score))
    prepay = random.geometric(PREPAYMENT_HAZARD, loans)
    duration = np.minimum.reduce([default, prepay, as_of - issued])
    event = np.select([default == duration, prepay == duration], [1, 2], 0)
    return SimpleNamespace(
        row_name="loan",
        groups=None,
        features=pd.DataFrame({"score": score, "region": random.choice(["N", "S"], loans)}),
        outcomes=pd.DataFrame({"duration": duration, "event": event}),
        origination=pd.Series((np.datetime64("2010-01") + issued).astype("datetime64[ns]")),
        term=None,
        mapping=Mapping(),
        observation=None,
        ids=pd.Series([f"L{row}" for row in range(loans)]),
    )


def true_cif(book, horizon):
    default = default_hazard(book.features["score"])[:, None]
    prepay = (1 - default) * PREPAYMENT_HAZARD
    on_book = (1 - default - prepay) ** np.arange(horizon)
    return np.stack([on_book * default, on_book * prepay], axis=1).cumsum(axis=2)
