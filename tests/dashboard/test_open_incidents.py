"""Several open incidents on the page, standing and drifting ones among them."""

import re
import time

import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import expect_label, headline, press, timeline
from tests.scripted import CHANNELS, SETTINGS, readings, scripted_service

BRIEF = [(seq, 1, "c", 8) for seq in range(301, 601, 12)]
VALUES, T = readings(900, (101, 800, "a", 8), (151, 750, "wear", 8), *BRIEF, (851, 50, "b", 8))
INFO = {"*": {"unit": "V", "category": "Rig"}, "w*r": {"unit": "mm"}, "w.*": {"unit": "no"}}


@pytest.fixture(scope="module")
def scripted(tmp_path_factory):
    with scripted_service(tmp_path_factory.mktemp("scripted")) as service:
        yield service


def load(service, name, count):
    """The times run up to the present, so that the stream is not silent."""
    t = T - T[count - 1] + time.time()
    service.http.put(f"/v1/streams/{name}", json=SETTINGS | {"channel_info": INFO})
    service.send(name, VALUES[:count], t[:count], CHANNELS)
    return f"{service.url}/#/streams/{name}"


def tint(canvas, x, y):
    """How much redder than blue the canvas is at these shares of its size, and how opaque."""
    return canvas.evaluate(
        """(canvas, [x, y]) => {
          const at = [x * canvas.width, y * canvas.height];
          const [red, , blue, alpha] = canvas.getContext("2d").getImageData(...at, 1, 1).data;
          return [red - blue, alpha];
        }""",
        [x, y],
    )


def test_a_standing_incident_is_calm_and_hides_no_other(visit, scripted):
    page = visit(load(scripted, "rig", 900))
    status = page.get_by_label("Status")
    expect(headline(page)).to_have_text("Alarm: look at b")
    expect(page.locator(".others button")).to_have_text(["wear · drift · standing", "a · standing"])
    expect(page.locator(".incidents li")).to_have_count(3 + len(BRIEF))
    expect(page.locator(".incidents li.open b")).to_have_text(["b", "wear", "a"])
    kinds = page.locator(".incidents li.open .trend")
    drift = re.compile(r"Slow drift\. It is drifting up by 0.25 mm a day, to its limit around")
    expect(kinds).to_have_text(["Unusual level: too high", drift, "Unusual level: too high"])
    expect(status).to_contain_text("Unusual level: too high. Since")
    expect_label(timeline(page), "samples 1 to 900: 900 points")
    assert tint(timeline(page), 0.96, 0.17)[0] > 100
    assert tint(timeline(page), 0.85, 0.17)[1] == 0

    press(status, "Accept as normal")
    press(page.get_by_role("dialog"), "Accept")
    expect(headline(page)).to_have_text("Standing drift in wear")
    expect(status).to_contain_text(
        re.compile(r"drifting up by 0.25 mm a day, to its limit around \w+ \d+ \w+")
    )
    expect(page).to_have_title("rig · topostream")

    press(status, "a · standing")
    chosen = page.locator(".incidents li.chosen")
    expect(chosen).to_contain_text(re.compile(r"\d V"))
    press(chosen, "Accept as normal")
    press(page.get_by_role("dialog"), "Accept")
    expect(page.locator(".others button")).to_have_count(0)
    assert [each["id"] for each in scripted.get("rig")["incidents"]] == [151]


def test_the_list_puts_a_standing_stream_between_alarms_and_normal_ones(visit, scripted):
    for name, count in (("list-a", 100), ("list-b", 800), ("list-c", 900)):
        load(scripted, name, count)
    page = visit(f"{scripted.url}/#/?q=list")
    expect(page.locator("a.row .state")).to_have_text(["Alarm", "Standing", "Normal"])
    rows = page.locator("a.row .happening")
    expect(rows.nth(0)).to_contain_text("also wear, a")
    expect(rows.nth(1)).to_contain_text("wear is drifting up by 0.25 mm a day, to its limit")


def test_accept_after_takes_a_duration(visit, scripted):
    page = visit(load(scripted, "patient", 100))
    press(page, "Settings")
    page.get_by_label("Accept after").fill("12h")
    press(page.get_by_role("dialog"), "Save")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert scripted.get("patient")["settings"]["accept_after"] == "12h"


def test_a_reading_beyond_a_limit_says_which(visit, scripted):
    info = {"a": {"unit": "V", "max": 6}}
    scripted.http.put("/v1/streams/limited", json=SETTINGS | {"channel_info": info})
    scripted.send("limited", VALUES[:120], T[:120] - T[119] + time.time(), CHANNELS)
    page = visit(f"{scripted.url}/#/streams/limited")
    words = re.compile(r"It reached [\d.]+ V, above its max of 6[.0]* V\.")
    expect(page.get_by_label("Status")).to_contain_text(words)
    expect(page.locator(".incidents li")).to_contain_text(words)
