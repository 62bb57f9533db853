"""The mean LGD with its interval, by year and by segment, and in a downturn.

Each table here is that of `Workouts`, with the `final` LGD and its weight in the mean, `size`.
"""

import numpy as np
import pandas as pd

from gbst_core.utils.formatting import SHORT_SHARE

YEAR_COLUMNS = ["Year", "Defaults", "Unfinished", "LGD", "LGD of the finished"]
SEGMENT_COLUMNS = ["Segment", "Defaults", "LGD", "Low", "High"]
_MIN_GROUP = 20
_MIN_YEARS = 5
_ADD_ON = 0.15
_MAX_SEGMENTS = 8
_MIN_EXPLAINED = 0.01


def mean_of(table: pd.DataFrame, column: str = "final") -> float:
    """Return the weighted mean of the values that are known, or NaN if none is."""
    known = table[table[column].notna()]
    return float(np.average(known[column], weights=known["size"])) if len(known) else np.nan


def margin(table: pd.DataFrame) -> float:
    """Return half the width of the mean's 95% interval, from chance in loans and in years.

    The years' own variance is DerSimonian and Laird's estimate. Projected workouts add no evidence,
    and the whole of what they change is in doubt.
    """
    done = table[table["finished"] & table["final"].notna()]
    size, year = done["size"], done["default_date"].dt.year.fillna(0)
    error = (size * (done["final"] - mean_of(done))) ** 2
    variance = error.sum() / size.sum() ** 2 * len(done) / max(len(done) - 1, 1)
    effective = size.sum() ** 2 / (size**2).sum()
    by_loans = _t_quantile(max(effective - 1, 1)) ** 2 * variance
    by_loans += (mean_of(table) - mean_of(done)) ** 2
    totals = size.groupby(year).sum()
    if len(totals) < 2 or variance == 0:
        return float(np.sqrt(by_loans))
    means = (size * done["final"]).groupby(year).sum() / totals
    precision = totals**2 / (size**2).groupby(year).sum() / (variance * effective)
    scatter = np.sum(precision * (means - np.average(means, weights=precision)) ** 2)
    scale = precision.sum() - (precision**2).sum() / precision.sum()
    between = max(scatter - (len(totals) - 1), 0) / scale
    shares = np.sum((totals / totals.sum()) ** 2)
    by_years = _t_quantile(max(len(totals) - 1, 2)) ** 2 * between * shares
    return float(np.sqrt(by_loans + by_years))


def by_year(table: pd.DataFrame) -> pd.DataFrame:
    """Return the defaults and their LGD in each year of default."""
    rows = [
        (
            str(int(year)),
            len(part),
            int((~part["finished"]).sum()),
            mean_of(part),
            mean_of(part[part["finished"]], "lgd"),
        )
        for year, part in table.groupby(table["default_date"].dt.year)
    ]
    return pd.DataFrame(rows, columns=YEAR_COLUMNS)


def downturn(years: pd.DataFrame, mean: float) -> tuple[float, str]:
    """Return the LGD of the worst year, or a stand-in if there are few, and a sentence on it."""
    finished = years["Defaults"] - years["Unfinished"]
    full = years[(finished >= _MIN_GROUP) & (finished >= years["Unfinished"])].dropna()
    if len(full) >= _MIN_YEARS:
        worst = full.loc[full["LGD"].idxmax()]
        value = max(float(worst["LGD"]), mean)
        return value, (
            f"Downturn LGD is {SHORT_SHARE(value)}, from {worst['Year']}, the worst of the "
            f"{len(full)} years with enough finished workouts. It is a downturn's only if those "
            "years held one."
        )
    value = max(min(mean + _ADD_ON, 1), mean, *full["LGD"])
    return value, (
        f"The history is too short to show a downturn: that takes {_MIN_YEARS} years with "
        f"{_MIN_GROUP} finished workouts each, and it has {len(full)}. {SHORT_SHARE(value)} stands "
        f"in: the mean plus {_ADD_ON * 100:.0f} points up to 100%, or the worst year if higher."
    )


def by_segment(table: pd.DataFrame, features: pd.DataFrame) -> tuple[str | None, pd.DataFrame]:
    """Return the column that separates finished workouts' LGD best, if any does, and its table."""
    best, explained = None, _MIN_EXPLAINED
    weight = table["size"].to_numpy() / table["size"].sum()
    # Within each year, so that a column gains nothing by marking the loans of a bad one.
    year = table["default_date"].dt.year.fillna(0)
    years = table.assign(lost=table["final"] * table["size"]).groupby(year)[["lost", "size"]]
    of_year = years.transform("sum")
    gap = table["final"] - of_year["lost"] / of_year["size"]
    moment, total = weight * gap.to_numpy(), float(np.sum(weight * gap**2))
    for name in features if total > 1e-12 else ():
        codes = _segments(features[name]).codes
        sums, sizes, noise = (np.bincount(codes, x) for x in (moment, weight, moment**2))
        if len(sizes) < 2:
            continue
        chance = np.maximum(noise, total * np.bincount(codes, weight**2))
        p_value = _chi_squared_tail(np.sum(sums**2 / chance), len(sizes) - 1)
        share = np.sum((sums**2 - chance) / sizes) / total
        if p_value < 0.05 / features.shape[1] and share > explained:
            best, explained = name, share
    if best is None:
        return None, pd.DataFrame(columns=SEGMENT_COLUMNS)
    rows = []
    for label, part in table.groupby(_segments(features[best]), observed=True):
        mean, half = mean_of(part), margin(part) if len(part) > 1 else np.nan
        rows.append((str(label), len(part), mean, mean - half, mean + half))
    return str(best), pd.DataFrame(rows, columns=SEGMENT_COLUMNS)


def _segments(values: pd.Series) -> pd.Categorical:
    """Group a column by its quartiles, or by its commonest values."""
    if pd.api.types.is_numeric_dtype(values) and values.nunique() > _MAX_SEGMENTS:
        edges = np.unique(values.quantile([0.25, 0.5, 0.75], interpolation="lower"))
        texts = [np.format_float_positional(edge, 4, trim="-") for edge in edges]
        labels = [f"Up to {texts[0]}", *map("Over {} to {}".format, texts, texts[1:])]
        labels += [f"Over {texts[-1]}"]
        codes = np.where(values.isna(), len(labels), np.searchsorted(edges, values))
    else:
        counts = values.value_counts()
        common = counts.index[counts >= _MIN_GROUP][:_MAX_SEGMENTS].tolist()
        labels = [f"{value:g}" if isinstance(value, float) else str(value) for value in common]
        codes = pd.Index(common, dtype=object).get_indexer(values.astype(object))
        codes = np.where(codes < 0, len(labels), codes)
    names = np.array([*labels, "(other or blank)"], object)
    return pd.Categorical(names[codes], list(dict.fromkeys(names))).remove_unused_categories()


def _t_quantile(degrees: float) -> float:
    from scipy.special import stdtrit  # the home page imports this module, and must not wait

    return float(stdtrit(degrees, 0.975))


def _chi_squared_tail(value: float, degrees: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(degrees, value))
