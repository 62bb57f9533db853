"""What the regressions and the forests have learned."""

from pages.shell import layout
from pages.views import inside
from pages.widgets import display
from pages.widgets import run as widgets_run

VIEWS = {"Regressions": inside.show_regressions, "Forests": inside.show_forests}

layout.start_page(
    "Inside the models",
    "How each column moves the risk in the regressions, and which columns the forests rely on.",
)
stored, run = layout.require_run()
widgets_run.show_leak_warning(stored, run)
VIEWS[display.switch(VIEWS, "inside-view")](stored, run)
