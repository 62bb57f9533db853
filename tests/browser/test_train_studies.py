"""Constrain, search, use the best settings and study convergence, on the Train page."""

import re

from playwright.sync_api import expect

from gbst_core.analysis.tuning import jobs as tuning_jobs
from gbst_core.comparison.plan import Plan
from gbst_core.workspace import open_project
from tests.browser.harness import drawn_charts, follow, run_state, settle, unfold, visit

# So poor that nearly any trial beats it.
POOR = {"n_estimators": 10, "early_stopping": False, "max_depth": 1, "learning_rate": 0.001}


def enter(page, label, value):
    box = page.get_by_label(label, exact=True).first
    box.fill(str(value))
    box.press("Enter")
    settle(page)


def press(page, name):
    page.get_by_role("button", name=name).click()
    settle(page)


def test_constraints_search_and_convergence(page, server, prepare, shared_data):
    stored, _ = prepare(shared_data / "lending_club.csv.gz", Plan(12, {"gbst": POOR}))
    project = open_project(server.workspace)
    visit(page, server, "train")
    unfold(page, "Monotone constraints")
    press(page, "Suggest directions")
    press(page, re.compile(r"Add \d+ suggestions"))
    expect(page.get_by_role("dialog")).to_have_count(0)
    unfold(page, "Method")
    page.get_by_label("Learn from later months", exact=True).press("Space")
    expect(page.get_by_text("learn from later months off")).to_be_visible()
    settle(page)

    enter(page, "Time budget (seconds)", 3600)
    page.get_by_role("button", name="Start the search").click()
    expect(page.locator(".st-key-search")).to_be_visible()
    search = tuning_jobs.SEARCH.settings(project.jobs(stored)[0]).plan.models["gbst"]
    assert search["monotone_constraints"]["int_rate"] == 1 and "learn_past_horizon" in search
    visit(page, server, "train")
    expect(page.locator(".st-key-search")).to_contain_text(re.compile(r"Trial ([4-9]|\d\d+), fold"))
    press(page, "Cancel")
    expect(page.locator(".st-key-search")).to_contain_text("leads the current settings")
    expect(page.locator(".st-key-search")).to_contain_text("Constrained: PD never falls")
    best = tuning_jobs.SEARCH.load(project.jobs(stored)[0]).best_plan
    press(page, "Use the best settings")
    press(page, "Train models")
    expect(page.locator(".st-key-run")).to_contain_text("Constrained: PD never falls")
    expect(run_state(page)).to_have_text("Finished")
    assert project.runs(stored)[0].plan == best

    page.get_by_role("tab", name="Convergence").click()
    enter(page, "Repeats", 5)
    page.get_by_role("button", name="Start the study").click()
    expect(page.locator(".st-key-convergence")).to_contain_text("Finished")
    expect(page.locator(".st-key-convergence")).to_contain_text("Over 5 runs")
    assert drawn_charts(page) == ["loss", "convergence", "spread"]
    follow(page, "Compare")
    expect(page.get_by_text("GBST: Constrained: PD never falls").first).to_be_visible()
