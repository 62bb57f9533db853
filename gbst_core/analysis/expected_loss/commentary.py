"""What is said beside a provision: its findings, its assumptions and its warnings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from gbst_core.analysis.expected_loss.exposures import TREATMENTS, Fallbacks
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.portfolio.columns.servicing import SERVICING_ROLES, match_name
from gbst_core.portfolio.history.summaries import ARREARS
from gbst_core.portfolio.loan_status import LoanStatus
from gbst_core.utils.formatting import format_count, format_list, format_money

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel

# Shares of the provision.
_MUCH_EXTRAPOLATED = 0.25
_MUCH_UNKNOWN = 0.1
_DEFAULTS_SETTING = "'Defaults without a balance' (under Stages, or --defaults-without-balance)"


def findings(
    totals: dict[str, float], settings: Settings, model: LifetimeModel, fallbacks: Fallbacks
) -> list[str]:
    """State the result. The first sentence is the provision, with any reason not to book it."""
    read = format_count(int(totals["loans_read"]), "loan")
    if not totals["loans"]:
        nothing = f"Of the {read} read, none has a balance on book, so there is no provision."
        return [" ".join([nothing, *_describe_settled_defaults(totals)])]
    headline = [
        f"The {settings.standard} provision is {format_money(totals['provision'])}, "
        f"{totals['coverage']:.2%} of {format_money(totals['exposure'])} owed on "
        f"{totals['loans']:,} of the {read} read."
    ]
    unknown_share = totals["unknown_default_provision"] / (totals["provision"] or 1)
    do_not_book = unknown_share >= _MUCH_UNKNOWN
    if totals["unknown_defaults"]:
        headline.append(
            f"{'Do not book this figure: ' if do_not_book else ''}{unknown_share:.1%} of it "
            "is for defaults with no current balance, which may be settled or written off."
        )
    headline += _describe_settled_defaults(totals)
    if fallbacks.is_history and "balance" not in fallbacks.roles and not do_not_book:
        headline.append("The file is a history with no balances, so this is not a figure to book.")
    sentences = [
        " ".join(headline),
        f"The 12-month loss is {format_money(totals['ecl_12m'])} and the lifetime loss "
        f"{format_money(totals['ecl_lifetime'])}.",
        f"{totals['extrapolated_share']:.1%} of the provision, and "
        f"{totals['lifetime_extrapolated_share']:.1%} of the lifetime loss, rests on months past "
        f"the model's horizon of {model.horizon_}.",
    ]
    if model.n_causes_ > 1:
        sentences.append(
            f"Ignoring prepayment would give {format_money(totals['without_prepayment'])}, "
            f"overstating the provision by {totals['overstatement']:.1%}."
        )
    return sentences


def assumptions(
    current: LoanStatus, settings: Settings, fallbacks: Fallbacks, has_scale: bool
) -> list[str]:
    """List every rule and input that an auditor needs to reproduce the provision."""
    used = current.columns
    columns = "; ".join(
        f"{SERVICING_ROLES[role]}: '{used[role]}'" for role in SERVICING_ROLES if role in used
    )
    term = (
        f"{fallbacks.horizon} months left" if fallbacks.term is None else f"{fallbacks.term} months"
    )
    given, beyond = "the loan's age", f"month {fallbacks.horizon} on book"
    if behavioural := current.book.mapping.behavioural:
        given = "how the loan stands at its latest row: the model's months count from there"
        beyond = f"{fallbacks.horizon} months ahead"
    sentences = [
        describe_lgd(settings, used),
        f"Columns used. {columns}.",
        *(note for note in current.book.notes if note not in current.book.warnings),
        f"Exposure follows the {settings.schedule} schedule from "
        f"{'the current balance' if 'balance' in used else 'the amount lent'} to the term. "
        f"Prepayment is counted once, in the marginal PD, which is conditional on {given}.",
        "A default loses LGD × the principal owed at the start of its month, and is discounted "
        "from that month's end at a twelfth of the loan's yearly rate per month.",
        f"Past {beyond}, a loan keeps its average monthly chances of "
        f"default and prepayment over the model's last {min(6, fallbacks.horizon)} months.",
        f"Stage 2 is more than {settings.stage_2_days} days past due. Stage 3 is default, or "
        f"{settings.stage_3_days} days or more, and carries LGD × balance, undiscounted."
        + (f" '{used['stage']}' overrides the days." if "stage" in used else ""),
        _describe_rule_for_defaults(settings, fallbacks),
        "Every loan carries its lifetime loss (CECL)."
        if settings.cecl
        else "Stage 1 carries the loss from defaults in the next 12 months, stage 2 in its life.",
        f"A loan without a rate has {fallbacks.rate:.2%}, and one without a term has {term}. One "
        f"past its term stays at risk in full for {settings.overdue_months} months.",
    ]
    if "origination_pd" in used:
        now = f"'{used['current_pd']}'" if "current_pd" in used else "the model's PD, per year,"
        sentences.append(
            f"A loan is also in stage 2 if {now} is at least {settings.pd_ratio:g} times "
            f"'{used['origination_pd']}' on the same basis."
        )
    else:
        sentences.append(
            "No lifetime PD at origination is given, so none is staged by a rise in PD."
        )
    if "grade" not in used:
        by_scale = f"the Validation page's, by PD {'today' if behavioural else 'at origination'}"
        sentences.append(f"Grades are {by_scale if has_scale else 'bands of 12-month PD'}.")
    if settings.scenarios:
        weights = ", ".join(f"{scenario.name} {share:.1%}" for scenario, share in settings.weighted)
        sentences.append(
            f"Scenario weights: {weights}. Scenarios change hazards and terms; balance, discount "
            "rate, LGD and stage are the same in all."
        )
    return sentences


def warnings(
    model: LifetimeModel,
    current: LoanStatus,
    settings: Settings,
    fallbacks: Fallbacks,
    treated: pd.DataFrame,
    totals: dict[str, float],
) -> list[str]:
    """List the reasons to doubt the provision. `treated` sums the loans by treatment."""
    sentences, state = _warn_of_unknown_defaults(totals), current.state
    if current.weight_column:
        sentences.append(_describe_weights(current.weight_column, totals))
    if fallbacks.is_history and "balance" not in fallbacks.roles:
        sentences.append(
            "Most of the file's loans are paid off, and the provision is an estimate for those "
            "still open when last seen. For a figure to book, give today's tape with its balances."
        )
    if settled := int(totals["settled_defaults"]):
        sentences.append(
            f"Taken as written off, with no provision: {format_count(settled, 'default')} with no "
            f"current balance. If they are still on the books, change {_DEFAULTS_SETTING}."
        )
    if placeholder := placeholder_lgd_warning(settings, current.columns, current.book.columns):
        sentences.append(placeholder)
    if settings.lgd_by_segment:
        present = {str(label).casefold() for label in state["lgd_segment"].unique()}
        segments = settings.lgd_by_segment
        if absent := [name for name in segments if name.strip().casefold() not in present]:
            sentences.append(f"No loan is in these LGD segments: {format_list(absent)}.")
    if "rate" not in fallbacks.roles and settings.missing_rate is None:
        sentences.append(
            "No interest rate was found, so losses are not discounted. Name its column."
        )
    if fallbacks.term is None and totals["loans"]:
        sentences.append(
            f"The file has no terms, so each loan is taken to have {fallbacks.horizon} months "
            "left, which sets its scheduled balances. Give the usual term ('Term where blank', or "
            "--missing-term)."
        )
    for key, (text, warn) in TREATMENTS.items():
        if warn and (number := int(treated["loans"][key])):
            sentences.append(f"{text} ({format_count(number, 'loan')}).")
    behavioural = current.book.mapping.behavioural
    sees_arrears = behavioural and ARREARS in model.schema_.names
    if (late := int(treated["loans"]["late"])) and not sees_arrears:
        sentences.append(
            f"The model does not see arrears, so PD is likely too low for the "
            f"{format_count(late, 'late loan')} in stages 1 and 2, owing "
            f"{format_money(treated['exposure']['late'])}."
        )
    has_other_rule = fallbacks.roles & {"stage", "origination_pd"}
    unstaged = state["days_past_due"].isna().all() and not has_other_rule
    if unstaged and (state["age"] > 0).any() and not settings.cecl:
        sentences.append(
            "No days past due or stage was found, so stage 2 is likely to be understated."
        )
    if totals["extrapolated_share"] > _MUCH_EXTRAPOLATED:
        sentences.append(
            f"{totals['extrapolated_share']:.0%} of the provision is extrapolated. If the data "
            "allow it, train with a longer horizon."
        )
    if model.n_causes_ == 1:
        sentences.append("The model has no prepayment. If loans do prepay, the loss is overstated.")
    if not model.learns_hazards:
        sentences.append(
            "This model does not learn each loan's monthly hazards: their timing is calibrated "
            f"or capped. PD {'month by month' if behavioural else 'from a later age'}, and so the "
            "provision, is less reliable than with GBST or Cox."
        )
    return list(dict.fromkeys([*sentences, *current.book.warnings, *model.notes_]))


def describe_lgd(settings: Settings, columns: Mapping[str, str]) -> str:
    """Say where each loan's LGD comes from. `columns` are those used, by role."""
    sources = [f"from '{columns['lgd']}'"] if "lgd" in columns else []
    if by_segment := settings.lgd_by_segment:
        shares = ", ".join(f"{segment} {100 * lgd:g}%" for segment, lgd in by_segment.items())
        sources.append(f"by '{columns['lgd_segment']}' ({shares})")
    lgd = ", or else ".join([*sources, f"{100 * settings.constant_lgd:g}%"])
    return f"LGD is {lgd}{'' if sources else ' for every loan'}."


