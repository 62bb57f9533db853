"""The economy's drivers: on real mortgages at past dates, and against a simulation's truth."""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks.results import Result, show
from gbst_core import GBST, read_history
from gbst_core.models.economy import Driver, FilePath, dated_outcomes, economy_settings, on_path
from gbst_core.outcomes import as_outcomes
from gbst_core.portfolio.macro import Macro, read_macro
from tests.simulated import economies

DATES = ("2006-12", "2007-12", "2008-12", "2010-12", "2012-12")
OTHER_DATES = ("2005-12", "2006-06", "2007-06", "2008-06", "2009-06", "2009-12", "2011-12")
LOW, HIGH, HORIZON, SEEDS, BOOKS = 0.75, 1.3, 24, 3, 40
NAMED_NOISE = (
    *("Unemployment", "House price index", "Real GDP growth", "Income growth", "CPI inflation"),
    *("Mortgage rate", "Treasury yield", "Stock index", "Volatility", "Commercial property index"),
)


def mortgages(data: Path) -> Iterator[Result]:
    history = read_history(data / "mortgage_quarters.csv.gz")
    macro, final = read_macro(data / "macro" / "fed_2022_historic.csv"), history.snapshots(None)
    assert final.origination is not None
    seconds = np.zeros(2)
    for date in (*DATES, *OTHER_DATES):
        book, is_open = (
            history.until(date).snapshots(),
            final.origination.dt.strftime("%Y-%m") == date,
        )
        later = as_outcomes(final.outcomes)[is_open.to_numpy()]
        defaulted, seeds = later.ended_by(HORIZON), range(SEEDS if date in DATES else 1)
        figures = np.zeros((2, 2))
        for seed in seeds:
            for place, economy in enumerate((None, economy_settings(macro, book))):
                started = time.perf_counter()
                model = GBST(HORIZON, economy=economy, random_state=seed)
                model.fit(book.features, dated_outcomes(book))
                seconds[place] += time.perf_counter() - started
                model = model.following(
                    on_path(model.economy_, FilePath(macro) if economy else None)
                )
                pd_ahead = model.predict(final.features[is_open], later.term)
                figures[place] += (
                    pd_ahead.sum() / defaulted.sum(),
                    roc_auc_score(defaulted, pd_ahead),
                )
        (plain, plain_auc), (ratio, auc) = figures / len(seeds)
        yield Result(
            f"Mortgages at {date}: defaults, predicted / realised",
            f"{ratio:.2f}",
            f"{LOW} to {HIGH}",
            bool(LOW <= ratio <= HIGH),
            f"{plain:.2f} without the economy; AUC {auc:.3f} against {plain_auc:.3f}",
        )
    slower = seconds[1] / seconds[0]
    yield Result(
        "Fit with the economy / without", f"{slower:.2f}", "at most 1.5", bool(slower <= 1.5)
    )


def simulations() -> Iterator[Result]:
    def effects(book: Any, macro: Macro, drivers: list[Driver] | None = None) -> Any:
        economy = economy_settings(macro, book, drivers)
        model = GBST(12, competing=False, n_estimators=1, early_stopping=False, economy=economy)
        fitted = model.fit(book.features, dated_outcomes(book)).economy_
        return fitted.effects if fitted else ()

    found, covered, estimates, rejected = 0, 0, [], np.zeros(2)
    for seed in range(BOOKS):
        world = economies.lender(seed)
        found += any(e.driver.series == "Unemployment" for e in effects(world.book, world.macro))
        (effect,) = effects(world.book, world.macro, [Driver("Unemployment", "change", 3)])
        estimates.append(effect.coefficient / economies.UNEMPLOYMENT)
        covered += abs(effect.coefficient - economies.UNEMPLOYMENT) < 1.96 * effect.standard_error
        unrelated = economies.lender(seed, effect=0, drift=0.25).book
        for place, names in enumerate(([f"Series {n}" for n in range(10)], NAMED_NOISE)):
            rejected[place] += not effects(unrelated, economies.noise(seed, names))
    mean = float(np.mean(estimates))
    yield Result(
        "Estimated / true effect",
        f"{mean:.2f}",
        "0.9 to 1.1",
        abs(mean - 1) < 0.1,
        f"chosen in {found} of {BOOKS} books",
    )
    shares = {"95% intervals that cover": covered, "Ten noise series rejected": rejected[0]}
    for name, count in (shares | {"The same, under economic names": rejected[1]}).items():
        yield Result(name, f"{count:.0f} of {BOOKS}", "9 in 10", bool(count >= 0.9 * BOOKS))


def economy(data: Path) -> Iterator[Result]:
    yield from simulations()
    yield from mortgages(data)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.economy", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="real portfolios")
    show("The economy", economy(parser.parse_args().data))


if __name__ == "__main__":
    main()
