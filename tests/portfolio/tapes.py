"""A small simulated tape with known outcomes, and ways to look at what was read."""

import numpy as np
import pandas as pd

LOANS = 40


def simulated(seed):
    random = np.random.default_rng(seed)
    issued = pd.Timestamp("2015-01-01") + pd.to_timedelta(random.integers(0, 900, LOANS), "D")
    months = random.integers(1, 30, LOANS)
    table = pd.DataFrame(
        {
            "loan id": [f"{number:05}" for number in range(LOANS)],
            "issue date": issued,
            "term": random.choice([36, 60], LOANS),
            "income": random.integers(100_000, 900_000_000, LOANS) / 100,
            "margin": random.integers(-900, 900, LOANS) / 100,
            "country": np.resize(["NA", "Côte d'Ivoire", "a;b, c|d"], LOANS),
            "loan status": np.resize(["Charged Off", "Fully Paid"], LOANS),
            "last payment date": [
                day + pd.DateOffset(months=int(n)) for day, n in zip(issued, months, strict=True)
            ],
        }
    )
    table.loc[3, "income"] = np.nan
    return table, months


def assert_is(book, table, months):
    default = (table["loan status"] == "Charged Off").to_numpy()
    np.testing.assert_array_equal(book.outcomes["duration"], months + default)
    np.testing.assert_array_equal(book.outcomes["event"], np.where(default, 1, 2))
    assert book.ids.tolist() == table["loan id"].tolist()
    features = book.features.rename(columns=str.lower)
    assert sorted(features) == ["country", "income", "margin", "term"]
    assert features["country"].tolist() == table["country"].tolist()
    for name in ("term", "income", "margin"):
        np.testing.assert_array_equal(features[name], table[name])


def pairs(book):
    return list(zip(book.outcomes["duration"], book.outcomes["event"], strict=True))


def said(texts, part):
    return any(part in text for text in texts)
