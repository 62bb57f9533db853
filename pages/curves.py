"""Whether a model's curves match what happened."""

import streamlit as st

from gbst_core.analysis.validation import observed_expected
from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.leaderboard import leaderboard
from pages.shell import layout
from pages.views import curves
from pages.widgets import display
from pages.widgets import run as widgets_run
from pages.widgets.text import escape

layout.start_page("Curves", "What a model predicted for the held-out data, and what happened.")
stored, run = layout.require_run()
widgets_run.show_leak_warning(stored, run)
results, split = run.results(), run.split()
loans = HeldOut(stored.load(), split.test)

cifs = {result.name: result.cif for result in results if result.cif is not None}
by_name = {result.name: result for result in results}
ranked = [name for name in leaderboard(results)["model"] if name in cifs]
picker, description = st.columns([1, 2], vertical_alignment="bottom")
name = picker.selectbox(
    "Model",
    ranked,
    ranked.index(run.champion()),
    format_func=lambda model: by_name[model].label,
    key=f"model-{run.id}-{run.champion()}",
)
description.caption(escape(split.description))
display.warnings([*split.notes, *observed_expected.caveat(loans, run.plan.horizon)])
display.notes(f"{by_name[name].label}: {note}" for note in by_name[name].notes)

cif = cifs[name]
views = {
    "Portfolio": lambda: curves.show_portfolio(loans, cif),
    "Deciles": lambda: curves.show_deciles(loans, results, name, cif),
    "Ignoring prepayment": lambda: curves.show_prepayment_bias(loans, cif),
    "Segments": lambda: curves.show_segments(loans, cif),
    "One loan": lambda: curves.show_loan(loans, cif),
}
if run.plan.horizon == 1:  # no curve to draw, so the deciles come with the figures
    curves.show_portfolio(loans, cif)
    del views["Portfolio"]
if run.plan.horizon == 1 or not loans.events("prepayment", run.plan.horizon):
    del views["Ignoring prepayment"]
if not loans.columns:
    del views["Segments"]
display.tabs(views, f"curves-view-{run.id}")
