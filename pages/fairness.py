"""What sensitive columns add to a model, whom it affects, and what could be done about it."""

from pages.shell import layout
from pages.views.fairness import attributes
from pages.widgets import run as widgets_run

layout.start_page(
    "Fairness",
    "What dropping gender, education and age costs, and whether it helps anyone. These are "
    "measurements, not a legal opinion.",
)
stored, run = layout.require_run()
widgets_run.show(stored, run)
attributes.show(stored, run)
