"""The stress table: each scenario's defaults, prepayments, balances and losses by quarter."""

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.months import MonthSums

QUARTERS, LATER = 12, "Later"
STRESS_NOTE = (
    "The table is of today's loans, with no new lending and without those that already carry LGD × "
    "balance. A late loan's own chance of default falls in the first quarter. The balance is the "
    "exposure left at the quarter's end, and the discounted losses add up to the lifetime loss of "
    "these loans."
)
COUNTS = ("Defaults", "Prepayments")
AMOUNTS = ("Defaulted balance", "Prepaid balance", "Balance", "Loss", "Discounted loss")


def sum_by_quarter(by_scenario: dict[str, MonthSums]) -> pd.DataFrame:
    """Return a row for each scenario and quarter, and one for all later months, to add up."""
    sums = np.zeros((len(by_scenario), QUARTERS + 1, len(COUNTS) + len(AMOUNTS)))
    for quarters, months in zip(sums, by_scenario.values(), strict=True):
        month = np.arange(len(months.loss))
        closing = months.balance * ((month % 3 == 2) & (month < 3 * QUARTERS))
        events = months.defaults, months.prepayments, months.defaulted, months.prepaid
        losses = months.loss, months.modelled + months.extrapolated
        np.add.at(
            quarters, np.minimum(month // 3, QUARTERS), np.array([*events, closing, *losses]).T
        )
    index = pd.MultiIndex.from_product([list(by_scenario), range(QUARTERS + 1)])
    return pd.DataFrame(sums.reshape(len(index), sums.shape[2]), index, [*COUNTS, *AMOUNTS])


def stress_table(sums: pd.DataFrame, names: list[str], today: int | None) -> pd.DataFrame:
    """Label the sums of all blocks, up to the last quarter with a loan. `today` is a month."""
    ends = 3 * np.arange(1, QUARTERS + 1)
    labels = [
        f"Month {end}" if today is None else str(np.datetime64(int(today + end), "M"))
        for end in ends
    ]
    used = sums.index.get_level_values(1)[sums.any(axis=1)]
    quarters = range(max(used, default=-1) + 1)
    table = sums.reindex(pd.MultiIndex.from_product([names, quarters]), fill_value=0.0)
    table = table.rename(index=dict(enumerate([*labels, LATER])), level=1)
    return table.rename_axis(["Scenario", "Quarter to"]).reset_index()


def stress_totals(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each scenario, over the quarters that the stress table gives one by one."""
    rules = dict.fromkeys([*COUNTS, *AMOUNTS], "sum") | {"Balance": "last"}
    by_scenario = table[table["Quarter to"] != LATER].groupby("Scenario", sort=False)
    return (
        by_scenario.agg({"Quarter to": "last"} | rules)
        .reset_index()
        .rename(columns={"Quarter to": "Up to"})
    )
