"""Text from a file stays text."""

import sys

from playwright.sync_api import expect

from tests.browser.harness import Server, visit

TEXTS = [
    "**bold** _it_ `code` ~~gone~~ <b>tag</b> &amp; back\\slash",
    "![x](http://tracker.invalid/a.png) [link](http://a.invalid) www.a.invalid me@a.invalid",
    "$5 and $10$ :red[red] :smile: :material/home: :streamlit: a -> b <- c -- d >= e <= f <-> g",
    "# 1. > heading",
]
SCRIPT = f"""
import streamlit as st
from pages.widgets.text import escape
st.title("Text")
for text in {TEXTS!r}:
    st.markdown(escape(text))
"""


def test_escaped_text_is_shown_letter_for_letter(page, tmp_path, pytestconfig):
    (tmp_path / "text.py").write_text(SCRIPT)
    command = (sys.executable, "-m", "streamlit", "run", tmp_path / "text.py")
    flags = ("--server.headless=true", "--server.port={port}")
    server = Server(tmp_path, (*command, *flags), cwd=pytestconfig.rootpath).start()
    try:
        visit(page, server)
        shown = page.get_by_test_id("stMarkdown").locator("p")
        expect(shown).to_have_count(len(TEXTS))
        assert [text.replace("\u2060", "") for text in shown.all_inner_texts()] == TEXTS
        assert shown.locator("*").count() == 0
    finally:
        server.kill()
