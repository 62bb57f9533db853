"""The analyst's assumptions behind a provision."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.errors import InputError
from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.columns.servicing import SERVICING_ROLES
from gbst_core.portfolio.events.buckets import parse_bucket
from gbst_core.utils.records import LOSS_SETTINGS, to_record

SCHEDULES = ("annuity", "linear", "bullet")
# What becomes of a default with no current balance.
DEFAULT_RULES = {
    "recent": "Still owed if recent",
    "owed": "All still owed",
    "written_off": "All written off",
}
DEFAULT_LGD = 0.45
DEFAULT_CONVERSION_FACTOR = 0.75
BASELINE = Scenario("Baseline")
# Stored only if they are set, so that a record without them is written back as it was.
_OPTIONAL_KEYS = (
    "late_pd",
    "probation_months",
    "conversion_factor",
    "credit_line_months",
    "overlay",
    "overlay_reason",
)


@dataclass(frozen=True)
class Settings:
    """The assumptions of `expected_loss`. Shares and rates are fractions.

    Parameters
    ----------
    columns : dict of str to str
        The file's column for each role: balance, amount, limit, rate, days_past_due, cure_date,
        age, stage, grade, origination_pd, current_pd, lgd and lgd_segment. "" means none. A role
        left out is guessed, except the last two.
    status : str, optional
        The column that says whether a loan is open, closed or in default.
    as_of : str, optional
        The reporting date, as YYYY-MM-DD. By default it is taken from the file.
    lgd : float, optional
        The loss given default of every loan that a column or a segment leaves without one.
        None takes the estimate from past losses, or without any a placeholder of 0.45.
    lgd_by_segment : dict of str to float
        The LGD for each value of the lgd_segment column.
    schedule : {"annuity", "linear", "bullet"}
        How the balance is repaid until the term.
    rate_unit : {"percent", "fraction"}, optional
        The unit of the rate's column. By default it is guessed.
    missing_rate : float, optional
        The yearly rate of a loan without one. By default it is the file's median.
    missing_term : int, optional
        The term in months of a loan without one. By default it is the file's median.
    overdue_months : int
        How long a loan that is open past its term stays at risk in full.
    stage_2_days, stage_3_days : int
        Stage 2 is more than the first in days past due. Stage 3 is at least the second.
    pd_ratio : float
        A loan is also in stage 2 if its lifetime PD is at least this many times that at
        origination. This needs an origination_pd column or a behavioural model.
    cecl : bool
        Whether every loan carries its lifetime loss.
    scenarios : tuple of (Scenario, float)
        Scenarios with their weights. The baseline takes the weight that is left.
    worked_loan : str, optional
        The id of the workbook's loan. By default it has the largest provision in stages 1 and 2.
    defaults_without_balance : {"recent", "owed", "written_off"}
        Whether a default with no current balance is still owed if it is recent, always or never.
    write_off_months : int
        For how many months such a default is recent.
    late_pd : dict of str to float
        For ranges of days past due, such as "30-59", the chance that a loan defaults without
        catching up. They go before the tape's own pipeline. A model that sees arrears needs none.
    probation_months : int
        For how many months after a cure a loan stays in stage 2.
    conversion_factor : float, optional
        The share of an undrawn limit that is drawn by default. None assumes 0.75, with a warning.
    credit_line_months : int
        The life of a card or credit line, unless its term comes sooner.
    overlay : float
        A management overlay, in the file's currency. It is shown beside the loans' provision.
    overlay_reason : str
        Why there is one.

    Raises
    ------
    InputError
        If a value is out of range, or two contradict each other.

    Examples
    --------
    >>> from gbst_core.analysis.scenarios import Multiplier
    >>> downturn = Scenario("Downturn", multipliers=(Multiplier("default", 2),))
    >>> settings = Settings(lgd=0.6, scenarios=((downturn, 0.25),))
    >>> [(scenario.name, weight) for scenario, weight in settings.weighted]
    [('Baseline', 0.75), ('Downturn', 0.25)]
    """

    columns: dict[str, str] = field(default_factory=dict)
    status: str | None = None
    as_of: str | None = None
    lgd: float | None = None
    lgd_by_segment: dict[str, float] = field(default_factory=dict)
    schedule: str = "annuity"
    rate_unit: str | None = None
    missing_rate: float | None = None
    missing_term: int | None = None
    overdue_months: int = 12
    stage_2_days: int = 30
    stage_3_days: int = 90
    pd_ratio: float = 2.0
    cecl: bool = False
    scenarios: tuple[tuple[Scenario, float], ...] = ()
    worked_loan: str | None = None
    defaults_without_balance: str = "recent"
    write_off_months: int = 24
    late_pd: dict[str, float] = field(default_factory=dict)
    probation_months: int = 3
    conversion_factor: float | None = None
    credit_line_months: int = 36
    overlay: float = 0.0
    overlay_reason: str = ""

    def __post_init__(self) -> None:
        lgds = [self.lgd or 0.0, *self.lgd_by_segment.values()]
        term = 1 if self.missing_term is None else self.missing_term
        periods = (self.overdue_months, self.write_off_months, self.credit_line_months, term)
        late = self.late_ranges
        weights = [weight for _, weight in self.scenarios]
        names = [scenario.name.casefold() for scenario, _ in self.scenarios]
        misnamed = any(s.name.casefold() == "baseline" and s != BASELINE for s, _ in self.scenarios)
        for holds, problem in (
            (
                set(self.columns) <= set(SERVICING_ROLES),
                f"A column's role is one of: {', '.join(SERVICING_ROLES)}.",
            ),
            (all(0 <= lgd <= 1 for lgd in lgds), "Give LGD from 0 to 1, like 0.45 or 45%."),
            (self.schedule in SCHEDULES, f"The schedule is one of: {', '.join(SCHEDULES)}."),
            (
                self.defaults_without_balance in DEFAULT_RULES,
                f"Defaults without a balance are one of: {', '.join(DEFAULT_RULES)}.",
            ),
            (self.rate_unit in (None, "percent", "fraction"), "A rate is percent or fraction."),
            (0 <= (self.missing_rate or 0) <= 3, "Give the rate up to 300%, like 0.08 or 8%."),
            (all(1 <= n <= MAX_MONTHS for n in periods), f"Give months from 1 to {MAX_MONTHS}."),
            (0 <= self.stage_2_days < self.stage_3_days, "Give stage 3 more days than stage 2."),
            (
                0 <= self.probation_months <= MAX_MONTHS,
                f"Give probation as 0 to {MAX_MONTHS} months.",
            ),
            (
                all(0 <= chance <= 1 for *_, chance in late),
                "Give late loans' PD from 0 to 1, like 40%.",
            ),
            (
                all(earlier[1] < later[0] for earlier, later in pairwise(late)),
                "Two ranges of days for late loans' PD overlap. Write them like 1-29 and 30-59.",
            ),
            (0 <= self.drawn_share <= 1, "Give the conversion factor from 0 to 1, like 75%."),
            (math.isfinite(self.overlay), "Give the overlay as an amount, like 250000."),
            (
                not self.overlay or bool(self.overlay_reason.strip()),
                "An overlay needs its reason: give it beside the amount, or with --overlay-reason.",
            ),
            (self.pd_ratio > 1, "The rise in PD that means stage 2 is a ratio above 1, like 2."),
            (all(weight > 0 for weight in weights), "Give each scenario a weight above 0."),
            (sum(weights) <= 1 + 1e-9, f"The weights add up to {sum(weights):.1%}. Keep to 100%."),
            (len(set(names)) == len(names), "Two scenarios have the same name. Rename one."),
            (not misnamed, "'Baseline' names the portfolio without changes. Rename that scenario."),
            (
                "baseline" not in names or sum(weights) >= 1 - 1e-9,
                "With a weight for the baseline, the weights must add up to 100%.",
            ),
            (
                bool(self.lgd_by_segment) == bool(self.columns.get("lgd_segment")),
                "LGD by segment needs both a column and an LGD for its values.",
            ),
        ):
            if not holds:
                raise InputError(problem)

    @property
    def weighted(self) -> list[tuple[Scenario, float]]:
        """The scenarios with their weights, after the baseline with whatever weight they leave."""
        left = 1.0 - sum(weight for _, weight in self.scenarios)
        return [*([(BASELINE, left)] if left > 1e-9 else []), *self.scenarios]

    @property
    def constant_lgd(self) -> float:
        """`lgd`, or the placeholder if none was given."""
        return DEFAULT_LGD if self.lgd is None else self.lgd

    @property
    def drawn_share(self) -> float:
        """`conversion_factor`, or the assumed one if none was given."""
        return (
            DEFAULT_CONVERSION_FACTOR if self.conversion_factor is None else self.conversion_factor
        )

    @property
    def late_ranges(self) -> list[tuple[float, float, float]]:
        """The first day, the last day and the chance of each range in `late_pd`, in order."""
        ranges = []
        for label, chance in self.late_pd.items():
            if not (days := parse_bucket(label)) or not days[0] <= days[1] > 0:
                raise InputError(
                    f"'{label}' is no range of days past due. Write it like 30-59 or 90+."
                )
            ranges.append((max(days[0], 1), days[1], chance))
        return sorted(ranges)

    @property
    def standard(self) -> str:
        """The name of the accounting standard."""
        return "CECL" if self.cecl else "IFRS 9"

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as JSON values, with the format's version."""
        unset = [
            name for name in _OPTIONAL_KEYS if getattr(self, name) == getattr(Settings(), name)
        ]
        return LOSS_SETTINGS.stamp(to_record(self, omit=unset))

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Settings":
        """Read what `to_dict` gave. An unknown key or a newer version raises `InputError`."""
        given = LOSS_SETTINGS.read(dict(saved))
        if "version" in saved:  # a record without the rule must still give its own figures
            given.setdefault("defaults_without_balance", "owed")
        try:
            pairs = given.pop("scenarios", ())
            scenarios = tuple((Scenario.from_dict(record), weight) for record, weight in pairs)
            return cls(**given, scenarios=scenarios)
        except TypeError:
            raise InputError("The expected loss settings have an unknown key or value.") from None
