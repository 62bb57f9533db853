"""What the regressions and the forests have learned."""

from pages.parts import inside_forests, inside_regressions, lazy, leak_warning, shell

VIEWS = {"Regressions": inside_regressions.show, "Forests": inside_forests.show}

shell.start_page(
    "Inside the models",
    "How each column moves the risk in the regressions, and which columns the forests rely on.",
)
stored, run = shell.require_run()
leak_warning.show(stored, run)
VIEWS[lazy.switch(VIEWS, "inside-view")](stored, run)
