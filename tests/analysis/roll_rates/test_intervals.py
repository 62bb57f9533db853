"""The intervals cover a simulation's true rates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from data_samples.generate import simulate_history, true_moves
from gbst_core import read_history
from gbst_core.analysis.roll_rates import chances, rates


def coverage(folder, loans, books):
    """Cut one simulated history into books by customer, and return how often each figure covers."""
    table = simulate_history(loans, seed=7)
    columns = ["loan_id", "customer_id", "report_date", "status", "days_past_due", "balance"]
    table[columns].to_parquet(folder / "history.parquet")
    history = read_history(folder / "history.parquet")
    row = history.moves.row[history.moves.before < 4]
    moves, bucket = table.iloc[row], history.rows["state"].to_numpy()[row]
    chance = true_moves(moves, moves["state"].to_numpy(), moves["age"].to_numpy() + 1)
    truth = {}
    for name, weight in (("count", np.ones(len(row))), ("balance", moves["balance"].to_numpy())):
        totals = np.zeros((6, 6))
        for to, share in zip((bucket + 1, 0, 5, bucket), chance.T, strict=True):
            np.add.at(totals, (bucket, to), weight * share)
        truth[name] = chances.chain_of(totals)
    ever = np.linalg.solve(np.eye(4) - truth["count"][:4, :4], truth["count"][:4, 4])
    whole = chances.default_chances(history)
    by_bucket = {"chain": np.linalg.matrix_power(truth["count"], 12)[:4, 4], "chain_ever": ever}
    by_bucket |= {"observed": whole["observed"], "observed_ever": whole["observed_ever"]}
    customer, covered = history.borrowers[history.rows["loan"]], []
    for number in range(books):
        rows = history.rows[customer % books == number].reset_index(drop=True)
        kept, loan = np.unique(rows["loan"], return_inverse=True)
        book = replace(history, rows=rows.assign(loan=loan), ids=history.ids[kept])
        found, covers = chances.default_chances(book), {}
        for name, true in truth.items():
            cells, true = rates.matrix(book, name == "balance")[:24], true[:4].ravel()
            covers[name] = ((cells["low"] <= true) & (true <= cells["high"]))[true > 0].mean()
        for name, true in by_bucket.items():
            covers[name] = ((found[f"{name}_low"] <= true) & (true <= found[f"{name}_high"])).mean()
        covered.append(covers)
    return pd.DataFrame(covered).mean()


@pytest.mark.slow
def test_intervals_cover_the_truth(tmp_path):
    covered = coverage(tmp_path, loans=20_000, books=40)
    assert covered[["count", "balance"]].between(0.92, 0.98).all(), covered
    assert covered.between(0.87, 0.99).all(), covered
