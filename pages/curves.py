"""Whether a model's curves match what happened."""

import streamlit as st

from gbst_core.analysis import young_book
from gbst_core.analysis.comparison import leaderboard
from gbst_core.analysis.held_out import HeldOut
from pages.parts import curves_views, display, lazy, leak_warning, shell
from pages.parts.text import escape

shell.start_page("Curves", "What a model predicted for the held-out loans, and what happened.")
stored, run = shell.require_run()
leak_warning.show(stored, run)
results, split = run.results(), run.split()
loans = HeldOut(stored.load(), split.test)

cifs = {result.name: result.cif for result in results if result.cif is not None}
by_name = {result.name: result for result in results}
ranked = [name for name in leaderboard(results)["model"] if name in cifs]
picker, about = st.columns([1, 2], vertical_alignment="bottom")
name = picker.selectbox(
    "Model",
    ranked,
    ranked.index(run.champion()),
    format_func=lambda each: by_name[each].label,
    key=f"model-{run.id}-{run.champion()}",
)
about.caption(escape(split.description))
display.warnings([*split.notes, *young_book.caveat(loans, run.plan.horizon)])
display.notes(f"{by_name[name].label}: {note}" for note in by_name[name].notes)

cif = cifs[name]
views = {
    "Portfolio": lambda: curves_views.show_portfolio(loans, cif),
    "Deciles": lambda: curves_views.show_deciles(loans, results, name, cif),
    "Ignoring prepayment": lambda: curves_views.show_prepayment_bias(loans, cif),
    "Segments": lambda: curves_views.show_segments(loans, cif),
    "One loan": lambda: curves_views.show_loan(loans, cif),
}
if run.plan.horizon == 1:  # no curve to draw, so the deciles come with the figures
    curves_views.show_portfolio(loans, cif)
    del views["Portfolio"]
if run.plan.horizon == 1 or not loans.events("prepayment", run.plan.horizon):
    del views["Ignoring prepayment"]
if not loans.columns:
    del views["Segments"]
lazy.tabs(views, f"curves-view-{run.id}")
