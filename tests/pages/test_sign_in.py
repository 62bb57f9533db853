import time

from gbst_core.workspace import serving
from pages.shell import sign_in


def test_a_sign_out_that_is_on_disk_ends_the_sign_in(tmp_path, monkeypatch):
    monkeypatch.setenv("GBST_WORKSPACE", str(tmp_path))
    claims = {"is_logged_in": True, "iss": "provider", "sub": "ann", "iat": time.time()}
    assert sign_in.from_claims(claims)
    serving.record_sign_out(("provider", "ann", str(claims["iat"]), "None"))
    assert sign_in.from_claims(claims) is None
