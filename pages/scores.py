"""Every loan's PD, grade and reasons, to take away."""

from pages.shell import layout
from pages.views import scores
from pages.widgets import run as widgets_run

layout.start_page("Scores", "The champion's PD, prepayment, grade and reasons for every loan.")
stored, run = layout.require_run()
widgets_run.show_leak_warning(stored, run)
name = widgets_run.pick_champion(run)
widgets_run.show_champion_notes(run)
scores.show(stored, run, name)
