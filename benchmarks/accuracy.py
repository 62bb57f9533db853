"""GBST's untouched defaults on three public portfolios, beside XGBoost on the same splits."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.results import Result
from benchmarks.workers import Worker
from gbst_core import make_model, metrics, read_portfolio
from gbst_core.outcomes import DEFAULT, as_outcomes
from gbst_core.portfolio import Portfolio

SEEDS = (0, 1, 2)


@dataclass(frozen=True)
class Case:
    """`best_peer_brier` is the lowest recorded for lifelines, comprisk and hazardous."""

    name: str
    file: str
    horizon: int
    test_sets: Callable[[Portfolio], list[np.ndarray]]
    best_peer_brier: float | None
    features: str


def _issued_in_2011(book: Portfolio) -> list[np.ndarray]:
    assert book.origination is not None
    return [(book.origination.dt.year == 2011).to_numpy()]


CASES = (
    Case(
        "Lending Club",
        "lending_club.csv.gz",
        24,
        _issued_in_2011,
        0.04169,
        "loan_amnt term int_rate installment grade sub_grade emp_length home_ownership annual_inc "
        "verification_status purpose addr_state dti delinq_2yrs fico_range_low inq_last_6mths "
        "mths_since_last_delinq open_acc pub_rec revol_bal revol_util total_acc "
        "pub_rec_bankruptcies",
    ),
    Case(
        "Bondora",
        "bondora.xlsx",
        12,
        lambda book: [np.arange(len(book.features)) % 5 == fold for fold in range(5)],
        None,  # those were recorded with the last, part month counted as a whole one
        "AppliedAmount Interest LoanDuration MonthlyPayment NewCreditCustomer VerificationType Age "
        "Gender Education Country HomeOwnershipType EmploymentDurationCurrentEmployer IncomeTotal "
        "ExistingLiabilities LiabilitiesTotal NoOfPreviousLoans AmountOfPreviousLoans Rating",
    ),
    Case(
        "Mortgages",
        "mortgages.parquet",
        60,
        lambda book: [np.arange(len(book.features)) >= 30_000],
        0.01723,
        "int.rate orig.upb fico.score dti.r ltv.r hpi.zip.o ppi.o.FRMA",
    ),
)


def accuracy(data: Path, peer: Worker) -> Iterator[Result]:
    leads = []
    for case in CASES:
        book = read_portfolio(data / case.file)
        X, y = book.features[case.features.split()], book.outcomes
        ours, brier, theirs = np.mean(
            [
                (*_gbst(X, y, test, case, seed), _xgboost(X, y, test, case, seed, peer))
                for test in case.test_sets(book)
                for seed in SEEDS
            ],
            axis=0,
        )
        leads.append(ours - theirs)
        yield Result(
            f"{case.name}: C-index less XGBoost's",
            f"{leads[-1]:+.4f}",
            "≥ -0.003",
            bool(leads[-1] >= -0.003),
            f"{ours:.4f} - {theirs:.4f}",
        )
        best = case.best_peer_brier
        target, is_lowest = ("", None) if best is None else (f"< {best}", bool(brier < best))
        yield Result(f"{case.name}: integrated Brier score", f"{brier:.5f}", target, is_lowest)
    lead = float(np.mean(leads))
    yield Result("Mean C-index less XGBoost's", f"{lead:+.4f}", "> 0", lead > 0)
    yield Result("The same, against the aim", f"{lead:+.4f}", "≥ +0.005", lead >= 0.005)


def _gbst(
    X: pd.DataFrame, y: pd.DataFrame, test: np.ndarray, case: Case, seed: int
) -> tuple[float, float]:
    model = make_model("gbst", case.horizon, random_state=seed).fit(X[~test], y[~test])
    curves = model.predict_cif(X[test], term=y[test].get("term"))[:, 0]
    c_index = metrics.concordance(y[test], curves[:, -1], case.horizon)
    return c_index, metrics.integrated_brier(y[test], curves)


def _xgboost(
    X: pd.DataFrame, y: pd.DataFrame, test: np.ndarray, case: Case, seed: int, peer: Worker
) -> float:
    """Prepaid and matured loans stay at risk to the horizon; a negative time is a censoring."""
    learns = ~test & as_outcomes(y).seen
    matrix, train = pd.get_dummies(X).to_numpy(np.float32), as_outcomes(y[learns])
    defaulted = (train.event == DEFAULT) & (train.duration <= case.horizon)
    last_seen = np.where(train.censored, np.minimum(train.duration, case.horizon), case.horizon)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "split.npz"))
        time = np.where(defaulted, train.duration, -last_seen)
        np.savez(path, train=matrix[learns], test=matrix[test], time=time)
        risks = peer.call("cox_risks", path=path, seed=seed)
    return metrics.concordance(y[test], np.array(risks), case.horizon)
