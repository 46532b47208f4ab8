"""The list of all incidents, and the comparison of like machines."""

import re

import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import expect_to_fit, headline, press
from tests.fleets import load_pumps

PHONE = {"width": 360, "height": 740}


@pytest.fixture(scope="module")
def url(service):
    load_pumps(service, "shop")
    return service.url


def expect_to_fit_a_phone(page):
    page.set_viewport_size(PHONE)
    expect_to_fit(page)


def test_incidents_are_filtered_by_the_address_and_acknowledged_by_keyboard(visit, service, url):
    page = visit(f"{url}/#/incidents?match=shop&channel=pow&open=false")
    rows = page.locator(".plant-incidents li")
    closed = service.http.get("/v1/incidents?match=shop-*&channel=power&open=false").json()
    assert closed["incidents"]
    expect(rows.locator(".name")).to_have_text([each["stream"] for each in closed["incidents"]])

    page.keyboard.press("/")
    page.keyboard.press("End")
    page.keyboard.type("-4")
    page.get_by_label("State").select_option("Open")
    page.get_by_label("Acknowledged").select_option("Not yet")
    expect(page).to_have_url(re.compile(r"match=shop-4&channel=pow&open=true&acknowledged=false$"))
    expect(rows).to_have_text([re.compile("^Openshop-4power[A-Z]")])
    expect_to_fit_a_phone(page)
    rows.get_by_role("link").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_have_text("No incident matches.")

    page.get_by_label("Acknowledged").select_option("Yes")
    page.get_by_label("When").select_option("Between dates")
    # The browser is in Lima, where the samples end at 05:00.
    page.get_by_label("To", exact=True).fill("2025-01-01T04:00")
    expect(page).to_have_url(re.compile("to=1735722000$"))
    page.reload()
    expect(page.get_by_role("status")).to_have_text("No incident matches.")
    page.get_by_label("To", exact=True).fill("2025-01-01T05:00")
    rows.get_by_role("link").press("Enter")
    expect(page.locator(".incidents li.chosen")).to_contain_text("Acknowledged")


def test_a_stream_is_compared_with_its_family_and_the_odd_one_is_named(visit, url):
    page = visit(f"{url}/#/streams/shop-2")
    page.get_by_role("link", name="Compare machines").click()
    expect(headline(page)).to_have_text("shop-3 is the odd one: look at head")
    expect(page.locator(".status")).to_contain_text(re.compile(r"reads [\d.]+ bar, where the"))
    expect(page.locator("circle.machine")).to_have_count(4)
    expect(page.locator("circle.machine.odd")).to_have_text("shop-3")
    expect(page.locator(".ranking [aria-pressed=true] b")).to_have_text("shop-2")

    page.locator(".ranking li button").first.press("Enter")
    expect(page.locator(".ranking li button").first).to_be_focused()
    expect(page).to_have_url(re.compile(r"match=shop-\*&stream=shop-3$"))
    plot = page.get_by_role("img", name=re.compile("^head against .* for shop-3"))
    assert plot.locator(".dots.odd").get_attribute("d").count("M") > 100
    expect_to_fit_a_phone(page)

    for match, words in [
        ("shop-2,shop-3", "Two machines differ in head"),
        ("shop-[124]", "No odd one among 3 machines"),
        ("shop-1", "Nothing to compare yet"),
        ("<b>none*", "No stream matches <b>none*"),
    ]:
        page.get_by_label("Streams").fill(match)
        press(page, "Compare")
        expect(headline(page)).to_have_text(words)
