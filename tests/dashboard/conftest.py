import contextlib
import os
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Error, expect

from tests.dashboard.browser import DESKTOP, chromium
from tests.dashboard.pages import load_plant

OPTIONS = {
    "viewport": DESKTOP,
    "color_scheme": "light",
    "timezone_id": "America/Lima",
    "permissions": ["clipboard-read", "clipboard-write"],
}
expect.set_options(timeout=60_000)


# Not for the whole session: Playwright's event loop would be in the way of other tests'.
@pytest.fixture(scope="module")
def browser():
    with contextlib.ExitStack() as stack:
        try:
            running = stack.enter_context(chromium())
        except Error as error:
            reason = f"no browser: install chromium ({error.message.splitlines()[0]})"
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
        yield running


@pytest.fixture(scope="module")
def shared_context(browser):
    """A context costs more than most tests, so those that need no options share one."""
    return browser.new_context(**OPTIONS)


@pytest.fixture
def visit(browser, shared_context):
    """Opens pages. A console error that is not `allowed`, or a request to another host, fails."""
    problems, opened = [], []

    def open_page(url, allowed=(), prepare=None, **options):
        page = browser.new_page(**OPTIONS | options) if options else shared_context.new_page()
        opened.append(page)
        page.set_default_timeout(60_000)

        def logged(message):
            if message.type == "error" and not any(word in message.text for word in allowed):
                problems.append(f"{message.text} at {message.location['url']}")

        def requested(request):
            if urlsplit(request.url).netloc not in ("", urlsplit(url).netloc):
                problems.append(f"asked another host for {request.url}")

        page.on("console", logged)
        page.on("request", requested)
        page.on("pageerror", lambda error: problems.append(error.stack))
        if prepare:
            prepare(page)
        page.goto(url)
        return page

    yield open_page
    for page in opened:
        page.close()
    shared_context.clear_cookies()
    assert not problems


@pytest.fixture(scope="session")
def plant(service):
    """The address of a stream with all three maps and two past faults. Tests only look at it."""
    load_plant(service, "page-plant")
    return f"{service.url}/#/streams/page-plant"
