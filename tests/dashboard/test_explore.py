"""Trends, similar stretches, downloads, and what is an outlier after the alarm line has moved."""

import csv
import re
import struct

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import (
    Feed,
    alarm_pixels,
    drag,
    expect_label,
    expect_samples,
    expect_to_fit,
    map_canvas,
    press,
    timeline,
)
from tests.harness import wait_for
from tests.history.streams import START
from tests.similar.planted import background, plant
from topostream import Monitor
from topostream_dashboard.report import Report

N = 2000
CHANNELS = ["temp, <b>inlet</b>", "outlet", "flow"]
STARTS = [600, 1111, 1700]
VALUES = background(N, 3, periods=(40_000,)) + np.array([60, 70, 5])
plant(VALUES, 0, "step", STARTS, 40)
TIMES = START + np.arange(N)
UNITS = dict(zip(CHANNELS, ["°C", "°C", "l/s"], strict=True))
SETTINGS = {
    "baseline": 300,
    "maps": ["oving"],
    "channel_info": {name: {"unit": unit} for name, unit in UNITS.items()},
}
PHONE = {"viewport": {"width": 360, "height": 740}}


@pytest.fixture(scope="module")
def url(service):
    service.http.put("/v1/streams/explored", json=SETTINGS).raise_for_status()
    service.send("explored", VALUES, TIMES, CHANNELS)
    return f"{service.url}/#/streams/explored"


def saved(page, action):
    with page.expect_download() as download:
        action()
    return download.value


def test_trends_by_keyboard_on_a_phone_and_from_the_address(visit, url):
    page = visit(f"{url}?span=500&to=1500", **PHONE)
    page.get_by_role("button", name="Trends").press("Enter")
    for key in ("Tab", "Space", "Tab", "Tab", "Space", "Escape"):
        page.keyboard.press(key)
    charts = page.locator(".trend canvas")
    expect_label(charts.first, "Trend of temp, <b>inlet</b>: 500 readings, with its expected band")
    expect_label(charts.last, "Trend of flow")
    expect_samples(page, 1001, 1500)
    page.get_by_role("group", name="Trend charts").press("Home")
    page.keyboard.press("Shift+ArrowRight")
    expect(page.locator(".trends .moment")).to_contain_text("00:16:41")
    for column, output in zip((0, 2), page.locator(".trends output").all(), strict=True):
        value, unit = output.inner_text().split()
        assert float(value) == pytest.approx(VALUES[1001, column], abs=0.05)
        assert unit == UNITS[CHANNELS[column]]
    expect_to_fit(page)

    page.get_by_role("button", name="Overlaid").press("Enter")
    page.locator(".trend-legend .entry").last.press("Enter")
    expect(page).to_have_url(re.compile("overlay=flow"))
    page.reload()
    expect_label(charts, "Trends of 2 channels, on the axis of flow")
    expect_to_fit(page)
    page.get_by_role("button", name="Remove flow").press("Enter")
    expect_label(charts, "Trends of 1 channel, on the axis of temp")
    expect(page.get_by_role("button", name="Channels…")).to_be_focused()


