"""The words that the Economy page and the report's section share."""

import numpy as np
import pandas as pd

from gbst_core.analysis.economy.book import MAX_LOANS, BookPD
from gbst_core.models.economy import Economy, Effect
from gbst_core.models.economy.paths import path_warnings
from gbst_core.portfolio.columns.dates import format_months
from gbst_core.portfolio.macro import Macro
from gbst_core.utils.formatting import SHARE, format_count, format_list

INTERVALS = (
    "Brackets hold 95% intervals. The evidence is the number of calendar quarters, not of loans. "
    "Each factor is on the monthly odds, with the other drivers unchanged."
)
METHOD = (
    "A driver adds a straight-line term to the monthly log-odds, fitted together with the trees. "
    "Unless the analyst names the drivers, they are chosen from the training months alone, with "
    "their signs fixed by economics and their effects shrunk towards none."
)
DRIVER = (
    "The shaded months are those of the training loans, and the dotted line is the value at which "
    "PD is through the cycle."
)


def effects_on(economy: Economy, cause: str) -> list[Effect]:
    return [effect for effect in economy.effects if effect.driver.cause == cause]


def distinct_drivers(economy: Economy) -> dict[str, Effect]:
    """Return an effect for each series and form, under a title that names the causes it drives."""
    alike: dict[tuple[str, str | None], list[Effect]] = {}
    for effect in economy.effects:
        alike.setdefault((effect.driver.series, effect.driver.form), []).append(effect)
    return {
        f"{series}, which drives {format_list(one.driver.cause for one in effects)}": effects[0]
        for (series, _), effects in alike.items()
    }


def headline(economy: Economy, cause: str) -> list[str]:
    """Return each effect on a cause in words, or say that there is none."""
    if effects := effects_on(economy, cause):
        return list(map(str, effects))
    why = [text for text in economy.findings if cause in text.lower().split(",")[0].split()[:2]]
    if not why:
        return [f"No driver was named for {cause}, so its rate does not follow the economy."]
    if "earned its place" not in why[0]:
        return why
    return [f"No driver earned its place for {cause}, so its rate does not follow the economy."]


def basis(economy: Economy, cause: str) -> str:
    """Say what the effects on a cause rest on."""
    estimated = [bool(effect.standard_error) for effect in effects_on(economy, cause)]
    own = "Your own figures were entered, not estimated, and these loans do not test them."
    return " ".join([INTERVALS] * any(estimated) + [own] * (not all(estimated)))


def choice(economy: Economy) -> list[str]:
    """Say how the drivers were chosen."""
    return economy.findings or ["The analyst named the drivers, so none had to earn its place."]


def warnings(economy: Economy) -> list[str]:
    return list(dict.fromkeys([*economy.warnings, *path_warnings(economy)]))


def fit_title(cause: str) -> str:
    return f"Monthly {cause} rate of the training loans, fitted and actual"


def fit_remark(table: pd.DataFrame, has_effects: bool) -> str:
    """Say how to read the chart of `fit.by_period`."""
    lengths = table["last"] - table["first"] + 1
    shortest, longest = int(lengths.min()), int(lengths.max())
    span = f"{shortest} to {longest}" if shortest < longest else str(longest)
    pooled = f" Each pools {span} months, so that it has enough events." if longest > 1 else ""
    lines = (
        "The gap between the lines is the economy's part. This is the fit, and no forecast."
        if has_effects
        else "The line moves only with the loans' mix and age."
    )
    return f"Dots are what happened, with 95% intervals.{pooled} {lines}"


def pd_figures(pds: BookPD) -> list[tuple[str, str]]:
    curves = {"Point-in-time": pds.point_in_time, "Through-the-cycle": pds.through_the_cycle}
    return [
        (f"{name} PD, {format_count(month, 'month')}", SHARE(curve[month - 1]))
        for month in pds.months
        for name, curve in curves.items()
    ]


def pd_sentence(pds: BookPD, economy: Economy) -> str:
    """Compare the two PDs over a year, and say which loans they are about."""
    month, when = pds.months[0], format_months(economy.today)
    now, usual = pds.point_in_time[month - 1], pds.through_the_cycle[month - 1]
    loans = format_count(pds.loans, "loan")
    which = f"the {loans} open in {when}" if pds.are_open else f"the {loans}, as if new in {when}"
    sample = f" It is the mean of a random {MAX_LOANS:,}." if pds.loans > MAX_LOANS else ""
    start = f"For {which}, PD over {format_count(month, 'month')} is {SHARE(now)}"
    if np.array_equal(pds.point_in_time, pds.through_the_cycle):
        return f"{start}, whatever the economy.{sample}"
    if any(effect.driver.form == "gap" for effect in economy.effects):
        sample = f" A market rate has no such mean, and is as at the end of training.{sample}"
    return (
        f"{start} in that month's economy (point-in-time), against {SHARE(usual)} with every "
        f"driver at its long-run mean (through the cycle).{sample}"
    )


def describe_files(names: list[str], macro: Macro) -> str:
    """Say what some macro files hold."""
    first, last = min(s.first for s in macro.series), max(s.last for s in macro.series)
    regions = f" for {format_count(len(macro.regions), 'region')}" if macro.regions else ""
    return (
        f"{format_list(names, most=4)}: {len(macro.names)} series{regions}, "
        f"{format_months(first, last)}."
    )


def not_the_champion(label: str, champion: str) -> str:
    return (
        f"{label} follows the economy, but the champion, {champion}, does not. The champion's "
        "scores and provisions are the same in every economy."
    )
