"""The analyst's assumptions behind a provision."""

from dataclasses import dataclass, field
from typing import Any

from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.errors import InputError
from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.columns.servicing import SERVICING_ROLES
from gbst_core.utils.records import LOSS_SETTINGS, to_record

SCHEDULES = ("annuity", "linear", "bullet")
# What becomes of a default with no current balance.
DEFAULT_RULES = {
    "recent": "Still owed if recent",
    "owed": "All still owed",
    "written_off": "All written off",
}
DEFAULT_LGD = 0.45
BASELINE = Scenario("Baseline")


@dataclass(frozen=True)
class Settings:
    """The assumptions of `expected_loss`. Shares and rates are fractions.

    Parameters
    ----------
    columns : dict of str to str
        The file's column for each role: balance, amount, rate, days_past_due, age, stage, grade,
        origination_pd, current_pd, lgd and lgd_segment. "" means none. A role left out is
        guessed, except the last two.
    status : str, optional
        The column that says whether a loan is open, closed or in default.
    as_of : str, optional
        The reporting date, as YYYY-MM-DD. By default it is taken from the file.
    lgd : float, optional
        The loss given default of every loan that a column or a segment leaves without one.
        None gives a placeholder of 0.45, and a warning.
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
        origination. This needs an origination_pd column.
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

    def __post_init__(self) -> None:
        lgds = [self.lgd or 0.0, *self.lgd_by_segment.values()]
        term = 1 if self.missing_term is None else self.missing_term
        periods = (self.overdue_months, self.write_off_months, term)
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
    def standard(self) -> str:
        """The name of the accounting standard."""
        return "CECL" if self.cecl else "IFRS 9"

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as JSON values, with the format's version."""
        return LOSS_SETTINGS.stamp(to_record(self))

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