def placeholder_lgd_warning(
    settings: Settings, columns: Mapping[str, str], file_columns: Sequence[str]
) -> str | None:
    """Warn if nobody chose the LGD, and suggest one of `file_columns` that looks like it."""
    if settings.lgd is not None or "lgd" in columns or "lgd_segment" in columns:
        return None
    column = match_name(list(file_columns), "lgd|lossgivendefault")
    return (
        f"LGD of {settings.constant_lgd:.0%} is a placeholder, not an estimate, and the provision "
        f"is proportional to it. Give your own{f', or use {column!r}' if column else ''}."
    )


def _describe_weights(column: str, totals: dict[str, float]) -> str:
    sample = (
        f"The file is a sample, weighted by '{column}'. The provision and its tables count each "
        "row once, so they are not the whole book's."
    )
    if not (owed := totals.get("weighted_exposure")):
        return f"{sample} For a weighted total, give every loan a weight of 0 or more."
    provision = totals["weighted_provision"]
    return (
        f"{sample} With the weights, coverage is {provision / owed:.2%}. If each weight is the "
        f"number of loans that its row stands for, that is {format_money(provision)} of "
        f"{format_money(owed)} owed."
    )


def _describe_settled_defaults(totals: dict[str, float]) -> list[str]:
    if not (loans := int(totals["settled_defaults"])):
        return []
    return [
        f"It leaves out {format_count(loans, 'default')} with no current balance, taken as written "
        f"off, which would add {format_money(totals['settled_default_provision'])} if still owed."
    ]


