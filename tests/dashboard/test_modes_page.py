"""Modes on the page, and the settings that turn maps on and off."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import (
    drawn,
    expect_label,
    expect_to_fit,
    map_canvas,
    position,
    press,
    timeline,
)
from tests.harness import wait_for
from topostream import Monitor
from topostream_dashboard.report import Report

NAME = '<b>Full</b> "load"'
CHANNELS = ["speed", "heat", "noise"]
LEVELS = np.array([[0, 0, 0], [0, 0, 0], [20, 0, 0], [0, 25, 0]])
SMALL = {"maps": ["oving"], "oving": {"nodes": 32}}


def shifts(count, stay=100):
    """Idle for two stays, fast for one, and hot for one: modes 1, 2 and 3."""
    values = LEVELS[np.arange(count) // stay % 4] + np.random.default_rng(0).normal(size=(count, 3))
    return values, 1.7e9 + 360.0 * np.arange(count)


@pytest.fixture(scope="module")
def machine(service):
    service.http.put("/v1/streams/page-modes", json=SMALL).raise_for_status()
    service.send("page-modes", *shifts(32_000, stay=100), CHANNELS)
    return f"{service.url}/#/streams/page-modes"


def band(page):
    return page.locator(".mode-band canvas")


def band_shares(page):
    """The share of the band in each of its colours, the largest first."""
    counts = band(page).evaluate(
        """canvas => {
          const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
          const counts = {};
          for (let i = 0; i < data.length; i += 4) {
            const colour = `${data.slice(i, i + 3)}`;
            if (data[i + 3] > 100) counts[colour] = (counts[colour] ?? 0) + 1;
          }
          return Object.values(counts).sort((a, b) => b - a);
        }"""
    )
    return [count / sum(counts) for count in counts[:3]]


def test_modes_are_drawn_listed_selected_and_named_by_keyboard(visit, machine):
    page = visit(machine)
    states, tiles = map_canvas(page, "oving"), page.locator(".mode-grid li")
    expect_label(states, r"Regions: Mode 1, Mode \d, Mode \d\. Arrows: .*heat")
    expect_label(band(page), "^3 modes")
    expect(tiles.first).to_contain_text(re.compile(r"Mode 1.*50% · 1,[56]\d\d h · 80 visits"))
    expect(tiles.filter(has=page.locator(".chip:visible"))).to_contain_text(
        re.compile(r"Mode 3.*heat▲2[45]")
    )

    page.get_by_role("button", name="Mode 2", exact=True).press("Enter")
    for each in (page, None):
        expect(page).to_have_url(re.compile("box.mode=2"))
        expect_label(timeline(each or visit(page.url)), ", 300 highlighted")
    expect(page.locator(".selection tbody tr").first).to_contain_text("speed▲")

    page.get_by_role("button", name="Name Mode 2").press("Enter")
    page.keyboard.type(NAME)
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name=f"Rename {NAME}")).to_be_focused()
    expect_label(states, "Regions: .*<b>Full")
    tooltip = page.get_by_role("tooltip")
    band(page).hover(position=position(band(page), 0.1, 0.4))
    expect(tooltip).to_contain_text(re.compile(f"{NAME}.*speed high"))
    band(page).click(position=position(band(page), 0.1, 0.4))
    expect(page).not_to_have_url(re.compile("box.mode"))

    # Under a mouse that is still, it outlasts a small scroll and follows what is drawn.
    page.evaluate("scrollBy(0, scrollY ? -2 : 2)")
    drawn(page)
    expect(tooltip).to_contain_text(NAME)
    page.get_by_role("button", name="Zoom in", exact=True).dispatch_event("click")
    expect(tooltip).to_contain_text("Mode 3")
    page.evaluate("scrollBy(0, scrollY > 60 ? -60 : 60)")
    expect(tooltip).to_have_count(0)


def test_a_long_band_keeps_the_shares_on_a_phone(visit, machine):
    page = visit(f"{machine}?span=all", viewport={"width": 375, "height": 740})
    expect_label(timeline(page), "samples 1 to 32000")
    expect_label(band(page), "^3 modes")
    # The band is drawn from the timeline's points until evenly spaced ones have come.
    wait_for(lambda: band_shares(page) == pytest.approx([0.5, 0.25, 0.25], abs=0.06))
    expect_to_fit(page)


def test_a_report_has_its_modes(visit, tmp_path):
    monitor = Monitor(CHANNELS, **SMALL)
    report = Report("pump")
    report.add(monitor.update(*shifts(2000)))
    monitor.name_mode(1, "Idle")
    report.write(tmp_path / "pump.html", monitor)
    page = visit((tmp_path / "pump.html").as_uri())
    expect_label(map_canvas(page, "oving"), "Regions: Idle, Mode")
    expect_label(band(page), "^3 modes")
    assert band_shares(page) == pytest.approx([0.5, 0.25, 0.25], abs=0.06)
    expect(page.get_by_role("button", name=re.compile("ame Idle"))).to_have_count(0)


def test_settings_warn_before_dropping_cycles_and_turn_the_map_of_noise_off(visit, service):
    name = "page-map-settings"
    settings = {"baseline": 50, "period": 10, "maps": ["cmds", "residual"]}
    service.http.put(f"/v1/streams/{name}", json=settings).raise_for_status()
    service.send(name, shifts(40)[0])
    # A request for a map may still be on its way when the map is turned off.
    page = visit(f"{service.url}/#/streams/{name}", allowed=["409"])
    press(page, "Settings")
    page.get_by_label("Map of noise").select_option(label="None")
    press(page, "Save")
    expect(page.locator(".toast")).to_have_text("Saved.")
    assert service.send(name, shifts(80)[0])["settings"]["maps"] == ["cmds"]

    press(page, "Settings")
    page.get_by_label("Period").fill("20")
    press(page, "Save")
    warning = page.get_by_role("dialog", name="Drop the 12 cycles kept so far?")
    press(warning, "Cancel")
    assert service.get(name)["settings"]["period"] == 10
    press(page, "Save")
    press(warning, "Drop and save")
    expect(page.locator(".toast")).to_have_text("Saved. Starting again: the map of cycles.")

    wait_for(lambda: service.http.get(f"/v1/streams/{name}/cycles").json().get("cycles"))
    press(page, "Settings")
    page.get_by_label("Period").fill("")
    press(page, "Save")
    press(page, "Drop and save")
    expect(page.locator(".maps")).to_be_hidden()