def test_an_incidents_repeats_are_overlaid_and_it_can_be_taken_away(visit, url):
    page = visit(f"{url}?incident=1112")
    page.get_by_role("button", name="Find similar").press("Enter")
    expect_label(page.locator(".overlay canvas"), "inlet</b>: the chosen stretch and 2 overlaid")
    expect(page.locator(".similar")).to_be_focused()
    report = saved(page, lambda: press(page, "Save report"))
    assert report.suggested_filename == "explored-incident-1112.html"

    page.locator(".similar .entry", has_text="00:28:20").press("Enter")
    expect(page).to_have_url(re.compile(r"brush=1701,17\d\d.*similar=1112,"))
    press(page, "Download")
    table = saved(page, lambda: press(page, "Download CSV")).path().read_text()
    rows = list(csv.DictReader(table.splitlines()))
    assert [float(row["flow"]) for row in rows] == VALUES[1700 : 1700 + len(rows), 2].tolist()
    assert 40 <= len(rows) < 60
    press(page, "Download")
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Range").select_option("times")
    dialog.get_by_label("From").fill("2025-01-01T00:00:10")
    dialog.get_by_label("To (UTC)").fill("2025-01-01T00:00:19")
    dialog.get_by_label("Columns").select_option("points")
    table = saved(page, lambda: press(page, "Download CSV")).path().read_text()
    assert [int(row["seq"]) for row in csv.DictReader(table.splitlines())] == [*range(11, 21)]

    page.set_viewport_size(PHONE["viewport"])
    drag(timeline(page), (0.2, 0.5), (0.3, 0.5))
    press(page.locator(".selection"), "Find similar")
    expect(page).to_have_url(re.compile(r"brush=(\d+,\d+).*similar=\1"))
    expect(page.locator(".similar .entry").first).to_contain_text("Chosen")
    expect_to_fit(page)


def test_a_report_has_trends_even_inside_an_incident_and_saves_a_map(visit, tmp_path):
    monitor = Monitor(CHANNELS, **SETTINGS)
    report = Report("rig")
    report.add(monitor.update(VALUES, TIMES))
    report.write(tmp_path / "report.html", monitor)
    page = visit((tmp_path / "report.html").as_uri() + "#/?trend=outlet&span=30&to=1145")
    expect_label(page.locator(".trend canvas"), "outlet: 30 readings, with its expected band")
    expect(page.get_by_role("button", name="Download")).to_have_count(0)
    expect_label(map_canvas(page, "oving"), " 30 points")
    width = page.locator("[data-map=oving]").bounding_box()["width"]
    image = saved(page, lambda: press(page, "Save as an image")).path().read_bytes()
    assert image.startswith(b"\x89PNG")
    assert struct.unpack(">I", image[16:20]) == (round(3 * width),)
    assert len(image) > 20_000

    card = page.locator("[data-map=oving]")
    small = card.bounding_box()
    card.get_by_role("button", name="Enlarge").press("Enter")
    assert card.bounding_box()["height"] > 1.5 * small["height"]
    card.get_by_role("button", name="Enlarge", pressed=True).press("Enter")
    assert card.bounding_box()["height"] == small["height"]


def test_live_trends_and_panels_that_agree_after_the_alarm_line_moves(visit, service):
    feed = Feed(service, "moved-line", maps=["oving"])
    feed.send(400)
    feed.send(15, shift=9)
    feed.send(100)
    page = visit(f"{feed.url}?trend=flow")
    expect_label(page.locator(".trend canvas"), "flow: 515 readings")
    feed.send(20)
    expect_label(page.locator(".trend canvas"), "flow: 535 readings")
    expect_label(map_canvas(page, "oving"), r"and [1-9]\d\d points")
    expect_samples(page, 1, 535)
    expect(page.locator(".moved")).to_be_hidden()

    def red_columns(canvas):
        return {round(x, 2) for x, _ in alarm_pixels(canvas)}

    overview = page.locator(".overview canvas")
    before = red_columns(timeline(page))
    assert before
    for threshold in (0.99, 0.1):
        service.http.patch("/v1/streams/moved-line", json={"threshold": threshold})
        expect_label(timeline(page), f"Alarm line at {threshold}")
        expect(page.locator(".moved")).to_be_visible()
        after = red_columns(timeline(page))
        assert after
        assert min(before) - 0.02 <= min(after) <= max(after) <= max(before) + 0.02
        assert all(0.7 < x < 0.85 for x in wait_for(lambda: red_columns(overview)))
        # On the map, only the fault's own corner has the alarm's colours.
        on_map = red_columns(map_canvas(page, "oving"))
        assert 0 < max(on_map) - min(on_map) < 0.06
