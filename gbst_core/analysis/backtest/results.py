"""What a backtest found."""

from dataclasses import dataclass, replace

import pandas as pd

YEAR, LIFE, ALL = "12_months", "life", "all"


@dataclass(frozen=True, eq=False)
class DateResult:
    """The forecast of one date against what followed.

    Attributes
    ----------
    as_of : str
        The month, as "2011-06", or as "Month -12" in a history without dates.
    table : DataFrame
        A row for each `window` ("life" and "12_months") and `stage` ("all", "1", "2" and "3"). It
        has the `months` compared, the open `loans` with their `exposure` and `provision`, and the
        `events`: how many rows defaulted. Each of `defaults`, `prepayments`, `ead` and discounted
        `loss` is `predicted_` and `realised_`, with a `_ratio`. Those of defaults and loss have a
        95% interval, from `_low` to `_high`. `error_pd`, `error_exposure` and `error_lgd` add up to
        predicted less realised loss. `lifetime_loss` is the prediction for all months, seen or not,
        and `estimated_loss` is the part of the realised loss that is from unfinished workouts.
        Sums are weighted by any sampling weights, and blank where the file cannot show them.
    known_loans, known_defaults : int
        What the rewound file had to learn from.
    horizon : int
        That of the model.
    unmeasured : int
        Open loans that are left out, because nothing said what they owed.
    is_lgd_assumed : bool
        Whether the forecast had only the placeholder for LGD.
    warnings : list of str
        Those of the provision, as `gbst ecl` would have given them on that date.
    drivers : dict of str to list of str, or None
        With the economy, those that "default", "prepayment" and "lgd" followed.
    without_economy : DataFrame or None
        With the economy, the `table` of the same model trained without it.
    """

    as_of: str
    table: pd.DataFrame
    known_loans: int
    known_defaults: int
    horizon: int
    unmeasured: int
    is_lgd_assumed: bool
    warnings: list[str]
    drivers: dict[str, list[str]] | None = None
    without_economy: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class Backtest:
    """A model's forecasts on past dates against what followed, as `backtest` returns them.

    Attributes
    ----------
    model : str
        The label of the kind of model that was trained on each date.
    dates : list of DateResult
        In order.
    seen_to : str
        The last month that was compared.
    notes : list of str
        What had to be rebuilt or estimated, and what that hides.
    warnings : list of str
        What must be shown beside the verdict, such as a date that had to be left out.

    Examples
    --------
    >>> from gbst_core.analysis.backtest.pipeline import Training, backtest
    >>> tape = "data_samples/simulated_loan_tape.csv.gz"
    >>> result = backtest(tape, ["2022-12"], Training("reference"))
    >>> result.measure, result.rows()["as_of"].tolist()
    ('loss', ['2022-12'])
    """

    model: str
    dates: list[DateResult]
    seen_to: str
    notes: list[str]
    warnings: list[str]

    @property
    def measure(self) -> str:
        """What the verdict is on: "loss", or "defaults" in a file that shows no losses."""
        return "loss" if self.rows()["realised_loss"].notna().all() else "defaults"

    @property
    def without_economy(self) -> "Backtest | None":
        """The same model's backtest without the economy, if this one follows it."""
        dates = [
            replace(date, table=date.without_economy, drivers=None, without_economy=None)
            for date in self.dates
            if date.without_economy is not None
        ]
        return replace(self, dates=dates) if dates else None

    def rows(self, window: str = LIFE, by_stage: bool = False) -> pd.DataFrame:
        """Return one window's rows of the dates' tables, each with its `as_of`.

        Parameters
        ----------
        window : {"life", "12_months"}
            All the months seen since each date, or at most the first 12.
        by_stage : bool
            Whether to give a row for each stage in place of their total.
        """
        rows = self.table
        wanted = (rows["window"] == window) & ((rows["stage"] != ALL) == by_stage)
        return rows[wanted].reset_index(drop=True)

    @property
    def table(self) -> pd.DataFrame:
        """Every row of the dates' tables, each with its `as_of`."""
        tables = {date.as_of: date.table for date in self.dates}
        return pd.concat(tables, names=["as_of", None]).reset_index("as_of").reset_index(drop=True)
