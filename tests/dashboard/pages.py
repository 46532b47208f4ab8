"""Streams to look at, and ways to work the page."""

import re
import time

import numpy as np
from playwright.sync_api import expect

from topostream_client.plant import CHANNELS, DAY, INTERVAL, SENSORS, Fault, Plant

SAMPLES = 8 * DAY
FAULT = Fault("step", "Bearing temperature", start=6 * DAY + 100, length=100, size=8)
# The day before, from 08:20, the whole plant runs the shifts of six hours earlier.
ODD_DAY = [Fault("decoupled", name, 5 * DAY + 100, 100) for name in CHANNELS]
PLANT_SETTINGS = {
    "baseline": 3 * DAY,
    "period": "1d",
    "timezone": "Asia/Tokyo",
    "channel_info": {
        name: {"unit": sensor.unit, "category": sensor.category} for name, sensor in SENSORS.items()
    },
}
# The plant's first sample is at midnight in Tokyo, on Wednesday 1 January 2025.
READINGS = Plant(1, [FAULT, *ODD_DAY], midnight=1_735_657_200).read(0, SAMPLES)


def load_plant(service, name):
    service.http.put(f"/v1/streams/{name}", json=PLANT_SETTINGS).raise_for_status()
    service.send(name, READINGS.values, READINGS.t, list(CHANNELS))


class Feed:
    """A small stream of noise whose times run up to the present, so that it is not silent."""

    def __init__(self, service, name, channels=("temp", "flow"), **settings):
        self.service, self.name, self.channels = service, name, list(channels)
        self.url = f"{service.url}/#/streams/{name}"
        self._random, self._t = np.random.default_rng(0), time.time() - 300 * INTERVAL
        settings = {"baseline": 200, "maps": []} | settings
        service.http.put(f"/v1/streams/{name}", json=settings).raise_for_status()

    def send(self, count, shift=0.0):
        """`shift` is added to the last channel."""
        values = self._random.normal(size=(count, len(self.channels)))
        values[:, -1] += shift
        step = min(INTERVAL, (time.time() - self._t) / count)
        t = self._t + step * np.arange(1, count + 1)
        self._t = t[-1]
        return self.service.send(self.name, values, t, self.channels)


def timeline(page):
    return page.locator(".scores canvas")


def map_canvas(page, name):
    return page.locator(f"[data-map={name}] canvas")


def headline(page):
    return page.locator(".status h2")


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def expect_label(canvas, pattern):
    """Wait until the canvas says it has drawn this, and return the numbers in the groups."""
    found = None
    # It may be drawn again between the two looks.
    while not found:
        expect(canvas).to_have_attribute("aria-label", re.compile(pattern))
        found = re.search(pattern, canvas.get_attribute("aria-label"))
    return [int(group.replace(",", "")) for group in found.groups()]


def expect_samples(page, first, last):
    expect_label(timeline(page), f"samples {first} to {last}: {last - first + 1:,} point")


def expect_to_fit(page):
    """Nothing is wider than the window."""
    width = page.viewport_size["width"]
    page.wait_for_function(f"() => document.documentElement.scrollWidth <= {width}")


def drawn(page):
    """Wait out the frames that the page may take: one for the timeline, and one for each map."""
    page.evaluate(
        "async () => { for (let i = 0; i < 4; i++) await new Promise(requestAnimationFrame); }"
    )


def position(canvas, x, y):
    """Shares of the canvas, as a position for `hover` or `click`, which wait until it is still."""
    drawn(canvas.page)
    box = canvas.bounding_box()
    return {"x": x * box["width"], "y": y * box["height"]}


def drag(canvas, start, end):
    """Between shares of the canvas. Returns once the result is drawn."""
    mouse = canvas.page.mouse
    canvas.hover(position=position(canvas, *start))
    mouse.down()
    box = canvas.bounding_box()
    mouse.move(box["x"] + end[0] * box["width"], box["y"] + end[1] * box["height"], steps=2)
    mouse.up()
    drawn(canvas.page)


def picture(canvas):
    drawn(canvas.page)
    return canvas.evaluate("canvas => canvas.toDataURL()")


def alarm_pixels(canvas):
    """Where the canvas is drawn in strong orange or red, as shares of its size."""
    drawn(canvas.page)
    return canvas.evaluate(
        """canvas => {
          const { width, height } = canvas, found = [];
          const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
          for (let i = 0; i < width * height; i++) {
            if (data[4 * i + 3] > 240 && data[4 * i] > 2.5 * data[4 * i + 2] && data[4 * i] > 150)
              found.push([(i % width) / width, Math.floor(i / width) / height]);
          }
          return found;
        }"""
    )
