"""The provision on past dates of real portfolios, against the loss that followed."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.results import Result, show
from gbst_core.analysis.backtest.pipeline import backtest
from gbst_core.analysis.backtest.results import LIFE, YEAR

LOW, HIGH = 0.85, 1.15
# The highest ratio that will do. Up to 2010, the history is mostly recession.
LENDING_CLUB = {"2010-12": 1.3, "2011-06": HIGH, "2012-06": HIGH, "2013-06": HIGH}
MORTGAGE_DATES = ("2006-12", "2007-12", "2008-12", "2010-12", "2012-12")
MAX_WORSENING = 0.05
FED_PATHS = ("baseline", "severely_adverse")


def run(*words: object) -> str:
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def gbst(*words: object) -> str:
    return run("-m", "gbst_core", *words)


def on_given_tapes(data: Path) -> Iterator[Result]:
    """Run `gbst train` and `gbst ecl`, with no flag, on tapes that the data's script rewinds."""
    with tempfile.TemporaryDirectory() as folder:
        tape, model, loans = (Path(folder, name) for name in ("tape.csv", "model.gbst", "ecl.csv"))
        for date, highest in LENDING_CLUB.items():
            said = run(data.parent / "rewind.py", data / "lending_club.csv.gz", date, tape)
            realised = float(said.split()[-1].replace(",", ""))
            gbst("train", tape, "-o", model)
            result = json.loads(gbst("ecl", model, tape, "-o", loans, "--json"))
            ratio = result["totals"]["ecl_lifetime"] / realised
            name = f"Lending Club's tape of {date}: lifetime loss, predicted / realised"
            yield Result(name, f"{ratio:.2f}", f"{LOW} to {highest}", LOW <= ratio <= highest)


def with_unemployment(data: Path) -> Iterator[Result]:
    """Lending Club's backtest along the true path of unemployment, beside the one without."""
    flags = ("--macro", data / "macro" / "UNRATE.csv", "--json", "--as-of", *LENDING_CLUB)
    for date in json.loads(gbst("backtest", data / "lending_club.csv.gz", *flags))["dates"]:
        ratio, plain = date["loss_ratio"], date["without_economy"]["loss_ratio"]
        yield Result(
            f"gbst backtest, Lending Club at {date['as_of']} with unemployment: lifetime loss",
            f"{ratio:.2f}",
            f"at most {MAX_WORSENING} further from 1",
            abs(ratio - 1) <= abs(plain - 1) + MAX_WORSENING,
            f"{plain:.2f} without; drivers: {'; '.join(date['drivers']['default']) or 'none'}",
        )


def mortgages_on_paths(data: Path, cut: str = "2008-12-31") -> Iterator[Result]:
    """By the commands: the true path after a past date, and the Fed's two scenarios from it."""
    history, rows = (
        data / "macro" / "fed_2022_historic.csv",
        pd.read_csv(data / "mortgage_quarters.csv.gz"),
    )
    dates, end = rows["report_date"], f"{int(cut[:4]) + 2}{cut[4:]}"
    was_open = rows["id"][(dates == cut) & (rows["status_time"] == 0)]
    defaulted = rows["id"][(dates > cut) & (dates <= end) & (rows["status_time"] == 1)]
    realised = len(set(was_open) & set(defaulted))
    fed = [f"--macro-scenario={data / 'macro' / f'fed_2022_{name}.csv'}:0.5" for name in FED_PATHS]
    with tempfile.TemporaryDirectory() as folder:
        tape, model, out = (Path(folder, name) for name in ("tape.csv", "model.gbst", "out.csv"))
        rows[dates <= cut].to_csv(tape, index=False)
        for kind, flags in (("behavioural", ["--behavioural"]), ("of origination", [])):
            gbst("train", tape, "-o", model, "--horizon", 24, *flags, "--macro", history)
            gbst("score", model, tape, "-o", out, "--macro-scenario", history)
            ratio, steady = pd.read_csv(out)[["pd_next_24m", "pd_next_24m_ttc"]].sum() / realised
            yield Result(
                f"gbst score, mortgages at {cut[:7]}, model {kind}: 24 months' defaults",
                f"{ratio:.2f}",
                "0.75 to 1.3",
                bool(0.75 <= ratio <= 1.3),
                f"{realised} realised; {steady:.2f} through the cycle",
            )
            said = gbst("ecl", model, tape, "-o", out, *fed, "--start-at-as-of", "--json")
            mild, severe = (row[-1] for row in json.loads(said)["tables"]["scenario"]["data"])
            yield Result(
                "The same: provision, the Fed's severely adverse path / its baseline",
                f"{severe / mild:.2f}",
                "above 1",
                severe > mild,
            )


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
    yield from with_unemployment(data)
    yield from mortgages_on_paths(data)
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
