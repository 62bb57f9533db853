"""The definitions written out loan by loan and pair by pair, sharing no code with the metrics."""

import math
from itertools import product

import numpy as np


def fate(loan):
    if loan.event:
        return "default" if loan.event == 1 else "prepayment"
    return "matured" if loan.duration >= loan.term else "running"


def followed(loans, month):
    """Kaplan-Meier's chance of not being censored before `month`."""
    chance = 1.0
    for earlier in range(1, month):
        lost = sum(loan.duration == earlier and fate(loan) == "running" for loan in loans)
        kept = sum(loan.duration > earlier for loan in loans)
        chance *= kept / (kept + lost) if lost else 1
    return chance


def weight(loans, loan, month):
    if loan.duration >= month:
        return 1 / followed(loans, month)
    return 0 if fate(loan) == "running" else 1 / followed(loans, loan.duration)


def observed(loans, month):
    return all(
        any(loan.duration >= t for loan in loans)
        or not any(fate(loan) == "running" and loan.term >= t for loan in loans)
        for t in range(1, month + 1)
    )


def agreement(higher, lower):
    return 1 if higher > lower else 0.5 if higher == lower else 0


def concordance(loans, risk, horizon, method, cause):
    agreeing = pairs = 0
    for (case, case_risk), (other, other_risk) in product(zip(loans, risk, strict=True), repeat=2):
        month = case.duration
        if fate(case) != cause or month > horizon:
            continue
        if fate(other) == cause:
            comparable = other.duration > month
        elif fate(other) == "running" or method == "cause_specific":
            comparable = other.duration >= month
        else:
            comparable = True
        if comparable:
            pair = (
                weight(loans, case, month) * weight(loans, other, month) if method == "uno" else 1
            )
            agreeing += pair * agreement(case_risk, other_risk)
            pairs += pair
    return agreeing / pairs if pairs else None


def auc_and_ks(cases, controls):
    """From lists of (risk, weight)."""
    case_total, control_total = (sum(w for _, w in side) for side in (cases, controls))
    if not case_total or not control_total:
        return math.nan, math.nan
    auc = sum(v * w * agreement(a, b) for (a, v), (b, w) in product(cases, controls))
    ks = max(
        abs(
            sum(w for risk, w in cases if risk <= cut) / case_total
            - sum(w for risk, w in controls if risk <= cut) / control_total
        )
        for cut, _ in cases + controls
    )
    return auc / case_total / control_total, ks


def month_row(loans, risk, month, cause):
    """auc, ks, brier, auc_at_risk, ks_at_risk."""
    if not observed(loans, month):
        return [math.nan] * 5
    had, had_not, now, on_book = [], [], [], []
    for loan, predicted in zip(loans, risk, strict=True):
        happened = fate(loan) == cause and loan.duration <= month
        (had if happened else had_not).append((predicted, weight(loans, loan, month)))
        if loan.duration >= month:
            (now if happened else on_book).append((predicted, 1))
    brier = sum(w * (1 - p) ** 2 for p, w in had) + sum(w * p**2 for p, w in had_not)
    return [*auc_and_ks(had, had_not), brier / len(loans), *auc_and_ks(now, on_book)]


def incidence(loans, month, cause):
    """As a weighted share of loans, which equals Aalen-Johansen's product form."""
    if not observed(loans, month):
        return math.nan
    had = [loan for loan in loans if fate(loan) == cause and loan.duration <= month]
    return np.sum([weight(loans, loan, month) for loan in had]) / len(loans)
