"""Looking at a stream: the timeline, the maps, the cycles, and the links between them."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import (
    FAULT,
    SAMPLES,
    alarm_pixels,
    drag,
    expect_label,
    expect_samples,
    expect_to_fit,
    map_canvas,
    picture,
    position,
    press,
    timeline,
)
from tests.harness import wait_for

MAPS = ("oving", "esn", "cmds")
# Measured from the timeline's card, which a change in the status line above may move.
BOX = """(element) => {
  const { left, top, width, height } = element.getBoundingClientRect();
  const card = document.querySelector(".card.time").getBoundingClientRect();
  return { left, top: top - card.top, width, height };
}"""


@pytest.fixture
def page(visit, plant):
    page = visit(plant)
    expect_samples(page, SAMPLES - 999, SAMPLES)
    expect_label(map_canvas(page, "cmds"), "^8 cycles")
    for name in ("oving", "esn"):
        expect_label(map_canvas(page, name), " 1,000 points")
    return page


def test_each_map_is_titled_explained_measured_and_drawn(page, service):
    for name in MAPS:
        view, card = service.get(f"page-plant/maps/{name}"), page.locator(f"[data-map={name}]")
        expect(card.get_by_role("heading")).to_have_text(view["question"])
        expect(card).to_contain_text(view["reading"])
        expect(card.locator(".quality")).to_have_text(
            f"{view['quality']['trustworthiness']:.0%} faithful"
        )
        expect_label(map_canvas(page, name), rf"on layout {view['layout']}\b")
        assert alarm_pixels(map_canvas(page, name)), "the fault should show"
    expect_label(map_canvas(page, "oving"), "256 states and 1,000 points")
    expect(page.locator(".toolbar .shown")).to_have_text(
        "Sun 5 Jan 2025 12:40 \N{EN DASH} Wed 8 Jan 2025 23:55 · Asia/Tokyo"
    )

    page.locator("[data-map=esn] .quality").click()
    expect_label(map_canvas(page, "esn"), r"Distance on the map against .* \d+ pairs")
    press(page, "Back to the map")
    expect_label(map_canvas(page, "esn"), "1,000 points")

    states, pictures = map_canvas(page, "oving"), set()
    for choice, legend in [("Time", "5 Jan"), ("Water flow", "m³/h"), ("Score", "Score 0")]:
        page.get_by_label("Colour states by").select_option(label=choice)
        expect(page.locator("[data-map=oving] .scale")).to_contain_text(legend)
        pictures.add(picture(states))
    assert len(pictures) == 3

    states.hover(position=position(states, *alarm_pixels(states)[0]))
    expect(page.get_by_role("tooltip")).to_be_visible()
    states.press("ArrowRight")
    expect(page.get_by_role("tooltip")).to_contain_text(
        re.compile(r"Typical.*Water flow[\d.]+ m³/h")
    )


def test_a_brush_highlights_every_map_and_the_address_holds_it(page, visit):
    xs = [x for x, _ in alarm_pixels(timeline(page)) if 0.5 < x < 0.65]
    incidents = page.locator(".incidents")
    room = incidents.evaluate(BOX)
    drag(timeline(page), (min(xs), 0.5), (max(xs), 0.5))
    selection = page.get_by_label("Selection", exact=True)
    expect(selection.locator("tbody tr").first).to_contain_text(f"{FAULT.channel}▲")
    assert incidents.evaluate(BOX) == room
    assert selection.evaluate(BOX)["top"] > room["top"] + room["height"]
    (count,) = expect_label(timeline(page), r"(\d+) highlighted")
    assert 80 < count < 160
    # The address may first hold a brush from halfway through the drag.
    page.wait_for_function(
        """(count) => {
          const [, from, to] = /brush=(\\d+),(\\d+)/.exec(location.hash) ?? [];
          return to - from + 1 === count;
        }""",
        arg=count,
    )

    for each in (page, visit(page.evaluate("location.href"))):
        for name in MAPS:
            expect_label(map_canvas(each, name), f", {count} highlighted")
    press(page, "Zoom to the selection")
    expect_label(timeline(page), f": {count} points")
    press(page, "Clear the selection")
    expect(selection).to_be_hidden()


def test_selecting_on_a_map_highlights_times_and_names_channels(page):
    drag(map_canvas(page, "oving"), (0.02, 0.2), (0.5, 0.98))
    expect(page).to_have_url(re.compile("box.oving="))
    (count,) = expect_label(timeline(page), r"(\d+) highlighted")
    assert 0 < count < 1000
    expect_label(map_canvas(page, "esn"), f", {count} highlighted")
    channel = page.locator(".selection tbody button").first
    channel.click()
    expect(page.locator(".strips b")).to_have_text(channel.inner_text())

    page.keyboard.press("Escape")
    expect_label(timeline(page), r"points\. Alarm")
    for key in ("ArrowRight", "Enter"):
        map_canvas(page, "esn").press(key)
    expect_label(timeline(page), r", [1-9]\d* highlighted")

    states = map_canvas(page, "oving")
    whole = picture(states)
    states.press("+")
    expect(page).to_have_url(re.compile(r"zoom.oving=1.5,"))
    zoomed = page.url
    assert picture(states) != whole
    page.keyboard.down("Shift")
    drag(states, (0.5, 0.5), (0.7, 0.5))
    page.keyboard.up("Shift")
    expect(page).not_to_have_url(zoomed)
    press(page, "Show the whole map")
    expect(page).not_to_have_url(re.compile("zoom"))


def test_zoom_pan_go_back_and_return_to_live(page):
    press(page, "Zoom in")
    expect_samples(page, SAMPLES - 499, SAMPLES)
    press(page, "Earlier")
    expect_samples(page, SAMPLES - 749, SAMPLES - 250)
    expect_label(map_canvas(page, "esn"), " 500 points")
    page.keyboard.press("ArrowLeft")
    expect_samples(page, SAMPLES - 849, SAMPLES - 350)
    page.keyboard.press("p")
    expect_samples(page, SAMPLES - 499, SAMPLES)

    timeline(page).hover(position=position(timeline(page), 0.5, 0.5))
    expect(page.get_by_role("tooltip")).to_contain_text(re.compile(r"Jan 2025 .*Score0\.\d\d"))
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    (last,) = expect_label(timeline(page), r"to (\d+): 335 points")
    page.keyboard.down("Shift")
    drag(timeline(page), (0.3, 0.5), (0.6, 0.5))
    page.keyboard.up("Shift")
    expect_label(timeline(page), rf"to (?!{last})\d+: 335 points")

    page.get_by_label("Time shown").select_option(label="1 d")
    press(page, "Go to a time")
    page.get_by_label("Time in Asia/Tokyo").fill("2025-01-05T00:00")
    press(page, "Go")
    expect_samples(page, 4 * 288 - 142, 4 * 288 + 145)
    overview = page.locator(".overview canvas")
    overview.click(position=position(overview, 0.06, 0.5))
    expect_samples(page, 1, 288)
    timeline(page).press("Shift+ArrowLeft")
    expect_label(timeline(page), "16 highlighted")
    press(page, "Back to live")
    expect_samples(page, SAMPLES - 287, SAMPLES)
    page.get_by_label("Time shown").select_option(label="Everything")
    expect_samples(page, 1, SAMPLES)


def test_an_incident_shows_observed_against_expected(page, service):
    incidents = service.get("page-plant/incidents")["incidents"]
    ranked = sorted(incidents, key=lambda each: -each["peak_score"])
    assert ranked != incidents
    page.get_by_label("Order of incidents").select_option("worst")
    expect(page.locator(".incidents li b")).to_have_text([i["channels"][0]["name"] for i in ranked])
    (step,) = (each for each in incidents if each["id"] == FAULT.start + 1)
    page.locator(".incidents li > button", has_text="Tue 7 Jan 2025 08:2").click()
    blame = step["channels"][0]
    expect(page.locator(".incidents tbody tr").first).to_contain_text(
        f"{FAULT.channel}{blame['share']:.0%}{blame['observed']:.3g} °C{blame['expected']:.3g} °C"
    )
    strip = page.locator(".strips canvas").first
    expect_label(strip, f"{FAULT.channel}, observed against expected: [1-9]")
    expect_label(map_canvas(page, "oving"), f" {step['end_seq'] - step['id'] + 1} highlighted")

    page.goto(page.url.split("?")[0] + f"?incident={step['id']}")
    expect(page).to_have_url(re.compile(r"span=\d+&to=\d+&incident="))

    page.keyboard.press("/")
    page.keyboard.type("chiller")
    expect(page.locator(".sensor")).to_have_count(4)
    page.locator(".sensor", has_text="Fan speed").click()
    expect(page.locator(".strips .track-head").first).to_contain_text("Fan speed%")


def test_the_cycle_controls_and_a_cycles_signals(page):
    curves = map_canvas(page, "cmds")
    expect_label(curves, "the oddest is Mon 6 Jan")
    page.get_by_label("Outlierness from").fill("100")
    expect_label(curves, "^1 cycle ")
    curves.click(position=position(curves, *sorted(alarm_pixels(curves))[-1]))
    cycle = page.get_by_label("Cycle", exact=True)
    expect(cycle.get_by_role("heading")).to_have_text("Mon 6 Jan 2025 against the nominal cycle")
    expect(cycle.locator(".chip.alarm")).to_have_count(4)
    press(cycle, "Weather")
    expect(cycle.locator(".track-head b")).to_have_text(["Outdoor temperature"])
    press(cycle, "Show on the timeline")
    expect_samples(page, 5 * 288 + 1, 6 * 288)
    press(cycle, "Close the cycle")
    press(page, "Back to live")

    # It went wrong after eight, so in the small hours that day is not the oddest.
    page.get_by_label("Outlierness from").fill("0")
    page.get_by_label("Phases to").fill("14")
    expect(page.locator(".sliders")).to_contain_text("00:00 \N{EN DASH} 07:00")
    expect_label(curves, "^8 cycles.*the oddest is (?!Mon 6)")
    page.get_by_label("Dates from").fill("2")
    page.get_by_label("Dates to").press("ArrowLeft")
    expect_label(curves, "^5 cycles")
    expect(page.locator(".sliders")).to_contain_text("3 Jan \N{EN DASH} 7 Jan")
    for key in ("ArrowRight", "Enter"):
        curves.press(key)
    expect(cycle).to_contain_text("Outlierness 1.00")


def test_the_page_works_out_outlierness_as_the_service_does(visit, plant, service):
    page = visit(f"{service.url}/#/streams")
    theirs = service.get("page-plant/cycles", phase_from=0.25, phase_to=0.6)
    ours = page.evaluate(
        """async ({ cycles, phases }) => {
          const { binsWithin, compare } = await import("/static/data/nominal.js");
          return compare(cycles, binsWithin(phases.length, [0.25, 0.6]));
        }""",
        service.get("page-plant/cycles"),
    )
    np.testing.assert_allclose(ours["nominal"], theirs["nominal"], atol=1e-3)
    for field in ("outlierness", "deviation"):
        found, wanted = ([c[field] for c in each] for each in (ours["curves"], theirs["cycles"]))
        np.testing.assert_allclose(found, wanted, rtol=5e-3, atol=1e-3)


def test_a_phone_with_a_dense_dark_screen(visit, plant):
    phone = {"viewport": {"width": 390, "height": 844}, "device_scale_factor": 2, "has_touch": True}
    page = visit(plant, color_scheme="dark", **phone)
    expect_label(map_canvas(page, "cmds"), "^8 cycles")
    expect_samples(page, SAMPLES - 999, SAMPLES)
    expect_to_fit(page)
    assert timeline(page).evaluate("c => c.width / c.clientWidth") == 2
    timeline(page).tap()
    expect(page.get_by_role("tooltip")).to_contain_text("Score")

    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    dark = picture(map_canvas(page, "cmds"))
    press(page, "Switch between light and dark")
    wait_for(lambda: picture(map_canvas(page, "cmds")) != dark)
    page.reload()
    expect(page.locator("html")).to_have_attribute("data-theme", "light")
    press(page, "Help")
    expect(page.get_by_role("dialog")).to_contain_text("Shift + drag")
