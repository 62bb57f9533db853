"""What sensitive columns add to a model, whom it affects, and what could be done about it."""

from pages.parts import fairness_frame, leak_warning, shell

shell.start_page(
    "Fairness",
    "What dropping gender, education and age costs, and whether it helps anyone. These are "
    "measurements, not a legal opinion.",
)
stored, run = shell.require_run()
leak_warning.show(stored, run)
fairness_frame.show(stored, run)
