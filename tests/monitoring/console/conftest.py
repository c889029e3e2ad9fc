import os
import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from sim.console.server import listen, serving

PATIENCE_MS = 120_000


class Console:
    """The page in a browser, with its faults and its requests noted."""

    def __init__(self, browser, link, width=1366, height=768):
        self.page = page = browser.new_page(viewport={"width": width, "height": height}, reduced_motion="reduce")
        self.faults, self.requests, self._server = [], [], link.partition("#")[0]
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda message: message.type in ("error", "warning") and self.faults.append(message.text))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.context.on("request", lambda request: self.requests.append(request.url))
        page.goto(link)
        page.wait_for_selector("body[data-ready], #trouble:not([hidden])")

    def __call__(self, selector):
        return self.page.locator(selector)

    def press(self, text, within="body"):
        self(within).get_by_role("button", name=text, exact=True).click()

    def find(self, name):
        self("#find").fill(name)
        self("#find").press("Enter")

    def reading(self, channel):
        return self(f"#readings [data-channel='{channel}'] b")

    def override(self, setpoint, value):
        """Returns where the feedback appears."""
        form = self(f"[data-setpoint='{setpoint}']")
        form.locator("input").fill(str(value))
        form.locator("input").press("Enter")
        expect(form.locator(".mode")).to_have_text("MAN")
        return form.locator(".reply")

    def step(self, *clocks):
        for clock in clocks:
            self("#step").click()
            expect(self("#clock")).to_have_text(clock)

    def forgive(self, status):
        """Chromium logs a refusal as an error. There must have been one."""
        others = [fault for fault in self.faults if f"status of {status}" not in fault]
        assert others != self.faults
        self.faults[:] = others

    def close(self):
        self.page.context.close()
        assert self.faults == []
        assert [url for url in self.requests if not url.startswith(self._server)] == []


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("install Chromium to test the console in a browser")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def serve(stack):
    """Serves a session or a recording, and returns the link of each role."""
    return lambda source: stack.enter_context(serving(stack.enter_context(source) if source.live else source, listen()))


@pytest.fixture
def visit(browser, stack):
    """Opens a link. Every page must end its test with no console error, having asked nothing but its server."""

    def opened(link, **size):
        console = Console(browser, link, **size)
        stack.callback(console.close)
        return console

    return opened
