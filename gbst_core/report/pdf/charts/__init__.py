"""Plotly figures redrawn as SVG with real text, without a browser."""
