"""Test alerts from the page, the API and the command line."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from tests.harness import Service
from tests.webhooks import Receiver
from topostream_client import Client, ServiceError
from topostream_service.cli import app


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        good, bad = (stack.enter_context(contextlib.closing(Receiver())) for _ in range(2))
        bad.status = 404
        bad.reply = b"<i>no_service</i> at /hook/s3cret"
        flags = ["--notify", good.url.replace("http", "json"), "--webhook", f"pump-*={bad.url}"]
        flags += ["--workers", 0, "--token", "boss", "--write-token", "feed"]
        service = Service(tmp_path_factory.mktemp("alerts"), *flags)
        yield stack.enter_context(contextlib.closing(service)), good
    assert "s3cret" not in service.log
    assert "Traceback" not in service.log


def test_the_page_shows_each_destinations_answer(running, visit):
    service, good = running
    page = visit(service.url)
    page.locator("input").fill("boss")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Alerts", exact=True).click()
    first, second = (page.locator(".destination").nth(number) for number in range(2))
    first.get_by_role("button").click()
    expect(first).to_contain_text("Delivered")
    second.get_by_role("button").click()
    expect(second).to_contain_text("Failed")
    expect(second).to_contain_text("pump-*")
    expect(second).to_contain_text("it answered 404 <i>no_service</i>")
    assert "s3cret" not in page.content()
    assert "this is a test alert" in good.bodies[-1]["message"]


def test_only_an_admin_may_test_and_only_what_is_configured(running):
    service, _ = running
    with Client(service.url, "feed") as client:
        for call in (client.alert_destinations, lambda: client.test_alert(1)):
            with pytest.raises(ServiceError, match="admin"):
                call()
        client.mark_replay("new", 60)
        assert client.status("new")["received"] == 0
        with pytest.raises(ServiceError, match="seconds"):
            client.mark_replay("new", 10**6)
    with Client(service.url, "boss") as client:
        for number in (0, -1, 3):
            with pytest.raises(ServiceError, match="no destination"):
                client.test_alert(number)


def test_the_command_tests_a_service_or_the_addresses_it_is_given(running):
    service, good = running
    # Playwright's event loop may be running on this thread.
    with ThreadPoolExecutor(1) as pool:
        flags = ["test-alert", "--url", service.url, "--token", "boss"]
        all_of_them = pool.submit(CliRunner().invoke, app, flags).result()
        one = pool.submit(CliRunner().invoke, app, ["test-alert", "--webhook", good.url]).result()
    assert all_of_them.exit_code == 1
    assert all_of_them.output.splitlines() == [
        "1. delivered: JSON at 127.0.0.1: it took the message",
        "2. FAILED: the webhook at 127.0.0.1: it answered 404 <i>no_service</i> at /…/…",
    ]
    assert (one.exit_code, good.bodies[-1]["event"]) == (0, "test")
