"""What each default owed, and what share of that it has lost so far."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.servicing import match_name, share_owed
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.timeline import read_terms
from gbst_core.portfolio.workouts.columns import MEASURES, SUM
from gbst_core.portfolio.workouts.defaults import Defaults, months_between
from gbst_core.utils.formatting import format_list

_FORECASTS = r"(.*\d+m)?pd(\d+m?)?|lifetimepd|probabilityofdefault|expectedloss|ecl"


@dataclass
class Amounts:
    """Reads the defaults' amounts, and keeps the columns that were used, by role."""

    tape: Tape
    defaults: Defaults
    named: dict[str, list[str]]
    given: dict[str, str]
    used: dict[str, str] = field(default_factory=dict)

    def use(self, *roles: str) -> str:
        """Record that roles were used, and return the first one's columns for a sentence."""
        self.used |= {role: SUM.join(self.named[role]) for role in roles}
        return self.quoted(roles[0])

    def quoted(self, role: str) -> str:
        return format_list((f"'{name}'" for name in self.named[role]), most=3)

    def has(self, role: str) -> bool:
        """Return whether a role has columns, of numbers unless the analyst chose them."""
        names = self.named.get(role, [])
        if names and role not in self.given and not all(self.tape[n].has_numbers for n in names):
            self.tape.log.warn(f"{self.quoted(role)} does not hold numbers, and was not used.")
            return False
        return bool(names)

    def is_of_defaults(self, name: str) -> bool:
        """Return whether a column holds amounts, and seldom for a loan that did not default."""
        column, others = self.tape[name], self.defaults.others
        if not column.has_numbers:
            return False
        filled = np.count_nonzero(np.abs(column.rough_numbers[others]) > 0)
        return bool(filled <= 0.5 * np.count_nonzero(others))

    def column(self, role: str) -> np.ndarray:
        """Return a role's values in every row, blank only where all of its columns are."""
        first, *rest = self.named[role]
        total = self.tape.numbers(first, strict=True)
        for name in rest:
            part = self.tape.numbers(name, strict=True)
            total = np.where(np.isnan(total), part, total + np.nan_to_num(part))
        return total

    def at_default(self, role: str) -> np.ndarray:
        if not self.has(role):
            return np.full(len(self.defaults.rows), np.nan)
        return np.asarray(self.column(role)[self.defaults.rows])

    def total(self, role: str) -> np.ndarray:
        """Return each loan's total, whether a history gives it by month or as a running sum."""
        if (history := self.defaults.history) is None:
            return self.at_default(role)
        return np.asarray(self._flows(role, history).groupby(history["loan"]).sum(min_count=1))

    def _flows(self, role: str, history: pd.DataFrame) -> pd.Series:
        values = pd.Series(self.column(role)[history["row"]])
        known = values.dropna()
        steps = known.groupby(history["loan"]).diff()
        if (steps < 0).sum() > 0.1 * (steps.abs() > 0).sum():  # a running sum seldom falls
            return values.where(history["months"] >= 0)
        return steps.fillna(known).reindex(values.index)

    def fractions(self, role: str, values: np.ndarray, most: float) -> np.ndarray:
        """Return shares as fractions. They are per cent if marked so, or often above `most`.

        Many losses are next to nothing in either unit, so only the large ones tell. A few of those
        are slips, unless the name says per cent too.
        """
        name, positive = self.named[role][0], values[values > 0]
        marked = any("%" in text for text in self.tape[name].values[:200].to_pylist())
        enough = 0.05 if re.search("(?i)%|pct|per.?cent|prozent", name) else 0.25
        if marked or np.sum(positive > most) > enough * len(positive):
            if role != "rate":
                self.tape.log.note(f"'{name}' is read as per cent (12 is 12%).")
            return values / 100
        return values

    def choose_measure(self) -> str | None:
        """Return the best role that shows real losses, or None if the file only has forecasts."""
        empty: list[str] = []
        for role in filter(self.has, MEASURES):
            values = self.column(role)
            if not self.given.get(role) and self._is_forecast(role, values):
                self.tape.log.note(
                    f"{self.quoted(role)} looks like a forecast, or is filled in for loans that "
                    "did not default, so it was not taken as what was lost."
                )
            elif role == "loss" and not self.given.get(role) and self._is_gross_loss():
                self.tape.log.note(
                    f"{self.quoted(role)} is the whole exposure whatever was recovered, so it was "
                    "not taken as what was lost."
                )
            elif role == "write_off" and (empty or self.tape[self.named[role][0]].distinct <= 2):
                continue  # only half of the account, or a flag
            elif shown := np.mean(np.abs(self.total(role)) > 0):
                self._require_defaults(role, shown)
                return role
            else:
                empty.append(self.quoted(role))
        if empty:
            raise InputError(
                f"{format_list(empty)} is zero or blank for every default, which more likely means "
                "that it was not filled in. Fill it in, or give your own LGD."
            )
        return None

    def _is_gross_loss(self) -> bool:
        if not (self.has("recoveries") and self.has("exposure_at_default")):
            return False
        owed = self.at_default("exposure_at_default")
        telling = self.total("recoveries") > 0.05 * owed
        is_whole = np.isclose(self.total("loss"), owed, rtol=0.01)
        return bool(telling.sum() >= 5 and is_whole[telling].mean() > 0.8)

    def _require_defaults(self, role: str, shown: float) -> None:
        """Refuse a file with no outcomes that looks more like a whole book than like its losses."""
        is_marked = self.named.keys() & {"default_date", "resolution_date", "workout_status"}
        if self.tape.mapping.shape == "none" and not is_marked and shown < 0.3:
            raise InputError(
                f"Nothing says which loans defaulted, and {self.quoted(role)} is zero or blank in "
                f"{1 - shown:.0%} of the rows. Add a status or a default date."
            )

    def _is_forecast(self, role: str, values: np.ndarray) -> bool:
        others = self.defaults.others
        if others.any():
            neutral = values == (1 if role == "recovery_rate" else 0)
            filled = ~np.isnan(values) & (values != 0) & ~neutral
            share = np.count_nonzero(filled & others) / np.count_nonzero(others)
            return bool(share > (0.5 if role == "recoveries" else 0.1))
        if role not in ("realised_lgd", "recovery_rate") or "default_date" in self.named:
            return False
        # Realised losses scatter widely, and forecasts do not.
        known = values[~np.isnan(values)] / (100 if (values > 2).mean() > 0.25 else 1)
        narrow = len(known) > 0 and known.min() > 0 and known.max() < 1 and known.std() < 0.15
        return bool(narrow or match_name(list(self.tape.columns), _FORECASTS))

    def rate(self) -> np.ndarray:
        """Return each loan's yearly interest rate, NaN where it is not known."""
        rate = self.at_default("rate")
        return self.fractions("rate", rate, 1) if "rate" in self.named else rate

    def exposure(self, measure: str) -> tuple[np.ndarray, str]:
        """Return what each loan owed at default, and where that came from, for a sentence."""
        if self.has("exposure_at_default"):
            stated = self.defaults.latest(self.column("exposure_at_default"))
            if self.defaults.history is not None:
                first = self.at_default("exposure_at_default")
                stated = np.where(first > 0, first, stated)
            if "exposure_at_default" in self.given or np.mean(stated > 0) >= 0.5:
                return stated, self.use("exposure_at_default")
        if (history := self.defaults.history) is not None and self.has("balance"):
            owed = self._last_balance(history, history["months"] <= 0)
            return owed, f"{self.use('balance')} at default"
        scheduled = self._scheduled()
        left = self.at_default("amount") - self.at_default("principal_repaid")
        if np.mean(left > 0) >= 0.5:
            source = f"{self.use('amount')} less {self.use('principal_repaid')}"
            return self._before_recoveries(left, source, scheduled, measure)
        if np.mean((shown := self.at_default("balance")) > 0) >= 0.8:
            return self._before_recoveries(shown, self.use("balance"), scheduled, measure)
        if measure == "recoveries" and np.mean((gross := self.at_default("write_off")) > 1) >= 0.8:
            return gross, self.use("write_off")
        if np.mean(scheduled > 0) >= 0.5:
            self.tape.log.warn(
                "The file has no exposure at default, so it was taken from each loan's schedule of "
                "level payments. If a column has it, choose that as 'exposure_at_default'."
            )
            return scheduled, f"the scheduled balance of {self.use('amount')}"
        if measure in ("realised_lgd", "recovery_rate"):
            return np.full(len(left), np.nan), ""
        raise InputError(
            f"The file has {self.quoted(measure)}, but not what the loans owed at default. Add "
            "that column, or choose it as 'exposure_at_default'."
        )

    def _last_balance(self, history: pd.DataFrame, wanted: pd.Series) -> np.ndarray:
        """Return the last balance above zero in some rows, since a write-off may clear it."""
        balance = pd.Series(self.column("balance")[history["row"]])
        return np.asarray(balance.where(wanted & (balance > 0)).groupby(history["loan"]).last())

    def _scheduled(self) -> np.ndarray:
        tape, mapping, defaults = self.tape, self.tape.mapping, self.defaults
        issued = tape.dates(mapping.origination) if mapping.origination else None
        if (terms := read_terms(tape, mapping, issued)) is None:
            return np.full(len(defaults.rows), np.nan)
        term = terms[defaults.rows]
        paid = np.clip(defaults.age - 1, 0, term - 1)
        share = share_owed("annuity", np.nan_to_num(self.rate()), term, paid)
        return np.asarray(self.at_default("amount") * share)

    def _before_recoveries(
        self, owed: np.ndarray, source: str, scheduled: np.ndarray, measure: str
    ) -> tuple[np.ndarray, str]:
        """Add the recoveries back to a balance, if the schedule shows that they have reduced it."""
        if measure != "recoveries":
            return owed, source
        recovered = np.nan_to_num(self.total("recoveries"))
        telling = (recovered > 0.1 * scheduled) & ~np.isnan(owed)
        nearer = np.abs(owed + recovered - scheduled) < np.abs(owed - scheduled)
        if telling.sum() >= 10 and nearer[telling].mean() > 0.7:
            return owed + recovered, f"{source}, with the recoveries added back"
        return owed, source

    def lgd(self, measure: str, exposure: np.ndarray) -> np.ndarray:
        """Return the share of each exposure that is lost so far, NaN where the file is blank."""
        log, name = self.tape.log, self.use(measure)
        if measure == "recoveries":
            if "write_off" not in self.used and self.has("write_off"):
                written_off = self.total("write_off")
                log.count(
                    (written_off > 1) & (written_off < 0.9 * exposure),
                    f"had much less in {self.quoted('write_off')} than they owed at default. If "
                    f"the rest was collected and is not in {name}, LGD is lower: give the net "
                    "loss.",
                    warn=True,
                )
            return self._from_recoveries(exposure)
        log.note(f"{name} is taken as it is: no costs were added, and nothing was discounted.")
        if measure == "write_off":
            log.warn(f"The file shows no recoveries after {name}. If there were any, LGD is lower.")
        if measure in ("loss", "write_off"):
            lost = self.total(measure)
            if np.sum(lost < 0) > 0.9 * np.sum(np.abs(lost) > 0):
                log.warn(f"Nearly all of {name} is negative, so a minus was read as a loss.")
                lost = -lost
            share = lost / np.where(exposure > 0, exposure, np.nan)
        else:
            share = self.fractions(measure, self.defaults.latest(self.column(measure)), 2)
            share = 1 - share if measure == "recovery_rate" else share
        cured = self.defaults.cured
        if measure == "recovery_rate":  # a cure needs no recoveries
            log.count(cured, f"lost nothing, as cures, whatever {name} shows.")
            share = np.where(cured, 0, share)
        text = f"cured, yet lost over half by {name}, which was kept. If that is wrong, write 0."
        log.count(cured & (share > 0.5), text, warn=True)
        return np.where(np.isnan(share) & (cured | self.defaults.repaid), 0, share)

    def _from_recoveries(self, exposure: np.ndarray) -> np.ndarray:
        log, name, history = self.tape.log, self.quoted("recoveries"), self.defaults.history
        recovered = self.total("recoveries")
        if np.sum(recovered < 0) > 0.9 * np.sum(np.abs(recovered) > 0):
            log.warn(f"Nearly all of {name} is negative, so a minus was read as money received.")
            recovered = -recovered
        cured = self.defaults.cured
        paid = self.defaults.repaid & ~cured & ~(recovered > 0)
        log.count(cured, f"lost nothing but any costs, as cures, whatever {name} shows.")
        log.count(paid, "lost nothing: cured or repaid, with no recoveries shown.")
        if history is not None or not (recovered[~cured] == 0).any():
            text = f"had a blank in {name}, which was read as nothing recovered so far."
            log.count(np.isnan(recovered) & ~cured & ~paid, text)
            recovered = np.nan_to_num(recovered)
        log.count(recovered < 0, f"have negative recoveries in {name}, kept as costs.", warn=True)
        costs, delay = np.zeros(len(recovered)), np.full(len(recovered), np.nan)
        if self.has("costs"):
            costs = np.nan_to_num(self.total("costs"))
            costs = -costs if costs.sum() < 0 else costs
            log.note(f"The costs in {self.use('costs')} were taken off the recoveries.")
        repaid = np.zeros(len(recovered))
        if history is not None:
            flows, loans = self._flows("recoveries", history).abs().fillna(0), history["loan"]
            waited = (flows * history["months"].clip(lower=0)).groupby(loans).sum()
            delay = np.asarray(waited / flows.groupby(loans).sum())
            if "balance" in self.used:  # what was paid off before any recovery is not among them
                before = (flows.groupby(loans).cumsum() == 0) | (history["months"] <= 0)
                repaid = np.fmax(exposure - self._last_balance(history, before), 0)
        value = (recovered - costs) * self._discount(delay, (recovered > 0) & ~cured) + repaid
        lost = np.select([cured, paid], [costs, 0], exposure - value)
        return np.asarray(lost / np.where(exposure > 0, exposure, np.nan))

    def _discount(self, delay: np.ndarray, has_recovered: np.ndarray) -> np.ndarray:
        """Return the value at default of a unit recovered. `delay` is from a history's rows."""
        log, source = self.tape.log, "the months in which they were received"
        roles = [role for role in ("recovery_date", "resolution_date") if role in self.named][:1]
        for role in roles:
            received = self.defaults.latest(self.tape.dates(self.named[role][0], strict=True))
            stated = months_between(self.defaults.date, received)
            delay, source = np.where(np.isnan(stated), delay, stated), self.quoted(role)
        rate = self.rate() if (delay > 0).any() else np.full(len(delay), np.nan)
        if np.isnan(rate).all():
            lacking = "interest rate" if (delay > 0).any() else "dates for them"
            log.note(f"Recoveries are not discounted, because the file has no {lacking}.")
            return np.ones(len(delay))
        log.note(f"Recoveries are discounted at {self.use('rate', *roles)}, from {source}.")
        log.count(has_recovered & ~(delay >= 0), "have no date after default to discount from.")
        rate = np.where(np.isnan(rate), np.nanmedian(rate), rate)
        return np.asarray((1 + rate / 12) ** -np.fmax(delay, 0))
