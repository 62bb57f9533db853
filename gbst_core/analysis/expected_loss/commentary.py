"""What is said beside a provision: its findings, its assumptions and its warnings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.exposures import TREATMENTS, Fallbacks
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.expected_loss.staging import MIN_YEARLY_RISE
from gbst_core.models.lgd import LgdEstimate
from gbst_core.portfolio.columns.servicing import SERVICING_ROLES, match_name
from gbst_core.portfolio.files.out_of_core import release
from gbst_core.portfolio.loan_status import LoanStatus
from gbst_core.portfolio.months_behind import MANY_LOANS, bucket_label
from gbst_core.utils.formatting import format_count, format_list, format_money

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel

# Shares of the provision.
_MUCH_EXTRAPOLATED = 0.25
_MUCH_UNKNOWN = 0.1
_DEFAULTS_SETTING = "'Defaults without a balance' (under Stages, or --defaults-without-balance)"


def findings(
    totals: dict[str, float],
    settings: Settings,
    model: LifetimeModel,
    fallbacks: Fallbacks,
    illustrative: list[str],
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
    if settings.overlay:
        headline.append(
            f"With a management overlay of {format_money(settings.overlay)} it is "
            f"{format_money(totals['with_overlay'])}."
        )
    if illustrative:
        headline.append(f"The figure is illustrative, because {format_list(illustrative)}.")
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
        f"With the uncertainty of PD{' and LGD' if fallbacks.experience.lgd else ' alone'}, the "
        f"provision's 95% range is {format_money(totals['provision_low'])} to "
        f"{format_money(totals['provision_high'])}.",
        f"{totals['extrapolated_share']:.1%} of the provision, and "
        f"{totals['lifetime_extrapolated_share']:.1%} of the lifetime loss, rests on months past "
        + (
            f"the model's horizon of {model.horizon_}."
            if fallbacks.last_month_learned == model.horizon_
            else f"the {fallbacks.last_month_learned} that the model has seen."
        ),
    ]
    if model.n_causes_ > 1:
        sentences.append(
            f"Ignoring prepayment would give {format_money(totals['without_prepayment'])}, "
            f"overstating the provision by {totals['overstatement']:.1%}."
        )
    return sentences


def why_illustrative(
    model: LifetimeModel,
    current: LoanStatus,
    settings: Settings,
    fallbacks: Fallbacks,
    treated: pd.DataFrame,
    totals: dict[str, float],
) -> list[str]:
    """List the inputs that are missing from a provision that could be booked, as clauses."""
    reasons, loans = [], treated["loans"]
    is_stated = fallbacks.roles & {"lgd", "lgd_segment"} and not loans["no_lgd"]
    if totals["loans"] and settings.lgd is None and not (fallbacks.experience.lgd or is_stated):
        reasons.append("LGD is a placeholder")
    if loans["late_without_pd"] and not fallbacks.sees_arrears:
        reasons.append("late loans have no PD of their own")
    takes_months = model.metadata_.get("reporting_lag") or fallbacks.is_late_pd_carried
    seasoned = np.count_nonzero(current.is_open & (current.state["age"].to_numpy() > 0))
    enough = MANY_LOANS if "days_past_due" in fallbacks.roles else 1
    if takes_months and seasoned >= enough and not current.shows_arrears:
        reasons.append("the file does not show which loans have already stopped paying")
    return reasons


def assumptions(
    model: LifetimeModel,
    current: LoanStatus,
    settings: Settings,
    fallbacks: Fallbacks,
    treated: pd.DataFrame,
    has_scale: bool,
) -> list[str]:
    """List every rule and input that an auditor needs to reproduce the provision."""
    used = current.columns
    columns = "; ".join(
        f"{SERVICING_ROLES[role]}: '{used[role]}'" for role in SERVICING_ROLES if role in used
    )
    term = (
        f"{fallbacks.horizon} months left" if fallbacks.term is None else f"{fallbacks.term} months"
    )
    given, behavioural = "the loan's age", current.book.mapping.behavioural
    if behavioural:
        given = "how the loan stands at its latest row: the model's months count from there"
    owed_when = "at the start of its month"
    if unpaid := fallbacks.unpaid_months:
        owed_when = f"{format_count(unpaid, 'month')} before its month, when payments stopped"
    estimate = fallbacks.experience.lgd if treated["loans"]["lgd_estimated"] else None
    link = estimate.link if estimate else None
    sentences = [
        describe_lgd(settings, used, estimate),
        *(estimate.sentences[1:] if estimate else []),
        *describe_late_pd(settings, fallbacks),
        f"Columns used. {columns}.",
        *(note for note in current.book.notes if note not in current.book.warnings),
        f"Exposure follows the {settings.schedule} schedule from "
        f"{'the current balance' if 'balance' in used else 'the amount lent'} to the term. "
        f"Prepayment is counted once, in the marginal PD, which is conditional on {given}.",
        f"A default loses LGD × the principal owed {owed_when}, and is discounted from that "
        "month's end at a twelfth of the loan's yearly rate per month.",
        _describe_later_months(fallbacks, behavioural),
        f"Stage 2 is more than {settings.stage_2_days} days past due. Stage 3 is default, or "
        f"{settings.stage_3_days} days or more, and carries LGD × balance, undiscounted."
        + (f" '{used['stage']}' overrides the days." if "stage" in used else ""),
        *_describe_probation(current, settings),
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
    elif current.first_seen is not None:
        sentences.append(
            f"A loan is also in stage 2 if its PD over the months left is, per year, at least "
            f"{settings.pd_ratio:g} times and {100 * MIN_YEARLY_RISE:g} points above what its "
            "first row gives for the same months"
            + (", through the cycle." if model.economy_ else ".")
        )
    else:
        sentences.append(
            "No lifetime PD at origination is given, so none is staged by a rise in PD."
        )
    if treated["loans"]["credit_line"]:
        sentences.append(
            f"A card or credit line owes its balance and {settings.drawn_share:.0%} of the rest of "
            f"'{used['limit']}', for {settings.credit_line_months} months or until its term. In "
            "stage 3 it owes its balance."
        )
    experience = fallbacks.experience
    basis = f"measured on {experience.years} years" if experience.years > 1 else "assumed"
    follows = bool(model.economy_ and model.economy_.effects)
    limit = "does not cover a downturn worse than the training file's"
    sentences.append(
        f"For the range, a coming year's default rate strays from the model's with a standard "
        f"deviation of {experience.pd_spread:.0%} ({basis}). It keeps each loan in its stage, and "
        f"{'takes the path of the economy as given' if follows else limit}."
    )
    if settings.overlay:
        sentences.append(
            f"The overlay of {format_money(settings.overlay)} is in no loan's provision. Its "
            f"reason: {settings.overlay_reason.strip()}"
        )
    if "grade" not in used:
        by_scale = f"the Validation page's, by PD {'today' if behavioural else 'at origination'}"
        sentences.append(f"Grades are {by_scale if has_scale else 'bands of 12-month PD'}.")
    if settings.scenarios:
        weights = ", ".join(f"{scenario.name} {share:.1%}" for scenario, share in settings.weighted)
        moved, same = ("hazards, LGD", "rate") if link else ("hazards", "rate, LGD")
        sentences.append(
            f"Scenario weights: {weights}. Scenarios change {moved} and terms; balance, discount "
            f"{same} and stage are the same in all."
        )
    if link:
        sentences.append(
            "An estimated LGD is that of the month of default. The loans' table has its average "
            "over the defaults that are provided for. An LGD of your own does not move."
        )
    if follows and (settings.late_pd or experience.late) and not fallbacks.sees_arrears:
        sentences.append("A late loan's chance of not catching up is the same on every path.")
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
    if (estimate := fallbacks.experience.lgd) is not None:
        sentences += estimate.warnings if treated["loans"]["lgd_estimated"] else []
    elif placeholder := placeholder_lgd_warning(settings, current.columns, current.book.columns):
        sentences.append(placeholder)
    if (lines := treated["loans"]["credit_line"]) and settings.conversion_factor is None:
        sentences.append(
            f"The conversion factor of {settings.drawn_share:.0%} is assumed, for "
            f"{format_count(int(lines), 'credit line')}. Give your own."
        )
    elif "limit" in fallbacks.roles and not lines and totals["loans"]:
        sentences.append(
            f"'{current.columns['limit']}' was not used, as the loans have terms. If they are "
            "credit lines, name it as their limit."
        )
    if settings.lgd_by_segment:
        present = {str(label).casefold() for label in state["lgd_segment"].unique()}
        segments = settings.lgd_by_segment
        if absent := [name for name in segments if name.strip().casefold() not in present]:
            sentences.append(f"No loan is in these LGD segments: {format_list(absent)}.")
    if "rate" not in fallbacks.roles and settings.missing_rate is None:
        sentences.append(
            "No interest rate was found, so losses are not discounted. Name its column."
        )
    if fallbacks.term is None and totals["loans"] > lines:
        sentences.append(
            f"The file has no terms, so each loan is taken to have {fallbacks.horizon} months "
            "left, which sets its scheduled balances. Give the usual term ('Term where blank', or "
            "--missing-term)."
        )
    for key, (text, warn) in TREATMENTS.items():
        if warn and (number := int(treated["loans"][key])):
            sentences.append(f"{text} ({format_count(number, 'loan')}).")
    behavioural = current.book.mapping.behavioural
    if (late := int(treated["loans"]["late_without_pd"])) and not fallbacks.sees_arrears:
        sentences.append(
            f"The model does not see arrears, so PD is likely too low for the "
            f"{format_count(late, 'late loan')} in stages 1 and 2, owing "
            f"{format_money(treated['exposure']['late_without_pd'])}. Give their PD by days past "
            "due (--late-pd), or train on a history or on a tape with more late loans."
        )
    if (pipeline := fallbacks.experience.late) and pipeline.is_thinner_than_expected:
        sentences.append(
            f"The model expects {pipeline.flow * len(pipeline.loans):,.0f} loans to have stopped "
            f"paying in the last {len(pipeline.loans)} months of its file, and only "
            f"{sum(pipeline.loans):,.0f} were late. Defaults may be falling, and PD too high."
        )
    if settings.late_pd and fallbacks.sees_arrears:
        sentences.append("The model sees arrears, so your PDs for late loans were not used.")
    has_other_rule = fallbacks.roles & {"stage", "origination_pd"} or behavioural
    unstaged = state["days_past_due"].isna().all() and not has_other_rule
    if unstaged and (state["age"] > 0).any() and not settings.cecl:
        sentences.append(
            "No days past due or stage was found, so stage 2 is likely to be understated."
        )
    if totals["extrapolated_share"] > _MUCH_EXTRAPOLATED:
        sentences.append(
            f"{totals['extrapolated_share']:.0%} of the provision is extrapolated, past the "
            "months that the model has seen. If you have older loans, train on those too."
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


def describe_lgd(
    settings: Settings, columns: Mapping[str, str], estimate: LgdEstimate | None = None
) -> str:
    """Say where each loan's LGD comes from. `columns` are those used, by role."""
    sources = [f"from '{columns['lgd']}'"] if "lgd" in columns else []
    if by_segment := settings.lgd_by_segment:
        shares = ", ".join(f"{segment} {100 * lgd:g}%" for segment, lgd in by_segment.items())
        sources.append(f"by '{columns['lgd_segment']}' ({shares})")
    if estimate is not None:
        stated = f"LGD is {', or else '.join(sources)}, or else estimated. " if sources else ""
        return stated + estimate.sentences[0]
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


