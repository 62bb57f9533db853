"""The dashboard: `gbst`, or `streamlit run app.py`. Its theme is in .streamlit/config.toml."""

from pathlib import Path

import streamlit as st

from pages.shell import layout, navigation, server

# Files of our own: Streamlit would fetch a named icon for the browser tab from the web.
BRAND = Path(__file__).resolve().parent / "pages" / "shell" / "brand"

server.patch_streamlit()
st.set_page_config(page_title="GBST Workbench", page_icon=str(BRAND / "mark.svg"), layout="wide")
st.logo(str(BRAND / "logo.svg"), icon_image=str(BRAND / "mark.svg"), size="large")
layout.tighten_spacing()
with layout.catch_bugs():
    navigation.route()
