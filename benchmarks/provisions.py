"""The provision on past dates of real portfolios, against the loss that followed."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from benchmarks.results import Result, show
from gbst_core.analysis.backtest.pipeline import backtest
from gbst_core.analysis.backtest.results import LIFE, YEAR

LOW, HIGH = 0.85, 1.15
# The highest ratio that will do. Up to 2010, the history is mostly recession.
LENDING_CLUB = {"2010-12": 1.3, "2011-06": HIGH, "2012-06": HIGH, "2013-06": HIGH}
MORTGAGE_DATES = ("2006-12", "2007-12", "2008-12", "2010-12", "2012-12")


def provisions(data: Path) -> Iterator[Result]:
    for row in backtest(data / "lending_club.csv.gz", list(LENDING_CLUB)).rows().itertuples():
        highest = LENDING_CLUB[str(row.as_of)]
        yield Result(
            f"Lending Club at {row.as_of}: lifetime loss, predicted / realised",
            f"{row.loss_ratio:.2f}",
            f"{LOW} to {highest}",
            bool(LOW <= row.loss_ratio <= highest),
            f"{row.predicted_loss:,.0f} / {row.realised_loss:,.0f}; defaults "
            f"{row.defaults_ratio:.2f}",
        )
    # No target: without the economy's path, no model foresees the crisis or its end.
    result = backtest(
        data / "mortgage_quarters.csv.gz", MORTGAGE_DATES, mapping={"behavioural": True}
    )
    for life, year in zip(*(result.rows(w).itertuples() for w in (LIFE, YEAR)), strict=True):
        yield Result(
            f"Mortgage quarters at {life.as_of}, behavioural: loss to {result.seen_to}",
            f"{life.loss_ratio:.2f}",
            "",
            None,
            f"defaults {life.defaults_ratio:.2f}, and {year.defaults_ratio:.2f} in the next year",
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.provisions", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="real portfolios")
    show("Provisions", provisions(parser.parse_args().data))


if __name__ == "__main__":
    main()
