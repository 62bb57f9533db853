"""A backtest in words and tables, the same on the page, from the command and in the report."""

from typing import Any

import pandas as pd

from gbst_core.analysis.backtest.results import LIFE, YEAR, Backtest
from gbst_core.utils.formatting import (
    COUNT,
    MONEY,
    FormattedTable,
    NumberFormat,
    format_count,
    format_list,
)

LOW, HIGH = 0.85, 1.15  # a ratio between these is close
RATIO = NumberFormat(".2f")
CLOSE, TOO_HIGH, TOO_LOW = "Close", "Too high", "Too low"
BY_CHANCE, TOO_FEW = "Within chance", "Too few defaults"
WINDOWS = {LIFE: "All months seen", YEAR: "Next 12 months"}
BESIDE = "Predicted / realised, with and without the economy"

HOW_TO_READ = (
    f"Above 1 the forecast was too high, and below 1 too low. From {LOW} to {HIGH} is close. The "
    "whiskers are 95% intervals for the chance in so many defaults, not for the economy."
)
SPLIT = (
    "Above 0, the part made the forecast too high. PD is the number of defaults, exposure is what "
    "they owed and when, and LGD is the share of it lost. The three add up to the error."
)

_FEW_DEFAULTS = 10
_WIDEST = 2.0  # an interval whose ends are further apart, as a ratio, shows nothing to be close
_NOTABLE_ESTIMATE = 0.1  # of the realised loss
_SIGNED, _TENTHS = NumberFormat("+z,.0f"), NumberFormat(",.1f")
_CAUSES = {"error_pd": "PD", "error_exposure": "Exposure", "error_lgd": "LGD"}
_NOUNS = {"loss": "loss", "defaults": "defaults", "prepayments": "prepayments", "ead": "EAD"}


def windows(result: Backtest) -> list[str]:
    """List the windows to show. The next 12 months are left out where no more were compared."""
    is_all = result.rows(LIFE)["months"].equals(result.rows(YEAR)["months"])
    return [LIFE] if is_all else [LIFE, YEAR]


def verdict(row: "pd.Series[Any]", measure: str) -> str:
    """Judge a row's ratio. A miss that its interval allows is put down to chance."""
    ratio, low, high = (row[f"{measure}_{part}"] for part in ("ratio", "low", "high"))
    if pd.isna(ratio):  # nothing was realised
        is_sure = row["predicted_defaults"] >= _FEW_DEFAULTS and row[f"predicted_{measure}"] > 0
        return TOO_HIGH if is_sure else TOO_FEW
    is_near = LOW <= round(ratio, 2) <= HIGH
    if not (is_near or low <= 1 <= high):
        return TOO_HIGH if ratio > 1 else TOO_LOW
    if row["events"] < _FEW_DEFAULTS:
        return TOO_FEW
    return CLOSE if is_near and high <= _WIDEST * low else BY_CHANCE


def headline(result: Backtest) -> str:
    """Say on which dates the forecast held, and by how much it missed."""
    rows, measure = result.rows(), result.measure
    verdicts = rows.apply(verdict, axis=1, measure=measure)
    phrases = {
        TOO_LOW: "too low",
        TOO_HIGH: "too high",
        CLOSE: "close to what followed",
        BY_CHANCE: "off by no more than chance allows",
        TOO_FEW: "followed by too few defaults to judge",
    }
    parts = [
        f"{phrase} at {format_list(rows['as_of'][verdicts == key])}"
        for key, phrase in phrases.items()
        if (verdicts == key).any()
    ]
    if len(parts) == 1 and len(rows) > 1:
        parts = [
            f"{phrases[verdicts[0]]} at {'both' if len(rows) == 2 else f'all {len(rows)}'} dates"
        ]
    text = f"The forecast of {measure} was {'; '.join(parts)}."
    if (ratios := rows[f"{measure}_ratio"].dropna()).empty:
        return text
    text += f" It came to {_span(ratios)} times the realised {measure}"
    if plain := result.without_economy:
        text += f", against {_span(plain.rows()[f'{measure}_ratio'])} without the economy"
    return f"{text}."


def explanation(result: Backtest) -> str:
    """Say what the largest miss came from, or else why loss was not compared."""
    rows = result.rows()
    if result.measure != "loss":
        lacking = (
            "what its defaults lost in the end"
            if rows["exposure"].notna().all()
            else "what loans owed"
        )
        return f"The file does not show {lacking}, so loss could not be compared."
    errors = rows[list(_CAUSES)]
    worst = rows.loc[errors.sum(axis=1).abs().idxmax()]
    of_pd, of_exposure, of_lgd = (_SIGNED(worst[key]) for key in _CAUSES)
    which = "The largest error was at" if len(rows) > 1 else "At"
    return (
        f"{which} {worst['as_of']}: {MONEY(worst['predicted_loss'])} predicted against "
        f"{MONEY(worst['realised_loss'])} lost. Of the difference, {of_pd} came from PD, "
        f"{of_exposure} from exposure and {of_lgd} from LGD."
    )


def basis(result: Backtest) -> str:
    """Say what was done."""
    path = ", given the economy's true path" if result.without_economy else ""
    return (
        f"On each date, {result.model} was trained on what the file held then, and provided for "
        f"the open loans{path}. They were followed up to {result.seen_to}."
    )


