"""A portfolio's LGD as the model file carries it: the mean, its tables, and LGD by loan."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.models.economy.effects import Economy
from gbst_core.models.lgd import averages
from gbst_core.models.lgd.by_loan import TwoStages, fit_if_better, model_inputs
from gbst_core.models.lgd.link import Link, find_link, losses_by_quarter
from gbst_core.models.lgd.unfinished import MIN_FINISHED, final_lgd, has_run_its_course
from gbst_core.portfolio.columns.sensitive import find_sensitive
from gbst_core.portfolio.workouts import Workouts
from gbst_core.utils.formatting import COUNT, SHORT_SHARE, FormattedTable, format_count
from gbst_core.utils.records import from_rows, to_record, to_rows

_TABLES = {"segment": averages.SEGMENT_COLUMNS, "year": averages.YEAR_COLUMNS}
_FORMATS = dict.fromkeys(("LGD", "LGD of the finished", "Low", "High"), SHORT_SHARE)
_FORMATS |= dict.fromkeys(("Defaults", "Unfinished"), COUNT)
_FEW = 50


@dataclass(frozen=True, eq=False)
class LgdEstimate:
    """Loss given default, as a file's own workouts show it.

    Attributes
    ----------
    mean, low, high : float
        The LGD to apply to an exposure, weighted by exposure where that is known, and its 95%
        interval, which allows for years that differ.
    downturn : float
        The LGD of the worst year, or a stand-in where the history is short.
    defaults, unfinished : int
        The defaults that were read, and how many of their workouts are not over.
    tables : dict of str to DataFrame
        LGD by "segment" and by "year" of default. Either may be empty.
    sentences : list of str
        What was found. The first says what LGD is, and which columns it came from.
    notes, warnings : list of str
        Each decision that was made in reading, and what must be shown prominently.
    columns : dict of str to str
        The file's column for each role that was used.
    segment : str or None
        The column that separates LGD best, if any does.
    model : TwoStages or None
        LGD by loan, if it beat the mean out of time.
    link : Link or None
        How LGD follows a model's economy, if `linked_to` found that it does.
    quarters : DataFrame or None
        The evidence for a link, until that has been tested. It is not stored.

    Examples
    --------
    >>> from gbst_core.portfolio.workouts import read_workouts
    >>> lgd = estimate_lgd(read_workouts("data_samples/simulated_live_tape.csv.gz"))
    >>> lgd.low < lgd.mean < lgd.high, lgd.segment
    (True, 'housing')
    """

    mean: float
    low: float
    high: float
    downturn: float
    defaults: int
    tables: dict[str, pd.DataFrame]
    sentences: list[str]
    warnings: list[str]
    unfinished: int = 0
    notes: list[str] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    segment: str | None = None
    model: TwoStages | None = None
    link: Link | None = None
    quarters: pd.DataFrame | None = None

    @property
    def is_by_loan(self) -> bool:
        """Whether a model by loan beat the mean out of time, and is used."""
        return self.model is not None

    def formatted(self, name: str) -> FormattedTable:
        """Return one of the tables with its formats.

        Parameters
        ----------
        name : {"segment", "year"}
            Which one.

        Examples
        --------
        >>> from gbst_core.portfolio.workouts import read_workouts
        >>> lgd = estimate_lgd(read_workouts("data_samples/simulated_live_tape.csv.gz"))
        >>> lgd.formatted("year").text().columns[:2].tolist()
        ['Year', 'Defaults']
        """
        return FormattedTable(self.tables[name], _FORMATS)

    def predict(
        self, features: pd.DataFrame, balance: np.ndarray, amount: np.ndarray, age: np.ndarray
    ) -> np.ndarray:
        """Return each loan's LGD, which is the mean unless `is_by_loan`.

        Parameters
        ----------
        features : DataFrame
            A row for each loan. What is blank or absent counts as average.
        balance, amount, age : ndarray
            What each loan owes today, the amount lent, and its months on book. They may be NaN.

        Examples
        --------
        >>> from gbst_core.portfolio.workouts import read_workouts
        >>> lgd = estimate_lgd(read_workouts("data_samples/simulated_live_tape.csv.gz"))
        >>> lgd.predict(pd.DataFrame({"housing": ["Owner"]}), [900], [1000], [6]).shape
        (1,)
        """
        if self.model is None:
            return np.full(len(balance), self.mean)
        return self.model.predict(model_inputs(features, balance, amount, age))

    def linked_to(self, economy: Economy | None) -> "LgdEstimate":
        """Test default's drivers on the losses by quarter, and return the estimate with the result.

        It gains a `link` only if that earns its place, and a sentence either way.

        Parameters
        ----------
        economy : Economy or None
            A model's `economy_`. A link that it cannot follow is dropped.

        Examples
        --------
        >>> from gbst_core.portfolio.workouts import read_workouts
        >>> lgd = estimate_lgd(read_workouts("data_samples/simulated_live_tape.csv.gz"))
        >>> lgd.linked_to(None) is lgd
        True
        """
        if self.link and not (economy and economy.effects_of(self.link.effect.driver.series)):
            return replace(self, link=None, sentences=self.sentences[:-1])
        if economy is None or self.quarters is None:
            return self
        link, sentence = find_link(self.quarters, economy)
        return replace(self, link=link, quarters=None, sentences=[*self.sentences, sentence])

    def to_dict(self) -> dict[str, Any]:
        """Return the estimate as plain JSON, which holds no loan.

        Examples
        --------
        >>> from gbst_core.portfolio.workouts import read_workouts
        >>> lgd = estimate_lgd(read_workouts("data_samples/simulated_live_tape.csv.gz"))
        >>> list(lgd.to_dict())[:3]
        ['mean', 'low', 'high']
        """
        tables = {name: to_rows(table) for name, table in self.tables.items()}
        return to_record(self, omit=["quarters", *["link"] * (self.link is None)], tables=tables)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "LgdEstimate":
        """Return the estimate that `to_dict` stored, or raise `ValueError` if it is damaged.

        Parameters
        ----------
        saved : dict
            What `to_dict` returned.

        Examples
        --------
        >>> from gbst_core.portfolio.workouts import read_workouts
        >>> lgd = estimate_lgd(read_workouts("data_samples/simulated_live_tape.csv.gz"))
        >>> LgdEstimate.from_dict(lgd.to_dict()).mean == lgd.mean
        True
        """
        try:
            model = None if saved["model"] is None else TwoStages.from_dict(saved["model"])
            tables = {
                name: from_rows(saved["tables"][name]).reindex(columns=columns)
                for name, columns in _TABLES.items()
            }
            fields: dict[str, Any] = {**saved, "model": model, "tables": tables, "quarters": None}
            fields["link"] = Link.from_dict(saved["link"]) if saved.get("link") else None
            lgd = cls(**fields)
            texts = [lgd.sentences, lgd.warnings, lgd.notes, list(lgd.columns.values())]
            is_valid = (
                np.isfinite([lgd.low, lgd.high, lgd.downturn]).all()
                and 0 <= lgd.low <= lgd.mean <= lgd.high
                and 0 <= lgd.unfinished < lgd.defaults
                and lgd.sentences
                and all(isinstance(t, list) and all(isinstance(s, str) for s in t) for t in texts)
            )
        except (AttributeError, KeyError, TypeError) as error:
            raise ValueError(f"The stored LGD is not complete: {error}.") from None
        if not is_valid:
            raise ValueError("The stored LGD is not valid.")
        return lgd


def why_no_estimate(workouts: Workouts) -> str | None:
    """Return why these workouts give no LGD, or None if they give one.

    Parameters
    ----------
    workouts : Workouts
        From `read_workouts`. Its warnings may say more.

    Examples
    --------
    >>> from gbst_core.portfolio.workouts import read_workouts
    >>> why_no_estimate(read_workouts("data_samples/simulated_live_tape.csv.gz")) is None
    True
    """
    table = workouts.table
    finished = int(table["finished"].sum())
    counted = f"Of {format_count(len(table), 'usable default')}, {finished:,} are finished"
    if finished < MIN_FINISHED:
        return f"{counted}, and an LGD takes at least {MIN_FINISHED}."
    if not has_run_its_course(table):
        return f"{counted}. Most of even the oldest are open, and quick ones are no fair sample."
    if averages.mean_of(_sized(table[table["finished"]]), "lgd") < 0:
        return "The finished workouts recovered more than they owed, so there is no loss to apply."
    return None


def estimate_lgd(workouts: Workouts, seed: int = 0) -> LgdEstimate | None:
    """Estimate LGD from a file's workouts, allowing for those that are unfinished.

    Parameters
    ----------
    workouts : Workouts
        From `read_workouts`.
    seed : int
        Chooses the defaults that LGD by loan learns from, where there are very many.

    Returns
    -------
    LgdEstimate or None
        None if too few workouts are finished; `why_no_estimate` says so in a sentence.

    Examples
    --------
    >>> from gbst_core.portfolio.workouts import read_workouts
    >>> round(estimate_lgd(read_workouts("data_samples/simulated_loan_tape.csv.gz")).mean, 1)
    0.7
    """
    if why_no_estimate(workouts):
        return None
    table = _sized(workouts.table)
    table["final"], allowance = final_lgd(table)
    counts = (table["finished"] & table["final"].notna()).to_numpy()
    protected = [match.column for match in find_sensitive(workouts.features)]
    done, features = table[counts], workouts.features[counts].drop(columns=protected)
    mean, margin = max(averages.mean_of(table), 0), averages.margin(table)
    low, high = max(mean - margin, 0), mean + margin
    if done["final"].max() <= 1:
        high = max(min(high, 1), mean)
    years = averages.by_year(table)
    downturn, in_downturn = averages.downturn(years, mean)
    segment, segments = averages.by_segment(done, features)
    model, by_loan = fit_if_better(done, features, mean, seed)
    owed = (table[name].to_numpy() for name in ("exposure", "amount", "age"))
    inputs = model_inputs(workouts.features, *owed)
    expected = np.full(len(table), mean) if model is None else model.predict(inputs)
    sentences = [
        f"LGD is {SHORT_SHARE(mean)} (95% interval {SHORT_SHARE(low)} to {SHORT_SHARE(high)}) on "
        f"{format_count(len(table), 'default')}, from {workouts.source}.",
        allowance,
        in_downturn,
        f"'{segment}' separates LGD best." if segment else "No column clearly separates LGD.",
        by_loan,
    ]
    warnings = list(workouts.warnings)
    if len(done) < _FEW:
        warnings.append(f"LGD rests on only {len(done)} finished workouts.")
    if table["finished"].mean() < 0.5:
        warnings.append("Most workouts are unfinished, so LGD may move beyond its interval.")
    if mean > 1:
        warnings.append("LGD is above 100%: the defaults cost more than they owed.")
    if len(years) < 2:
        sentences.append("With one year of defaults at most, the interval cannot allow for others.")
    return LgdEstimate(
        mean=mean,
        low=low,
        high=high,
        downturn=downturn,
        defaults=len(table),
        tables={"segment": segments, "year": years},
        sentences=[sentence for sentence in sentences if sentence],
        warnings=warnings,
        unfinished=int((~table["finished"]).sum()),
        notes=[note for note in workouts.notes if note not in warnings],
        columns=workouts.columns,
        segment=segment,
        model=model,
        quarters=losses_by_quarter(table, expected),
    )


def _sized(table: pd.DataFrame) -> pd.DataFrame:
    """Add each default's weight in the mean. Exposures are known for all or for none."""
    return table.assign(size=table["weight"] * table["exposure"].fillna(1))
