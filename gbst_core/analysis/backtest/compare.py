"""A forecast against what followed, over the months that the file has seen in full.

Both sides are sums by month ahead, so a month that is not compared drops out of both. The
prediction is thinned as loans leave the file without an event, by the Kaplan-Meier share of loans
of the same stage and risk that are still in view.
"""

import numpy as np
import pandas as pd

from gbst_core.analysis.backtest.past import Past
from gbst_core.analysis.backtest.recoveries import Recoveries
from gbst_core.analysis.backtest.results import ALL, LIFE, YEAR
from gbst_core.analysis.expected_loss.provisions import MonthsAhead
from gbst_core.errors import InputError
from gbst_core.outcomes import DEFAULT, PREPAYMENT
from gbst_core.portfolio.columns.servicing import share_owed

# `present` is the exposure at default, discounted to the date as the loss is.
_MEASURES = ("defaults", "prepayments", "ead", "present", "loss")
_PD_EDGES = (0.01, 0.03, 0.1)
_BANDS = len(_PD_EDGES) + 1


class Comparison:
    """Takes the forecast of one date a block of loans at a time, and then sets it against the file.

    `unmeasured` counts the open loans that had no exposure to provide for, and are left out.
    """

    def __init__(self, past: Past, month: int, recoveries: Recoveries, schedule: str) -> None:
        self._past, self._month, self._recoveries, self._schedule = (
            past,
            month,
            recoveries,
            schedule,
        )
        self._after, self._seen = past.after(month), past.last - month
        if self._after.empty:
            raise InputError("No loan was open then. Choose another date.")
        self._predicted = np.zeros((len(_MEASURES), 3 * _BANDS, self._seen))
        self._blocks: list[pd.DataFrame] = []
        self.unmeasured = 0

    def add(self, loans: pd.DataFrame, ahead: MonthsAhead) -> None:
        """Add a block, as `train_and_provide` gives it."""
        ids = loans["id"].to_numpy(object)
        was_open = self._after.index.get_indexer(pd.Index(ids)) >= 0
        # An open loan that owed nothing had no provision, so its default is a miss.
        kept = was_open & loans["state"].isin(("on book", "repaid")).to_numpy()
        self.unmeasured += int(np.sum(was_open & ~kept))
        loans = loans[kept].set_index(ids[kept])
        stage = loans["stage"].fillna(1).to_numpy(int)
        group = _BANDS * (stage - 1) + np.searchsorted(_PD_EDGES, loans["pd_12m"].fillna(0))
        weights = (group == np.arange(3 * _BANDS)[:, None]) * loans["weight"].to_numpy()
        length = min(self._seen, ahead.default.shape[1])
        discount = _discount(loans["rate"].to_numpy()[:, None], np.arange(1, length + 1))
        default, prepayment, ead, loss = (
            values[kept, :length]
            for values in (
                ahead.default,
                ahead.prepayment,
                ahead.exposure_at_default,
                ahead.discounted_loss,
            )
        )
        self._predicted[..., :length] += weights @ np.array(
            [default, prepayment, ead, ead * discount, loss]
        )
        # A late loan in stage 3 with no PD of its own is provided for as a default today.
        owed, lost = (loans[name].fillna(0).to_numpy() for name in ("exposure", "ecl_lifetime"))
        impaired = np.array([np.ones_like(owed), 0 * owed, owed, owed, lost])
        impaired *= (stage == 3) & ~ahead.default[kept].any(axis=1)
        self._predicted[..., 0] += impaired @ weights.T
        names = ["exposure", "rate", "months_left", "weight", "provision", "ecl_lifetime"]
        block = loans[names].astype(float).fillna(0).assign(stage=stage, group=group)
        self._blocks.append(block.join(self._after))

    def table(self, has_terms: bool) -> pd.DataFrame:
        """Return a row for the next 12 months and for the life seen, in all and for each stage."""
        loans = pd.concat(self._blocks)
        if loans.empty:
            raise InputError(
                "No loan that was open then has a balance that can be rebuilt. Give a file with "
                "the amounts lent, or a history of balances."
            )
        # Without terms, the provision is for a stated life, and says nothing of later months.
        life = self._seen if has_terms else min(self._seen, int(loans["months_left"].max()))
        loans["ahead"] = np.maximum(loans["counted"] - self._month, 1)
        realised = self._realised(loans)
        predicted = self._predicted * self._share_in_view(loans)
        rows = []
        for window, length in ((LIFE, life), (YEAR, min(12, life))):
            is_compared = self._counts(self._month + np.arange(1, self._seen + 1))
            is_compared[length:] = False
            by_stage = predicted[..., is_compared].sum(axis=2).reshape(-1, 3, _BANDS).sum(axis=2)
            happened = (loans["ahead"] <= length) & (loans["month"] <= self._past.last)
            happened &= self._counts(self._month + loans["ahead"].to_numpy())
            stages = pd.DataFrame(
                {
                    str(stage): _sums(part, by_stage[:, stage - 1], realised, happened)
                    for stage, part in loans.reset_index(drop=True).groupby("stage")
                }
            ).T
            stages = split_error(stages)
            stages = pd.concat([stages.sum().to_frame(ALL).T, stages]).rename_axis("stage")
            rows.append(stages.reset_index().assign(window=window, months=int(is_compared.sum())))
        return self._finish(pd.concat(rows, ignore_index=True))

    def _counts(self, months: np.ndarray) -> np.ndarray:
        """Return which calendar months are not set aside."""
        counts = np.full(len(months), True)
        for first, last in self._past.gaps:
            counts &= (months < first) | (months > last)
        return counts

    def _share_in_view(self, loans: pd.DataFrame) -> np.ndarray:
        """Return, by group and month ahead, the chance that a loan on book is still in the file."""
        stay = np.clip(loans["month"].to_numpy(int) - self._month, 0, self._seen)
        ended, left = np.zeros((2, 3 * _BANDS, self._seen + 1))
        np.add.at(ended, (loans["group"], stay), loans["weight"])
        np.add.at(left, (loans["group"], stay), loans["weight"] * loans["left"])
        staying = np.cumsum(ended[:, ::-1], axis=1)[:, ::-1] - ended
        shares = np.divide(staying, staying + left, out=np.ones_like(left), where=left > 0)
        return np.cumprod(shares, axis=1)[:, :-1]

    def _realised(self, loans: pd.DataFrame) -> pd.DataFrame:
        """Return each loan's weighted measures, and the part of its loss that is an estimate."""
        is_default, rate = loans["event"] == DEFAULT, loans["rate"].to_numpy()
        months = np.maximum(loans["month"] - self._month, 0).to_numpy()
        left = np.maximum(loans["months_left"].to_numpy(), 1)
        share = share_owed(self._schedule, rate, left, np.clip(months - 1, 0, left - 1))
        known = self._recoveries.outcomes(loans.index)
        ead = known["exposure"].fillna(loans["owed"]).fillna(loans["exposure"] * share) * is_default
        present = ead * _discount(rate, months)
        loss = present * known["lgd"].fillna(0)
        measures = {
            "defaults": is_default,
            "prepayments": loans["event"] == PREPAYMENT,
            "ead": ead,
            "present": present,
            "loss": loss,
            "estimated": loss * ~known["finished"],
        }
        return pd.DataFrame(measures, dtype=float).mul(loans["weight"], axis=0)

    def _finish(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add the ratios with their intervals, and blank what the file cannot show."""
        from scipy.special import gammaincinv  # the home page imports this module

        for measure in ("defaults", "prepayments", "ead", "loss"):
            predicted, realised = table[f"predicted_{measure}"], table[f"realised_{measure}"]
            table[f"{measure}_ratio"] = ratio = predicted / realised.where(realised > 0)
            if measure in ("defaults", "loss"):
                # The number of equal defaults that would be as noisy, as a Poisson count.
                count = (realised**2 / table.pop(f"squared_{measure}")).where(realised > 0)
                table[f"{measure}_low"] = ratio * count / gammaincinv(count + 1, 0.975)
                table[f"{measure}_high"] = ratio * count / gammaincinv(count, 0.025)
        unknown = []
        if not (self._past.has_money and self._recoveries.has_losses):
            unknown += [name for name in table if "loss" in name or name.startswith("error")]
        if not self._past.has_money:
            unknown += ["exposure", "provision", *(name for name in table if "ead" in name)]
        table[unknown] = np.nan
        table = table.drop(columns=["predicted_present", "realised_present"])
        first = ["window", "stage", "months"]
        return table[[*first, *table.columns.drop(first)]].astype({"loans": int, "events": int})


def _sums(
    loans: pd.DataFrame, predicted: np.ndarray, realised: pd.DataFrame, happened: pd.Series
) -> dict[str, float]:
    """Return one stage's figures that add up. `loans` are indexed by position in `realised`."""
    events = realised.iloc[loans.index][happened.to_numpy()[loans.index]]
    sums = {"loans": len(loans), "events": (events["defaults"] > 0).sum()}
    sums |= {name: loans[name] @ loans["weight"] for name in ("exposure", "provision")}
    for measure, value in zip(_MEASURES, predicted, strict=True):
        sums |= {f"predicted_{measure}": value, f"realised_{measure}": events[measure].sum()}
    return sums | {
        "lifetime_loss": loans["ecl_lifetime"] @ loans["weight"],
        "estimated_loss": events["estimated"].sum(),
        "squared_defaults": (events["defaults"] ** 2).sum(),
        "squared_loss": (events["loss"] ** 2).sum(),
    }


def split_error(stages: pd.DataFrame) -> pd.DataFrame:
    """Split predicted less realised loss, by putting right the count and then the exposure."""
    predicted, realised = stages["predicted_loss"], stages["realised_loss"]
    right_count, right_exposure = (
        (predicted * stages[f"realised_{name}"] / stages[f"predicted_{name}"]).where(
            stages["predicted_present"] > 0, realised
        )
        for name in ("defaults", "present")
    )
    return stages.assign(
        error_pd=predicted - right_count,
        error_exposure=right_count - right_exposure,
        error_lgd=right_exposure - realised,
    )


def _discount(rate: np.ndarray, months: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(-np.log1p(rate / 12) * months))
