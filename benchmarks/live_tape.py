"""GBST on Lending Club's tape of a past month, judged by what the next loans went on to do."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy import CASES
from benchmarks.results import Result, show
from gbst_core import GBST, read_portfolio
from gbst_core.outcomes import as_outcomes
from gbst_core.portfolio import Portfolio

TAPE_MONTHS = ("2009-12", "2010-06", "2010-12", "2011-03")
NEXT_MONTHS = 6  # of lending, on which each model is judged
LOW, HIGH = 0.85, 1.15


def tape_at(final: pd.DataFrame, month: str, charge_off: int = 5) -> pd.DataFrame:
    """Return the lender's export at the end of `month`, from the final states of its loans.

    A loan that stopped paying shows as late until `charge_off` months have passed.
    """
    today = pd.Timestamp(month)
    issued, paid = (pd.to_datetime(final[c], format="%b-%Y") for c in ("issue_d", "last_pymnt_d"))
    stopped = paid.fillna(issued)
    shown = stopped <= today - pd.DateOffset(months=charge_off)
    goes_bad = final["loan_status"].str.contains("Charged Off")
    states = {
        "Charged Off": goes_bad & shown,
        "Late (31-120 days)": goes_bad & (stopped < today),
        "Fully Paid": ~goes_bad & (stopped <= today),
    }
    paid = paid.clip(upper=today)
    tape = final[["id", "issue_d", *CASES[0].features.split()]].assign(
        loan_status=np.select(list(states.values()), list(states), "Current"),
        last_pymnt_d=paid.where(paid > issued).dt.strftime("%b-%Y"),
    )
    return tape[issued <= today]


def predicted_over_realised(tape: Portfolio, final: Portfolio, month: str) -> dict[int, float]:
    """Train on the tape with GBST's defaults, and judge its 12- and 24-month PD."""
    assert final.origination is not None and final.term is not None
    ahead = final.origination.dt.to_period("M").astype(int) - pd.Period(month).ordinal
    later = ahead.between(1, NEXT_MONTHS).to_numpy()
    model = GBST(horizon=24).fit(tape.features, tape.outcomes)
    curve = model.predict_cif(final.features[later], term=final.term[later])[:, 0].mean(axis=0)
    realised = as_outcomes(final.outcomes)[later]
    return {age: curve[age - 1] / realised.ended_by(age).mean() for age in (12, 24)}


def live_tape(data: Path) -> Iterator[Result]:
    source = data / CASES[0].file
    loans, final = pd.read_csv(source, low_memory=False), read_portfolio(source)
    with tempfile.TemporaryDirectory() as folder:
        for month in TAPE_MONTHS:
            tape_at(loans, month).to_csv(path := Path(folder) / "tape.csv", index=False)
            ours, unadjusted = (
                predicted_over_realised(read_portfolio(path, mapping), final, month)
                for mapping in (None, {"reporting_lag": 0})
            )
            for age, value in ours.items():
                yield Result(
                    f"Tape of {month}: {age}-month PD, predicted / realised",
                    f"{value:.2f}",
                    f"{LOW} to {HIGH}",
                    bool(LOW <= value <= HIGH),
                    f"{unadjusted[age]:.2f} with no month set aside",
                )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.live_tape", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="real portfolios")
    show("Live tapes", live_tape(parser.parse_args().data))


if __name__ == "__main__":
    main()
