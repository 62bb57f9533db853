"""Who is at the browser, by OpenID Connect or a proxy's header, and what strangers are shown."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import streamlit as st

from gbst_core.workspace import serving as workspace_serving
from gbst_core.workspace.identity import User
from gbst_core.workspace.serving import Serving, is_loopback
from pages.widgets.text import escape

# Streamlit's own cookie lasts 30 days, whatever happens to the account meanwhile.
SESSION_HOURS = 12

# Set by server.serve, once the guards are in place. None under `streamlit run`.
serving: Serving | None = None


def is_on() -> bool:
    """Return whether this server asks its visitors who they are."""
    return serving is not None and serving.shared


def user() -> User | None:
    """Return the visitor, or None if there is no sign-in or they have not signed in."""
    if serving and serving.proxy_header:
        return from_header(st.context.headers.get_all(serving.proxy_header))
    return from_claims(st.user.to_dict()) if is_on() else None


def from_header(values: Sequence[str]) -> User | None:
    """Return the user that the proxy's header names. Of two values, one came from the visitor."""
    if len(values) != 1 or not values[0].strip() or "," in values[0]:
        return None
    return User.from_proxy(values[0])


def from_claims(claims: Mapping[str, Any]) -> User | None:
    """Return the user of OpenID Connect claims, unless that sign-in has expired or was ended."""
    is_fresh = time.time() - float(claims.get("iat") or 0) < SESSION_HOURS * 3600
    if (
        claims.get("is_logged_in")
        and is_fresh
        and not workspace_serving.is_signed_out(_session_key(claims))
    ):
        return User.from_claims(claims)
    return None


def is_admitted() -> bool:
    """Return whether the visitor may see any page."""
    return user() is not None if is_on() else not _is_unguarded()


def turn_away() -> NoReturn:
    """Draw all that a visitor who is not admitted sees, and end the script."""
    _, middle, _ = st.columns([1, 2, 1])
    with middle.container(border=True):
        st.title("Sign in" if is_on() else "Not served this way", anchor=False)
        if serving and serving.sign_in:
            st.markdown("GBST Workbench keeps each project private until its owner shares it.")
            if st.button("Sign in", type="primary", icon=":material/login:"):
                st.login()
        elif is_on():
            st.markdown("The proxy did not say who you are. Ask whoever runs this server.")
        else:
            st.markdown(
                "`streamlit run` serves this dashboard only on loopback and without sign-in, "
                "because it cannot protect downloads. To share it, start it with "
                "`gbst --address ADDRESS --sign-in FILE`, or with `--proxy-user-header NAME`."
            )
    st.stop()


def show_account() -> None:
    """Say who is signed in, and offer to sign out."""
    if signed_in := user():
        st.caption(escape(f"Signed in as {signed_in.name}"))
        if serving and serving.sign_in and st.button("Sign out", icon=":material/logout:"):
            # Streamlit signs out this tab only: the others would stay connected.
            workspace_serving.record_sign_out(_session_key(st.user.to_dict()))
            st.logout()
            st.stop()


def describe_privacy() -> str:
    """Return the sentence that says where files are kept and who sees them."""
    if is_on():
        return "Files and results are kept on this server, private until their project is shared."
    return "Your files and results stay on this machine."


def _session_key(claims: Mapping[str, Any]) -> tuple[str, ...]:
    """Return what tells one sign-in from every other."""
    return tuple(str(claims.get(name)) for name in ("iss", "sub", "iat", "nonce"))


def _is_unguarded() -> bool:
    """Return whether `streamlit run` is serving where it cannot protect downloads."""
    if not is_loopback(st.get_option("server.address")):
        return True
    # Streamlit gives this key once it finds an [auth] section, so someone expects a sign-in.
    return serving is None and "is_logged_in" in st.user.to_dict()
