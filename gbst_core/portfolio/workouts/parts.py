"""Columns of recoveries and costs beside those in use: added if they are parts, or else named."""

import numpy as np

from gbst_core.portfolio.workouts.amounts import Amounts
from gbst_core.portfolio.workouts.columns import MEASURES, is_net, spare_columns


def account_for_spare_columns(amounts: Amounts, measure: str, exposure: np.ndarray) -> None:
    """Add to the recoveries and costs what they cannot already hold, and warn of the rest."""
    if measure != "recoveries":
        _check_stated_loss(amounts, measure, exposure)
        return
    for role in ("costs", "recoveries"):
        if role in amounts.given:
            continue
        names = amounts.named.get(role, [])
        is_vague = role == "costs" and not spare_columns(names, {}, role, surely=True)
        if is_vague and not all(map(amounts.is_of_defaults, names)):
            amounts.tape.log.warn(
                f"{amounts.quoted(role)} is not an amount for defaults alone, and was not used. If "
                "it holds their workout costs, choose it as 'costs'."
            )
            del amounts.named[role]
        spare = {
            name: values
            for name in spare_columns(amounts.tape.columns, amounts.named, role)
            if amounts.is_of_defaults(name) and (values := _sizes(amounts, [name])).any()
        }
        for name in [name for name in spare if _is_part(amounts, role, name, exposure)]:
            amounts.tape.log.warn(
                f"'{name}' was added to {amounts.quoted(role)}, which is too small to include it. "
                f"If that is wrong, choose the columns of '{role}'."
            )
            amounts.named[role] = [*amounts.named[role], name]
            del spare[name]
        total = _sizes(amounts, amounts.named.get(role, []))
        if spare and not np.allclose(sum(spare.values()), total, rtol=0.01, atol=0.02):
            for name in spare:
                both = " + ".join([*amounts.named.get(role, []), name])
                amounts.tape.log.warn(
                    f"'{name}' was not used. If it holds {role} that are not counted yet, choose "
                    f"'{both}' as '{role}'."
                )


def _sizes(amounts: Amounts, names: list[str]) -> np.ndarray:
    """Return each default's total of some columns, without its sign, and zero where blank."""
    if not names or not all(amounts.tape[name].has_numbers for name in names):
        return np.zeros(len(amounts.defaults.rows))
    apart = Amounts(amounts.tape, amounts.defaults, {"sum": names}, {})
    return np.abs(np.nan_to_num(apart.total("sum")))


def _is_part(amounts: Amounts, role: str, name: str, exposure: np.ndarray) -> bool:
    """Return whether a column is often more than the total, and is not the same money again."""
    names = amounts.named.get(role, [])
    sure = spare_columns([name], {}, role, surely=True)
    if not (names and sure) or is_net(names):
        return False
    part, total = _sizes(amounts, [name]), _sizes(amounts, names)
    # A total may be the part after costs or a discount, or the part up to what was owed.
    gross = total + (role == "recoveries") * _sizes(amounts, amounts.named.get("costs", []))
    exceeds = ((gross < 0.7 * part) & ~(total > 0.95 * exposure))[part > 0]
    too_much = (total + part > 1.1 * exposure)[part > 0]
    return bool(exceeds.mean() > 0.25 and too_much.mean() < 0.1)


def _check_stated_loss(amounts: Amounts, measure: str, exposure: np.ndarray) -> None:
    """Warn of costs beside a stated loss, and of recoveries that it cannot be net of."""
    named, log, loss = amounts.named, amounts.tape.log, amounts.quoted(measure)
    if _sizes(amounts, list(filter(amounts.is_of_defaults, named.get("costs", [])))).any():
        log.warn(
            f"{amounts.quoted('costs')} was not used. If {loss} does not include those costs, LGD "
            "is understated: add them to it, or choose the 'recoveries'."
        )
    if measure == "loss" and not amounts.given.keys() & MEASURES:
        recovered = _sizes(amounts, named.get("recoveries", []))
        lost = _sizes(amounts, named[measure]) - _sizes(amounts, named.get("costs", []))
        beyond = (lost + recovered / 2 > exposure)[recovered > 0]
        if beyond.sum() > 0.5 * len(beyond):
            log.warn(
                f"{amounts.quoted('recoveries')} was not used, and {loss} seems not to be net of "
                "it, so LGD may be overstated. If so, choose it as 'recoveries'."
            )
