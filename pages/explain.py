"""Why the champion gives the PDs that it gives."""

from pages.parts import champion, explain_frame, leak_warning, shell

shell.start_page(
    "Explain",
    "What moves the champion's predictions, month by month. These are associations in the model, "
    "not causes, and correlated columns share their credit.",
)
stored, run = shell.require_run()
leak_warning.show(stored, run)
explain_frame.show(stored, run, champion.pick(run))
champion.show_notes(run)
