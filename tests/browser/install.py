"""Makes sure that the tests have a browser: one on PATH, else Playwright's, else Debian's."""

import os
import shutil
import subprocess
import sys

from playwright.sync_api import Error, sync_playwright

from tests.browser.harness import launch

DOWNLOAD_SECONDS = 240


def browser_starts():
    with sync_playwright() as playwright:
        try:
            launch(playwright).close()
        except Error:
            return False
    return True


def succeeds(*command, timeout=None):
    print("+", *command, flush=True)
    environment = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
    try:
        return subprocess.run(command, env=environment, timeout=timeout).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def main():
    if browser_starts():
        return
    playwright = (sys.executable, "-m", "playwright")
    downloaded = succeeds(
        *playwright, "install", "--only-shell", "chromium", timeout=DOWNLOAD_SECONDS
    )
    if downloaded and browser_starts():
        return
    if shutil.which("apt-get") and os.geteuid() == 0:
        if downloaded:  # it is there, and lacks system libraries
            succeeds(*playwright, "install-deps", "chromium")
        else:
            succeeds("apt-get", "update", "-qq")
            succeeds("apt-get", "install", "-qq", "--no-install-recommends", "chromium")
        if browser_starts():
            return
    sys.exit(
        "The tests need Chromium, and none would start. Put chromium or google-chrome on PATH, "
        f"or run: sudo {sys.executable} -m playwright install-deps chromium"
    )


if __name__ == "__main__":
    main()
