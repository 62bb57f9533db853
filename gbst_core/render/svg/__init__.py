"""Plotly figures redrawn as SVG with real text, so that the PDF needs no browser."""
