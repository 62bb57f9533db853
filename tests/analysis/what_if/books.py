"""A simulated tape with related columns, and a model of it."""

import numpy as np
import pandas as pd

from gbst_core import read_portfolio
from gbst_core.analysis.what_if.borrower import BorrowerWhatIf
from gbst_core.models.registry import make_model

LOANS = 2000


def instalment(amount, rate, months):
    return amount * rate / 1200 / (1 - (1 + rate / 1200) ** -months)


def simulate_tape():
    random = np.random.default_rng(0)
    amount = np.round(np.exp(random.normal(9, 0.7, LOANS)), -2)
    rate, term = random.integers(12, 40, LOANS) / 2, random.choice([12, 24], LOANS)
    score = random.integers(550, 800, LOANS)
    default = random.geometric(1 / (1 + np.exp(4 + (score - 675) / 70 - (rate - 13) / 8)))
    prepay = random.geometric(0.02, LOANS)
    duration = np.minimum.reduce([default, prepay, term])
    return pd.DataFrame(
        {
            "loan_id": [f"L{row}" for row in range(LOANS)],
            "amount": amount,
            "rate": rate,
            "term": term,
            "instalment": instalment(amount, rate, term).round(2),
            "grade": np.array(list("ABCD"))[((rate - 6) // 3.5).astype(int)],
            "score": score,
            "income": np.where(random.random(LOANS) < 0.1, np.nan, random.lognormal(10, 1, LOANS)),
            "region": random.choice(["North", "South", None], LOANS),
            "duration": duration,
            "event": np.select([default == duration, prepay == duration], [1, 2], 0),
        }
    )


def make_what_if(tape, folder, name="cox", horizon=18, without=()):
    tape.to_csv(folder / "loans.csv", index=False)
    book = read_portfolio(folder / "loans.csv")
    features = book.features.drop(columns=list(without))
    model = make_model(name, horizon=horizon).fit(features[:1500], book.outcomes[:1500])
    return BorrowerWhatIf(model, book, np.arange(1500))


def predicted(what_if, row, **changes):
    loan = what_if.book.features.iloc[[row]].assign(**changes)
    return what_if.model.predict_cif(loan, term=loan["term"])[0]
