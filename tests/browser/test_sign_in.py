"""Two analysts sign in at a real OpenID Connect provider on loopback."""

import json
import secrets
import socket
import subprocess
import sys
import zipfile

import pytest
from playwright.sync_api import expect

from gbst_core.workspace import history
from gbst_core.workspace.access import Workspace
from gbst_core.workspace.identity import User
from tests.browser.harness import GBST, Server, choose, settle, visit

OWNER, COLLEAGUE = "owner@example.com", "colleague@example.com"


@pytest.fixture
def issuer():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "oidc_provider_mock", "-H", "127.0.0.1", "-p", str(port)]
    for email in (OWNER, COLLEAGUE):
        claims = {"sub": email, "email": email, "email_verified": True}
        command += ["--user-claims", json.dumps(claims)]
    provider = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    yield f"http://127.0.0.1:{port}"
    provider.kill()
    provider.wait()


@pytest.fixture
def server(tmp_path, issuer):
    file = tmp_path / "sign-in.toml"
    shared = Server(tmp_path, (*GBST, "--port", "{port}", "--sign-in", file))
    file.write_text(
        f'[auth]\nredirect_uri = "{shared.url}/oauth2callback"\n'
        f'cookie_secret = "{secrets.token_hex(32)}"\nclient_id = "gbst"\nclient_secret = "test"\n'
        f'server_metadata_url = "{issuer}/.well-known/openid-configuration"\n'
    )
    yield shared.start()
    shared.kill()
    assert "Traceback" not in (log := shared.log.read_text()), log


def tab(browser):
    context = browser.new_context(viewport={"width": 1440, "height": 900})
    # The provider's form asks the web for a style sheet.
    context.route(lambda url: not url.startswith("http://127.0.0.1:"), lambda route: route.abort())
    return context.new_page()


def sign_in(page, server, email):
    visit(page, server, "projects")
    expect(page.locator("h1")).to_have_text("Sign in")
    page.get_by_role("button", name="Sign in").click()
    page.get_by_role("button", name=email).click()
    expect(page.get_by_test_id("stMain").locator("h1")).to_have_text("Projects")
    settle(page)


def export(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Export").click()
    with zipfile.ZipFile(download.value.path()) as archive:
        assert json.loads(archive.read("gbst-project.json"))["name"] == "Mortgages"
    return download.value.url


def test_projects_and_their_downloads_are_private_until_shared(browser, server, issuer):
    workspace = Workspace(server.workspace)
    user = User.from_claims({"iss": issuer, "sub": OWNER, "email": OWNER, "email_verified": True})
    project = workspace.create("Mortgages", user)
    owner, colleague = tab(browser), tab(browser)
    try:
        sign_in(owner, server, OWNER)  # a deep link, and the server's first visit
        address = export(owner)
        assert owner.request.get(address).status == 200
        assert colleague.request.get(address).status == 401

        sign_in(colleague, server, COLLEAGUE)
        expect(colleague.get_by_text("Mortgages")).to_have_count(0)
        assert colleague.request.get(address).status == 403
        bare = f"{server.url}/media/{address.split('/')[-1]}"
        assert colleague.request.get(bare).status == 403

        owner.get_by_label("Share with").fill(COLLEAGUE)
        owner.get_by_label("Share with").press("Enter")
        expect(owner.get_by_role("button", name="Stop sharing")).to_be_visible()
        visit(colleague, server, "projects")
        choose(colleague, "Current project", "Mortgages")
        theirs = export(colleague)
        assert history.events(project.folder)[0].who == COLLEAGUE

        owner.get_by_role("button", name="Stop sharing").click()
        expect(colleague.get_by_text("no longer shared with you")).to_be_visible()
        expect(colleague.get_by_text("Mortgages")).to_have_count(0)
        assert colleague.request.get(theirs).status == 403

        cookies = owner.context.cookies()
        owner.get_by_role("button", name="Sign out").click()
        owner.get_by_role("button", name="End session").click()
        expect(owner.locator("h1")).to_have_text("Sign in")
        owner.context.add_cookies(cookies)
        assert owner.request.get(address).status == 401
    finally:
        owner.context.close()
        colleague.context.close()
