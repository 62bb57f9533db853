"""What the theme in .streamlit/config.toml cannot set."""

import streamlit as st

# At Streamlit's own spacing the menu fills a laptop's sidebar, and hides the pickers below it.
_COMPACT = """<style>
[data-testid=stMainBlockContainer] { padding: 2.5rem 2.5rem 4rem; }
[data-testid=stBottomBlockContainer] { padding: 0.5rem 2.5rem 1rem; }
[data-testid=stSidebarHeader] { height: 3.25rem; margin-bottom: 0; }
[data-testid=stSidebarNavLink] { line-height: 1.7; margin-block: 0; }
[data-testid=stSidebarNavLinkContainer] { margin-block: 0; }
[data-testid=stSidebarNavItems] li { margin-block: 0; }
[data-testid=stNavSectionHeader] { line-height: 1.4; margin-block: 0.3rem 0; }
[data-testid=stSidebarNavSeparator] { padding-top: 0.5rem; }
[data-testid=stSidebarUserContent] { padding-block: 0.5rem 1rem; }
[data-testid=stSidebarUserContent] [data-testid=stVerticalBlock] { gap: 0.35rem; }
[data-testid=stSidebarUserContent] [data-testid=stWidgetLabel] { min-height: 0; margin-bottom: 0; }
</style>"""


def fit_a_laptop() -> None:
    st.html(_COMPACT)
