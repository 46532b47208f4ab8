"""A stream that changes while it is watched, and changing it from the page."""

import contextlib
import json
import re

import numpy as np
from playwright.sync_api import expect

from tests.dashboard.pages import (
    Feed,
    drawn,
    expect_label,
    expect_samples,
    headline,
    map_canvas,
    press,
    timeline,
)
from tests.dashboard.proxy import Proxy

MARKUP = '<img src=x onerror="console.error(1)">'


def test_from_warm_up_to_an_alarm_and_its_acceptance(visit, service):
    feed = Feed(service, "page-story")
    page = visit(feed.url)
    status = page.get_by_label("Status")
    expect(status).to_contain_text("Waiting for the first sample")
    feed.send(50)
    expect(headline(page)).to_have_text("Learning what is normal: 25%")
    expect(status).to_contain_text("Waiting for 150 more samples")
    feed.send(250)
    expect(headline(page)).to_have_text("All normal")

    expect_samples(page, 1, 300)
    press(page, "Pause")
    incident = feed.send(10, shift=50)["incident"]
    expect(headline(page)).to_have_text("Alarm: look at flow")
    expect(status).to_contain_text(re.compile(r"Since \w+ \d+ \w+ \d\d:\d\d.* It reads [45]\d"))
    expect(page).to_have_title(re.compile("⚠"))
    expect_samples(page, 1, 300)
    press(status, "Show")
    expect_label(timeline(page), "to 310: .* 10 highlighted")

    path = f"{feed.name}/incidents/{incident['id']}"
    press(status, "Acknowledge")
    expect(page.locator(".incidents li").first).to_contain_text("Acknowledged")
    assert service.get(path)["acknowledged"]
    press(status, "Accept as normal")
    press(page.get_by_role("dialog"), "Accept")
    expect(page.locator(".incidents li small").first).to_contain_text("Accepted as normal")
    expect(status).to_contain_text("The last was on flow")
    assert service.get(path)["resolution"] == "accepted"


def test_a_click_is_not_lost_to_news_that_comes_while_the_button_is_down(visit, service):
    feed = Feed(service, "page-held")
    feed.send(300)
    incident = feed.send(10, shift=50)["incident"]
    page = visit(feed.url)
    expect_samples(page, 1, 310)
    # With its clock stopped, the page never finds the press too long.
    page.evaluate("() => { const now = performance.now(); performance.now = () => now; }")
    page.get_by_label("Status").get_by_role("button", name="Show").hover()
    page.mouse.down()
    path = f"/v1/streams/{feed.name}/incidents/{incident['id']}"
    service.http.patch(path, json={"acknowledged": True}).raise_for_status()
    page.evaluate("new Promise((resolve) => setTimeout(resolve, 300))")
    drawn(page)
    page.mouse.up()
    expect(page.locator(".incidents li.chosen")).to_contain_text("Acknowledged")


def test_threshold_freeze_and_relearn(visit, service):
    feed = Feed(service, "page-settings")
    feed.send(300)
    page = visit(feed.url, allowed=["422"])
    dialog, status = page.get_by_role("dialog"), page.get_by_label("Status")
    press(page, "Settings")
    dialog.get_by_label("Alarm line").fill("1")
    press(dialog, "Save")
    expect(dialog.get_by_role("alert")).to_contain_text("threshold")
    dialog.get_by_label("Alarm line").fill("0.8")
    press(dialog, "Save")
    expect_label(timeline(page), r"Alarm line at 0\.8")
    assert service.get(feed.name)["settings"]["threshold"] == 0.8

    press(page, "Settings")
    press(dialog, "Freeze")
    expect(status).to_contain_text("Learning is frozen")
    press(status, "Unfreeze")
    expect(status).not_to_contain_text("frozen")
    press(page, "Settings")
    press(dialog, "Relearn")
    press(page.get_by_role("dialog", name="Relearn from now?"), "Relearn")
    expect(headline(page)).to_have_text("Learning what is normal: 0%")


def test_a_new_layout_is_never_mixed_with_the_old(visit, service):
    feed = Feed(service, "page-layouts", maps=["oving"], oving={"nodes": 16})
    feed.send(300)
    live, paused = visit(feed.url), visit(f"{feed.url}?to=300")
    (old,) = expect_label(map_canvas(paused, "oving"), r" 300 points on layout (\d+)")
    service.http.patch(f"/v1/streams/{feed.name}", json={"seed": 1}).raise_for_status()
    feed.send(20)
    new = service.get(f"{feed.name}/maps/oving")["layout"]
    assert new > old
    expect_label(map_canvas(live, "oving"), f" 320 points on layout {new}")
    expect(paused.locator(".figures")).to_contain_text("320")
    expect_label(map_canvas(paused, "oving"), f" 300 points on layout {old}")
    press(paused, "Back to live")
    expect_label(map_canvas(paused, "oving"), f" 320 points on layout {new}")


