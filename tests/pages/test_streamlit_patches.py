import socket

from streamlit import net_util
from streamlit.web.server.server_util import is_url_from_allowed_origins

from pages.shell.server import stay_offline


def test_a_foreign_origin_is_refused_without_a_look_up(monkeypatch):
    attempts = []

    def record(*arguments, **options):
        attempts.append(arguments)
        raise OSError("no network in this test")

    monkeypatch.setattr(socket, "getaddrinfo", record)
    monkeypatch.setattr(socket.socket, "connect", record)
    for name in ("get_external_ip", "get_internal_ip"):  # to be put back afterwards
        monkeypatch.setattr(net_util, name, getattr(net_util, name))
    stay_offline()
    assert not is_url_from_allowed_origins("https://elsewhere.invalid")
    assert attempts == []
