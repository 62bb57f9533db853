from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import Change, Condition, Multiplier, Scenario

STRESS = Scenario(
    "Stress",
    (
        Change("annual_income", "scale", 0.9),
        Change("interest_rate", "points", 2),
        Change("credit_score", "set", 600),
        Change("housing", "set", "Tenant"),
        Change("term_months", "shift", -18),
    ),
    segment=(Condition("region", ("North", "West")), Condition("age", high=45)),
)


def test_scenarios_are_saved_replaced_and_deleted(project, stored):
    other = Scenario("../衰退", multipliers=(Multiplier("default", 2, 3, 9, "on_book"),))
    for scenario in (Scenario("Stress"), STRESS, other):
        assert Scenario.from_json(scenario.to_json()) == scenario
        scenarios_jobs.save(project, stored, scenario)
    assert scenarios_jobs.saved(project, stored) == [other, STRESS]
    scenarios_jobs.delete(project, stored, other.name)
    assert scenarios_jobs.saved(project, stored) == [STRESS]