def test_behind_a_prefix_it_reconnects_and_fills_the_gap(visit, service):
    feed = Feed(service, "page-cut")
    feed.send(300)
    with contextlib.closing(Proxy(service.port)) as proxy:
        page = visit(f"{proxy.url}/#/streams/{feed.name}", allowed=["net::", "WebSocket"])
        expect_samples(page, 1, 300)
        with proxy.cut():
            expect(page.get_by_role("alert")).to_contain_text("Disconnected")
            feed.send(100, shift=50)
        expect_samples(page, 1, 400)
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(headline(page)).to_have_text("Alarm: look at flow")
        page.close()


def test_a_deleted_stream_is_missed_and_its_successor_shown(visit, service):
    feed = Feed(service, "page:reborn")
    feed.send(300)
    # A request already on its way may find no stream, or a successor without its channel.
    page = visit(feed.url, allowed=["404", "422"])
    expect_samples(page, 1, 300)
    service.http.delete(f"/v1/streams/{feed.name}").raise_for_status()
    expect(page.get_by_text("There is no such stream")).to_be_visible()
    Feed(service, feed.name, channels=["other"]).send(30)
    expect_samples(page, 1, 30)
    expect(page.locator(".sensor .name")).to_have_text(["other"])


def test_markup_in_names_stays_text(visit, service):
    info = {MARKUP: {"unit": "<b>u</b>", "category": MARKUP}}
    feed = Feed(service, "page-markup", ["__proto__", "constructor", MARKUP], channel_info=info)
    feed.send(300)
    feed.send(10, shift=50)
    page = visit(feed.url)
    expect(headline(page)).to_have_text(f"Alarm: look at {MARKUP}")
    press(page, "Show")
    expect(page.locator(".incidents table")).to_contain_text("<b>u</b>")
    expect(page.locator(".sensor b").first).to_have_text(re.compile(r"^-?\d"))
    timeline(page).hover(position={"x": timeline(page).bounding_box()["width"] - 16, "y": 40})
    expect(page.get_by_role("tooltip")).to_contain_text(MARKUP)
    expect(page.locator("img")).to_have_count(0)
    page.get_by_role("link", name="Streams").click()
    page.get_by_label("Search streams").fill("onerror")
    expect(page.locator("a.row")).to_contain_text([MARKUP])
    expect(page.locator("img")).to_have_count(0)


def test_wild_times_do_not_wreck_the_timeline_and_silence_is_told(visit, service):
    Feed(service, "page-wild", channels=["a", "b"])
    t = 1_735_689_600 + 60.0 * np.arange(400)
    t[[0, 100, 200, 399]] = 4e9, 1e6, 9e9, 4.1e9
    t[301] = t[300]
    values = np.random.default_rng(0).normal(size=(400, 2))
    values[250:, 1] = np.nan
    service.send("page-wild", values, t, ["a", "b"])
    page = visit(f"{service.url}/#/streams/page-wild?span=junk&brush=1&phases=7,-1&colour=x")
    expect_samples(page, 1, 400)
    expect(page.locator(".toolbar .shown")).to_have_text(
        re.compile(r"Wed 1 Jan 2025 00:0\d . 06:3\d · UTC")
    )
    ticks = page.evaluate(
        """async (times) => {
          const { timeAxis } = await import("./static/draw/timeaxis.js");
          const { Zone } = await import("./static/lib/zone.js");
          const points = times.map((t, i) => ({ seq: i + 1, t }));
          return timeAxis(points, [1, 400], 700, new Zone("UTC")).ticks;
        }""",
        t.tolist(),
    )
    assert ticks == [{"at": 60 * hour + 1, "label": f"0{hour}:00"} for hour in range(1, 7)]
    expect(page.locator(".notes")).to_contain_text("No recent values from b")
    expect(headline(page)).to_have_text("Samples have stopped coming")


def test_a_failed_model_is_explained(visit, service):
    feed = Feed(service, "page-failed")
    feed.send(300)

    failure = {"state": "error", "error": "The snapshot is corrupt."}
    stream = service.get(feed.name) | failure

    def failing(socket):
        def rewrite(text):
            message = json.loads(text)
            message.get("stream", {}).update(failure)
            socket.send(json.dumps(message))

        socket.connect_to_server().on_message(rewrite)

    def prepare(page):
        page.route_web_socket("**/live*", failing)
        # When the socket is quiet, the page asks.
        page.route(f"**/v1/streams/{feed.name}", lambda route: route.fulfill(json=stream))

    page = visit(feed.url, prepare=prepare)
    expect(headline(page)).to_have_text("Scoring has stopped")
    expect(page.get_by_label("Status")).to_contain_text("The snapshot is corrupt. Relearn")
    expect(page.get_by_role("button", name="Relearn")).to_be_visible()


def test_older_incidents_are_counted_and_listed(visit, service):
    Feed(service, "page-many", channels=["a", "b"])
    values = np.random.default_rng(0).normal(size=(7000, 2))
    values[300::200, 1] = 500
    service.send("page-many", values, channels=["a", "b"])
    total = len(service.get("page-many/incidents")["incidents"])
    assert total > 30
    page = visit(f"{service.url}/#/streams/page-many")
    expect(page.locator(".incidents header")).to_contain_text(f"{total} not acknowledged")
    press(page, "Show more")
    expect(page.locator(".incidents li")).to_have_count(total)
