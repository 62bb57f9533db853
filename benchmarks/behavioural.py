"""The behavioural GBST on two real histories, judged by what their open loans went on to do."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.results import Result, show
from gbst_core import GBST, read_history
from gbst_core.portfolio import History
from gbst_core.portfolio.history.rows import CURRENT, DEFAULTED

YEAR_ENDS = ("2006-12", "2007-12", "2008-12", "2010-12", "2012-12")


def defaults_within(history: History, rows: np.ndarray, months: int) -> np.ndarray:
    """Return whether each of these rows' loans is reported in default in the next `months`."""
    table = history.rows
    first = table[table["state"] == DEFAULTED].groupby("loan")["month"].min()
    now = table.iloc[rows]
    return (now["loan"].map(first) - now["month"] <= months).to_numpy()


def cards(data: Path) -> Iterator[Result]:
    """Score the open accounts every third month up to month -12, in three folds of customers."""
    applicants = data / "card_applicants.csv.gz"
    history = read_history(data / "card_months.csv.gz", applicants=applicants)
    book, rows = history.snapshots(), history.rows
    fold = pd.read_csv(applicants, dtype={"ID": str}, index_col="ID")["CUSTOMER_ID"] % 3
    tested = np.flatnonzero(rows["at_risk"] & (rows["month"] % 3 == 0) & (rows["month"] <= -12))
    test, predicted = history.at(tested, book.features.columns), np.empty(len(tested))
    assert book.outcomes is not None
    for number in range(3):
        learns, held_out = book.ids.map(fold) != number, test.ids.map(fold) == number
        model = GBST(horizon=12).fit(book.features[learns], book.outcomes[learns])
        predicted[held_out] = model.predict(test.features[held_out])
    happened, late = defaults_within(history, tested, 12), rows["state"].iloc[tested] > CURRENT
    detail = f"{happened.sum():,} defaults of {len(tested):,} snapshots"
    for name, among, target in (("", late | True, 0.732), (", under 30 days", ~late, 0.648)):
        auc = roc_auc_score(happened[among], predicted[among])
        yield Result(f"Cards: AUC{name}", f"{auc:.3f}", f"at least {target}", auc >= target, detail)
    brier = np.mean((happened - predicted) ** 2)
    yield Result("Cards: Brier score", f"{brier:.5f}", "under 0.00680", bool(brier < 0.0068))
    ratio = predicted[late].sum() / happened[late].sum()
    is_near = bool(abs(ratio - 1) <= 0.1)
    yield Result(
        "Cards: predicted / realised, late accounts", f"{ratio:.2f}", "0.9 to 1.1", is_near
    )


def mortgages(data: Path) -> Iterator[Result]:
    """Train on the history up to a year's end, and score the loans that were open then."""
    path = data / "mortgage_quarters.csv.gz"
    final, aucs = read_history(path), []
    for month in YEAR_ENDS:
        book = read_history(path, {"as_of": f"{month}-31"}).snapshots()
        model = GBST(horizon=24).fit(book.features, book.outcomes)
        is_then = final.rows["month"] == np.datetime64(month).astype(int)
        rows = np.flatnonzero(final.rows["at_risk"] & is_then)
        loans, happened = final.at(rows, book.features.columns), defaults_within(final, rows, 24)
        predicted = model.predict(loans.features, loans.term)
        aucs.append(roc_auc_score(happened, predicted))
        ratio = predicted.sum() / happened.sum()
        detail = f"{happened.sum()} defaults; predicted / realised {ratio:.2f}"
        yield Result(f"Mortgages at {month}: 24-month AUC", f"{aucs[-1]:.3f}", "", None, detail)
    mean = float(np.mean(aucs))
    yield Result("Mortgages: mean AUC", f"{mean:.3f}", "above 0.667", mean > 0.667)


def accuracy(data: Path) -> Iterator[Result]:
    yield from cards(data)
    yield from mortgages(data)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.behavioural", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="real portfolios")
    show("Loan histories", accuracy(parser.parse_args().data))


if __name__ == "__main__":
    main()
