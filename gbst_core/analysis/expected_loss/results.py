"""The whole result, as the page, the command and the report show it.

The result's sentences, assumptions and warnings.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from gbst_core.analysis.expected_loss.exposures import TREATMENTS, Fallbacks
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.portfolio.loan_status import LABELS, named
from gbst_core.utils.formatting import format_count, format_list

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio.loan_status import Current

_HEADINGS = {
    "loans": "Loans",
    "exposure": "Exposure",
    "ecl_12m": "12-month loss",
    "ecl_lifetime": "Lifetime loss",
    "provision": "Provision",
}

_MUCH_EXTRAPOLATED = 0.25
_MUCH_UNKNOWN = 0.1
_THE_RULE = "'Defaults without a balance' (under Stages, or --defaults-without-balance)"


@dataclass(frozen=True, eq=False)
class Result:
    settings: Settings
    columns: dict[str, str]  # role -> the column that was used
    totals: dict[str, float]
    tables: dict[str, pd.DataFrame]  # stage, grade, vintage, scenario, treatment, timing
    sentences: list[str]
    assumptions: list[str]
    warnings: list[str]
    worked: dict[str, Any] | None  # one loan's inputs and monthly hazards, for the workbook

    def to_dict(self) -> dict[str, Any]:
        tables = {
            name: json.loads(table.to_json(orient="split", index=False, double_precision=15))
            for name, table in self.tables.items()
        }
        return vars(self) | {"settings": self.settings.to_dict(), "tables": tables}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Result:
        tables = {name: pd.DataFrame(**table) for name, table in saved["tables"].items()}
        parts: dict[str, Any] = {
            "settings": Settings.from_dict(saved["settings"]),
            "tables": tables,
        }
        return cls(**saved | parts)


def money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:,.2f}"


def totals_of(sums: dict[str, pd.DataFrame], read: int) -> dict[str, float]:
    totals = {str(name): float(value) for name, value in sums["stage"].sum().items()}

    def share(part: float, whole: str) -> float:
        return part / totals[whole] if totals[whole] else 0.0

    return totals | {
        "loans": int(totals["loans"]),
        "loans_read": read,
        "unknown_defaults": int(sums["treatment"]["loans"]["default_unknown"]),
        "unknown_default_exposure": float(sums["unknown_balance"]["exposure"].sum()),
        "unknown_default_provision": float(sums["unknown_balance"]["provision"].sum()),
        "settled_defaults": int(sums["treatment"]["loans"]["default_settled"]),
        "settled_default_provision": float(sums["unknown_balance"]["written_off"].sum()),
        "coverage": share(totals["provision"], "exposure"),
        "extrapolated_share": share(totals["extrapolated"], "provision"),
        "lifetime_extrapolated_share": share(sums["timing"]["extrapolated"].sum(), "ecl_lifetime"),
        "overstatement": share(totals["without_prepayment"] - totals["provision"], "provision"),
    }


def tables_of(
    sums: dict[str, pd.DataFrame], settings: Settings, grades: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """`grades` are those whose order is known, the best first."""
    tables = {}
    for by in ("stage", "grade", "vintage"):
        order = partial(_in_order, grades if by == "grade" else ())
        table = sums[by].loc[sorted(sums[by].index, key=order), list(_HEADINGS)]
        table = table.astype({"loans": int}).rename(columns=_HEADINGS)
        table["Coverage"] = table["Provision"] / table["Exposure"]
        tables[by] = table.rename_axis(by.capitalize()).reset_index()
    if settings.scenarios:
        tables["scenario"] = pd.DataFrame(
            [
                (each.name, each.describe(), weight, sums["scenario"]["provision"][each.name])
                for each, weight in settings.weighted
            ],
            columns=["Scenario", "Changes", "Weight", "Provision"],
        )
    seen = sums["treatment"].loc[list(TREATMENTS)].query("loans > 0").astype({"loans": int})
    seen = seen.rename(index=lambda key: TREATMENTS[key][0], columns=_HEADINGS)
    tables["treatment"] = seen.rename_axis("Treatment").reset_index()
    timing = sums["timing"].rename(columns=str.capitalize)
    tables["timing"] = timing.rename_axis("Month ahead").reset_index()
    return tables


def _in_order(known: Sequence[str], label: str) -> tuple[int, str]:
    if label in known:
        return known.index(label), ""
    last = label in ("Blank", "Unknown", "In default")
    return len(known) + last, re.sub(r"\d+", lambda number: number[0].zfill(12), label)


def sentences(
    totals: dict[str, float], settings: Settings, model: LifetimeModel, usual: Fallbacks
) -> list[str]:
    read = format_count(int(totals["loans_read"]), "loan")
    if not totals["loans"]:
        none = f"Of the {read} read, none has a balance on book, so there is no provision."
        return [" ".join([none, *_of_settled_defaults(totals)])]
    said = [
        f"The {'CECL' if settings.cecl else 'IFRS 9'} provision is {money(totals['provision'])}, "
        f"{totals['coverage']:.2%} of {money(totals['exposure'])} owed on "
        f"{totals['loans']:,} of the {read} read.",
        f"The 12-month loss is {money(totals['ecl_12m'])} and the lifetime loss "
        f"{money(totals['ecl_lifetime'])}.",
        f"{totals['extrapolated_share']:.1%} of the provision, and "
        f"{totals['lifetime_extrapolated_share']:.1%} of the lifetime loss, rests on months past "
        f"the model's horizon of {model.horizon_}.",
    ]
    if totals["unknown_defaults"]:
        share = totals["unknown_default_provision"] / (totals["provision"] or 1)
        said[0] += (
            f" {'Do not book this figure: ' if share >= _MUCH_UNKNOWN else ''}{share:.1%} of it "
            "is for defaults with no current balance, which may be settled or written off."
        )
    said[0] = " ".join([said[0], *_of_settled_defaults(totals)])
    if usual.is_history and "balance" not in usual.has and "Do not book" not in said[0]:
        said[0] += " The file is a history with no balances, so this is not a figure to book."
    if model.n_causes_ > 1:
        said.append(
            f"Ignoring prepayment would give {money(totals['without_prepayment'])}, overstating "
            f"the provision by {totals['overstatement']:.1%}."
        )
    return said


def _of_settled_defaults(totals: dict[str, float]) -> list[str]:
    if not (loans := int(totals["settled_defaults"])):
        return []
    return [
        f"It leaves out {format_count(loans, 'default')} with no current balance, taken as written "
        f"off, which would add {money(totals['settled_default_provision'])} if still owed."
    ]


def _rule_for_defaults(settings: Settings, usual: Fallbacks) -> str:
    owed, start = "in stage 3 at its scheduled balance", "A default with no current balance is"
    if settings.defaults_without_balance == "owed":
        return f"{start} {owed}, however old."
    if settings.defaults_without_balance == "written_off":
        return f"{start} taken as written off, however recent."
    undated = "stays in stage 3"
    if usual.is_history:
        undated = "is taken as written off, because most of the file's loans are paid off"
    return (
        f"{start} {owed} for {format_count(settings.write_off_months, 'month')}, and then taken as "
        f"written off. One with no date {undated}."
    )


def assumptions(current: Current, settings: Settings, usual: Fallbacks, graded: bool) -> list[str]:
    used = current.columns
    sources = [f"from '{used['lgd']}'"] if "lgd" in used else []
    if settings.lgd_by_segment:
        each = ", ".join(f"{key} {100 * lgd:g}%" for key, lgd in settings.lgd_by_segment.items())
        sources.append(f"by '{used['lgd_segment']}' ({each})")
    lgd = ", or else ".join([*sources, f"{100 * usual.lgd:g}%"])
    columns = "; ".join(f"{LABELS[role]}: '{used[role]}'" for role in LABELS if role in used)
    term = f"has {usual.horizon} months left" if usual.term is None else f"has {usual.term} months"
    said = [
        f"LGD is {lgd}{'' if sources else ' for every loan'}.",
        f"Columns used. {columns}.",
        *(note for note in current.book.notes if note not in current.book.warnings),
        f"Exposure follows the {settings.schedule} schedule from "
        f"{'the current balance' if 'balance' in used else 'the amount lent'} to the term. "
        "Prepayment is counted once, in the marginal PD, which is conditional on the loan's age.",
        "A default loses LGD × the principal owed at the start of its month, and is discounted "
        "from that month's end at a twelfth of the loan's yearly rate per month.",
        f"Past month {usual.horizon} on book, a loan keeps its average monthly chances of default "
        f"and prepayment over the model's last {min(6, usual.horizon)} months.",
        f"Stage 2 is more than {settings.stage_2_days} days past due. Stage 3 is default, or "
        f"{settings.stage_3_days} days or more, and carries LGD × balance, undiscounted."
        + (f" '{used['stage']}' overrides the days." if "stage" in used else ""),
        _rule_for_defaults(settings, usual),
        "Every loan carries its lifetime loss (CECL)."
        if settings.cecl
        else "Stage 1 carries the loss from defaults in the next 12 months, stage 2 in its life.",
        f"A loan without a rate has {usual.rate:.2%}, and one without a term {term}. One past its "
        f"term stays at risk in full for {settings.overdue_months} months.",
    ]
    if "origination_pd" in used:
        now = f"'{used['current_pd']}'" if "current_pd" in used else "the model's PD, per year,"
        said.append(
            f"A loan is also in stage 2 if {now} is at least {settings.pd_ratio:g} times "
            f"'{used['origination_pd']}' on the same basis."
        )
    else:
        said.append("No lifetime PD at origination is given, so none is staged by a rise in PD.")
    if "grade" not in used:
        scale = "the Validation page's, by PD at origination" if graded else "bands of 12-month PD"
        said.append(f"Grades are {scale}.")
    if settings.scenarios:
        weights = ", ".join(f"{each.name} {weight:.1%}" for each, weight in settings.weighted)
        said.append(
            f"Scenario weights: {weights}. Scenarios change hazards and terms; balance, discount "
            "rate, LGD and stage are the same in all."
        )
    return said


def _of_unknown_defaults(totals: dict[str, float]) -> list[str]:
    if not (loans := int(totals["unknown_defaults"])):
        return []
    theirs = totals["unknown_default_provision"]
    rest = max(totals["provision"] - theirs, 0)
    owed = max(totals["exposure"] - totals["unknown_default_exposure"], 0)
    return [
        f"NO CURRENT BALANCE for {format_count(loans, 'loan')} in default. Stage 3 has them at a "
        f"balance scheduled from the amount lent, which adds {money(theirs)} to the provision. "
        f"Without them it is {money(rest)}, {rest / (owed or 1):.2%} of {money(owed)}. Give a file "
        f"with current balances, name their column, or change {_THE_RULE}."
    ]


def warnings(
    model: LifetimeModel,
    current: Current,
    settings: Settings,
    usual: Fallbacks,
    treated: pd.DataFrame,
    totals: dict[str, float],
) -> list[str]:
    said, state = _of_unknown_defaults(totals), current.state
    if usual.is_history and "balance" not in usual.has:
        said.append(
            "Most of the file's loans are paid off, and the provision is an estimate for those "
            "still open when last seen. For a figure to book, give today's tape with its balances."
        )
    if settled := int(totals["settled_defaults"]):
        said.append(
            f"Taken as written off, with no provision: {format_count(settled, 'default')} with no "
            f"current balance. If they are still on the books, change {_THE_RULE}."
        )
    if settings.lgd is None and not usual.has & {"lgd", "lgd_segment"}:
        column = named(current.book.columns, "lgd|lossgivendefault")
        said.append(
            f"LGD of {usual.lgd:.0%} is a placeholder, not an estimate, and the provision is "
            f"proportional to it. Give your own{f', or use {column!r}' if column else ''}."
        )
    if settings.lgd_by_segment:
        present = {str(label).casefold() for label in state["lgd_segment"].unique()}
        if absent := [k for k in settings.lgd_by_segment if k.strip().casefold() not in present]:
            said.append(f"No loan is in these LGD segments: {format_list(absent)}.")
    if "rate" not in usual.has and settings.missing_rate is None:
        said.append("No interest rate was found, so losses are not discounted. Name its column.")
    if usual.term is None and totals["loans"]:
        said.append(
            f"The file has no terms, so each loan is taken to have {usual.horizon} months left, "
            "which sets its scheduled balances. Give the usual term ('Term where blank', or "
            "--missing-term)."
        )
    for key, (text, warn) in TREATMENTS.items():
        if warn and (number := int(treated["loans"][key])):
            said.append(f"{text} ({format_count(number, 'loan')}).")
    if late := int(treated["loans"]["late"]):
        said.append(
            f"The model does not see arrears, so PD is likely too low for the "
            f"{format_count(late, 'late loan')} in stages 1 and 2, owing "
            f"{money(treated['exposure']['late'])}."
        )
    unstaged = state["days_past_due"].isna().all() and not usual.has & {"stage", "origination_pd"}
    if unstaged and (state["age"] > 0).any() and not settings.cecl:
        said.append("No days past due or stage was found, so stage 2 is likely to be understated.")
    if totals["extrapolated_share"] > _MUCH_EXTRAPOLATED:
        said.append(
            f"{totals['extrapolated_share']:.0%} of the provision is extrapolated. If the data "
            "allow it, train with a longer horizon."
        )
    if model.n_causes_ == 1:
        said.append("The model has no prepayment. If loans do prepay, the loss is overstated.")
    if not model.learns_hazards:
        said.append(
            "This model does not learn each loan's monthly hazards: their timing is calibrated "
            "or capped. PD from a later age, and so the provision, is less reliable than with "
            "GBST or Cox."
        )
    return list(dict.fromkeys([*said, *current.book.warnings, *model.notes_]))