def economy_table(result: Backtest, window: str) -> FormattedTable:
    """Set each date's ratios beside those without the economy."""
    plain = result.without_economy
    assert plain is not None
    columns = {
        f"{measure.capitalize()}, {side} the economy": one.rows(window)[f"{measure}_ratio"]
        for measure in dict.fromkeys((result.measure, "defaults"))
        for side, one in (("with", result), ("without", plain))
    }
    table = pd.DataFrame(_keys(result.rows(window), False) | columns)
    return FormattedTable(table, dict.fromkeys(columns, RATIO))


def drivers(result: Backtest) -> list[str]:
    """Name what each date's model followed."""
    sentences = []
    for date in result.dates:
        followed = [
            f"{'LGD' if on == 'lgd' else on} followed {', and '.join(names)}"
            for on, names in (date.drivers or {}).items()
            if names
        ]
        if date.drivers is not None:
            sentences.append(
                f"At {date.as_of}, {'; '.join(followed) or 'no driver earned its place'}."
            )
    return sentences


def warnings(result: Backtest) -> list[str]:
    """Return the result's own warnings, and one if much of the realised loss is an estimate."""
    rows = result.rows()
    shares = rows["estimated_loss"] / rows["realised_loss"].where(rows["realised_loss"] > 0)
    if not shares.max() >= _NOTABLE_ESTIMATE:
        return result.warnings
    return [
        *result.warnings,
        f"Up to {shares.max():.0%} of the realised loss (at {rows['as_of'][shares.idxmax()]}) is "
        "an estimate, because those workouts have not finished. That part tests PD and exposure, "
        "and not LGD.",
    ]


def notes(result: Backtest) -> list[str]:
    """Return what was rebuilt, estimated or left out."""
    texts = list(result.notes)
    if len(result.dates) > 1:
        texts.append("The dates share many loans and months, so they are not independent tests.")
    return texts + [
        f"Left out at {date.as_of}: {format_count(date.unmeasured, 'open loan')} for which no "
        "provision could be measured."
        for date in result.dates
        if date.unmeasured
    ]


def verdict_table(result: Backtest, window: str, by_stage: bool = False) -> FormattedTable:
    """Set the predicted loss, or else the defaults, against what followed."""
    rows, measure = result.rows(window, by_stage), result.measure
    parts = (rows[f"{measure}_{part}"] for part in ("ratio", "low", "high"))
    columns = _keys(rows, by_stage) | {"Loans": rows["loans"]}
    columns |= {} if by_stage else {"Months": rows["months"]}
    columns |= {
        f"Predicted {measure}": rows[f"predicted_{measure}"],
        f"Realised {measure}": rows[f"realised_{measure}"],
        "Ratio (95% interval)": [RATIO.interval(*ends) for ends in zip(*parts, strict=True)],
        "Verdict": rows.apply(verdict, axis=1, measure=measure),
    }
    return FormattedTable(pd.DataFrame(columns), _formats(columns))


def events_table(result: Backtest, window: str, by_stage: bool = False) -> FormattedTable:
    """Set the predicted defaults, prepayments and exposure at default against what followed."""
    rows = result.rows(window, by_stage)
    columns = _keys(rows, by_stage)
    for measure in ("defaults", "prepayments", "ead"):
        if rows[f"realised_{measure}"].notna().any():
            for side in ("predicted", "realised"):
                columns[f"{side.capitalize()} {_NOUNS[measure]}"] = rows[f"{side}_{measure}"]
    return FormattedTable(pd.DataFrame(columns), _formats(columns))


def error_table(result: Backtest, window: str, by_stage: bool = False) -> FormattedTable:
    """Split the error in loss. Without losses, the table is empty."""
    rows = result.rows(window, by_stage).dropna(subset="realised_loss")
    errors = {"Error": rows["predicted_loss"] - rows["realised_loss"]}
    errors |= {name: rows[key] for key, name in _CAUSES.items()}
    errors = {name: values.round(2) + 0.0 for name, values in errors.items()}  # never -0
    return FormattedTable(
        pd.DataFrame(_keys(rows, by_stage) | errors), dict.fromkeys(errors, _SIGNED)
    )


def dates_table(result: Backtest) -> FormattedTable:
    """List what each date's model learned from, and what it provided for the open loans."""
    rows = result.rows()
    columns = {
        "Date": rows["as_of"],
        "Loans known": [date.known_loans for date in result.dates],
        "Defaults known": [date.known_defaults for date in result.dates],
        "Horizon": [date.horizon for date in result.dates],
        "Open exposure": rows["exposure"],
        "Provision": rows["provision"],
        "Lifetime loss": rows["lifetime_loss"],
    }
    table = pd.DataFrame(columns).dropna(axis=1, how="all")
    return FormattedTable(table, dict.fromkeys(table.columns[1:], COUNT))


def _span(ratios: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(RATIO, (ratios.min(), ratios.max()))))


def _keys(rows: pd.DataFrame, by_stage: bool) -> dict[str, Any]:
    return {"Date": rows["as_of"]} | ({"Stage": rows["stage"]} if by_stage else {})


def _formats(columns: dict[str, Any]) -> dict[str, NumberFormat]:
    amounts = [name for name in columns if name.startswith(("Predicted", "Realised", "Loans"))]
    return dict.fromkeys(amounts, COUNT) | {"Predicted defaults": _TENTHS}
