"""Signing in, the first stream, and the list of many."""

import contextlib
import os
import re
import subprocess

import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import Feed, expect_samples, headline, press
from tests.harness import Service, system_program

TOKENS = {
    "admin": "an-admin-test-token",
    "write": "a-write-test-token",
    "read": "a-read-test-token",
}


@pytest.fixture(scope="module")
def guarded(browser, tmp_path_factory):
    flags = ["--token", TOKENS["admin"], "--write-token", TOKENS["write"]]
    flags += ["--read-token", TOKENS["read"]]
    with contextlib.closing(Service(tmp_path_factory.mktemp("guarded"), *flags)) as running:
        yield running


@pytest.fixture
def empty(guarded):
    for stream in guarded.http.get("/v1/streams", params={"limit": 1000}).json()["streams"]:
        guarded.http.delete(f"/v1/streams/{stream['name']}").raise_for_status()
    return guarded


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")


def test_the_copied_command_makes_the_first_stream_which_opens(visit, empty):
    system_program("curl")
    page = visit(empty.url, allowed=["401"])
    sign_in(page, "wrong")
    expect(page.get_by_role("alert")).to_have_text("That token is not valid.")
    sign_in(page, TOKENS["admin"])
    page.get_by_role("button", name="Copy").first.click()
    expect(page.get_by_text("Copied.")).to_be_visible()
    command = page.evaluate("navigator.clipboard.readText()")
    env = {"PATH": os.environ["PATH"], "TOPOSTREAM_TOKEN": TOKENS["write"]}
    subprocess.run(["sh", "-c", command], env=env, check=True, capture_output=True)

    expect(page).to_have_url(re.compile("#/streams/my-machine$"))
    expect(page.get_by_label("Status")).to_contain_text("Waiting for 499 more samples")
    expect_samples(page, 1, 1)
    page.get_by_role("link", name="Streams").click()
    expect(page.locator("a.row")).to_contain_text(["Waiting for 499 more samples"])


def test_each_role_is_offered_only_what_it_may_do(visit, empty):
    feed = Feed(empty, "press")
    feed.send(300)
    feed.send(10, shift=50)
    page = visit(feed.url)
    offered = {
        "read": ["Show"],
        "write": ["Show", "Acknowledge", "Name"],
        "admin": ["Show", "Acknowledge", "Name", "Accept as normal", "Mute this sensor", ""],
    }
    for role, buttons in offered.items():
        sign_in(page, TOKENS[role])
        expect(headline(page)).to_have_text("Alarm: look at flow")
        expect(page.locator(".status button")).to_have_text(buttons)
        expect(page.locator(".strips canvas")).to_have_attribute("aria-label", re.compile("310"))
        press(page, "Sign out")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_the_fleet_is_worst_first_and_searchable(visit, empty):
    for number in range(55):
        Feed(empty, f"idle-{number}")
    feeds = {name: Feed(empty, name) for name in ("a-fine", "b-bad", "c-worse")}
    for feed in feeds.values():
        feed.send(300)
    feeds["b-bad"].send(10, shift=15)
    feeds["c-worse"].send(10, shift=500)

    def in_small_pages(route):
        route.continue_(url=route.request.url.replace("limit=1000", "limit=25"))

    page = visit(empty.url, prepare=lambda page: page.route("**/streams?*", in_small_pages))
    sign_in(page, TOKENS["read"])
    names = page.locator("a.row .name")
    idle = [f"idle-{number}" for number in range(55)]
    expect(names).to_have_text(["c-worse", "b-bad", *idle[:48]])
    expect(page.locator("a.row").first).to_contain_text(re.compile(r"Alarm.*flow since .*\d\.\d\d"))
    assert page.locator("a.row .high").first.get_attribute("d")
    press(page, "Show more")
    expect(names).to_have_text(["c-worse", "b-bad", *idle, "a-fine"])

    page.get_by_role("button", name="Alarm").click()
    expect(names).to_have_count(2)
    feeds["a-fine"].send(10, shift=50)
    expect(names).to_have_text(["c-worse", "a-fine", "b-bad"])
    page.keyboard.press("/")
    page.keyboard.type("BAD")
    expect(names).to_have_text(["b-bad"])
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(headline(page)).to_have_text("Alarm: look at flow")
    page.go_back()
    expect(names).to_have_text(["b-bad"])

    # A line that is moved does not judge the past again.
    row = page.locator("a.row")
    outliers = row.locator(".high").get_attribute("d")
    empty.http.patch("/v1/streams/b-bad", json={"threshold": 0.125}).raise_for_status()
    expect(row.locator(".line")).to_have_attribute("d", re.compile(r"M0 0\.875"))
    assert outliers
    expect(row.locator(".high")).to_have_attribute("d", outliers)
