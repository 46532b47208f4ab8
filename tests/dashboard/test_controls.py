"""The operator's controls on the page."""

import re

import numpy as np
from playwright.sync_api import expect

from tests.dashboard.pages import Feed, expect_samples, headline, press, timeline
from tests.harness import wait_for


def settings(service, name):
    return service.get(name)["settings"]


def test_a_sensor_is_muted_unmuted_set_up_and_fixed(visit, service):
    feed = Feed(service, "page-sensors", ("temp", "<b>flow"), threshold=0.65)
    feed.send(250)
    feed.send(3, shift=30)
    feed.send(60)
    feed.send(3, shift=-30)
    page = visit(feed.url)
    press(page, "Acknowledge all")
    expect(page.get_by_role("region", name="Incidents")).not_to_contain_text("not acknowledged")
    press(page.get_by_role("region", name="Status"), "Mute this sensor")
    expect(headline(page)).to_have_text("All normal")
    assert settings(service, feed.name)["channel_info"]["<b>flow"]["role"] == "ignore"
    expect(page.get_by_role("button", name="Undo")).to_be_focused()
    page.keyboard.press("Enter")
    wait_for(lambda: "role" not in settings(service, feed.name)["channel_info"]["<b>flow"])

    press(page, "Sensor settings")
    page.get_by_label("Sensor", exact=True).fill("t*")
    page.get_by_role("combobox", name="Alarm").select_option("above")
    page.get_by_label("Missing values").fill("9999, none")
    press(page, "Save")
    expect(page.get_by_role("dialog")).to_contain_text("Missing values must be numbers.")
    page.get_by_label("Missing values").fill("9999, 85")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_have_count(0)
    expected = {"unit": None, "category": None, "direction": "above", "missing": [9999, 85]}
    assert settings(service, feed.name)["channel_info"]["t*"] == expected

    values = np.random.default_rng(1).normal(size=(200, 2))
    values[::10, 0] = -127
    service.send(feed.name, values, channels=feed.channels)
    press(page, "temp: Treat -127 as missing")
    expect(page.get_by_role("button", name=re.compile("Treat -127"))).to_have_count(0)
    assert settings(service, feed.name)["channel_info"]["temp"]["missing"] == [9999, 85, -127]


def grey_share(page):
    """How much of the timeline's width is shaded grey, along a line above the scores."""
    return timeline(page).evaluate(
        """canvas => {
          const { data } = canvas.getContext("2d").getImageData(0, 14, canvas.width, 1);
          let grey = 0;
          for (let i = 0; i < data.length; i += 4)
            grey += data[i + 3] > 40 && data[i + 2] > data[i];
          return grey / canvas.width;
        }"""
    )


def test_the_off_rule_and_maintenance_are_set_on_a_phone(visit, service):
    feed = Feed(service, "page-downtime", threshold=0.65)
    feed.send(250)
    page = visit(feed.url, viewport={"width": 390, "height": 800})

    def open_dialog():
        press(page, "Settings")
        press(page, "Downtime")

    open_dialog()
    page.get_by_label("Off when").select_option("flow")
    page.get_by_label("Value").fill("-10")
    press(page, "Save rule")
    expect(page.get_by_role("dialog")).to_have_count(0)
    expect_samples(page, 1, 250)
    assert grey_share(page) < 0.05
    feed.send(250, shift=-30)
    expect(headline(page)).to_have_text("The machine is off")
    wait_for(lambda: 0.3 < grey_share(page) < 0.55)

    open_dialog()
    page.get_by_label("Maintenance from").fill("2099-03-02T06:00")
    press(page, "Schedule")
    planned = page.get_by_role("list", name="Planned maintenance")
    expect(planned).to_contain_text(re.compile("2 Mar 2099 06:00 . Mon 2 Mar 2099 08:00"))
    assert page.get_by_role("dialog").evaluate("dialog => dialog.scrollWidth <= dialog.clientWidth")
    press(planned, "Cancel")
    expect(planned).to_be_hidden()
    page.get_by_label("Maintenance from").fill("")
    page.get_by_label("Note").fill("<i>seal")
    press(page, "Start maintenance")
    expect(headline(page)).to_have_text("In maintenance: <i>seal")
    feed.send(1)  # which brings the feed's times up to the present
    assert feed.send(50, shift=30)["downtime"] == "maintenance"
    press(page, "End maintenance")
    expect(headline(page)).to_have_text("Maintenance is over")
    feed.send(50)
    expect(headline(page)).to_have_text("All normal")
    assert not service.get(f"{feed.name}/incidents")["incidents"]
