"""How default and prepayment follow the economy, and the macro files that they learn it from."""

from gbst_core.analysis.economy import jobs
from pages.shell import layout, state
from pages.views import economy
from pages.widgets import display

layout.start_page("Economy", "How default and prepayment move with the economy.")
stored, run = layout.require_portfolio(), state.current_run()
if run and run.plan.follows_economy and run.status().active:
    layout.require_run()  # which shows the progress, and redraws as each model finishes
if run and (follower := jobs.follower(run)):
    economy.show_effects(run, *follower)
    if place := display.expander("Macro files", "macro-files", icon=":material/upload_file:"):
        with place:
            economy.ask_files(stored)
else:
    economy.show_way_in(stored, run)
