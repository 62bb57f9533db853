"""A history's job as it is done with pandas and LightGBM. It runs in the peers' environment."""

from time import perf_counter

import lightgbm
import numpy as np
import pandas as pd

_NOT_FEATURES = ["loan_id", "customer_id", "origination_date", "report_date", "status"]


def version() -> str:
    return f"pandas {pd.__version__} and LightGBM {lightgbm.__version__}"


def train(path: str, limit: int | None) -> float:
    """Time the way from the file to early-stopped models of 12-month default and prepayment."""
    start = perf_counter()
    rows = pd.read_csv(path, engine="pyarrow", parse_dates=["origination_date", "report_date"])
    rows = rows.sort_values(["loan_id", "report_date"], ignore_index=True)
    loan = pd.Series(pd.factorize(rows["loan_id"])[0])
    month = _months(rows["report_date"])
    features = _summaries(rows, loan, month)
    events = ((rows["days_past_due"] >= 90), rows["status"] == "Repaid")
    default, paid = (month.where(event).groupby(loan).transform("min") for event in events)
    ended = np.fmin(default, paid)
    known = ended.notna() | (month + 12 <= month.groupby(loan).transform("max"))
    chosen = rows.index[known & ~(month >= ended)]
    random = np.random.default_rng(0)
    if limit and len(chosen) > limit:
        chosen = np.sort(random.choice(chosen, limit, replace=False))
    borrower = pd.factorize(rows["customer_id"][chosen])[0]
    held_out, features = (random.random(borrower.max() + 1) < 0.15)[borrower], features.loc[chosen]
    for end in (default, paid):
        label = ((end == ended) & (end - month <= 12))[chosen]
        model = lightgbm.LGBMClassifier(
            n_estimators=2000,
            num_leaves=8,
            learning_rate=0.05,
            subsample=0.7,
            subsample_freq=1,
            colsample_bytree=0.5,
            reg_lambda=30,
            n_jobs=2,
            verbose=-1,
        )
        model.fit(
            features[~held_out],
            label[~held_out],
            eval_X=features[held_out],
            eval_y=label[held_out],
            callbacks=[lightgbm.early_stopping(50, verbose=False)],
        )
    return perf_counter() - start


def _months(dates: pd.Series) -> pd.Series:
    return dates.dt.year * 12 + dates.dt.month


def _summaries(rows: pd.DataFrame, loan: pd.Series, month: pd.Series) -> pd.DataFrame:
    table = rows.drop(columns=_NOT_FEATURES)
    table = table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), "category"))
    days, age = rows["days_past_due"], month - _months(rows["origination_date"])
    for window in (3, 6, 12):
        table[f"worst_{window}"] = days.groupby(loan).rolling(window, 1).max().to_numpy()
        table[f"late_{window}"] = (days > 0).groupby(loan).rolling(window, 1).sum().to_numpy()
    growth, term = 1 + rows["interest_rate"] / 1200, rows["term_months"]
    scheduled = rows["loan_amount"] * (growth**term - growth**age) / (growth**term - 1)
    return table.assign(
        age=age,
        left=term - age,
        previous=days.groupby(loan).shift(),
        since_late=month - month.where(days > 0).groupby(loan).ffill(),
        to_schedule=rows["balance"] / scheduled.where(scheduled > 0),
        change=rows["balance"] / rows["balance"].groupby(loan).shift(3).clip(lower=1) - 1,
        to_instalment=rows["payment_amount"] / rows["instalment"],
    )
