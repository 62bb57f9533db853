"""Why the champion gives the PDs that it gives."""

from pages.shell import layout
from pages.views.explain import page
from pages.widgets import run as widgets_run

layout.start_page(
    "Explain",
    "What moves the champion's predictions, month by month. These are associations in the model, "
    "not causes, and correlated columns share their credit.",
)
stored, run = layout.require_run()
widgets_run.show_leak_warning(stored, run)
page.show(stored, run, widgets_run.pick_champion(run))
widgets_run.show_champion_notes(run)
