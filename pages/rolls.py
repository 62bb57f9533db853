"""How a history's loans move between buckets of arrears, where that leads, and which to watch."""

from gbst_core.analysis.roll_rates import jobs
from pages.shell import layout, state
from pages.views import rolls
from pages.widgets import display
from pages.widgets.jobs import follow

layout.start_page("Roll rates", "How loans move between buckets of arrears, and which to watch.")
stored = state.current_portfolio() or layout.require_portfolio()
if not jobs.is_history(stored):
    text = (
        "This file has one row for each loan. Roll rates need a row for each loan and report date, "
        "with its arrears or status: one long file, or several monthly tapes uploaded together."
    )
    layout.empty_state("Roll rates need a history", text, "portfolio", "Open a history")
job = jobs.ROLLS.find(stored, jobs.RollSettings()) or jobs.ROLLS.start(stored, jobs.RollSettings())
rolls.watch_job(stored)  # queued now, so that it is ready when its view is opened
follow(job, stage=lambda: jobs.has_rates(job))
if jobs.has_rates(job):
    result = jobs.ROLLS.load(job)
    rolls.VIEWS[display.switch(rolls.VIEWS, "rolls-view")](job, result)
    display.warnings(result.warnings)
    display.notes(result.notes)
