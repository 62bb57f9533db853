"""Starts Streamlit. The `gbst` command runs this as a script, as the library may not import it."""

from streamlit import net_util


def stay_offline() -> None:
    """Streamlit looks up this machine's addresses on the web when another site tries to connect.

    No setting turns that off.
    """
    for lookup in ("get_external_ip", "get_internal_ip"):
        setattr(net_util, lookup, lambda: None)


if __name__ == "__main__":
    from streamlit.web.cli import main

    stay_offline()
    main(prog_name="streamlit")
