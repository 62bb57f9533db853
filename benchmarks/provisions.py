"""The provision on past dates of real portfolios, against the loss that followed."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.results import Result, show
from gbst_core.analysis.backtest.pipeline import backtest
from gbst_core.analysis.backtest.results import LIFE, YEAR

LOW, HIGH = 0.85, 1.15
# The highest ratio that will do. Up to 2010, the history is mostly recession.
LENDING_CLUB = {"2010-12": 1.3, "2011-06": HIGH, "2012-06": HIGH, "2013-06": HIGH}
MORTGAGE_DATES = ("2006-12", "2007-12", "2008-12", "2010-12", "2012-12")


def on_given_tapes(data: Path) -> Iterator[Result]:
    """Run `gbst train` and `gbst ecl`, with no flag, on tapes that the data's script rewinds."""

    def run(*words: object) -> str:
        command = [sys.executable, *map(str, words)]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    with tempfile.TemporaryDirectory() as folder:
        tape, model, loans = (Path(folder, name) for name in ("tape.csv", "model.gbst", "ecl.csv"))
        for date, highest in LENDING_CLUB.items():
            said = run(data.parent / "rewind.py", data / "lending_club.csv.gz", date, tape)
            realised = float(said.split()[-1].replace(",", ""))
            run("-m", "gbst_core", "train", tape, "-o", model)
            result = json.loads(run("-m", "gbst_core", "ecl", model, tape, "-o", loans, "--json"))
            ratio = result["totals"]["ecl_lifetime"] / realised
            name = f"Lending Club's tape of {date}: lifetime loss, predicted / realised"
            yield Result(name, f"{ratio:.2f}", f"{LOW} to {highest}", LOW <= ratio <= highest)


def provisions(data: Path) -> Iterator[Result]:
    yield from on_given_tapes(data)
    for row in backtest(data / "lending_club.csv.gz", list(LENDING_CLUB)).rows().itertuples():
        highest = LENDING_CLUB[str(row.as_of)]
        yield Result(
            f"gbst backtest, Lending Club at {row.as_of}: lifetime loss, predicted / realised",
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
