import os
import shutil

import pytest
from helpers import EVIL, LOOP, example, load, solve


@pytest.fixture(scope="module")
def hillside():
    return solve(example("hillside"), max_evaluations=100)


@pytest.fixture
def hostile(tmp_path):
    network = LOOP.replace("P2", "=A1").replace(" C ", f" {EVIL} ").replace("P4", "</script>")
    return solve(load(tmp_path, network, top='currency = "$\\\\frac$<b>"'))


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not path:
        assert not os.environ.get("INPDESIGN_REQUIRE_BROWSER"), "Chromium is not installed"
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def open_report(browser, tmp_path):
    """Any console error, dialog or request fails the test. `device` is as for `new_page`."""
    pages, trouble = [], []

    def show(result, unfolded=True, name="report.html", **device):
        pages.append(page := browser.new_page(**device))
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", trouble.append)
        page.on("dialog", trouble.append)
        page.on("request", lambda sent: sent.url.endswith(name) or trouble.append(sent.url))
        result.save(tmp_path / "out")
        page.goto((tmp_path / "out" / name).as_uri())
        if unfolded:
            page.evaluate("document.getElementById('open-all')?.click()")
        return page

    yield show
    for page in pages:
        page.close()
    assert trouble == []
