"""The residual map, through the service, on the page and in a report."""

import numpy as np
from playwright.sync_api import expect

from benchmarks.simulated import changed
from tests.dashboard.pages import (
    Feed,
    alarm_pixels,
    drag,
    expect_label,
    expect_samples,
    map_canvas,
    press,
)
from tests.dashboard.test_report import written
from topostream import Monitor

NAMES = ["<b>x</b>", "flow", "y"]


def test_it_is_turned_on_drawn_and_linked_to_the_timeline(visit, service):
    feed, values = Feed(service, "page-noise", NAMES), changed("correlated", 3, 1000, 800, seed=0)
    service.send(feed.name, values[:700], None, NAMES)
    page = visit(feed.url)
    press(page, "Settings")
    page.get_by_label("Map of noise").select_option("window")
    press(page, "Save")
    canvas = map_canvas(page, "residual")
    expect_label(canvas, r"^7 windows on layout 1, 0 strange")
    assert not alarm_pixels(canvas)

    service.send(feed.name, values[700:], None, NAMES)
    page.reload()
    expect_label(canvas, r"^10 windows on layout \d+, 2 strange")
    expect(page.locator(".finding")).to_contain_text("strange: the correlation of <b>x</b> and y")
    last = service.get("page-noise/maps/residual")["windows"][-1]
    assert (last["seq"], last["surprise"] > 3, last["channels"]) == (1000, True, NAMES[::2])

    x, y = np.transpose(alarm_pixels(canvas))
    drag(canvas, (x.min() - 0.01, y.min() - 0.01), (x.max() + 0.01, y.max() + 0.01))
    expect_label(canvas, "2 strange, 2 highlighted")
    canvas.press("ArrowLeft")
    expect(page.get_by_role("tooltip")).to_contain_text(f"{last['surprise']:.1f}")
    canvas.press("Enter")
    expect_samples(page, 301, 1000)
    expect_label(canvas, "1 highlighted")


def test_a_report_names_the_odd_channel(visit, tmp_path):
    values = np.random.default_rng(0).normal(size=(700, 6)) * [1, 1, 1, 3, 1, 1]
    monitor = Monitor(list("abcdef"), maps=["residual"], residual={"by": "channel"})
    page = visit(written(tmp_path, monitor, values), offline=True)
    expect_label(map_canvas(page, "residual"), r"^6 channels on layout \d+, 1 strange")
    expect(page.locator(".finding")).to_have_text("Oddest: the amount of noise in d.")
