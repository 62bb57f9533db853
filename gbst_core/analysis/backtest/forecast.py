"""Training and providing on one date, by the steps of `gbst train` and `gbst ecl`."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from gbst_core.analysis.backtest.past import Rewound
from gbst_core.analysis.backtest.recoveries import KnownLosses
from gbst_core.analysis.backtest.settings import Training
from gbst_core.analysis.expected_loss.pipeline import expected_loss, read_loans
from gbst_core.analysis.expected_loss.provisions import MonthsAhead
from gbst_core.analysis.expected_loss.results import Result
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.comparison.defaults import default_plan
from gbst_core.errors import InputError
from gbst_core.models.economy import FilePath, dated_outcomes, economy_settings
from gbst_core.models.experience import Evidence
from gbst_core.models.lgd import estimate_lgd
from gbst_core.models.registry import make_model
from gbst_core.outcomes import CAUSES
from gbst_core.portfolio import read_portfolio
from gbst_core.portfolio.columns.names import find_column
from gbst_core.utils.progress import Progress, ProgressCallback, part_of


@dataclass(frozen=True, eq=False)
class Forecast:
    """The provision on a past date, and the `counts` of the file that its model learned from."""

    result: Result
    counts: dict[str, int]
    horizon: int
    is_lgd_assumed: bool

    @property
    def drivers(self) -> dict[str, list[str]]:
        """The economy's drivers that default, prepayment and LGD followed."""
        effects = self.result.economy["effects"] if self.result.economy else []
        return {
            on: [effect["driver"] for effect in effects if effect["on"].lower() == on]
            for on in (*CAUSES, "lgd")
        }


def train_and_provide(
    rewound: Rewound,
    losses: KnownLosses,
    training: Training,
    settings: Settings,
    months: Callable[[pd.DataFrame, MonthsAhead], object],
    progress: ProgressCallback,
) -> Forecast:
    """Train on a rewound file, and provide for its loans. Nothing else is in sight.

    The exception is the economy's true path, which the forecast follows and training never sees.

    `months` is that of `expected_loss`, except that its loans also have their sampling `weight`.
    """
    # A column that holds only for today, such as a tape's stage, is not in the rewound file.
    names = rewound.table.column_names
    chosen = {role: find_column(name, names) or "" for role, name in settings.columns.items()}
    by_segment = settings.lgd_by_segment if chosen.get("lgd_segment") else {}
    settings = replace(settings, columns=chosen | rewound.columns, lgd_by_segment=by_segment)
    with tempfile.TemporaryDirectory(prefix="gbst-backtest-") as folder:
        progress(Progress(0.0, "Reading what was known"))
        path = rewound.write(Path(folder))
        book = read_portfolio(path, rewound.mapping)
        if not book.counts["defaults"]:
            raise InputError("No default had shown by then. Choose a later date.")
        horizon = default_plan(book).horizon if training.horizon is None else training.horizon
        parameters, outcomes = training.parameters, book.outcomes
        if whole := training.economy:
            known = economy_settings(whole.history, book, whole.drivers, whole.region)
            parameters, outcomes = parameters | {"economy": known}, dated_outcomes(book)
            true_path = Scenario("True path", economy=FilePath(whole.history))
            settings = replace(settings, scenarios=((true_path, 1.0),))
        model = make_model(training.model, horizon, **parameters)
        model.fit(book.features, outcomes, progress=part_of(progress, 0.1, 0.8))
        evidence = Evidence.read(book, path, loss_columns=losses.columns)
        if losses.separate is not None:
            evidence = replace(evidence, lgd=estimate_lgd(losses.separate))
        evidence.teach(model)
        current, done = read_loans(model, path, settings, book.mapping), 0

        def weigh(loans: pd.DataFrame, ahead: MonthsAhead) -> None:
            nonlocal done
            state, done = current.state.iloc[done : done + len(loans)], done + len(loans)
            weight = state["weight"].to_numpy() if "weight" in state else 1.0
            months(loans.assign(weight=weight), ahead)

        result = expected_loss(
            model, current, settings, progress=part_of(progress, 0.9, 1), months=weigh
        )
    has_lgd = settings.lgd is not None or {"lgd", "lgd_segment"} & set(current.columns)
    return Forecast(result, book.counts, horizon, not has_lgd and evidence.lgd is None)