def describe_late_pd(settings: Settings, fallbacks: Fallbacks) -> list[str]:
    """Name the source of the late loans' PD."""
    if fallbacks.sees_arrears:
        return ["Late loans' PD is from the behavioural model, which sees their arrears."]
    sentences, pipeline = [], fallbacks.experience.late
    if settings.late_pd:
        table = ", ".join(f"{days}: {100 * chance:g}%" for days, chance in settings.late_pd.items())
        sentences.append(f"Late loans' PD is from your table by days past due ({table}).")
    if pipeline:
        table = ", ".join(
            f"{bucket_label(bucket)}: {chance:.0%}"
            for bucket, chance in enumerate(pipeline.chances, 1)
        )
        sentences.append(
            f"{'Other late' if sentences else 'Late'} loans' PD is from the pipeline of "
            f"{'the training file' if fallbacks.is_late_pd_carried else 'this tape'}, by the net "
            f"flow method: about {pipeline.flow:,.0f} loans a month stop paying for good, and "
            f"{sum(pipeline.loans):,.0f} were late. By days past due it is {table}."
        )
    if sentences:
        sentences.append(
            "That is the chance of default without catching up, and is put in the first month. A "
            "loan that catches up has the model's PD. Both also hold for a loan that is in stage "
            "3 by its days alone."
        )
    if pipeline and pipeline.lead:
        sentences.append(
            f"A default takes about {pipeline.lead} months of arrears, so in the next "
            f"{pipeline.lead} the model's hazard counts only for the {pipeline.sudden_share:.0%} "
            "of "
            "defaults that the late loans do not account for."
        )
    return sentences


def _describe_later_months(fallbacks: Fallbacks, behavioural: bool) -> str:
    horizon, learned = fallbacks.horizon, fallbacks.last_month_learned
    beyond = f"{horizon} months ahead" if behavioural else f"month {horizon} on book"
    last = f"the model's last {min(6, horizon)} months"
    average = f"its average monthly chances of default and prepayment over {last}"
    if learned == horizon:
        return f"Past {beyond}, a loan keeps {average}."
    return (
        f"Past {beyond}, a loan starts from {average}. They move with the month and with the share "
        f"of the term that has gone, as the training loans' did up to month {learned}. After that "
        "only the share moves them."
    )


def _describe_probation(current: LoanStatus, settings: Settings) -> list[str]:
    if not settings.probation_months:
        return []
    release()  # of a streamed book, only this column need be in memory
    if current.state["months_since_cure"].isna().all():
        return ["The file shows no cures, so no loan is on probation."]
    return [
        f"A loan stays in stage 2 for {format_count(settings.probation_months, 'month')} after a "
        "cure."
    ]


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