def _describe_rule_for_defaults(settings: Settings, fallbacks: Fallbacks) -> str:
    owed, start = "in stage 3 at its scheduled balance", "A default with no current balance is"
    if settings.defaults_without_balance == "owed":
        return f"{start} {owed}, however old."
    if settings.defaults_without_balance == "written_off":
        return f"{start} taken as written off, however recent."
    undated = "stays in stage 3"
    if fallbacks.is_history:
        undated = "is taken as written off, because most of the file's loans are paid off"
    return (
        f"{start} {owed} for {format_count(settings.write_off_months, 'month')}, and then taken as "
        f"written off. One with no date {undated}."
    )


def _warn_of_unknown_defaults(totals: dict[str, float]) -> list[str]:
    if not (loans := int(totals["unknown_defaults"])):
        return []
    theirs = totals["unknown_default_provision"]
    rest = max(totals["provision"] - theirs, 0)
    owed = max(totals["exposure"] - totals["unknown_default_exposure"], 0)
    return [
        f"NO CURRENT BALANCE for {format_count(loans, 'loan')} in default. Stage 3 has them at a "
        f"balance scheduled from the amount lent, which adds {format_money(theirs)} to the "
        f"provision. Without them it is {format_money(rest)}, {rest / (owed or 1):.2%} of "
        f"{format_money(owed)}. Give a file with current balances, name their column, or change "
        f"{_DEFAULTS_SETTING}."
    ]
