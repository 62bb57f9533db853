"""How the portfolio's PD answers to each input moved alone, down and up."""

from dataclasses import dataclass

import pandas as pd

from gbst_core.analysis.scenarios.baseline import Baseline, is_quick
from gbst_core.analysis.scenarios.definition import Change, Multiplier, Scenario
from gbst_core.analysis.scenarios.projection import scenario_hazards
from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES

STEPS = {"tenth": "10% of its value", "spread": "half its interquartile range"}
_LOANS_IF_QUICK, _LOANS_IF_SLOW = 1000, 300


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """`table` has input, step, down and up (changes in mean PD at the horizon), widest first."""

    table: pd.DataFrame
    note: str


def sensitivities(baseline: Baseline, step: str = "tenth") -> Sensitivities:
    """Every column of numbers, and with "tenth" each hazard too, on a fixed sample of loans."""
    if step not in STEPS:
        raise InputError(f"There is no step '{step}'. Use one of: {', '.join(STEPS)}.")
    model, book = baseline.model, baseline.book
    sample = Baseline(model, book, limit=_LOANS_IF_QUICK if is_quick(model) else _LOANS_IF_SLOW)
    trials: list[tuple[str, str, list[Scenario]]] = []
    for column in baseline.ranges:
        values = book.features[column]
        if step == "tenth":
            size, changes = "10%", [Change(column, "scale", by) for by in (0.9, 1.1)]
        elif (half := (values.quantile(0.75) - values.quantile(0.25)) / 2) > 0:
            size, changes = f"{half:,.6g}", [Change(column, "shift", by) for by in (-half, half)]
        else:
            continue
        trials.append((column, size, [Scenario(changes=(change,)) for change in changes]))
    for cause in CAUSES[: model.n_causes_] if step == "tenth" else ():
        pair = [Scenario(multipliers=(Multiplier(cause, by),)) for by in (0.9, 1.1)]
        trials.append((f"{cause.capitalize()} hazard", "10%", pair))

    def effect(scenario: Scenario) -> float:
        cif = scenario_hazards(model, book, scenario, rows=sample.rows, cumulative=True)
        return float((cif[:, 0, -1] - sample.outcome.loan_pd).mean())

    rows = [(name, size, effect(down), effect(up)) for name, size, (down, up) in trials]
    rows.sort(key=lambda row: min(0, *row[2:]) - max(0, *row[2:]))
    table = pd.DataFrame(rows, columns=["input", "step", "down", "up"])
    note = f"Computed on all {len(book):,} loans."
    if len(sample) < len(book):
        note = f"Computed on a random sample of {len(sample):,} of the {len(book):,} loans."
    left_out = "Text columns" + (", and those whose quartiles are equal," * (step == "spread"))
    return Sensitivities(
        table.assign(loans_computed=len(sample)), f"{note} {left_out} are left out."
    )
